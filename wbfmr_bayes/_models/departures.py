"""The bends and differences that the search left out, which the posterior carries under shrinkage.

A term that fails to lower the BIC is not known to be zero, but only to lie within two or three
standard errors of it. So it stays in the posterior, with a prior of about that width round zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penalized._algebra import unexplained
from penalized._flexible.model import INDEX, SHARED, Candidate, Feature, Term
from penalized._flexible.search import knots_for

# The prior's standard deviation, in standard errors. It shrinks an estimate by a tenth, and a 95%
# interval then holds a truth of three standard errors in 95% of studies.
_PRIOR_WIDTH = 3.0
# A term is left out if less than this share of its information is its own.
_LEAST_NEW = 1e-4


class Departures(NamedTuple):
    """Terms whose values are 0, and the precision (terms, terms) of their prior round 0."""

    terms: list[Term]
    precision: np.ndarray


def departures_from(fit: Candidate, leaders: Sequence[int]) -> Departures:
    """Return the departures that the terms of `fit` cannot already make.

    `leaders` holds the largest expert of each group.
    """
    offered = _relations(fit, leaders) + _differences(fit, leaders)
    scores = np.nan_to_num(fit.independent_scores([*fit.terms, *offered])[0], posinf=0, neginf=0)
    old, new = np.split(scores, [len(fit.terms)])
    kept: list[int] = []
    for j, own in enumerate(new):
        rest = unexplained(own, np.vstack([old, new[kept]]).T, 1e-8)
        if np.sum(rest**2) > _LEAST_NEW * np.sum(own**2):
            kept.append(j)
    left = unexplained(new[kept].T, old.T, 1e-8).T
    return Departures([offered[j] for j in kept], left @ left.T / _PRIOR_WIDTH**2)


def _relations(fit: Candidate, leaders: Sequence[int]) -> list[Term]:
    """Return a slope and three bends for each index, which can make a curve, a plateau or an S."""
    is_shared = any(term.part == INDEX and term.expert == SHARED for term in fit.terms)
    owners = {SHARED: leaders[0]} if is_shared else {r: r for r in leaders}
    terms = []
    for owner, r in owners.items():
        bends = knots_for(fit.at.parts[r, INDEX])[1:4]
        terms.append(Term.of(Feature.SLOPE, expert=owner))
        terms += [Term.of(Feature.BEND, knots=knots, expert=owner) for knots in bends]
    return terms


def _differences(fit: Candidate, leaders: Sequence[int]) -> list[Term]:
    """Return the terms by which each later group would differ in level, spread, slope and bend."""
    features = (
        [Feature.LEVEL, Feature.SPREAD] if fit.data.response.kind.has_scale else [Feature.LEVEL]
    )
    terms = []
    for r in leaders[1:]:
        terms += [Term.of(feature, expert=r) for feature in features]
        for knots in knots_for(fit.at.parts[r, INDEX])[:1]:
            terms += [
                Term.of(Feature.SLOPE, expert=r),
                Term.of(Feature.BEND, knots=knots, expert=r),
            ]
    return terms
