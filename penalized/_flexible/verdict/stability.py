"""Whether the verdict and its groups survive the loss of some subjects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from penalized._flexible import rules
from penalized._flexible.verdict.refits import Failure, Refit
from penalized._wording import counted

FAILED = "failed"
_COLUMNS = ["verdict", "margin", "n_groups", "uses_curves"]
_JACCARD = "jaccard_"


def stability_table(
    refits: Sequence[Refit | Failure], labels: np.ndarray, n_groups: int
) -> pd.DataFrame:
    """Return the table of `Comparison.stability`, for a fit with these subjects' `labels`."""
    rows = []
    for refit in refits:
        if isinstance(refit, Failure):
            rows.append([FAILED, np.nan, 0, False, *[np.nan] * n_groups])
            continue
        found = refit.judgement
        overlaps = jaccard_indices(labels[refit.subjects], refit.labels, n_groups)
        rows.append([found.verdict, found.margin, refit.n_supported, refit.uses_curves, *overlaps])
    columns = [*_COLUMNS, *(f"{_JACCARD}{group}" for group in range(n_groups))]
    return pd.DataFrame(rows, columns=columns).rename_axis("refit")


def jaccard_indices(labels: np.ndarray, others: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each group's Jaccard index with the most similar of the groups in `others`.

    It is the number of subjects in both, over the number in either (Hennig, 2007).
    """
    both = np.zeros((n_groups, others.max() + 1))
    np.add.at(both, (labels, others), 1)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return (both / np.maximum(either, 1)).max(axis=1)


def mean_jaccard(stability: pd.DataFrame) -> np.ndarray:
    """Return each group's Jaccard index, averaged over the refits that did not fail."""
    return stability.filter(like=_JACCARD).astype(float).mean().to_numpy()


def stability_warnings(refits: Sequence[Refit | Failure], stability: pd.DataFrame) -> list[str]:
    """Return warnings of `refits` that failed, and of groups that dissolve in their table."""
    notes = []
    if failures := [refit for refit in refits if isinstance(refit, Failure)]:
        notes.append(
            f"No model could be fitted in {len(failures)} of {counted(len(refits), 'refit')}, so "
            "the stability and any held-out errors are of the others, and may flatter the fit. "
            f"The first failed for this reason: {failures[0].reason}"
        )
    means = mean_jaccard(stability)
    for group, mean in enumerate(means if len(means) > 1 else ()):
        if mean < rules.LEAST_JACCARD:
            notes.append(
                f"Group {group} dissolves when the search is repeated on a part of the subjects. "
                f"Its mean Jaccard index is {np.floor(100 * mean) / 100:.2f}, and one under "
                f"{rules.LEAST_JACCARD} is not to be trusted, so report it as tentative."
            )
    return notes
