"""What a family of responses must provide. docs/architecture.md shows how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from penalized._flexible.parts import MEAN, SCALE, SKEW, TAIL

ToUnits = Callable[[np.ndarray], np.ndarray]
# A row's log-likelihood, and its slopes by the mean, the log scale, the tail and the skew.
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
    # What the mean is of, in words that take the response's name; empty if it is on a `Scale`.
    link_words: ClassVar[str] = ""
    # The shapes that the errors may take, each as its part, a value to start from, and its trait.
    shapes: ClassVar[tuple[tuple[int, float, str], ...]] = ()

    @classmethod
    def of(cls, parts: np.ndarray) -> Self:
        """Return the distribution under `parts` (..., parts, n), where any random effect is 0."""
        return cls(*(parts[..., part, :] for part in (MEAN, SCALE, TAIL, SKEW)))

    @staticmethod
    def start(values: np.ndarray, exposure: np.ndarray | float) -> np.ndarray:
        """Return standardised responses on the mean's scale, where least squares can start."""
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
        """What a response tells of `mean`: the inverse of its variance on that scale."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Return the errors of a single set of parameters in words, unless they are normal."""

    def typical(self, to_units: ToUnits) -> np.ndarray:
        """Return the response by which groups are compared, in the user's units."""
        return self.expected(to_units)

    def rounded(self, y: np.ndarray) -> np.ndarray:
        """Return the nearest values that a response can take."""
        return y

    def widened(self, doubt: np.ndarray, inflation: np.ndarray) -> Self:
        """Allow for a variance `doubt` of the mean, and a noise that was fitted too small."""
        return self

    @property
    def log_noise(self) -> np.ndarray:
        """The log of the errors' scale, on the mean's scale."""
        return -np.log(self.information) / 2

    @property
    def is_sound(self) -> bool:
        """Whether the shapes, of which there is one for each expert, are within their bounds."""
        return True
