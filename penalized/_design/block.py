"""One predictor's columns in a basis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from penalized._design.domain import Domain

_CHUNK_VALUES = 2**18


class Basis(Protocol):
    """Functions on a working grid; `inverse` is the adjoint of `forward`."""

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
    domain: Domain
    basis: Basis
    mean: np.ndarray  # on the user's grid
    scale: float

    def chunks(self, count: int) -> Iterator[slice]:
        """Rows in chunks, so that a transform's temporary arrays stay small."""
        step = max(1, _CHUNK_VALUES // int(np.prod(self.domain.working_shape)))
        return (slice(start, start + step) for start in range(0, count, step))

    def standardise(self, X: np.ndarray) -> np.ndarray:
        """Centred, scaled and weighed on the working grid."""
        return self.domain.weigh((X - self.mean) / self.scale)

    def fill(self, columns: np.ndarray, X: np.ndarray) -> None:
        for rows in self.chunks(len(X)):
            columns[rows] = self.basis.forward(self.standardise(X[rows]))
