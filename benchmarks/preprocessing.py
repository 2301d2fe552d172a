"""Tecator's error on the usual split, for each of several choices of --preprocess.

The first 172 spectra train, and the rest test. Eight of those repeat a training spectrum, so the
error on the other 35 is given too. Choose by the cross-validated error, which sees no test row.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes import load

CHOICES = (
    *("none", "snv", "d1", "d2", "snv,d1", "snv,d2", "d1,snv", "d2,snv"),
    *(f"{derivative}:{window},snv" for derivative in ("d1", "d2") for window in (5, 7, 15, 21)),
)
N_TRAINING = 172


def wbfmr(folder, *words):
    command = [sys.executable, "-m", "wbfmr_bayes", *words]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def errors(data):
    def of_steps(steps):
        table = pd.read_csv(data / "tecator.csv")
        is_new = ~table.filter(regex=r"\d").duplicated().to_numpy()[N_TRAINING:]
        test = table.loc[N_TRAINING:]
        flags = () if steps == "none" else ("--preprocess", steps)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            table.loc[: N_TRAINING - 1].to_csv(folder / "train.csv", index=False)
            test.to_csv(folder / "test.csv", index=False)
            wbfmr(folder, "fit", "train.csv", "--response", "fat", *flags, "--out", "fit")
            wbfmr(folder, "predict", "fit/fit.nc", "test.csv", "--out", "predictions.csv")
            misses = pd.read_csv(folder / "predictions.csv").prediction - test.fat.to_numpy()
            held_out = load(folder / "fit" / "fit.nc").held_out.rmse["best"]
        return [
            {
                "cross-validated RMSE": held_out,
                "test RMSE": np.sqrt(np.mean(misses**2)),
                "without repeats": np.sqrt(np.mean(misses[is_new] ** 2)),
            }
        ]

    return of_steps


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--data", type=Path, required=True)
    options = parser.parse_args()
    cases = [{"steps": steps} for steps in CHOICES[: 1 if options.quick else None]]
    folder = study_folder(options, "preprocessing")
    runs = run_study(errors(options.data.resolve()), cases, folder, options.jobs)
    publish(runs.round(2), folder / "table.md")


if __name__ == "__main__":
    main()
