"""The paper's application: corpus callosum profiles and PASAT scores in multiple sclerosis.

Give the path of DTI.RData from the R package refund, or of a CSV of the patients' first visits
with the columns id, pasat and cca_1 to cca_93. The MRI/DTI data were collected at Johns Hopkins
University and the Kennedy-Krieger Institute.
"""

import hashlib
import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from penalized import InputError, WaveletMixtureRegression
from penalized._study import publish, run_study, study_folder, study_parser
from wbfmr_bayes._reading import Request, read_dataset

THRESHOLD = 50  # The paper predicts from the zero component when the held-out score reaches this.
RULES = {
    "one component": 0.0723,
    "two components, chosen by the held-out score (the paper's rule)": 0.0315,
    "two constants, chosen by the held-out score": None,
    "two components, without the held-out score": None,
    "one constant": None,
}


def leave_out(X, y, tuned, data, subject):
    """Predict one subject from the rest, with C, j0 and λ as tuned on all, and tuned anew."""
    keep = np.arange(len(y)) != subject
    x = X[[subject]]
    high = y[subject] >= THRESHOLD
    rows = []
    for tuning, settings in (("kept", tuned), ("redone", [{}, {}])):
        one, two = (
            WaveletMixtureRegression(C, **settings[C - 1]).fit(X[keep], y[keep]) for C in (1, 2)
        )
        by_mean = np.argsort(two.predict_components(X[keep]).mean(axis=0))
        predictions = (
            one.predict(x)[0],
            two.predict_components(x)[0, by_mean[int(high)]],
            y[keep & ((y >= THRESHOLD) == high)].mean(),
            two.predict(x)[0],
            y[keep].mean(),
        )
        for rule, prediction in zip(RULES, predictions, strict=True):
            rows.append(
                {"tuning": tuning, "rule": rule, "y": y[subject], "error": y[subject] - prediction}
            )
    return rows


def plot_curves(X, y, grid, path):
    figure, axes = plt.subplot_mosaic(
        "aaa;bcd", figsize=(8, 5.5), sharey=True, layout="constrained"
    )
    axes["a"].plot(grid, X.T, color="0.3", alpha=0.3, linewidth=0.6)
    axes["a"].set(title="All subjects", ylabel="Fractional anisotropy")
    order = np.argsort(y, kind="stable")
    for key, name, row in zip(
        "bcd", ("Lowest", "Median", "Highest"), order[[0, len(y) // 2, -1]], strict=True
    ):
        axes[key].plot(grid, X[row], color="0.2")
        axes[key].set(title=f"{name} PASAT ({y[row]:.0f})", xlabel="Position along the tract")
    figure.savefig(path, dpi=90)


def plot_components(em, X, y, grid, path):
    C = em.n_components_
    figure, axes = plt.subplots(
        3, C, figsize=(8, 7.5), sharey="row", squeeze=False, layout="constrained"
    )
    for r, (top, middle, bottom) in enumerate(axes.T):
        top.plot(grid, em.coef_functions_[r], color=f"C{r}")
        top.axhline(0, color="0.6", linewidth=0.6)
        top.set(title=f"Component {r}: {np.sum(em.labels_ == r)} subjects", ylabel="Coefficient")
        middle.plot(grid, X[em.labels_ == r].T, color=f"C{r}", alpha=0.3, linewidth=0.6)
        middle.set(xlabel="Position along the tract", ylabel="Fractional anisotropy")
        bottom.hist(y[em.labels_ == r], np.arange(-0.5, 63, 3), color=f"C{r}")
        bottom.set(xlabel="PASAT", ylabel="Subjects")
    figure.savefig(path, dpi=90)


def main():
    parser = study_parser(__doc__)
    parser.add_argument("file", type=Path)
    options = parser.parse_args()
    where = ("case=1", "visit=1") if options.file.suffix.lower() in (".rdata", ".rda") else ()
    request = Request("pasat", ("cca_*",), id="id", where=where, missing="drop")
    try:
        data = read_dataset(options.file, request)
    except InputError as error:
        parser.error(str(error))
    print(*data.notes, sep="\n", file=sys.stderr)
    X = data.X
    y = data.y
    folder = study_folder(options, "dti")
    grid = np.linspace(0, 1, X.shape[1])

    em = WaveletMixtureRegression(n_jobs=options.jobs).fit(X, y, grid)
    print(em.summary(), em.baselines_, sep="\n\n", end="\n\n")
    admissible = em.selection_[(em.selection_.rejected == "") & (em.selection_.n_components == 2)]
    print(
        "Best BIC with two components:", admissible.groupby("j0").bic.min().round(2).to_dict(), "\n"
    )
    plot_curves(X, y, grid, folder / "dti_curves.png")
    plot_components(em, X, y, grid, folder / "dti_components.png")

    fits = (WaveletMixtureRegression(C).fit(X, y) for C in (1, 2))
    tuned = [{"j0": fit.j0_, "lam": fit.lam_} for fit in fits]
    # Finished runs are named for the data, so that another file never resumes from them.
    name = hashlib.sha256(np.column_stack([X, y]).round(8).tobytes()).hexdigest()[:8]
    cases = [{"data": name, "subject": i} for i in range(4 if options.quick else len(y))]
    runs = run_study(partial(leave_out, X, y, tuned), cases, folder, options.jobs)
    sums = (runs.set_index(["rule", "tuning"])[["error", "y"]] ** 2).groupby(level=[0, 1]).sum()
    errors = (sums.error / sums.y).map("{:.4f}".format)
    rows = [
        (rule, *errors[rule][["kept", "redone"]], paper or "–") for rule, paper in RULES.items()
    ]
    columns = ["prediction", "j0 and λ kept", "tuned in each fold", "paper"]
    publish(pd.DataFrame(rows, columns=columns), folder / "errors.md")


if __name__ == "__main__":
    main()
