"""Building the model of the best posterior from the best fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from penalized._data import Sample
from penalized._flexible import FAST_LEVEL
from penalized._flexible.fitting import contrast_function
from penalized._flexible.model import (
    BEND,
    CONSTANT,
    CONTRASTS,
    INDEX,
    LINEAR,
    MEAN,
    ONES,
    SCALE,
    SHARED,
    SKEW,
    WEIGHT,
    Candidate,
    Column,
    Feature,
    Inputs,
    Nodes,
    Observations,
    Prior,
    Term,
    TermArrays,
    fit_terms,
    index_function,
    largest_experts,
    parts_of,
    prior_for,
    slopes_of,
    to_arrays,
    values_of,
)
from penalized._flexible.search import contrast_codes, direct_terms, gate_terms, knots_for
from penalized._flexible.verdict import BestFit
from wbfmr_bayes._models.atom_prior import AtomData, atom_data, expected_atoms
from wbfmr_bayes._models.atoms import Dictionary
from wbfmr_bayes._models.departures import departures_from

# The data cannot tell a longer index from a steeper relation, so the prior holds the relation's
# steepness to within this share. Nothing that is reported depends on how the two share the effect.
_STEEPNESS_SD = 0.001
# The relation's slopes stray from the fitted ones by about this share of that steepness. Under a
# weak signal, they could otherwise grow without bound where the index is small.
_SHAPE_SD = 0.4
# A fast level could take the errors' place altogether, and the chains would then stick. So beside
# one, the errors' log scale strays from the fitted one by only about this much.
_SCALE_SD = 0.1
_ROWS_PER_PARAMETER = 5
_TAILS = (Feature.TAILS, Feature.SUBJECT_TAILS)


class FlexibleModelData(NamedTuple):
    """The one argument of `flexible_model`. The response is standardised.

    A block is one sum of atoms, times a code for each row. With a code of 1, it adds to the index
    of one expert, or of all. With a known group's code, it is a contrast, and adds to the mean.

    Attributes
    ----------
    terms : TermArrays
        The T terms, of which the first B are the blocks. `roles` gives each term's expert (−1 for
        all), its part, its function of the index and its row of `columns`. `knots` holds the knots
        of any bend. Block b has row b of `columns`, which is filled from its atoms. The last B
        rows hold the blocks' codes.
    units : ndarray of shape (B,)
        What one unit of each block adds to its part.
    prior : Prior
        The normal prior of the other terms' values, given by its `centre` and `precision`.
    observations : Observations
        What is known of the responses: their `family`, the intervals (`cells`, of shape (2, n)) in
        which they lie, which of them are in any pile of `zeros`, and the `starts` of the subjects'
        rows if subjects have several.
    atoms : AtomData
        The dictionary and its prior, as in `dictionary_model`.
    y : ndarray of shape (n,) or None
        A value in each row's cell, or None to draw the responses.
    nodes : Nodes or None
        The clusters and times of any shared level.
    """

    terms: TermArrays
    units: np.ndarray
    prior: Prior
    observations: Observations
    atoms: AtomData
    y: np.ndarray | None
    nodes: Nodes | None = None

    @property
    def n_experts(self) -> int:
        """The number of experts."""
        return max(int(self.terms.roles[:, 0].max()), 0) + 1

    @property
    def codes(self) -> np.ndarray:
        """Each block's code for each row, (B, n)."""
        return self.terms.columns[-len(self.units) :]


@dataclass(frozen=True, eq=False)
class Structure:
    """The best fit, rewritten as the model whose posterior is sampled.

    The terms of each index, and those of each contrast, are merged into blocks. A block is one sum
    of atoms, and the blocks come first among the terms.
    """

    start: Candidate
    groups: np.ndarray  # (experts,)
    monotone: np.ndarray  # (groups,)
    dictionary: Dictionary
    data: FlexibleModelData
    simplified: str  # a phrase for how the model is simpler than the fit, or empty
    n_departures: int  # the last terms are so many that the search left out

    @classmethod
    def of(cls, best: BestFit, sample: Sample, n_atoms: float | None) -> Structure:
        """Return the structure for `best`, the fit to `sample`.

        `n_atoms` is a block's prior mean number of atoms for each predictor. If it is None,
        it is chosen from the fitted functions.
        """
        fit = best.fit
        design = best.mixture.design
        data = fit.data(sample)
        inputs = data.inputs
        whole = Candidate.of(data, fit.terms, fit.level)
        terms, simplified = _simplified(whole)
        terms = _with_own_indexes(terms, len(whole.sizes))
        leaders = largest_experts(whole.sizes, fit.groups)
        blocks, rest = _completed(terms, leaders, inputs)
        prior = prior_for([*blocks, *rest], inputs).holding(len(blocks))
        refitted = fit_terms(data, [*blocks, *rest], prior=prior, level=fit.level)
        departures = departures_from(refitted, leaders)
        rest = [*refitted.terms[len(blocks) :], *departures.terms]
        indexes = [block for block in blocks if block.part == INDEX]
        products = [_slope_products([*blocks, *rest], inputs, block.expert) for block in indexes]
        values = values_of([*blocks, *rest])
        # In these units a block moves the standardised response about one for one.
        units = np.array([(values @ own @ values + 1e-12) ** -0.5 for own in products])
        for b, unit in enumerate(units):
            column = Column.integral(blocks[b].column.numbers / unit)
            blocks[b] = blocks[b]._replace(value=unit, column=column)
        start = Candidate.of(data, [*blocks, *rest], refitted.level)
        each = zip(indexes, products, units, strict=True)
        scaled = [own * unit**2 for block, own, unit in each if block.feature is Feature.FUNCTION]
        prior = _prior(start, scaled, len(blocks), departures.precision)

        functions = np.array([_factors(block)[1].numbers for block in blocks])
        expected = expected_atoms(design, *map(design.split_working, (functions, inputs.signals)))
        if n_atoms is not None:
            expected[:] = n_atoms
        dictionary = Dictionary.build(design, fit.wavelets.wavelet, len(sample))
        atoms = atom_data(dictionary, dictionary.columns(sample), 1.0, expected)
        model = model_data(start, prior, atoms)
        n_added = len(departures.terms)
        return cls(start, fit.groups, fit.monotone, dictionary, model, simplified, n_added)


def model_data(start: Candidate, prior: Prior, atoms: AtomData) -> FlexibleModelData:
    """Return the argument of `flexible_model` for the terms of `start`.

    The leading terms are the blocks, and `prior` is that of the others.
    """
    roles, knots, columns, log_exposures, _ = to_arrays(start.terms, start.data.inputs)
    own = np.column_stack([roles[:, :3], np.arange(len(roles))])
    B = len(roles) - len(prior.centre)
    cells = start.data.observations.cells
    codes = [start.data.inputs[_factors(block)[0]] for block in start.terms[:B]]
    return FlexibleModelData(
        TermArrays(own, knots, np.vstack([columns[roles[:, 3]], *codes]), log_exposures),
        values_of(start.terms[:B]),
        prior,
        start.data.observations,
        atoms,
        np.nan_to_num(np.where(np.isfinite(cells[0]), cells[0], cells[1]), posinf=0),
        start.level.prior.nodes if start.level else None,
    )


def _factors(block: Term) -> tuple[Column, ...]:
    """Return a block's code, and the integral that this multiplies."""
    return block.column.sources or (ONES, block.column)


def _simplified(fit: Candidate) -> tuple[list[Term], str]:
    """Return the terms without those that would make bands too narrow, and the change in words.

    Light tails would make the bands depend on a sharp edge of the errors' distribution. With few
    rows for each parameter, so would a skew; and a varying spread or a sharp bend can then adapt to
    subjects that the index has overfitted. The words are empty if nothing changed.
    """
    light = {
        t.part for t in fit.terms if t.feature in _TAILS and t.expert == SHARED and t.value < 0
    }
    terms = [term for term in fit.terms if term.part not in light]
    if fit.data.outside_pile.sum() < _ROWS_PER_PARAMETER * fit.n_parameters:
        varies = (t.part == SKEW or (t.part == SCALE and (t.form or t.is_chosen)) for t in terms)
        kept = [t for t, out in zip(terms, varies, strict=True) if not (out or t.form == BEND)]
        for expert in {t.expert for t in terms if t.part == MEAN and t.form == BEND}:
            widest = knots_for(fit.at.parts[max(expert, 0), INDEX])[:1]
            kept += [Term.of(Feature.BEND, knots=own, expert=expert) for own in widest]
        if kept != terms:
            return kept, "even, symmetric errors and no sharp bend, since the subjects are few"
    return terms, "normal tails in place of light ones" if light else ""


def _with_own_indexes(terms: list[Term], n_experts: int) -> list[Term]:
    """Return the terms, with a whole index for each expert if each adds a part to a shared one.

    The data cannot tell what is shared from what all the parts add, and chains are slow to explore
    the ways of dividing the functions. The steepness of every index is held, so each relation gets
    a slope of its own, or holding them all would fix the shape that they share.
    """
    index = [term for term in terms if term.part == INDEX]
    experts = range(n_experts)
    if {term.expert for term in index} != {SHARED, *experts}:
        return terms
    rest = [term for term in terms if term.part != INDEX]
    sloped = {t.expert for t in rest if t.part == MEAN and t.form == LINEAR and not t.is_chosen}
    # A shared slope can serve one expert as its own.
    lacking = [r for r in experts if r not in sloped][SHARED in sloped :]
    own = [
        t._replace(expert=r, feature=Feature.FUNCTION) for r in experts for t in index if t.is_in(r)
    ]
    return [*own, *rest, *(Term.of(Feature.SLOPE, expert=r) for r in lacking)]


def _completed(
    terms: Sequence[Term], leaders: list[int], inputs: Inputs
) -> tuple[list[Term], list[Term]]:
    """Return the blocks and the other terms, after adding terms that the search left out.

    Such terms are not known to be zero. So every group gains an index and a slope if it has none,
    and its weight may depend on each of the gate's covariates. So may the mean, lest their effect
    on it be taken for one on the weights. `leaders` holds the leading expert of each group.
    """
    size = inputs.signals.shape[1]
    rest = [t for t in terms if t.part != INDEX and t.feature not in CONTRASTS]
    rest = [term._replace(reach=(-np.inf, np.inf)) for term in rest]
    kinds = dict.fromkeys((t.expert, t.feature) for t in terms if t.part == INDEX)
    for r in leaders:
        expert = r if len(leaders) > 1 else SHARED
        is_new = not any(own in (SHARED, r) for own, _ in kinds)
        if is_new:
            kinds[expert, Feature.FUNCTION] = None
        if is_new or not any(t.part == MEAN and t.form != CONSTANT and t.is_in(r) for t in rest):
            rest.append(Term.of(Feature.SLOPE, float(is_new), expert=expert))
    for r in leaders[1:]:
        for term in gate_terms(inputs):
            own = (inputs[t.column] for t in rest if t.part == WEIGHT and t.expert == r)
            if not any(np.allclose(values, inputs[term.column]) for values in own):
                rest.append(term._replace(expert=r))
    if len(leaders) > 1:
        observed = [t for t in rest if t.part == MEAN and t.form == CONSTANT]
        rest += direct_terms(inputs, [t.column for t in observed if t.expert == SHARED])
    blocks = []
    for expert, feature in kinds:
        block = [t for t in terms if t.expert == expert and t.feature is feature]
        function = index_function(block, expert, size)
        blocks.append(Term.of(feature, 1.0, Column.integral(function), expert=expert))
    for code in contrast_codes(inputs):
        integral = Column.integral(contrast_function(terms, code, size))
        blocks.append(Term.of(Feature.CONTRAST, 1.0, code * integral))
    return blocks, rest


def _slope_products(terms: Sequence[Term], inputs: Inputs, expert: int) -> np.ndarray:
    """Return the matrix M (T, T) for which v'Mv is a block's squared steepness.

    Here v holds the terms' values. The squared steepness is the squared derivative of the mean by
    the index, plus that of the log scale. It is averaged over the rows, and over the experts on
    which the block acts: `expert`, or all of them if that is `SHARED`.
    """
    parts = parts_of(terms, inputs)
    experts = range(len(parts)) if expert == SHARED else [expert]
    alone = [[term._replace(value=1.0)] for term in terms]
    places = product(experts, (MEAN, SCALE))
    slopes = np.array([[slopes_of(t, inputs, parts, r, part) for t in alone] for r, part in places])
    return np.einsum("kti,kui->tu", slopes, slopes) / (len(experts) * inputs.n)


def _prior(
    start: Candidate, products: Sequence[np.ndarray], B: int, shrinkage: np.ndarray
) -> Prior:
    """Return the prior of the terms after the B blocks.

    `products` are the `_slope_products` of each index, scaled to a steepness of 1 at `start`.
    `shrinkage` is the precision of the departures, which are the last terms.
    """
    centre, precision, _ = prior_for(start.terms, start.data.inputs)
    fitted = values_of(start.terms)[B:]
    centre = centre[B:]
    precision = precision[B:, B:]
    held = np.pad(shrinkage, (len(precision) - len(shrinkage), 0))
    for own in (matrix[B:, B:] for matrix in products):
        held += own / _SHAPE_SD**2 + np.outer(own @ fitted, own @ fitted) / _STEEPNESS_SD**2
    if start.level and start.level.precision.leverage > FAST_LEVEL:
        held += np.diag([term.feature is Feature.SPREAD for term in start.terms[B:]]) / _SCALE_SD**2
    gap = np.linalg.solve(precision + held, precision @ (centre - fitted))
    return Prior(fitted + gap, precision + held)
