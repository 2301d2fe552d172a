"""The distribution of each row's response under a flexible fit, before the response is seen."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from penalized._flexible.density import (
    BINARY,
    FAMILIES,
    MEAN,
    SCALE,
    SKEW,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
)
from penalized._flexible.johnson import Johnson
from penalized._flexible.response import Response
from penalized._model.subjects import Subjects

# A mean is the average of this many equally likely errors. That leaves out the last 0.25% of each
# tail, which under heavy tails on the log scale would make the mean infinite.
_ERRORS = ndtri((np.arange(200) + 0.5) / 200)
_INTERCEPTS, _INTERCEPT_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_BISECTIONS = 50


@dataclass(frozen=True)
class Forecast:
    """A mixture over pieces, and over the values of any random intercept, for each of n rows."""

    response: Response
    parts: np.ndarray  # (pieces, parts, n)

    @property
    def weights(self) -> np.ndarray:
        """Each piece's probability, (pieces, n)."""
        return softmax(self.parts[:, WEIGHT], axis=0)

    def within(self, pieces: np.ndarray) -> "Forecast":
        """Return the forecast given that each row is in one of its `pieces` (pieces, n)."""
        parts = self.parts.copy()
        parts[:, WEIGHT] = np.where(pieces, parts[:, WEIGHT], -np.inf)
        return Forecast(self.response, parts)

    def means(self) -> np.ndarray:
        """Return each piece's mean response in the user's units, (pieces, n).

        For a binary response, it is the probability of the higher value.
        """
        if self.response.family == BINARY:
            low, high = self.response.limits
            return high - (high - low) * self._cdf(np.zeros(1))
        total = np.zeros(self.parts[:, MEAN].shape)
        errors = self._errors(_ERRORS[:, None, None])
        for weight, mean, scale in self._nodes():
            for some in np.split(errors, 10):
                total += weight * self.response.in_units(mean + scale * some).sum(axis=0)
        return total / len(errors)

    def quantile(self, p: float) -> np.ndarray:
        """Return each row's quantile p in the user's units, and within its limits."""
        weights, error = self.weights, self._errors(ndtri(p))
        each = np.array([mean + scale * error for _, mean, scale in self._nodes()])
        low, high = each.min(axis=(0, 1)), each.max(axis=(0, 1))
        for _ in range(_BISECTIONS if len(each) * len(weights) > 1 else 0):
            middle = (low + high) / 2
            below = (weights * self._cdf(middle)).sum(axis=0) < p
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return self.response.in_units((low + high) / 2)

    def simulate(self, subjects: Subjects, rng: np.random.Generator) -> np.ndarray:
        """Return a new response for each row, from a piece that is drawn for its subject."""
        edges = np.cumsum(self.weights, axis=0)[:-1]
        pieces = (subjects.spread(rng.random(len(subjects))) > edges).sum(axis=0)
        mean, scale = self._given_intercept(subjects.spread(rng.normal(size=len(subjects))))
        values = mean + scale * self._errors(rng.normal(size=len(pieces)))
        return self.response.record(values[pieces, np.arange(len(pieces))])

    def _errors(self, normal: np.ndarray | float) -> np.ndarray:
        tail, skew = self.parts[:, TAIL], self.parts[:, SKEW]
        return FAMILIES[self.response.family].from_normal(normal, tail, skew)

    def _cdf(self, y: np.ndarray) -> np.ndarray:
        cdf, tail, skew = (
            FAMILIES[self.response.family].cdf,
            *self.parts[:, [TAIL, SKEW], :1].swapaxes(0, 1),
        )
        each = [w * cdf((y - mean) / scale, tail, skew) for w, mean, scale in self._nodes()]
        return np.sum(each, axis=0)

    def _nodes(self) -> list[tuple[float, np.ndarray, np.ndarray]]:
        """Return the weight, means and scales at each node of the rule for the intercept."""
        if self.parts.shape[1] <= SPREAD:
            return [(1.0, *self._given_intercept(0.0))]
        pairs = zip(_INTERCEPT_WEIGHTS / _INTERCEPT_WEIGHTS.sum(), _INTERCEPTS, strict=True)
        return [(weight, *self._given_intercept(node)) for weight, node in pairs]

    def _given_intercept(self, normal: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return means and scales (pieces, n), where the intercept is at a normal's quantile."""
        parts = self.parts
        if parts.shape[1] <= SPREAD:
            return parts[:, MEAN], np.exp(parts[:, SCALE])
        shaped = Johnson.from_normal(normal, parts[:, SPREAD_TAIL], parts[:, SPREAD_SKEW])
        intercept = np.exp(parts[:, SPREAD]) * shaped
        fan = np.clip(parts[:, SPREAD_FAN] * intercept, -10, 10)
        return parts[:, MEAN] + intercept, np.exp(parts[:, SCALE] + fan)
