"""From the best fit to the model whose posterior is sampled, and to a chain's start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penalized._internal import (
    BEND,
    CONSTANT,
    INDEX,
    LINEAR,
    MEAN,
    SCALE,
    SHARED,
    SKEW,
    WEIGHT,
    BestFit,
    Candidate,
    Column,
    Data,
    Inputs,
    Prior,
    Sample,
    Term,
    TermArrays,
    gate_terms,
    index_function,
    knots_for,
    lay_out,
    leaders_of,
    parts_of,
    prior_for,
    slopes_of,
    values_of,
)
from wbfmr_bayes._best.problem import FlexibleModelData
from wbfmr_bayes._dictionary import setup
from wbfmr_bayes._dictionary.atoms import Dictionary
from wbfmr_bayes._dictionary.problem import AtomData

# The data cannot tell a longer index from a steeper relation, so the prior holds the relation's
# steepness to within this share. Nothing that is reported depends on how the two share the effect.
_STEEPNESS_SD = 0.001
# The relation's slopes stray from the fitted ones by about this share of that steepness. Under a
# weak signal, they could otherwise grow without bound where the index is small.
_SHAPE_SD = 0.4
_ROWS_PER_PARAMETER = 5
_TAILS = ("tails", "subject tails")


@dataclass(frozen=True, eq=False)
class Structure:
    """The best fit as its posterior takes it: each block is one leading term."""

    start: Candidate
    groups: np.ndarray  # (experts,)
    monotone: np.ndarray  # (groups,)
    dictionary: Dictionary
    data: FlexibleModelData
    simplified: str  # what the posterior has, if it is simpler than the fit

    @classmethod
    def of(cls, best: BestFit, sample: Sample, expected_atoms: float | None) -> Structure:
        fit, design = best.fit, best.mixture.design
        inputs = Inputs(design.blocks, sample)
        data = Data(inputs, fit.response, sample.subjects.repeated)
        whole = data.evaluate(fit.terms)
        terms, simplified = _simplified(whole)
        blocks, rest = _completed(terms, leaders_of(whole.sizes, fit.groups), inputs)
        prior = prior_for([*blocks, *rest], inputs).holding(len(blocks))
        rest = list(data.fit([*blocks, *rest], prior=prior).terms[len(blocks) :])
        products = [_slope_products([*blocks, *rest], inputs, block.expert) for block in blocks]
        values = values_of([*blocks, *rest])
        # In these units a block moves the standardised response about one for one.
        units = np.array([(values @ own @ values + 1e-12) ** -0.5 for own in products])
        for b, unit in enumerate(units):
            column = Column("integral", blocks[b].column.numbers / unit)
            blocks[b] = blocks[b]._replace(value=unit, column=column)
        start = data.evaluate([*blocks, *rest])
        each = zip(blocks, products, units, strict=True)
        scaled = [own * unit**2 for block, own, unit in each if block.trait == "index"]
        prior = _prior(start, scaled, len(blocks))

        functions = np.array([block.column.numbers for block in blocks])
        expected = setup.expected_atoms(
            design, *map(design.split_working, (functions, inputs.signals))
        )
        if expected_atoms is not None:
            expected[:] = expected_atoms
        dictionary = Dictionary.build(design, best.mixture.shifts[0].choice.wavelet, len(sample))
        atoms = setup.atom_data(dictionary, dictionary.columns(sample), 1.0, expected)
        model = model_data(start, prior, atoms)
        return cls(start, fit.groups, fit.monotone, dictionary, model, simplified)


def model_data(start: Candidate, prior: Prior, atoms: AtomData) -> FlexibleModelData:
    """Return the model of the terms of `start`, whose leading ones are its blocks."""
    roles, knots, columns, log_exposures = lay_out(start.terms, start.data.inputs)
    own = np.column_stack([roles[:, :3], np.arange(len(roles))])
    B, cells = len(roles) - len(prior.centre), start.data.observations.cells
    return FlexibleModelData(
        TermArrays(own, knots, columns[roles[:, 3]], log_exposures),
        values_of(start.terms[:B]),
        prior,
        start.data.observations,
        atoms,
        np.nan_to_num(np.where(np.isfinite(cells[0]), cells[0], cells[1]), posinf=0),
    )


def _simplified(fit: Candidate) -> tuple[list[Term], str]:
    """Return the terms less those that would make bands too sure, and the change in words.

    Light tails would rest the bands on a sharp edge of the errors. With few rows for each
    parameter, so would a skew; and a varying spread or a sharp bend can close round subjects that
    the index has merely been made to fit.
    """
    light = {t.part for t in fit.terms if t.trait in _TAILS and t.expert == SHARED and t.value < 0}
    terms = [term for term in fit.terms if term.part not in light]
    if fit.data.tells.sum() < _ROWS_PER_PARAMETER * fit.n_parameters:
        varies = (t.part == SKEW or (t.part == SCALE and (t.form or t.is_chosen)) for t in terms)
        kept = [t for t, out in zip(terms, varies, strict=True) if not (out or t.form == BEND)]
        for expert in {t.expert for t in terms if t.part == MEAN and t.form == BEND}:
            widest = knots_for(fit.at.parts[max(expert, 0), INDEX])[:1]
            kept += [
                Term(MEAN, 0.0, form=BEND, knots=own, expert=expert, trait="bend") for own in widest
            ]
        if kept != terms:
            return kept, "even, symmetric errors and no sharp bend, since the subjects are few"
    return terms, "normal tails in place of light ones" * bool(light)


def _completed(
    terms: Sequence[Term], leaders: list[int], inputs: Inputs
) -> tuple[list[Term], list[Term]]:
    """Return the blocks, and the other terms.

    What the search left out is not known to be zero. So every group gains an index and a slope if
    it has none, and its weight may depend on each of the gate's covariates.
    """
    size = inputs.signals.shape[1]
    rest = [t._replace(reach=(-np.inf, np.inf)) for t in terms if t.part != INDEX]
    kinds = dict.fromkeys((t.expert, t.trait) for t in terms if t.part == INDEX)
    for r in leaders:
        expert = r if len(leaders) > 1 else SHARED
        is_new = not any(own in (SHARED, r) for own, _ in kinds)
        if is_new:
            kinds[expert, "index"] = None
        if is_new or not any(t.part == MEAN and t.form != CONSTANT and t.is_in(r) for t in rest):
            rest.append(Term(MEAN, float(is_new), form=LINEAR, expert=expert, trait="slopes"))
    for r in leaders[1:]:
        for term in gate_terms(inputs):
            own = (inputs[t.column] for t in rest if t.part == WEIGHT and t.expert == r)
            if not any(np.allclose(values, inputs[term.column]) for values in own):
                rest.append(term._replace(expert=r))
    blocks = []
    for expert, trait in kinds:
        function = index_function(
            [t for t in terms if (t.expert, t.trait) == (expert, trait)], expert, size
        )
        blocks.append(Term(INDEX, 1.0, Column("integral", function), expert=expert, trait=trait))
    return blocks, rest


def _slope_products(terms: Sequence[Term], inputs: Inputs, expert: int) -> np.ndarray:
    """Return the matrix whose quadratic form in the terms' values is a block's squared steepness.

    That is the mean square slope by the index, of the mean and the log scale together, over the
    rows and over the experts that have a block of this `expert`.
    """
    parts = parts_of(terms, inputs)
    experts = range(len(parts)) if expert == SHARED else [expert]
    slopes = np.array(
        [
            [slopes_of([t._replace(value=1.0)], inputs, parts, r, part) for t in terms]
            for r in experts
            for part in (MEAN, SCALE)
        ]
    )
    return np.einsum("kti,kui->tu", slopes, slopes) / (len(experts) * inputs.n)


def _prior(start: Candidate, products: Sequence[np.ndarray], B: int) -> Prior:
    """Return the prior of the terms after the B blocks.

    `products` are the `_slope_products` of each index, scaled to a steepness of 1 at `start`.
    """
    centre, precision = prior_for(start.terms, start.data.inputs)
    fitted, centre, precision = values_of(start.terms)[B:], centre[B:], precision[B:, B:]
    held = np.zeros_like(precision)
    for own in (matrix[B:, B:] for matrix in products):
        held += own / _SHAPE_SD**2 + np.outer(own @ fitted, own @ fitted) / _STEEPNESS_SD**2
    gap = np.linalg.solve(precision + held, precision @ (centre - fitted))
    return Prior(fitted + gap, precision + held)
