"""The resampling tests of two hypotheses: one group, and curves that do not matter.

Each resample repeats the search, so that the tests allow for the selection of the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
from scipy.linalg import orth

from penalized._data import Sample, shuffled_rows, strata_of
from penalized._errors import DegenerateFitError
from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.censoring import censor_like
from penalized._flexible.model.parts import CONSTANT, MEAN
from penalized._flexible.model.spec import Spec, simulate
from penalized._flexible.verdict.comparison import GroupComparison, compare_groups
from penalized._paper.fitting import WaveletFit, search_again
from penalized._parallel import run_tasks

_Lead = Callable[[GroupComparison], float]


def one_group_p_value(
    comparison: GroupComparison, count: int, n_jobs: int | None, seed: int
) -> float:
    """Return the parametric bootstrap p-value of the hypothesis that there is one group.

    Responses are simulated `count` times from the best single group. The statistic is
    `GroupComparison.excess_lead`.
    """
    lead = attrgetter("excess_lead")
    tasks = _simulations(comparison, comparison.one_group, lead, [seed, 0], count)
    return _p_value(lead(comparison), run_tasks(tasks, n_jobs, "Test of groups"))


def no_curves_p_value(
    comparison: GroupComparison, count: int, n_jobs: int | None, seed: int
) -> float:
    """Return the permutation p-value of the hypothesis that the curves do not matter.

    The curves are shuffled among the subjects `count` times, and the statistic is the best BIC of
    the EM's search. Every bend and product of covariates in the best fits is first added as a
    further covariate.

    Rows that share a level cannot be shuffled. Their responses are simulated from the best fit
    without the curves instead, and the statistic is `GroupComparison.curves_lead`.
    """
    if comparison.no_curves.level:
        lead = attrgetter("curves_lead")
        tasks = _simulations(comparison, comparison.no_curves, lead, [seed, 1], count)
        return _p_value(lead(comparison), run_tasks(tasks, n_jobs, "Test of curves"))
    fit = comparison.found.start
    sample = comparison.found.sample
    if bends := _covariate_terms(comparison):
        sample = replace(sample, covariates=np.column_stack([sample.covariates, *bends]))
        fit = search_again(fit, sample, n_jobs, seed)
    tasks = [partial(_shuffled_score, fit, sample, [seed, 1, b]) for b in range(count)]
    return _p_value(_score(fit), run_tasks(tasks, n_jobs, "Test of curves"))


def _covariate_terms(comparison: GroupComparison) -> list[np.ndarray]:
    """Return the columns, free of the curves, that the search added to the best fits' means."""
    fits = filter(None, (comparison.no_curves, comparison.one_group, comparison.mixture))
    columns = {
        term.column: None
        for fit in fits
        for term in fit.terms
        if term.part == MEAN and term.form == CONSTANT and term.is_chosen
    }
    inputs = comparison.no_curves.data.inputs
    return [inputs[column] for column in columns if not column.uses_curves]


def shuffle_curves(sample: Sample, rng: np.random.Generator) -> Sample:
    """Return `sample` with the curves' residuals from a regression on the covariates permuted.

    Each response keeps its covariates, and the part of its curve that they explain linearly.
    Permuting whole curves would credit the curves with whatever they share with a covariate. A
    subject's curves move together, to a subject with the same number of rows.
    """
    order = shuffled_rows(sample, strata_of(sample), rng)
    known = np.hstack([sample.covariates, sample.gate])
    known = (known - known.mean(axis=0)) / known.std(axis=0)
    basis = orth(known) if known.size else known
    predictors = {}
    for name, X in sample.predictors.items():
        slopes = np.tensordot(basis.T, X, 1)
        predictors[name] = X[order] + np.tensordot(basis - basis[order], slopes, 1)
    return replace(sample, predictors=predictors)


def _simulations(
    comparison: GroupComparison, truth: Candidate, lead: _Lead, stream: list[int], count: int
) -> list[partial[float]]:
    """Return `count` tasks, each of which gives the `lead` in responses simulated from `truth`."""
    found = comparison.found
    resample = partial(_simulated_lead, found.start, found.sample, found.spec_of(truth), lead)
    return [partial(resample, [*stream, b]) for b in range(count)]


def _simulated_lead(
    fit: WaveletFit, sample: Sample, truth: Spec, lead: _Lead, stream: list[int]
) -> float:
    """Simulate responses from `truth`, repeat the search, and return its `lead`.

    `stream` seeds the random numbers. The result is −inf if nothing could be fitted.
    """
    rng = np.random.default_rng(stream)
    comparison = compare_simulated(fit, sample, simulate(truth, sample, rng), rng)
    return lead(comparison) if comparison else -np.inf


def compare_simulated(
    fit: WaveletFit, sample: Sample, y: np.ndarray, rng: np.random.Generator
) -> GroupComparison | None:
    """Censor simulated responses `y` like those of `sample`, and run the verdict's search.

    The result is None if the responses are constant, or every fit is degenerate.
    """
    seed = int(rng.integers(2**31))
    # The EM's transform needs positive responses, which a flexible fit may not give.
    if fit.layout.scale.power != 1:
        y = np.where(y > 0, y, y.min(where=y > 0, initial=abs(y.max())))
    y, censored = censor_like(sample, y, rng)
    if np.ptp(y) == 0:
        return None
    try:
        return compare_groups(fit, replace(sample, y=y, censored=censored), 1, seed)
    except DegenerateFitError:
        return None


def _shuffled_score(fit: WaveletFit, sample: Sample, stream: list[int]) -> float:
    """Shuffle the curves, repeat the EM's search, and return its `_score`, or −inf if it fails."""
    rng = np.random.default_rng(stream)
    try:
        return _score(search_again(fit, shuffle_curves(sample, rng), 1, int(rng.integers(2**31))))
    except DegenerateFitError:
        return -np.inf


def _score(fit: WaveletFit) -> float:
    """Return minus the lowest BIC among the admissible, non-adaptive candidates of a search."""
    table = fit.selection
    return -float(table.bic[~table.adaptive & (table.rejected == "")].min())


def _p_value(observed: float, resampled: Sequence[float]) -> float:
    """Return the Monte Carlo p-value of a statistic whose large values count against the null."""
    return (1 + sum(value >= observed - rules.TIE for value in resampled)) / (1 + len(resampled))
