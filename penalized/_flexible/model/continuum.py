"""The rival of two groups: one group whose subjects lie anywhere between the two.

If the curves' effect varies smoothly between subjects, two experts fit far better than one, just as
they do if there are two groups. The two cases differ in where the subjects lie on the line from one
expert's mean to the other's: at its two ends, or spread along it. So the mixture is fitted again,
with all its terms, but with that position drawn from a distribution that has a single mode.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.likelihood import Evaluation, fill_expert
from penalized._flexible.model.modes import by_falling_size
from penalized._flexible.model.parts import INDEX, MEAN, SCALE, WEIGHT
from penalized._flexible.model.terms import (
    largest_experts,
    parts_of,
    slopes_of,
    values_of,
    with_values,
)

# The positions are summed out at the same quantiles as these standard normal values have.
_NORMAL_NODES = np.linspace(-3.5, 3.5, 21)
# Each position is blurred by this share of their standard deviation. With small errors, the nodes
# would otherwise be so many groups, and a sharp edge could be passed through a few subjects.
_BLUR = 0.25
_MOST_STEPS = 25
# The fit ends when no value is further than this many standard errors from its best.
_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Continuum(Candidate):
    """A mixture in which two groups have been joined into a continuum.

    The log-likelihood is the continuum's. The terms keep the mixture's values, since its two
    experts stand in well for the continuum in predictions and bands.
    """

    joined: np.ndarray  # (experts,) the group that each expert now belongs to
    penalty: float  # for the choice of its shape

    @cached_property
    def bic(self) -> float:
        return super().bic + self.penalty

    @cached_property
    def groups(self) -> np.ndarray:
        return self.joined


@dataclass(frozen=True)
class Shape:
    """A distribution of the subjects' positions, with mean 0 and variance 1."""

    positions: np.ndarray
    log_weights: np.ndarray
    penalty: float  # in the BIC

    @classmethod
    def of(cls, distribution: Any, penalty: float = 0.0) -> "Shape":
        """Return the shape of a frozen distribution of SciPy's."""
        weights = softmax(-(_NORMAL_NODES**2) / 2)
        positions = distribution.ppf(stats.norm.cdf(_NORMAL_NODES))
        centred = positions - weights @ positions
        return cls(centred / np.sqrt(weights @ centred**2), np.log(weights), penalty)


@cache
def shapes() -> list[Shape]:
    """Return the shapes that a continuum may take: normal, flat, and four that are skewed.

    The long tails point to the smaller expert.
    """
    others = (stats.uniform(), stats.beta(1, 2), stats.gamma(4), stats.expon(), stats.lognorm(0.8))
    return [Shape.of(stats.norm()), *(Shape.of(one, rules.SHAPE_PENALTY) for one in others)]


def joined(fit: Candidate) -> Continuum:
    """Return `fit` with its two closest groups joined, in whichever shape has the lowest BIC."""
    means = fit.at.parts[:, MEAN]
    pairs = combinations(largest_experts(fit.sizes, fit.groups), 2)
    larger, smaller = min(pairs, key=lambda pair: np.abs(means[pair[0]] - means[pair[1]]).mean())
    groups = np.where(fit.groups == fit.groups[smaller], fit.groups[larger], fit.groups)
    groups = by_falling_size(groups, fit.sizes)

    def with_shape(shape: Shape) -> Continuum:
        loss = fit.at.log_likelihoods.sum() - log_likelihood(fit, (larger, smaller), shape)
        known = (fit.data, fit.terms, fit.at, float(fit.log_likelihood - loss), fit.level)
        return Continuum(*known, joined=groups, penalty=shape.penalty)

    return min(map(with_shape, shapes()), key=lambda one: one.bic)


def log_likelihood(fit: Candidate, pair: tuple[int, int], shape: Shape) -> float:
    """Return the greatest log-likelihood of the terms of `fit`, with a `pair` of experts joined.

    It is of the standardised responses. The weights and any shared level stay as they are.
    """
    values, vectors = np.linalg.eigh(fit.covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))  # A step of 1 is then one standard error.

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = evaluate(fit, values_of(fit.terms) + root @ steps, pair, shape)
        if not np.isfinite(value + gradient.sum()):
            return 1e12, np.zeros(len(steps))
        return -value, -root.T @ gradient

    options = {"maxiter": _MOST_STEPS, "gtol": _TOLERANCE, "maxcor": _MOST_STEPS}
    start = np.zeros(len(root))
    return -optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).fun


def evaluate(
    fit: Candidate, theta: np.ndarray, pair: tuple[int, int], shape: Shape
) -> tuple[float, np.ndarray]:
    """Return the continuum's log-likelihood at the terms' values `theta`, and its gradient.

    At every position the two experts have the same mean, and each keeps its own errors. The
    positions have the mean and the variance that the mixture's two ends have.
    """
    data = fit.data
    terms = with_values(fit.terms, theta)
    parts = parts_of(terms, data.inputs)
    if fit.level:
        parts[:, MEAN] += fit.level.means
    weights = fit.weights
    first, second = pair
    share = weights[second] / (weights[first] + weights[second] + 1e-300)
    along = share + np.outer(shape.positions, np.sqrt(share * (1 - share)))  # (positions, n)

    spread = np.repeat(parts[:, None], len(along), axis=1)  # (experts, positions, parts, n)
    means = (1 - along) * parts[first, MEAN] + along * parts[second, MEAN]
    spread[[first, second], :, MEAN] = means
    gap = parts[second, MEAN] - parts[first, MEAN]
    blur = _BLUR**2 * share * (1 - share) * data.response.kind.has_scale
    variances = np.exp(2 * parts[:, SCALE])
    blurred = variances + np.outer(np.isin(range(len(parts)), pair), blur * gap**2)
    spread[:, :, SCALE] = np.log(blurred)[:, None] / 2
    logs = np.empty(spread[:, :, MEAN].shape)
    each = np.zeros(spread.shape)
    doubts = fit.level.doubts(data.subjects) if fit.level else np.empty(0)
    for place in np.ndindex(logs.shape[:2]):
        fill_expert(data.observations, doubts, spread[place], logs[place], each[place])
    logs += np.log(weights)[:, None] + shape.log_weights[:, None]
    totals = logsumexp(logs, axis=(0, 1))
    posterior = np.exp(logs - totals)[:, :, None]
    each = np.where(posterior > 0, each * posterior, 0.0)

    slopes = each.sum(axis=1)
    by_mean = each[first, :, MEAN] + each[second, :, MEAN]
    by_gap = blur * gap * (slopes[:, SCALE] / blurred)[[first, second]].sum(axis=0)
    slopes[first, MEAN] = (by_mean * (1 - along)).sum(axis=0) - by_gap
    slopes[second, MEAN] = (by_mean * along).sum(axis=0) + by_gap
    slopes[:, SCALE] *= variances / blurred
    following = {term.part for term in terms if term.form} - {WEIGHT}
    for r, own in enumerate(slopes):
        own[INDEX] = sum(own[p] * slopes_of(terms, data.inputs, parts, r, p) for p in following)
    at = Evaluation(parts, slopes, fit.at.responsibilities, totals)
    return float(totals.sum()), Candidate(data, terms, at, 0.0).scores(terms).sum(axis=1)
