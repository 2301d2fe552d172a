"""Cross-validated prediction by a fitted mixture, and by three simpler models."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from penalized._data import Folds, Sample
from penalized._errors import DegenerateFitError
from penalized._inference import (
    BEST,
    CHOSEN,
    MEAN_ONLY,
    NOTHING_TUNED,
    PLS,
    SINGLE,
    Forecast,
    error_table,
    held_out,
)
from penalized._paper.fitting.estimation import SamplingVariance
from penalized._paper.fitting.fitted import WaveletFit
from penalized._paper.fitting.refitting import refit
from penalized._paper.fitting.shifts import ShiftFit, average_shifts
from penalized._paper.fitting.wavelets import search_again
from penalized._paper.model.design import Design
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.uncertainty.baselines import mean_forecast, pls_forecast
from penalized._paper.uncertainty.prediction import Predictive


def cross_validate(
    mixture: WaveletFit,
    sample: Sample,
    folds: Folds,
    n_jobs: int | None,
    seed: int,
    flexible: Mapping[str, Forecast] | None = None,
) -> pd.DataFrame:
    """Return a table of held-out errors with a row for each model; see `Comparison.held_out`.

    `mixture` was fitted to `sample`. `flexible` holds the forecasts of the best model's refits,
    in the same `folds`. The table is empty if there are none.
    """
    if not folds.splits:
        return error_table({}, {}, sample, folds)
    single = _one_component(mixture, sample, n_jobs, seed)
    forecaster = partial(_forecast_fold, mixture, single, sample, folds.units, seed)
    # The filter is set here and not in the tasks, because warning filters are global and threads
    # would restore each other's.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "y residual is constant")  # PLS has fitted y exactly.
        forecasts = held_out(forecaster, sample, folds, n_jobs, "Held-out errors")
    for forecast in forecasts.values():
        forecast.log_scores[:] -= np.log(sample.exposures)  # From a rate to its count.
    power = "the power, " if mixture.layout.tunes_power else ""
    tuned = {CHOSEN: power + _describe_tuning(mixture), SINGLE: f"{power}j0 and λ"}
    tuned |= {MEAN_ONLY: NOTHING_TUNED, PLS: NOTHING_TUNED}
    if flexible is not None:  # Its refits try the EM's power among their own.
        tuned |= dict.fromkeys([BEST, *flexible], "the powers to try" if power else NOTHING_TUNED)
    table = error_table({**forecasts, **(flexible or {})}, tuned, sample, folds)
    # An interval says nothing of a yes or a no.
    return table.assign(coverage=np.nan) if mixture.layout.is_binary else table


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
    changes = {"n_components": 1, "gate_curves": False, "lam": mixture.settings.lam}
    if len(own):
        best = own.loc[own.criterion.idxmin()]
        changes |= {"j0": int(best.j0), "lam": float(best.lam)}
    with suppress(DegenerateFitError):
        return search_again(mixture, replace(sample, gate=np.empty(0)), n_jobs, seed, **changes)
    return None


def _forecast_fold(
    mixture: WaveletFit,
    single: WaveletFit | None,
    sample: Sample,
    units: np.ndarray,
    seed: int,
    chosen: np.ndarray,
    test: Sample,
) -> dict[str, Forecast]:
    """Refit each model to the `chosen` subjects of `sample`, and return its forecast of `test`.

    Centring, scaling, adaptive weights and a gate's columns all come from the training rows. A
    model whose refit fails is left out.
    """
    train = sample.take(chosen)
    forecasts = {MEAN_ONLY: mean_forecast(mixture.layout.scale, train.y, test.y)}
    design = Design.learn(mixture.layout, train, mixture.shifts[0].choice)
    if found := pls_forecast(design, train, test, units[sample.subjects.take(chosen)[0]], seed):
        forecasts[PLS] = found
    plain = _refit_in_fold(single, train, chosen, None) if single else None
    own = plain if single is mixture else _refit_in_fold(mixture, train, chosen, plain)
    refits = {SINGLE: plain, CHOSEN: own}
    return forecasts | {model: Forecast.of(fit, test) for model, fit in refits.items() if fit}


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
    start = mixture.responsibilities[chosen]
    fits: list[ShiftFit] = []
    for fit in mixture.shifts:
        shifted = fit.design_from(design)
        if not (found := refit(fit, shifted, shifted.rows(train), start, settle=False)):
            return None
        fits.append(replace(fit, parameters=found))
    error = SamplingVariance.of(design.model, fits[0].parameters, design.rows(train))
    average = average_shifts(train, design, fits)
    return Predictive(design, [MixtureParameters.stack([average])], error)


def _describe_tuning(mixture: WaveletFit) -> str:
    """Return a phrase that lists what was chosen on all the data, and not within each fold."""
    if mixture.n_components == 1:
        return "C, j0 and λ"
    gate = ", the gate’s columns" if mixture.design.gate else ""
    return f"C, j0, λ{gate} and the EM’s start"
