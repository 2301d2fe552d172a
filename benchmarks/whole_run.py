"""Whole commands, timed in pairs beside an earlier commit. Run it in a clone, on an idle machine.

Both versions run from copies, in this environment, each with caches of its own.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from penalized import simulate
from penalized._study import publish, run_study, study_folder, study_parser

ROOT = Path(__file__).parents[1]
PACKAGES = ("penalized", "wbfmr_bayes")
COMMANDS = {
    "first demo": ["demo"],
    "warm demo": ["demo"],
    "first fit": ["fit", "../curves.csv", "--response", "y"],
    "second fit": ["fit", "../curves.csv", "--response", "y"],
    "first fit, t errors": ["fit", "../curves.csv", "--response", "y", "--family", "student_t"],
    "t errors after a fit": ["fit", "../curves.csv", "--response", "y", "--family", "student_t"],
    "images": ["compare", "../images.csv", "--images", "../images.npy", "--response", "y"],
    "DTI": ["compare", "../dti_baseline.csv", "--response", "pasat", "--curve", "cca_*"],
    "tecator": ["compare", "../tecator.csv", "--response", "fat"],
    "soil": ["compare", "../soil.csv", "--response", "y"],
}
SEQUENCES = {
    "demo": ["first demo"],
    "warm": ["warm demo", "search"],
    "fit": ["first fit", "second fit", "t errors after a fit"],
    "t": ["first fit, t errors"],
    "images": ["images"],
    "dti": ["DTI"],
    "spectra": ["compile", "tecator", "soil"],
}
SEARCH = """
import sys, time
from penalized import WaveletMixtureRegression, simulate
def search(n, N, seed):
    data, start = simulate("bumpy", n, N, 0.9, seed), time.perf_counter()
    fit = WaveletMixtureRegression().fit(data.X, data.y)
    return time.perf_counter() - start, fit.bic_
search(100, 128, 99), search(500, 128, 99)
for n, N in ((100, 128), (1000, 512)):
    runs = [search(n, N, 3 * int(sys.argv[1]) + k) for k in range(3)]
    print(n, *(sum(values) / 3 for values in zip(*runs)))
"""


def copy_versions(commit, work):
    before = work / "before"
    now = work / "now"
    before.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, *PACKAGES])
    subprocess.run(["tar", "-x", "-C", before], input=archive, check=True)
    for package in PACKAGES:
        shutil.copytree(ROOT / package, now / package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(work, quiet=1)


def python(home, *arguments):
    """Seconds and output."""
    caches = {"NUMBA_CACHE_DIR": str(home / "cache"), "XDG_CACHE_HOME": str(home / "cache")}
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(
        command, cwd=home, env=os.environ | caches, capture_output=True, text=True, check=True
    )
    return time.perf_counter() - start, done.stdout


def write_images(work, seed):
    """200 smooth images of 64 × 64. One group responds to a blob, and the other to a box."""
    rng = np.random.default_rng(seed)
    i, j = (np.indices((64, 64)) + 0.5) / 64
    X = gaussian_filter(rng.normal(size=(200, 64, 64)), 4, axes=(1, 2))
    blob = np.exp(-((i - 0.3) ** 2 + (j - 0.3) ** 2) / 0.02)
    box = np.maximum(abs(i - 0.7), abs(j - 0.6))
    signal = (X * np.array([blob, -1.0 * (box < 0.12)])[np.arange(200) % 2]).mean(axis=(1, 2))
    np.save(work / "images.npy", X)
    y = signal + rng.normal(0, signal.std() / 3, 200)
    pd.DataFrame({"y": y}).to_csv(work / "images.csv", index=False)


def write_curves(work):
    data = simulate("smooth", random_state=0)
    pd.DataFrame(data.X, columns=data.grid).assign(y=data.y).to_csv(
        work / "curves.csv", index=False
    )


def run_sequence(work, sequence, repeat, version):
    """Run the jobs of one sequence in turn, from empty caches unless it is a warm one.

    A warm sequence keeps its caches, so that the two versions' runs follow each other closely,
    and a drift in the machine's speed affects both alike.
    """
    home = work / version
    rows = []
    if sequence not in ("warm", "dti"):
        shutil.rmtree(home / "cache", ignore_errors=True)
    elif not (home / "cache").exists() or repeat == 0:
        run_command(home, COMMANDS[SEQUENCES[sequence][0]])
    for job in SEQUENCES[sequence]:
        if job == "search":
            lines = map(str.split, python(home, "-c", SEARCH, repeat)[1].splitlines())
            rows += [
                {"job": f"search, n = {n}", "seconds": float(seconds), "BIC": float(bic)}
                for n, seconds, bic in lines
            ]
        elif job == "compile":  # Release 0.2.0 has no command for this, but its demo serves.
            has_warm = (home / "wbfmr_bayes" / "_cli" / "warm.py").exists()
            python(home, "-m", "wbfmr_bayes", *(["warm"] if has_warm else ["demo", "--force"]))
        else:
            rows.append({"job": job, **run_command(home, COMMANDS[job])})
    return rows


def run_command(home, words):
    seconds = python(home, "-m", "wbfmr_bayes", *words, "--out", "out", "--force")[0]
    summary = json.loads((home / "out" / "summary.json").read_text())
    megabytes = (home / "out" / "fit.nc").stat().st_size / 1e6
    return {"seconds": seconds, "MB": megabytes, "BIC": summary["bic"]}


def compare_versions(job, runs):
    wide = (
        runs.set_index(["repeat", "version"])
        .drop(columns=["job", "sequence"])
        .astype(float)
        .unstack()
    )
    row = {"run": job, "pairs": len(wide)}
    for name, form in {"seconds": ".2f", "MB": ".1f", "BIC": ".2f"}.items():
        medians = [
            wide[name][v].median() if (name, v) in wide else np.nan for v in ("before", "now")
        ]
        row[f"{name}, before; now"] = "; ".join(f"{x:{form}}" for x in medians).replace("nan", "–")
    if ("seconds", "before") in wide:
        row["speed-up"] = f"{(wide.seconds.before / wide.seconds.now).median():.2f}"
    return row


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--before", default="332c117", help="the commit to compare with")
    parser.add_argument("--only", choices=list(SEQUENCES), action="append")
    parser.add_argument("--pairs", type=int, default=3, help="of runs; images and spectra have one")
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    options = parser.parse_args()
    real = {"dti", "spectra"}
    sequences = options.only or [name for name in SEQUENCES if options.data or name not in real]
    if real.intersection(sequences) and not options.data:
        parser.error("the real data sets need --data")
    cases = [
        {"sequence": sequence, "repeat": k, "version": version}
        for sequence in (["fit"] if options.quick and not options.only else sequences)
        for k in range(1 if options.quick or sequence in ("images", "spectra") else options.pairs)
        for version in ("before", "now")[:: (-1) ** k]
    ]
    folder = study_folder(options, "whole_run")
    with tempfile.TemporaryDirectory() as name:
        copy_versions(options.before, work := Path(name))
        write_curves(work)
        write_images(work, 0)
        for name in ("dti_baseline", "tecator", "soil") if options.data else ():
            shutil.copy(options.data / f"{name}.csv", work)
        runs = run_study(partial(run_sequence, work), cases, folder, 1)
    rows = [compare_versions(*pair) for pair in runs.groupby("job", sort=False)]
    publish(pd.DataFrame(rows).fillna("–"), folder / "runs.md")


if __name__ == "__main__":
    main()
