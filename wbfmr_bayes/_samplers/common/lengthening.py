"""Chains that run until they pass their checks, or a budget ends."""

import warnings
from collections.abc import Callable
from typing import Protocol

import numpy as np
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from wbfmr_bayes._models.priors import PRIOR_NAMES
from wbfmr_bayes._samplers.common.budget import FailedRun, Purpose, Stop, is_hopeless, next_thinning
from wbfmr_bayes._samplers.common.diagnostics import ESS_TARGET
from wbfmr_bayes._samplers.common.plan import Plan, is_written
from wbfmr_bayes._samplers.common.posterior import Posterior

# A first run is made as long as this share of the budget allows, so that it seldom falls short.
_FIRST_SHARE = 0.1


class Chains(Protocol):
    """A set of chains that keep their state between runs."""

    carries_over: bool  # whether a longer run keeps the earlier draws, thinned
    spent: float  # the work so far, in the nominal seconds of `budget.py`
    # By default, the first run's thinning and warm-up are as large as is cheap, within these.
    most_first_thinning: int
    least_warmup: int
    most_warmup: int

    def sweep_cost(self) -> float:
        """Return the nominal seconds that one sweep of all the chains takes."""

    def run(self, num_warmup: int, num_samples: int, thinning: int, stage: str) -> xr.DataTree:
        """Continue the chains, and return relabelled draws that are `thinning` sweeps apart."""


def run_until_converged(
    chains: Chains,
    plan: Plan,
    budget: float,
    prior: str,
    make_posterior: Callable[[xr.DataTree], Posterior],
) -> Posterior:
    """Run `chains` with ever more thinning until they pass their checks or may not run longer.

    Return the posterior that `make_posterior` makes of the last run. Warn if it fails its checks.
    """
    posterior = _last_run(chains, plan, budget, prior, make_posterior)
    if plan.num_chains == 1:
        warnings.warn("One chain cannot show convergence.", ConvergenceWarning, stacklevel=4)
    elif not posterior.converged:
        warnings.warn(posterior.describe_problems(), ConvergenceWarning, stacklevel=4)
    return posterior


def _last_run(
    chains: Chains,
    plan: Plan,
    budget: float,
    prior: str,
    make_posterior: Callable[[xr.DataTree], Posterior],
) -> Posterior:
    """Return the posterior of the first run that passes its checks, or of the last that is made."""
    cheap = _FIRST_SHARE * budget / chains.sweep_cost()
    warmup = plan.warmup(int(np.clip(cheap / 2, chains.least_warmup, chains.most_warmup)))
    cheap_thinning = int(np.clip(cheap / plan.num_samples, 1, chains.most_first_thinning))
    thinning = plan.given.thinning or cheap_thinning
    recorded = {"prior": prior, "sampler": plan.sampler, "basis": plan.basis, "seed": plan.seed}
    stage = PRIOR_NAMES[prior]

    def stopped(posterior: Posterior, reason: Stop) -> Posterior:
        posterior.idata.attrs["stopped"] = reason.name
        return posterior

    warmup_left = warmup
    if _may_give_up(plan) and (warmup + plan.num_samples) * chains.sweep_cost() > budget:
        # Most of the warm-up is kept as a trial, which shows whether the run is worth its cost.
        discarded = warmup // 4
        idata = chains.run(discarded, warmup - discarded, 1, f"{stage}, trial")
        idata.attrs |= recorded | {"warmup": discarded, "thinning": 1}
        trial = make_posterior(idata)
        if is_hopeless(trial.diagnostics, (warmup - discarded) / plan.num_samples):
            return stopped(trial, Stop.TRIAL)
        warmup_left = 0

    failed: list[FailedRun] = []
    while True:
        idata = chains.run(0 if failed else warmup_left, plan.num_samples, thinning, stage)
        idata.attrs |= recorded | {"warmup": warmup, "thinning": thinning}
        posterior = make_posterior(idata)
        if posterior.converged or not _may_lengthen(plan):
            return posterior
        failed.append(FailedRun(thinning, posterior.diagnostics))
        affordable = (budget - chains.spent) / (plan.num_samples * chains.sweep_cost())
        longer = next_thinning(failed, affordable, chains.carries_over)
        if isinstance(longer, Stop):
            return stopped(posterior, longer)
        thinning = longer
        stage = f"{PRIOR_NAMES[prior]}, {thinning // failed[0].thinning}× longer"


def _may_give_up(plan: Plan) -> bool:
    """Return whether no answer rests on the chains, and the user has set none of their lengths."""
    is_free = not (is_written(plan.given.num_warmup) or is_written(plan.given.num_samples))
    return is_free and plan.purpose is not Purpose.ANSWERS and _may_lengthen(plan)


def _may_lengthen(plan: Plan) -> bool:
    """Return whether the thinning is free, and more of it could make the chains pass."""
    # Fewer draws than this could not pass, however far apart they were.
    has_enough_draws = plan.num_chains > 1 and plan.num_chains * plan.num_samples >= 5 * ESS_TARGET
    # The cost of a step of NUTS cannot be counted beforehand.
    return has_enough_draws and not plan.given.thinning and plan.sampler != "nuts"
