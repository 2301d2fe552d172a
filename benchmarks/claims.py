"""How often a fit is described with a feature that the data do not have, and with one that they do.

The fit has default settings, and is told nothing but a trial's arms. Seeds below 1000 were used to
set the rule.
"""

import re
from pathlib import Path
from runpy import run_path

import numpy as np

from penalized import FlexibleMixtureRegression
from penalized._study import publish, run_study, study_folder, study_parser

STUDIES = run_path(str(Path(__file__).parents[1] / "tests" / "reference" / "studies.py"))
GROUPS = run_path(str(Path(__file__).with_name("group_kinds.py")))
STRAIGHT = "one group( with normal errors)?"
# Each kind's number of subjects, and a pattern for its right description.
KINDS = {
    "no difference": (200, STRAIGHT),
    "equal benefit": (200, STRAIGHT),
    "normal, small": (60, STRAIGHT),
    "normal": (150, STRAIGHT),
    "curved": (150, "one group.* a bent relation.*"),
    "skewed": (150, "one group.* right-skewed.*"),
    "two levels": (200, r".* in level: (the same|similar) relations?, \S+ (higher|lower)"),
    # Lines that cross also differ in mean level, unless the index has a mean of exactly 0.
    "opposite": (200, r".* (groups|slope): slopes .* opposite effect, with \S+ times the slope"),
}


def described(kind, seed):
    n, right = KINDS[kind]
    stream = [seed, list(KINDS).index(kind)]
    covariates = None
    if kind in STUDIES["TRIALS"]:
        study = STUDIES["trial"](kind, stream, n)
        X = study["X"]
        y = study["y"]
        covariates = 1.0 * (study["by"] == "drug")
    else:
        X, y = GROUPS["draw"](kind.removesuffix(", small"), stream, n)
    words = FlexibleMixtureRegression().fit(X, y, covariates=covariates).description_
    is_right = re.fullmatch(right, words.removesuffix(" in group 1"))
    return [{"rightly described": bool(is_right), "description": words}]


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--kind", action="append", choices=list(KINDS), help="default: all")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=50)
    options = parser.parse_args()
    seeds = options.first_seed + np.arange(1 if options.quick else options.seeds)
    cases = [{"kind": k, "seed": seed} for seed in seeds.tolist() for k in options.kind or KINDS]
    folder = study_folder(options, "claims")
    runs = run_study(described, cases, folder, options.jobs)
    table = runs.groupby("kind", sort=False)["rightly described"].agg(studies="size", right="sum")
    publish(table.reset_index(), folder / "table.md")


if __name__ == "__main__":
    main()
