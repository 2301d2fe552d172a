"""The level that all groups share, as a normal approximation to its posterior.

A fit maximises a variational lower bound on the likelihood with the level integrated out: the mean
log-likelihood under this approximation, less its divergence from the prior. The mean is taken at
the level's mean ± its standard deviation. For one group with normal errors, the bound is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from penalized._data import SAME_CURVE, Sample, SharedLevels, Subjects
from penalized._flexible import rules
from penalized._flexible.model.nodes import LevelPrecision, LevelPrior, Nodes

# The t of a trapezoid rule for (1 + λ)^(−1/2) = ∫ dt / (π cosh t (1 + λ / (1 + e²ᵗ))).
_ROOT_NODES = np.arange(-4.8, 9, 1.2)
_LOG_SDS = (-9.0, 3.0)


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes' approximate posterior, N(P⁻¹ Z′ pulls, P⁻¹), in the notation of nodes.py."""

    precision: LevelPrecision
    pulls: np.ndarray  # (n,)

    @classmethod
    def of(
        cls, nodes: Nodes, parameters: np.ndarray, weights: np.ndarray, pulls: np.ndarray
    ) -> Level:
        return cls(LevelPrecision(LevelPrior(nodes, parameters), weights), pulls)

    @property
    def prior(self) -> LevelPrior:
        return self.precision.prior

    @property
    def levels(self) -> SharedLevels:
        return self.precision.nodes.levels

    @cached_property
    def by_node(self) -> np.ndarray:
        """The mean (q,) of each node."""
        return self.precision.solve(self.precision.nodes.total(self.pulls))

    @cached_property
    def means(self) -> np.ndarray:
        """The mean (n,) of each row's level."""
        return self.precision.nodes.at_rows(self.by_node)

    @property
    def restraint(self) -> np.ndarray:
        """The prior's pull against the level: values (n,) whose totals by node are Q b."""
        return self.pulls - self.precision.weights * self.means

    @property
    def penalty(self) -> float:
        """What the bound takes off the log-likelihood, for the level and for its parameters."""
        precision = self.precision
        twice = self.means @ self.restraint - precision.weights @ precision.variances
        return float(twice + precision.log_ratio) / 2 - self.prior.log_hyperprior

    @property
    def doubt_without_row(self) -> float:
        """The typical variance of a row's level, if that row's own response is not used."""
        return float(np.median(self.precision.variances) / (1 - self.precision.leverage))

    def doubts(self, subjects: Subjects) -> np.ndarray:
        """Return the standard deviation (n,) of each row's level, with a sign.

        A subject's rows have one likelihood, and all are moved at once. They must move together if
        they share most of their level, and against each other if they do not.
        """
        sds = np.sqrt(self.precision.variances)
        if not subjects.repeated:
            return sds
        return sds * np.cumprod(np.r_[1, np.where(self.prior.correlations() < 0.5, -1, 1)])

    def retuned(
        self, slopes: np.ndarray, weights: np.ndarray, n_scaled: float, most: float
    ) -> Level:
        """Return the level whose parameters are best if the log-likelihood is quadratic in it.

        `slopes` and `weights` (n,) are that function's derivatives and negated curvatures at the
        present means. A fast level and the errors can stand in for each other, so the errors'
        variance is chosen too, as one factor on the weights. `n_scaled` is the number of rows that
        inform it, which is 0 in a family without a scale. The leverage is held to about `most`.
        """
        nodes = self.precision.nodes
        K = len(nodes.labels)
        pulls = slopes + weights * self.means
        totals = nodes.total(pulls)
        # This is the weighted sum of squared residuals at a level of 0. At the present level it is
        # known from the fact that the errors' variance was fitted there.
        squares = n_scaled - weights @ self.precision.variances + (slopes + pulls) @ self.means

        def profile(relative: np.ndarray) -> tuple[float, np.ndarray, float]:
            """Return the loss, parameters and factor, for sds `relative` to the new errors."""
            precision = LevelPrecision(LevelPrior(nodes, relative), weights)
            left = squares - totals @ precision.solve(totals)
            factor = float(np.clip(n_scaled / max(left, 1e-9), 0.2, 5)) if n_scaled else 1.0
            parameters = relative - np.log(factor) / 2 * (np.arange(len(relative)) < K)
            loss = (factor * left - n_scaled * np.log(factor) + precision.log_ratio) / 2
            loss += 20 * len(slopes) * max(precision.leverage - most, 0) ** 2
            return loss - LevelPrior(nodes, parameters).log_hyperprior, parameters, factor

        start = self.prior.parameters
        if len(start) > K:  # A slow level of no size is a local optimum, which can hide a fast one.
            fast = np.r_[start[: K - 1], -np.log(weights.mean()) / 2, np.log(rules.LEAST_RANGE)]
            start = min(start, fast, key=lambda relative: profile(relative)[0])
        ranges = (np.log(rules.LEAST_RANGE), 2 * nodes.typical_log_range + 2)
        bounds = [_LOG_SDS if k < K else ranges for k in range(len(start))]
        best = minimize(
            lambda relative: profile(relative)[0] / len(slopes) ** 0.5,
            start,
            method="SLSQP",
            bounds=bounds,
            options={"ftol": 4e-3 / len(slopes) ** 0.5, "eps": 1e-5},
        )
        _, parameters, factor = profile(best.x)
        return Level.of(nodes, parameters, factor * weights, factor * pulls)

    def whiten(self, X: np.ndarray) -> np.ndarray:
        """Return X (n, k) less a part of its level, so that errors would be left uncorrelated.

        Least squares on the result, with the rows' weights, is generalised least squares on X.
        """
        white = X.copy()
        for share, precision in self._roots:
            white -= share * precision.smooth(precision.weights * X.T).T
        return white

    @cached_property
    def _roots(self) -> list[tuple[float, LevelPrecision]]:
        """The weights and smoothers whose sum is the part that `whiten` takes off."""
        shares = 1 / np.cosh(_ROOT_NODES)
        weights = np.outer(1 / (1 + np.exp(2 * _ROOT_NODES)), self.precision.weights)
        smoothers = (LevelPrecision(self.prior, own) for own in weights)
        return list(zip(shares / shares.sum(), smoothers, strict=True))

    def matched(self, sample: Sample) -> Sample:
        """Return `sample` with the sources of this level, which are unknown if it lacks them."""
        levels = sample.levels.like(self.levels, len(sample))
        if SAME_CURVE in levels.clusters:
            levels = replace(levels, clusters={SAME_CURVE: sample.curve_keys()})
        return replace(sample, levels=levels)

    def predict(self, new: SharedLevels, pulls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what `pulls` (..., n) make of the level of `new` rows, and its variance there.

        The new rows join the others with no weight. `new` must be `matched`.
        """
        n = len(self.pulls)
        nodes = Nodes(self.levels.followed_by(new), self.precision.nodes.step)
        weights = np.zeros(nodes.of_row.shape[1])
        weights[:n] = self.precision.weights
        padded = np.zeros((*pulls.shape[:-1], len(weights)))
        padded[..., :n] = pulls
        precision = LevelPrecision(LevelPrior(nodes, self.prior.parameters), weights)
        return precision.smooth(padded)[..., n:], precision.variances[n:]

    def draw_new(self, levels: SharedLevels, rng: np.random.Generator) -> np.ndarray:
        """Return a level for rows with these `matched` clusters and times, drawn from its prior."""
        nodes = Nodes(levels, self.precision.nodes.step)
        prior = LevelPrior(nodes, self.prior.parameters)
        return nodes.at_rows(prior.from_innovations(rng.normal(size=len(nodes.gaps))))
