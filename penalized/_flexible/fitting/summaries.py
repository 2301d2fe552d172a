"""What is reported of a flexible fit's groups, for one set of values or for many draws of them.

Only these quantities are identified: an index's length trades against its relation's steepness,
and an expert's own terms against the shared ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from penalized._flexible.fitting.linearised import information_of, presence_of
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import ColumnKind, Inputs
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.features import CONTRASTS, Feature
from penalized._flexible.model.parts import (
    CONSTANT,
    INDEX,
    LINEAR,
    MEAN,
    SLOPE,
    SPREAD,
    TAIL,
    WEIGHT,
    ZERO,
)
from penalized._flexible.model.random_effects import loadings_of
from penalized._flexible.model.terms import Term, largest_experts, parts_of
from penalized._flexible.search.observed import contrast_codes
from penalized._types import Arrays

# A relation counts as monotone if its mean slope is at least this share of its slope's mean size.
# At most 15% of its movement is then against its main direction.
_MONOTONE = 0.7
# A smaller movement against the main direction than this share is often noise in a flat relation.
_NOTABLE_REVERSAL = 0.05
_LINK_POINTS = 41


@dataclass(frozen=True, eq=False)
class Summaries:
    """Summaries of `fit`, whose experts are in these `groups`, and of D draws round it.

    Draws are given as the terms' `values` (D, T), with the `parts` (D, experts, parts, n) that they
    add up to. A group's function and covariate effects are means over its experts and over the
    subjects; all else is its largest expert's.
    """

    fit: Candidate
    groups: np.ndarray

    @cached_property
    def leaders(self) -> list[int]:
        """The largest expert of each group."""
        return largest_experts(self.fit.sizes, self.groups)

    @cached_property
    def monotone(self) -> np.ndarray:
        """Whether each group's relation rises, or falls, nearly everywhere, (groups,)."""
        means, sizes = self._mean_slopes
        return np.abs(means) >= _MONOTONE * sizes

    @cached_property
    def reversed_shares(self) -> np.ndarray:
        """The share of each group's rows whose slope opposes the mean slope, (groups,).

        It is zero unless the relation is monotone and yet has a notable reversal.
        """
        means, sizes = self._mean_slopes
        is_notable = self.monotone & (np.abs(means) < (1 - 2 * _NOTABLE_REVERSAL) * sizes)
        return is_notable * self._over_rows(self._slopes * means[:, None] < 0)

    @cached_property
    def directions(self) -> np.ndarray:
        """The sign by which to multiply each index so that a monotone relation rises, (groups,).

        Groups that have the very same index take the sign of the first of them.
        """
        signs = np.where((self._mean_slopes[0] < 0) & self.monotone, -1.0, 1.0)
        owners = {term.expert for term in self.fit.terms if term.part == INDEX}
        sharing = [group for group, r in enumerate(self.leaders) if r not in owners]
        signs[sharing] = signs[sharing[:1]]
        return signs

    @cached_property
    def indexes(self) -> np.ndarray:
        """Each group's index (groups, n) times its direction, with variance 1 unless it is zero."""
        index = self.fit.at.parts[self.leaders, INDEX] * self.directions[:, None]
        return index / np.maximum(index.std(axis=1, keepdims=True), 1e-300)

    @cached_property
    def places(self) -> np.ndarray:
        """The values of those `indexes` at which `links` are given."""
        low, high = (self.indexes.min(), self.indexes.max()) if self.indexes.any() else (-2, 2)
        return np.linspace(low, high, _LINK_POINTS)

    @cached_property
    def signal(self) -> float:
        """The ratio of the variance that the curves explain within groups to the noise's."""
        fit = self.fit
        experts = range(len(self.groups))
        of_curves = [
            t
            if t.part == INDEX
            or t.form != CONSTANT
            or (t.feature in CONTRASTS and t.column.uses_curves)
            else t._replace(value=0.0)
            for t in fit.terms
        ]
        explained = parts_of(of_curves, fit.data.inputs)[:, MEAN].var(axis=1)
        presence = presence_of(fit)
        noise = np.array([presence**2 @ (1 / information_of(fit, r)) for r in experts])
        noise /= presence.sum()
        if fit.data.response.family == BINARY:
            noise[:] = np.pi**2 / 3
        noise += [(loadings_of(own) ** 2).sum(axis=1).mean() for own in fit.at.parts]
        leading = fit.sizes[self.leaders]
        return float(leading @ explained[self.leaders] / (leading @ noise[self.leaders]))

    def factors(self, values: np.ndarray, parts: np.ndarray, monotone: np.ndarray) -> np.ndarray:
        """Return the weights (D, groups, experts) that combine index functions into the groups'.

        A `monotone` relation's function is scaled by its mean slope, as a line's would be. Any
        other is scaled so that its index has variance 1.
        """
        slopes = self._summed_slopes(values, parts, self._row_weights(parts), self.fit.data.inputs)
        factors = slopes[:, None] * self._member
        for group in np.flatnonzero(~monotone):
            r = self.leaders[group]
            factors[:, group] = 0.0
            factors[:, group, r] = 1 / np.maximum(parts[:, r, INDEX].std(axis=1), 1e-100)
        return factors

    def level_factors(self, values: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Return the weights (D, levels, experts) of the index functions in each known group's.

        They are the experts' mean slopes, times their shares, if every row were at that level.
        """
        inputs = self.fit.data.inputs
        factors = []
        for own in self._at_each_level:
            odds = parts[:, :, WEIGHT].copy()
            for j, term in enumerate(self.fit.terms):
                for r in self._experts(term, WEIGHT):
                    odds[:, r] += np.outer(values[:, j], own[term.column] - inputs[term.column])
            factors.append(self._summed_slopes(values, parts, softmax(odds, 1) / inputs.n, own))
        return np.stack(factors, axis=1)

    @cached_property
    def level_codes(self) -> np.ndarray:
        """The weights (levels, contrasts) of the contrasts in each known group's function."""
        codes = contrast_codes(self.fit.data.inputs)
        values = [[own[code][0] for code in codes] for own in self._at_each_level]
        return self.fit.data.response.unit * np.array(values)

    def scalars(self, values: np.ndarray, parts: np.ndarray, of_level: np.ndarray) -> Arrays:
        """Return each group's weight, level, sigma and covariate effects, as (D, groups, ...).

        The level is the median response, averaged over the subjects and in its own units; for a
        binary response or a count, the mean. Sigma is the errors' typical scale, on the fit's
        scale. Both are of the responses outside any pile of zeros. `of_level` (D, any) holds the
        parameters of any shared level.
        """
        response = self.fit.data.response
        own = parts[:, self.leaders]
        weights = softmax(parts[:, :, WEIGHT], axis=1).mean(axis=2) @ self._member.T
        effects = self._effects(values, parts, "covariates", MEAN)
        scalars = {
            # Rounding can leave the sum over a sole group's experts off 1.
            "weight": weights / weights.sum(axis=1, keepdims=True),
            "level": self._medians(own).mean(axis=2),
            "sigma": response.unit * np.exp(response.distribution(own).log_noise.mean(axis=2)),
            "covariate_coef": response.unit * self._member @ effects,
        }
        if self.fit.data.subjects.repeated:
            scalars["subject_sd"] = response.unit * np.exp(own[:, :, SPREAD, 0])
            scalars |= self._slope_sds(values, parts)
        if self.fit.level:
            scalars["level_share"] = self._level_shares(values, own, of_level)
        if Feature.OVERDISPERSION in self.fit.features:
            scalars["overdispersion"] = own[:, :, TAIL, 0] ** 2
        if response.has_zeros:
            scalars["zero_share"] = expit(own[:, :, ZERO]).mean(axis=2)
            scalars["zero_coef"] = self._member @ self._effects(values, parts, "covariates", ZERO)
        if len(self.leaders) > 1 and self.fit.data.inputs.sample.gate.size:
            odds = self._effects(values, parts, "gate", WEIGHT)[:, self.leaders]
            scalars["gate_coef"] = odds - odds[:, :1]
        return scalars

    def links(self, values: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Return each group's median response at the `places`, (D, groups, places).

        All else that is observed is at its mean, as is any shared level.
        """
        inputs = self.fit.data.inputs
        along = np.zeros((len(values), len(self.leaders), parts.shape[2], len(self.places)))
        for group, r in enumerate(self.leaders):
            index = np.outer(self.directions[group] * parts[:, r, INDEX].std(axis=1), self.places)
            for j, term in enumerate(self.fit.terms):
                if term.part != INDEX and term.is_in(r):
                    size = values[:, j, None] * inputs[term.column].mean()
                    along[:, group, term.part] += size * term.height(index)
        if self.fit.level:
            along[:, :, MEAN] += self._mean_levels(values, parts)[:, None, None]
        return self._medians(along)

    @cached_property
    def _at_each_level(self) -> list[Inputs]:
        inputs = self.fit.data.inputs
        return [inputs.like(sample) for sample in inputs.sample.at_each_level()]

    def _summed_slopes(
        self, values: np.ndarray, parts: np.ndarray, weights: np.ndarray, inputs: Inputs
    ) -> np.ndarray:
        """Return each expert's slope (D, experts) in its index, summed with the rows' `weights`."""
        slopes = np.zeros(weights.shape[:2])
        for j, term in enumerate(self.fit.terms):
            for r in self._experts(term, MEAN) if term.form != CONSTANT else ():
                inner = term.slope(parts[:, r, INDEX])
                slopes[:, r] += values[:, j] * ((weights[:, r] * inner) @ inputs[term.column])
        return self.fit.data.response.unit * slopes

    def _mean_levels(self, values: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Return the shared level's mean (D,) over the rows: what the terms leave of a mean."""
        left = parts[:, 0, MEAN].copy()
        for j, term in enumerate(self.fit.terms):
            if term.part == MEAN and term.is_in(0):
                regressors = self.fit.data.inputs[term.column] * term.height(parts[:, 0, INDEX])
                left -= values[:, j, None] * regressors
        return left.mean(axis=1)

    @cached_property
    def _member(self) -> np.ndarray:
        """The indicators (groups, experts) of which experts are in each group."""
        return np.eye(len(self.leaders))[self.groups].T

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The slope in its index of each group's largest expert, at each row, (groups, n)."""
        return np.array([self.fit.link_slopes(r) for r in self.leaders])

    @cached_property
    def _mean_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean slope and the mean absolute slope of each group's largest expert."""
        return self._over_rows(self._slopes), self._over_rows(np.abs(self._slopes))

    def _over_rows(self, values: np.ndarray) -> np.ndarray:
        """Return the means of `values` (groups, n), weighted by each group's largest expert."""
        return np.average(values, 1, self.fit.weights[self.leaders] + 1e-300)

    @cached_property
    def _perturbed(self) -> dict[str, list[tuple[float, Inputs]]]:
        """The finite-difference step and stepped inputs for each covariate, and the gate's too."""
        inputs = self.fit.data.inputs
        perturbed = {}
        for name in ("covariates", "gate"):
            matrix = getattr(inputs.sample, name)
            steps = 1e-5 * np.diag(matrix.std(axis=0) + (np.ptp(matrix, axis=0) == 0))
            samples = (replace(inputs.sample, **{name: matrix + step}) for step in steps)
            perturbed[name] = list(zip(steps.diagonal(), map(inputs.like, samples), strict=True))
        return perturbed

    def _level_shares(
        self, values: np.ndarray, own: np.ndarray, of_level: np.ndarray
    ) -> np.ndarray:
        """Return the shared level's share (D, groups) of the variance that the terms leave.

        A trend counts as a part of the level. `own` holds the parts of the groups' largest experts.
        """
        data = self.fit.data
        slopes = values @ [term.feature is Feature.TREND for term in self.fit.terms]
        log_sds = of_level[:, : len(data.inputs.sample.levels.names)]
        shared = (np.exp(2 * log_sds).sum(axis=1) + slopes**2)[:, None]
        rest = np.exp(2 * data.response.distribution(own).log_noise)
        if data.subjects.repeated:
            rest = rest + np.exp(2 * own[:, :, SPREAD]) + (own[:, :, SLOPE:] ** 2).sum(axis=2)
        return shared / (shared + rest.mean(axis=2))

    def _slope_sds(self, values: np.ndarray, parts: np.ndarray) -> Arrays:
        """Return the sds of subjects' slopes: per unit of a covariate, or per sd of the index."""
        unit = self.fit.data.response.unit
        terms = self.fit.terms
        effects = range(SLOPE, parts.shape[2])
        sds = {}
        if any(t.part >= SLOPE and t.column.kind != ColumnKind.ONES for t in terms):
            each = [self._member @ self._effects(values, parts, "covariates", k) for k in effects]
            sds["slope_sd"] = unit * np.linalg.norm(each, axis=0)
        chosen = [
            [[t.part == k and t.form == LINEAR and t.is_in(r) for r in self.leaders] for t in terms]
            for k in effects
        ]
        if np.any(chosen):
            spreads = parts[:, self.leaders, INDEX].std(axis=2)
            sds["index_slope_sd"] = unit * spreads * np.linalg.norm(values @ chosen, axis=0)
        return sds

    def _experts(self, term: Term, part: int) -> Sequence[int]:
        """Return the experts in which `term` adds to `part`."""
        return [r for r in range(len(self.groups)) if term.part == part and term.is_in(r)]

    def _row_weights(self, parts: np.ndarray) -> np.ndarray:
        """Return weights (D, experts, n) that sum to 1 over each group's experts and the rows."""
        weights = softmax(parts[:, :, WEIGHT], axis=1) + 1e-300
        return weights / (weights.sum(axis=2) @ self._member.T)[:, self.groups, None]

    def _effects(self, values: np.ndarray, parts: np.ndarray, name: str, part: int) -> np.ndarray:
        """Return a part's derivatives by the covariates, summed over the rows, (D, experts, k).

        `name` is "covariates" or "gate", and picks the sample's k columns. The sum is weighted by
        `_row_weights`, except that the log odds of an expert take a plain mean.
        """
        inputs = self.fit.data.inputs
        weights = self._row_weights(parts)
        if part == WEIGHT:
            weights = np.full_like(weights, 1 / inputs.n)
        perturbed = self._perturbed[name]
        effects = np.zeros((*weights.shape[:2], len(perturbed)))
        for j, term in enumerate(self.fit.terms):
            for r in self._experts(term, part) if perturbed else ():
                moves = [(new[term.column] - inputs[term.column]) / h for h, new in perturbed]
                heights = weights[:, r] * term.height(parts[:, r, INDEX])
                effects[:, r] += values[:, j, None] * (heights @ np.transpose(moves))
        return effects

    def _medians(self, parts: np.ndarray) -> np.ndarray:
        """Return the typical responses under `parts` (..., parts, m), with no random effects."""
        response = self.fit.data.response
        return response.distribution(parts).typical(response.in_units)
