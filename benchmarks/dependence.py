"""The answers when rows share their errors: sites, runs of days, and shared curves.

Every study has 300 rows, and the fit has default settings. It is given the clusters or the time,
except in the part `untold`, and for shared curves, which it must notice. Seeds below 1000 were used
to develop the method.
"""

import time
import warnings
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd

from penalized import FlexibleMixtureRegression, WaveletMixtureRegression
from penalized._data import Details, notice_levels
from penalized._estimators import best_of, mixture_of
from penalized._flexible.verdict import FlexibleSettings, find_best, weigh_groups
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes._samplers.common.plan import DEFAULT_WARMUP, SamplerSettings
from wbfmr_bayes._samplers.flexible.chains import sample_best

STUDIES = run_path(str(Path(__file__).parents[1] / "tests" / "reference" / "studies.py"))
REAL = run_path(str(Path(__file__).with_name("real_data.py")))
OWN = (
    "sites and years",
    "uneven days, skewed",
    "visits in sites",
    "yes or no, sites",
    "counts, days",
)
KINDS = (*STUDIES["DEPENDENT"], *OWN)
SORTED = "sorted by response"
UNTOLD = (*STUDIES["DEPENDENT"][:-1], SORTED)
SETTINGS = {"no effect": (0, 0), "effect": (0.5, 0), "groups": (1, 3.5)}
GIVEN = ("clusters", "time", "subjects")
N = 300


def own_study(kind, seed, n, effect, gap):
    """A study like those of `dependent`, with another structure or family."""
    rng = np.random.default_rng(seed)

    def shared(labels, size=()):
        return rng.normal(size=(labels.max() + 1, *size))[labels]

    Z = rng.normal(size=(n, STUDIES["POINTS"]))
    noise = rng.normal(size=n)
    group = rng.random(n) < 1 / 3
    site = rng.integers(12, size=n)
    given = {"clusters": site}
    if kind == "visits in sites":
        subject = np.arange(n) // 3
        site = site[subject]
        group = group[subject]
        noise = np.sqrt(0.5) * (noise + shared(subject))
        given = {"clusters": site, "subjects": subject}
    level = shared(site)
    common = shared(site, Z.shape[1:])
    if kind == "sites and years":
        year = rng.integers(10, size=n)
        level = np.sqrt(0.5) * (level + shared(year))
        common = np.sqrt(0.5) * (common + shared(year, Z.shape[1:]))
        given = {"clusters": pd.DataFrame({"site": site, "year": year})}
    if "days" in kind:
        day = np.sort(rng.integers(2 * n, size=n))
        level = STUDIES["carried"](rng.normal(size=2 * n), 0.95)[day]
        common = STUDIES["carried"](rng.normal(size=(2 * n, Z.shape[1])), 0.95)[day]
        given = {"time": day}
    if "skewed" in kind:
        noise = rng.exponential(size=n) - 1
    X = np.sqrt(0.5) * (Z + common) @ STUDIES["ROOT"].T
    mean = effect * STUDIES["index"](X, STUDIES["EARLY"]) + gap * group + np.sqrt(0.5) * level
    y = mean + np.sqrt(0.5) * noise
    omega = effect * STUDIES["EARLY"]
    if kind.startswith("yes"):
        y = 1.0 * (2 * mean + rng.logistic(size=n) > 0)
        omega = 2 * omega
    if kind.startswith("counts"):
        y = 1.0 * rng.poisson(np.exp(1.5 + mean / 2))
        omega = omega / 2
    return {"X": X, "y": y, "omega": omega, **given}


def draw(kind, seed, setting, n=N):
    if kind == SORTED:
        return draw("independent", seed + 100_000, setting, n)
    maker = own_study if kind in OWN else STUDIES["dependent"]
    # Kinds that shared a seed would share their curves and noise, and so their false alarms.
    return maker(kind, [seed, KINDS.index(kind)], n, *SETTINGS[setting])


def told(kind, study, rows=slice(None)):
    """The arguments that say how the rows depend on each other."""
    return {k: study[k][rows] for k in GIVEN if k in study and kind != "shared curves"}


def fitted(X, y, **given):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return FlexibleMixtureRegression().fit(X, y, **given)


def coverage(model, X, y, **given):
    lower, upper = model.predict_interval(X, **given)
    return np.mean((lower <= y) & (y <= upper))


def measure(kind, seed, setting, with_bands):
    """The verdict, the intervals in a fresh study, and optionally the best posterior's answers."""
    study = draw(kind, seed, setting)
    given = told(kind, study)
    began = time.process_time()
    model = fitted(study["X"], study["y"], **given)
    row = {"seconds": time.process_time() - began, "groups": model.n_groups_}
    row["uses curves"] = "ignores the curves" not in model.description_
    if not kind.startswith(("yes", "counts")):  # An interval of whole numbers holds more.
        fresh = draw(kind, seed + 500_000, setting)
        row["fresh study"] = coverage(model, fresh["X"], fresh["y"])
    if with_bands:
        best = best_of(model)
        details = Details(clusters=given.get("clusters"), time=given.get("time"))
        layout = best.mixture.layout
        sample = layout.read(
            study["X"], study["y"], None, None, given.get("subjects"), None, details
        )
        settings = SamplerSettings(
            "sparse_laplace", "auto", 4, DEFAULT_WARMUP, 1000, None, None, 1, 0, "dictionary"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            posterior = sample_best(best, notice_levels(sample, None), settings.plan())
        band = posterior.draws.band()
        row["converged"] = posterior.converged
        row["region"] = len(posterior.draws.regions()) > 0
        row["band"] = np.mean((band.lower <= study["omega"]) & (study["omega"] <= band.upper))
    return [row]


def next_period(kind, seed, setting):
    """The coverage of intervals for the 100 rows that follow those of the fit."""
    study = draw(kind, seed, setting, N + 100)
    model = fitted(study["X"][:N], study["y"][:N], **told(kind, study, slice(N)))
    later = told(kind, study, slice(N, None))
    return [{"next period": coverage(model, study["X"][N:], study["y"][N:], **later)}]


def untold(kind, seed, setting):
    """Whether a fit that is told nothing warns, when its file has any site as an unused column."""
    study = draw(kind, seed, setting)
    order = np.argsort(study["y"]) if kind == SORTED else np.arange(N)
    X = study["X"][order]
    y = study["y"][order]
    mixture = mixture_of(WaveletMixtureRegression().fit(X, y))
    sample = mixture.layout.read(X, y)
    sites = study.get("clusters", np.random.default_rng(seed).integers(10, size=N))
    verdict = weigh_groups(mixture, sample, 0, None, 0)
    settings = FlexibleSettings.following(mixture, None, 0, n_refits=0)
    best, _ = find_best(settings, mixture, sample, verdict, None, 0, {"site": sites.astype(str)})
    return [{"warns": any("may be false" in note for note in best.notes)}]


def real(folder, name):
    """The groups of a real study, without and with its time or clusters, and the time taken."""
    X, y, grid = REAL["read"](folder, name, "y")
    table = pd.read_csv(folder / f"{name}.csv")
    given = {"clusters": table[["site", "year"]]} if "site" in table else {"time": table.id}
    fitted(X[:40], y[:40], time=np.arange(40))  # This loads the kernels.
    rows = []
    for flags in ({}, given):
        began = time.process_time()
        model = fitted(X, y, grid=grid, **flags)
        row = {"told": bool(flags), "seconds": round(time.process_time() - began, 1)}
        row |= {"groups": model.n_groups_, "margin": round(model.evidence_.margin, 1)}
        rows.append(row | {"agreement": REAL["agreement"](table, model.labels_)})
    return rows


def main():
    parser = study_parser(__doc__)
    parts = ("fits", "bands", "next", "untold", "real")
    parser.add_argument("--part", choices=parts, default="fits")
    parser.add_argument("--data", type=Path, help="the folder of real data sets, for that part")
    parser.add_argument("--kind", action="append", choices=sorted({*KINDS, *UNTOLD}))
    parser.add_argument("--setting", action="append", choices=list(SETTINGS))
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=30)
    options = parser.parse_args()
    if options.part == "real":
        folder = study_folder(options, "dependence_real")
        cases = [{"name": name} for name in ("bike", "seoul_bike", "school", "phenocam")]
        publish(run_study(partial(real, options.data), cases, folder, 1), folder / "table.md")
        return
    timed = [kind for kind in KINDS if "time" in draw(kind, 0, "effect") and "counts" not in kind]
    function, kinds, settings, more = {
        "fits": (measure, KINDS, list(SETTINGS), {"with_bands": False}),
        "bands": (measure, KINDS, ["no effect", "effect"], {"with_bands": True}),
        "next": (next_period, timed, ["effect"], {}),
        "untold": (untold, UNTOLD, ["no effect", "effect"], {}),
    }[options.part]
    cases = [
        {"kind": kind, "seed": options.first_seed + k, "setting": setting, **more}
        for k in range(1 if options.quick else options.seeds)
        for kind in options.kind or kinds[: 2 if options.quick else None]
        for setting in options.setting or settings
        if not (setting == "groups" and kind.startswith("yes"))
    ]
    folder = study_folder(options, f"dependence_{options.part}")
    runs = run_study(function, cases, folder, options.jobs)
    if "groups" in runs:
        runs["two groups"] = runs.groups == 2
        runs["groups"] = runs.groups > 1
    each = runs.drop(columns=["seed", *more]).groupby(["setting", "kind"], sort=False)
    table = each.mean().round(3).assign(studies=each.size())
    publish(table.sort_index(level=0, sort_remaining=False).reset_index(), folder / "table.md")


if __name__ == "__main__":
    main()
