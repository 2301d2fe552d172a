"""What `predict` and `report` do with a saved fit."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from penalized._checks import check_choice
from penalized._errors import InputError
from wbfmr_bayes._atomic import replacing
from wbfmr_bayes._cli.analysis import make_request
from wbfmr_bayes._cli.options import Rows
from wbfmr_bayes._cli.surroundings import say
from wbfmr_bayes._comparison.result import Comparison
from wbfmr_bayes._reading import read_new_subjects
from wbfmr_bayes._storage.folder import as_csv
from wbfmr_bayes._storage.netcdf import load


def write_predictions(
    saved: Path, file: Path, rows: Rows, method: str, out: Path | None, force: bool
) -> None:
    result = _load(saved)
    fits = {"em": result.em, **result.posteriors}
    check_choice("--method", method, list(fits))
    if result._source is None:
        raise InputError(
            f"{saved} was fitted to arrays, so it has no column names to find in {file}. Predict "
            "from Python, with load(...).em.predict(X)."
        )
    fit, data = fits[method], read_new_subjects(file, result._source, make_request(rows))
    sample = fit._read(data.X, None, data.covariates)
    for note in (*data.notes, *sample.notes):
        say(f"Warning: {note}")

    columns: dict[str, Any] = {"id": data.ids, "prediction": fit.predict(data.X, data.covariates)}
    for r, means in enumerate(fit.predict_components(data.X, data.covariates).T):
        columns[f"prediction_{r}"] = means
    if data.y is not None:
        known = ~np.isnan(data.y)
        membership = fit.membership(data.X, np.where(known, data.y, 0), data.covariates)
        columns["component"] = pd.Series(membership.argmax(axis=1), dtype="Int64").where(known)
        for r, values in enumerate(membership.T):
            columns[f"responsibility_{r}"] = np.where(known, values, np.nan)
    text = as_csv(pd.DataFrame(columns))
    if out is None:
        sys.stdout.buffer.write(text.encode())
    else:
        _write(out, text, force)


def rebuild_report(saved: Path, out: Path | None, force: bool) -> None:
    out = out or saved.with_name("report.html")
    _write(out, _load(saved).to_html(), force)
    print(f"Report: {out}")


def _load(saved: Path) -> Comparison:
    result = load(saved)
    if not isinstance(result, Comparison):
        raise InputError(
            f"{saved} holds an estimator without its data. Open it with Python's load."
        )
    return result


def _write(path: Path, text: str, force: bool) -> None:
    if not force and path.is_file() and path.read_bytes() != text.encode():
        raise InputError(f"{path} exists and differs. Choose another --out, or pass --force.")
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
