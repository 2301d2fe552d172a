"""Shrinkage of a flexible fit, whose indexes are chosen anew by a lasso under its likelihood.

The search compares fits by maximum likelihood, which overfits when subjects are few. Here the terms
stay as they are. Each index takes its wavelets from a lasso on the linearised likelihood, and the
other terms' values are the mode under `prior_for`.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth
from sklearn.linear_model import lars_path

from penalized._flexible.fitting.contrasts import ridge_terms
from penalized._flexible.fitting.linearised import (
    information_of,
    presence_of,
    whitened,
    without_level,
    working_residuals,
)
from penalized._flexible.fitting.pool import Pool
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column
from penalized._flexible.model.data import Data
from penalized._flexible.model.features import Feature
from penalized._flexible.model.level import Level
from penalized._flexible.model.level_fitting import first_level, fit_terms, retune
from penalized._flexible.model.parts import BEND, CONSTANT, INDEX, MEAN, SHARED
from penalized._flexible.model.prior import prior_for
from penalized._flexible.model.spec import Spec
from penalized._flexible.model.terms import (
    UNBOUNDED,
    Term,
    index_function,
    regressors_of,
)

# The lasso and the fit of the other terms alternate this many times. Few rounds are needed, since
# the start is already near.
_ROUNDS = 3
# A LARS path is run again with the larger number of steps if its best point is in its second half.
_STEPS = (30, 150)
# Rows with a smaller responsibility are left out of an expert's regression.
_LEAST_SHARE = 0.01
# LARS treats a small correlation as zero, whatever the units, and spectra need their smallest
# columns. So the matrix is rescaled to have this largest entry.
_LARS_SCALE = 1e4

# The terms of each index, by the expert that has it.
_Indexes = dict[int, list[Term]]


def shrink(spec: Spec, data: Data) -> Candidate:
    """Return `spec` refitted to `data`, with each index chosen anew by a lasso on every basis.

    The lasso sets only the direction of an index, so the size of its effect is not shrunk by it.
    """
    indexes: _Indexes = {}
    rest = []
    for term in spec.terms:
        if term.feature is Feature.FUNCTION:
            indexes.setdefault(term.expert, []).append(term)
        elif term.feature is not Feature.CONTRAST_RIDGE:
            rest.append(term._replace(reach=UNBOUNDED))  # The spec may be a fit to other rows.
    fit = _fit_rest(data, indexes, [], rest, _start_level(spec, data), not indexes)
    if not indexes:
        return _with_ridge(fit, 0)
    pool = Pool.of(spec.design, spec.wavelets, data.inputs, every_j0=True)
    for left in reversed(range(_ROUNDS)):
        for expert, old in indexes.items():
            before = _values(old, data)
            if new := _lasso(fit, expert, before, pool, fewest=1):
                factor = float(before.std() / _values(new, data).std())
                indexes[expert] = [term._replace(value=term.value * factor) for term in new]
        fit = _fit_rest(data, indexes, [], fit.terms[len(indexes) :], fit.level, not left)
    fit = _with_ridge(fit, len(indexes))
    chosen = [term for index in indexes.values() for term in index]
    return Candidate.of(data, [*chosen, *fit.terms[len(indexes) :]], fit.level)


def lasso_line(spec: Spec, data: Data) -> Candidate:
    """Return a linear fit: `spec`, which has no index, plus an index from a lasso on its basis.

    The slope is fixed at 1, so the index keeps all of the lasso's shrinkage.
    """
    pool = Pool.of(spec.design, spec.wavelets, data.inputs, every_j0=False)
    slope = [Term.of(Feature.SLOPE, 1.0)]
    index: list[Term] = []
    fit = _fit_rest(data, {SHARED: index}, slope, spec.terms, _start_level(spec, data), False)
    # For least squares the linearisation is exact, so one round is enough.
    is_plain = data.response.kind.has_scale and np.array_equal(*data.observations.cells)
    for left in reversed(range(1 if is_plain else _ROUNDS)):
        index = _lasso(fit, SHARED, _values(index, data), pool, fewest=0)
        fit = _fit_rest(data, {SHARED: index}, slope, fit.terms[2:], fit.level, not left)
    fit = _with_ridge(fit, 2)
    return Candidate.of(data, [*index, *fit.terms[1 if index else 2 :]], fit.level)


def _with_ridge(fit: Candidate, n_held: int) -> Candidate:
    """Return `fit` with the ridge of any contrasts, and with its first `n_held` terms fixed.

    The ridge's width is that of the whole contrast. One for only what the search's wavelets leave
    would make the intervals take those wavelets as known.
    """
    if not fit.data.inputs.sample.n_contrasts:
        return fit

    def fitted(terms: list[Term]) -> Candidate:
        prior = prior_for(terms, fit.data.inputs).holding(n_held)
        return fit_terms(fit.data, terms, prior=prior, level=fit.level)

    alike = fitted([term for term in fit.terms if term.feature is not Feature.CONTRAST])
    return fitted([*fit.terms, *ridge_terms(alike)])


def _start_level(spec: Spec, data: Data) -> Level | None:
    """Return a level for the rows of `data`, with the variances of any level in `spec`."""
    return first_level(data, spec.terms, spec.level.prior.parameters) if spec.level else None


def _values(index: Sequence[Term], data: Data) -> np.ndarray:
    """Return the index (n,) that these terms add up to."""
    return sum((term.value * data.inputs[term.column] for term in index), np.zeros(data.inputs.n))


def _fit_rest(
    data: Data,
    indexes: _Indexes,
    held: list[Term],
    rest: Sequence[Term],
    level: Level | None,
    is_last: bool,
) -> Candidate:
    """Return the fit with the terms `rest` at their posterior mode, and the others fixed at 1.

    Its terms are in this order: one for each whole index, then those `held`, then the `rest`. The
    fit that `is_last` also chooses the variances of any level.
    """
    size = data.inputs.signals.shape[1]
    whole = {r: Column.integral(index_function(own, r, size)) for r, own in indexes.items()}
    held = [Term.of(Feature.FUNCTION, 1.0, column, expert=r) for r, column in whole.items()] + held
    terms = _better_start([*held, *rest], data, level)
    prior = prior_for(terms, data.inputs).holding(len(held))
    fit = fit_terms(data, terms, prior=prior, level=level)
    return retune(fit, prior) if is_last else fit


def _better_start(terms: list[Term], data: Data, level: Level | None) -> list[Term]:
    """Return `terms`, with every bend and any light tails at 0 if the likelihood is then higher.

    Those may have suited a few subjects at one end of the index. Once the lasso has moved the
    index, they can be so far from the data that no fit would find its way back.
    """

    def is_brittle(term: Term) -> bool:
        return term.form == BEND or (term.feature is Feature.TAILS and term.value < 0)

    plain = [term._replace(value=0.0) if is_brittle(term) else term for term in terms]
    if plain == terms:
        return terms
    as_given, as_plain = (
        Candidate.of(data, start, level).log_likelihood for start in (terms, plain)
    )
    return terms if as_given > as_plain else plain


def _lasso(fit: Candidate, expert: int, index: np.ndarray, pool: Pool, fewest: int) -> list[Term]:
    """Return the lasso's new terms for the index of `expert`, which may be `SHARED`.

    `index` (n,) holds its present values. The penalty is chosen by the corrected BIC, among those
    that keep at least `fewest` terms. The list is empty if the lasso finds none.
    """
    X, y, n = _working_regression(fit, expert, index, pool.matrix)
    if not (np.isfinite(X).all() and np.isfinite(y).all() and X.any()):
        return []
    size = min(n, fit.data.n_distinct_curves or n)
    factor = _LARS_SCALE / np.abs(X).max()
    for steps in _STEPS:
        path = factor * lars_path(factor * X, y, method="lasso", max_iter=steps)[2]
        used = path.any(axis=1)
        counts = (path != 0).sum(axis=0)
        squares = np.sum((y[:, None] - X[:, used] @ path[used]) ** 2, axis=0)
        bic = n * np.log(squares + 1e-300) if fit.data.response.kind.has_scale else squares
        bic += np.log(n) * counts + 2 * counts * (counts + 1) / np.maximum(size - counts - 1, 1)
        bic[(counts < fewest) | (counts > size / 2)] = np.inf
        if bic.argmin() < steps / 2:
            break
    coef = path[:, bic.argmin()]
    kept = np.flatnonzero(coef).tolist()
    terms = []
    for j, sd in zip(kept, pool.matrix[:, kept].std(axis=0), strict=True):
        if sd > 0:
            column = Column.integral(pool.function(j) / sd)
            terms.append(Term.of(Feature.FUNCTION, coef[j] * sd, column, expert=expert))
    return terms


def _working_regression(
    fit: Candidate, expert: int, index: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return X, y and the effective number of rows for one step of Fisher scoring on an index.

    The rows of all experts that use the index are stacked. Levels and covariates are projected out.
    """
    resp = fit.at.responsibilities
    is_fixed = [term.part == MEAN and term.form == CONSTANT for term in fit.terms]
    owners = range(len(resp)) if expert == SHARED else [expert]
    # Through a shared level, the rows of every expert bear on the index of one.
    experts = range(len(resp)) if fit.level else owners
    precisions = [information_of(fit, r) for r in experts]
    wholes = []
    for r, own in zip(experts, precisions, strict=True):
        slope = fit.link_slopes(r) * (r in owners)
        response = slope * index + working_residuals(fit, r, own)
        fixed = regressors_of(fit.terms, fit.data.inputs, fit.at.parts[r, INDEX], r)[is_fixed].T
        wholes.append(np.column_stack([response, slope[:, None] * columns, fixed]))
    each = zip(experts, without_level(fit, wholes), precisions, strict=True)
    blocks = [whitened(fit, r, whole, own)[resp[r] > _LEAST_SHARE] for r, whole, own in each]
    n = sum(resp[r] @ presence_of(fit) for r in experts)
    y, X, fixed = np.split(np.vstack(blocks), [1, 1 + columns.shape[1]], axis=1)
    basis = orth(np.nan_to_num(fixed)) if len(y) else fixed
    return X - basis @ (basis.T @ X), (y - basis @ (basis.T @ y))[:, 0], n
