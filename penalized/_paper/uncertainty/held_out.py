"""Cross-validated prediction by a fitted mixture, and by three simpler models.

A held-out response is only scored. It is never used to infer its subject's component.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from penalized._data.folds import split_subjects
from penalized._data.sample import Sample
from penalized._errors import DegenerateFitError
from penalized._paper.fitting.estimation import SamplingVariance
from penalized._paper.fitting.fitted import WaveletFit
from penalized._paper.fitting.refitting import refit
from penalized._paper.fitting.shifts import ShiftFit, average_shifts
from penalized._paper.fitting.wavelets import fit_wavelets
from penalized._paper.model.design import Design
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.uncertainty.baselines import (
    COVERAGE,
    Scores,
    concordance,
    mean_scores,
    pls_scores,
)
from penalized._paper.uncertainty.prediction import Predictive
from penalized._parallel import run_tasks
from penalized._types import Fold

CHOSEN, SINGLE, MEAN_ONLY, PLS = "chosen model", "one component", "mean", "PLS"
BEST, COVARIATES = "best", "covariates"
HELD_OUT_COLUMNS = [
    *("rmse", "log_score", "coverage", "rmse_gain", "rmse_gain_se"),
    *("gain_on_best", "gain_on_best_se", "n_scored", "tuned_outside"),
]
_FOLDS = 5
_TUNED = {
    BEST: "the model’s terms, the linear lasso’s weight and the intervals’ widening",
    COVARIATES: "the terms",
}


def held_out_folds(
    sample: Sample, ids: Sequence[str] | None, seed: int
) -> tuple[tuple[Fold, ...], np.ndarray]:
    """Return the folds, and the number of each row's unit, (n,).

    A unit is a set of rows that are always held out together. There are no folds if the units are
    too few.
    """
    units = _link_rows(sample, ids or list(map(str, range(len(sample.origin)))))
    if units.max() + 1 < 2 * _FOLDS:
        return (), units
    return split_subjects(sample, _FOLDS, units[sample.origin], seed), units


def cross_validate(
    mixture: WaveletFit,
    sample: Sample,
    ids: Sequence[str],
    n_jobs: int | None,
    seed: int,
    flexible: Mapping[str, Scores] | None = None,
) -> pd.DataFrame:
    """Return a table of held-out errors with a row for each model; see `Comparison.held_out`.

    `mixture` was fitted to `sample`. `flexible` holds the scores of further models for every row,
    from the same `held_out_folds`. The table is empty if there are too few subjects for folds.
    """
    (folds, units), flexible = held_out_folds(sample, ids, seed), flexible or {}
    if not folds:
        return pd.DataFrame(columns=HELD_OUT_COLUMNS).rename_axis("model")
    single = _one_component(mixture, sample, n_jobs, seed)
    tasks = [partial(_score_fold, mixture, single, sample, units, fold, seed) for fold in folds]
    # The filter is set here and not in the tasks, because warning filters are global and threads
    # would restore each other's.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "y residual is constant")  # PLS has fitted y exactly.
        by_fold = run_tasks(tasks, n_jobs, "Held-out errors")
    # If the EM collapsed in a fold, it is scored and compared on the rows of the other folds.
    scores = {model: np.array(one) for model, one in flexible.items()}
    for (_, test), found in zip(folds, by_fold, strict=True):
        for model, one in found.items():
            unscored = np.full((3, len(sample)), np.nan)
            scores.setdefault(model, unscored)[:, sample.subjects.take(test)[0]] = one
    for model, (_, logs, _) in scores.items() if sample.exposure.size else ():
        logs -= 0 if model in flexible else np.log(sample.exposure)  # From a rate to its count.
    predicted = {model: one[0] + sample.y for model, one in scores.items() if model != MEAN_ONLY}
    for own in scores.values():  # A censored response says too little of a prediction's error.
        own[:, sample.censored != 0] = np.nan
    rows = {model: _summarise(model, scores, units) for model in scores}
    order = [CHOSEN, SINGLE, MEAN_ONLY, PLS, *flexible]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(order)
    table["n_scored"] = table.n_scored.fillna(0).astype(int)
    power = "the power, " if mixture.layout.tunes_power else ""
    tuned = [power + _describe_tuning(mixture), f"{power}j0 and λ", "nothing", "nothing"]
    table["tuned_outside"] = tuned + [_TUNED[model] for model in flexible]
    if mixture.layout.is_binary:  # An interval says nothing of a yes or a no.
        table["coverage"] = np.nan
    if sample.censored.any():  # The exact responses are no fair sample for intervals.
        table["coverage"] = np.nan
        table["concordance"] = {model: concordance(v, sample) for model, v in predicted.items()}
    return table.rename_axis("model")


def _link_rows(sample: Sample, ids: Sequence[str]) -> np.ndarray:
    """Return a number (n,) for each row, which is the same for rows that must share a fold.

    Rows are linked if they have the same id, the same subject, or the same curves and response.
    """
    n, prints = len(sample), sample.fingerprints()
    names, firsts = np.empty(n, np.array(ids).dtype), []
    names[sample.origin] = ids
    for keys in (names, prints, sample.subjects.of_row):
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        firsts.append(first[inverse.ravel()])
    links = coo_array((np.ones(3 * n), (np.tile(np.arange(n), 3), np.hstack(firsts))), (n, n))
    return connected_components(links, directed=False)[1]


def _one_component(
    mixture: WaveletFit, sample: Sample, n_jobs: int | None, seed: int
) -> WaveletFit | None:
    """Return the best fit with one component and no gate, or None if it is degenerate.

    It has the settings of `mixture`, and takes j0 and λ from that search if it tried one component.
    Otherwise the BIC chooses them.
    """
    if mixture.n_components == 1:
        return mixture
    table = mixture.selection
    own = table[(table.n_components == 1) & (table.rejected == "") & ~table.adaptive]
    settings = replace(
        mixture.settings,
        n_components=1,
        j0=table.j0.unique().tolist(),
        criterion="bic",
        adaptive=False,
        n_shifts=1,
        gate_curves=False,
        n_jobs=n_jobs,
        random_state=seed,
    )
    if len(own):
        best = own.loc[own.criterion.idxmin()]
        settings = replace(settings, j0=int(best.j0), lam=float(best.lam))
    plain = replace(sample, gate=np.empty(0))
    with suppress(DegenerateFitError):
        task = replace(settings.task(mixture.layout, plain, None, None), with_baselines=False)
        return fit_wavelets(settings, task, stage=None)
    return None


def _score_fold(
    mixture: WaveletFit,
    single: WaveletFit | None,
    sample: Sample,
    groups: np.ndarray,
    fold: Fold,
    seed: int,
) -> dict[str, Scores]:
    """Refit each model on a fold's training rows, and return its scores on the held-out rows.

    Centring, scaling, adaptive weights and a gate's columns all come from the training rows. A
    model whose refit fails is left out.
    """
    train, test = sample.take(fold[0]), sample.take(fold[1])
    scores = {MEAN_ONLY: mean_scores(mixture.layout.scale, train.y, test.y)}
    design = Design.learn(mixture.layout, train, mixture.shifts[0].choice)
    if found := pls_scores(design, train, test, groups[sample.subjects.take(fold[0])[0]], seed):
        scores[PLS] = found
    plain = _refit_in_fold(single, train, fold[0], None) if single else None
    chosen = plain if single is mixture else _refit_in_fold(mixture, train, fold[0], plain)
    for model, fit in ((SINGLE, plain), (CHOSEN, chosen)):
        if fit:
            lower, upper = fit.interval(test, COVERAGE)
            covered = (lower <= test.y) & (test.y <= upper)
            scores[model] = Scores(fit.mean(test) - test.y, fit.log_score(test), covered)
    return scores


def _refit_in_fold(
    mixture: WaveletFit, train: Sample, chosen: np.ndarray, single: Predictive | None
) -> Predictive | None:
    """Refit `mixture` on `train`, and return its predictive distribution, or None if that fails.

    `chosen` holds the indices of the training subjects. `single` is the fold's fit with one
    component, which supplies the index for a gate on the curves.
    """
    design = Design.learn(mixture.layout, train, mixture.shifts[0].choice)
    if gate := mixture.design.gate:
        base = single.design if single else design
        coef = single.batches[0].coef[0, 0] if single else np.zeros(design.n_columns)
        learned = base.learn_gate(train, coef if gate.directions else None, True)
        design = design.with_gate(replace(learned, used=gate.used, ridge_scale=gate.ridge_scale))
    fits: list[ShiftFit] = []
    for fit in mixture.shifts:
        shifted, start = fit.design_from(design), mixture.responsibilities[chosen]
        if not (found := refit(fit, shifted, shifted.rows(train), start, settle=False)):
            return None
        fits.append(replace(fit, parameters=found))
    error = SamplingVariance.of(design.model, fits[0].parameters, design.rows(train))
    return Predictive(
        design, [MixtureParameters.stack([average_shifts(train, design, fits)])], error
    )


def _summarise(model: str, scores: dict[str, np.ndarray], units: np.ndarray) -> dict[str, float]:
    """Return the table's numbers for `model`. `scores` hold NaN for rows that were not scored."""
    is_scored = ~np.isnan(errors := scores[model][0])
    own = Scores(*scores[model][:, is_scored])
    row = {
        "rmse": np.sqrt(np.mean(own.errors**2)),
        "log_score": own.log_scores.mean(),
        "coverage": own.covered.mean(),
    }
    for name, other in (("rmse_gain", CHOSEN), ("gain_on_best", BEST)):
        gain = _gain(errors, scores[other][0], units) if other in scores else (np.nan, np.nan)
        row[name], row[f"{name}_se"] = gain
    return row | {"n_scored": is_scored.sum()}


def _gain(errors: np.ndarray, others: np.ndarray, units: np.ndarray) -> tuple[float, float]:
    """Return the RMSE of `others` minus that of `errors`, and the standard error of this gain.

    Only the rows that both models scored are used.
    """
    if not (both := ~np.isnan(errors + others)).any():
        return np.nan, np.nan
    squares = np.array([errors[both], others[both]]) ** 2
    (rmse, other), gaps = np.sqrt(squares.mean(axis=1)), squares[1] - squares[0]
    # Rows that were held out together count as one. The gain is mean(gaps) / (rmse + other).
    spread = np.linalg.norm(np.bincount(units[both], gaps - gaps.mean())) / len(gaps)
    return other - rmse, spread / (rmse + other)


def _describe_tuning(mixture: WaveletFit) -> str:
    """Return a phrase that lists what was chosen on all the data, and not within each fold."""
    if mixture.n_components == 1:
        return "C, j0 and λ"
    gate = ", the gate’s columns" if mixture.design.gate else ""
    return f"C, j0, λ{gate} and the EM’s start"
