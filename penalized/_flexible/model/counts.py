"""Counts: Poisson, or negative binomial with the variance μ + (tail × μ)².

The response is a count per unit of exposure, and `mean` is the log of its mean.
"""

import math
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import betainc, gammaincc

from penalized._compiled.kernels import kernel
from penalized._flexible.model.family import Family, Row, ToUnits
from penalized._flexible.model.features import Feature
from penalized._paper.model import digamma

# Below this overdispersion, its first-order term takes the place of differences that would cancel.
_SLIGHT = 1e-8
# Bounds on the log of a mean count, and on the tail.
_MOST_LOG = 40.0
_HEAVIEST = 5.0


class Count(Family):
    """The distribution of a count per unit of exposure. `log_scale` is minus the log exposure."""

    name = "count"
    has_log_link = True
    shapes: ClassVar = {Feature.OVERDISPERSION: 0.5}

    @staticmethod
    def start(values: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
        return np.log(values + 0.5 / exposure)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        above = np.floor(y * self._exposure + 1e-9) + 1
        size = 1 / np.maximum(self.tail**2, _SLIGHT)
        at_least_one = np.maximum(above, 1)
        if not self.tail.any():
            return gammaincc(at_least_one, self._count) * (above > 0)
        return betainc(size, at_least_one, size / (size + self._count)) * (above > 0)

    def bracket(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sd = np.sqrt(self._count + (self.tail * self._count) ** 2)
        high = self._count + sd / np.sqrt(1 - p) + 1  # By Chebyshev's inequality.
        return 0 * high, high / self._exposure

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        size = np.broadcast_to(1 / np.maximum(self.tail**2, _SLIGHT), self._count.shape)
        return rng.poisson(np.minimum(self._count * rng.gamma(size) / size, 1e18)) / self._exposure

    def expected(self, to_units: ToUnits) -> np.ndarray:
        return self._count / self._exposure

    @property
    def information(self) -> np.ndarray:
        return 1 / (1 / self._count + self.tail**2)

    def describe(self) -> list[str]:
        return ["negative binomial counts" if self.tail else "Poisson counts"]

    def rounded(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(np.rint(y * self._exposure), 0) / self._exposure

    def widened(self, doubt: np.ndarray, inflation: np.ndarray) -> Self:
        return replace(self, tail=np.sqrt(inflation * self.tail**2 + doubt))

    @property
    def is_sound(self) -> bool:
        return bool(np.abs(self.tail).max() <= _HEAVIEST)

    @property
    def _exposure(self) -> np.ndarray:
        return np.exp(-self.log_scale)

    @property
    def _count(self) -> np.ndarray:
        """The mean count."""
        return np.exp(np.clip(self.mean - self.log_scale, -_MOST_LOG, _MOST_LOG))


@kernel()
def count_row(y: float, mean: float, exposure: float, tail: float) -> Row:
    """Return the log probability of the count y × exposure, and its derivatives, as a `Row`.

    The log probability leaves out the term that `count_constant` returns.
    """
    count = y * exposure
    expected = exposure * math.exp(mean)
    alpha = tail * tail
    if alpha < _SLIGHT:
        by_alpha = ((count - expected) ** 2 - count) / 2
        return count * mean - expected, count - expected, 0.0, 2 * tail * by_alpha, 0.0
    size = 1 / alpha
    grown = math.log1p(alpha * expected)
    by_mean = (count - expected) / (1 + alpha * expected)
    by_tail = 2 * tail * size * (size * grown + by_mean)
    return count * mean - (count + size) * grown, by_mean, 0.0, by_tail, 0.0


@kernel()
def count_constant(y: float, exposure: float, tail: float) -> tuple[float, float]:
    """Return the log probability's term that is free of the mean, and its derivative by `tail`."""
    count = y * exposure
    alpha = tail * tail
    log = count * math.log(exposure) - math.lgamma(count + 1)
    if alpha < _SLIGHT:
        return log, 0.0
    size = 1 / alpha
    log += math.lgamma(count + size) - math.lgamma(size) + count * math.log(alpha)
    return log, 2 * tail * size * size * (digamma(size) - digamma(count + size))


@kernel()
def count_as_normal(y: float, exposure: float, tail: float) -> tuple[float, float]:
    """Return a normal approximation to a count: its log rate, and that value's inverse variance."""
    count = y * exposure + 0.5
    return math.log(count / exposure), 1 / (1 / (count + 1) + tail * tail)
