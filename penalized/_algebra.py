"""Least squares, as several folders need it."""

import numpy as np
from scipy.linalg import orth


def unexplained(values: np.ndarray, columns: np.ndarray, rcond: float | None = None) -> np.ndarray:
    """Return the residuals of `values` (n, ...) from least squares on `columns` (n, k).

    Directions of the columns that are shorter than `rcond` times the longest are ignored.
    """
    basis = orth(columns, rcond)
    return values - basis @ (basis.T @ values)
