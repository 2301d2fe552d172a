"""The contrasts between known groups' functions: their estimate in a fit, and their test.

A contrast is a function whose integral with the curves, times a centred code for the level, adds to
the mean. It lies outside any bend of the shared index, so a bent prognosis cannot leak into it.
The search keeps only the wavelets of a contrast that are clear. What it leaves is not known to be
zero, so a fit also has a ridge regression on the curves' principal components.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth
from scipy.special import softmax
from scipy.stats import rankdata
from sklearn.utils.extmath import randomized_svd

from penalized._algebra import unexplained
from penalized._flexible.fitting.pool import Pool
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column, ColumnKind, Inputs
from penalized._flexible.model.features import CONTRASTS, Feature
from penalized._flexible.model.level_fitting import refit
from penalized._flexible.model.parts import CONSTANT, INDEX, MEAN, WEIGHT
from penalized._flexible.model.spec import Spec
from penalized._flexible.model.terms import Term
from penalized._flexible.search.observed import contrast_codes, covariates_of, knots_for

_MOST_COMPONENTS = 24
_ROWS_PER_COMPONENT = 4
# The ridge's standard deviation has a flat prior on these values, for the standardised response.
_RIDGE_SDS = np.linspace(0.005, 1.5, 300)
_N_FLIPS = 1999
# The test looks at this many wavelets at most: those in which the curves vary most.
_MOST_WAVELETS = 2000


def ridge_terms(fit: Candidate) -> list[Term]:
    """Return the terms of a ridge regression for each contrast, which `fit` must lack.

    The covariates have a ridge of their own, since a benefit may follow them too.
    """
    inputs = fit.data.inputs
    of_curves = [Column.integral(function) for function in _principal_functions(inputs)]
    covariates = [u for u in covariates_of(inputs) if not u.uses_known]
    terms = _ridge_on(fit, of_curves, 1.0)
    return terms + (_ridge_on(fit, covariates, len(covariates) ** -0.5) if covariates else [])


def _ridge_on(fit: Candidate, columns: list[Column], size: float) -> list[Term]:
    """Return a term for each level's code times each of `columns`, scaled by `size`.

    Their values have a standard normal prior. The columns are scaled so that this is the ridge
    whose variance is the posterior mean, given the scores of `fit`.
    """
    inputs = fit.data.inputs
    codes = contrast_codes(inputs)
    values = size * np.array([inputs[column] for column in columns])
    scores, gradient = _beyond(fit, np.vstack([inputs[code] * values for code in codes]), fit.terms)
    sizes, directions = np.linalg.eigh(scores @ scores.T)
    growth = 1 + np.outer(_RIDGE_SDS**2, np.maximum(sizes, 0))
    explained = np.outer(_RIDGE_SDS**2, (gradient @ directions) ** 2) / growth
    sd = np.sqrt(softmax((explained - np.log(growth)).sum(axis=1) / 2) @ _RIDGE_SDS**2)
    scaled = [_times(sd * size, column) for column in columns]
    feature = Feature.CONTRAST_RIDGE
    return [Term.of(feature, 0, code * u, n_parameters=0) for code in codes for u in scaled]


def _times(factor: float, column: Column) -> Column:
    if column.uses_curves:
        return Column.integral(factor * column.numbers)
    return Column(ColumnKind.SUM, np.array([factor]), (column,))


def contrast_function(terms: Sequence[Term], code: Column, size: int) -> np.ndarray:
    """Return the function (size,) whose integral the contrasts among `terms` multiply by `code`."""
    total = np.zeros(size)
    for term in terms:
        is_contrast = term.feature in CONTRASTS and term.column.uses_curves
        if is_contrast and term.column.sources[0].position == code.position:
            total += term.value * term.column.sources[1].numbers
    return total


def contrast_p_value(fit: Candidate, spec: Spec) -> float:
    """Return the p-value of the hypothesis that the curves' effect is the same at every level.

    `fit` is the search's fit of `spec`. It is fitted again without what the hypothesis rules out.
    Two score statistics look for a broad contrast and for a narrow one. Flipping the signs of the
    subjects' scores (Hemerik, Goeman and Finos, 2020) gives the distribution of the more extreme of
    the two, whatever the errors' spread at each level. The flips are the same in every run.
    """
    null = refit(fit, [term for term in fit.terms if not _differs_by_level(term)])
    inputs = null.data.inputs
    index = null.at.parts[null.sizes.argmax(), INDEX]
    broad = _principal_functions(inputs) @ inputs.signals.T
    pool = Pool.of(spec.design, spec.wavelets, inputs, every_j0=True).matrix.T
    narrow = np.vstack([pool[np.argsort(-pool.var(axis=1))[:_MOST_WAVELETS]], index])

    # An effect or a bend that the search left out could pass for a contrast, if the levels' curves
    # differ. So the test allows for them.
    allowed = [*null.terms, *(Term.of(Feature.BEND, knots=own) for own in knots_for(index)[1:4])]
    main = broad[: len(broad) // 2]
    codes = orth(np.transpose([inputs[code] for code in contrast_codes(inputs)])).T
    regressors = np.vstack([broad, narrow])
    each = [_beyond(null, code * regressors, allowed, *main) for code in codes]
    count = each[0][0].shape[1]
    flips = np.random.default_rng(0).choice([-1.0, 1.0], (count, _N_FLIPS))
    # A fit shrinks its errors, and most at the smallest level, which has its own mean and spread.
    fewest = np.bincount(inputs.sample.known_levels).min()
    flips *= np.sqrt(inputs.n / max(inputs.n - null.n_parameters, 1) * fewest / max(fewest - 2, 1))
    squares = sum(np.column_stack([gradient, scores @ flips]) ** 2 for scores, gradient in each)
    variances = sum((scores**2).sum(axis=1, keepdims=True) for scores, _ in each)
    of_broad = np.asarray(squares)[: len(broad)].sum(axis=0)
    of_narrow = np.asarray(squares / (variances + 1e-12))[len(broad) :].max(axis=0)
    ranks = rankdata([-of_broad, -of_narrow], method="max", axis=1).min(axis=0)
    return float(np.mean(ranks <= ranks[0]))


def _differs_by_level(term: Term) -> bool:
    """Return whether `term` lets the curves' effect depend on the known group."""
    is_of_effect = term.part == MEAN and (term.form != CONSTANT or term.column.uses_curves)
    return term.column.uses_known and (is_of_effect or term.part == WEIGHT)


def _principal_functions(inputs: Inputs) -> np.ndarray:
    """Return the curves' principal functions (k, size), whose integrals' variances sum to 1.

    Each variance is in proportion to the component's own standard deviation, and not its square.
    On spectra the first component would otherwise leave nothing to the others.
    """
    room = inputs.n // (_ROWS_PER_COMPONENT * inputs.sample.n_contrasts)
    count = min(_MOST_COMPONENTS, room, inputs.signals.shape[1])
    _, sizes, functions = randomized_svd(inputs.signals, count, random_state=0)
    kept = sizes > 1e-9 * sizes[0]
    return functions[kept] * np.sqrt(inputs.n / (sizes[kept] * sizes.sum()))[:, None]


def _beyond(
    fit: Candidate, regressors: np.ndarray, terms: Sequence[Term], *others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the independent scores and the gradient of new `regressors` (k, n) of the mean.

    They are first cleared of what `terms`, and any `others` (n,), could make up for.
    """
    roots = np.sqrt(fit.information.sum(axis=0))
    known = np.vstack(
        [fit.mean_slopes(terms, fit.information) / roots, *(roots * one for one in others)]
    )
    known /= np.linalg.norm(known, axis=1, keepdims=True) + 1e-300
    return fit.mean_scores(unexplained((roots * regressors).T, known.T, 1e-7).T / roots)
