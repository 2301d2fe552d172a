"""Prediction on real data, what a gate recovers, and why two components of growth miss sex.

Everything is at default settings, but for the gate that is asked for.
"""

import warnings
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, GroupKFold, GroupShuffleSplit

from penalized import (
    FPCMixtureRegression,
    WaveletMixtureRegression,
    assess_groups,
    bootstrap,
    simulate,
)
from penalized._paper.model.parameters import match_labels
from penalized._study import publish, run_study, study_folder, study_parser, with_error
from wbfmr_bayes import BayesianWaveletMixture

HERE = Path(__file__).parent
read_real = run_path(str(HERE / "real_data.py"))["read"]
KINDS = run_path(str(HERE / "group_kinds.py"))
REAL = ("tecator", "bike", "growth", "gasoline", "medfly25", "soil")
T = np.linspace(0, 1, 64)
FUNCTIONS = np.stack([-np.sin(2 * np.pi * T), np.sin(np.pi * T)])
# Log odds of the second component: per year of age, and for one of two sites.
EFFECTS = np.array([0.1, -1.0])


def split_errors(folder, data, seed):
    X, y, grid = read_real(folder, data)
    repeats = np.unique(np.column_stack([X, y]), axis=0, return_inverse=True)[1].ravel()
    train, test = next(GroupShuffleSplit(1, test_size=0.3, random_state=seed).split(X, y, repeats))
    gated, single = (
        WaveletMixtureRegression(**settings).fit(X[train], y[train], grid)
        for settings in ({"gate_curves": True}, {"n_components": 1})
    )
    pls = GridSearchCV(
        PLSRegression(scale=False),
        {"n_components": range(1, min(20, X.shape[1]) + 1)},
        cv=GroupKFold(5, shuffle=True, random_state=seed),
        scoring="neg_mean_squared_error",
    ).fit(X[train], y[train], groups=repeats[train])
    fits = {"gate_curves": gated, "one component": single, "PLS": pls}
    row = {k: np.sqrt(np.mean((fit.predict(X[test]) - y[test]) ** 2)) for k, fit in fits.items()}
    lower, upper = gated.predict_interval(X[test], prob=0.9)
    held = (lower <= y[test]) & (y[test] <= upper)
    return [row | {"kept": gated.gated_, "held": held.sum(), "n": len(test)}]


def real_table(run, options):
    names, seeds = (["growth"], 1) if options.quick else (REAL, 5)
    cases = [{"data": name, "seed": seed} for name in names for seed in range(seeds)]
    runs = run(partial(split_errors, options.data), cases)
    rows = []
    for name, own in runs.groupby("data", sort=False):
        rmse = own[["gate_curves", "one component", "PLS"]].mean()
        rows.append(
            {"data": name}
            | rmse.map("{:.3g}".format).to_dict()
            | {f"over {k}": f"{rmse.iloc[0] / rmse[k]:.2f}" for k in rmse.index[1:]}
            | {"gate kept": f"{own.kept.sum()} of {len(own)}"}
            | {"coverage": f"{own.held.sum() / own.n.sum():.3f}"}
        )
    print(f"Coverage over all subjects: {runs.held.sum() / runs.n.sum():.3f}")
    return rows


def draw_gated(on, n, seed):
    """Curves, responses, gate covariates, labels and the gate's function."""
    rng = np.random.default_rng([seed, 2])
    X = simulate("smooth", n, len(T), random_state=seed).X
    V = pd.DataFrame({"age": rng.normal(50, 10, n), "site": rng.choice(["a", "b"], n)})
    function = np.exp(-(((T - 0.3) / 0.15) ** 2))
    function *= 2 / np.trapezoid(X * function, T).std()
    odds = np.column_stack([V.age - 45, V.site == "b"]) @ EFFECTS
    labels = 1 * (rng.random(n) < expit(np.trapezoid(X * function, T) if on == "curves" else odds))
    signal = np.trapezoid(X * FUNCTIONS[labels], T)
    y = signal + rng.normal(0, signal.std() / 3, n)
    return X, y, None if on == "curves" else V, labels, function


def recovery(on, n, seed):
    X, y, V, labels, function = draw_gated(on, n, seed)
    em = WaveletMixtureRegression(gate_curves=on == "curves").fit(X, y, gate=V)
    if not (em.gated_ and em.n_components_ == 2):
        return [{"method": "gate not found"}]
    sign = 1 - 2 * match_labels(em.responsibilities_, np.eye(2)[labels])[0]
    post = BayesianWaveletMixture("sparse_laplace", n_jobs=1, random_state=seed)
    post.fit(X, y, gate=V, init=em)
    resampled = bootstrap(em, X, y, gate=V, n_resamples=400, random_state=seed)
    rows = []
    for method, fit, draws in (("bootstrap", em, resampled), ("sparse", post, post.draws_)):
        if on == "curves":
            truth = sign * function
            estimate = fit.gate_functions_[1]
            band = draws.gate_band()
            lower = band.lower[1]
            upper = band.upper[1]
        else:
            truth = sign * EFFECTS
            estimate = fit.gate_coefs_[1]
            lower, upper = np.quantile(draws.gate_coefs[:, 1], [0.025, 0.975], axis=0)
        size = np.mean(estimate / truth) if V is not None else estimate @ truth / (truth @ truth)
        held = np.mean((lower <= truth) & (truth <= upper))
        rows.append({"method": method, "estimate / truth": size, "coverage": held})
    return rows


def gate_table(run, options):
    counts = {("covariates", 150): 50, ("covariates", 400): 30, ("curves", 200): 20}
    cases = [
        {"on": on, "n": n, "seed": seed}
        for (on, n), count in counts.items()
        for seed in range(1 if options.quick else count)
    ]
    groups = run(recovery, cases).drop(columns="seed").groupby(["on", "n", "method"])
    table = groups.agg(lambda values: with_error(values, 3))
    table.insert(0, "data sets", groups.size())
    return table.reset_index()


def gated_verdict(kind, gate, seed):
    """The gate's covariate has a direct effect on the response, which the fit is not told."""
    if kind == "two groups":
        X, y, V, *_ = draw_gated(gate, 150, seed)
    else:
        X, y = KINDS["draw"](kind, [seed, 7, KINDS["ONE_GROUP"].index(kind)], 150)
        V = None if gate == "curves" else np.random.default_rng(seed).normal(size=150)
        y = y if V is None else y + 0.5 * y.std() * V
    em = WaveletMixtureRegression(gate_curves=gate == "curves").fit(X, y, gate=V)
    return [{"supported": assess_groups(em, X, y, gate=V).verdict == "supported"}]


def verdict_table(run, options):
    cases = [
        {"kind": kind, "gate": gate, "seed": seed}
        for kind in (*KINDS["ONE_GROUP"], "two groups")
        for gate in ("covariates", "curves")
        for seed in range(1 if options.quick else 20 if kind == "two groups" else 8)
    ]
    runs = run(gated_verdict, cases)
    truth = runs.kind.where(runs.kind == "two groups", "one group").rename("truth")
    counts = runs.groupby([truth, "gate"]).supported.agg(lambda s: f"{s.sum()} of {len(s)}")
    return counts.reset_index()


def growth_table(run, options):
    X, y, grid = read_real(options.data, "growth")
    sex = pd.read_csv(options.data / "growth.csv").group
    rows = []
    fits = {
        "default": WaveletMixtureRegression(2),
        "gate_curves": WaveletMixtureRegression(2, gate_curves=True),
        "principal components": FPCMixtureRegression(2, variance=0.97),
        "principal components, gate_curves": FPCMixtureRegression(
            2, variance=0.97, gate_curves=True
        ),
    }
    warnings.simplefilter("ignore")
    for name, em in fits.items():
        score = adjusted_rand_score(sex, em.fit(X, y, grid).labels_)
        rows.append({"fit": name, "adjusted Rand index": f"{score:.2f}", "BIC": f"{em.bic_:.1f}"})
    return rows


def main():
    tables = {
        "real": real_table,
        "growth": growth_table,
        "gate": gate_table,
        "verdicts": verdict_table,
    }
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=list(tables))
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    options = parser.parse_args()
    names = [options.only] if options.only else list(tables)
    if not options.data and {"real", "growth"} & set(names):
        parser.error("the tables of real data need --data")
    folder = study_folder(options, "prediction")
    run = partial(run_study, folder=folder, n_jobs=options.jobs)
    for name in names:
        publish(pd.DataFrame(tables[name](run, options)), folder / f"{name}.md")


if __name__ == "__main__":
    main()
