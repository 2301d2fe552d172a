"""How well the best model predicts real data, and whether its chains pass their checks on them;
and how often its bands cover the functions of simulated groups that bend or skew.

Settings are the defaults, and the fit is told nothing.
"""

import time
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold, GroupShuffleSplit

from penalized import FlexibleMixtureRegression, WaveletMixtureRegression
from penalized._study import publish, run_study, study_folder, study_parser, with_error

REAL, KINDS, COVERAGE = (
    run_path(str(Path(__file__).with_name(f"{name}.py")))
    for name in ("real_data", "group_kinds", "band_coverage")
)
BENT = (
    *KINDS["BENT_GROUPS"],
    *("larger of two", "overdispersed counts", "curved", "saturating", "V-shaped", "lognormal"),
    *("proportion", "two bends"),
)
# Whatever was tuned was tuned on seeds below this.
FIRST_SEED = 800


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
    runs = run(partial(split_errors, folder), cases)
    rows = []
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
    checks = COVERAGE["answer"](X, y, grid, n_refits=5).best_posterior.diagnostics
    row = {"passes": not checks.problems, "R-hat": f"{checks.r_hat:.3f}", "ESS": int(checks.ess)}
    return [row | {"CPU s": round(time.process_time() - start)}]


def population(kind):
    """So many subjects that their averages stand for the truth: indexes, responses and groups."""
    X, y, groups = KINDS["draw_labelled"](kind, 0, 200_000)
    return X @ KINDS["index_functions"]().T, y, groups


def true_function(kind, group, response, is_monotone):
    """The mean gradient of a group's response, on the fit's scale, by the curve.

    The curves are normal, so by Stein's lemma least squares gives it. A relation that both rises
    and falls is one of the first index, and its function is reported so that this has variance 1.
    """
    indexes, y, groups = population(kind)
    matrix = np.column_stack([np.ones(len(y)), indexes])[groups == group]
    slopes = np.linalg.lstsq(matrix, response.transformed(y)[groups == group])[0][1:]
    if response.kind.name == "count":
        slopes = PoissonRegressor(alpha=0).fit(matrix[:, 1:], y[groups == group]).coef_
    # The sampling error of the population is no effect.
    slopes *= np.abs(slopes) > 0.02 * np.abs(slopes).max()
    if not is_monotone:
        slopes = np.eye(3)[0] if "shaped" in kind else slopes / (indexes @ slopes).std()
    weights = np.r_[0.5, np.ones(62), 0.5] / 63
    return slopes @ KINDS["index_functions"]() / weights


def bands(kind, seed):
    """A row for each function that is reported. Each group stands for its commonest true one."""
    X, y, groups = KINDS["draw_labelled"](kind, [seed, BENT.index(kind)], 300)
    result = COVERAGE["answer"](X, y)
    model = result.answering
    posterior = result.best_posterior
    rows = []
    is_shared = np.allclose(posterior.draws.estimate, posterior.draws.estimate[0], 1e-5, 0)
    for r in range(1 if is_shared else model.count):
        group = np.bincount(groups, model.responsibilities[:, r]).argmax()
        truth = true_function(kind, group, result.best.fit.response, model.monotone[r])
        if not model.monotone[r]:  # Its sign is then arbitrary.
            truth = truth * np.sign(truth @ posterior.draws.estimate[r])
        measures = COVERAGE["bands"](posterior.draws, [r], truth[None])
        measures |= COVERAGE["regions"](posterior.draws, [r], truth[None])
        rows.append(measures | {"converged": posterior.converged})
    return rows


def band_table(run, count, first, kinds):
    cases = [{"kind": k, "seed": s} for s in range(first, first + count) for k in kinds or BENT]
    runs = run(bands, cases)
    return [
        {"kind": kind, "functions": len(own)}
        | {name: with_error(own[name], 3) for name in ("pointwise", "peaks", "found")}
        | {"false regions": int(own.false.sum()), "unconverged": int((~own.converged).sum())}
        for kind, own in [*runs.groupby("kind", sort=False), ("all", runs)]
    ]


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=["bands", "prediction", "chains"])
    parser.add_argument("--data", type=Path, help="the folder of real data sets, for the last two")
    parser.add_argument("--count", type=int, default=6, help="data sets of each kind, for bands")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--kind", action="append", choices=BENT, help="default: all")
    parser.add_argument("--set", action="append", choices=REAL["RESPONSES"], help="default: all")
    parser.add_argument("--splits", type=int, default=5, help="of each real set, for prediction")
    options = parser.parse_args()
    folder = study_folder(options, "best_model")
    names = options.set or list(REAL["RESPONSES"])
    names, splits = (["growth"], 1) if options.quick else (names, options.splits)
    count, kinds = (2, ["curved"]) if options.quick else (options.count, options.kind)
    run = partial(run_study, folder=folder, n_jobs=options.jobs)
    tables = {"bands": partial(band_table, run, count, options.first, kinds)}
    if options.data:
        tables["prediction"] = partial(prediction_table, run, options.data, names, splits)
        cases = [{"name": name} for name in names]
        tables["chains"] = partial(run, partial(chains, options.data), cases)
    elif options.only in ("prediction", "chains"):
        parser.error(f"--only {options.only} needs --data")
    for name in [options.only] if options.only else tables:
        publish(pd.DataFrame(tables[name]()), folder / f"{name}.md")


if __name__ == "__main__":
    main()
