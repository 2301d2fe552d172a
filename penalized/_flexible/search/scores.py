"""Score tests, which estimate from one evaluation how much new terms would improve a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.terms import Term

# A shape is fitted if its statistic exceeds this, which is about half of its penalty in the BIC.
_WORTH_FITTING = 3.0
# This is a standard deviation, in the units of the standardised response.
_SMALL_SLOPE = 0.05


def score_statistics(fit: Candidate, terms: Sequence[Term]) -> np.ndarray:
    """Return each new term's score statistic: about twice the log-likelihood that it would add."""
    old, old_gradient = fit.independent_scores(fit.terms)
    new, gradient = fit.independent_scores(terms)
    if not (np.isfinite(old).all() and np.isfinite(new).all()):
        return np.zeros(len(terms))
    values, vectors = np.linalg.eigh(old @ old.T)
    kept = values > 1e-13 * values[-1]
    rotation = (vectors[:, kept] / np.sqrt(values[kept])).T
    overlaps = new @ (rotation @ old).T
    squares = np.einsum("ij,ij->i", new, new)
    left = squares - np.einsum("ij,ij->i", overlaps, overlaps)
    return (gradient - overlaps @ (rotation @ old_gradient)) ** 2 / (
        np.maximum(left, 0) + 1e-7 * squares + 1e-6
    )


def worth_fitting(fit: Candidate, shapes: Sequence[Term]) -> list[Term]:
    """Return those of the terms `shapes` whose scores suggest that they could lower the BIC.

    Their values must be near 0, but not exactly 0. Random effects are slow to integrate out when a
    shape is not normal, so this screening saves most of a search's time. One outlier inflates the
    variance of its own score, so a term also passes if its total score is large.
    """
    if not shapes:
        return []
    near = replace(Candidate.of(fit.data, [*fit.terms, *shapes], fit.level), terms=fit.terms)
    totals = near.scores(shapes).sum(axis=1)
    statistics = np.maximum(score_statistics(near, shapes), totals**2 / (3 * fit.data.inputs.n))
    return [term for term, size in zip(shapes, statistics, strict=True) if size > _WORTH_FITTING]


def gains_at_once(fit: Candidate, slope: Term) -> bool:
    """Return whether a random `slope` raises the likelihood while all the other terms are fixed.

    Like a variance, it has no score at zero. But one that could lower the BIC gains something at
    a small value too, and one evaluation costs far less than a fit.
    """
    small = slope._replace(value=_SMALL_SLOPE)
    moved = Candidate.of(fit.data, [*fit.terms, small], fit.level)
    return moved.log_likelihood > fit.log_likelihood
