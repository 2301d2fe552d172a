"""Figures for the verdict: the response against the index, under one group and under a mixture."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from penalized._inference import colour
from wbfmr_bayes._report.best import shown_response
from wbfmr_bayes._report.canvas import MOST_MARKS, Picture, literal, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._result.result import Result


def explanation_pictures(result: Result) -> list[Picture]:
    """Return a picture of the response against the index for each model in `evidence.fitted`."""
    evidence = result.evidence
    y = result.sample.y[result.sample.origin]
    pictures = []
    table = evidence.table.set_index("model")
    margin = 0.08 * np.ptp(y)
    for model, rows in evidence.fitted.groupby("model", sort=False):
        about = table.loc[model]
        rows = rows.assign(y=y)
        title = f"{about.description[0].upper()}{about.description[1:]}: BIC {about.bic:.1f}"
        title = textwrap.fill(title, 56)
        label = f"Index of the {result.mixture.layout.noun}"
        head = 0.17 * title.count("\n")
        figure, ((ax,),) = new_figure(5.2, 3.6 + head, head=head)
        if not rows["index"].any():
            rows["index"] = np.arange(len(y))
            label = "Subject (this explanation has no index)"
        elif about.n_components > 1:
            label += ", in each subject’s own group"
        for r, own in rows.sort_values("index").groupby("component"):
            _draw_group(ax, own, colour(r) if about.n_components > 1 else "0.3")
        ax.set_title(title)
        ax.set(xlabel=label, ylabel=literal(shown_response(result)))
        ax.set_ylim(y.min() - margin, y.max() + margin)
        alt = f"The response against the index, under {about.description}"
        name = FigureName.VERDICT.format(model=model.replace(" ", "_"))
        pictures.append(Picture(name, figure, alt))
    return pictures


def _draw_group(ax: Axes, rows: pd.DataFrame, shade: str) -> None:
    """Draw one group's responses over their fitted ranges.

    The ranges form a band round the median if they are smooth, and otherwise a bar for each row.
    """
    index = rows["index"]
    many = len(rows) > MOST_MARKS
    if _is_smooth(rows):
        ax.fill_between(index, rows.lower, rows.upper, color=shade, alpha=0.15, linewidth=0)
        ax.plot(index, rows["median"], color=shade, linewidth=1.4)
    else:
        ax.vlines(
            index, rows.lower, rows.upper, color=shade, alpha=0.15, linewidth=1.5, rasterized=many
        )
    ax.scatter(index, rows.y, 5 if many else 14, shade, alpha=0.7, linewidths=0, rasterized=many)


def _is_smooth(rows: pd.DataFrame) -> bool:
    """Return whether the upper end of the fitted range changes direction only a few times.

    It zigzags when something other than the index, such as a covariate, moves the range.
    """
    steps = np.diff(rows.upper)
    return bool(np.sum(steps[1:] * steps[:-1] < 0) <= 6)
