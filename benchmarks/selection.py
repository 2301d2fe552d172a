"""Whether the report's figures allow for the search that chose its model.

Every fit has default settings and is told nothing. Seeds below 1000 were used to set the method.
"""

from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd

from penalized._estimators import settings_from
from penalized._paper.model import match_labels
from penalized._study import publish, run_study, study_folder, study_parser, with_error
from wbfmr_bayes import BayesianWaveletMixture, FlexiblePosterior, compare
from wbfmr_bayes._api.comparison import result_of
from wbfmr_bayes._samplers.common.plan import SamplerSettings
from wbfmr_bayes._samplers.flexible.chains import sample_best

KINDS = run_path(str(Path(__file__).with_name("group_kinds.py")))
COVERAGE = run_path(str(Path(__file__).with_name("band_coverage.py")))
SMALL = ("normal", "weak", "curved", "skewed", "fanning", "two levels")
RELATIONS = {
    "straight": lambda s: s,
    "slight bend": lambda s: s + 0.06 * s**2,
    "slight S": lambda s: 2.5 * np.tanh(s / 2.2),
    "S": lambda s: 1.5 * np.tanh(s),
}
# The standard deviation of the errors, beside effects of 1.
OVERLAPS = {"strong signal": 0.35, "weak signal": 0.6}


def indexes(seed, n):
    """Curves, three indexes of variance 1, standard normal errors, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal(np.zeros(64), KINDS["covariance"](), n, method="eigh")
    return X, KINDS["index_functions"]() @ X.T, rng.normal(size=n), rng


def errors(kind, seed):
    """The reported and the true error and coverage of a fit to 60 subjects."""
    stream = [seed, SMALL.index(kind)]
    if kind == "weak":
        X, (s, _, _), e, _ = indexes(stream, 2060)
        y = s + 1.2 * e
    else:
        X, y = KINDS["draw"](kind, stream, 2060)
    result = compare(X[:60], y[:60], prior=(), n_resamples=0, n_jobs=1)
    lower, upper = result.best.predict_interval(X[60:])
    reported = result.held_out.loc["best"]
    return [
        {
            "reported RMSE": reported.rmse,
            "fresh RMSE": np.sqrt(np.mean((result.best.predict(X[60:]) - y[60:]) ** 2)),
            "reported coverage": reported.coverage,
            "fresh coverage": np.mean((lower <= y[60:]) & (y[60:] <= upper)),
        }
    ]


def error_table(runs):
    runs = runs.assign(unit=runs.groupby("kind")["fresh RMSE"].transform("mean"))
    runs["ratio"] = 1 + (runs["reported RMSE"] - runs["fresh RMSE"]) / runs.unit
    return [
        {"kind": kind, "studies": len(own), "RMSE, reported over fresh": with_error(own.ratio, 3)}
        | {name: with_error(own[name], 3) for name in ("reported coverage", "fresh coverage")}
        for kind, own in [*runs.groupby("kind", sort=False), ("all", runs)]
    ]


def links(relation, seed):
    """The share of its points at which the band of `link` holds the true relation."""
    X, (s, _, _), e, _ = indexes([seed, 10 + list(RELATIONS).index(relation)], 200)
    y = RELATIONS[relation](s) + 0.5 * e
    result = result_of(compare(X, y, prior=(), n_resamples=0, n_refits=0, n_jobs=1))
    # This is the posterior behind `best_posterior.link`, without the time that the others take.
    plan = settings_from(SamplerSettings, BayesianWaveletMixture("sparse_laplace", n_jobs=1)).plan()
    posterior = FlexiblePosterior(sample_best(result.best, result.sample, plan))
    band = posterior.link().query("group == 0")
    truth = RELATIONS[relation](s.mean() + s.std() * band["index"])
    held = (band.lower <= truth) & (truth <= band.upper)
    width = (band.upper - band.lower).mean()
    return [{"covers": held.mean(), "width": width, "converged": posterior.converged_}]


def link_table(runs):
    return [
        {"relation": name, "studies": len(own), "covers": with_error(own.covers, 3)}
        | {"width": f"{own.width.mean():.2f}", "converged": int(own.converged.sum())}
        for name, own in runs.groupby("relation", sort=False)
    ]


def differences(design, seed):
    """A row for each function and each difference, among three groups of which two share one."""
    X, (s, u, _), e, rng = indexes([seed, 20], 400)
    groups = rng.integers(3, size=len(e))
    index = np.where(groups == 2, u, s)
    bend = 0.3 * (design == "bent")
    y = index + bend * index**2 + 1.8 * (groups == 1) + 0.3 * e
    result = COVERAGE["answer"](X, y)
    model = result.answering
    if model.count != 3 or not result.best_posterior.converged or not model.monotone.all():
        return [{"claims": "none", "false": False, "found": False}]
    true_of = np.argsort(match_labels(model.responsibilities, np.eye(3)[groups]))
    slopes = [1 + 2 * bend * own.mean() for own in (s, s, u)]
    truth = (KINDS["index_functions"]()[[0, 0, 1]] * np.c_[slopes])[true_of]
    functions = {r: truth[r] for r in range(3)}
    functions |= {f"{a} minus {b}": truth[a] - truth[b] for a, b in ((0, 1), (0, 2), (1, 2))}
    grid = np.linspace(0, 1, 64)
    rows = []
    for name, function in functions.items():
        own = model.regions[model.regions.component == name]
        inside = [
            (row.start - 1e-9 <= grid) & (grid <= row.stop + 1e-9) for row in own.itertuples()
        ]
        is_wrong = [
            sign * function[at].sum() <= 0 for sign, at in zip(own.sign, inside, strict=True)
        ]
        claims = "a true difference" if function.any() else "no difference"
        claims = "a function" if name in range(3) else claims
        rows.append({"claims": claims, "false": any(is_wrong), "found": len(own) > sum(is_wrong)})
    return rows


def difference_table(runs):
    table = runs.groupby(["design", "claims"], sort=False)
    return table.agg(cases=("false", "size"), false=("false", "sum"), found=("found", "sum"))


def memberships(signal, seed):
    """A row for each subject, if two groups are found: how surely and how rightly it is placed."""
    X, (s, u, _), e, rng = indexes([seed, 30 + list(OVERLAPS).index(signal)], 300)
    groups = (rng.random(len(e)) < 0.4).astype(int)
    others = (u, -s, s + 2)[seed % 3]
    model = COVERAGE["answer"](X, np.where(groups, others, s) + OVERLAPS[signal] * e).answering
    if model.count != 2:
        return []
    is_right = model.labels == groups
    is_right ^= is_right.mean() < 0.5
    pairs = zip(model.responsibilities.max(axis=1), is_right, strict=True)
    return [{"probability": probability, "right": right} for probability, right in pairs]


def membership_table(runs):
    runs["placed with"] = pd.cut(runs.probability, [0.5, 0.7, 0.9, 1], include_lowest=True)
    table = runs.groupby(["signal", "placed with"], observed=True)
    columns = {"stated": ("probability", "mean"), "right": ("right", "mean")}
    return table.agg(studies=("seed", "nunique"), subjects=("right", "size"), **columns).round(3)


PARTS = {
    "errors": (errors, "kind", SMALL, error_table),
    "links": (links, "relation", RELATIONS, link_table),
    "differences": (differences, "design", ("straight", "bent"), difference_table),
    "memberships": (memberships, "signal", OVERLAPS, membership_table),
}


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=list(PARTS))
    parser.add_argument("--kind", action="append", help="of that part; default: all")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))
    for name in [options.only] if options.only else PARTS:
        folder = study_folder(options, f"selection-{name}")
        study, key, kinds, summarise = PARTS[name]
        kinds = options.kind or list(kinds)[: 1 if options.quick else None]
        cases = [{key: kind, "seed": seed} for seed in seeds for kind in kinds]
        table = summarise(run_study(study, cases, folder, options.jobs))
        table = pd.DataFrame(table) if isinstance(table, list) else table.reset_index()
        publish(table, folder / "table.md")


if __name__ == "__main__":
    main()
