"""What t errors, limits, transforms, binary responses and repeated visits gain, and cost.

The fit is told the family, limits and subjects, and nothing else; but C = 2 where errors of the
functions and bands are measured.
"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import adjusted_rand_score, log_loss
from sklearn.model_selection import StratifiedKFold

from penalized import DegenerateFitError, WaveletMixtureRegression, assess_groups, simulate
from penalized._paper.model.parameters import match_labels
from penalized._study import publish, run_study, study_folder, study_parser, with_error
from wbfmr_bayes import BayesianWaveletMixture

read_real = run_path(str(Path(__file__).with_name("real_data.py")))["read"]
T = np.linspace(0, 1, 64)
FUNCTIONS = np.stack([-np.sin(2 * np.pi * T), np.sin(np.pi * T)])
TWO = ("outliers", "clean", "ceiling", "visits", "visits, alike", "visits, ceiling")
ONE = (
    "outliers",
    "t3",
    "ceiling",
    "lognormal",
    "binary",
    "visits, alike",
    "visits, ceiling",
    "visits, binary",
)
# Repeated visits that the normal family does not suit, for the verdict.
MISFITS = (
    "visits, t3",
    "visits, alike, skewed levels",
    "visits, lognormal",
    "visits, noisy levels",
    "visits, noisy subjects",
)


def draw(kind, C, seed):
    """200 subjects, or 60 with four visits; R² is 0.9. Also the labels, and the right settings."""
    traits = kind.split(", ")
    rng = np.random.default_rng([seed, 14])
    ids = np.repeat(np.arange(60), 4) if "visits" in traits else np.arange(200)
    X = simulate("smooth", len(ids), len(T), random_state=seed).X
    labels = rng.integers(C, size=ids[-1] + 1)[ids]
    if "alike" in traits:  # Half of a curve's variance is its subject's.
        X = (X + simulate("smooth", 60, len(T), random_state=seed + 10**6).X[ids]) / np.sqrt(2)
    signal = np.trapezoid(X * FUNCTIONS[labels], T)
    noise = rng.standard_t(3, len(ids)) if "t3" in traits else rng.normal(size=len(ids))
    if "visits" in traits:
        skewed = "skewed levels" in traits
        levels = (1.5 * rng.exponential(size=60) if skewed else rng.normal(size=60))[ids]
        noise = levels + noise * np.exp(0.6 * levels * ("noisy levels" in traits))
    if "noisy subjects" in traits:
        noise = levels + (noise - levels) * rng.lognormal(0, 0.5, 60)[ids]
    y = signal + signal.std() / 3 * noise
    settings = {}
    if "outliers" in traits:
        y += (
            (rng.random(len(y)) < 0.08)
            * rng.choice([-1, 1], len(y))
            * rng.uniform(3, 8, len(y))
            * y.std()
        )
    if traits[0] in ("outliers", "clean", "t3"):
        settings = {"family": "student_t"}
    if "ceiling" in traits:
        y = np.minimum(y, ceiling := np.quantile(y, 0.7))
        settings = {"limits": (None, ceiling)}
    if "lognormal" in traits:
        y = np.exp(0.7 * y / y.std())
        settings = {} if "visits" in traits else {"response_transform": "auto"}
    if "binary" in traits:
        y = rng.random(len(y)) < expit(2.5 * (y - y.mean()) / y.std())
        settings = {"family": "binary"}
    return X, y, ids, labels, {} if "untold" in traits else settings


def recovery(kind, seed, with_bands):
    X, y, ids, labels, settings = draw(kind, 2, seed)
    right = WaveletMixtureRegression(2, **settings).fit(X, y, subjects=ids)
    row = {"adjusted Rand index": adjusted_rand_score(labels, right.labels_)}
    fits = {"error": right}
    with suppress(DegenerateFitError):  # Then the two are not compared on these data.
        fits["normal"] = WaveletMixtureRegression(2).fit(X, y)
    for name, em in fits.items():
        gaps = [np.trapezoid((em.coef_functions_[::step] - FUNCTIONS) ** 2, T) for step in (1, -1)]
        row[name] = np.sqrt(np.mean(gaps, axis=1).min())
    if with_bands:
        post = BayesianWaveletMixture("sparse_laplace", n_jobs=1, random_state=seed)
        band = post.fit(X, y, init=right).band()
        order = match_labels(post.responsibilities_, np.eye(2)[labels])
        row["coverage"] = np.mean(
            (band.lower[order] <= FUNCTIONS) & (band.upper[order] >= FUNCTIONS)
        )
        row["converged"] = post.converged_
    return [row]


def recovery_table(run, options):
    count, banded = (1, 1) if options.quick else (30, 10)
    cases = [{"kind": k, "seed": s, "with_bands": s < banded} for s in range(count) for k in TWO]
    return [
        {"data": kind, "error": f"{own.error.mean():.3f}"}
        | {"over the normal fit's": f"{own.error[own.normal > 0].sum() / own.normal.sum():.2f}"}
        | {name: with_error(own[name], 3) for name in ("adjusted Rand index", "coverage")}
        | {"chains pass": f"{own.converged.sum()} of {own.converged.count()}"}
        for kind, own in run(recovery, cases).groupby("kind", sort=False)
    ]


def counts(truth, C, seed):
    X, y, ids, _, settings = draw(truth, C, seed)
    em = WaveletMixtureRegression(**settings).fit(X, y, subjects=ids)
    row = {"right C": em.n_components_ == C}
    return [
        row | {"supported": assess_groups(em, X, y).verdict == "supported"} if seed < 8 else row
    ]


def count_table(run, options):
    kinds = [(k, 1, 20) for k in ONE] + [(k, 1, 8) for k in MISFITS]
    kinds += [(k, 2, 8) for k in ("outliers", "ceiling", "visits", "visits, ceiling")]
    kinds += [(k, 2, 8) for k in ("outliers, untold", "ceiling, untold")]
    cases = [
        {"truth": kind, "C": C, "seed": seed}
        for seed in range(1 if options.quick else 20)
        for kind, C, count in kinds
        if seed < count
    ]
    groups = run(counts, cases).drop(columns="seed").groupby(["C", "truth"], sort=False)
    return groups.agg(lambda values: f"{values.sum():d} of {values.count()}").reset_index()


def losses(folder, data, fold):
    X, y, grid = read_real(folder, *data.split("-"))
    train, test = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))[fold]
    em = WaveletMixtureRegression(family="binary").fit(X[train], y[train], grid)
    Z = (X - X[train].mean(axis=0)) / X[train].std()
    ridge = LogisticRegressionCV(Cs=np.logspace(-6, 2, 17), scoring="neg_log_loss", max_iter=5000)
    chances = {
        "binary": em.predict(X[test]),
        "ridge": ridge.fit(Z[train], y[train]).predict_proba(Z[test])[:, 1],
        "base rate": np.full(len(test), y[train].mean()),
    }
    return [{name: log_loss(y[test], p) for name, p in chances.items()}]


def loss_table(run, options):
    names = ["DTI-case"] if options.quick else ["nhanes-y", "DTI-case"]
    runs = run(
        partial(losses, options.data), [{"data": k, "fold": f} for k in names for f in range(5)]
    )
    means = runs.drop(columns="fold").groupby("data", sort=False).mean()
    return means.assign(ratio=means.binary / means.ridge).map("{:.3f}".format).reset_index()


def main():
    tables = {"recovery": recovery_table, "counts": count_table, "losses": loss_table}
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=list(tables))
    parser.add_argument("--data", type=Path, help="the folder of real data sets, for the losses")
    options = parser.parse_args()
    names = [options.only] if options.only else list(tables)
    if not options.data and "losses" in names:
        parser.error("the table of losses needs --data")
    folder = study_folder(options, "families")
    run = partial(run_study, folder=folder, n_jobs=options.jobs)
    for name in names:
        publish(pd.DataFrame(tables[name](run, options)), folder / f"{name}.md")


if __name__ == "__main__":
    main()
