"""The moves of the search, the same for any number of experts: add, drop or share a term."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column
from penalized._flexible.model.features import RANDOM_SLOPES, Feature
from penalized._flexible.model.level_fitting import refit, retune
from penalized._flexible.model.parts import (
    CONSTANT,
    INDEX,
    SCALE,
    SECOND_SLOPE,
    SHARED,
    SLOPE,
    ZERO,
)
from penalized._flexible.model.terms import Term, values_of, with_values
from penalized._flexible.search.observed import knots_for
from penalized._flexible.search.scores import gains_at_once, score_statistics, worth_fitting

FAN = Term.of(Feature.FAN)
# With random effects, a shape starts at this value and not at 0. At 0 they are integrated out by a
# two-point rule, which is exact only for what a normal model needs.
_SLIGHT = 1e-4
# Experts commonly differ in these, so such a difference pays no penalty for being chosen.
_USUAL_DIFFERENCES = {Feature.LEVEL, Feature.SLOPE, Feature.SPREAD, Feature.SUBJECT_SPREAD}
_NEVER_OWN = {Feature.TREND, Feature.CONTRAST}
# The best `_TRIED` additions by the score test are fitted, if their statistics exceed
# `_LEAST_FRACTION` of what they must gain. A score test is only a guide to what a fit gains.
_TRIED = 3
_LEAST_FRACTION = 0.6
# A move must lower the BIC by more than the fits' numerical error, and the moves are limited.
_LEAST_GAIN = 0.05
_MOST_MOVES = 60
# If new variances for the level lower the BIC by this much, the moves are tried again.
_NOTABLE_RETUNING = 2.0

# A choice is a set of candidate terms, with the penalty that one must overcome beyond the BIC's.
Choice = tuple[Sequence[Term], float]


@dataclass(frozen=True)
class Moves:
    """The terms that a search may add to a fit, and the stepwise search over them."""

    columns: Sequence[Column]  # for an index
    observed: Sequence[Term]
    blends: Sequence[Term]
    gate: Sequence[Term]
    shapes: bool  # whether the errors may be other than normal
    varying: Sequence[Term] = ()  # slopes that may vary by subject
    zeros: Sequence[Term] = ()  # for the probability of a pile of zeros
    contrasts: Sequence[Term] = ()  # between known groups

    def improve(self, fit: Candidate, record: Callable[[Candidate], None]) -> Candidate:
        """Return `fit` after repeatedly taking the first move that lowers its BIC enough.

        `record` is called with the starting fit, and with the fit after each move. The variances of
        any shared level are chosen anew whenever the moves have run out.
        """
        record(fit)
        for _ in range(_MOST_MOVES):
            goal = fit.bic - _LEAST_GAIN
            trials = ((refit(fit, terms), penalty) for terms, penalty in self._proposals(fit))
            if better := next((one for one, t in trials if one.bic + t < goal), None):
                record(fit := better)
                continue
            if (tuned := _retuned(fit)) is fit:
                break
            record(fit := tuned)
            if fit.bic > goal - _NOTABLE_RETUNING:
                break
        return fit

    def _proposals(self, fit: Candidate) -> Iterator[tuple[list[Term], float]]:
        """Yield the lists of terms to try, in order, each with its penalty beyond the BIC's."""
        if not np.isfinite(fit.bic):
            return
        can_grow = _can_grow(fit)
        # A random slope comes first, since many other terms could stand in for it.
        slopes = [term for term in self._slopes(fit) if can_grow and gains_at_once(fit, term)]
        yield from (([*fit.terms, term], 0.0) for term in slopes)
        additions = _promising(fit, self._choices(fit)) if can_grow else []
        yield from (([*fit.terms, term], penalty) for term, penalty, sure in additions if sure)
        yield from ((terms, 0.0) for terms in _reductions(fit, of_index=False))
        yield from ((terms, 0.0) for terms in _sharings(fit))
        yield from (([*fit.terms, term], penalty) for term, penalty, sure in additions if not sure)
        # One outlier can call for heavy tails, which no score test would show.
        yield from (([*fit.terms, *more], 0.0) for more in self._shapes(fit) if can_grow)
        # The index is thinned last, since its columns may matter once the rest is right.
        yield from ((terms, 0.0) for terms in _reductions(fit, of_index=True))

    def _choices(self, fit: Candidate) -> Iterator[Choice]:
        """Yield each set of terms that `fit` could gain, with the penalty for choosing one."""
        experts = range(len(fit.sizes)) if len(fit.sizes) > 1 else range(0)
        indexed = {term.expert for term in fit.terms if term.part == INDEX}
        varies = fit.data.response.kind.has_scale
        observed = [
            term
            for term in self.observed
            if (indexed or term.form == CONSTANT) and (varies or term.part != SCALE)
        ]
        yield _with_penalty(observed)
        yield _with_penalty(self.blends)
        yield self.contrasts, 0.0  # The user asked for these.
        yield _with_penalty(self.zeros)
        yield _correlations(fit), 0.0
        yield [term._replace(expert=r) for r in experts[1:] for term in self.gate], 0.0
        shared = [t for t in fit.terms if t.expert == SHARED and t.part not in (INDEX, ZERO)]
        copies = [own_copy(t, r) for r in experts for t in shared if t.feature not in _NEVER_OWN]
        yield [term for term in copies if term.feature in _USUAL_DIFFERENCES], 0.0
        yield _with_penalty(copies)
        if SHARED in indexed:
            yield _with_penalty([Term.of(Feature.FUNCTION, 0, column) for column in self.columns])
            yield [own_part(column, r) for r in experts for column in self.columns], 0.0
        if indexed:
            knots = knots_for(_index_of(fit))
            links = [Term.of(Feature.BEND, knots=own) for own in knots]
            if varies:
                links += [FAN, *(Term.of(Feature.FAN, knots=own) for own in knots[:4])]
            yield links, 0.0
            yield _with_penalty([own_copy(term, r) for r in experts for term in links])

    def _slopes(self, fit: Candidate) -> list[Term]:
        """Return the random slopes that `fit` lacks, placed in its first unused slope part."""
        part = max(fit.at.parts.shape[1], SLOPE)
        has_index = fit.at.parts[:, INDEX].any()
        known = {(term.column, term.form) for term in fit.terms if term.part >= SLOPE}
        return [
            term._replace(part=part)
            for term in (self.varying if part <= SECOND_SLOPE else ())
            if (term.column, term.form) not in known and (has_index or term.form == CONSTANT)
        ]

    def _shapes(self, fit: Candidate) -> list[list[Term]]:
        """Return the sets of terms to try for a fan, or for non-normal errors or intercepts."""
        if not self.shapes:
            return []
        continuous = fit.data.response.kind.has_scale
        shared = fit.features.shared
        errors = [term for term in shape_terms(fit) if term.feature not in shared]
        intercepts: list[Term] = []
        if fit.data.subjects.repeated:
            offered = [Feature.SUBJECT_TAILS, Feature.SUBJECT_SKEW]
            if continuous:
                offered.append(Feature.SUBJECT_FAN)
            intercepts = [Term.of(one, _SLIGHT) for one in offered if one not in shared]
            slight = [term for term in (*errors, *intercepts) if term.value == _SLIGHT]
            idle = set(slight) - set(worth_fitting(fit, slight))
            errors = [term for term in errors if term not in idle]
            intercepts = [term for term in intercepts if term not in idle]
        moves = [[term] for term in errors]
        if len(errors) == 2:
            moves.append(errors)
        if continuous and Feature.FAN not in shared and (knots := knots_for(_index_of(fit))):
            # A spread that is least in the middle needs both terms, and gains from neither alone.
            moves += [[FAN], [FAN, Term.of(Feature.FAN, knots=knots[0])]]
        return moves + [[term] for term in intercepts]


def _retuned(fit: Candidate) -> Candidate:
    """Return `fit` with new variances for any shared level, unless that makes it degenerate."""
    return min(fit, retune(fit), key=lambda one: one.bic)


def shape_terms(fit: Candidate) -> list[Term]:
    """Return the terms for every shape that the errors of the fit's family may take."""
    least = _SLIGHT if fit.data.subjects.repeated else 0.0
    return [Term.of(one, value or least) for one, value in fit.data.response.kind.shapes.items()]


def _correlations(fit: Candidate) -> list[Term]:
    """Return the terms that would correlate each random slope with the effects before it."""
    slopes = [t for t in fit.terms if t.feature in RANDOM_SLOPES and t.expert == SHARED]
    with_intercept = [Term(Feature.SUBJECT_CORRELATION, term.part) for term in slopes]
    return with_intercept + [
        term._replace(feature=Feature.SUBJECT_CORRELATION, part=SECOND_SLOPE, value=0.0)
        for term in slopes
        if term.part == SLOPE and len(slopes) > 1
    ]


def own_copy(term: Term, expert: int) -> Term:
    """Return the term by which `expert` would differ from the others in the shared `term`."""
    return term._replace(value=0.0, expert=expert, n_parameters=1)


def own_part(column: Column, expert: int = SHARED) -> Term:
    """Return a term by which one expert's function would differ from the shared one in `column`.

    It counts as two parameters, since the column's position on the curve is chosen too.
    """
    return Term.of(Feature.FUNCTION_PART, 0.0, column, expert=expert, n_parameters=2)


def _index_of(fit: Candidate) -> np.ndarray:
    """Return each row's index in its likeliest expert."""
    return np.choose(fit.at.responsibilities.argmax(axis=0), fit.at.parts[:, INDEX])


def _with_penalty(terms: Sequence[Term]) -> Choice:
    """Return m `terms` with the penalty 2 log m, which is about what the best gains by chance."""
    return terms, 2 * np.log(len(terms) or 1)


def _promising(fit: Candidate, choices: Iterator[Choice]) -> list[tuple[Term, float, bool]]:
    """Return the additions that score tests favour, best first, as (term, penalty, is sure).

    An addition is sure if its statistic is over twice what it must gain.
    """
    offered = [(term, penalty) for terms, penalty in choices for term in terms]
    if not offered:
        return []
    statistics = score_statistics(fit, [term for term, _ in offered])
    cost = np.log(fit.data.inputs.n)
    thresholds = np.array([cost * term.n_parameters + penalty for term, penalty in offered])
    best = np.argsort(thresholds - statistics, kind="stable")[:_TRIED]
    return [
        (offered[k][0], offered[k][1], bool(statistics[k] > 2 * thresholds[k]))
        for k in best
        if statistics[k] > _LEAST_FRACTION * thresholds[k]
    ]


def _reductions(fit: Candidate, of_index: bool) -> Iterator[list[Term]]:
    """Yield the terms without those that Wald tests find weak: the weakest together, then singly.

    Only terms of the index are dropped if `of_index` is true, and only other terms if it is false.
    """
    theta = values_of(fit.terms)
    statistics = theta**2 / np.maximum(fit.covariance.diagonal(), 1e-300)
    statistics /= [term.n_parameters for term in fit.terms]
    threshold = np.log(fit.data.inputs.n) + 2
    droppable = [j for j in np.argsort(statistics) if _can_drop(fit.terms[j])]
    weak = [j for j in droppable if statistics[j] < threshold]
    weak = [j for j in weak if (fit.terms[j].feature is Feature.FUNCTION) == of_index]
    idle = [j for j in weak if statistics[j] < 1]
    together = [idle] if len(idle) > 1 else []
    for dropped in together + [[j] for j in weak[:2]]:
        # The other terms start from where they would go if the likelihood were quadratic.
        pull = np.linalg.lstsq(fit.covariance[np.ix_(dropped, dropped)], theta[dropped])[0]
        moved = theta - fit.covariance[:, dropped] @ pull
        yield tidied([t for j, t in enumerate(with_values(fit.terms, moved)) if j not in dropped])


def _sharings(fit: Candidate) -> Iterator[list[Term]]:
    """Yield the terms with one expert's own column of the index shared by all, if it is not yet."""
    shared = {term.column for term in fit.terms if term.part == INDEX and term.expert == SHARED}
    for j, term in enumerate(fit.terms):
        if term.feature is Feature.FUNCTION_PART and term.column not in shared:
            common = Term.of(Feature.FUNCTION, term.value, term.column)
            yield [*fit.terms[:j], common, *fit.terms[j + 1 :]]


def _can_drop(term: Term) -> bool:
    """Return whether the search may drop `term`. It keeps an expert's own index as it is.

    With a free choice of both its columns and its subjects, an expert could fit any noise.
    """
    return not term.is_required and (term.feature is not Feature.FUNCTION or term.expert == SHARED)


def tidied(terms: Sequence[Term]) -> list[Term]:
    """Return `terms` without unused indexes, or functions of an index that is absent.

    The correlations of a dropped random slope go too, and the remaining slopes are renumbered.
    """
    indexed = {term.expert for term in terms if term.part == INDEX}
    used = {term.expert for term in terms if term.form != CONSTANT}

    def is_live(term: Term) -> bool:
        partners = used if term.part == INDEX else indexed if term.form != CONSTANT else {SHARED}
        return bool(partners) if term.expert == SHARED else bool(partners & {SHARED, term.expert})

    live = [term for term in terms if is_live(term)]
    effects = sorted({t.part for t in live if t.feature in RANDOM_SLOPES})
    return [
        term._replace(part=SLOPE + effects.index(term.part)) if term.part >= SLOPE else term
        for term in live
        if term.part < SLOPE or term.part in effects
    ]


def _can_grow(fit: Candidate) -> bool:
    """Return whether `fit` has enough rows for one more parameter.

    The cap is the EM's, of two rows for each parameter, with up to six more parameters so that any
    line can still gain a few features.
    """
    n = fit.data.worth.sum()
    return bool(fit.n_parameters + 1 <= n / rules.ROWS_PER_PARAMETER + min(6, n // 10))
