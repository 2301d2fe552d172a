"""Held-out forecasts of any models, and the table of their errors.

A held-out response is only scored. It is never used to infer its subject's group.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from penalized._data import Folds, Sample
from penalized._inference.forecast import Forecast
from penalized._parallel import run_tasks

CHOSEN = "chosen model"
SINGLE = "one component"
MEAN_ONLY = "mean"
PLS = "PLS"
BEST = "best"
COVARIATES = "covariates"
NOTHING_TUNED = "nothing"
_COLUMNS = [
    *("rmse", "log_score", "coverage", "rmse_gain", "rmse_gain_se"),
    *("gain_on_best", "gain_on_best_se", "n_scored", "tuned_outside"),
]
# This fits some models to the subjects with these indices, and forecasts a sample by each.
FoldForecaster = Callable[[np.ndarray, Sample], dict[str, Forecast]]


def held_out(
    forecaster: FoldForecaster, sample: Sample, folds: Folds, n_jobs: int | None, stage: str
) -> dict[str, Forecast]:
    """Return each model's forecast of every row, from the fold in which the row was held out.

    It is NaN for the rows of a fold in which the model could not be fitted.
    """
    tasks = [partial(_in_fold, forecaster, sample, *split) for split in folds.splits]
    rows = [sample.subjects.take(test)[0] for _, test in folds.splits]
    return gathered(zip(rows, run_tasks(tasks, n_jobs, stage), strict=True), len(sample))


def gathered(
    folds: Iterable[tuple[np.ndarray, Mapping[str, Forecast]]], n_rows: int
) -> dict[str, Forecast]:
    """Return each model's forecast of all rows, from each fold's rows and forecasts of them."""
    whole: dict[str, np.ndarray] = {}
    for rows, found in folds:
        for model, forecast in found.items():
            whole.setdefault(model, np.full((len(forecast), n_rows), np.nan))[:, rows] = forecast
    return {model: Forecast(*fields) for model, fields in whole.items()}


def _in_fold(
    forecaster: FoldForecaster, sample: Sample, train: np.ndarray, test: np.ndarray
) -> dict[str, Forecast]:
    return forecaster(train, sample.take(test))


def error_table(
    forecasts: Mapping[str, Forecast], tuned: Mapping[str, str], sample: Sample, folds: Folds
) -> pd.DataFrame:
    """Return the table of `Comparison.held_out`, from the held-out `forecasts` of `sample`.

    It has a row for each model in `tuned`, which says what was chosen outside the folds.
    """
    is_exact = sample.censored == 0  # A censored response says too little of a prediction's error.
    errors = {k: np.where(is_exact, one.means - sample.y, np.nan) for k, one in forecasts.items()}
    rows = {}
    for model, forecast in forecasts.items():
        is_scored = ~np.isnan(errors[model])
        is_covered = (forecast.lower <= sample.y) & (sample.y <= forecast.upper)
        row = rows[model] = {
            "rmse": np.sqrt(np.mean(errors[model][is_scored] ** 2)),
            "log_score": forecast.log_scores[is_scored].mean(),
            # Beside censored ones, the exact responses are no fair sample for intervals.
            "coverage": is_covered[is_scored].mean() if is_exact.all() else np.nan,
            "n_scored": is_scored.sum(),
        }
        for name, other in (("rmse_gain", CHOSEN), ("gain_on_best", BEST)):
            if other in errors:
                row[name], row[f"{name}_se"] = _gain(errors[model], errors[other], folds.units)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).reindex(list(tuned))
    table["n_scored"] = table.n_scored.fillna(0).astype(int)
    table["tuned_outside"] = list(tuned.values())
    if not is_exact.all():
        varied = {model: one for model, one in forecasts.items() if model != MEAN_ONLY}
        table["concordance"] = {k: concordance(one.means, sample) for k, one in varied.items()}
    return table.rename_axis("model")


def _gain(errors: np.ndarray, others: np.ndarray, units: np.ndarray) -> tuple[float, float]:
    """Return the RMSE of `others` minus that of `errors`, and the standard error of this gain.

    Only the rows that both models scored are used.
    """
    if not (both := ~np.isnan(errors + others)).any():
        return np.nan, np.nan
    squares = np.array([errors[both], others[both]]) ** 2
    rmse, other = np.sqrt(squares.mean(axis=1))
    gaps = squares[1] - squares[0]
    # Rows that were held out together count as one. The gain is mean(gaps) / (rmse + other).
    spread = np.linalg.norm(np.bincount(units[both], gaps - gaps.mean())) / len(gaps)
    return other - rmse, spread / (rmse + other)


def concordance(predicted: np.ndarray, sample: Sample) -> float:
    """Return Harrell's C: the share of pairs with a known order that are predicted in that order.

    Equal predictions count half, and rows without a prediction are left out. A row that is
    censored at the time of another's event is known to have outlasted it.
    """
    right = pairs = 0.0
    can_be_higher = (sample.censored >= 0) & ~np.isnan(predicted)
    for i in np.flatnonzero((sample.censored <= 0) & ~np.isnan(predicted)):
        outlasts = (sample.y == sample.y[i]) & (sample.censored > sample.censored[i])
        higher = predicted[can_be_higher & ((sample.y > sample.y[i]) | outlasts)]
        right += np.sum(1 + np.sign(higher - predicted[i])) / 2
        pairs += len(higher)
    return right / pairs if pairs else np.nan
