"""The starting state of the flexible model's chains, and the information at the best fit."""

from dataclasses import replace

import numpy as np

from penalized._flexible.fitting import information_of
from penalized._flexible.model import (
    INDEX,
    MEAN,
    SCALE,
    SPREAD,
    Candidate,
    ExpertMixture,
    censor_like,
    slopes_of,
    values_of,
)
from wbfmr_bayes._models.structure import FlexibleModelData
from wbfmr_bayes._samplers.dictionary.setup import empty_state
from wbfmr_bayes._samplers.flexible.chain import Chain
from wbfmr_bayes._samplers.flexible.level import LevelState, block_slopes
from wbfmr_bayes._samplers.flexible.problem import Fisher, Tuning

# The information is the mean square of the scores over so many simulated data sets.
_SIMULATIONS = 60


def fisher_at(start: Candidate, model: FlexibleModelData, rng: np.random.Generator) -> Fisher:
    """Estimate the Fisher information at `start`, by simulating responses from it.

    The leading terms of `start` are the blocks of `model`. With a random intercept, only
    `Fisher.of_terms` sums the scores over each subject's rows, and `Fisher.between` is zero.
    """
    data = start.data
    B = len(model.units)
    sample = data.inputs.sample
    forecast = ExpertMixture(data.response, start.at.parts)
    of_blocks = []
    of_terms = []
    for _ in range(_SIMULATIONS):
        y, censored = censor_like(sample, forecast.simulate(data.subjects, rng), rng)
        simulated = data.with_sample(replace(sample, y=y, censored=censored))
        fit = Candidate.of(simulated, start.terms, start.level)
        of_blocks.append(block_slopes(model.terms, model.units, fit.at))
        of_terms.append(fit.scores(fit.terms[B:]))
    blocks, terms = (
        np.nan_to_num(v, posinf=0, neginf=0) / _SIMULATIONS**0.5 for v in (of_blocks, of_terms)
    )
    totals = data.subjects.total(terms, axis=2)
    return Fisher(
        np.einsum("dji,dki->jk", totals, totals) + model.prior.precision,
        np.einsum("dbi,dji->bji", blocks, terms, order="C") * (not data.subjects.repeated),
        np.einsum("dbi,dci->bci", blocks, blocks, order="C"),
        *_given_expert(start, model),
    )


def new_chain(
    start: Candidate, model: FlexibleModelData, fisher: Fisher, rng: np.random.Generator
) -> Chain:
    """Return a chain at `start`, with labels drawn from it, and as yet no atoms."""
    subjects = start.data.subjects
    B = len(model.units)
    edges = np.cumsum(start.at.responsibilities, axis=0)[:-1]
    labels = (subjects.spread(rng.random(len(subjects))) > edges).sum(axis=0).astype(np.int64)
    reach = np.outer(0.2 / np.sqrt(fisher.given_expert.mean(axis=(1, 2))), np.ones(len(labels)))
    tuning = Tuning(
        model.terms.columns[:B].copy(),
        reach,
        np.ones(reach.shape),
        np.zeros((2, *reach.shape)),
        np.full(B + 1, -1.0),
        np.zeros(B + 1),
    )
    level = LevelState(start) if start.level else None
    return Chain(values_of(start.terms), empty_state(model.atoms, B), tuning, labels, rng, level)


def _given_expert(start: Candidate, model: FlexibleModelData) -> tuple[np.ndarray, np.ndarray]:
    """Return the fields `given_expert` and `shared` of `Fisher`."""
    parts = start.at.parts
    experts = range(len(start.at.parts))
    of_mean, of_scale = (
        np.array([slopes_of(start.terms, start.data.inputs, parts, r, part) for r in experts]) ** 2
        for part in (MEAN, SCALE)
    )
    precisions = np.array([information_of(start, r) for r in experts])
    subjects = start.data.subjects
    variances = np.exp(2 * parts[:, SPREAD, 0]) if subjects.repeated else np.zeros(len(parts))
    information = []
    shared = []
    for block, codes in zip(start.terms, model.codes, strict=False):
        if block.part == INDEX:
            information.append(block.value**2 * (of_mean * precisions + 2 * of_scale + 1e-6))
            shared.append(variances / block.value**2 / (of_mean.mean(axis=1) + 1e-6))
        else:  # The surrogate can share an intercept only among rows that have the same code.
            information.append(precisions + 1e-6)
            shared.append(variances * np.allclose(codes, subjects.spread(subjects.mean(codes))))
    return np.array(information), np.array(shared)
