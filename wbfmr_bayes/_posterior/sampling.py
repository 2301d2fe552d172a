"""From an EM fit to relabelled posterior draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from penalized._design.design import Design
from penalized._design.sample import Sample
from penalized._errors import InputError
from penalized._parameters import MixtureParameters
from penalized._refit import refit
from penalized._shifts import ShiftFit
from penalized._wavelet_mixture import WaveletMixtureRegression
from wbfmr_bayes._posterior.chains import run_chains, start_chains
from wbfmr_bayes._posterior.inference_data import Digest, Values, build_tree
from wbfmr_bayes._posterior.plan import Plan, require_room
from wbfmr_bayes._posterior.priors import PRIOR_NAMES, model_data, sites_at


def starting_points(
    fit: ShiftFit, design: Design, sample: Sample, reference: np.ndarray, count: int, seed: int
) -> list[MixtureParameters]:
    """The EM's fit, and `count` − 1 refits of it on resampled subjects.

    Chains that all began at one point would check only that mode. Refits are spread round it on
    the scale of its own uncertainty, and, unlike added noise, still fit collinear curves.
    """
    Z, y, rng = design.matrix(sample), design.response(sample), np.random.default_rng(seed)
    starts = [fit.parameters]
    for _ in range(10 * count):
        if len(starts) == count:
            break
        rows = rng.integers(len(y), size=len(y))
        if found := refit(fit, design, Z[rows], y[rows], reference[rows]):
            starts.append(found)
    return starts + starts[:1] * (count - len(starts))


def sample_posterior(
    em: WaveletMixtureRegression, sample: Sample, plan: Plan, thinnings: list[int]
) -> Iterator[xr.DataTree]:
    """Draws at each of `thinnings` in turn, the chains going on from where they stopped."""
    n_draws, sparse = plan.num_chains * plan.num_samples * em.n_shifts_, plan.prior != "laplace"
    dtype = require_room(len(sample), em._design.n_columns, em.n_components_, n_draws)
    chains, digests, shifts = [], [], []
    for k, fit in enumerate(em._shift_fits):
        if not sparse and fit.recipe.lam == 0:
            raise InputError("The Laplace twin needs lam > 0: at 0 its prior is improper.")
        design = fit.design_from(em._design)
        data = model_data(fit, design, sample, plan.priors)
        points = starting_points(
            fit, design, sample, em.responsibilities_, plan.num_chains, plan.seed
        )
        starts = [sites_at(point, data, sparse) for point in points]
        chains += start_chains(
            plan.prior, plan.sampler, data, starts, plan.num_warmup, [plan.seed, k]
        )
        digests += [Digest(em._design, design, data, em.responsibilities_, dtype)] * len(starts)
        shifts += [fit.choice.shift] * len(starts)

    def digest(chain: int, sites: Values) -> Values:
        if not all(np.isfinite(sites[name]).all() for name in ("variance", "fixed")):
            raise InputError(
                "The sampler produced values that are not finite. This happens when the curves "
                "explain the response almost without noise."
            )
        return digests[chain](sites)

    for attempt, thinning in enumerate(thinnings):
        stage = PRIOR_NAMES[plan.prior] + f", {thinning}× longer" * (attempt > 0)
        warmup = plan.num_warmup * (attempt == 0)
        kept = run_chains(chains, warmup, plan.num_samples, thinning, digest, plan.n_jobs, stage)
        yield build_tree(kept, shifts, em._layout, em._design, sample, plan.seed)
