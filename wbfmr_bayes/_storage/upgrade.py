"""The steps that bring the contents of a file in an earlier format up to the present one.

The words that they look for are those that earlier releases wrote, and must never change.
"""

import numpy as np
import xarray as xr

from penalized._data import learn_column_ranges, learn_range
from penalized._flexible.model import MEAN, SCALE, SPREAD, WEIGHT, ZERO
from wbfmr_bayes._storage.values import Groups, Metadata

# Format 3 named a term's feature by a phrase. For a basic feature, the phrase does not say enough.
_RENAMED = {
    "index": "FUNCTION",
    "part": "FUNCTION_PART",
    "slopes": "SLOPE",
    "zeros by covariate": "PILE_BY_COVARIATE",
    "zeros by curves": "PILE_BY_CURVES",
    "subject slopes by covariate": "SUBJECT_SLOPE_BY_COVARIATE",
    "subject slopes by curves": "SUBJECT_SLOPE_BY_CURVES",
}
_BASIC = {MEAN: "LEVEL", SCALE: "SPREAD", WEIGHT: "SHARE", ZERO: "PILE", SPREAD: "SUBJECT_SPREAD"}
_FATAL_OPENINGS = (
    "A rule, not the data, decided this fit",
    "The selected fit did not converge",
    "The predictors explain the response without error",
)


def upgrade(metadata: Metadata, groups: Groups, version: int) -> None:
    """Change what was read from a file of format `version`, in place, to the present format."""
    for step in (_to_format_2, _to_format_3, _to_format_4)[version - 1 :]:
        step(metadata, groups)


def _to_format_2(metadata: Metadata, groups: Groups) -> None:
    """Say that the fit has normal errors, no gate and one row for each subject."""
    em = metadata["em"]
    plain = {"gate_curves": False, "family": "normal", "limits": None, "response_transform": None}
    em["settings"] |= plain
    em |= {"gate_covariates": [], "gate": None, "scale": {}, "column_labels": {}, "repeated": False}
    groups["em/selection"]["gated"] = xr.zeros_like(groups["em/selection"]["selected"])


def _to_format_3(metadata: Metadata, groups: Groups) -> None:
    """Compute the usual ranges of the predictors and covariates, if the data were saved."""
    if not (data := groups.get("data")):
        return
    for k in range(len(metadata["em"]["predictors"])):
        group = groups[f"em/predictor{k}"]
        if "width" not in group:
            median, width = learn_range(data[f"predictor{k}"].values)
            dims = group["mean"].dims
            group.update({"median": (dims, median), "width": (dims, width)})
    if known := [data[name].values for name in ("covariates", "gate") if name in data]:
        ranges = learn_column_ranges(np.hstack(known))
        groups["em/covariates"] = xr.Dataset({"range": (("statistic", "column"), ranges)})


def _to_format_4(metadata: Metadata, groups: Groups) -> None:
    """Replace the meanings that were kept in phrases and sentences by values."""
    best = metadata.get("best")
    for record in filter(None, (metadata, metadata["em"], best)):
        record["note_kinds"] = [_kind_of(note) for note in record.get("notes", ())]
    for fit in (best["fit"], best["line"]) if best else ():
        description, _, words = fit["description"].partition(": ")
        fit["words"] = {"groups": description}
        fit["differences"] = {"relations": words, "scale": "", "gaps": []}
        for term in fit["terms"]:
            term["feature"] = _feature_of(term, fit["columns"][term["column"]][0])
    if "evidence" in metadata:
        mixture = str(groups["evidence/table"]["description"].values[0])
        metadata["evidence"]["may_be_regimes"] = "weights that depend on the " in mixture


def _kind_of(note: str) -> str:
    if note.startswith(_FATAL_OPENINGS):
        return "fatal"
    return "minor" if note.startswith("The fit has ") else "plain"


def _feature_of(term: Metadata, column_kind: str) -> str:
    phrase = term["trait"].removeprefix("own ")
    if phrase in ("", "effect", "levels", "spreads"):
        return _BASIC[term["part"]] if column_kind == "ones" else "COVARIATE"
    return _RENAMED.get(phrase, phrase.upper().replace(" ", "_"))
