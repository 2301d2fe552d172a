"""The checks of one predictor's values and grid, and of the response."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt
from sklearn.exceptions import DataConversionWarning

from penalized._checks import as_floats
from penalized._data.domain import Domain
from penalized._errors import InputError
from penalized._wording import counted, name_rows


def complete(name: str, X: np.ndarray, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Return `X` with its gaps filled, and the number of points filled in each row.

    Curves are interpolated linearly, and images take the nearest known voxel. Voxels outside the
    mask become 0. Infinite values are refused, and so are rows that are more than half missing.
    """
    if domain.mask is not None:
        X = np.where(domain.mask, X, 0.0)
    if np.isfinite(X).all():
        return X, np.zeros(len(X), int)
    points = tuple(range(1, X.ndim))
    if (infinite := np.isinf(X).any(axis=points)).any():
        raise InputError(f"{name} contains infinite values, in {name_rows(infinite)}.")
    gaps = np.isnan(X).sum(axis=points)
    _refuse_mostly_missing(name, X, gaps > domain.inside.sum() / 2)
    X = X.copy()
    if X.ndim > 2:  # Only new subjects come here: a fit takes the voxels that all share.
        for row in np.flatnonzero(gaps):
            unknown = np.isnan(X[row]) | ~domain.inside
            nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
            X[row] = X[row][tuple(nearest)] * domain.inside
        return X, gaps
    rising = domain.axes[0] * np.sign(domain.axes[0][1] - domain.axes[0][0])
    for row in np.flatnonzero(gaps):
        seen = ~np.isnan(X[row])
        X[row, ~seen] = np.interp(rising[~seen], rising[seen], X[row, seen])
    return X, gaps


def shared_voxels(name: str, X: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the mask of the voxels `inside` that no image lacks, and notes on those left out."""
    gaps = np.isnan(X)
    usual = inside & (gaps.mean(axis=0) <= 0.5)
    _refuse_mostly_missing(name, X, gaps[:, usual].sum(axis=1) > usual.sum() / 2)
    shared = inside & ~gaps.any(axis=0)
    everywhere = (inside & gaps.all(axis=0)).sum()
    if shared.sum() < 2:
        raise InputError(f"The images of {name} have no voxels in common that are not NaN.")
    notes = []
    if everywhere:
        notes.append(f"Masked out {counted(everywhere, 'voxel')} missing in every image.")
    if some := inside.sum() - shared.sum() - everywhere:
        notes.append(
            f"Masked out {counted(some, 'voxel')} missing in some images, which leaves the "
            f"{shared.sum():,} that all share."
        )
    return shared, notes


def _refuse_mostly_missing(name: str, X: np.ndarray, rows: np.ndarray) -> None:
    """Raise an `InputError` if `rows` (n,) marks any row as mostly missing."""
    if rows.any():
        raise InputError(
            f"More than half of the {'curve' if X.ndim == 2 else 'image'} is missing (NaN) in "
            f"{name_rows(rows)} of {name}: too much to fill. Drop those subjects."
        )


def check_response(y: ArrayLike, n: int) -> np.ndarray:
    """Return `y` as `n` finite numbers, or raise an `InputError`."""
    if isinstance(y, pd.Categorical):
        raise InputError(
            f"y holds {len(y.categories)} categories, and not numbers. Give ratings as numbers; "
            "for two categories, use family='binary'."
        )
    y = as_floats("y", y)
    if y.ndim == 2 and y.shape[1] == 1:
        message = "A column-vector y was passed when a 1d array was expected."
        warnings.warn(message, DataConversionWarning, stacklevel=2)
        y = y[:, 0]
    if y.ndim != 1:
        raise InputError(f"y must hold one number for each subject; its shape is {y.shape}.")
    if len(y) != n:
        raise InputError(f"X and y have inconsistent lengths: {n} subjects, {len(y)} responses.")
    for problem, rows in (("missing (NaN)", np.isnan(y)), ("infinite", np.isinf(y))):
        if rows.any():
            raise InputError(f"The response y is {problem} in {name_rows(rows)}.")
    return y


def describe_grid(name: str, domain: Domain) -> list[str]:
    """Return a warning if a curve's grid has a wide gap, and otherwise an empty list."""
    grid = np.sort(domain.axes[0])
    steps = np.diff(grid)
    if len(domain.axes) > 1 or steps.max() < max(10 * np.median(steps), 0.1 * np.ptp(grid)):
        return []
    start, end = grid[steps.argmax() :][:2]
    return [
        f"The grid of {name} has no points between {start:g} and {end:g}. Curves are interpolated "
        "across that stretch, and the part of the coefficient functions inside it is not shown. "
        "Consider giving the two sides as separate predictors."
    ]
