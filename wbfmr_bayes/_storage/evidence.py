"""The stored form of the verdict on hidden groups."""

from penalized._flexible.verdict import Evidence
from wbfmr_bayes._storage.values import (
    Groups,
    Metadata,
    from_group,
    from_record,
    to_group,
    to_record,
)

_EVIDENCE = (
    *("verdict", "margin", "p_value", "curves_p_value", "n_resamples", "entropy", "n_groups"),
    *("needed", "difference", "n_copies", "may_be_regimes"),
)
_TABLE = (
    *("model", "description", "n_components", "scale"),
    *("n_parameters", "log_likelihood", "bic", "margin"),
)
_STEPS = ("n_groups", "description", "bic", "margin", "needed")
_FITTED = ("component", "index", "lower", "median", "upper", "model")


def encode_evidence(evidence: Evidence, groups: Groups) -> Metadata:
    """Add the verdict's tables to `groups`, and return its JSON metadata."""
    groups["evidence/table"] = to_group(evidence.table, _TABLE)
    groups["evidence/fitted"] = to_group(evidence.fitted, _FITTED)
    if len(evidence.steps):
        groups["evidence/steps"] = to_group(evidence.steps, _STEPS)
    return to_record(evidence, _EVIDENCE)


def decode_evidence(metadata: Metadata, groups: Groups) -> Evidence:
    """Return the verdict that `encode_evidence` was given."""
    known = from_record(metadata, _EVIDENCE)
    if "evidence/steps" in groups:  # Format 2 had none.
        known["steps"] = from_group(groups["evidence/steps"], _STEPS)
    return Evidence(
        **known,
        table=from_group(groups["evidence/table"], _TABLE),
        fitted=from_group(groups["evidence/fitted"], _FITTED),
    )
