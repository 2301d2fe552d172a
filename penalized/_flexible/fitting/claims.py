"""The features of a fit that the data support well enough to be put into words.

A search tries dozens of features, and keeps any that lowers the BIC at all. That suits prediction,
but in a fifth to a third of small studies one of them is kept by chance. A feature is therefore
named only if the fit is clearly worse without it: if its profile-likelihood interval, made wide
enough to allow for the search, leaves out zero.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.features import GATES, SWITCHES, Feature
from penalized._flexible.model.level_fitting import refit
from penalized._flexible.model.parts import SHARED
from penalized._flexible.model.terms import Term, largest_experts, values_of
from penalized._flexible.search.moves import tidied
from penalized._flexible.search.results import SearchResults

# These say what kind of model a fit is, and are no findings of the search.
_OF_THE_MODEL = {Feature.FUNCTION, Feature.OVERDISPERSION, Feature.SUBJECT_CORRELATION}
_OF_THE_MODEL |= GATES | SWITCHES
# No refit is spent on a feature whose Wald statistic is this many times what it needs.
_SURE = 4


def supported(fit: Candidate, groups: np.ndarray, found: SearchResults) -> Candidate:
    """Return `fit` without the features, and the differences of `groups`, that are not clear.

    They are dropped one at a time, since two features can stand in for each other. A single expert
    may also give way to a plainer one that was `found`, whose index suits it better.
    """
    leaders = largest_experts(fit.sizes, groups)
    fit = Candidate.of(fit.data, _with_shared_slope(fit), fit.level)
    while True:
        refits = (refit(fit, terms) for terms in _without_each_claim(fit, leaders))
        trials = chain(_plainer_singles(fit, found), refits)
        if not (plainer := next((one for one in trials if _is_as_good(one, fit)), None)):
            return fit
        fit = plainer


def _needed_lead(fit: Candidate) -> float:
    return rules.CLAIM_LEAD + rules.LEAD_FOR_PARAMETERS * fit.crowding


def _is_as_good(plainer: Candidate, fit: Candidate) -> bool:
    """Return whether `plainer` is not clearly worse than `fit`, and is the same kind of model."""
    return plainer.bic < fit.bic + _needed_lead(fit) and plainer.uses_curves == fit.uses_curves


def _plainer_singles(fit: Candidate, found: SearchResults) -> list[Candidate]:
    """Return the fits with one expert, as `fit` has, and only some of its features; best first."""
    if len(fit.sizes) > 1:
        return []

    def claims(one: Candidate) -> set[Feature]:
        return {term.feature for term in one.terms if _is_claim(term, one)}

    alike = (one for one in found.fits if one.data is fit.data and len(one.sizes) == 1)
    return sorted((one for one in alike if claims(one) < claims(fit)), key=lambda one: one.bic)


def _without_each_claim(fit: Candidate, leaders: Sequence[int]) -> Iterator[list[Term]]:
    """Yield the terms without each doubtful feature of all experts or of one, the weakest first."""
    claims: dict[tuple[Feature, int], list[int]] = {}
    for j, term in enumerate(fit.terms):
        if term.expert in (SHARED, *leaders) and _is_claim(term, fit):
            claims.setdefault((term.feature, term.expert), []).append(j)
    theta = values_of(fit.terms)

    def strength(own: list[int]) -> float:
        statistic = theta[own] @ np.linalg.lstsq(fit.covariance[np.ix_(own, own)], theta[own])[0]
        return float(statistic / (_needed_lead(fit) + len(own) * np.log(fit.data.inputs.n)))

    for own in sorted(claims.values(), key=strength):
        if strength(own) < _SURE:
            yield tidied([term for j, term in enumerate(fit.terms) if j not in own])


def _is_claim(term: Term, fit: Candidate) -> bool:
    """Return whether `term` is a departure from straight, normal relations that are all alike."""
    if term.feature is Feature.SLOPE:
        return term.expert != SHARED and Feature.FUNCTION not in fit.features.own
    return not term.is_required and term.feature not in _OF_THE_MODEL


def _with_shared_slope(fit: Candidate) -> Sequence[Term]:
    """Return the terms of `fit`, with any slopes on one index as one slope and departures from it.

    Experts are then alike in slope, and not flat, once their own slopes are dropped.
    """
    slopes = {term.expert: term.value for term in fit.terms if term.feature is Feature.SLOPE}
    if not slopes or SHARED in slopes or Feature.FUNCTION in fit.features.own:
        return fit.terms
    base = int(fit.sizes.argmax())
    shared = slopes.get(base, 0.0)
    terms = [term for term in fit.terms if term.feature is not Feature.SLOPE]
    terms.append(Term.of(Feature.SLOPE, shared))
    for r in range(len(fit.sizes)):
        if r != base:
            terms.append(Term.of(Feature.SLOPE, slopes.get(r, 0.0) - shared, expert=r))
    return terms
