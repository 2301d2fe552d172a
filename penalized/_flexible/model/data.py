"""The training data of a flexible model, and the likelihood of a list of terms on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from penalized._data import Sample
from penalized._flexible import rules
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.density import BINARY, Observations
from penalized._flexible.model.likelihood import (
    NO_LEVEL,
    NO_PRIOR,
    Evaluation,
    Prior,
    evaluate,
    fill_scores,
    maximize,
)
from penalized._flexible.model.response import Response
from penalized._flexible.model.terms import (
    Term,
    indexes_of,
    new_parts,
    to_arrays,
    values_of,
)

_NO_SHARES = np.empty((0, 0))


class Data:
    """A sample's columns and its responses on one scale, to which terms can be fitted.

    If the model is `repeated`, a subject's rows share a random intercept, even if it has only one.
    """

    def __init__(self, inputs: Inputs, response: Response, repeated: bool) -> None:
        self.inputs = inputs
        self.response = response
        sample = inputs.sample
        self.subjects = sample.subjects
        self.values = response.standardised(sample)
        # This marks the rows outside any pile of zeros, which are informative about the mean.
        self.outside_pile = ~response.zeros(sample)
        first = np.diff(self.subjects.of_row, prepend=-1) > 0
        starts = self.subjects.starts if repeated else self.subjects.starts[:0]
        zeros = ~self.outside_pile if response.has_zeros else np.empty(0, bool)
        self.observations = Observations(
            response.family, response.cells(sample), zeros, starts, first, _NO_SHARES
        )
        # This is 0 unless rows share both a level and their curves.
        n_curves = len(set(sample.curve_keys())) if sample.levels else inputs.n
        self.n_distinct_curves = n_curves if n_curves < inputs.n else 0
        self.log_jacobian = float(response.log_jacobian(sample).sum())
        # `worth` is each row's weight in the rules on size. As in the EM's rules, a censored row
        # has weight 0. For a binary response, the rarer value has weight 2 and the other 0.
        low, high = self.observations.cells
        is_bounded = np.isfinite(low) & np.isfinite(high)
        self.worth = 1.0 * is_bounded
        if response.family == BINARY:
            self.worth = 2.0 * ((self.values > 0) == (np.mean(self.values > 0) < 0.5))
        widths = np.subtract(high, low, out=np.zeros(len(low)), where=is_bounded)
        self.least_scale = max(np.median(widths) * rules.LEAST_SHARE_OF_RATING, rules.LEAST_SCALE)

    def with_sample(self, sample: Sample) -> Data:
        """Return the same rows with the responses of `sample`, which are on the same scale."""
        return Data(self.inputs.like(sample), self.response, bool(self.observations.starts.size))

    def evaluate_at(
        self, terms: Sequence[Term], level: np.ndarray, shares: np.ndarray | None = None
    ) -> Evaluation:
        """Return the evaluation of `terms`, with a `level` as in `TermArrays`."""
        at = _new_evaluation(terms, self.inputs.n)
        laid = to_arrays(terms, self.inputs)._replace(level=level)
        evaluate(laid, values_of(terms), self._observations(shares), at)
        return at

    def maximise(
        self,
        terms: Sequence[Term],
        shares: np.ndarray | None,
        prior: Prior,
        level: np.ndarray = NO_LEVEL,
    ) -> np.ndarray:
        """Return the best values (T,) of `terms`, with a `level` as in `TermArrays`."""
        laid = to_arrays(terms, self.inputs)._replace(level=level)
        theta = values_of(terms)
        at = _new_evaluation(terms, self.inputs.n)
        observations = self._observations(shares)
        if np.isfinite(evaluate(laid, theta, observations, at)):
            scores = np.empty((len(terms), self.inputs.n))
            fill_scores(laid, at, scores)
            inverse = self.covariance(terms, theta, self.subjects.total(scores, 1), prior)
            maximize(laid, theta, observations, prior, at, inverse)
        return theta

    def _observations(self, shares: np.ndarray | None) -> Observations:
        """Return the observations, with the responsibilities fixed at any `shares`."""
        if shares is None:
            return self.observations
        return self.observations._replace(shares=np.array(shares, float, order="C"))

    def covariance(
        self, terms: Sequence[Term], theta: np.ndarray, scores: np.ndarray, prior: Prior = NO_PRIOR
    ) -> np.ndarray:
        """Return the covariance (T, T) of the values `theta`, from the scores' cross-products.

        `scores` are as in `Candidate.independent_scores`. The length of each index is held
        fixed: a slope can undo any change in it, so the data say nothing of it. The result is all
        zeros if the information cannot be inverted.
        """
        if not np.isfinite(information := scores @ scores.T).all():
            return np.zeros(information.shape)
        ridge = 1e-3 * information.diagonal() + 0.1
        for own in indexes_of(terms):
            columns = np.array([self.inputs[terms[j].column] for j in own])
            gram = columns @ columns.T / self.inputs.n
            along = gram @ theta[own]
            size = ridge[own].mean()
            # A ridge on the index, and not on its coefficients, leaves collinear columns free.
            information[np.ix_(own, own)] += size * (gram + 1e6 * np.outer(along, along))
            ridge[own] = 1e-7 * size
        information.flat[:: len(terms) + 1] += ridge
        if prior.centre.size:
            information += prior.precision
        try:
            return np.linalg.inv(information)
        except np.linalg.LinAlgError:
            return np.zeros(information.shape)


def _new_evaluation(terms: Sequence[Term], n: int) -> Evaluation:
    parts = new_parts(terms, n)
    return Evaluation(parts, np.empty(parts.shape), np.empty((len(parts), n)), np.empty(n))
