"""The paper's second simulation: 5-fold cross-validation against the BIC, at R² = 0.9.

Scenario 1 chooses λ, scenario 2 also C, and scenario 3 also j0. A last part asks how often the
default search finds one component where there is only one.
"""

from itertools import product

import matplotlib.pyplot as plt
import pandas as pd

from penalized import DegenerateFitError, WaveletMixtureRegression, simulate
from penalized._study import publish, run_study, study_folder, study_parser

J0 = {"smooth": 0, "bumpy": 5}
PAPER = {  # Its Table 1: the shares of C = 1, 2 and 3.
    ("smooth", 128): {"cv": "0.00, 0.62, 0.38", "bic": "0.00, 1.00, 0.00"},
    ("smooth", 256): {"cv": "0.00, 0.59, 0.41", "bic": "0.00, 1.00, 0.00"},
    ("bumpy", 128): {"cv": "0.04, 0.76, 0.20", "bic": "0.05, 0.94, 0.01"},
    ("bumpy", 256): {"cv": "0.07, 0.72, 0.21", "bic": "0.05, 0.94, 0.01"},
}


def one_run(shape, n_points, seed):
    train, test = (simulate(shape, 100, n_points, 0.9, 2 * seed + k) for k in range(2))
    scenarios = {1: (2, J0[shape]), 2: ((1, 2, 3), J0[shape]), 3: (2, None)}
    rows = []
    for (scenario, (components, j0)), criterion in product(scenarios.items(), ("cv", "bic")):
        rows.append({"scenario": scenario, "criterion": criterion})
        try:
            em = WaveletMixtureRegression(components, j0=j0, criterion=criterion).fit(
                train.X, train.y
            )
        except DegenerateFitError:
            continue
        rows[-1] |= {"C": em.n_components_, "loss": -2 * len(test.y) * em.score(test.X, test.y)}
    return rows


def one_component_run(truth, seed):
    data = simulate(truth, 100, 128, 0.9, seed, n_components=1)
    return [{"C": WaveletMixtureRegression().fit(data.X, data.y).n_components_}]


def shares(runs):
    return ", ".join(f"{(runs.C == C).mean():.2f}" for C in (1, 2, 3))


def plot_losses(runs, path):
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharey="row", layout="constrained")
    for ax, (shape, size) in zip(axes.flat, PAPER, strict=True):
        mine = runs[(runs["shape"] == shape) & (runs.n_points == size)]
        boxes = {
            f"{criterion.upper()} {scenario}": group.loss.dropna()
            for (scenario, criterion), group in mine.groupby(["scenario", "criterion"], sort=False)
        }
        ax.boxplot(boxes.values(), tick_labels=list(boxes), flierprops={"markersize": 2})
        ax.set(title=f"{shape}, N = {size}", ylabel="Test loss")
    figure.savefig(path, dpi=90)


def main():
    options = study_parser(__doc__).parse_args()
    folder = study_folder(options, "simulation_2")
    seeds = range(1 if options.quick else 100)
    cases = [{"shape": s, "n_points": N, "seed": seed} for seed in seeds for s, N in PAPER]
    runs = run_study(one_run, cases, folder, options.jobs)
    print(f"{runs.loss.isna().sum()} of {len(runs)} fits had no admissible candidate.\n")
    rows = []
    for (shape, N, criterion), group in runs.groupby(
        ["shape", "n_points", "criterion"], sort=False
    ):
        losses = ", ".join(f"{loss:.0f}" for loss in group.groupby("scenario").loss.median())
        ours = shares(group[group.scenario == 2])
        rows.append((shape, N, criterion.upper(), ours, PAPER[shape, N][criterion], losses))
    columns = ["setting", "N", "by", "C = 1, 2, 3", "paper", "median test loss, scenarios 1 to 3"]
    publish(pd.DataFrame(rows, columns=columns), folder / "table_1.md")
    plot_losses(runs, folder / "simulation_2_loss.png")

    cases = [{"truth": shape, "seed": seed} for seed in seeds for shape in J0]
    single = run_study(one_component_run, cases, folder, options.jobs)
    rows = [(shape, shares(group)) for shape, group in single.groupby("truth", sort=False)]
    publish(pd.DataFrame(rows, columns=["one true function", "C = 1, 2, 3"]), folder / "one.md")


if __name__ == "__main__":
    main()
