"""The terms of a flexible fit, and the parts that they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penalized._flexible.model.columns import ONES, Column, ColumnKind, Inputs
from penalized._flexible.model.features import BASIC, GATES, OF_EFFECTS, SWITCHES, Feature
from penalized._flexible.model.likelihood import TermArrays, add_up, bend
from penalized._flexible.model.parts import (
    BEND,
    CONSTANT,
    INDEX,
    MEAN,
    SHARED,
    SLOPE,
    UNIFORM,
    ZERO,
    count_parts,
)

Knots = tuple[float, float, float]
_NO_KNOTS = (0.0, 0.0, 0.0)
UNBOUNDED = (-np.inf, np.inf)


class Term(NamedTuple):
    """One parameter of the model, which adds value × column × f(index) to one part.

    `form` says whether f is 1, the index itself or a bend in it. A term belongs to one expert (one
    regression in the mixture) or is shared by all. An expert's own terms add to the shared ones, so
    adding a term makes experts differ, and dropping one makes them alike.
    """

    feature: Feature
    part: int
    value: float = 0.0
    column: Column = ONES
    form: int = CONSTANT
    knots: Knots = _NO_KNOTS  # of a bend
    expert: int = SHARED
    n_parameters: int = 1  # more than 1 if its column was itself fitted to the response
    reach: tuple[float, float] = UNBOUNDED  # of the index, beyond which a bend is straight

    @classmethod
    def of(
        cls,
        feature: Feature,
        value: float = 0.0,
        column: Column = ONES,
        *,
        expert: int = SHARED,
        knots: Knots | None = None,
        n_parameters: int = 1,
    ) -> "Term":
        """Return a term with the part and form of its `feature`. With `knots`, it is a bend."""
        form = BEND if knots else feature.form
        if feature.part in UNIFORM and (column is not ONES or form != CONSTANT):
            raise ValueError(f"The likelihood cannot let {feature.name} vary between rows.")
        return cls(
            feature, feature.part, value, column, form, knots or _NO_KNOTS, expert, n_parameters
        )

    @property
    def is_required(self) -> bool:
        """Whether the model cannot do without this term, so that the search never drops it."""
        return self.feature is Feature.SHARE or (self.expert == SHARED and self.feature in BASIC)

    @property
    def is_chosen(self) -> bool:
        """Whether the search picked the term's knots, or its observed column, from many."""
        if self.form == BEND:
            return True
        if self.part == INDEX or self.column.kind == ColumnKind.ONES:
            return False
        is_random_slope = self.part >= SLOPE and self.expert == SHARED
        return not (is_random_slope or self.feature in BASIC | GATES)

    @property
    def moves_mean(self) -> bool:
        """Whether the term is of the mean, or of the index that the mean follows."""
        return self.part in (INDEX, MEAN)

    def is_in(self, expert: int) -> bool:
        """Return whether the term applies to `expert`, because it is shared or is its own."""
        return self.expert in (SHARED, expert)

    def height(self, index: np.ndarray) -> np.ndarray:
        """Return the term's function f at `index`."""
        if self.form == BEND:
            return bend(index, *self.knots)[0]
        return np.ones_like(index) if self.form == CONSTANT else index

    def slope(self, index: np.ndarray) -> np.ndarray | float:
        """Return the slope of f at `index`, for a term whose f is not constant."""
        return bend(index, *self.knots)[1] if self.form == BEND else 1.0


@dataclass(frozen=True)
class Features:
    """A model's features: those that its experts share, and those in which they differ."""

    shared: frozenset[Feature]
    own: frozenset[Feature]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "Features":
        shared = frozenset(term.feature for term in terms if term.expert == SHARED)
        return cls(shared, frozenset(term.feature for term in terms if term.expert != SHARED))

    @property
    def all(self) -> frozenset[Feature]:
        return self.shared | self.own

    @property
    def has_one_effect(self) -> bool:
        """Whether the experts share the curves' effect, or switch with what is observed."""
        return not self.own & OF_EFFECTS or bool(self.own & SWITCHES)

    def __contains__(self, feature: Feature) -> bool:
        return feature in self.shared or feature in self.own


def uses_curves(terms: Sequence[Term]) -> bool:
    """Return whether the curves matter to the responses outside any pile of zeros."""
    return any(term.column.uses_curves and term.part != ZERO for term in terms)


def indexes_of(terms: Sequence[Term]) -> list[list[int]]:
    """Return the positions in `terms` of the terms of each index whose length is not identified.

    That is the shared index if there is one, and otherwise each expert's own.
    """
    places: dict[int, list[int]] = {}
    for j, term in enumerate(terms):
        if term.part == INDEX:
            places.setdefault(term.expert, []).append(j)
    return [places[SHARED]] if SHARED in places else list(places.values())


def largest_experts(sizes: np.ndarray, groups: np.ndarray) -> list[int]:
    """Return the largest expert of each group, from each expert's size and group."""
    return [int(np.argmax(sizes * (groups == group))) for group in range(groups.max() + 1)]


def values_of(terms: Sequence[Term]) -> np.ndarray:
    return np.array([term.value for term in terms], float)


def with_values(terms: Sequence[Term], values: np.ndarray) -> tuple[Term, ...]:
    """Return `terms` with these `values`."""
    pairs = zip(terms, values.tolist(), strict=True)
    return tuple(Term(term.feature, term.part, value, *term[3:]) for term, value in pairs)


def to_arrays(terms: Sequence[Term], inputs: Inputs) -> TermArrays:
    """Return the terms as the arrays that the compiled kernels take."""
    roles = [(term.expert, term.part, term.form, inputs.row_of(term.column)) for term in terms]
    knots = np.array([term.knots + term.reach for term in terms], float)
    return TermArrays(np.array(roles, np.int64), knots, inputs.matrix, inputs.log_exposures)


def new_parts(terms: Sequence[Term], n: int) -> np.ndarray:
    """Return an uninitialised array (experts, parts, n) to hold the parts of `terms`."""
    # Each expert but the first has a term for its weight.
    n_experts = max(0, *(term.expert for term in terms)) + 1
    return np.empty((n_experts, count_parts(term.part for term in terms), n))


def parts_of(terms: Sequence[Term], inputs: Inputs) -> np.ndarray:
    """Return each expert's parts for each row of `inputs`, (experts, parts, n)."""
    parts = new_parts(terms, inputs.n)
    add_up(to_arrays(terms, inputs), values_of(terms), parts)
    return parts


def regressors_of(
    terms: Sequence[Term], inputs: Inputs, index: np.ndarray, expert: int
) -> np.ndarray:
    """Return what each term's value multiplies, (terms, n), in an expert that has this `index`."""
    regressors = np.zeros((len(terms), inputs.n))
    for row, term in zip(regressors, terms, strict=True):
        if term.is_in(expert):
            row[:] = inputs[term.column] * term.height(index)
    return regressors


def slopes_of(
    terms: Sequence[Term], inputs: Inputs, parts: np.ndarray, expert: int, part: int = MEAN
) -> np.ndarray:
    """Return the slope of an expert's `part` in its index, for each row of `inputs`."""
    slopes = np.zeros(inputs.n)
    for term in terms:
        if term.part == part and term.form != CONSTANT and term.is_in(expert):
            slopes += term.value * inputs[term.column] * term.slope(parts[expert, INDEX])
    return slopes


def index_function(terms: Sequence[Term], expert: int, size: int) -> np.ndarray:
    """Return the function (size,) that gives an expert's index when integrated with the curves."""
    own = (t.value * t.column.numbers for t in terms if t.part == INDEX and t.is_in(expert))
    return sum(own, np.zeros(size))
