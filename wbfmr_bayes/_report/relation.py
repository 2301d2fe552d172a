"""The response against the best model's index, with each group's fitted relation."""

import numpy as np
from matplotlib.axes import Axes

from penalized._inference import colour, tails
from wbfmr_bayes._report.best import shown_response
from wbfmr_bayes._report.canvas import MOST_MARKS, literal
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
    label = f"Index of the {result.mixture.layout.noun}, in standard deviations"
    if not has_index.any():
        indexes = indexes + np.linspace(-2, 2, len(y))
        label = "Subjects in order: the model has no index"
    elif (posterior := model.method.posterior) and "link" in posterior.idata["posterior"]:
        link = posterior.idata["posterior"].dataset["link"]
        lines, *band = np.quantile(link.values, [0.5, *tails(result.prob)], axis=(0, 1))
        places = link["index"].values
    outside_pile = summaries.fit.data.outside_pile
    for r, index in enumerate(indexes):
        own = labels == r
        many = len(y) > MOST_MARKS
        shade = colour(r)
        for side, marker in _MARKERS.items():
            if (rows := own & outside_pile & (result.sample.censored == side)).any() or not side:
                size = (5 if many else 10) * (1 + abs(side))
                ax.scatter(
                    index[rows],
                    y[rows],
                    size,
                    shade,
                    marker=marker,
                    alpha=0.5,
                    lw=0,
                    rasterized=many,
                )
        held = index[own] if own.any() else index
        seen = np.linspace(held.min(), held.max(), 60)
        ax.plot(seen, np.interp(seen, places, lines[r]), color=shade, label=f"Group {r}")
        if band:
            ends = (np.interp(seen, places, end[r]) for end in band)
            ax.fill_between(seen, *ends, color=shade, alpha=0.25, linewidth=0)
    if not outside_pile.all():
        ax.scatter(
            indexes[0][~outside_pile],
            y[~outside_pile],
            10,
            "0.5",
            marker="|",
            lw=0.6,
            label="Zeros",
        )
    if result.sample.censored.any():
        label += " (triangles are censored)"
    margin = 0.08 * np.ptp(y)
    ax.set(
        xlabel=label,
        ylabel=literal(shown_response(result)),
        ylim=(y.min() - margin, y.max() + margin),
    )
    ax.set_title(
        "The response against "
        + ("the index" if np.allclose(indexes, indexes[0]) else "each group’s own index")
    )
    ax.locator_params(axis="y", nbins=4)
    if not has_index.any():
        ax.set_xticks([])
    if model.count > 1 or not outside_pile.all():
        ax.legend(loc="upper left", ncols=min(model.count, 4), columnspacing=1, handlelength=1.2)
