"""The stored form of the best model, and of the verdict on hidden groups that chose it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from penalized._data import Layout, SharedLevels
from penalized._flexible.fitting import (
    Blend,
    Description,
    Differences,
    FlexibleFit,
    Gap,
    Histories,
    Predictor,
)
from penalized._flexible.model import Column, ColumnKind, Feature, Response, Term
from penalized._flexible.verdict import BestFit, Evidence, FlexibleSettings, KnownGroups
from penalized._paper.fitting import WaveletFit
from wbfmr_bayes._samplers.common.inference_data import function_variables
from wbfmr_bayes._storage import values
from wbfmr_bayes._storage.levels import decode_levels, encode_levels, level_arrays, level_from

_SETTINGS = (
    *("n_groups", "family", "limits", "response_transform", "gate_curves", "n_jobs"),
    *("random_state", "n_refits", "wavelet"),
)
_RESPONSE = (
    *("family", "power", "zero", "limits", "cuts", "centre", "unit", "has_zeros", "has_exposure"),
    *("zero_width", "has_censored"),
)
_TERM = ("part", "value", "form", "knots", "n_parameters", "reach")
_GAP = ("level", "is_even", "level_ratio", "slope", "spread")
_WORDS = ("groups", "features", "joint", "scale")
_BLEND = ("weight", "shape_weight", "widening")
_EVIDENCE = (
    *("verdict", "margin", "p_value", "curves_p_value", "n_resamples", "entropy", "n_groups"),
    *("needed", "difference", "n_copies", "may_be_regimes", "effect_varies", "varies_p_value"),
    "codes",
)
_TABLE = (
    *("model", "description", "n_components", "scale"),
    *("n_parameters", "log_likelihood", "bic", "margin"),
)
_STEPS = ("n_groups", "description", "bic", "margin", "needed")
_STABILITY = ("verdict", "margin", "n_groups", "uses_curves")
_RULE = ("value", "value_se", "gain", "gain_se", "share")
_FITTED = ("component", "index", "lower", "median", "upper", "model")
# Each stored array, with the field that it holds and its dimensions.
_ARRAYS = {
    "group_of": ("groups", ("piece",)),
    "responsibility": ("responsibilities", ("subject", "group")),
    "weight": ("weights", ("group",)),
    "monotone": ("monotone", ("group",)),
    "covariance": ("covariance", ("term", "other_term")),
    "inflation": ("inflation", ("piece",)),
    "stray": ("is_stray", ("piece",)),
    "scale_range": ("scale_range", ("end", "piece")),
}
_HISTORIES = {
    "piece_probability": ("shares", ("piece", "subject")),
    "effect_mean": ("means", ("piece", "subject", "effect")),
    "effect_covariance": ("covariances", ("piece", "subject", "effect", "other_effect")),
}


def encode_evidence(evidence: Evidence, groups: values.Groups) -> values.Metadata:
    """Add the verdict's tables to `groups`, and return its JSON metadata."""
    groups["evidence/table"] = values.to_group(evidence.table, _TABLE)
    groups["evidence/fitted"] = values.to_group(evidence.fitted, _FITTED)
    if len(evidence.steps):
        groups["evidence/steps"] = values.to_group(evidence.steps, _STEPS)
    for k, correlations in enumerate(evidence.variation.values()):
        dims = [f"axis{axis}" for axis in range(correlations.ndim)]
        groups[f"evidence/variation{k}"] = xr.Dataset({"correlation": (dims, correlations)})
    return values.to_record(evidence, _EVIDENCE) | {"variation": list(evidence.variation)}


def decode_evidence(metadata: values.Metadata, groups: values.Groups) -> Evidence:
    """Return the verdict that `encode_evidence` was given."""
    known = values.from_record(metadata, _EVIDENCE)
    if "evidence/steps" in groups:  # Format 2 had none.
        known["steps"] = values.from_group(groups["evidence/steps"], _STEPS)
    names = enumerate(metadata.get("variation", ()))
    return Evidence(
        **known,
        variation={
            name: groups[f"evidence/variation{k}"]["correlation"].values for k, name in names
        },
        table=values.from_group(groups["evidence/table"], _TABLE),
        fitted=values.from_group(groups["evidence/fitted"], _FITTED),
    )


def encode_best(best: BestFit, groups: values.Groups) -> values.Metadata:
    """Add the best fit's arrays to `groups`, and return its JSON metadata.

    The EM and the verdict are stored separately.
    """
    layout = best.mixture.layout
    if len(best.stability):
        groups["best/stability"] = values.to_group(best.stability, _stability_columns(best.fit))
    return {
        "settings": values.to_record(best.settings, _SETTINGS),
        **values.encode_notes(best.notes),
        "is_papers_model": best.is_papers_model,
        "levels": encode_levels(best.fit.level.levels, groups) if best.fit.level else None,
        "subject_ids": best.subject_ids,
        "known_groups": best.known_groups and _encode_known(best.known_groups, layout, groups),
        "fit": _encode_fit(best.predictor.fit, layout, groups, "best"),
        "line": _encode_fit(best.predictor.line, layout, groups, "best_line"),
        "blend": values.to_record(best.predictor.blend, _BLEND) | {"reach": best.predictor.reach},
    }


def decode_best(
    record: values.Metadata, groups: values.Groups, mixture: WaveletFit, evidence: Evidence
) -> BestFit:
    """Return the fit that `encode_best` was given, whose EM is `mixture`."""
    levels = decode_levels(record.get("levels"), groups)
    predictor = Predictor(
        _decode_fit(record["fit"], mixture, levels, groups, "best"),
        _decode_fit(record["line"], mixture, levels, groups, "best_line"),
        record["blend"]["reach"],
        Blend(**values.from_record(record["blend"], _BLEND)),
    )
    settings = FlexibleSettings(**values.from_record(record["settings"], _SETTINGS))
    notes = values.decode_notes(record)
    ids = tuple(record["subject_ids"])
    columns = _stability_columns(predictor.fit)
    stability = pd.DataFrame(columns=columns)
    if "best/stability" in groups:
        stability = values.from_group(groups["best/stability"], columns)
    return BestFit(
        settings,
        mixture,
        evidence,
        predictor,
        notes,
        record["is_papers_model"],
        ids,
        stability.rename_axis("refit"),
        _decode_known(record["known_groups"], mixture.layout, groups)
        if mixture.layout.known
        else None,
    )


def _encode_known(known: KnownGroups, layout: Layout, groups: values.Groups) -> values.Metadata:
    """Add the known groups' functions and rule to `groups`, and return their JSON metadata."""
    functions = layout.pack(layout.by_name(known.coef_functions))
    groups["best/known_groups"] = arrays = xr.Dataset()
    for predictor, (variable, coords) in function_variables(layout).items():
        arrays[variable] = xr.DataArray(functions[predictor], coords, ("known_group", *coords))
    if len(known.rule):
        groups["best/rule"] = values.to_group(known.rule.reset_index(), ("rule", *_RULE))
    return values.to_record(known, ("p_value", "sizes"))


def _decode_known(record: values.Metadata, layout: Layout, groups: values.Groups) -> KnownGroups:
    """Return what `_encode_known` was given."""
    variables = function_variables(layout).items()
    arrays = groups["best/known_groups"]
    functions = layout.unpack({name: arrays[stored].values for name, (stored, _) in variables})
    rule = pd.DataFrame(columns=_RULE, dtype=float).rename_axis("rule")
    if "best/rule" in groups:
        rule = values.from_group(groups["best/rule"], ("rule", *_RULE)).set_index("rule")
    return KnownGroups(layout, functions, record["p_value"], np.array(record["sizes"]), rule)


def _stability_columns(fit: FlexibleFit) -> list[str]:
    return [*_STABILITY, *(f"jaccard_{group}" for group in range(fit.n_groups))]


def _encode_fit(
    fit: FlexibleFit, layout: Layout, groups: values.Groups, name: str
) -> values.Metadata:
    """Add one flexible fit's arrays to `groups` under `name`, and return its JSON metadata.

    The numbers of all columns are joined in one array. Terms and columns refer to a column by its
    position in the stored list.
    """
    arrays = xr.Dataset({k: (dims, getattr(fit, field)) for k, (field, dims) in _ARRAYS.items()})
    functions = layout.pack(fit.functions)
    for predictor, (variable, coords) in function_variables(layout).items():
        arrays[variable] = xr.DataArray(functions[predictor], coords, ("group", *coords))
    for stored, (field, dims) in _HISTORIES.items() if fit.histories else ():
        arrays[stored] = (dims, getattr(fit.histories, field))
    if fit.level:
        arrays.update(
            level_arrays(fit.level) | {"level_crossing": (("term", "row"), fit.crossings)}
        )
    columns = _with_sources(term.column for term in fit.terms)
    groups[f"{name}/estimates"] = arrays
    numbers = np.concatenate([column.numbers for column in columns])
    groups[f"{name}/columns"] = xr.Dataset({"numbers": ("number", numbers)})
    return {
        "words": values.to_record(fit.words, _WORDS),
        "differences": values.to_record(fit.differences, ("relations", "scale"))
        | {"gaps": [values.to_record(gap, _GAP) for gap in fit.differences.gaps]},
        "bic": fit.bic,
        "response": values.to_record(fit.response, (*_RESPONSE, "ratings", "steps")),
        "columns": [[c.kind, c.numbers.size, [*map(columns.index, c.sources)]] for c in columns],
        "terms": [
            values.to_record(t, _TERM)
            | {"feature": t.feature.name, "column": columns.index(t.column), "piece": t.expert}
            for t in fit.terms
        ],
    }


def _decode_fit(
    record: values.Metadata,
    mixture: WaveletFit,
    levels: SharedLevels,
    groups: values.Groups,
    name: str,
) -> FlexibleFit:
    """Return the fit that `_encode_fit` stored under `name`."""
    arrays = groups[f"{name}/estimates"]
    numbers = groups[f"{name}/columns"]["numbers"].values
    columns: list[Column] = []
    for kind, size, sources in record["columns"]:
        columns.append(Column(ColumnKind(kind), numbers[:size], tuple(columns[k] for k in sources)))
        numbers = numbers[size:]
    scale = record["response"]
    variables = function_variables(mixture.layout).items()
    ratings = np.array(scale["ratings"], float)
    steps = np.array(scale["steps"], float)
    histories = {field: arrays[k].values for k, (field, _) in _HISTORIES.items() if k in arrays}
    differences = record["differences"]
    gaps = tuple(Gap(**values.from_record(gap, _GAP)) for gap in differences["gaps"])
    return FlexibleFit(
        histories=Histories(**histories) if histories else None,
        level=level_from(arrays, levels) if levels else None,
        crossings=arrays["level_crossing"].values if levels else None,
        design=mixture.design,
        wavelets=mixture.shifts[0].choice,
        response=Response(**values.from_record(scale, _RESPONSE), ratings=ratings, steps=steps),
        terms=tuple(
            Term(
                Feature[term["feature"]],
                **values.from_record(term, _TERM),
                column=columns[term["column"]],
                expert=term["piece"],
            )
            for term in record["terms"]
        ),
        words=Description(**values.from_record(record["words"], _WORDS)),
        differences=Differences(differences["relations"], gaps, differences["scale"]),
        bic=record["bic"],
        functions=mixture.layout.unpack(
            {k: arrays[variable].values for k, (variable, _) in variables}
        ),
        **{field: arrays[stored].values for stored, (field, _) in _ARRAYS.items()},
    )


def _with_sources(columns: Iterable[Column]) -> list[Column]:
    """Return these columns and all that they are made from, each once and after its sources."""
    every = (one for column in columns for one in (*_with_sources(column.sources), column))
    return list(dict.fromkeys(every))
