"""Relabelled draws as an ArviZ DataTree, and back."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import softmax

from penalized._data import Layout, Sample
from penalized._errors import InputError
from penalized._inference import FURTHER_EFFECTS, FURTHER_SCALARS
from penalized._paper.fitting import WaveletFit
from penalized._paper.model import Design, MixtureParameters, Rows, match_labels
from wbfmr_bayes._models.gate_data import GateData, with_gate
from wbfmr_bayes._samplers.common.derived import log_likelihood, replicates, settle

Values = dict[str, np.ndarray]

_SCALARS = ("weight", "sigma", "intercept", "level", "df", "subject_sd", "gate_intercept")
_BY_COMPONENT = (*_SCALARS, *FURTHER_SCALARS)
_PARAMETERS = ("weights", "intercepts", "coef", "sigmas")
NUTS_STATISTICS = ("diverging", "energy", "lp", "acceptance_rate", "n_steps", "step_size")
# Functions that a sampler has computed itself are kept under this prefix and the predictor's name.
FUNCTION = "function of "
GATE_FUNCTION = "gate_function"
KNOWN_FUNCTION = "known_function"
_DRAW = ("chain", "draw")
_COMPONENT = (*_DRAW, "component")


@dataclass(frozen=True)
class DrawProcessor:
    """A function that turns a chunk of raw draws under one shift into the arrays that are kept."""

    design: Design  # unshifted
    shifted: Design
    rows: Rows  # under `shifted`
    gate: GateData | None
    reference: np.ndarray  # the EM's responsibilities
    dtype: type

    def __call__(
        self, draws: MixtureParameters, gate: np.ndarray | None
    ) -> tuple[Values, np.ndarray]:
        """Return the relabelled, unshifted draws by name, and the labels' order (draws, C)."""
        if self.gate and gate is not None:
            draws = with_gate(draws, gate, self.gate, self.design, self.rows)
        log_joint = self.design.model.log_joint(draws, self.rows)
        order = match_labels(softmax(log_joint, axis=-1), self.reference)
        draws = self.design.adopt(draws.reorder(order), self.shifted).with_coef_type(self.dtype)
        kept = _parameter_arrays(draws)
        kept["relabelled"] = (order != np.arange(order.shape[1])).any(axis=1)
        return kept, order


def require_finite(*draws: np.ndarray) -> None:
    """Raise an `InputError` if any of the draws is not finite."""
    if not all(np.isfinite(values).all() for values in draws):
        raise InputError(
            "The sampler produced values that are not finite. This happens when the curves "
            "explain the response almost without noise."
        )


def function_variables(
    layout: Layout, stem: str = "coef_function"
) -> dict[str, tuple[str, dict[str, np.ndarray]]]:
    """Return for each predictor its variable's name, and its dimensions' coordinates."""
    plain = all(re.fullmatch(r"[A-Za-z0-9_]+", name) for name in layout.domains)
    variables = {}
    for k, (name, domain) in enumerate(layout.domains.items()):
        suffix = f"_{name if plain else k}" if layout.named else ""
        dims = ["grid"] if len(domain.axes) == 1 else [f"axis{a}" for a in range(len(domain.axes))]
        coords = {dim + suffix: axis for dim, axis in zip(dims, domain.axes, strict=True)}
        if name in layout.tiled:
            coords = {f"tile{suffix}": np.arange(len(domain.weights))}
        variables[name] = (stem + suffix, coords)
    return variables


def user_scale(
    layout: Layout,
    functions: Values,
    scalars: Values,
    gate_functions: Values,
    lead: tuple[str, ...],
) -> xr.Dataset:
    """Return a Dataset of packed functions and scalars, which must already be in the user's units.

    `lead` names the dimensions that come before the component.
    """
    dims = (*lead, "component")
    dataset = xr.Dataset()
    for stem, values in (("coef_function", functions), (GATE_FUNCTION, gate_functions)):
        for predictor, (name, coords) in function_variables(layout, stem).items() if values else ():
            dataset[name] = xr.DataArray(values[predictor], coords, (*dims, *coords))
    for name in _BY_COMPONENT:
        if name in scalars:
            dataset[name] = (dims, scalars[name])
    for name in ("covariate_coef", *FURTHER_EFFECTS):
        if name in scalars and (names := layout.coding.names):
            dataset[name] = xr.DataArray(scalars[name], {"covariate": names}, (*dims, "covariate"))
    if "gate_coef" in scalars and (names := layout.gate_coding.names):
        coords = {"gate_covariate": np.array(names, object)}
        dataset["gate_coef"] = xr.DataArray(scalars["gate_coef"], coords, (*dims, *coords))
    return numbered(dataset)


def from_user_scale(layout: Layout, dataset: xr.Dataset) -> tuple[Values, Values, Values]:
    """Return the functions, scalars and gate's functions in a Dataset from `user_scale`.

    The dimensions before the component are joined into one.
    """
    n_lead = dataset["weight"].ndim - 1
    values = {str(k): v.values.reshape(-1, *v.shape[n_lead:]) for k, v in dataset.data_vars.items()}
    none = np.empty((*values["weight"].shape, 0))
    names = ["covariate_coef", *(k for k in (*_BY_COMPONENT, *FURTHER_EFFECTS) if k in values)]
    if "gate_intercept" in values or "gate_coef" in values:
        names.append("gate_coef")
    scalars = {name: values.get(name, none) for name in names}
    return functions_in(layout, dataset), scalars, functions_in(layout, dataset, GATE_FUNCTION)


def functions_in(layout: Layout, dataset: xr.Dataset, stem: str = "coef_function") -> Values:
    """Return any functions that are named by `stem`, as `from_user_scale` does."""
    n_lead = dataset["weight"].ndim - 1
    return {
        predictor: dataset[name].values.reshape(-1, *dataset[name].shape[n_lead:])
        for predictor, (name, _) in function_variables(layout, stem).items()
        if name in dataset
    }


def build_tree(
    chains: list[list[Values]], shifts: list[int], mixture: WaveletFit, sample: Sample, seed: int
) -> xr.DataTree:
    """Return the ArviZ DataTree that joins each chain's processed chunks, which are emptied.

    `shifts` gives each chain's shift of the basis.
    """

    def join(name: str) -> np.ndarray:
        having = [chain for chain in chains if name in chain[0]]
        joined = np.concatenate([chunk.pop(name) for chain in having for chunk in chain])
        return joined.reshape(len(having), -1, *joined.shape[1:])

    design = mixture.design
    kept = {name: join(name) for name in list(chains[0][0])}
    draws = _parameters_of(kept)
    functions = {k.removeprefix(FUNCTION): v for k, v in kept.items() if k.startswith(FUNCTION)}
    functions = functions or design.functions(draws.coef, draws.coef.dtype.type)
    coef, functions = settle(design, draws.coef, functions)
    draws = replace(draws, coef=coef)
    gate_functions = design.gate_functions(draws, draws.coef.dtype.type)
    posterior = user_scale(mixture.layout, functions, design.scalars(draws), gate_functions, _DRAW)
    standardised = parameters_dataset(draws, _DRAW)
    if "included" in kept:
        for name in ("base_rate", "decay"):
            standardised[name] = ((*_DRAW, "predictor"), kept[name])
        standardised["sparsity_growth"] = (_DRAW, kept["sparsity_growth"])
        standardised["inclusion"] = (("component", "wavelet"), kept["included"].mean(axis=(0, 1)))
    if "n_atoms" in kept:
        standardised["n_atoms"] = (_COMPONENT, kept["n_atoms"])
        for name in ("atoms", "heights"):
            standardised[name] = ((*_COMPONENT, "slot"), kept[name][..., : kept["n_atoms"].max()])

    row = "row" if design.model.repeated else "subject"
    kept["shift"] = np.repeat(shifts, draws.weights.shape[1]).reshape(len(shifts), -1)
    statistics = [k for k in (*NUTS_STATISTICS, "relabelled", "full", "shift") if k in kept]
    groups = {
        "posterior": posterior,
        "standardised": standardised,
        **derived_groups(design, draws, sample, seed),
        "observed_data": xr.Dataset({"y": (row, sample.y.copy())}),
        "sample_stats": xr.Dataset({name: (_DRAW, kept[name]) for name in statistics}),
    }
    return xr.DataTree.from_dict({name: numbered(group) for name, group in groups.items()})


def derived_groups(
    design: Design, draws: MixtureParameters, sample: Sample, seed: int
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups `log_likelihood` and `posterior_predictive` for the draws."""
    row = "row" if design.model.repeated else "subject"
    arrays = {
        "log_likelihood": ((*_DRAW, "subject"), log_likelihood(design, draws, sample)),
        "posterior_predictive": ((*_DRAW, row), replicates(design, draws, sample, seed)),
    }
    return {name: numbered(xr.Dataset({"y": array})) for name, array in arrays.items()}


def parameters_dataset(parameters: MixtureParameters, lead: tuple[str, ...] = ()) -> xr.Dataset:
    """Return the parameters as a Dataset, on the design's scale, with leading dimensions `lead`."""
    dims = (*lead, "component")
    fields = _parameter_arrays(parameters).items()
    last = {"coef": ("column",), "gate": ("gate_column",)}
    return xr.Dataset({k: (dims + last.get(k, ()), v) for k, v in fields})


def parameters_in(dataset: xr.Dataset) -> MixtureParameters:
    """Return the parameters in a Dataset from `parameters_dataset`."""
    return _parameters_of({str(name): array.values for name, array in dataset.data_vars.items()})


def _parameter_arrays(parameters: MixtureParameters) -> Values:
    """Return the parameters' arrays, under the names that `idata_` and saved files give them."""
    arrays = {name: getattr(parameters, name) for name in _PARAMETERS}
    if parameters.gate.size:
        arrays["gate"] = parameters.gate
    if parameters.shapes.any():
        arrays["shapes"] = parameters.shapes
    return arrays


def _parameters_of(arrays: Values) -> MixtureParameters:
    optional = {name: arrays[name] for name in ("gate", "shapes") if name in arrays}
    return MixtureParameters(*(arrays[name] for name in _PARAMETERS), **optional)


def numbered(dataset: xr.Dataset) -> xr.Dataset:
    """Return `dataset` with its draws, components, groups and subjects numbered from 0."""
    bare = {"chain", "draw", "component", "group", "subject", "row"}.intersection(dataset.dims)
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in sorted(bare)})
