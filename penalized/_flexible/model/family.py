"""What a family of responses must provide. docs/developing.md shows how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import MEAN, SCALE, SKEW, TAIL

ToUnits = Callable[[np.ndarray], np.ndarray]
# A row's log-likelihood, and its derivatives by the mean, the log scale, the tail and the skew.
Row = tuple[float, float, float, float, float]


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of the standardised response, for arrays of parameters that broadcast."""

    mean: np.ndarray
    log_scale: np.ndarray
    tail: np.ndarray
    skew: np.ndarray

    name: ClassVar[str]
    # Whether the errors have a scale to be fitted. If not, the mean decides the noise.
    has_scale: ClassVar[bool] = False
    # Whether `mean` is the log of the mean response, and not a location on the response's scale.
    has_log_link: ClassVar[bool] = False
    # The optional shape parameters of the errors, each with its starting value.
    shapes: ClassVar[dict[Feature, float]] = {}

    @classmethod
    def of(cls, parts: np.ndarray) -> Self:
        """Return the distribution under `parts` (..., parts, n), where any random effect is 0."""
        return cls(*(parts[..., part, :] for part in (MEAN, SCALE, TAIL, SKEW)))

    @staticmethod
    def start(values: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
        """Return standardised responses on the scale of `mean`, for a least-squares start."""
        return values

    @abstractmethod
    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of a response of at most y."""

    @abstractmethod
    def bracket(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two values between which the quantile p lies. They are equal if it is known."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a random response for each set of parameters."""

    @abstractmethod
    def expected(self, to_units: ToUnits) -> np.ndarray:
        """Return the mean response in the user's units."""

    @property
    @abstractmethod
    def information(self) -> np.ndarray:
        """The approximate information in one response about `mean`: its precision on that scale."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Return phrases for the errors under one set of parameters, or none if they are normal."""

    def typical(self, to_units: ToUnits) -> np.ndarray:
        """Return the typical response, by which groups are compared, in the user's units.

        It is the mean, unless a family uses the median instead.
        """
        return self.expected(to_units)

    def rounded(self, y: np.ndarray) -> np.ndarray:
        """Return the nearest values that a response can take."""
        return y

    def widened(self, doubt: np.ndarray, inflation: np.ndarray) -> Self:
        """Return the distribution widened for the error of estimation, if the family allows it.

        `doubt` is the variance of the estimate of `mean`. `inflation` is a factor on the variance,
        which corrects for a noise that was fitted too small.
        """
        return self

    @property
    def log_noise(self) -> np.ndarray:
        """The log of the errors' scale, on the mean's scale."""
        return -np.log(self.information) / 2

    @property
    def is_sound(self) -> bool:
        """Whether the shape parameters, given once for each expert, are within their bounds."""
        return True
