"""Principal components of curves smoothed by cubic B-splines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import orth

from penalized._data.domain import Domain


@dataclass(frozen=True)
class PrincipalComponents:
    """The choice of `size` B-splines, and of the share of the variance to keep."""

    size: int
    variance: float

    def build(self, domain: Domain, X: np.ndarray) -> PrincipalBasis:
        """Return the basis of one predictor, learned from its curves `X`."""
        (length,) = domain.working_shape
        size = min(self.size, length)
        knots = np.concatenate([[0] * 3, np.linspace(0, 1, max(size, 4) - 2), [1] * 3])
        splines = orth(BSpline.design_matrix(np.linspace(0, 1, length), knots, 3).toarray())
        smoothed = domain.to_working(X - X.mean(axis=0)) @ splines
        _, singular, directions = np.linalg.svd(smoothed, full_matrices=False)
        explained = np.cumsum(singular**2) / np.sum(singular**2)
        count = 1 + np.searchsorted(explained, self.variance - 1e-12)
        return PrincipalBasis(directions[:count] @ splines.T)


@dataclass(frozen=True)
class PrincipalBasis:
    """A basis of orthonormal eigenfunctions on the working grid, one in each row of `functions`."""

    functions: np.ndarray
    penalized = False

    def forward(self, signals: np.ndarray) -> np.ndarray:
        return signals @ self.functions.T

    def inverse(self, coef: np.ndarray) -> np.ndarray:
        return coef @ self.functions

    @property
    def levels(self) -> np.ndarray:
        return np.zeros(len(self.functions), int)
