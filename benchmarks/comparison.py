"""Every posterior's checks, and the time spent sampling, in a default comparison on one core.

The studies are the demo, real data sets, and generated ones of 300 curves of 64 points. The last
are chosen to be hard: rows that share their errors, weak signals, and several bent groups.
"""

import os
import time
from functools import partial
from pathlib import Path
from runpy import run_path

from penalized import simulate
from penalized._parallel import reporting_to
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import compare

HERE = Path(__file__).parent
REAL = run_path(str(HERE / "real_data.py"))
KINDS = run_path(str(HERE / "group_kinds.py"))
STUDIES = run_path(str(HERE.parent / "tests" / "reference" / "studies.py"))
GENERATED = [
    *(f"days, 0.9 #{seed}" for seed in range(4)),
    "8 sites, 0.5 #0",
    "two functions #0",
    "three levels, bent #0",
    "levels, U-shaped #0",
]


def data_of(folder, name):
    kind, _, seed = name.partition(" #")
    if name == "demo":
        data = simulate("smooth", random_state=0)
        return data.X, data.y, data.grid
    if not seed:
        return REAL["read"](folder, name)
    if kind in KINDS["BENT_GROUPS"]:
        return KINDS["draw"](kind, int(seed), 300)
    study = STUDIES["dependent" if kind in STUDIES["DEPENDENT"] else "weak"](kind, int(seed))
    return study["X"], study["y"]


def measure(folder, name):
    started = {}

    def note_start(stage, steps):
        started.setdefault(stage, time.process_time())
        return lambda done: None

    with reporting_to(note_start):
        result = compare(*data_of(folder, name), n_jobs=1)
    first = started.get("Best model", started["Laplace twin"])
    row = {"sampling (CPU s)": round(time.process_time() - first)}
    for label, posterior in {"best": result.best_posterior, **result.posteriors}.items():
        checks = posterior.diagnostics_
        thinning = posterior.idata_.attrs["thinning"]
        verdict = "passes" if posterior.converged_ else "FAILS"
        row[label] = f"{verdict}: R-hat {checks.r_hat:.3f}, ESS {checks.ess:.0f}, ×{thinning}"
    return [row]


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    parser.add_argument("--set", action="append", help="a study's name; by default all")
    options = parser.parse_args()
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    real = ["dti_baseline", "bike", "tecator"] if options.data else []
    names = options.set or (["demo"] if options.quick else ["demo", *real, *GENERATED])
    folder = study_folder(options, "comparison")
    cases = [{"name": name} for name in names]
    table = run_study(partial(measure, options.data), cases, folder, options.jobs)
    table.to_csv(folder / "comparison_chains.csv", index=False)
    publish(table, folder / "chains.md")


if __name__ == "__main__":
    main()
