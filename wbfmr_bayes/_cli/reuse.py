"""What `predict` and `report` do with a saved fit."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from penalized._internal import BEST, InputError, Predictive, Sample, check_choice, check_number
from wbfmr_bayes._atomic import replacing
from wbfmr_bayes._cli.inputs import make_request, tell
from wbfmr_bayes._cli.options import Rows
from wbfmr_bayes._cli.terminal import say
from wbfmr_bayes._posterior.posterior import predictive_of
from wbfmr_bayes._reading import Dataset, read_new_subjects
from wbfmr_bayes._report.page import draw, render
from wbfmr_bayes._result.job import subjects_by_id
from wbfmr_bayes._result.methods import group_columns
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._storage.figures import write_figures
from wbfmr_bayes._storage.folder import as_csv
from wbfmr_bayes._storage.netcdf import read


def write_predictions(
    saved: Path,
    file: Path,
    rows: Rows,
    method: str | None,
    prob: float,
    out: Path | None,
    force: bool,
) -> None:
    result, prob = _load(saved), check_number("--prob", prob, 0, 1, closed=False)
    methods = [BEST] * bool(result.best) + ["em", *result.posteriors]
    check_choice("--method", method := method or methods[0], methods)
    if result.source is None:
        raise InputError(
            f"{saved} was fitted to arrays, so it has no column names to find in {file}. Predict "
            "from Python, with load(...).best.predict(X)."
        )
    data, mixture = read_new_subjects(file, result.source, make_request(rows)), result.mixture
    tell(data)
    sample = mixture.layout.read(data.X, None, data.covariates, data.gate, ids=data.ids)
    fit = Predictive.of(mixture)
    if method in result.posteriors:
        fit = predictive_of(mixture.design, result.posteriors[method].idata)
    for note in sample.notes:
        say(f"Warning: {note}")

    predictor = result.best.predictor if result.best and method == BEST else fit
    columns: dict[str, object] = {"id": data.ids, "prediction": predictor.mean(sample)}
    columns |= _numbered("prediction", fit.component_means(sample))
    known, answered = _with_responses(result, sample, data)
    if data.y is not None:
        shares = np.full((len(known), mixture.n_components), np.nan)
        if answered:
            shares[known] = fit.responsibilities(answered)[answered.members]
        columns["component"] = pd.Series(shares.argmax(axis=1), dtype="Int64").where(known)
        columns |= _numbered("responsibility", shares)
    columns["lower"], columns["upper"] = predictor.interval(sample, prob)
    columns |= _numbered("weight", fit.weights(sample))
    if best := result.best and result.best.fit:
        if data.y is not None:
            shares = np.full((len(known), best.n_groups), np.nan)
            if answered:
                for note in best.response.describe_outside(answered.y):
                    say(f"Warning: {note}")
                shares[known] = best.membership(answered)[answered.members]
            columns |= group_columns(shares)
            columns["group"] = pd.Series(columns["group"], dtype="Int64").where(known)
        columns |= _numbered("group_prediction", best.group_means(sample))
        columns |= _numbered("group_weight", best.group_weights(sample))
    text = as_csv(pd.DataFrame(columns))
    if out is None:
        sys.stdout.buffer.write(text.encode())
    else:
        _write(out, text, force)


def _numbered(stem: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{stem}_{r}": column for r, column in enumerate(values.T)}


def _with_responses(
    result: Result, sample: Sample, data: Dataset
) -> tuple[np.ndarray, Sample | None]:
    """Return which rows have a response, and any such rows: by subject, if the fit was."""
    known = np.zeros(len(sample), bool) if data.y is None else ~np.isnan(data.y)
    mixture, rows = result.mixture, np.flatnonzero(known)
    if not len(rows):
        return known, None
    y = mixture.layout.scale.read(np.asarray(data.response, object)[rows], len(rows))
    by_id = len(mixture.labels) < len(mixture.members)
    answered = mixture.layout.gather(
        replace(sample.take(rows), y=y),
        np.array(subjects_by_id(data.ids), object)[rows] if by_id else None,
    )
    for note in answered.notes:
        say(f"Warning: {note}")
    return known, answered


def rebuild_report(saved: Path, out: Path | None, force: bool) -> None:
    out = out or saved.with_name("report.html")
    result = _load(saved)
    _write(out, render(result, draw(result)), force)
    print(f"Report: {out}")


def rebuild_figures(saved: Path, folder: Path, format: str, force: bool) -> None:
    paths = write_figures(_load(saved), folder, format, force)
    print(f"{len(paths)} figures: {folder}")


def _load(saved: Path) -> Result:
    result = read(saved)
    if not isinstance(result, Result):
        raise InputError(
            f"{saved} holds an estimator without its data. Open it with Python's load."
        )
    return result


def _write(path: Path, text: str, force: bool) -> None:
    if not force and path.is_file() and path.read_bytes() != text.encode():
        raise InputError(f"{path} exists and differs. Choose another --out, or pass --force.")
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
