"""The posterior of the paper's model, by the sampler that suits its prior and basis."""

from dataclasses import replace

import xarray as xr

from penalized._data import Sample
from penalized._paper.fitting import WaveletFit
from wbfmr_bayes._samplers.common.diagnostics import diagnose
from wbfmr_bayes._samplers.common.lengthening import Chains, run_until_converged
from wbfmr_bayes._samplers.common.plan import Plan
from wbfmr_bayes._samplers.common.posterior import Posterior, predictive_of
from wbfmr_bayes._samplers.common.thinned import evenly_thinned
from wbfmr_bayes._samplers.dictionary.chains import DictionaryChains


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


def _start(mixture: WaveletFit, sample: Sample, plan: Plan) -> Chains:
    """Return the chains for the plan's basis, at their starting points."""
    if plan.basis == "dictionary":
        return DictionaryChains(mixture, sample, plan)
    from wbfmr_bayes._samplers.gibbs.chains import FixedChains  # Loads JAX.

    return FixedChains(mixture, sample, plan)
