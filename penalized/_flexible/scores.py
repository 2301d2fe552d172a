"""Score tests, which say from one evaluation what new terms might gain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penalized._flexible.candidate import Candidate
from penalized._flexible.terms import Term

# A shape is worth a fit from this statistic on, which is about half of its price in the BIC.
_WORTH_FITTING = 3.0


def score_statistics(fit: Candidate, terms: Sequence[Term]) -> np.ndarray:
    """Return for each new term about twice the log-likelihood that it would add to `fit`."""
    total = fit.data.subjects.total
    old, new = total(fit.scores(fit.terms), 1), total(fit.scores(terms), 1)
    if not (np.isfinite(old).all() and np.isfinite(new).all()):
        return np.zeros(len(terms))
    values, vectors = np.linalg.eigh(old @ old.T)
    kept = values > 1e-13 * values[-1]
    basis = (vectors[:, kept] / np.sqrt(values[kept])).T @ old
    overlaps, squares = new @ basis.T, np.einsum("ij,ij->i", new, new)
    left = squares - np.einsum("ij,ij->i", overlaps, overlaps)
    return (new.sum(axis=1) - overlaps @ basis.sum(axis=1)) ** 2 / (
        np.maximum(left, 0) + 1e-7 * squares + 1e-6
    )


def worth_fitting(fit: Candidate, shapes: Sequence[Term]) -> list[Term]:
    """Return those of the `shapes` that might pay. Their values must be near 0, and not at it.

    Random effects under shapes that are not normal are dear to sum out, so this saves most of a
    search's time. One outlier swells its own score's variance, so a large score counts too.
    """
    if not shapes:
        return []
    near = replace(fit.data.evaluate([*fit.terms, *shapes]), terms=fit.terms)
    totals = near.scores(shapes).sum(axis=1)
    statistics = np.maximum(score_statistics(near, shapes), totals**2 / (3 * fit.data.inputs.n))
    return [term for term, size in zip(shapes, statistics, strict=True) if size > _WORTH_FITTING]
