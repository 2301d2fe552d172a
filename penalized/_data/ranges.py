"""Where a predictor's values usually lie, and which subjects lie far from there."""

from collections.abc import Sequence

import numpy as np

from penalized._data.domain import Domain
from penalized._wording import counted

# A subject is far out if one of its points, or most of them, lie this far from the median. The unit
# is the width of the middle 90% of the values, which is 3.3 sd if they are normal.
_ONE_POINT = 7.0
_MOST_POINTS = 2.5
_CHUNK_VALUES = 2**20


def learn_range(X: np.ndarray) -> np.ndarray:
    """Return the median of `X` at each grid point, and the width of its middle 90%, (2, *shape).

    With fewer than ten rows the widths are infinite, so that nothing counts as far out.
    """
    flat = X.reshape(len(X), -1)
    n = len(X)
    tail = max(1, n // 20)
    ranks = [tail, n // 2, n - 1 - tail]
    step = max(1, _CHUNK_VALUES // n)
    chunks = (flat[:, at : at + step] for at in range(0, flat.shape[1], step))
    low, middle, high = np.hstack([np.sort(chunk, axis=0)[ranks] for chunk in chunks])
    widths = high - low
    # Where nearly all agree, as on a count that is mostly 0, the rest of the curve sets the scale.
    usual = np.median(widths[widths > 0]) if widths.any() and n >= 10 else np.inf
    return np.stack([middle, np.maximum(widths, usual / 4)]).reshape(2, *X.shape[1:])


def describe_far(
    noun: str, X: np.ndarray, usual: np.ndarray, domain: Domain, ids: Sequence[str] | None
) -> list[str]:
    """Return a warning that names the rows of `X` with extreme values, or an empty list.

    `usual` comes from `learn_range`, and `noun` is the word for the predictor in the message.
    """
    step = max(1, _CHUNK_VALUES // X[0].size)
    found = []
    for at in range(0, len(X), step):
        distances = (np.abs(X[at : at + step] - usual[0]) / usual[1]).reshape(-1, X[0].size)
        is_wide = (distances > _MOST_POINTS).sum(axis=1) > np.count_nonzero(domain.weights) / 2
        far = np.flatnonzero(is_wide | (distances.max(axis=1) > _ONE_POINT))
        found += [(at + row, distances[row].argmax()) for row in far.tolist()]
    if not found:
        return []
    places = []
    for row, point in found[:6]:
        is_curve = len(domain.axes) == 1
        where = f"{domain.axes[0][point]:g}" if is_curve else f"the voxel {domain.voxel_at(point)}"
        places.append(
            f"{_name_row(row, ids)} has {X[row].flat[point]:.4g} at {where}, "
            f"where {usual[0].flat[point]:.3g} is usual"
        )
    return [_warning(noun, places, len(found))]


def learn_column_ranges(matrix: np.ndarray) -> np.ndarray:
    """Return the median, width, least and greatest value of each column, (4, columns)."""
    ends = matrix.min(axis=0), matrix.max(axis=0)
    low, middle, high = np.quantile(matrix, [0.05, 0.5, 0.95], axis=0, method="nearest")
    widths = np.where(high > low, high - low, ends[1] - ends[0])
    return np.stack([middle, np.where((widths > 0) & (len(matrix) >= 10), widths, np.inf), *ends])


def describe_far_columns(
    names: Sequence[str], matrix: np.ndarray, usual: np.ndarray, ids: Sequence[str] | None
) -> list[str]:
    """Return a warning for each covariate that some rows have far from its `usual` values.

    Covariates are often skewed, so the stricter threshold applies only to values outside the range
    of the training data.
    """
    distances = np.abs(matrix - usual[0]) / usual[1]
    notes = {}
    is_new = (matrix < usual[2]) | (matrix > usual[3])
    for j, far in enumerate((distances > np.where(is_new, _MOST_POINTS, _ONE_POINT)).T):
        rows = np.flatnonzero(far).tolist()
        places = [
            f"{_name_row(k, ids)} has {matrix[k, j]:.4g}, where {usual[0, j]:.3g} is usual"
            for k in rows[:6]
        ]
        if rows:
            notes[names[j]] = _warning(f"values of {names[j]!r}", places, len(rows))
    return list(notes.values())


def _name_row(row: int, ids: Sequence[str] | None) -> str:
    return f"subject {ids[row]}" if ids else f"row {row} (counted from 0)"


def _warning(noun: str, places: list[str], count: int) -> str:
    """Return the warning for `count` extreme rows, of which `places` describes the first few."""
    more = f"; and {count - len(places):,} more" if count > len(places) else ""
    return (
        f"Far outside the range of the training {noun}, in {counted(count, 'row')}: "
        f"{'; '.join(places)}{more}. Check for other units, or a code for a missing value: such "
        "values can decide a fit, and make predictions absurd."
    )
