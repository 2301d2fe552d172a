"""A gate's columns: ones, the covariates that it was given, and a few integrals of the curves.

The integrals are an index, which is the signal of the best fit with one component, and then the
leading principal components. All but the ones have mean 0 and variance 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.utils.extmath import randomized_svd

from penalized._design.block import Block
from penalized._design.sample import Sample
from penalized._model.gate import LogitGate
from penalized._types import Arrays

_MODES = 20
# The ridge, as the sd of each component's coefficient; and how much wider it is for the intercept,
# and where no penalty is wanted. Even then it keeps a separated gate finite.
GATE_SCALE, _INTERCEPT, _UNPENALIZED = 2.5, 4.0, 100.0


@dataclass(frozen=True, eq=False)
class GateDesign:
    mean: np.ndarray  # (v,) of the covariates
    scale: np.ndarray  # (v,)
    directions: Arrays  # by predictor, (m, *working_shape); none if the curves have no part
    spreads: np.ndarray  # (m,) the curves' sd along each direction; 0 if there is none
    index_size: int  # the coefficients behind the index
    ridge_scale: float
    used: np.ndarray  # (1 + v + m,) bool: the columns that the EM takes

    @classmethod
    def learn(
        cls,
        blocks: Mapping[str, Block],
        sample: Sample,
        index: Arrays | None,
        index_size: int,
        penalized: bool,
    ) -> GateDesign:
        """`index` has a function on each working grid, or is None for no gate on the curves."""
        spread = sample.gate.std(axis=0)
        directions, spreads = _directions(blocks, sample, index) if index else ({}, np.empty(0))
        return cls(
            sample.gate.mean(axis=0),
            np.where(spread > 0, spread, 1.0),
            directions,
            spreads,
            index_size,
            GATE_SCALE if penalized else GATE_SCALE * _UNPENALIZED,
            np.ones(1 + len(spread) + len(spreads), bool),
        )

    @property
    def index(self) -> int:
        """The index's column, which is the first of the curves'."""
        return 1 + len(self.mean)

    @property
    def available(self) -> np.ndarray:
        return np.r_[np.ones(self.index, bool), self.spreads > 0]

    @property
    def uses_curves(self) -> bool:
        return bool(self.used[self.index :].any())

    @cached_property
    def logit(self) -> LogitGate:
        scales = self.ridge_scale * self.used
        scales[0] *= _INTERCEPT
        return LogitGate(
            scales, self.index_size * int(self.used[self.index : self.index + 1].sum())
        )

    def using(self, used: np.ndarray) -> GateDesign:
        return replace(self, used=used)

    def matrix(self, blocks: Mapping[str, Block], sample: Sample) -> np.ndarray:
        """(n, g)."""
        G = np.zeros((len(sample), len(self.used)))
        G[:, 0], G[:, 1 : self.index] = 1, (sample.gate - self.mean) / self.scale
        for name, directions in self.directions.items():
            block, flat = blocks[name], directions.reshape(len(directions), -1)
            for rows in block.chunks(len(sample)):
                signals = block.standardise(sample.predictors[name][rows])
                G[rows, self.index :] += signals.reshape(len(signals), -1) @ flat.T
        return G


def _directions(
    blocks: Mapping[str, Block], sample: Sample, index: Arrays
) -> tuple[Arrays, np.ndarray]:
    parts = [block.standardise(sample.predictors[name]) for name, block in blocks.items()]
    signals = np.hstack([part.reshape(len(sample), -1) for part in parts])
    modes = randomized_svd(signals, min(_MODES, *signals.shape), n_iter=7, random_state=0)[2]
    flat = np.zeros((1 + _MODES, signals.shape[1]))
    flat[0], flat[1 : 1 + len(modes)] = np.hstack([index[name].ravel() for name in blocks]), modes
    flat[0] /= np.linalg.norm(flat[0]) or 1
    spreads = (signals @ flat.T).std(axis=0)
    spreads[spreads < 1e-7 * spreads.max()] = 0
    flat *= np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)[:, None]
    chunks = np.split(flat, np.cumsum([part[0].size for part in parts])[:-1], axis=1)
    shaped = (chunk.reshape(-1, *part.shape[1:]) for chunk, part in zip(chunks, parts, strict=True))
    return dict(zip(blocks, shaped, strict=True)), spreads
