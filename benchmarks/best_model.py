"""How well the best model predicts real data, and whether its chains pass their checks on them.

Everything is at default settings, and the fit is told nothing.
"""

import time
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, GroupShuffleSplit

from penalized import FlexibleMixtureRegression, WaveletMixtureRegression
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import compare

REAL = run_path(str(Path(__file__).with_name("real_data.py")))


def split_errors(folder, data, seed):
    """The rules of prediction were tuned on the splits from 100."""
    X, y, grid = REAL["read"](folder, data)
    repeats = np.unique(np.column_stack([X, y]), axis=0, return_inverse=True)[1].ravel()
    train, test = next(GroupShuffleSplit(1, test_size=0.3, random_state=seed).split(X, y, repeats))
    best, single = (
        model.fit(X[train], y[train], grid)
        for model in (FlexibleMixtureRegression(), WaveletMixtureRegression(1))
    )
    pls = GridSearchCV(
        PLSRegression(scale=False),
        {"n_components": range(1, min(20, X.shape[1], 4 * len(train) // 5 - 1) + 1)},
        cv=GroupKFold(5, shuffle=True, random_state=seed),
        scoring="neg_mean_squared_error",
    ).fit(X[train], y[train], groups=repeats[train])
    fits = {"best": best, "one component": single, "PLS": pls}
    row = {k: np.sqrt(np.mean((fit.predict(X[test]) - y[test]) ** 2)) for k, fit in fits.items()}
    lower, upper = best.predict_interval(X[test], prob=0.9)
    held = (lower <= y[test]) & (y[test] <= upper)
    # An interval says nothing of a yes or a no.
    return [row | ({} if hasattr(best, "classes_") else {"held": held.sum(), "n": len(test)})]


def prediction_table(run, folder, names, splits):
    cases = [{"data": name, "seed": seed} for seed in range(splits) for name in names]
    runs, rows = run(partial(split_errors, folder), cases), []
    for name, own in runs.groupby("data", sort=False):
        rmse = own[["best", "one component", "PLS"]].mean()
        rows.append(
            {"data": name}
            | rmse.map("{:.3g}".format).to_dict()
            | {"over the better of those": f"{rmse.best / rmse.iloc[1:].min():.2f}"}
            | {"coverage": f"{own.held.sum() / own.n.sum():.2f}" if own.n.sum() else "–"}
        )
    print(f"Coverage over all subjects: {runs.held.sum() / runs.n.sum():.3f}")
    return rows


def chains(folder, name):
    X, y, grid = REAL["read"](folder, name)
    start = time.process_time()
    checks = compare(X, y, grid, prior="sparse_laplace", n_resamples=0).best_posterior.diagnostics_
    row = {"passes": not checks.problems, "R-hat": f"{checks.r_hat:.3f}", "ESS": int(checks.ess)}
    return [row | {"CPU s": round(time.process_time() - start)}]


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=["prediction", "chains"])
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    options = parser.parse_args()
    folder, names = study_folder(options, "best_model"), list(REAL["RESPONSES"])
    names, splits = (["growth"], 1) if options.quick else (names, 5)
    run = partial(run_study, folder=folder, n_jobs=options.jobs)
    tables = {
        "prediction": partial(prediction_table, run, options.data, names, splits),
        "chains": partial(run, partial(chains, options.data), [{"name": name} for name in names]),
    }
    for name in [options.only] if options.only else tables:
        publish(pd.DataFrame(tables[name]()), folder / f"{name}.md")


if __name__ == "__main__":
    main()
