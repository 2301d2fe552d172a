"""Draw the figure of docs/results.md, from its tables."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


def dots(ax, table, title):
    places = np.arange(len(table))
    ax.hlines(places, table.min(axis=1), table.max(axis=1), color="0.8", zorder=1)
    for name, style in zip(table, ({"c": "0.55", "marker": "x"}, {"c": "#0072B2"}), strict=True):
        ax.scatter(table[name], places, 28, label=name, **style)
    ax.set_yticks(places, table.index)
    ax.set(xlim=(-0.04, 1.04), ylim=(len(table) - 0.4, -0.6))
    ax.set_title(title, fontsize=10, loc="left", pad=22)
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(ncols=2, loc="lower left", bbox_to_anchor=(-0.04, 0.97), frameon=False, fontsize=9)


def main():
    verdicts = pd.read_csv(DOCS / "tables" / "verdicts.csv", index_col="kind")
    least = verdicts[verdicts.n < 300].rename(columns={"supported": "Verdict"})
    called = least[["BIC alone", "Verdict"]].div(least["data sets"], axis=0)
    coverage = pd.read_csv(DOCS / "tables" / "coverage.csv")
    peaks = coverage.pivot(index="setting", columns="band", values="peaks").loc[
        coverage.setting.unique()
    ]
    peaks = peaks[["bootstrap", "dictionary"]].map(lambda text: float(text.split()[0]))
    figure, axes = plt.subplots(1, 3, figsize=(11.5, 4.6), layout="constrained")
    dots(axes[0], called.loc[:"ceiling"], "One group: groups are claimed")
    dots(axes[1], called.loc["crossing":"three levels, bent"], "Several groups: groups are claimed")
    dots(
        axes[2],
        peaks.set_axis(["Bootstrap", "Sparse Laplace"], axis=1),
        "95% bands cover the peaks",
    )
    axes[2].axvline(0.95, color="0.4", linewidth=0.7, linestyle=":")
    figure.savefig(DOCS / "images" / "results.png", dpi=110)


if __name__ == "__main__":
    main()
