"""One predictor's columns in a basis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from penalized._data.domain import Domain

_CHUNK_VALUES = 2**18


class Basis(Protocol):
    """A set of functions on a working grid.

    `forward` takes signals (m, *working_shape) to coefficients (m, p), and `inverse` is its
    adjoint. `levels` gives each coefficient's level, and `penalized` says whether the lasso
    applies.
    """

    @property
    def penalized(self) -> bool: ...
    @property
    def levels(self) -> np.ndarray: ...
    def forward(self, signals: np.ndarray) -> np.ndarray: ...
    def inverse(self, coef: np.ndarray) -> np.ndarray: ...


class BasisChoice(Protocol):
    """One candidate of the search, from which each predictor's basis is built."""

    @property
    def size(self) -> int: ...
    def build(self, domain: Domain, X: np.ndarray) -> Basis: ...
    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Block:
    """One predictor's part of the design: its grid, its basis, and its centring and scaling."""

    domain: Domain
    basis: Basis
    mean: np.ndarray  # packed
    scale: float

    def chunks(self, count: int) -> Iterator[slice]:
        """Return slices that split `count` rows, so that a transform's temporaries stay small."""
        step = max(1, _CHUNK_VALUES // int(np.prod(self.domain.working_shape)))
        return (slice(start, start + step) for start in range(0, count, step))

    def standardise(self, X: np.ndarray) -> np.ndarray:
        """Return `X` centred and scaled on the working grid, times the quadrature weights."""
        return self.domain.weigh((X - self.mean) / self.scale)

    def fill(self, columns: np.ndarray, X: np.ndarray) -> None:
        """Write the basis coefficients of the standardised `X` into `columns`, (n, p)."""
        for rows in self.chunks(len(X)):
            columns[rows] = self.basis.forward(self.standardise(X[rows]))
