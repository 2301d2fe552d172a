"""The paper's first simulation: three methods, and the shift average, on its 24 settings.

Each run draws a training, a validation and a test set of 100 subjects. The validation set chooses
λ, or the number of B-splines; C is 2, and j0 is 0 (smooth) or 5 (bumpy).
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from penalized import DegenerateFitError, FPCMixtureRegression, WaveletMixtureRegression, simulate
from penalized._study import publish, run_study, study_folder, study_parser

J0 = {"smooth": 0, "bumpy": 5}
METHODS = {"wavelet": "#0072B2", "adaptive": "#56B4E9", "FPC": "#D55E00", "8 shifts": "#009E73"}


def one_run(shape, n_points, r2, seed):
    train, validation, test = (simulate(shape, 100, n_points, r2, 3 * seed + k) for k in range(3))
    common = {"n_components": 2, "criterion": "validation"}
    models = (
        WaveletMixtureRegression(j0=J0[shape], **common),
        WaveletMixtureRegression(j0=J0[shape], adaptive=True, **common),
        FPCMixtureRegression(**common),
        WaveletMixtureRegression(j0=J0[shape], n_shifts=8, **common),
    )
    rows = []
    for method, model in zip(METHODS, models, strict=True):
        try:
            model.fit(train.X, train.y, validation=(validation.X, validation.y))
        except DegenerateFitError:
            rows.append({"method": method})
            continue
        orders = (model.coef_functions_, model.coef_functions_[::-1])
        functions = min(orders, key=lambda f: np.mean((f - train.coef_functions) ** 2))
        rows.append(
            {
                "method": method,
                "loss": -2 * len(test.y) * model.score(test.X, test.y),
                "ise": np.mean((functions - train.coef_functions) ** 2),
                "functions": functions.round(4),
            }
        )
    return rows


def plot_losses(runs, path):
    sizes = sorted(set(runs.n_points))
    r2s = sorted(set(runs.r2), reverse=True)
    figure, axes = plt.subplots(
        2,
        len(sizes),
        figsize=(2 + 2.6 * len(sizes), 6),
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    for ax, (shape, size) in zip(axes.flat, product(J0, sizes), strict=True):
        for k, (method, colour) in enumerate(METHODS.items()):
            mine = runs[
                (runs["shape"] == shape) & (runs.n_points == size) & (runs.method == method)
            ]
            ax.boxplot(
                [mine.loss[mine.r2 == r2] for r2 in r2s],
                positions=5 * np.arange(len(r2s)) + k,
                widths=0.8,
                patch_artist=True,
                boxprops={"facecolor": colour},
                medianprops={"color": "black"},
                flierprops={"markersize": 2},
                label=method,
            )
        ax.set_xticks(5 * np.arange(len(r2s)) + 1.5, [f"R² = {r2}" for r2 in r2s])
        ax.set_title(f"{shape}, N = {size}")
    figure.supylabel("Test loss")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=90)


def plot_mean_functions(runs, shape, r2, path):
    runs = runs[(runs["shape"] == shape) & (runs.r2 == r2)]
    sizes = sorted(set(runs.n_points))
    figure, axes = plt.subplots(
        4,
        len(sizes),
        figsize=(2 + 2.4 * len(sizes), 7),
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for ax, (method, size) in zip(axes.flat, product(METHODS, sizes), strict=True):
        truth = simulate(shape, n_points=size, random_state=0)
        mean = np.mean(
            runs.functions[(runs.method == method) & (runs.n_points == size)].tolist(), 0
        )
        for r, style in enumerate(("-", "--")):
            ax.plot(truth.grid, truth.coef_functions[r], style, color="black", linewidth=0.6)
            ax.plot(truth.grid, mean[r], style, color=METHODS[method], linewidth=1.8)
        ax.set_title(f"{method}, N = {size}", fontsize=10)
    figure.suptitle(f"Mean estimates (thick) and the truth (thin): {shape}, R² = {r2}")
    figure.savefig(path, dpi=80)


def main():
    options = study_parser(__doc__).parse_args()
    folder = study_folder(options, "simulation_1")
    sizes, r2s, count = (
        ([64], [0.9], 2) if options.quick else ([64, 128, 256, 512], [0.9, 0.7, 0.5], 100)
    )
    keys = ("seed", "shape", "n_points", "r2")
    cases = [dict(zip(keys, case, strict=True)) for case in product(range(count), J0, sizes, r2s)]
    runs = run_study(one_run, cases, folder, options.jobs)
    print(f"{runs.loss.isna().sum()} of {len(runs)} fits had no admissible candidate.\n")
    runs = runs.dropna(subset="loss")

    medians = runs.groupby(["shape", "r2", "n_points", "method"], sort=False)[
        ["loss", "ise"]
    ].median()
    cells = medians.apply(lambda row: f"{row.loss:.0f}; {row.ise:.3f}", axis=1).unstack()[
        list(METHODS)
    ]
    table = pd.DataFrame(cells).sort_index(ascending=[False, False, True]).reset_index()
    print("Median test loss; median integrated squared error\n")
    publish(table.rename(columns={"r2": "R²", "n_points": "N"}), folder / "medians.md")
    plot_losses(runs, folder / "simulation_1_loss.png")
    for shape, r2 in product(J0, r2s[:2]):
        plot_mean_functions(runs, shape, r2, folder / f"simulation_1_{shape}_{r2}.png")


if __name__ == "__main__":
    main()
