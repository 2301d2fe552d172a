"""From an EM fit to a posterior: chains run until they pass their checks, or a budget ends."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from penalized._internal import Sample, WaveletFit
from wbfmr_bayes._posterior.budget import FailedRun, Stop, cheap_sweeps, next_thinning
from wbfmr_bayes._posterior.diagnostics import ESS_TARGET, diagnose
from wbfmr_bayes._posterior.dictionary_chains import DictionaryChains
from wbfmr_bayes._posterior.plan import Plan
from wbfmr_bayes._posterior.posterior import Posterior, predictive_of
from wbfmr_bayes._posterior.priors import PRIOR_NAMES
from wbfmr_bayes._posterior.thinned import evenly_thinned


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

    def run(self, num_warmup: int, thinning: int, stage: str) -> xr.DataTree:
        """Continue the chains, and return relabelled draws that are `thinning` sweeps apart."""


def sample_posterior(mixture: WaveletFit, sample: Sample, plan: Plan) -> Posterior:
    """Sample the posterior, starting from `mixture`, the EM's fit to `sample`.

    Warn if the chains fail their checks.
    """

    def make_posterior(idata: xr.DataTree) -> Posterior:
        kept = idata if plan.basis == "dictionary" else evenly_thinned(idata)
        responsibilities = predictive_of(mixture.design, kept).responsibilities(sample)
        posterior = Posterior(mixture, plan.given, kept, responsibilities)
        if kept is idata:
            return posterior
        return replace(posterior, whole=idata, checks=diagnose(idata, mixture.layout))

    budget = plan.purpose.budget(mixture.design, len(sample))
    chains = _start(mixture, sample, plan)
    return run_until_converged(chains, plan, budget, plan.prior, make_posterior)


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
    cheap = cheap_sweeps(budget, chains.sweep_cost())
    warmup = plan.warmup(int(np.clip(cheap / 2, chains.least_warmup, chains.most_warmup)))
    cheap_thinning = int(np.clip(cheap / plan.num_samples, 1, chains.most_first_thinning))
    thinning = plan.given.thinning or cheap_thinning
    recorded = {
        "prior": prior,
        "sampler": plan.sampler,
        "basis": plan.basis,
        "seed": plan.seed,
        "warmup": warmup,
    }
    stage = PRIOR_NAMES[prior]
    failed: list[FailedRun] = []
    while True:
        idata = chains.run(0 if failed else warmup, thinning, stage)
        idata.attrs |= recorded | {"thinning": thinning}
        posterior = make_posterior(idata)
        if posterior.converged or not _may_lengthen(plan):
            break
        failed.append(FailedRun(thinning, posterior.diagnostics))
        affordable = (budget - chains.spent) / (plan.num_samples * chains.sweep_cost())
        longer = next_thinning(failed, affordable, chains.carries_over)
        if isinstance(longer, Stop):
            posterior.idata.attrs["stopped"] = longer.name
            break
        thinning = longer
        stage = f"{PRIOR_NAMES[prior]}, {thinning // failed[0].thinning}× longer"
    if plan.num_chains == 1:
        warnings.warn("One chain cannot show convergence.", ConvergenceWarning, stacklevel=4)
    elif not posterior.converged:
        warnings.warn(posterior.describe_problems(), ConvergenceWarning, stacklevel=4)
    return posterior


def _may_lengthen(plan: Plan) -> bool:
    """Return whether the thinning is free, and more of it could make the chains pass."""
    # Fewer draws than this could not pass, however far apart they were.
    has_enough_draws = plan.num_chains > 1 and plan.num_chains * plan.num_samples >= 5 * ESS_TARGET
    # The cost of a step of NUTS cannot be counted beforehand.
    return has_enough_draws and not plan.given.thinning and plan.sampler != "nuts"


def _start(mixture: WaveletFit, sample: Sample, plan: Plan) -> Chains:
    """Return the chains for the plan's basis, at their starting points."""
    if plan.basis == "dictionary":
        return DictionaryChains(mixture, sample, plan)
    from wbfmr_bayes._posterior.fixed_chains import FixedChains  # Loads JAX.

    return FixedChains(mixture, sample, plan)
