"""A list of terms as evaluated on the training data: its groups, its scores and its BIC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penalized._flexible import rules
from penalized._flexible.model.data import Data
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.experts import ExpertMixture
from penalized._flexible.model.features import Feature
from penalized._flexible.model.level import Level
from penalized._flexible.model.likelihood import (
    NO_LEVEL,
    Evaluation,
    fill_scores,
)
from penalized._flexible.model.modes import group_experts
from penalized._flexible.model.parts import INDEX, MEAN, SCALE
from penalized._flexible.model.terms import (
    Features,
    Term,
    indexes_of,
    slopes_of,
    to_arrays,
    uses_curves,
    values_of,
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A list of terms with their values, evaluated on the training data."""

    data: Data
    terms: tuple[Term, ...]
    at: Evaluation
    log_likelihood: float  # in the response's units; with a level, the bound of level.py
    level: Level | None = None

    @classmethod
    def of(
        cls,
        data: Data,
        terms: Sequence[Term],
        level: Level | None = None,
        shares: np.ndarray | None = None,
    ) -> Candidate:
        """Return the candidate at the terms' present values, with any `level` of these rows."""
        rows = np.array([level.means, level.doubts(data.subjects)]) if level else NO_LEVEL
        at = data.evaluate_at(terms, rows, shares)
        loglik = at.log_likelihoods.sum() + data.log_jacobian - (level.penalty if level else 0.0)
        return cls(data, tuple(terms), at, float(loglik), level)

    @cached_property
    def n_parameters(self) -> int:
        """The number of parameters, less one for each index whose length is not identified."""
        count = sum(term.n_parameters for term in self.terms) - len(indexes_of(self.terms))
        return count + (len(self.level.prior.parameters) if self.level else 0)

    @cached_property
    def bic(self) -> float:
        """The BIC with Hurvich and Tsai's correction for small samples; infinite if degenerate.

        Uncorrected, an expert with few subjects for its coefficients gains by overfitting. Shared
        terms overfit more when subjects can also move between experts, so they are corrected as if
        in an expert of the mean size. n counts rows, because the smaller penalty from counting
        subjects lets a search gain too easily.
        """
        if not (np.isfinite(self.log_likelihood) and self._is_sound()):
            return np.inf
        sizes = self._informative_sizes
        total = np.log(self.data.inputs.n) * self.n_parameters - 2 * self.log_likelihood
        total += rules.CHOICE_PENALTY * sum(term.is_chosen for term in self.terms)
        n_large = max(np.sum(self.sizes >= rules.LEAST_WEIGHT * self.data.inputs.n), 1)
        for k, size in zip(self._counts, [*sizes, sizes.sum() / n_large], strict=True):
            total += 2 * k * (k + 1) / max(size - k - 1, 1)
        if n_curves := self.data.n_distinct_curves:  # They are the sample size for the functions.
            k = sum(term.column.uses_curves for term in self.terms)
            total += 2 * k * (k + 1) / max(n_curves - k - 2, 1)
        return float(total)

    @property
    def crowding(self) -> float:
        """k² / n, for k parameters on n rows. What a search gains by chance grows with it."""
        return float(self.n_parameters**2 / self.data.outside_pile.sum())

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each expert's number of rows."""
        return self.at.responsibilities.sum(axis=1)

    @cached_property
    def groups(self) -> np.ndarray:
        """The group that each expert belongs to, numbered by falling size."""
        return self._grouped(self.may_overlap)

    @cached_property
    def overlaps(self) -> bool:
        """Whether some groups give no two modes, and are groups only because they cross."""
        return bool(self._grouped(may_overlap=False).max() < self.groups.max())

    def _grouped(self, may_overlap: bool) -> np.ndarray:
        data = self.data
        doubt = self.level.doubt_without_row if self.level else 0.0
        return group_experts(self.at.parts, data.response, data.subjects, doubt, may_overlap)

    @property
    def may_overlap(self) -> bool:
        """Whether experts could be groups without giving two modes, since their effects differ.

        A continuum must be able to stand as their rival, and it cannot follow a subject's visits.
        """
        return not (self.data.subjects.repeated or self.data.response.family == BINARY)

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    @cached_property
    def features(self) -> Features:
        return Features.of(self.terms)

    @cached_property
    def uses_curves(self) -> bool:
        return uses_curves(self.terms)

    @property
    def is_exact(self) -> bool:
        """Whether the fit leaves no error, although it has over two rows for each parameter."""
        is_small = self._row_log_scales.max() < np.log(rules.LEAST_SCALE)
        return bool(is_small and self.n_parameters < self.data.worth.sum() / 2)

    @property
    def mixture(self) -> ExpertMixture:
        """The distribution of each row's response before it is seen."""
        return ExpertMixture(self.data.response, self.at.parts)

    @property
    def weights(self) -> np.ndarray:
        """Each row's probability of each expert before its response is seen, (experts, n)."""
        return self.mixture.weights

    @property
    def subject_responsibilities(self) -> np.ndarray:
        """Each subject's probability of each expert given its responses, (experts, S)."""
        return self.at.responsibilities[:, self.data.subjects.starts[:-1]]

    def link_slopes(self, expert: int) -> np.ndarray:
        """Return the slope of an expert's mean in its index, at each row."""
        return slopes_of(self.terms, self.data.inputs, self.at.parts, expert)

    def residuals(self, expert: int) -> np.ndarray:
        """Return each row's standardised residual in an expert, or 0 in a pile of zeros."""
        given = self.data.response.distribution(self.at.parts[expert])
        scale = np.exp(given.log_noise) if self.data.response.family != BINARY else 1.0
        return (self.data.values - given.mean) / scale * self.data.outside_pile

    def scores(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the derivative of each row's log-likelihood by each term's value, (terms, n).

        The terms may be the candidate's own, or others whose value is now zero.
        """
        scores = np.empty((len(terms), self.data.inputs.n))
        fill_scores(to_arrays(terms, self.data.inputs), self.at, scores)
        return scores

    @property
    def information(self) -> np.ndarray:
        """The information (experts, n) that the family gives a row's mean, times its share."""
        information = self.data.response.distribution(self.at.parts).information
        return np.fmax(np.fmin(self.at.responsibilities * information, 1e12), 1e-12)

    @property
    def level_weights(self) -> np.ndarray:
        """Each row's weight in the shared level, divided among the experts, (experts, n)."""
        assert self.level
        information = self.information
        return self.level.precision.weights * information / information.sum(axis=0)

    def crossings(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the information (terms, n) between each term's value and each row's level."""
        return self.mean_slopes(terms, self.level_weights)

    def mean_slopes(self, terms: Sequence[Term], weights: np.ndarray) -> np.ndarray:
        """Return the means' derivatives (terms, n), summed with the experts' `weights`."""
        slopes = np.zeros(self.at.slopes.shape)
        slopes[:, MEAN] = weights
        for r, own in enumerate(slopes):
            own[INDEX] = own[MEAN] * self.link_slopes(r)
        return replace(self, at=self.at._replace(slopes=slopes)).scores(terms)

    def independent_scores(self, terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray]:
        """Return scores (terms, any) whose cross-products are the information, and the gradient.

        There is one for each subject. A level is taken to follow the terms, and so leaves them less
        information. Its prior then adds a score for each node.
        """
        return self._independent(self.scores(terms), self.crossings(terms) if self.level else None)

    def mean_scores(self, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as `independent_scores` does, for new `regressors` (k, n) of every expert's mean."""
        crossings = regressors * self.level_weights.sum(axis=0) if self.level else None
        return self._independent(regressors * self.at.slopes[:, MEAN].sum(axis=0), crossings)

    def _independent(
        self, scores: np.ndarray, crossings: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        gradient = scores.sum(axis=1)
        if not self.level or crossings is None:
            return self.data.subjects.total(scores, 1), gradient
        precision = self.level.precision
        follows = precision.solve(precision.nodes.total(crossings))
        drifts = precision.nodes.at_rows(follows)
        slopes = self.at.slopes[:, MEAN].sum(axis=0)
        own = self.data.subjects.total(scores - slopes * drifts, 1)
        gradient -= drifts @ (slopes - self.level.restraint)
        return np.hstack([own, precision.prior.innovations(follows)]), gradient

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of the terms' values, estimated from the scores."""
        scores = self.independent_scores(self.terms)[0]
        return self.data.covariance(self.terms, values_of(self.terms), scores)

    @cached_property
    def _informative_sizes(self) -> np.ndarray:
        """Each expert's number of rows, with the rows weighted by `Data.worth`."""
        return self.at.responsibilities @ self.data.worth

    @property
    def _row_log_scales(self) -> np.ndarray:
        """The fitted log scales (experts, n), which are 0 in a family that has none."""
        return self.at.parts[:, SCALE] * self.data.response.kind.has_scale

    @cached_property
    def _log_scales(self) -> np.ndarray:
        """Each expert's mean log scale over its own rows."""
        totals = np.einsum("ri,ri->r", self.at.responsibilities, self._row_log_scales)
        return totals / np.maximum(self.sizes, 1e-300)

    @cached_property
    def _counts(self) -> np.ndarray:
        """The number of parameters of each expert, and last the number shared, (experts + 1,).

        The experts' constant weights are not counted. An expert with a small scale has more
        influence on the shared terms than its size would give it. That excess counts as its own,
        since it can move those terms to pass through its subjects.
        """
        counts = np.zeros(len(self.sizes) + 1)
        for term in self.terms:
            if term.feature is not Feature.SHARE:
                counts[term.expert] += term.n_parameters
        for own in indexes_of(self.terms):
            counts[self.terms[own[0]].expert] -= 1
        influence = self.sizes * np.exp(-2 * (self._log_scales - self._log_scales.min()))
        excess = influence / influence.sum() - self.sizes / self.sizes.sum()
        counts[:-1] += counts[-1] * np.maximum(excess, 0)
        return counts

    def _is_sound(self) -> bool:
        """Return whether no expert has collapsed on a few subjects, as the likelihood rewards.

        These are the EM's rules on a component's size and σ. A few outliers may have a level and a
        scale of their own, if it is not much narrower than the largest expert's.
        """
        sizes = self._informative_sizes
        typical = self._log_scales
        shapes = self.data.response.distribution(self.at.parts[..., :1])
        if self.sizes.min() < rules.LEAST_SIZE or not shapes.is_sound:
            return False
        is_blurred = self.level and self.level.precision.leverage > rules.FAST_LEVEL
        if is_blurred and shapes.has_scale and shapes.tail.min() < 0:
            return False
        least = np.maximum(typical - np.log(rules.NARROWEST_ROW), np.log(rules.LEAST_SCALE))
        if (self._row_log_scales.min(axis=1) < least).any():
            return False
        if len(sizes) == 1:
            return True
        if typical.min() < np.log(self.data.least_scale):
            return False
        k = np.maximum(self._counts[:-1], 2)
        is_wide = typical >= typical[sizes.argmax()] - rules.OUTLIERS_LOG_GAP
        holds_outliers = is_wide & (k <= rules.OUTLIERS_PARAMETERS)
        is_narrow = typical < typical.max() - np.log(rules.NARROW)
        is_too_small = (sizes < rules.ROWS_PER_PARAMETER * k) & ~holds_outliers
        is_too_narrow = is_narrow & (sizes < rules.ROWS_IF_NARROW * k)
        return not (is_too_small | is_too_narrow).any()
