"""Where the search starts: the EM's fits, and the best fit so far with one expert more or fewer."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import logit

from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column
from penalized._flexible.model.data import Data
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.features import Feature
from penalized._flexible.model.level import Level
from penalized._flexible.model.level_fitting import fit_terms, refit
from penalized._flexible.model.parts import CONSTANT, INDEX, MEAN, SHARED, SKEW, TAIL, WEIGHT, ZERO
from penalized._flexible.model.terms import Term
from penalized._flexible.search.moves import FAN, own_copy, own_part, shape_terms, tidied
from penalized._flexible.search.observed import knots_for, trend_terms
from penalized._flexible.search.supports import Grouping, Support

# A residual beyond this many scales may be an outlier.
_FAR = 2.5
# A switch starts with this slope of the log odds, per standard deviation of its column.
_SWITCH_SLOPE = 20.0


def line(
    data: Data, support: Support, covariates: Sequence[Column], level: Level | None = None
) -> Candidate:
    """Fit one linear regression with normal errors on the columns of `support`.

    `level` is as in `fit_terms`.
    """
    index, means, scales = _least_squares(data, support, covariates, np.ones(data.inputs.n))
    return fit_terms(data, [*index, *means, *scales, *_further(data, covariates)], level=level)


def most_curved(data: Data, modes: Sequence[Column]) -> Support:
    """Return the combination of `modes` along which the response bends most.

    It is the first principal Hessian direction (Li, 1992). A lasso, being linear, can miss a U.
    """
    matrix = np.array([data.inputs[mode] for mode in modes])
    values, vectors = np.linalg.eigh(matrix * (data.values - data.values.mean()) @ matrix.T)
    return dict(zip(modes, vectors[:, np.abs(values).argmax()].tolist(), strict=True))


def bent(line: Candidate) -> Candidate:
    """Refit a `line` with one wide bend. A U has no slope, so as a line it would be passed over."""
    widest = knots_for(line.at.parts[0, INDEX])[:1]
    bends = [Term.of(Feature.BEND, knots=knots) for knots in widest]
    return refit(line, [*line.terms, *bends]) if bends else line


def fanned(line: Candidate, shapes: bool) -> Candidate:
    """Refit a `line` with a fan, since an index may show mainly in the spread.

    It also gets any `shapes`, unless random effects make those dear.
    """
    if not line.at.parts[0, INDEX].any() or not line.data.response.kind.has_scale:
        return line
    more = shape_terms(line) if shapes and not line.data.subjects.repeated else []
    return refit(line, [*line.terms, FAN, *more])


def mixture(
    data: Data,
    grouping: Grouping,
    covariates: Sequence[Column],
    more: Sequence[Term],
    level: Level | None,
) -> Candidate:
    """Refit the EM's components without their penalty, and with any `more` terms."""
    terms: list[Term] = []
    shares = grouping.responsibilities
    components = zip(grouping.supports, shares, strict=True)
    lines = [_least_squares(data, support, covariates, own) for support, own in components]
    base = [t for t in lines[0][1] if t.form == CONSTANT] + lines[0][2]
    for r, (index, means, scales) in enumerate(lines):
        terms += [t._replace(expert=r) for t in (*index, *means) if t.part == INDEX or t.form]
        if r:
            own = [t for t in means if t.form == CONSTANT] + scales
            pairs = zip(own, base, strict=True)
            terms += [own_copy(a, r)._replace(value=a.value - b.value) for a, b in pairs]
            odds = shares[r].sum() / shares[0].sum()
            terms.append(Term.of(Feature.SHARE, np.log(odds), expert=r))
    return fit_terms(data, [*base, *terms, *_further(data, covariates), *more], shares, level=level)


def sharing(fit: Candidate) -> Candidate:
    """Refit a mixture with its strongest expert's index shared by all, and a slope for each."""
    parts = fit.at.parts
    r = int(np.argmax(fit.sizes * parts[:, MEAN].var(axis=1) * parts[:, INDEX].any(axis=1)))
    index = parts[r, INDEX]
    terms = [t for t in fit.terms if t.part != INDEX and t.form == CONSTANT]
    if not index.any():
        return fit
    terms += [t._replace(expert=SHARED) for t in fit.terms if t.part == INDEX and t.expert == r]
    slopes = parts[:, MEAN] @ index / (index @ index)
    terms += [Term.of(Feature.SLOPE, v, expert=s) for s, v in enumerate(slopes)]
    return refit(fit, terms, fit.at.responsibilities)


def splits(fit: Candidate, columns: Sequence[Column]) -> Iterator[Candidate]:
    """Yield refits with a large expert split in two: by level, by slope or by one of `columns`.

    The errors go back to normal, since their shape may have stood in for the split.
    """
    for r in np.flatnonzero(fit.sizes > 0.3 * fit.data.inputs.n).tolist():
        residuals = fit.residuals(r)
        shares = fit.at.responsibilities[r]
        index = fit.at.parts[r, INDEX]
        is_own = (shares > 0.5) & fit.data.outside_pile
        own = residuals[is_own] if is_own.any() else residuals
        for share in (0.2, 0.5, 0.8) if len(fit.sizes) == 1 else (0.5,):
            yield _split(fit, r, residuals > np.quantile(own, share), [Term.of(Feature.LEVEL)])
        if not index.any():
            continue
        slope = Term.of(Feature.SLOPE)
        yield _split(fit, r, residuals * index > 0, [slope])
        if columns and any(t.part == INDEX and t.expert == SHARED for t in fit.terms):
            # Where a column's effect differs, the residuals are large whenever that column is.
            matrix = np.array([fit.data.inputs[column] for column in columns])
            sizes = np.abs(residuals) - np.average(np.abs(residuals), weights=shares)
            k = int(np.argmax(np.abs(matrix) @ (shares * sizes)))
            yield _split(fit, r, residuals * matrix[k] > 0, [own_part(columns[k])])


def levels(fit: Candidate, count: int) -> Candidate:
    """Refit a one-expert `fit` as `count` experts that differ in level, split by its residuals."""
    residuals = fit.residuals(0)
    edges = np.quantile(residuals[fit.data.outside_pile], np.arange(1, count) / count)
    return _split(fit, 0, np.searchsorted(edges, residuals), [Term.of(Feature.LEVEL)])


def observed_split(fit: Candidate, switches: Sequence[Term]) -> Candidate:
    """Refit a one-expert `fit` as two, split at the best cut in any of the `switches`' columns.

    The best cut is that across which the residuals differ most, in their mean and in their slope on
    the index.
    """
    residuals = fit.residuals(0)
    n = fit.data.inputs.n
    signals = np.array([residuals, residuals * fit.at.parts[0, INDEX]])
    signals = (signals - signals.mean(axis=1)[:, None]) / (signals.std(axis=1)[:, None] + 1e-300)
    below = np.arange(1, n)
    strongest = -1.0
    cut = (switches[0], 0.0)
    for switch in switches:
        values = fit.data.inputs[switch.column]
        order = np.argsort(values, kind="stable")
        sums = signals[:, order].cumsum(axis=1)[:, :-1]
        gains = (sums**2).sum(axis=0) / (below * (n - below)) * (np.diff(values[order]) > 0)
        if gains.max() > strongest:
            strongest = gains.max()
            cut = (switch, values[order[gains.argmax() :]][:2].mean())
    labels = fit.data.inputs[cut[0].column] > cut[1]
    own = [Term.of(Feature.LEVEL), Term.of(Feature.SLOPE)]
    sharp = [cut[0]._replace(value=_SWITCH_SLOPE), Term.of(Feature.SHARE, -_SWITCH_SLOPE * cut[1])]
    terms = [*fit.terms, *(term._replace(expert=1) for term in (*own, *sharp))]
    return refit(fit, tidied(terms), np.array([~labels, labels]))


def with_outliers(fit: Candidate) -> Iterator[Candidate]:
    """Yield refits with a further expert for outliers, if there seem to be any.

    In the first, the new expert has a larger scale. In the second, it also has its own level.
    Counts have no scale, so they get only the second, and a binary response gets neither.
    """
    C = len(fit.sizes)
    subjects = fit.data.subjects
    distance = np.min([np.abs(fit.residuals(r)) for r in range(C)], axis=0)
    far = distance > _FAR
    if subjects.repeated:  # A subject's rows share an expert, so split by their variance.
        residuals = fit.residuals(int(fit.sizes.argmax()))
        noise = subjects.mean((residuals - subjects.spread(subjects.mean(residuals))) ** 2)
        far = subjects.spread(noise > noise.mean())
    if fit.data.response.family == BINARY or not 0 < far.mean() < 1:
        return
    shares = np.vstack([fit.at.responsibilities * ~far, far])
    terms = _with_normal_errors(fit.terms)
    terms.append(Term.of(Feature.SHARE, np.log(far.mean()), expert=C))
    if fit.data.response.kind.has_scale:
        terms.append(Term.of(Feature.SPREAD, 1.0, expert=C))
        yield refit(fit, terms, shares)
    yield refit(fit, [*terms, Term.of(Feature.LEVEL, expert=C)], shares)


def merged(fit: Candidate) -> Candidate:
    """Refit the largest expert of `fit` alone to all subjects, keeping its own and shared terms."""
    r = int(fit.sizes.argmax())
    terms = dict[tuple[object, ...], Term]()
    for term in fit.terms:
        if term.is_in(r) and term.part != WEIGHT:
            key = (term.part, term.column, term.form, term.knots)
            feature = Feature.FUNCTION if term.part == INDEX else term.feature
            known = terms.get(key, term._replace(value=0.0, expert=SHARED, feature=feature))
            known = known._replace(n_parameters=term.n_parameters if term.part == ZERO else 1)
            terms[key] = known._replace(value=known.value + term.value)
    return refit(fit, tidied(list(terms.values())))


def _split(fit: Candidate, r: int, labels: np.ndarray, own: Sequence[Term]) -> Candidate:
    """Refit with expert r split by `labels` (n,), with a new expert for each label above 0.

    Each new expert copies r's own terms, and also gets a weight and the terms `own`.
    """
    C = len(fit.sizes)
    subjects = fit.data.subjects
    count = max(int(labels.max()), 1)
    terms = _with_normal_errors(fit.terms)
    added = [t for t in terms if t.expert == r]
    kinds = {(t.part, t.column, t.form) for t in added}
    added += [t for t in (*own, Term.of(Feature.SHARE)) if (t.part, t.column, t.form) not in kinds]
    terms += [term._replace(expert=new) for new in range(C, C + count) for term in added]
    shares = fit.at.responsibilities.copy()
    sides = subjects.spread(subjects.mean(1.0 * (labels[:, None] == np.arange(count + 1)))).T
    sides = (sides + 0.02) / (1 + 0.02 * len(sides)) * shares[r]
    shares[r] = sides[0]
    return refit(fit, terms, np.vstack([shares, sides[1:]]))


def _with_normal_errors(terms: Sequence[Term]) -> list[Term]:
    return [term for term in terms if term.part not in (TAIL, SKEW)]


def _least_squares(
    data: Data, support: Support, covariates: Sequence[Column], weights: np.ndarray
) -> tuple[list[Term], list[Term], list[Term]]:
    """Return starting values by weighted least squares on an index and the `covariates`.

    They are the terms of the index, which is `support` scaled to variance 1; the terms of the mean;
    and those of the scales of the errors and the random intercept, where they exist.
    """
    inputs = data.inputs
    means = [Term.of(Feature.LEVEL), *(Term.of(Feature.COVARIATE, 0, u) for u in covariates)]
    index: list[Term] = []
    regressors = [inputs[term.column] for term in means]
    if support:
        values = sum(value * inputs[column] for column, value in support.items())
        spread = float(np.std(values)) or 1.0
        index = [Term.of(Feature.FUNCTION, v / spread, column) for column, v in support.items()]
        regressors.append(np.asarray(values) / spread)
        means.append(Term.of(Feature.SLOPE))
    root = np.sqrt(weights * data.outside_pile)
    matrix = np.column_stack(regressors)
    coef = np.linalg.lstsq(matrix * root[:, None], data.values * root)[0]
    sigma = np.linalg.norm((data.values - matrix @ coef) * root) / np.linalg.norm(root) + 1e-6
    scales = [Term.of(Feature.SPREAD, np.log(sigma))] if data.response.kind.has_scale else []
    if data.subjects.repeated:
        scales.append(Term.of(Feature.SUBJECT_SPREAD, np.log(sigma) - 0.3))
    return index, [t._replace(value=v) for t, v in zip(means, coef, strict=True)], scales


def _further(data: Data, covariates: Sequence[Column]) -> list[Term]:
    """Return the terms for a trend along time and for a pile of zeros, where those apply."""
    terms = trend_terms(data.inputs, covariates)
    if data.response.has_zeros:
        share = np.mean(~data.outside_pile) / (1 if data.response.kind.has_scale else 2)
        terms.append(Term.of(Feature.PILE, float(logit(share))))
    return terms
