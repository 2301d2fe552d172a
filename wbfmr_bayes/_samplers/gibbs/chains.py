"""The chains of a prior on the EM's own basis: a set for each shift. Importing this loads JAX."""

import numpy as np
import xarray as xr

from penalized._data import Sample
from penalized._errors import InputError
from penalized._paper.fitting import WaveletFit
from wbfmr_bayes._models.priors import model_data, parameters_from, sites_at, within
from wbfmr_bayes._samplers.common.inference_data import (
    NUTS_STATISTICS,
    DrawProcessor,
    Values,
    build_tree,
    require_finite,
)
from wbfmr_bayes._samplers.common.plan import Plan, require_memory_for_draws
from wbfmr_bayes._samplers.common.starts import starting_points
from wbfmr_bayes._samplers.gibbs.threads import run_chains, start_chains

# The twin's Gibbs chains start at fits of the EM, and forget a start within some ten sweeps. Those
# that do not will fail their checks, and the whole run then becomes the warm-up of a longer one.
_TWIN_WARMUP = 200


class FixedChains:
    """The chains of a prior on the fixed basis. They follow the protocol `Chains`."""

    carries_over = False
    most_first_thinning = 1

    def __init__(self, mixture: WaveletFit, sample: Sample, plan: Plan) -> None:
        self._mixture = mixture
        self._sample = sample
        self._plan = plan
        self.spent = 0.0
        is_quick = (plan.prior, plan.sampler) == ("laplace", "gibbs")
        self.least_warmup = self.most_warmup = _TWIN_WARMUP if is_quick else plan.num_warmup
        n_draws = plan.num_chains * plan.num_samples * len(mixture.shifts)
        dtype = require_memory_for_draws(
            len(sample), mixture.design.n_columns, mixture.n_components, n_draws
        )
        sparse = plan.prior != "laplace"
        reference = mixture.responsibilities
        self._chains = []
        self._processors = []
        self._shifts = []
        for k, fit in enumerate(mixture.shifts):
            if not sparse and fit.recipe.lam == 0:
                raise InputError("The Laplace twin needs lam > 0: at 0 its prior is improper.")
            design = fit.design_from(mixture.design)
            data = model_data(fit, design, sample, plan.priors)
            points = starting_points(fit, design, sample, reference, plan.num_chains, plan.seed)
            starts = [sites_at(point, data, sparse) for point in points]
            self._chains += start_chains(plan, data, starts, [plan.seed, k])
            rows = design.rows(sample)
            process = DrawProcessor(mixture.design, design, rows, data.gate, reference, dtype)
            self._processors += [process] * len(starts)
            self._shifts += [fit.choice.shift] * len(starts)

    def run(self, num_warmup: int, num_samples: int, thinning: int, stage: str) -> xr.DataTree:
        plan = self._plan
        self.spent += (num_warmup + num_samples * thinning) * self.sweep_cost()
        kept = run_chains(
            self._chains, num_warmup, num_samples, thinning, self._keep, plan.n_jobs, stage
        )
        return build_tree(kept, self._shifts, self._mixture, self._sample, plan.seed)

    def sweep_cost(self) -> float:
        """Return the nominal seconds of one sweep of every chain.

        A sweep has a fixed cost, forms the products of m rows, and scans their labels. Many rows
        are first condensed to as many as there are coefficients.
        """
        n = len(self._sample)
        C = self._mixture.n_components
        p = self._mixture.design.n_columns
        m = min(n, C * p)
        return len(self._chains) * (5e-4 + 1e-10 * n * p * m + 2e-8 * C * m * m)

    def _keep(self, chain: int, sites: Values) -> Values:
        """Return the arrays that are kept from a chunk of one chain's draws, relabelled."""
        draws = parameters_from(sites)
        require_finite(draws.sigmas, draws.intercepts)
        kept, order = self._processors[chain](draws, sites.get("gate"))
        kept |= {name: sites[name] for name in NUTS_STATISTICS if name in sites}
        if "included" in sites:
            priors = self._plan.priors
            kept["decay"] = within(np.array(priors.decay), sites["decay_quantile"])
            growth = np.array(priors.sparsity_growth)
            kept["sparsity_growth"] = within(growth, sites["growth_quantile"])
            kept["base_rate"] = sites["base_rate"]
            if not self._shifts[chain]:
                kept["included"] = np.take_along_axis(sites["included"], order[..., None], axis=1)
        return kept
