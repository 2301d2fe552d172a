"""The families: how a response varies round its component's mean, on the standardised scale."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_ndtr

from penalized._data import NO_LIMITS
from penalized._paper.model.latent import LOGISTIC, NORMAL, STUDENT


@dataclass(frozen=True)
class Normal:
    """Normal errors, with a σ for each component. Responses at a limit are censored.

    Arrays broadcast against each other, and `shapes` are as in `MixtureParameters`.
    """

    limits: tuple[float, float] = NO_LIMITS

    name: ClassVar[str] = "normal"
    kind: ClassVar[int] = NORMAL
    # These count a component's parameters beside its coefficients (here the intercept and σ), and
    # the parameters that all components share.
    n_parameters: ClassVar[int] = 2
    n_shared: ClassVar[int] = 0

    def scaling(self, y: np.ndarray) -> tuple[float, float]:
        """Return the centre and the scale by which the response is standardised."""
        return float(y.mean()), float(y.std()) or 1.0

    def cuts(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each response as a value and a side, as `Responses.side` defines it."""
        return y, 1.0 * (y >= self.limits[1]) - (y <= self.limits[0])

    def errors(self, rng: np.random.Generator, shapes: np.ndarray) -> np.ndarray:
        """Draw an error for each entry of `shapes`, in units of σ."""
        return rng.standard_normal(shapes.shape)

    def record(self, values: np.ndarray) -> np.ndarray:
        """Return the responses that would be observed, given `values` of mean plus error."""
        return np.clip(values, *self.limits)

    def information(
        self, y: np.ndarray, means: np.ndarray, sigma: float, shape: float
    ) -> np.ndarray:
        """Return each row's information about its mean, relative to an uncensored normal row."""
        side = self.cuts(y)[1]
        a = side * (y - means) / sigma
        hazard = np.exp(-a * a / 2 - log_ndtr(-a)) / np.sqrt(2 * np.pi)
        return np.where(side == 0, 1.0, np.clip(hazard * (hazard - a), 0, 1))


@dataclass(frozen=True)
class StudentT(Normal):
    """Student's t errors of scale σ, with degrees of freedom that all components share."""

    name: ClassVar[str] = "student_t"
    kind: ClassVar[int] = STUDENT
    n_shared: ClassVar[int] = 1

    def errors(self, rng: np.random.Generator, shapes: np.ndarray) -> np.ndarray:
        return rng.standard_t(1 / shapes)

    def information(
        self, y: np.ndarray, means: np.ndarray, sigma: float, shape: float
    ) -> np.ndarray:
        return np.full(len(y), (1 + shape) / (1 + 3 * shape))


@dataclass(frozen=True)
class Binary(Normal):
    """A logistic regression: the response is 1 where its mean plus a logistic error exceeds 0."""

    name: ClassVar[str] = "binary"
    kind: ClassVar[int] = LOGISTIC
    n_parameters: ClassVar[int] = 1

    def scaling(self, y: np.ndarray) -> tuple[float, float]:
        return 0.0, 1.0

    def cuts(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(y)), 2.0 * y - 1

    def errors(self, rng: np.random.Generator, shapes: np.ndarray) -> np.ndarray:
        return rng.logistic(size=shapes.shape)

    def record(self, values: np.ndarray) -> np.ndarray:
        return 1.0 * (values > 0)

    def information(
        self, y: np.ndarray, means: np.ndarray, sigma: float, shape: float
    ) -> np.ndarray:
        return expit(means) * expit(-means)


FAMILIES = {family.name: family for family in (Normal, StudentT, Binary)}
