"""How often the verdict calls hidden groups supported, the size of its tests, and what it costs.

Everything is at default settings. Run `--only time` on an idle machine.
"""

import time
from collections import Counter
from functools import partial
from pathlib import Path
from runpy import run_path
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from penalized import FlexibleMixtureRegression, WaveletMixtureRegression, assess_groups, simulate
from penalized._flexible import rules
from penalized._study import publish, run_study, study_folder, study_parser

KINDS = run_path(str(Path(__file__).with_name("group_kinds.py")))
ONE = (*KINDS["ONE_GROUP"], *KINDS["MORE_ONE_GROUP"])
TWO = KINDS["TWO_GROUPS"]
BENT = KINDS["BENT_GROUPS"]
PAPER = ("smooth", "bumpy")
SIZES = {**dict.fromkeys((*ONE, *TWO), (100, 300)), **dict.fromkeys(PAPER, (100,))}
SIZES |= dict.fromkeys(BENT, (150, 300))
NO_EFFECT = ("confounded", "no signal, skewed")
ONE_SCALE = "lognormal, with the search on other scales switched off"
# The verdict's rules were set with the seeds below 250 and those from 5,000 in view.
FIRST_SEED = 300
REAL = run_path(str(Path(__file__).with_name("real_data.py")))


def draw(kind, n, seed):
    """Curves, responses and true groups."""
    if kind in PAPER:
        data = simulate(kind, n, 128, 0.9, seed)
        return data.X, data.y, data.labels
    # Kinds that shared a seed would share their curves and noise, and so their false alarms.
    return KINDS["draw_labelled"](kind, [seed, list(SIZES).index(kind)], n)


def verdict(kind, n, seed):
    X, y, groups = draw(kind, n, seed)
    if kind in ONE:  # The same verdict, without the time that the fit itself takes.
        em = WaveletMixtureRegression().fit(X, y)
        labels = groups
        evidence = assess_groups(em, X, y)
    else:
        model = FlexibleMixtureRegression(n_refits=0).fit(
            X, y
        )  # Refits leave the verdict as it is.
        em = model.em_
        evidence = model.evidence_
        labels = model.labels_
    return [
        {
            "supported": evidence.verdict == "supported",
            "undecided": evidence.verdict == "undecided",
            "right number": evidence.n_groups == len(np.unique(groups)),
            "adjusted Rand index": adjusted_rand_score(groups, labels),
            "BIC alone": em.n_components_ > 1 and em.baselines_.bic.min() - em.bic_ >= 6,
            "margin": max(evidence.margin, -1e9),
            "difference": evidence.difference,
        }
    ]


def verdict_table(run, count, first, kinds):
    cases = [
        {"kind": kind, "n": n, "seed": seed}
        for seed in range(first, first + count)
        for kind in kinds or SIZES
        for n in SIZES[kind]
    ]
    runs = run(verdict, cases)
    rows = []
    sets = {"all with one group": ONE, "all bent or skewed groups": BENT}
    for name, joined in ({kind: [kind] for kind in SIZES} | ({} if kinds else sets)).items():
        for n, own in runs[runs.kind.isin(joined)].groupby("n"):
            counts = own[["supported", "undecided", "right number", "BIC alone"]].sum()
            index = "–" if joined[0] in ONE else f"{own['adjusted Rand index'].mean():.2f}"
            row = {"kind": name, "n": n, "data sets": len(own), **counts}
            rows.append(row | {"adjusted Rand index": index})
    return rows


def statistics(null, seed):
    """Both tests' statistics in one data set without groups, and in one resample of it.

    With "confounded", the curves go with a covariate, which alone moves the response. With "no
    signal, skewed" they do not matter either.
    """
    X, y, _ = draw("normal" if null == "confounded" else null, 100, 1000 + seed)
    covariates = None
    if null == "confounded":
        rng = np.random.default_rng(seed)
        covariates = X.mean(axis=1) + rng.normal(0, 0.3, 100)
        y = covariates + rng.normal(0, 0.3, 100)
    em = WaveletMixtureRegression().fit(X, y, covariates=covariates)
    with patch("penalized._flexible.verdict.resampling._p_value", return_value=1.0) as p_value:
        assess_groups(em, X, y, covariates, n_resamples=1, random_state=seed)
    return [
        {"test": test, "observed": max(call.args[0], -1e9), "resampled": max(*call.args[1], -1e9)}
        for test, call in zip(("groups", "curves"), p_value.call_args_list, strict=True)
        if test == "groups" or null in NO_EFFECT
    ]


def size_table(run, count):
    """The share of statistics beyond the 95% quantile of all the resampled ones.

    One resample of each data set is enough for that (Giacomini, Politis and White, 2013).
    """
    nulls = ("normal", "skewed", *NO_EFFECT)
    runs = run(statistics, [{"null": null, "seed": k} for k in range(count) for null in nulls])
    limits = runs.groupby(["test", "null"]).resampled.transform("quantile", 0.95)
    runs["rejected"] = runs.observed > limits + rules.TIE
    table = runs.groupby(["test", "null"]).rejected.agg(studies="size", rejected="sum")
    return table.reset_index()


def cost(timed, n, seed):
    if timed == ONE_SCALE:
        with patch("penalized._flexible.search.readings.unskewing_power", return_value=None):
            return cost("lognormal", n, seed)
    X, y, _ = draw(timed, n, seed)
    start = time.perf_counter()
    em = WaveletMixtureRegression().fit(X, y)
    middle = time.perf_counter()
    assess_groups(em, X, y)
    return [{"search": middle - start, "verdict": time.perf_counter() - middle}]


def time_table(run, count):
    cost("normal", 100, 0)  # Compile.
    kinds = ("normal", "outliers", "curved", "crossing", *PAPER, "levels, bent", "lognormal")
    kinds += (ONE_SCALE,)
    cases = [
        {"timed": k, "n": n, "seed": s} for k in kinds for n in (100, 1000) for s in range(count)
    ]
    sums = run(cost, cases, n_jobs=1).groupby(["timed", "n"], sort=False).sum()
    ratios = (sums.verdict / sums.search).map("{:.2f}".format)
    return [{"kind": kind} | {f"n = {n}": ratios[kind, n] for n in (100, 1000)} for kind in kinds]


def real(folder, name, n_refits=5):
    X, y, grid = REAL["read"](folder, name)
    model = FlexibleMixtureRegression(n_refits=n_refits).fit(X, y, grid)
    evidence = model.evidence_
    agreement = REAL["agreement"](pd.read_csv(folder / f"{name}.csv"), model.labels_)
    row = {"verdict": evidence.verdict, "margin": f"{evidence.margin:.1f}"}
    row["groups"] = f"{'at least ' * evidence.is_lower_bound}{model.n_groups_}"
    row["refits with groups"] = int((model.stability_.n_groups > 1).sum())
    return [row | {"agreement": agreement, "best fit": model.description_}]


def real_verdict(folder, name, seed):
    X, y, grid = REAL["read"](folder, name)
    family = "binary" if len(np.unique(y)) == 2 else "normal"
    em = WaveletMixtureRegression(family=family, random_state=seed).fit(X, y, grid)
    evidence = assess_groups(em, X, y, random_state=seed)
    bics = evidence.table.set_index("model").bic
    found = {"verdict": f"{evidence.verdict} ({evidence.n_groups})", "margin": evidence.margin}
    return [found | {"one group": bics["one group"], "mixture": bics.get("mixture", np.inf)}]


def seed_table(run, folder, seeds):
    cases = [{"name": name, "seed": seed} for seed in seeds for name in REAL["RESPONSES"]]
    runs = run(partial(real_verdict, folder), cases)
    return [
        {
            "data": name,
            "verdicts (groups)": ", ".join(f"{k} in {v}" for k, v in Counter(own.verdict).items()),
            "margins": f"{own.margin.min():.1f} to {own.margin.max():.1f}",
        }
        for name, own in runs.groupby("name", sort=False)
    ]


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=["verdicts", "size", "time", "real", "seeds"])
    parser.add_argument("--data", type=Path, help="the folder of real data sets, for that table")
    parser.add_argument("--count", type=int, default=50, help="data sets of each kind")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--kind", action="append", choices=list(SIZES), help="default: all")
    options = parser.parse_args()
    folder = study_folder(options, "groups")
    quick = options.quick
    run = partial(run_study, folder=folder, n_jobs=options.jobs)
    tables = {
        "verdicts": partial(
            verdict_table, run, 1 if quick else options.count, options.first, options.kind
        ),
        "size": partial(size_table, run, 2 if quick else options.count),
        "time": partial(time_table, run, 1 if quick else 3),
    }
    if options.data:
        tables["real"] = partial(
            run, partial(real, options.data), [{"name": name} for name in REAL["RESPONSES"]]
        )
        seeds = range(options.first, options.first + 8)
        tables["seeds"] = partial(seed_table, run, options.data, seeds)
    elif options.only in ("real", "seeds"):
        parser.error(f"--only {options.only} needs --data")
    for name in [options.only] if options.only else tables:
        publish(pd.DataFrame(tables[name]()), folder / f"{name}.md")


if __name__ == "__main__":
    main()
