"""A gate's columns: ones, the covariates that it was given, and a few integrals of the curves.

The integrals are an index, which is the signal of the best fit with one component, and then the
leading principal components. All but the ones have mean 0 and variance 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.utils.extmath import randomized_svd

from penalized._data import Block, Sample
from penalized._paper.model.weights import LogitGate
from penalized._types import Arrays

_N_PRINCIPAL = 20
# The ridge penalty is a normal prior on each component's coefficients, with the sd GATE_SCALE. The
# other two factors widen it for the intercept, and where no penalty is wanted. Even the widest
# ridge keeps the estimates finite when the gate separates the components perfectly.
GATE_SCALE = 2.5
_INTERCEPT_FACTOR = 4.0
_UNPENALIZED_FACTOR = 100.0


@dataclass(frozen=True, eq=False)
class GateDesign:
    """The map from a sample to the gate's columns: ones, v covariates and m integrals of curves."""

    mean: np.ndarray  # (v,) of the covariates
    scale: np.ndarray  # (v,)
    directions: Arrays  # by predictor, (m, *working_shape); none if the curves have no part
    spreads: np.ndarray  # (m,) the curves' sd along each direction; 0 if there is none
    index_size: int  # the number of non-zero coefficients behind the index
    ridge_scale: float
    used: np.ndarray  # (1 + v + m,) bool: the columns that the EM takes

    @classmethod
    def learn(
        cls, blocks: Mapping[str, Block], sample: Sample, index: Arrays, penalized: bool
    ) -> GateDesign:
        """Return the gate whose columns are standardised on `sample`, with all of them in use.

        `index` holds the index's coefficients in each predictor's basis. It is empty if the gate
        is not to use the curves.
        """
        spread = sample.gate.std(axis=0)
        directions, spreads = _directions(blocks, sample, index) if index else ({}, np.empty(0))
        return cls(
            sample.gate.mean(axis=0),
            np.where(spread > 0, spread, 1.0),
            directions,
            spreads,
            sum(int(np.count_nonzero(coef)) for coef in index.values()),
            GATE_SCALE if penalized else GATE_SCALE * _UNPENALIZED_FACTOR,
            np.ones(1 + len(spread) + len(spreads), bool),
        )

    @property
    def index(self) -> int:
        """The number of the index's column, which is the first that comes from the curves."""
        return 1 + len(self.mean)

    @property
    def available(self) -> np.ndarray:
        """Whether each column can be used. A direction in which the curves do not vary cannot."""
        return np.r_[np.ones(self.index, bool), self.spreads > 0]

    @property
    def uses_curves(self) -> bool:
        return bool(self.used[self.index :].any())

    @cached_property
    def logit(self) -> LogitGate:
        """The gate's multinomial logit model, with the ridge's sd for each column in use."""
        scales = self.ridge_scale * self.used
        scales[0] *= _INTERCEPT_FACTOR
        uses_index = self.used[self.index : self.index + 1].any()
        return LogitGate(scales, self.index_size if uses_index else 0)

    def matrix(self, blocks: Mapping[str, Block], sample: Sample) -> np.ndarray:
        """Return all the gate's columns for each row of `sample`, (n, 1 + v + m)."""
        G = np.zeros((len(sample), len(self.used)))
        G[:, 0] = 1
        G[:, 1 : self.index] = (sample.gate - self.mean) / self.scale
        for name, directions in self.directions.items():
            block = blocks[name]
            flat = directions.reshape(len(directions), -1)
            for rows in block.chunks(len(sample)):
                signals = block.standardise(sample.predictors[name][rows])
                G[rows, self.index :] += signals.reshape(len(signals), -1) @ flat.T
        return G


def _directions(
    blocks: Mapping[str, Block], sample: Sample, index: Arrays
) -> tuple[Arrays, np.ndarray]:
    """Return the gate's directions by predictor, and the curves' sd along each.

    The directions are the index and then the leading principal components of all predictors
    together. Each is divided by its sd, so that its column has variance 1, or is 0 if the sd is.
    """
    parts = [block.standardise(sample.predictors[name]) for name, block in blocks.items()]
    signals = np.hstack([part.reshape(len(sample), -1) for part in parts])
    modes = randomized_svd(signals, min(_N_PRINCIPAL, *signals.shape), n_iter=7, random_state=0)[2]
    flat = np.zeros((1 + _N_PRINCIPAL, signals.shape[1]))
    flat[0] = np.hstack([blocks[k].basis.inverse(index[k][None]).ravel() for k in blocks])
    flat[1 : 1 + len(modes)] = modes
    flat[0] /= np.linalg.norm(flat[0]) or 1
    spreads = (signals @ flat.T).std(axis=0)
    spreads[spreads < 1e-7 * spreads.max()] = 0
    flat *= np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)[:, None]
    chunks = np.split(flat, np.cumsum([part[0].size for part in parts])[:-1], axis=1)
    shaped = (chunk.reshape(-1, *part.shape[1:]) for chunk, part in zip(chunks, parts, strict=True))
    return dict(zip(blocks, shaped, strict=True)), spreads
