"""How much averaging over eight shifts lowers the EM's integrated squared error, with the BIC."""

import numpy as np
import pandas as pd

from penalized import WaveletMixtureRegression, simulate
from penalized._study import publish, run_study, study_folder, study_parser, with_error

J0 = {"smooth": 0, "bumpy": 5}


def errors(setting, seed):
    data = simulate(setting, 100, 128, 0.9, seed)
    row = {}
    for name, n_shifts in (("one", 1), ("eight", 8)):
        em = WaveletMixtureRegression(2, j0=J0[setting], n_shifts=n_shifts).fit(data.X, data.y)
        orders = (em.coef_functions_, em.coef_functions_[::-1])
        row[name] = min(np.mean((order - data.coef_functions) ** 2) for order in orders)
    return [row]


def main():
    options = study_parser(__doc__).parse_args()
    folder = study_folder(options, "shifts")
    seeds = range(3 if options.quick else 300)
    cases = [{"setting": setting, "seed": seed} for setting in J0 for seed in seeds]
    rows = []
    for setting, runs in run_study(errors, cases, folder, options.jobs).groupby("setting"):
        ratio = runs.eight.mean() / runs.one.mean()
        error = (runs.eight - ratio * runs.one).sem() / runs.one.mean()
        fall = f"{1 - ratio:.0%} ± {error:.0%}"
        rows.append((setting, with_error(runs.one, 3), with_error(runs.eight, 3), fall))
    publish(
        pd.DataFrame(rows, columns=["setting", "1 shift", "8 shifts", "fall"]), folder / "ise.md"
    )


if __name__ == "__main__":
    main()
