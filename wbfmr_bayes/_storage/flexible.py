"""The stored form of a flexible fit: its terms, the columns that they take, and its estimates."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from penalized._internal import (
    BestFit,
    Column,
    FlexibleFit,
    FlexibleSettings,
    Response,
    Term,
    WaveletFit,
)
from wbfmr_bayes._posterior.inference_data import function_variables
from wbfmr_bayes._storage.evidence import decode_evidence, encode_evidence
from wbfmr_bayes._storage.values import Groups, Metadata, from_record, to_record

_SETTINGS = {
    "n_groups": "n_groups",
    "family": "family",
    "limits": "limits",
    "response_transform": "response_transform",
    "gate_curves": "gate_curves",
    "n_jobs": "n_jobs",
    "random_state": "random_state",
}
_RESPONSE = {
    "family": "family",
    "power": "power",
    "zero": "zero",
    "limits": "limits",
    "cuts": "cuts",
    "centre": "centre",
    "unit": "unit",
}
_TERM = {
    "part": "part",
    "value": "value",
    "form": "form",
    "knots": "knots",
    "piece": "piece",
    "trait": "trait",
    "n_parameters": "n_parameters",
    "reach": "reach",
}
# Each stored array, with the field that it holds and its dimensions.
_ARRAYS = {
    "group_of": ("groups", ("piece",)),
    "responsibility": ("responsibilities", ("subject", "group")),
    "weight": ("weights", ("group",)),
    "monotone": ("monotone", ("group",)),
    "covariance": ("covariance", ("term", "other_term")),
    "inflation": ("inflation", ("piece",)),
    "scale_range": ("scale_range", ("end", "piece")),
}


def encode_best(best: BestFit, groups: Groups) -> Metadata:
    """Add the arrays to `groups`, and return the rest. The EM is stored apart."""
    fit, response = best.fit, best.fit.response
    arrays = xr.Dataset({k: (dims, getattr(fit, field)) for k, (field, dims) in _ARRAYS.items()})
    for predictor, (name, coords) in function_variables(best.mixture.layout).items():
        arrays[name] = xr.DataArray(fit.functions[predictor], coords, ("group", *coords))
    columns = _in_order(term.column for term in fit.terms)
    groups["best/estimates"] = arrays
    groups["best/columns"] = xr.Dataset(
        {"numbers": ("number", np.concatenate([column.numbers for column in columns]))}
    )
    return {
        "settings": to_record(best.settings, _SETTINGS),
        "evidence": encode_evidence(best.evidence, groups),
        "notes": best.notes,
        "description": fit.description,
        "bic": fit.bic,
        "response": to_record(response, _RESPONSE | {"ratings": "ratings", "steps": "steps"}),
        "columns": [[c.kind, c.numbers.size, [*map(columns.index, c.sources)]] for c in columns],
        "terms": [to_record(t, _TERM) | {"column": columns.index(t.column)} for t in fit.terms],
    }


def decode_best(record: Metadata, groups: Groups, mixture: WaveletFit) -> BestFit:
    """Return the fit that `encode_best` was given, whose EM is `mixture`."""
    arrays, numbers = groups["best/estimates"], groups["best/columns"]["numbers"].values
    columns: list[Column] = []
    for kind, size, sources in record["columns"]:
        columns.append(Column(kind, numbers[:size], tuple(columns[k] for k in sources)))
        numbers = numbers[size:]
    scale, variables = record["response"], function_variables(mixture.layout).items()
    ratings, steps = np.array(scale["ratings"], float), np.array(scale["steps"], float)
    fit = FlexibleFit(
        design=mixture.design,
        response=Response(**from_record(scale, _RESPONSE), ratings=ratings, steps=steps),
        terms=tuple(
            Term(**from_record(term, _TERM), column=columns[term["column"]])
            for term in record["terms"]
        ),
        description=record["description"],
        bic=record["bic"],
        functions={predictor: arrays[name].values for predictor, (name, _) in variables},
        **{field: arrays[name].values for name, (field, _) in _ARRAYS.items()},
    )
    settings = FlexibleSettings(**from_record(record["settings"], _SETTINGS))
    evidence = decode_evidence(record["evidence"], groups)
    return BestFit(settings, mixture, evidence, fit, tuple(record["notes"]))


def _in_order(columns: Iterable[Column]) -> list[Column]:
    """Return these columns and all that they are made from, each once and after its sources."""
    every = (one for column in columns for one in (*_in_order(column.sources), column))
    return list(dict.fromkeys(every))
