"""From an EM fit to a posterior: chains run until they pass their checks, or a budget ends."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from penalized._internal import Sample, WaveletFit
from wbfmr_bayes._posterior.diagnostics import ESS_TARGET, Diagnostics, diagnose
from wbfmr_bayes._posterior.dictionary_chains import DictionaryChains
from wbfmr_bayes._posterior.plan import Plan
from wbfmr_bayes._posterior.posterior import Posterior, predictive_of
from wbfmr_bayes._posterior.priors import PRIOR_NAMES
from wbfmr_bayes._posterior.thinned import evenly_thinned


class Chains(Protocol):
    """A set of chains that keep their state between runs."""

    first_thinning: int

    def run(self, num_warmup: int, thinning: int, stage: str) -> xr.DataTree:
        """Continue the chains, and return relabelled draws that are `thinning` sweeps apart."""

    def longer(self, thinning: int, checks: Diagnostics) -> int | None:
        """Return the thinning to try after a run that failed its checks, or None to stop."""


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

    return run_until_converged(_start(mixture, sample, plan), plan, plan.prior, make_posterior)


def run_until_converged(
    chains: Chains, plan: Plan, prior: str, make_posterior: Callable[[xr.DataTree], Posterior]
) -> Posterior:
    """Run `chains` with ever more thinning until they pass their checks or may not run longer.

    Return the posterior that `make_posterior` makes of the last run. Warn if it fails its checks,
    unless the plan was for a brief run.
    """
    thinning = first = plan.given.thinning or (1 if plan.is_brief else chains.first_thinning)
    # Fewer draws than this could not pass however far apart they were.
    can_pass = plan.num_chains > 1 and plan.num_chains * plan.num_samples >= 5 * ESS_TARGET
    stage, warmup = PRIOR_NAMES[prior], plan.num_warmup
    while True:
        idata = chains.run(warmup, thinning, stage)
        idata.attrs |= {
            "prior": prior,
            "sampler": plan.sampler,
            "thinning": thinning,
            "basis": plan.basis,
            "seed": plan.seed,
        } | ({"brief": 1} if plan.is_brief else {})
        posterior = make_posterior(idata)
        if plan.is_brief:
            return posterior
        if plan.given.thinning or not can_pass or posterior.converged:
            break
        if not (longer := chains.longer(thinning, posterior.diagnostics)):
            break
        thinning, warmup, stage = longer, 0, f"{PRIOR_NAMES[prior]}, {longer // first}× longer"
    if plan.num_chains == 1:
        warnings.warn("One chain cannot show convergence.", ConvergenceWarning, stacklevel=4)
    elif not posterior.converged:
        warnings.warn(posterior.describe_problems(), ConvergenceWarning, stacklevel=4)
    return posterior


def _start(mixture: WaveletFit, sample: Sample, plan: Plan) -> Chains:
    """Return the chains for the plan's basis, at their starting points."""
    if plan.basis == "dictionary":
        return DictionaryChains(mixture, sample, plan)
    from wbfmr_bayes._posterior.fixed_chains import FixedChains  # Loads JAX.

    return FixedChains(mixture, sample, plan)
