"""Fitting a shared level together with the terms.

The level can make up for much of a change in the terms, so the two are always moved together.
Most fits keep the level's variances from the fit that they grew out of, and only `retune` chooses
those anew.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import ZEROS
from penalized._flexible.model.data import Data
from penalized._flexible.model.features import Feature
from penalized._flexible.model.level import Level
from penalized._flexible.model.likelihood import NO_PRIOR, Prior, log_prior
from penalized._flexible.model.nodes import Nodes
from penalized._flexible.model.parts import MEAN
from penalized._flexible.model.terms import Term, values_of, with_values

# A fit ends when a further round would add less than this to the log-likelihood.
_TOLERANCE = 0.15
_MOST_ROUNDS = 6
_SLOW_LEVERAGE = 0.08
# An outlier's log density can be flat, but its weight is at least this share of its family's.
_LEAST_WEIGHT = 0.05


def fit_terms(
    data: Data,
    terms: Sequence[Term],
    shares: np.ndarray | None = None,
    prior: Prior = NO_PRIOR,
    level: Level | None = None,
) -> Candidate:
    """Return the candidate that maximises the likelihood times any `prior`.

    It starts from the terms' present values. With `shares` (experts, n), the terms are first fitted
    with the responsibilities fixed at those. If the rows share a level, the fit starts from `level`
    and keeps its variances. Without one, it chooses them.
    """
    stages = [None] if shares is None else [shares, None]
    if not data.inputs.sample.levels:
        for fixed in stages:
            terms = with_values(terms, data.maximise(terms, fixed, prior))
        return Candidate.of(data, terms)
    start = level or first_level(data, terms)
    for fixed in stages:
        fit = settle(data, terms, start, fixed, prior)
        terms = fit.terms
        start = fit.level or start
    return fit if level else retune(fit, prior)


def refit(fit: Candidate, terms: Sequence[Term], shares: np.ndarray | None = None) -> Candidate:
    """Return the fit of other `terms` to the data of `fit`, starting from its level."""
    return fit_terms(fit.data, terms, shares, level=fit.level)


def first_level(data: Data, terms: Sequence[Term], parameters: np.ndarray | None = None) -> Level:
    """Return a level of 0 from which to fit `terms`, with any `parameters` from another fit."""
    nodes = Nodes(data.inputs.sample.levels)
    weights = Candidate.of(data, terms).information.sum(axis=0)
    start = nodes.start if parameters is None else parameters
    return Level.of(nodes, start, weights, np.zeros(len(weights)))


def settle(
    data: Data, terms: Sequence[Term], level: Level, shares: np.ndarray | None, prior: Prior
) -> Candidate:
    """Return the fit with the best values of `terms` and means of `level`, as in `fit_terms`."""
    fit = Candidate.of(data, terms, level, shares)
    for done in range(_MOST_ROUNDS if shares is None else 1):  # Fixed shares only give a start.
        if not np.isfinite(fit.log_likelihood + fit.at.slopes.sum()):
            break
        assert fit.level
        # The pulls change by this in a Newton step on the level alone.
        step = fit.at.slopes[:, MEAN].sum(axis=0) - fit.level.restraint
        if done and step @ fit.level.precision.smooth(step) / 2 < _TOLERANCE:
            break
        before = fit.log_likelihood
        fit = _climb(fit, fit.level, step, shares, prior)
        if done and fit.log_likelihood < before + _TOLERANCE:
            break
    return fit


def retune(fit: Candidate, prior: Prior = NO_PRIOR) -> Candidate:
    """Return `fit` with the best variances and range for its level, if it has one."""
    for _ in range(_MOST_ROUNDS):
        if not (fit.level and np.isfinite(fit.log_likelihood + fit.at.slopes.sum())):
            break
        trial = _with_new_variances(fit, fit.level, rules.MOST_LEVERAGE, prior)
        before, after = (
            one.log_likelihood + log_prior(prior, values_of(one.terms)) for one in (fit, trial)
        )
        if after > before:
            fit = trial
        if not after > before + 5 * _TOLERANCE:
            break
    return fit


def slowed(fit: Candidate) -> Candidate:
    """Return `fit` with a level too slow to have swallowed any groups, to start a mixture."""
    if not fit.level or fit.level.precision.leverage < _SLOW_LEVERAGE:
        return fit
    return _with_new_variances(fit, fit.level, _SLOW_LEVERAGE, NO_PRIOR)


def _with_new_variances(fit: Candidate, level: Level, most: float, prior: Prior) -> Candidate:
    """Return the refit after one update of its `level`, whose leverage is at `most` about that."""
    data = fit.data
    n_scaled = data.worth.sum() * data.response.kind.has_scale
    level = level.retuned(fit.at.slopes[:, MEAN].sum(axis=0), curvatures(fit), n_scaled, most)
    return settle(data, fit.terms, level, None, prior)


def curvatures(fit: Candidate) -> np.ndarray:
    """Return the negated curvature (n,) of the log-likelihood in each row's level."""
    assert fit.level
    doubts = fit.level.doubts(fit.data.subjects)
    below, above = (
        fit.data.evaluate_at(fit.terms, means[None], fit.at.responsibilities).slopes[:, MEAN]
        for means in (fit.level.means - doubts, fit.level.means + doubts)
    )
    measured = (below - above).sum(axis=0) / (2 * doubts)
    sizes = fit.data.subjects.spread(fit.data.subjects.sizes)
    least = _LEAST_WEIGHT * fit.information.sum(axis=0) / sizes**2
    return np.fmax(measured, least)


def _climb(
    fit: Candidate, level: Level, step: np.ndarray, shares: np.ndarray | None, prior: Prior
) -> Candidate:
    """Return the best fit among those whose level follows the terms, and moves along `step`.

    The level is then linear in the values, so its prior is a normal prior on them.
    """
    # The last term does nothing itself. Its value is the length of the step.
    terms = [*fit.terms, Term.of(Feature.LEVEL, 0.0, ZEROS)]
    start = values_of(terms)
    pulls = np.vstack([-fit.crossings(fit.terms), step])
    drifts = level.precision.smooth(pulls)
    precision = drifts @ (pulls - level.precision.weights * drifts).T
    tilt = -drifts @ level.restraint
    if prior.centre.size:
        precision[:-1, :-1] += prior.precision
        tilt[:-1] -= prior.precision @ (start[:-1] - prior.centre)
    rows = np.vstack([level.means - start @ drifts, level.doubts(fit.data.subjects), drifts])
    theta = fit.data.maximise(terms, shares, Prior(start, precision, tilt), rows)
    moved = replace(level, pulls=level.pulls + (theta - start) @ pulls)
    return Candidate.of(fit.data, with_values(fit.terms, theta[:-1]), moved, shares)
