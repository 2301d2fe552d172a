"""The distribution of each row's response under a flexible fit, before the response is seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from penalized._data import Subjects
from penalized._flexible.model.family import Family
from penalized._flexible.model.johnson import Johnson
from penalized._flexible.model.parts import (
    MEAN,
    SKEW,
    SLOPE,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
    ZERO,
)
from penalized._flexible.model.response import Response

# The standard normal values at which random effects are summed out.
_NODES = np.linspace(-4.5, 4.5, 37)
_BISECTIONS = 50


@dataclass(frozen=True)
class ExpertMixture:
    """A mixture over experts, and over the values of any random effects, for each of n rows."""

    response: Response
    parts: np.ndarray  # (experts, parts, n)

    @property
    def weights(self) -> np.ndarray:
        """Each expert's probability, (experts, n)."""
        return softmax(self.parts[:, WEIGHT], axis=0)

    @property
    def pile(self) -> np.ndarray:
        """Each row's probability of being in a pile of zeros, (n,). All experts share it."""
        if self.response.has_zeros:
            return expit(self.parts[0, ZERO])
        return np.zeros(self.parts.shape[2])

    def within(self, experts: np.ndarray) -> "ExpertMixture":
        """Return the forecast given that each row is in one of its `experts` (experts, n)."""
        parts = self.parts.copy()
        parts[:, WEIGHT] = np.where(experts, parts[:, WEIGHT], -np.inf)
        return ExpertMixture(self.response, parts)

    def means(self) -> np.ndarray:
        """Return each expert's mean response in the user's units, (experts, n).

        For a binary response, it is the probability of the higher value.
        """
        each = (weight * given.expected(self.response.in_units) for weight, given in self._nodes)
        return (1 - self.pile) * sum(each)

    def quantile(self, p: float) -> np.ndarray:
        """Return each row's quantile p in the user's units, and within its limits."""
        pile = self.pile
        least = self.response.limits[0]
        has_negatives = self.response.has_zeros and least < 0 and self.response.power == 1
        origin = np.full(len(pile), -self.response.centre / self.response.unit - 1e-6)
        below = (1 - pile) * self.cdf(origin) if has_negatives else 0.0
        of_others = np.where(p < below, p, p - pile) / np.maximum(1 - pile, 1e-12)
        others = self._quantile_of_others(np.clip(of_others, 1e-12, 1 - 1e-12))
        return np.where((below <= p) & (p < below + pile), 0.0, others)

    def simulate(self, subjects: Subjects, rng: np.random.Generator) -> np.ndarray:
        """Return a new response for each row, from an expert that is drawn for its subject."""
        edges = np.cumsum(self.weights, axis=0)[:-1]
        experts = (subjects.spread(rng.random(len(subjects))) > edges).sum(axis=0)
        own = ExpertMixture(self.response, np.take_along_axis(self.parts, experts[None, None], 0))
        slopes = own.parts[0, SLOPE:]
        normals = subjects.spread(rng.normal(size=(1 + len(slopes), len(subjects))), 1)
        given = own.given(normals[0], (normals[1:] * slopes).sum(axis=0))
        y = self.response.record(given.draw(rng)[0])
        return np.where(rng.random(len(y)) < self.pile, 0.0, y) if self.response.has_zeros else y

    def _quantile_of_others(self, p: np.ndarray) -> np.ndarray:
        """Return each row's quantile p among the responses that are not in a pile of zeros."""
        ends = np.array([given.bracket(p) for _, given in self._nodes])
        low = ends.min(axis=(0, 1, 2))
        high = ends.max(axis=(0, 1, 2))
        for _ in range(_BISECTIONS if (low < high).any() else 0):
            below = self.cdf(middle := (low + high) / 2) < p
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        return self.response.in_units(self.response.distribution(self.parts[0]).rounded(high))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return each row's distribution function at the standardised y, outside any pile."""
        each = sum(weight * given.cdf(y) for weight, given in self._nodes)
        return (self.weights * each).sum(axis=0)

    @cached_property
    def _nodes(self) -> list[tuple[float, Family]]:
        """The quadrature weights and conditional distributions that integrate out random effects.

        A single row cannot tell its effects apart, so random slopes only widen the intercept.
        """
        parts = self.parts
        plain = self.response.distribution(self.parts)
        if parts.shape[1] <= SPREAD:
            return [(1.0, plain)]
        spread = np.exp(parts[:, SPREAD])
        total = np.sqrt(spread**2 + (parts[:, SLOPE:] ** 2).sum(axis=1))
        shapes = parts[:, [TAIL, SKEW, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN]]
        if plain.has_scale and not shapes.any():
            return [(1.0, plain.widened(total**2, np.ones(1)))]
        pairs = zip(softmax(-(_NODES**2) / 2), _NODES, strict=True)
        return [(weight, self.given(node, node * (total - spread))) for weight, node in pairs]

    def given(self, normal: np.ndarray | float, shift: np.ndarray) -> Family:
        """Return the response's distribution given the random effects, if there are any.

        The intercept is at the same quantile as the standard normal value `normal`. `shift` is what
        the random slopes add to the mean.
        """
        parts = self.parts
        plain = self.response.distribution(self.parts)
        if parts.shape[1] <= SPREAD:
            return plain
        shaped = Johnson.from_normal(normal, parts[:, SPREAD_TAIL], parts[:, SPREAD_SKEW])
        intercept = np.exp(parts[:, SPREAD]) * shaped
        fan = np.clip(parts[:, SPREAD_FAN] * intercept, -10, 10)
        return replace(plain, mean=plain.mean + intercept + shift, log_scale=plain.log_scale + fan)


def with_normal_effect(parts: np.ndarray, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Return `parts` (experts, parts, n) with a further normal effect added to each row's mean."""
    has_effects = parts.shape[1] > SPREAD
    wider = np.pad(parts, [(0, 0), (0, 1 if has_effects else SLOPE - parts.shape[1]), (0, 0)])
    wider[:, MEAN] += means
    if has_effects:
        wider[:, -1] = sds
    else:
        wider[:, SPREAD] = np.log(sds)
    return wider
