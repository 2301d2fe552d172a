"""The stored form of the bootstrap's draws."""

import numpy as np
import xarray as xr

from penalized._inference import Draws, packed_functions, scalars_of
from penalized._paper.fitting import WaveletFit
from penalized._paper.uncertainty import BOOTSTRAP_CAVEAT
from wbfmr_bayes._samplers.common.inference_data import from_user_scale, user_scale
from wbfmr_bayes._storage.values import MANY_VALUES


def encode_bootstrap(draws: Draws, mixture: WaveletFit) -> xr.Dataset:
    """Return the bootstrap's draws as a dataset, in the user's units.

    If the draws are large, the functions are stored as their sparse basis coefficients, provided
    that those rebuild them exactly.
    """
    layout = mixture.layout
    coef = draws.basis_coefs
    functions = packed_functions(draws)
    gates = packed_functions(draws, of_gate=True)
    if coef is not None and coef.size > MANY_VALUES:
        again = mixture.design.functions(coef, coef.dtype.type)
        if all(np.array_equal(again[name], functions[name], equal_nan=True) for name in again):
            group = user_scale(layout, {}, scalars_of(draws), gates, ("draw",))
            return group.assign(coef=(("draw", "component", "column"), coef))
    return user_scale(layout, functions, scalars_of(draws), gates, ("draw",))


def decode_bootstrap(group: xr.Dataset, mixture: WaveletFit, n_failed: int) -> Draws:
    """Return the draws that `encode_bootstrap` was given."""
    layout = mixture.layout
    coef = group["coef"].values if "coef" in group else None
    functions, scalars, gates = from_user_scale(layout, group)
    if coef is not None:
        functions = mixture.design.functions(coef, coef.dtype.type)
    estimate = layout.as_given(mixture.functions)
    return Draws(layout, functions, scalars, estimate, n_failed, BOOTSTRAP_CAVEAT, gates, coef)
