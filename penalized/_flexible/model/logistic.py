"""A binary response, which is the higher value where its mean plus a logistic error exceeds 0."""

import numpy as np
from scipy.special import expit, logit

from penalized._compiled.kernels import inlined
from penalized._flexible.model.family import Family, Row, ToUnits
from penalized._paper.model import LOGISTIC, beyond

# This is the standard deviation of the normal distribution that is closest to the logistic.
_LOGISTIC_SD = 1.7


class Logistic(Family):
    """The logistic distribution of the latent value whose sign gives a binary response."""

    name = "binary"

    @staticmethod
    def start(values: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
        return 2 * np.sign(values)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return expit(y - self.mean)

    def bracket(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.mean + logit(p), self.mean + logit(p)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.mean + rng.logistic(size=self.mean.shape)

    def expected(self, to_units: ToUnits) -> np.ndarray:
        low, high = to_units(np.array([-1.0, 1.0]))
        return low + (high - low) * expit(self.mean)

    @property
    def information(self) -> np.ndarray:
        return np.maximum(expit(self.mean) * expit(-self.mean), 1e-6)

    def describe(self) -> list[str]:
        return ["a yes-or-no response"]

    @property
    def log_noise(self) -> np.ndarray:
        return np.full(self.mean.shape, np.log(_LOGISTIC_SD))


@inlined
def logistic_row(low: float, high: float) -> Row:
    """Return the log probability that a logistic error is between `low` and `high`, as a `Row`.

    One of the two ends must be infinite. Only the derivative by the mean is not zero.
    """
    log, by_mean, _ = beyond(LOGISTIC, low, 1.0) if low > -np.inf else beyond(LOGISTIC, high, -1.0)
    return log, by_mean, 0.0, 0.0, 0.0
