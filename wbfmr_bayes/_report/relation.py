"""Figures of the response against the index, under the best model and under the verdict's."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from penalized._inference import colour, tails
from wbfmr_bayes._report.best import shown_response
from wbfmr_bayes._report.canvas import MOST_MARKS, Picture, literal, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._result.result import Result

# The marker shows whether a response is exact (0), right-censored (1) or left-censored (-1).
_MARKERS = {0: "o", 1: "^", -1: "v"}


def draw_relation(ax: Axes, result: Result) -> None:
    """Plot each response against the index of its likeliest group.

    Each group's fitted relation is drawn as a line, with a band if the posterior gives one.
    """
    model = result.answering
    y = result.sample.y
    summaries = model.estimates.summaries
    labels = result.sample.subjects.spread(model.labels)
    places = summaries.places
    lines = model.estimates.links
    band = None
    # A group with no index has a flat relation, so it is drawn along another group's index.
    has_index = np.ptp(summaries.indexes, axis=1) > 0
    indexes = np.where(has_index[:, None], summaries.indexes, summaries.indexes[has_index.argmax()])
    label = f"Index of the {result.layout.noun}, in standard deviations"
    if not has_index.any():
        indexes = indexes + np.linspace(-2, 2, len(y))
        label = "Subjects in order: the model has no index"
    elif (posterior := model.method.posterior) and "link" in posterior.idata["posterior"]:
        link = posterior.idata["posterior"].dataset["link"]
        lines, *band = np.quantile(link.values, [0.5, *tails(result.prob)], axis=(0, 1))
        places = link["index"].values
    outside_pile = summaries.fit.data.outside_pile
    many = len(y) > MOST_MARKS
    dots: dict[str, Any] = {"alpha": 0.5, "lw": 0, "rasterized": many}
    for r, index in enumerate(indexes):
        own = labels == r
        shade = colour(r)
        for side, marker in _MARKERS.items():
            if (rows := own & outside_pile & (result.sample.censored == side)).any() or not side:
                size = (5 if many else 10) * (1 + abs(side))
                ax.scatter(index[rows], y[rows], size, shade, marker=marker, **dots)
        held = index[own] if own.any() else index
        seen = np.linspace(held.min(), held.max(), 60)
        ax.plot(seen, np.interp(seen, places, lines[r]), color=shade, label=f"Group {r}")
        if band:
            ends = (np.interp(seen, places, end[r]) for end in band)
            ax.fill_between(seen, *ends, color=shade, alpha=0.25, linewidth=0)
    if (pile := ~outside_pile).any():
        ax.scatter(indexes[0][pile], y[pile], 10, "0.5", marker="|", lw=0.6, label="Zeros")
    if result.sample.censored.any():
        label += " (triangles are censored)"
    _label_axes(ax, result, label)
    against = "the index" if np.allclose(indexes, indexes[0]) else "each group’s own index"
    ax.set_title(f"The response against {against}")
    ax.locator_params(axis="y", nbins=4)
    if not has_index.any():
        ax.set_xticks([])
    if model.count > 1 or pile.any():
        ax.legend(loc="upper left", ncols=min(model.count, 4), columnspacing=1, handlelength=1.2)


def explanation_pictures(result: Result) -> list[Picture]:
    """Return a picture of the response against the index for each model in `evidence.fitted`."""
    y = result.sample.y[result.sample.origin]
    pictures = []
    table = result.evidence.table.set_index("model")
    for model, rows in result.evidence.fitted.groupby("model", sort=False):
        about = table.loc[model]
        rows = rows.assign(y=y)
        title = f"{about.description[0].upper()}{about.description[1:]}: BIC {about.bic:.1f}"
        title = textwrap.fill(title, 56)
        label = f"Index of the {result.layout.noun}"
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
        _label_axes(ax, result, label)
        alt = f"The response against the index, under {about.description}"
        name = FigureName.VERDICT.format(model=model.replace(" ", "_"))
        pictures.append(Picture(name, figure, alt))
    return pictures


def _label_axes(ax: Axes, result: Result, xlabel: str) -> None:
    """Name both axes, and fit the vertical one to the responses."""
    y = result.sample.y
    margin = 0.08 * np.ptp(y)
    ax.set(xlabel=xlabel, ylabel=literal(shown_response(result)))
    ax.set_ylim(y.min() - margin, y.max() + margin)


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
