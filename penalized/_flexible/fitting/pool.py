"""The columns from which a lasso may build an index."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from penalized._data import Basis, Wavelets
from penalized._flexible.model.columns import Inputs
from penalized._paper.model import Design


@dataclass(frozen=True, eq=False)
class Pool:
    """The functions of one or more wavelet bases, with their integrals against the predictors."""

    matrix: np.ndarray  # (n, p) each function's integral against each row's predictors
    # For each column: its basis, its place there, and where its predictor's working grid starts.
    sources: Sequence[tuple[Basis, int, int]]
    size: int  # of all the predictors' working grids
    _functions: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, wavelets: Wavelets, inputs: Inputs, every_j0: bool) -> Pool:
        """Return the pool of the basis `wavelets`, or with `every_j0` of its bases at every j0."""
        columns = []
        sources: list[tuple[Basis, int, int]] = []
        start = 0
        for block in design.blocks.values():
            shape = block.domain.working_shape
            end = start + int(np.prod(shape))
            signals = inputs.signals[:, start:end].reshape(-1, *shape)
            for k, j0 in enumerate(range(block.domain.n_levels) if every_j0 else [wavelets.j0]):
                basis = replace(wavelets, j0=j0).build(block.domain, block.mean)
                # A later basis has only its scaling functions to add.
                kept = np.flatnonzero((basis.levels == 0) | (k == 0))
                columns.append(basis.forward(signals)[:, kept])
                sources += [(basis, place, start) for place in kept.tolist()]
            start = end
        return cls(np.hstack(columns), sources, start)

    def function(self, j: int) -> np.ndarray:
        """Return the function of column j, on the predictors' working grids side by side."""
        if j not in self._functions:
            basis, place, start = self.sources[j]
            values = basis.inverse(np.eye(1, len(basis.levels), place)).ravel()
            self._functions[j] = np.pad(values, (start, self.size - start - len(values)))
        return self._functions[j]
