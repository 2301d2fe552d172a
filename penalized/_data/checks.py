"""The checks of one predictor's values and grid, and of the response."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt
from sklearn.exceptions import DataConversionWarning

from penalized._checks import as_floats
from penalized._data.domain import Domain
from penalized._errors import InputError
from penalized._wording import counted, name_rows

# A subject may lack this share of its predictors. With fewer than four, it may lack none.
_MOST_LACKING = 0.25


def lacked_curves(predictors: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return for each curve the rows that lack over half of it, but have enough others."""
    lacks = {k: np.isnan(X).mean(axis=1) > 0.5 for k, X in predictors.items() if X.ndim == 2}
    has_enough = sum(lacks.values()) <= _MOST_LACKING * len(predictors)
    return {name: rows & has_enough for name, rows in lacks.items()}


def complete(name: str, X: np.ndarray, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Return `X` packed and with its gaps filled, and the number of points filled in each row.

    Curves are interpolated linearly, and images take the nearest known voxel. Voxels outside the
    mask become 0. Infinite values are refused, and so are rows that are more than half missing.
    """
    refuse_infinite(name, X, domain)
    gaps = _count_inside(np.isnan, X, domain)
    _refuse_mostly_missing(name, X, gaps > domain.inside.sum() / 2)
    if X.ndim > 2:
        packed = np.empty((len(X), *domain.packed_shape))
        for k, image in enumerate(X):
            if gaps[k]:  # Only new subjects come here: a fit takes the voxels that all share.
                unknown = np.isnan(image) | ~domain.inside
                nearest = distance_transform_edt(
                    unknown, return_distances=False, return_indices=True
                )
                image = image[tuple(nearest)]
            packed[k] = domain.pack(np.where(domain.inside, image, 0))
        return packed, gaps
    if gaps.any():
        X = X.copy()
    rising = domain.axes[0] * np.sign(domain.axes[0][1] - domain.axes[0][0])
    for row in np.flatnonzero(gaps):
        seen = ~np.isnan(X[row])
        X[row, ~seen] = np.interp(rising[~seen], rising[seen], X[row, seen])
    return X, gaps


def refuse_infinite(name: str, X: np.ndarray, domain: Domain) -> None:
    """Raise an `InputError` if any row of `X` is infinite inside the mask."""
    if (infinite := _count_inside(np.isinf, X, domain) > 0).any():
        raise InputError(f"{name} contains infinite values, in {name_rows(infinite)}.")


def _count_inside(test: np.ufunc, X: np.ndarray, domain: Domain) -> np.ndarray:
    """Return how many of each row's values inside the mask pass the `test`."""
    if X.ndim == 2:
        return test(X).sum(axis=1)
    inside = domain.inside
    return np.array([np.count_nonzero(test(image) & inside) for image in X])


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
