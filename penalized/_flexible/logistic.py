"""The errors behind a binary response, which is 1 where its mean plus the error exceeds 0."""

import numpy as np
from scipy.special import expit, log_ndtr

from penalized._compiled.kernels import inlined
from penalized._model.latent import LOGISTIC, beyond


class Logistic:
    """The distribution, for arrays that broadcast. It has no tail or skew to vary."""

    @staticmethod
    def cdf(x: np.ndarray, tail: np.ndarray, skew: np.ndarray) -> np.ndarray:
        """Return the probability of an error of at most x."""
        return expit(x)

    @staticmethod
    def from_normal(u: np.ndarray | float, tail: np.ndarray, skew: np.ndarray) -> np.ndarray:
        """Return the error at the same quantile as the standard normal u."""
        return log_ndtr(u) - log_ndtr(-u) + 0 * tail


@inlined
def logistic_row(low: float, high: float) -> tuple[float, float, float, float, float]:
    """Return the log probability of a cell that has one infinite end, and its slope by the mean."""
    log, by_mean, _ = beyond(LOGISTIC, low, 1.0) if low > -np.inf else beyond(LOGISTIC, high, -1.0)
    return log, by_mean, 0.0, 0.0, 0.0
