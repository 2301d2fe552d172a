"""Conversion of a long table, with one row per observed point, into curves on a common grid."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._errors import DataWarning, InputError

# Positions closer than this share of their range differ only by rounding (0.3 and 3 * 0.1).
_TOLERANCE = 1e-9
# A stretch between two observations is long if it holds more grid points than this.
_LONG_GAP = 4


def curves_from_long(
    table: pd.DataFrame,
    *,
    id: Hashable,
    position: Hashable,
    value: Hashable,
    grid: ArrayLike | None = None,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Arrange a table with one row per point as one curve per subject, on a common grid.

    If the subjects share a grid, it is kept, and points that a subject lacks are NaN. Otherwise
    each curve is interpolated linearly onto an even grid with as many points as the median
    subject has. Nothing is extrapolated: a curve is NaN outside its observed range, and also
    across its long gaps if it is mostly unobserved.

    Parameters
    ----------
    table : DataFrame
        The points, in any order. A missing value is a point that was not observed.
    id, position, value : column name
        The columns that hold the subject, the position along the curve, and the value there.
    grid : array of shape (n_points,), optional
        Ascending positions to use, such as the grid of the curves that a model was fitted to.

    Returns
    -------
    curves : DataFrame of shape (n_subjects, n_points)
        The curves, indexed by id in order of first appearance.
    grid : ndarray of shape (n_points,)
        The positions of the columns of `curves`.

    Warns
    -----
    DataWarning
        If any curve was interpolated. The message says how many were.
    """
    subjects, ids, positions, values = _points(table, id, position, value)
    tolerance = _TOLERANCE * np.ptp(positions)
    positions = _merge_close(positions, tolerance)
    order = np.lexsort((positions, subjects))
    subjects = subjects[order]
    positions = positions[order]
    values = values[order]
    repeats = np.flatnonzero((np.diff(subjects) == 0) & (np.diff(positions) == 0))
    if repeats.size:
        raise InputError(
            f"Subject {ids[subjects[repeats[0]]]} has more than one row at {position} = "
            f"{positions[repeats[0]]:g}. Keep one row for each subject and position."
        )

    common = _common_grid(subjects, positions) if grid is None else _checked_grid(grid)
    nearest = np.searchsorted((common[1:] + common[:-1]) / 2, positions)
    on_grid = np.abs(common[nearest] - positions) <= tolerance
    positions = np.where(on_grid, common[nearest], positions)
    resampled = np.bincount(subjects, weights=~on_grid) > 0
    if resampled.mean() > 0.5:
        # The grid is not the subjects' own, so a grid point that one of them lacks is no gap.
        resampled[:] = True

    curves = np.full((len(ids), len(common)), np.nan)
    kept = ~resampled[subjects]
    curves[subjects[kept], nearest[kept]] = values[kept]
    bounds = np.searchsorted(subjects, np.arange(len(ids) + 1))
    for subject in np.flatnonzero(resampled):
        own = slice(bounds[subject], bounds[subject + 1])
        curves[subject] = _interpolate(positions[own], values[own], common)
    if resampled.any():
        _warn_resampled(curves, resampled, common)
    return pd.DataFrame(curves, index=pd.Index(ids, name=id), columns=common), common


def _points(
    table: pd.DataFrame, id: Hashable, position: Hashable, value: Hashable
) -> tuple[np.ndarray, pd.Index, np.ndarray, np.ndarray]:
    """Check the table, and return its subject numbers, distinct ids, positions and values."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"The long table must be a DataFrame, not {type(table).__name__}.")
    if len({id, position, value}) < 3:
        raise InputError("id, position and value must be three different columns.")
    for name in (id, position, value):
        count = list(table.columns).count(name)
        if count != 1:
            raise InputError(
                f"The table has {count or 'no'} columns named {name!r}. "
                f"Its columns are {', '.join(map(repr, table.columns[:20]))}."
            )
    if table.empty:
        raise InputError("The long table has no rows.")
    subjects, ids = pd.factorize(table[id])
    positions = _numbers(table[position])
    values = _numbers(table[value])
    for name, absent in ((id, subjects < 0), (position, np.isnan(positions))):
        if absent.any():
            raise InputError(f"Column {name!r} is empty at index {table.index[absent.argmax()]}.")
    return subjects, ids, positions, values


def _numbers(column: pd.Series) -> np.ndarray:
    """Return a column as floats, with NaN where it is empty. Refuse any other non-finite entry."""
    if column.dtype.kind in "mMc":
        raise InputError(f"Column {column.name!r} holds {column.dtype}. Convert it to numbers.")
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~np.isfinite(numbers) & column.notna().to_numpy()
    if bad.any():
        raise InputError(
            f"Column {column.name!r} holds '{column.iloc[bad.argmax()]}' at index "
            f"{column.index[bad.argmax()]}, which is not a finite number."
        )
    return numbers


def _merge_close(positions: np.ndarray, tolerance: float) -> np.ndarray:
    """Replace each run of positions that are within `tolerance` of the next by its smallest."""
    distinct, inverse = np.unique(positions, return_inverse=True)
    starts_run = np.append(True, np.diff(distinct) > tolerance)
    return distinct[starts_run][np.cumsum(starts_run)[inverse] - 1]


def _checked_grid(grid: ArrayLike) -> np.ndarray:
    """Return the user's grid as floats, after checking that it is finite and ascending."""
    message = "grid must be two or more finite numbers in ascending order."
    try:
        points = np.array(grid, dtype=float)
    except (TypeError, ValueError):
        raise InputError(message) from None
    is_finite_vector = points.ndim == 1 and np.isfinite(points).all()
    if not is_finite_vector or len(points) < 2 or (np.diff(points) <= 0).any():
        raise InputError(message)
    return points


def _common_grid(subjects: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the positions that the subjects share, or an even grid if they mostly share none.

    The even grid spans all the positions, and has as many points as the median subject.
    """
    sizes = np.bincount(subjects)
    if np.median(sizes) < 2:
        raise InputError(
            "Most subjects have a single row, and a curve needs several. "
            "Check which column holds the id."
        )
    distinct, counts = np.unique(positions, return_counts=True)
    if counts[counts > len(sizes) / 2].sum() >= 0.75 * len(positions):
        # A few subjects measured at odd positions should not add gaps to all the others.
        shared = distinct[counts >= len(sizes) / 4]
        if len(shared) > 1:
            return shared
    return np.linspace(distinct[0], distinct[-1], int(np.ceil(np.median(sizes))))


def _interpolate(positions: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Interpolate one curve linearly onto `grid`, with NaN outside its observed range.

    Long gaps are NaN too if, together with the unobserved ends, they cover over half of the grid.
    """
    observed = ~np.isnan(values)
    if not observed.any():
        return np.full(len(grid), np.nan)
    positions = positions[observed]
    values = values[observed]
    curve = np.interp(grid, positions, values, left=np.nan, right=np.nan)
    stretch = np.searchsorted(positions, grid)
    in_long_gap = (np.bincount(stretch)[stretch] > _LONG_GAP) & ~np.isin(grid, positions)
    if (in_long_gap | np.isnan(curve)).mean() > 0.5:
        curve[in_long_gap] = np.nan
    return curve


def _warn_resampled(curves: np.ndarray, resampled: np.ndarray, grid: np.ndarray) -> None:
    """Warn of how many curves were interpolated, and how many of their points are missing."""
    message = (
        f"{resampled.sum()} of {len(curves)} curves were measured at their own positions and were "
        f"interpolated linearly onto {len(grid)} points from {grid[0]:g} to {grid[-1]:g}."
    )
    gaps = np.isnan(curves[resampled])
    if gaps.any():
        message += (
            f" In {gaps.any(axis=1).sum()} of them, {gaps.sum()} points in all lie outside what "
            "was observed and count as missing."
        )
    warnings.warn(message, DataWarning, stacklevel=3)
