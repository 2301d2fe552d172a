"""The flexible model's draws, in the user's units and as an ArviZ DataTree."""

import numpy as np
import xarray as xr

from penalized._data import Layout, Subjects
from penalized._flexible.fitting import Summaries
from penalized._flexible.model import INDEX, ExpertMixture, censor_like
from penalized._paper.model import match_labels
from penalized._types import Arrays
from wbfmr_bayes._models.atoms import Dictionary
from wbfmr_bayes._models.structure import Structure
from wbfmr_bayes._samplers.common.derived import BATCH
from wbfmr_bayes._samplers.common.inference_data import (
    KNOWN_FUNCTION,
    Values,
    function_variables,
    numbered,
    require_finite,
    user_scale,
)
from wbfmr_bayes._samplers.flexible.chain import RawDraws

_DRAW = ("chain", "draw")
_SCALAR = "scalar "


def process_draws(structure: Structure, draws: RawDraws, rng: np.random.Generator) -> Values:
    """Return the arrays that are kept from a chunk of one chain's draws, by name.

    The groups are relabelled to match the best fit's. Each array has a first axis of draws, except
    that "responsibility" is summed over them.
    """
    require_finite(draws.theta, draws.log_likelihoods)
    data = structure.start.data
    count = len(draws.theta)
    summaries = Summaries(structure.start, structure.groups)
    first = data.subjects.starts[:-1]
    member = np.eye(len(structure.monotone))[structure.groups]
    responsibilities = draws.responsibilities[:, :, first].swapaxes(1, 2) @ member
    order = match_labels(responsibilities, structure.start.at.responsibilities[:, first].T @ member)

    blocks = structure.start.terms[: len(structure.data.units)]
    units = structure.data.units * [block.part == INDEX for block in blocks]
    in_expert = units * [[block.is_in(r) for block in blocks] for r in range(len(member))]
    scalars = summaries.scalars(draws.theta, draws.parts, draws.level_parameters)
    by_group = {_SCALAR + name: values for name, values in scalars.items()}
    by_group["mixing"] = summaries.factors(draws.theta, draws.parts, structure.monotone) @ in_expert
    by_group["link"] = summaries.links(draws.theta, draws.parts)
    by_group["responsibility"] = responsibilities.swapaxes(1, 2)
    kept = {name: values[np.arange(count)[:, None], order] for name, values in by_group.items()}
    if count_known := data.inputs.sample.n_contrasts:
        kept["known_mixing"] = summaries.level_factors(draws.theta, draws.parts) @ in_expert
        kept["known_mixing"][..., -count_known:] = summaries.level_codes

    side_by_side = ExpertMixture(data.response, np.concatenate(list(draws.parts), axis=-1))
    replicates = side_by_side.simulate(Subjects(np.tile(data.subjects.sizes, count)), rng)
    replicates = censor_like(data.inputs.sample, replicates.reshape(count, -1), rng)[0]
    jacobian = data.subjects.total(data.response.log_jacobian(data.inputs.sample))
    return kept | {
        "responsibility": kept["responsibility"].sum(axis=0, keepdims=True),
        "terms": draws.theta[:, len(blocks) :],
        "level_parameters": draws.level_parameters,
        "atoms": draws.atoms,
        "heights": draws.heights,
        "log_scale": draws.log_scale,
        "decay": draws.decay,
        "log_likelihood": (draws.log_likelihoods[:, first] + jacobian).astype(np.float32),
        "replicates": _compact(replicates, data.inputs.sample.y),
        "relabelled": (order != np.arange(order.shape[1])).any(axis=1),
    }


def thinned(chunks: list[Values], stride: int) -> Values:
    """Join one chain's processed chunks, and return every `stride`-th draw.

    The draws are counted from the end, so that the last one is kept.
    """
    joined = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    first = len(joined["terms"]) % stride + stride - 1
    summed = joined["responsibility"].sum(axis=0, keepdims=True) / stride
    kept = {name: values[first::stride] for name, values in joined.items()}
    return kept | {"responsibility": summed}


def build_tree(structure: Structure, layout: Layout, chains: list[list[Values]]) -> xr.DataTree:
    """Return the ArviZ DataTree that joins each chain's chunks from `process_draws`."""
    kept = {
        name: np.stack([np.concatenate([chunk[name] for chunk in chain]) for chain in chains])
        for name in chains[0][0]
    }
    counts = (kept["atoms"] >= 0).sum(axis=-1)
    standardised = xr.Dataset({"terms": ((*_DRAW, "term"), kept["terms"])})
    standardised["mixing"] = ((*_DRAW, "group", "block"), kept["mixing"])
    if layout.known:
        standardised["known_mixing"] = ((*_DRAW, "known_group", "block"), kept["known_mixing"])
        standardised["known_group"] = np.array(layout.known.levels, object)
    standardised["n_atoms"] = ((*_DRAW, "block"), counts)
    for name in ("atoms", "heights"):
        standardised[name] = ((*_DRAW, "block", "slot"), kept[name][..., : max(counts.max(), 1)])
    for name in ("log_scale", "decay"):
        standardised[name] = ((*_DRAW, "predictor"), kept[name])
    scalars = {k.removeprefix(_SCALAR): v for k, v in kept.items() if k.startswith(_SCALAR)}
    posterior = functions_of(layout, structure.dictionary, standardised)
    posterior.update(user_scale(layout, {}, scalars, {}, _DRAW).rename(component="group"))
    places = {"index": Summaries(structure.start, structure.groups).places}
    posterior["link"] = xr.DataArray(kept["link"], places, (*_DRAW, "group", "index"))
    if nodes := structure.data.nodes:
        sizes = np.exp(kept["level_parameters"])
        sds = structure.start.data.response.unit * sizes[..., : len(nodes.labels)]
        sources = {"source": nodes.levels.names}
        posterior["shared_sd"] = xr.DataArray(sds, sources, (*_DRAW, "source"))
        if nodes.levels.time is not None:
            posterior["shared_range"] = (_DRAW, nodes.step * sizes[..., -1])

    sample = structure.start.data.inputs.sample
    row = "row" if sample.subjects.repeated else "subject"
    statistics = {
        "relabelled": kept["relabelled"],
        "full": (counts == kept["atoms"].shape[-1]).any(axis=-1),
        "shift": np.zeros(counts.shape[:2], int),
    }
    shares = kept["responsibility"].sum(axis=(0, 1)).T
    shares /= shares.sum(axis=1, keepdims=True)
    groups = {
        "posterior": posterior,
        "standardised": standardised,
        "log_likelihood": xr.Dataset({"y": ((*_DRAW, "subject"), kept["log_likelihood"])}),
        "posterior_predictive": xr.Dataset({"y": ((*_DRAW, row), kept["replicates"])}),
        "observed_data": xr.Dataset({"y": (row, sample.y.copy())}),
        "sample_stats": xr.Dataset({name: (_DRAW, v) for name, v in statistics.items()}),
        "memberships": xr.Dataset({"probability": (("subject", "group"), shares)}),
    }
    return xr.DataTree.from_dict({name: numbered(group) for name, group in groups.items()})


def functions_of(layout: Layout, dictionary: Dictionary, standardised: xr.Dataset) -> xr.Dataset:
    """Return the draws of the functions of the groups, and of any known groups.

    Saved files rely on this: they hold the atoms, their heights and the mixing of the blocks.
    """
    dataset = xr.Dataset()
    for stem, key in (("coef_function", "mixing"), (KNOWN_FUNCTION, "known_mixing")):
        if key in standardised:
            functions = _mixed(dictionary, standardised, key)
            lead = standardised[key].isel(block=0)
            for predictor, (name, axes) in function_variables(layout, stem).items():
                dims = (*lead.dims, *axes)
                dataset[name] = xr.DataArray(functions[predictor], {**lead.coords, **axes}, dims)
    return dataset


def _mixed(dictionary: Dictionary, standardised: xr.Dataset, key: str) -> Arrays:
    """Return the functions (chain, draw, any, *shape) that the mixing `key` makes of the blocks."""
    design = dictionary.design
    lead = standardised[key].shape[:3]
    atoms, heights, mixing = (
        np.ascontiguousarray(v.values.reshape(-1, *v.shape[2:]))
        for v in (standardised[name] for name in ("atoms", "heights", key))
    )
    functions: Arrays = {
        name: np.empty((*mixing.shape[:2], *block.domain.packed_shape), np.float32)
        for name, block in design.blocks.items()
    }
    for rows in (slice(at, at + BATCH) for at in range(0, len(atoms), BATCH)):
        flat = (values[rows].reshape(-1, atoms.shape[-1]) for values in (atoms, heights))
        for name, working in dictionary.functions(*flat).items():
            own = design.from_working(name, working) / design.y_scale
            own = own.reshape(-1, atoms.shape[1], *own.shape[1:])
            functions[name][rows] = np.einsum("dgb,db...->dg...", mixing[rows], own)
    return {name: values.reshape(*lead, *values.shape[2:]) for name, values in functions.items()}


def _compact(replicates: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the replicates in single precision, unless that would blur them or break ties."""
    is_exact = np.isin(replicates, y)
    single = replicates.astype(np.float32)
    keeps_ties = (single[is_exact] == replicates[is_exact]).all()
    return single if keeps_ties and np.ptp(y) > 1e-3 * np.abs(y).max() else replicates
