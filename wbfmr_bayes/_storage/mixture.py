"""The stored form of a fitted mixture."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from penalized._data import (
    GATE,
    SOLE,
    Block,
    CovariateCoding,
    CurveDomain,
    Domain,
    ImageDomain,
    KnownLevels,
    Layout,
    Scale,
    Step,
    TiledDomain,
    Wavelets,
)
from penalized._paper.fitting import Recipe, SamplingVariance, ShiftFit, WaveletFit, WaveletSettings
from penalized._paper.model import Design, GateDesign
from wbfmr_bayes._samplers.common.inference_data import (
    parameters_dataset,
    parameters_in,
    user_scale,
)
from wbfmr_bayes._storage.values import (
    BY_SUBJECT,
    Groups,
    Metadata,
    decode_notes,
    encode_notes,
    from_group,
    from_record,
    to_group,
    to_record,
)

_SETTINGS = (
    *("adaptive", "boundary", "criterion", "cv", "family", "gamma", "gate_curves", "j0", "lam"),
    *("limits", "max_iter", "n_components", "n_jobs", "n_shifts", "n_starts", "random_state"),
    *("response_transform", "solver", "tol", "wavelet"),
)
_SCALE = ("power", "limits", "labels", "zero")
_KNOWN = ("name", "levels", "better")
_BASIS = ("wavelet", "j0", "boundary", "shift")
_RECIPE = ("lam", "pilot_lam", "gamma", "solver", "tol", "max_iter")
_SELECTION = (
    *("n_components", "j0", "lam", "criterion", "bic", "log_likelihood", "objective"),
    *("n_parameters", "smallest_size", "n_iter", "converged", "rejected", "selected", "adaptive"),
    "gated",
)
_BASELINES = ("model", "n_components", "criterion", "bic")
_GATE_ARRAYS = ("mean", "scale", "spreads")
_ERROR = {
    "columns": ("kept",),
    "covariance": ("component", "term", "other_term"),
    "freedom": ("component",),
    "inflation": ("component",),
    "gate_covariance": ("component", "gate_column", "other_gate_column"),
    "centre": ("component",),
    "spread": ("component",),
}


def encode_mixture(mixture: WaveletFit, groups: Groups) -> Metadata:
    """Add the arrays of the EM's fit to `groups`, and return its JSON metadata."""
    layout = mixture.layout
    design = mixture.design
    groups["em/estimates"] = user_scale(
        layout,
        layout.pack(mixture.functions),
        mixture.scalars,
        layout.pack(mixture.gate_functions),
        (),
    )
    groups["em/estimates"]["responsibility"] = (BY_SUBJECT, mixture.responsibilities)
    groups["em/rows"] = xr.Dataset(
        {"subject_of": ("row", mixture.members), "outlier": ("row", mixture.outliers)}
    )
    groups["em/standardised"] = parameters_dataset(mixture.parameters)
    groups["em/selection"] = to_group(mixture.selection, _SELECTION)
    groups["em/baselines"] = to_group(mixture.baselines, _BASELINES)
    for k, (name, block) in enumerate(design.blocks.items()):
        group = _encode_domain(block.domain)
        dims = ["tile"] if name in layout.tiled else list(group.coords)
        group["mean"] = (dims, block.mean)
        if name in layout.ranges:
            median, width = layout.ranges[name]
            group = group.assign(median=(dims, median), width=(dims, width))
        groups[f"em/predictor{k}"] = group
    if (ranges := layout.column_ranges) is not None:
        groups["em/covariates"] = xr.Dataset({"range": (("statistic", "column"), ranges)})
    for k, fit in enumerate(mixture.shifts):
        groups[f"em/shift{k}"] = parameters_dataset(fit.parameters)
        if fit.pilot:
            groups[f"em/pilot{k}"] = parameters_dataset(fit.pilot)
    if mixture.error:
        groups["em/error"] = xr.Dataset(
            {name: (dims, getattr(mixture.error, name)) for name, dims in _ERROR.items()}
        )
    features: Metadata = {} if layout.named else {"n_features_in_": layout.domains[SOLE].shape[0]}
    if layout.columns is not None:
        features["feature_names_in_"] = layout.columns
    return {
        "settings": to_record(mixture.settings, _SETTINGS),
        "named": layout.named,
        "column_labels": layout.labels,
        "predictors": [[name, block.scale] for name, block in design.blocks.items()],
        "covariates": list(layout.coding.levels.items()),
        "gate_covariates": list(layout.gate_coding.levels.items()),
        "gate": design.gate and _encode_gate(design.gate, groups),
        "covariate_mean": design.covariate_mean.tolist(),
        "covariate_scale": design.covariate_scale.tolist(),
        "scale": to_record(layout.scale, _SCALE),
        "repeated": layout.repeated,
        "known": layout.known and to_record(layout.known, _KNOWN),
        "preprocessing": [[step.derivative, step.window] for step in layout.steps],
        "y_mean": design.y_mean,
        "y_scale": design.y_scale,
        "shifts": [
            [to_record(fit.choice, _BASIS), to_record(fit.recipe, _RECIPE)]
            for fit in mixture.shifts
        ],
        "features": features,
        **encode_notes(mixture.notes),
    }


def decode_mixture(metadata: Metadata, groups: Groups) -> WaveletFit:
    """Return the fit that `encode_mixture` was given."""
    shifts = tuple(
        ShiftFit(
            Wavelets(**from_record(choice, _BASIS)),
            Recipe(**from_record(recipe, _RECIPE)),
            parameters_in(groups[f"em/shift{k}"]),
            parameters_in(groups[f"em/pilot{k}"]) if f"em/pilot{k}" in groups else None,
        )
        for k, (choice, recipe) in enumerate(metadata["shifts"])
    )
    blocks = {}
    ranges = {}
    for k, (name, scale) in enumerate(metadata["predictors"]):
        group = groups[f"em/predictor{k}"]
        mean = group["mean"].values
        domain = _decode_domain(group)
        blocks[name] = Block(domain, shifts[0].choice.build(domain, mean[None]), mean, scale)
        if "width" in group:
            ranges[name] = np.stack([group["median"].values, group["width"].values])
    columns = metadata["features"].get("feature_names_in_")
    settings = WaveletSettings(**from_record(metadata["settings"], _SETTINGS))
    rows = groups.get("em/rows")
    layout = Layout(
        {name: block.domain for name, block in blocks.items()},
        CovariateCoding(dict(metadata["covariates"])),
        metadata["named"],
        columns and tuple(columns),
        CovariateCoding(dict(metadata["gate_covariates"]), GATE),
        Scale(**from_record(metadata["scale"], _SCALE), of_counts=settings.family == "count"),
        {name: own and tuple(own) for name, own in metadata["column_labels"].items()},
        ranges,
        groups["em/covariates"]["range"].values if "em/covariates" in groups else None,
        settings.response.errors,
        metadata["repeated"],
        settings.response_transform == "auto",
        KnownLevels(**from_record(known, _KNOWN)) if (known := metadata.get("known")) else None,
        tuple(Step(*pair) for pair in metadata.get("preprocessing", ())),
    )
    design = Design.of(
        layout,
        blocks,
        (np.array(metadata["covariate_mean"], float), np.array(metadata["covariate_scale"], float)),
        (metadata["y_mean"], metadata["y_scale"]),
    ).with_gate(_decode_gate(metadata["gate"], groups, blocks) if metadata["gate"] else None)
    error = None
    if stored := groups.get("em/error"):
        error = SamplingVariance(**{name: stored[name].values for name in _ERROR})
    return WaveletFit(
        layout,
        design,
        parameters_in(groups["em/standardised"]),
        groups["em/estimates"]["responsibility"].values,
        from_group(groups["em/selection"], _SELECTION),
        from_group(groups["em/baselines"], _BASELINES),
        decode_notes(metadata),
        settings,
        shifts,
        error=error,
        members=rows["subject_of"].values if rows else np.empty(0, int),
        outliers=rows["outlier"].values if rows else np.empty(0, bool),
    )


def _encode_domain(domain: Domain) -> xr.Dataset:
    """Return a group with the axes of `domain`, and any mask and tiles."""
    axes = {f"axis{a}": axis for a, axis in enumerate(domain.axes)}
    group = xr.Dataset(coords=axes)
    if domain.mask is not None:
        group["mask"] = (list(axes), domain.mask)
    if isinstance(domain, TiledDomain):
        group["tile_order"] = ("voxel", domain.orders)
        group = group.assign(unseen_sd=domain.unseen_sd, largest_order=domain.largest_order)
    return group


def _decode_domain(group: xr.Dataset) -> Domain:
    """Return the domain that `_encode_domain` was given."""
    axes = tuple(group[dim].values for dim in ("axis0", "axis1", "axis2") if dim in group)
    mask = group["mask"].values if "mask" in group else None
    if "tile_order" not in group:
        return (CurveDomain if len(axes) == 1 else ImageDomain)(axes, mask)
    return TiledDomain(
        axes,
        mask,
        orders=group["tile_order"].values,
        unseen_sd=float(group["unseen_sd"]),
        largest_order=int(group["largest_order"]),
    )


def _encode_gate(gate: GateDesign, groups: Groups) -> Metadata:
    """Add the gate's directions to `groups`, and return its JSON metadata."""
    for k, directions in enumerate(gate.directions.values()):
        dims = ["direction", *(f"axis{a}" for a in range(directions.ndim - 1))]
        groups[f"em/gate{k}"] = xr.Dataset({"directions": (dims, directions)})
    return to_record(gate, (*_GATE_ARRAYS, "index_size", "ridge_scale", "used"))


def _decode_gate(record: Metadata, groups: Groups, predictors: Iterable[str]) -> GateDesign:
    """Return the gate that `_encode_gate` was given. `predictors` holds their names, in order."""
    stored = ((name, groups.get(f"em/gate{k}")) for k, name in enumerate(predictors))
    return GateDesign(
        **{name: np.array(record[name], float) for name in _GATE_ARRAYS},
        directions={name: group["directions"].values for name, group in stored if group},
        index_size=record["index_size"],
        ridge_scale=record["ridge_scale"],
        used=np.array(record["used"], bool),
    )
