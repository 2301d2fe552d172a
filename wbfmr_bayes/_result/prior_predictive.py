"""Responses drawn from the best model's prior, through its NumPyro definition. This loads JAX."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import xarray as xr
from numpyro.infer import Predictive

from penalized._data import Sample
from penalized._flexible.verdict import BestFit
from wbfmr_bayes._models.flexible import flexible_model
from wbfmr_bayes._models.paper import dictionary_model, sparse_laplace_model
from wbfmr_bayes._models.priors import PriorSettings, with_atoms
from wbfmr_bayes._models.structure import Structure
from wbfmr_bayes._samplers.common.inference_data import numbered
from wbfmr_bayes._samplers.common.posterior import Posterior


def prior_predictive(
    best: BestFit, posterior: Posterior, sample: Sample, count: int, seed: int
) -> xr.Dataset:
    """Return ArviZ's group of `count` data sets, drawn from the prior behind `posterior`."""
    mixture = best.mixture
    priors = posterior.settings.priors or PriorSettings()
    if not best.is_papers_model:
        data = Structure.of(best, sample, priors.expected_atoms).data._replace(y=None)
        drawn = _draw(partial(flexible_model, data), count, seed)
        y = np.where(np.isnan(drawn), 0.0, best.fit.response.record(np.nan_to_num(drawn)))
    else:
        model = dictionary_model
        plain = with_atoms(mixture, sample, priors)[1]
        if posterior.basis == "fixed":
            model = sparse_laplace_model
            plain = plain._replace(atoms=None)
        unseen = plain._replace(y=None)  # type: ignore[arg-type]
        y = mixture.design.in_units(_draw(partial(model, unseen), count, seed))
    dims = posterior.idata["posterior_predictive"].dataset["y"].dims
    return numbered(xr.Dataset({"y": (dims, y[None])}))


def _draw(model: Callable[[], None], count: int, seed: int) -> np.ndarray:
    """Return `count` draws of the responses from a NumPyro model, as (count, n)."""
    with jax.enable_x64(True):
        draws = Predictive(model, num_samples=count, return_sites=["y"])(jax.random.key(seed))
        return np.asarray(draws["y"])
