"""Pointwise and simultaneous bands, from the draws of one function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from penalized._types import ByPredictor

KINDS = ("pointwise", "simultaneous")
_CHUNK_VALUES = 2**22


@dataclass(frozen=True)
class Band:
    """A band round each component's coefficient function.

    Attributes
    ----------
    lower, upper : arrays shaped like `coef_functions_`, in its units; dicts if it is one
    prob : float
    kind : "pointwise" or "simultaneous"
    """

    lower: ByPredictor
    upper: ByPredictor
    prob: float
    kind: str

    @property
    def sign(self) -> ByPredictor:
        """+1 where the band lies above zero, −1 below, and 0 where it holds zero."""
        if isinstance(self.lower, dict):
            return {name: sign_of(self.lower[name], self.upper[name]) for name in self.lower}
        return sign_of(self.lower, np.asarray(self.upper))


def sign_of(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return (lower > 0).astype(np.int8) - (upper < 0)


def tails(prob: float) -> tuple[float, float]:
    return (1 - prob) / 2, (1 + prob) / 2


def band_of(draws: np.ndarray, prob: float, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper ends from one function's draws (B, points)."""
    step = max(1, _CHUNK_VALUES // len(draws))
    chunks = [slice(start, start + step) for start in range(0, draws.shape[1], step)]
    quantiles = [np.quantile(draws[:, chunk], [0.5, *tails(prob)], axis=0) for chunk in chunks]
    middle, lower, upper = np.hstack(quantiles).astype(float)
    spread = np.hstack([draws[:, chunk].std(axis=0, dtype=float) for chunk in chunks])
    varies = np.ptp(draws, axis=0) > 0
    if kind == "pointwise" or not varies.any():
        return lower, upper

    # Sparse draws are mostly zero at many points, where the pointwise band has no width to
    # stretch. Without a floor, one rare excursion there would set the stretch everywhere.
    floor = np.maximum(spread, spread[varies].mean())
    below, above = np.maximum(middle - lower, floor), np.maximum(upper - middle, floor)
    reach = np.ones(len(draws))
    for chunk in chunks:
        offsets = draws[:, chunk] - middle[chunk]
        reach = np.maximum(
            reach, np.maximum(offsets / above[chunk], -offsets / below[chunk]).max(1)
        )
    stretch = np.quantile(reach, prob, method="higher") * varies
    return np.minimum(lower, middle - stretch * below), np.maximum(upper, middle + stretch * above)
