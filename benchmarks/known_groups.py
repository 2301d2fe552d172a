"""Known groups in simulated trials, and the description of hidden groups by other columns.

Every fit has default settings and is told only the arm. Seeds below 1000 were used in building it.
The comparison with StepMix runs if that package is installed.
"""

from importlib.util import find_spec
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd

from penalized import FlexibleMixtureRegression
from penalized._study import publish, run_study, study_folder, study_parser, with_error
from wbfmr_bayes import compare

STUDIES = run_path(str(Path(__file__).parents[1] / "tests" / "reference" / "studies.py"))
EQUAL = ("no difference", "equal benefit", "equal benefit, bent")
KINDS = (*EQUAL, "benefit varies", "benefit varies, bent")
TRUE_GAPS = {"age": 5.0, "relapse": 0.3, "height": 0.0}
# These leave out only what the figures below do not depend on.
POSTERIOR_ALONE = {"prior": "sparse_laplace", "n_resamples": 0, "n_refits": 0, "n_jobs": 1}


def draw(kind, seed, n=200):
    """A trial, with each subject's mean response over both arms as `prognosis`."""
    study = STUDIES["trial"](kind.replace("equal benefit, bent", "equal benefit"), seed, n)
    s = STUDIES["index"](study["X"], STUDIES["EARLY"])
    if kind == "equal benefit, bent":
        study["y"] += 0.4 * s**2
    return study | {"prognosis": s + 0.4 * s**2 * kind.endswith("bent")}


def test(kind, seed):
    study = draw(kind, [seed, KINDS.index(kind)])
    model = FlexibleMixtureRegression(n_refits=0).fit(study["X"], study["y"], by=study["by"])
    return [{"rejects": model.known_groups_.p_value <= 0.05, "groups": model.n_groups_ > 1}]


def benefit(kind, seed):
    """The predicted benefit of 20,000 new subjects, and the true value of choosing by it."""
    study = draw(kind, [seed, KINDS.index(kind)])
    model = FlexibleMixtureRegression().fit(study["X"], study["y"], by=study["by"])
    new = draw(kind, 0, 20_000)
    table = model.predict_benefit(new["X"])
    truth = new["benefit"]
    value = np.mean(new["prognosis"] + np.sign(table.benefit) * truth / 2)
    rule = model.known_groups_.rule.iloc[0]
    return [
        {
            "correlation": np.corrcoef(table.benefit, truth)[0, 1] if np.ptp(truth) else np.nan,
            "90% intervals hold": np.mean(np.clip(truth, *table.T.to_numpy()[-2:]) == truth),
            "error in the rule’s value": rule.value - value,
            "within 2 standard errors": abs(rule.value - value) < 2 * rule.value_se,
        }
    ]


def bands(kind, seed):
    study = draw(kind, [seed, KINDS.index(kind)])
    result = compare(study["X"], study["y"], by=study["by"], **POSTERIOR_ALONE)
    known = result.known_groups
    if not known.draws:
        return [{"converged": False}]
    truth = 0.8 * STUDIES["LATE"] * (kind not in EQUAL)
    band = known.contrast_band()
    regions = result.regions[result.regions.group == "drug minus placebo"]
    grid = STUDIES["GRID"]
    means = [
        truth[(grid > a - 1e-9) & (grid < b + 1e-9)].mean()
        for a, b in regions[["start", "stop"]].to_numpy()
    ]
    # The true function is nowhere exactly zero, so a thousandth of its height counts as that.
    slack = 1e-3 * truth.max()
    return [
        {
            "converged": True,
            "95% band holds": np.mean(
                (band.lower[0] <= truth + slack) & (truth - slack <= band.upper[0])
            ),
            "has a region": len(regions) > 0,
            "has a false region": bool(np.any(regions.sign * means <= slack)),
        }
    ]


def gaps(seed):
    study = STUDIES["outside"](seed)
    result = compare(study["X"], study["y"], **POSTERIOR_ALONE)
    shares = result.memberships.filter(like="group_probability").to_numpy()
    if shares.shape[1] != 2:
        return []
    sign = 1 if np.mean(shares.argmax(axis=1) == study["group"]) > 0.5 else -1
    table = result.describe_groups(study["columns"], gaps=True).query("level != 'False'")
    rows = []
    for row in table.itertuples():
        values = 1.0 * study["columns"][row.column]
        assigned = np.diff(pd.Series(values).groupby(shares.argmax(axis=1)).mean())[0]
        rows.append(
            {
                "column": row.column,
                "corrected gap": sign * row.estimate,
                "gap by assigned group": sign * assigned,
                "95% interval holds": row.lower <= sign * TRUE_GAPS[row.column] <= row.upper,
                "test rejects": row.p_value <= 0.05,
                "distance from StepMix": abs(row.estimate - by_stepmix(shares, values)),
            }
        )
    return rows


def by_stepmix(shares, values):
    """The gap from StepMix's three steps with the BCH correction, given the memberships."""
    if not find_spec("stepmix"):
        return np.nan
    from stepmix.stepmix import StepMix

    model = StepMix(
        2, n_steps=3, correction="BCH", structural="gaussian_unit", random_state=0, progress_bar=0
    )
    model.predict_proba_class = lambda *_, **__: shares
    model.fit(1.0 * (shares > 0.5), values[:, None])
    return np.diff(model.get_parameters()["structural"]["means"].ravel())[0]


def means_by(runs, key):
    each = runs.drop(columns="seed").set_index(key).astype(float).groupby(key, sort=False)
    return each.agg(with_error, 3).assign(studies=each.size()).reset_index()


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--only", choices=["test", "benefit", "bands", "gaps"], action="append")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    counts = {
        test: {kind: 100 if kind in EQUAL else 30 for kind in KINDS},
        benefit: dict.fromkeys(KINDS[3:], 25),
        bands: dict.fromkeys(KINDS[2:], 12),
        gaps: {None: 36},
    }
    for study, by_kind in counts.items():
        if options.only and study.__name__ not in options.only:
            continue
        cases = [
            ({"kind": kind} if kind else {}) | {"seed": options.first_seed + k}
            for kind, count in by_kind.items()
            for k in range(count)
        ]
        folder = study_folder(options, f"known-{study.__name__}")
        runs = run_study(study, cases[-1:] if options.quick else cases, folder, options.jobs)
        publish(means_by(runs, "column" if study is gaps else "kind"), folder / "table.md")


if __name__ == "__main__":
    main()
