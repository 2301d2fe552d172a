"""Draws in the form that the installed ArviZ's own functions take."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from penalized._data import Layout
from penalized._errors import InputError
from penalized._inference import BEST, packed_functions
from penalized._memory import require_memory
from wbfmr_bayes._result.by_method import draws_by_method, estimates_by_method
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.inference_data import function_variables

_WAYS_TO_MATCH = ("nearest", "pad", "ffill", "backfill", "bfill")
# Beyond this many voxels, one function's draws would take over two gigabytes, and stay on tiles.
_MOST_VOXELS = 2**17


def on_grids(layout: Layout, tree: xr.DataTree) -> xr.DataTree:
    """Return `tree` with the functions of tiled images on their voxels, unless those are many."""
    variables = function_variables(layout)
    for predictor, domain in layout.tiled.items():
        if domain.inside.size > _MOST_VOXELS:
            continue
        (tile,) = variables[predictor][1]
        axes = {tile.replace("tile", f"axis{a}", 1): axis for a, axis in enumerate(domain.axes)}
        groups = {name: node.to_dataset() for name, node in tree.children.items()}
        for name, group in groups.items():
            arrays = {
                key: xr.DataArray(domain.unpack(array.values), axes, (*array.dims[:-1], *axes))
                for key, array in group.data_vars.items()
                if tile in array.dims
            }
            groups[name] = group.drop_dims(tile, errors="ignore").assign(arrays)
        tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs), **groups})
    return tree


def for_arviz(tree: xr.DataTree) -> Any:
    """Return `tree` as an `InferenceData` for ArviZ 0.x, and as a shallow copy for ArviZ 1.x."""
    import arviz  # It loads Matplotlib.

    if not arviz.__version__.startswith("0."):
        return tree.copy()
    groups: dict[str, Any] = {name: node.to_dataset() for name, node in tree.children.items()}
    for name, group in groups.items():
        if "method" in group.dims:
            groups[name] = _MethodsDataset(group.data_vars, group.coords)
    return arviz.InferenceData(attrs=dict(tree.attrs), **groups)


class _SelectingMethods:
    """A mixin for xarray's classes, with which `sel(method="em")` selects along `method`.

    ArviZ 0.x selects by keywords in its summary and its plots, and xarray would take that keyword
    for its own argument, which says how to match labels.
    """

    __slots__ = ()
    dims: Any

    def sel(self, indexers: Any = None, method: Any = None, **others: Any) -> Any:
        select = super().sel  # type: ignore[misc]
        if method is None or "method" not in self.dims or str(method) in _WAYS_TO_MATCH:
            return select(indexers, method, **others)
        return select({"method": method}).sel(indexers, **others)


class _MethodsArray(_SelectingMethods, xr.DataArray):  # type: ignore[misc]
    __slots__ = ()


class _MethodsDataset(_SelectingMethods, xr.Dataset):  # type: ignore[misc]
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return _MethodsArray(found) if isinstance(found, xr.DataArray) else found


def methods_tree(result: Result) -> xr.DataTree:
    """Return the tree that `Comparison.to_arviz` describes, and warn of chains that failed."""
    layout = result.mixture.layout
    posteriors = result.named_posteriors
    draws = {"em": result.bootstrap} if result.bootstrap else {}
    draws |= {name: posterior.draws for name, posterior in posteriors.items()}
    if not draws:
        raise InputError("This result has no draws: it had no bootstrap and no posterior.")
    for posterior in result.all_posteriors.values():
        if not posterior.converged:
            warnings.warn(posterior.describe_problems(), ConvergenceWarning, stacklevel=3)

    functions = {name: packed_functions(one) for name, one in draws.items()}
    largest = max(sum(values.nbytes for values in own.values()) for own in functions.values())
    require_memory(
        len(draws) * largest, "Joining every method's draws", "Use each posterior's to_arviz."
    )
    # Where the methods' numbers of chains differ, a chain here is a part of one of theirs.
    n_chains = np.lcm.reduce([1, *(one.n_chains for one in posteriors.values())])
    estimates = {name: layout.by_name(one.estimate) for name, one in draws.items()}
    scales = dict.fromkeys(draws, layout.scale.name)
    if BEST in draws:
        scales[BEST] = result.best.fit.response.link_scale.name
    facts = estimates_by_method(layout, estimates).assign(
        n_draws=("method", [len(one) for one in draws.values()]),
        converged=("method", [name == "em" or posteriors[name].converged for name in draws]),
        response_scale=("method", list(scales.values())),
    )
    posterior_group = draws_by_method(layout, functions, int(n_chains))
    tree = xr.DataTree.from_dict({"posterior": posterior_group, "constant_data": facts})
    return on_grids(layout, tree)
