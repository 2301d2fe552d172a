"""Two tests that repeat the whole search: of one group, and of curves that do not matter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import orth

from penalized._design.sample import Sample
from penalized._errors import DegenerateFitError
from penalized._evidence.contest import Contest, hold_contest, search_again
from penalized._fitting.fitted import WaveletFit
from penalized._flexible.censoring import censor_like
from penalized._flexible.forecast import Forecast
from penalized._flexible.likelihood import CONSTANT
from penalized._flexible.parts import MEAN
from penalized._parallel import run_tasks

# Statistics are BICs, which the fits know to about this much.
_TIE = 0.01


def one_group_p_value(
    fit: WaveletFit, sample: Sample, contest: Contest, count: int, n_jobs: int | None, seed: int
) -> float:
    """How often responses simulated from the best single group give the mixture such a lead."""
    truth = Forecast(contest.one_group.data.response, contest.one_group.at.parts)
    tasks = [partial(_lead, fit, sample, truth, [seed, 0, b]) for b in range(count)]
    return _p_value(contest.lead_over_one, run_tasks(tasks, n_jobs, "Test of groups"))


def no_curves_p_value(
    fit: WaveletFit, sample: Sample, contest: Contest, count: int, n_jobs: int | None, seed: int
) -> float:
    """How often curves shuffled among the subjects let the search reach as low a BIC.

    Every bend and product of covariates that the best fits have counts as a further covariate.
    """
    if bends := _covariate_terms(contest):
        sample = replace(sample, covariates=np.column_stack([sample.covariates, *bends]))
        fit = search_again(fit, sample, n_jobs, seed)
    tasks = [partial(_shuffled_score, fit, sample, [seed, 1, b]) for b in range(count)]
    return _p_value(_score(fit), run_tasks(tasks, n_jobs, "Test of curves"))


def _covariate_terms(contest: Contest) -> list[np.ndarray]:
    fits = filter(None, (contest.no_curves, contest.one_group, contest.mixture))
    columns = {
        term.column: None
        for fit in fits
        for term in fit.terms
        if term.part == MEAN and term.form == CONSTANT and term.is_chosen
    }
    return [contest.no_curves.data.inputs[column] for column in columns if not column.uses_curves]


def shuffle_curves(sample: Sample, rng: np.random.Generator) -> Sample:
    """Permute what the covariates do not explain of the curves, by linear regression.

    Each response keeps its covariates, and so does the part of each curve that goes with them.
    Permuting whole curves would credit them with whatever they share with a covariate. A subject's
    curves go together, to a subject with as many rows.
    """
    sizes, chosen = sample.subjects.sizes, np.arange(len(sample.subjects))
    for size in np.unique(sizes):
        chosen[sizes == size] = rng.permutation(chosen[sizes == size])
    order = sample.subjects.take(chosen)[0]
    known = np.hstack([sample.covariates, sample.gate])
    known = (known - known.mean(axis=0)) / known.std(axis=0)
    basis = orth(known) if known.size else known
    predictors = {}
    for name, X in sample.predictors.items():
        slopes = np.tensordot(basis.T, X, 1)
        predictors[name] = X[order] + np.tensordot(basis - basis[order], slopes, 1)
    return replace(sample, predictors=predictors)


def _lead(fit: WaveletFit, sample: Sample, truth: Forecast, stream: list[int]) -> float:
    rng = np.random.default_rng(stream)
    y, seed = truth.simulate(sample.subjects, rng), int(rng.integers(2**31))
    if fit.layout.scale.power != 1:  # The best single group may be on a scale that passes zero.
        y = np.where(y > 0, y, sample.y.min())
    y, censored = censor_like(sample, y, rng)
    simulated = replace(sample, y=y, censored=censored)
    if np.ptp(simulated.y) == 0:
        return -np.inf
    try:
        return hold_contest(search_again(fit, simulated, 1, seed), simulated, 1, seed).lead_over_one
    except DegenerateFitError:
        return -np.inf


def _shuffled_score(fit: WaveletFit, sample: Sample, stream: list[int]) -> float:
    rng = np.random.default_rng(stream)
    try:
        return _score(search_again(fit, shuffle_curves(sample, rng), 1, int(rng.integers(2**31))))
    except DegenerateFitError:
        return -np.inf


def _score(fit: WaveletFit) -> float:
    table = fit.selection
    return -float(table.bic[~table.adaptive & (table.rejected == "")].min())


def _p_value(observed: float, resampled: Sequence[float]) -> float:
    return (1 + sum(value >= observed - _TIE for value in resampled)) / (1 + len(resampled))
