"""Pointwise and simultaneous bands, from the draws of one function."""

from dataclasses import dataclass

import numpy as np

from penalized._data import Layout
from penalized._types import Arrays, ByPredictor

KINDS = ("pointwise", "simultaneous")
_CHUNK_VALUES = 2**22


@dataclass(frozen=True)
class Band:
    """A band round each component's coefficient function.

    Attributes
    ----------
    lower, upper : array, or a dict of arrays
        The band's edges, each with the shape and units of `coef_functions_`.
    prob : float
        The share of the draws that the band holds.
    kind : "pointwise" or "simultaneous"
        Whether it holds that share at each grid point separately, or at all of them at once.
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


def band_from(layout: Layout, lower: Arrays, upper: Arrays, prob: float, kind: str) -> Band:
    """Return the band whose packed edges are `lower` and `upper`."""
    edges = [layout.as_given(layout.unpack(edge)) for edge in (lower, upper)]
    return Band(edges[0], edges[1], prob, kind)


def sign_of(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return +1 where an interval lies above zero, −1 where it lies below, and 0 elsewhere."""
    return (lower > 0).astype(np.int8) - (upper < 0)


def are_enough(n_draws: int, prob: float) -> bool:
    """Return whether five of so many draws are expected outside a band of probability `prob`.

    With fewer, the band's edges would rest on one or two draws each.
    """
    return n_draws * (1 - prob) >= 5 - 1e-9


def tails(prob: float) -> tuple[float, float]:
    """Return the levels of the two quantiles that bound an equal-tailed interval of mass `prob`."""
    return (1 - prob) / 2, (1 + prob) / 2


def band_of(draws: np.ndarray, prob: float, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and upper edges of a band, from one function's `draws` (draws, points).

    The simultaneous band stretches the pointwise one about the median, until it holds a share
    `prob` of the draws at every point at once.
    """
    step = max(1, _CHUNK_VALUES // len(draws))
    chunks = [slice(start, start + step) for start in range(0, draws.shape[1], step)]
    quantiles = [np.quantile(draws[:, chunk], [0.5, *tails(prob)], axis=0) for chunk in chunks]
    middle, lower, upper = np.hstack(quantiles).astype(float)
    if kind == "pointwise" or not (varies := np.ptp(draws, axis=0) > 0).any():
        return lower, upper

    spread = np.hstack([draws[:, chunk].std(axis=0, dtype=float) for chunk in chunks])
    # Sparse draws are mostly zero at many points, where the pointwise band has no width to
    # stretch. Without a floor, one rare excursion there would set the stretch everywhere.
    floor = np.maximum(spread, spread[varies].mean())
    below = np.maximum(middle - lower, floor)
    above = np.maximum(upper - middle, floor)
    reach = np.ones(len(draws))
    for chunk in chunks:
        offsets = draws[:, chunk] - middle[chunk]
        reach = np.maximum(
            reach, np.maximum(offsets / above[chunk], -offsets / below[chunk]).max(1)
        )
    stretch = np.quantile(reach, prob, method="higher") * varies
    return np.minimum(lower, middle - stretch * below), np.maximum(upper, middle + stretch * above)
