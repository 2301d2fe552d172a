"""Every method's functions in one dataset for ArviZ, and the bands that ArviZ computes from it."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from penalized._data import Layout
from penalized._inference import Band, band_from
from penalized._types import Arrays
from wbfmr_bayes._samplers.common.diagnostics import quiet_arviz
from wbfmr_bayes._samplers.common.inference_data import function_variables, numbered

_DRAW = ("chain", "draw")


def draws_by_method(
    layout: Layout, functions: Mapping[str, Arrays], n_chains: int, stem: str = "coef_function"
) -> xr.Dataset:
    """Return the functions' draws, with the dimensions (chain, draw, method, component, ...).

    `functions` holds each method's draws (draws, C, ...) by predictor, with its chains in turn. A
    method with fewer draws than another repeats each of them in a row. ArviZ takes that as
    autocorrelation, and so still finds the true effective sample size.
    """
    dataset = xr.Dataset(coords={"method": list(functions)})
    for predictor, (name, axes) in function_variables(layout, stem).items():
        each = [own[predictor] for own in functions.values()]
        total = max(map(len, each))
        total += -total % n_chains
        stacked = _side_by_side(each, total)
        by_chain = stacked.reshape(n_chains, -1, *stacked.shape[1:])
        dataset[name] = xr.DataArray(by_chain, axes, (*_DRAW, "method", "component", *axes))
    return numbered(dataset)


def estimates_by_method(layout: Layout, functions: Mapping[str, Arrays]) -> xr.Dataset:
    """Return each method's estimates (C, ...), with the dimensions (method, component, ...)."""
    as_draws = {
        method: {predictor: values[None] for predictor, values in layout.pack(own).items()}
        for method, own in functions.items()
    }
    return draws_by_method(layout, as_draws, 1, "estimate").squeeze(_DRAW, drop=True)


def pointwise_band(layout: Layout, functions: Arrays, prob: float) -> Band:
    """Return ArviZ's equal-tailed intervals of one method's part of `draws_by_method`.

    Taking the methods one at a time repeats no draw, and copies none.
    """
    draws = draws_by_method(layout, {"": functions}, 1).squeeze("method", drop=True)
    lower = {}
    upper = {}
    with quiet_arviz() as arviz:
        for predictor, (name, _) in function_variables(layout).items():
            # One function at a time, since the quantiles need a sorted copy.
            each = draws[name].transpose("component", ...)
            ends = xr.concat([arviz.eti(one, prob=prob, dim=_DRAW) for one in each], "component")
            lower[predictor] = ends.sel(ci_bound="lower").values.astype(float)
            upper[predictor] = ends.sel(ci_bound="upper").values.astype(float)
    return band_from(layout, lower, upper, prob, "pointwise")


def _side_by_side(each: list[np.ndarray], total: int) -> np.ndarray:
    """Return arrays (draws, C, ...) as one (total, method, C, ...), with NaN for what one lacks."""
    if len(each) == 1 and len(each[0]) == total:
        return each[0][:, None]
    n_components = max(values.shape[1] for values in each)
    shape = (total, len(each), n_components, *each[0].shape[2:])
    stacked = np.full(shape, np.nan, np.result_type(*each))
    for k, values in enumerate(each):
        stacked[:, k, : values.shape[1]] = values[np.arange(total) * len(values) // total]
    return stacked
