"""The approximation of a flexible fit by a weighted least-squares problem in its mean."""

from collections.abc import Sequence

import numpy as np

from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.parts import MEAN
from penalized._flexible.model.random_effects import loadings_of


def presence_of(fit: Candidate) -> np.ndarray:
    """Return each row's approximate probability of being outside any pile of zeros, (n,).

    A continuous response of 0 is surely in the pile, but a count of 0 need not be.
    """
    if fit.data.response.kind.has_scale:
        return np.maximum(fit.data.outside_pile, 1e-9)
    return np.maximum(1 - fit.mixture.pile, 1e-9)


def information_of(fit: Candidate, expert: int) -> np.ndarray:
    """Return each row's approximate information on its mean in an expert, given random effects."""
    given = fit.data.response.distribution(fit.at.parts[expert])
    presence = presence_of(fit)
    if fit.data.subjects.repeated or not given.has_scale:
        return given.information * presence
    # Non-normal errors carry more information than their scale implies, and censored ones less.
    # A shared level has taken up a part of each score.
    left = 1 - fit.level.precision.leverage if fit.level else 1.0
    shares = np.maximum(fit.at.responsibilities[expert], 1e-300)
    squares = (fit.at.slopes[expert, MEAN] / shares) ** 2 / given.information / left
    return given.information * presence * (np.average(squares, weights=shares * presence) + 1e-12)


def working_residuals(fit: Candidate, expert: int, precisions: np.ndarray) -> np.ndarray:
    """Return the residuals (n,) at which a normal model with `precisions` has the fit's scores.

    They include a subject's effects, and any shared level.
    """
    subjects = fit.data.subjects
    loadings = loadings_of(fit.at.parts[expert])
    scores = fit.at.slopes[expert, MEAN] / np.maximum(fit.at.responsibilities[expert], 1e-300)
    effects = subjects.spread(subjects.total(loadings * scores[:, None]))
    shared = fit.level.means if fit.level else 0.0
    return scores / precisions + (loadings * effects).sum(axis=1) + shared


def without_level(fit: Candidate, matrices: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """Return each expert's matrix (n, k), less what `Level.whiten` takes off their mean."""
    if not fit.level:
        return matrices
    shares = fit.level_weights / fit.level.precision.weights
    mean = np.einsum("ri,rik->ik", shares, np.array(matrices))
    shared = mean - fit.level.whiten(mean)
    return [X - shared for X in matrices]


def whitened(fit: Candidate, expert: int, X: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Return X (n, k) whitened for an expert, and weighted by the root of its responsibilities.

    Ordinary least squares on the result is that expert's generalised least squares on X.
    """
    white = fit.data.subjects.whiten(X, precisions, loadings_of(fit.at.parts[expert]))
    return white * np.sqrt(fit.at.responsibilities[expert])[:, None]
