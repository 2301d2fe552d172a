"""The whole analysis, repeated on a part of the subjects.

A search picks its model from hundreds, so that model fits its own rows too well, even if its values
are estimated again without them. A refit therefore repeats every step: the EM, the search, the
verdict and the shrinkage. Its forecasts of the rows that it left out give the held-out errors and
the blend, and its groups give the stability.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from penalized._data import N_FOLDS, Folds, Sample
from penalized._errors import DegenerateFitError, InputError
from penalized._flexible.fitting.fitted import fit
from penalized._flexible.fitting.predictor import Blend, Outcomes, Pair
from penalized._flexible.fitting.training import train
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.response import Response, clip_outliers
from penalized._flexible.verdict.choice import Choice, choose
from penalized._flexible.verdict.comparison import compare_groups
from penalized._flexible.verdict.evidence import SUPPORTED
from penalized._flexible.verdict.settings import FlexibleSettings
from penalized._flexible.verdict.weigh import Judgement, judge
from penalized._inference import BEST, COVARIATES, Forecast, gathered
from penalized._paper.fitting import WaveletFit, search_again
from penalized._parallel import run_tasks


@dataclass(frozen=True, eq=False)
class LeftOut:
    """A refit's forecasts of the rows that it left out, and what their responses were."""

    rows: np.ndarray
    pair: Pair
    outcomes: Outcomes
    response: Response  # the refit's
    by_covariates: Forecast | None  # of the best fit without the curves, if there are covariates
    at_levels: Sequence[Pair] = ()  # the means if the rows were in each known group


@dataclass(frozen=True, eq=False)
class Refit:
    """What the analysis of some `subjects` found."""

    subjects: np.ndarray
    judgement: Judgement
    n_supported: int
    uses_curves: bool
    labels: np.ndarray  # the likeliest group of each of those subjects
    left_out: LeftOut | None  # None if the refit is not one of the folds


@dataclass(frozen=True)
class Failure:
    """A refit in which no model could be fitted."""

    reason: str


def refit_search(
    settings: FlexibleSettings, mixture: WaveletFit, sample: Sample, folds: Folds, seed: int
) -> list[Refit | Failure]:
    """Return a refit for each of the `folds`, and then any more that the settings ask for.

    `mixture` is the EM's fit to `sample`, and only its settings are used.
    """
    if not (settings.n_refits and folds.splits):
        return []
    refit = partial(_refit, settings, mixture, sample, seed)
    tasks = [partial(refit, *split) for split in folds.splits]
    more = folds.further(sample, settings.n_refits - N_FOLDS, seed)
    tasks += [partial(refit, subjects, None) for subjects in more]
    return run_tasks(tasks, settings.n_jobs, "Refits")


def tuned_blend(refits: Sequence[Refit | Failure], is_binary: bool) -> Blend:
    """Return the blend that best suits the rows that the `refits` left out."""
    return _tuned(_left_out(refits), is_binary)


def held_out_forecasts(refits: Sequence[Refit | Failure], n_rows: int) -> dict[str, Forecast]:
    """Return the best model's forecast of every row, and that of any covariates alone."""
    found = []
    for own, blend in _with_blends(refits):
        forecasts = {BEST: blend.join(own.pair).rounded(own.response.rounded)}
        if own.by_covariates:
            forecasts[COVARIATES] = own.by_covariates
        found.append((own.rows, forecasts))
    return gathered(found, n_rows)


def held_out_at_levels(refits: Sequence[Refit | Failure], sample: Sample) -> np.ndarray:
    """Return each row's held-out mean (levels, n) in each known group, or NaN if it has none."""
    means = np.full((sample.n_contrasts + 1, len(sample)), np.nan)
    for own, blend in _with_blends(refits):
        means[:, own.rows] = [blend.join(pair).means for pair in own.at_levels]
    return means


def _with_blends(refits: Sequence[Refit | Failure]) -> Iterator[tuple[LeftOut, Blend]]:
    """Yield each fold with a blend tuned to the others, so that no row scores what it tuned."""
    folds = _left_out(refits)
    for own in folds:
        others = [other for other in folds if other is not own]
        yield own, _tuned(others, own.response.family == BINARY)


def _left_out(refits: Sequence[Refit | Failure]) -> list[LeftOut]:
    return [refit.left_out for refit in refits if isinstance(refit, Refit) and refit.left_out]


def _tuned(folds: Sequence[LeftOut], is_binary: bool) -> Blend:
    if not folds:
        return Blend()
    pair = Pair.joined([fold.pair for fold in folds])
    outcomes = Outcomes(*np.hstack([fold.outcomes for fold in folds]))
    return Blend.tuned(pair, outcomes, is_binary)


def _refit(
    settings: FlexibleSettings,
    mixture: WaveletFit,
    sample: Sample,
    seed: int,
    subjects: np.ndarray,
    left_out: np.ndarray | None,
) -> Refit | Failure:
    """Analyse these `subjects`, and forecast any that are `left_out`."""
    part = sample.take(subjects)
    if len(np.unique(part.y[part.censored == 0])) < 2:
        return Failure("Its exact responses are all alike.")
    if not part.level_sizes.all():
        return Failure("It has no subject in one of the known groups.")
    try:
        em = search_again(mixture, part, settings.n_jobs, seed)
        comparison = compare_groups(em, part, settings.n_jobs, seed, start=em)
        judgement = judge(comparison)
        winner = comparison.mixture if judgement.verdict == SUPPORTED else None
        n_supported = winner.n_groups if winner else 1
        choice = choose(settings, em, comparison, n_supported, seed)
        forecasts = None if left_out is None else _forecast(choice, em, sample, left_out)
    except (DegenerateFitError, InputError, np.linalg.LinAlgError) as error:
        return Failure(str(error))
    return Refit(subjects, judgement, n_supported, choice.fit.uses_curves, choice.labels, forecasts)


def _forecast(choice: Choice, em: WaveletFit, sample: Sample, left_out: np.ndarray) -> LeftOut:
    """Shrink a refit's `choice`, and forecast the subjects of `sample` that it `left_out`."""
    part = choice.found.sample
    test = sample.take(left_out)
    rows = sample.subjects.take(left_out)[0]
    response = choice.spec.response
    predictor = train(choice.spec, choice.no_curves, em, part)
    at_levels = map(predictor.pair_of_means, test.at_each_level() if test.n_contrasts else ())
    by_covariates = None
    if sample.covariates.size or sample.gate.size:
        plain = Forecast.of(fit(choice.no_curves, part), test)
        by_covariates = plain.rounded(choice.no_curves.response.rounded)
    outcomes = Outcomes(clip_outliers(sample, response)[rows], test.censored)
    return LeftOut(rows, predictor.pair(test), outcomes, response, by_covariates, list(at_levels))
