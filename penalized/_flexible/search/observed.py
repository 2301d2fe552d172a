"""The observed columns, other than the index, and the terms that a search may make of them.

Differences between subjects that these columns explain do not count as hidden groups.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product

import numpy as np
from sklearn.utils.extmath import randomized_svd

from penalized._flexible.model.columns import Column, ColumnKind, Inputs
from penalized._flexible.model.features import Feature
from penalized._flexible.model.terms import Knots, Term
from penalized._paper.model import Design

_PRINCIPAL_COMPONENTS = 3
_MOST_PAIRED = 12
# These are the candidate bends' knots, as quantiles: one wide bend, three narrower and five sharp.
_BENDS = (
    (0, 0.5, 1),
    *((0, 0.15, 0.5), (0.15, 0.5, 0.85), (0.5, 0.85, 1)),
    *((at - 0.1, at, at + 0.1) for at in (0.12, 0.3, 0.5, 0.7, 0.88)),
)


def knots_for(values: np.ndarray) -> list[Knots]:
    """Return the knots of the bends that a function of `values` may take."""
    places = np.rint(np.array(_BENDS) * (len(values) - 1)).astype(int)
    knots = np.sort(values)[places].tolist()
    return [(a, b, c) for a, b, c in knots if min(b - a, c - b) > 1e-6]


def covariates_of(inputs: Inputs, kind: ColumnKind = ColumnKind.COVARIATE) -> list[Column]:
    """Return the sample's covariates, or by `kind` its gate's, standardised."""
    sample = inputs.sample
    kinds = [kind] * sample.gate.shape[1]
    if kind is ColumnKind.COVARIATE:
        kinds = [kind] * (sample.covariates.shape[1] - sample.n_contrasts)
        kinds += [ColumnKind.KNOWN] * sample.n_contrasts
    return [inputs.standardised(Column(own, np.array([j]))) for j, own in enumerate(kinds)]


def contrast_codes(inputs: Inputs) -> list[Column]:
    """Return the standardised marks of the known groups after the reference, if there are any."""
    return [u for u in covariates_of(inputs) if u.uses_known] if inputs.sample.n_contrasts else []


def gate_terms(inputs: Inputs) -> list[Term]:
    """Return the terms by which an expert's weight would follow each of the gate's covariates."""
    given = covariates_of(inputs, ColumnKind.GATE)
    return [Term.of(Feature.GATE_BY_COVARIATE, 0, _by_subject(column)) for column in given]


def direct_terms(inputs: Inputs, known: list[Column]) -> list[Term]:
    """Return a term in the mean for each of the gate's covariates that `known` does not span."""
    given = covariates_of(inputs, ColumnKind.GATE)
    return [Term.of(Feature.DIRECT, 0, v) for v in _not_spanned(inputs, given, known)]


def trend_terms(inputs: Inputs, covariates: Sequence[Column]) -> list[Term]:
    """Return the term for a straight trend, if there is a time that the covariates do not hold."""
    if (time := inputs.sample.levels.time) is None:
        return []
    column = Column.trend(time)
    return [Term.of(Feature.TREND, 0, u) for u in _not_spanned(inputs, [column], [*covariates])]


@dataclass(frozen=True)
class Observed:
    """Columns with mean 0 and variance 1, and the terms that a fit may make of them."""

    covariates: list[Column]  # every fit has these
    known: list[Column]  # the covariates, and those of the gate's that they do not span
    modes: list[Column]  # the curves' first principal components
    terms: list[Term]  # for the mean or the spread
    gate: list[Term]  # for the weights: the dependence that the user asked for
    switches: list[Term]  # for the weights: columns that might determine a subject's expert
    varying: list[Term]  # random slopes, on what varies within subjects

    @classmethod
    def of(cls, design: Design, inputs: Inputs) -> Observed:
        """Return the columns and candidate terms for the sample of `inputs`."""
        covariates = covariates_of(inputs)
        terms = direct_terms(inputs, covariates)
        _, singular, functions = randomized_svd(
            inputs.signals,
            min(_PRINCIPAL_COMPONENTS, *inputs.signals.shape),
            n_iter=2,
            random_state=0,
        )
        modes = [
            Column.integral(function * np.sqrt(inputs.n) / size)
            for function, size in zip(functions, singular, strict=True)
            if size > 1e-9 * singular[0]
        ]
        gate = gate_terms(inputs)
        if design.gate and design.gate.uses_curves:
            directions = [one.reshape(len(one), -1) for one in design.gate.directions.values()]
            used = np.flatnonzero(design.gate.used[design.gate.index :])
            for k, function in zip(used, np.hstack(directions)[used], strict=True):
                column = Column.integral(function)
                count = 1 + int(design.gate.index_size) if k == 0 else 1
                by_subject = _by_subject(column)
                gate.append(Term.of(Feature.GATE_BY_CURVES, 0, by_subject, n_parameters=count))
                modes += _not_spanned(inputs, [column], modes) if k else []

        seen = covariates + [term.column for term in terms]
        pairs = combinations(seen[:_MOST_PAIRED], 2)
        terms += [Term.of(Feature.INTERACTION, 0, u * v) for u, v in pairs]
        for u in seen:
            terms.append(Term.of(Feature.SPREAD_BY_COVARIATE, 0, u))
            terms.append(Term.of(Feature.SLOPE_BY_COVARIATE, 0, u))
            for knots in knots_for(inputs[u]):
                terms.append(Term.of(Feature.BEND_IN_COVARIATE, 0, _bend(u, knots)))
        for u in modes:
            terms.append(Term.of(Feature.SPREAD_BY_CURVES, 0, u))
            terms.append(Term.of(Feature.SLOPE_BY_CURVES, 0, u))
            for knots in knots_for(inputs[u])[:1]:
                terms.append(Term.of(Feature.BEND_IN_CURVES, 0, _curvature(inputs, u, knots)))
        size = inputs.standardised(Column(ColumnKind.SIZE))
        # A square can single out a covariate's middle, and a product two opposite corners.
        products = (u * v for u, v in combinations_with_replacement(seen[:_MOST_PAIRED], 2))
        shown = _not_spanned(inputs, [inputs.standardised(column) for column in products], seen)
        switches = [switch_on(u) for u in (*seen, *shown, *modes, size)]
        within = [u for u in covariates if _varies_within(inputs, u)][:_MOST_PAIRED]
        varying = [Term.of(Feature.SUBJECT_SLOPE_BY_COVARIATE, 0.2, u) for u in within]
        if any(_varies_within(inputs, mode) for mode in modes):
            varying.append(Term.of(Feature.SUBJECT_SLOPE_BY_CURVES, 0.2))
        return cls(covariates, seen, modes, terms, gate, switches, varying)

    def blends(self, columns: list[Column]) -> list[Term]:
        """Return the terms by which the effect of one of `columns` would follow a covariate."""
        pairs = product([u for u in self.known if not u.uses_known][:_MOST_PAIRED], columns)
        return [Term.of(Feature.BLEND, 0, u * column) for u, column in pairs]

    def contrasts(self, columns: list[Column]) -> list[Term]:
        """Return the terms by which the effect of one of `columns` would differ by known group."""
        pairs = product([u for u in self.known if u.uses_known], columns)
        return [Term.of(Feature.CONTRAST, 0, u * column) for u, column in pairs]


def switch_on(column: Column) -> Term:
    """Return the term by which an expert's weight would follow `column`."""
    feature = Feature.SWITCH_BY_CURVES if column.uses_curves else Feature.SWITCH_BY_COVARIATE
    return Term.of(feature, 0, _by_subject(column))


def zero_term(column: Column, n_parameters: int = 1) -> Term:
    """Return the term by which the probability of a pile of zeros would follow `column`."""
    feature = Feature.PILE_BY_CURVES if column.uses_curves else Feature.PILE_BY_COVARIATE
    return Term.of(feature, 0, column, n_parameters=n_parameters)


def _varies_within(inputs: Inputs, column: Column) -> bool:
    """Return whether a standardised `column` varies between the rows of a subject."""
    return bool(np.std(inputs[column] - inputs[_by_subject(column)]) > 0.01)


def _by_subject(column: Column) -> Column:
    return Column(ColumnKind.SUBJECT_MEAN, sources=(column,))


def _bend(u: Column, knots: Knots) -> Column:
    return Column(ColumnKind.BEND, np.array(knots), (u,))


def _curvature(inputs: Inputs, u: Column, knots: Knots) -> Column:
    """Return a bend in u without its linear trend, for a u that has no linear term in the fit."""
    column = _bend(u, knots)
    trend = inputs[column] @ inputs[u] / inputs.n
    return Column(ColumnKind.SUM, np.array([1.0, -trend]), (column, u))


def _not_spanned(inputs: Inputs, columns: list[Column], known: list[Column]) -> list[Column]:
    """Return those of `columns` that the `known` ones do not nearly span."""
    basis = np.array([np.ones(inputs.n), *(inputs[column] for column in known)]).T
    left = (inputs[c] - basis @ np.linalg.lstsq(basis, inputs[c])[0] for c in columns)
    return [column for column, rest in zip(columns, left, strict=True) if rest.std() > 0.1]
