"""The predictive distribution of single rows, on the standardised scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import logsumexp

_MOST_STEPS = 100


@dataclass(frozen=True)
class ComponentMixture:
    """Each row's predictive distribution, as a mixture over draws and components.

    The arrays broadcast to (draws, n, C), and a row's `weights` sum to 1 over draws and components.
    `freedom` holds the degrees of freedom of t distributions, or is None for normal ones.
    """

    weights: np.ndarray
    means: np.ndarray
    scales: np.ndarray
    freedom: np.ndarray | None

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Return the log density of each row's response `y`, (n,)."""
        logs = self._standard_distribution.logpdf(self._standardise(y)) - np.log(self.scales)
        return logsumexp(logs, axis=(0, 2), b=self.weights)

    def log_beyond(self, y: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Return each row's log probability of lying above `y` if `side` is 1, or below if −1."""
        logs = self._standard_distribution.logsf(side[:, None] * self._standardise(y))
        return logsumexp(logs, axis=(0, 2), b=self.weights)

    def quantile(self, p: float) -> np.ndarray:
        """Return each row's quantile at the level `p`, (n,).

        It is found by Newton's method, with bisection whenever a step would leave the bracket.
        """
        each = self.means + self.scales * self._standard_distribution.ppf(p)
        low = each.min(axis=(0, 2))
        high = each.max(axis=(0, 2))
        y = (self.weights * each).sum(axis=(0, 2))
        for _ in range(_MOST_STEPS):
            below = self._standard_distribution.cdf(self._standardise(y))
            gap = (self.weights * below).sum(axis=(0, 2)) - p
            if (done := np.abs(gap) < 1e-9 * min(p, 1 - p)).all():
                break
            low = np.where(gap < 0, y, low)
            high = np.where(gap < 0, high, y)
            newton = y - gap / np.maximum(np.exp(self.log_density(y)), 1e-300)
            inside = (low < newton) & (newton < high)
            y = np.where(done, y, np.where(inside, newton, (low + high) / 2))
        return y

    @cached_property
    def _standard_distribution(self) -> stats.rv_continuous:
        return stats.norm() if self.freedom is None else stats.t(self.freedom)

    def _standardise(self, y: np.ndarray) -> np.ndarray:
        return (y[:, None] - self.means) / self.scales
