"""The sentences and figures of a level that sites or nearby times share."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from scipy.stats import norm

from penalized._data import SAME_CURVE, Sample, SharedLevels, held_out_source
from penalized._flexible.model import Level
from penalized._inference import tails
from penalized._types import Axes
from penalized._wording import counted, listed
from wbfmr_bayes._report.canvas import MOST_MARKS, Picture, literal, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._report.tables import number
from wbfmr_bayes._result.result import Result

# Clusters are named on the axis if there are no more than this.
_MOST_NAMED = 20
_COLOUR = "#555555"


def sources(levels: SharedLevels) -> str:
    """Return a phrase for what shares a level, such as "by site and along date"."""
    phrases = [f"by {name}" for name in levels.clusters]
    if levels.time is not None:
        phrases.append(f"along {levels.time_name}")
    return listed(phrases)


def held_out_unit(sample: Sample) -> str:
    """Return a phrase for what each fold leaves out, such as "a new site"."""
    if (source := held_out_source(sample)) is None:
        return "a new subject whose shared level is known"
    name = [*sample.levels.clusters, "period"][source]
    return "a new curve" if name == SAME_CURVE else f"a new {name}"


def level_note(result: Result) -> str:
    """Return the first screen's sentence on the shared level, or "" if there is none."""
    if not result.sample.levels:
        return ""
    row = result.group_scalars.set_index("parameter").loc[["level_share"]].iloc[0]
    ends = "" if np.isnan(row.lower) else f" ({row.lower:.0%} to {row.upper:.0%})"
    whose = "group 0’s" if result.answering.count > 1 else "the"
    return (
        f"A level that is shared {sources(result.sample.levels)} holds {row.estimate:.0%}{ends} "
        f"of {whose} unexplained variance."
    )


def level_sentences(result: Result) -> list[str]:
    """Return `level_note`, followed by the size of each source, and what the level implies."""
    if not result.sample.levels:
        return []
    fit = result.best.fit
    assert fit.level
    levels = fit.level.levels
    prior = fit.level.prior
    counts = [counted(len(labels), "cluster") for labels in prior.nodes.labels]
    sizes = [number(sd) for sd in fit.response.unit * prior.sds]
    each = zip(levels.clusters, sizes, counts, strict=False)
    phrases = [f"{size} by {name} ({count})" for name, size, count in each]
    if levels.time is not None:
        phrases.append(f"{sizes[-1]} along {levels.time_name}, round a straight trend")
    said = [level_note(result), f"Its standard deviation is about {listed(phrases)}."]
    if levels.time is not None:
        span = f"{number(prior.range)} {'days' if levels.is_dated else 'units of time'}"
        said.append(f"Its correlation falls to 0.37 over about {span}.")
    said.append(
        f"An effect of the {result.layout.noun} counts only as far as this level cannot explain "
        "it. Groups that are whole clusters or periods are a part of the level, and are not hidden."
    )
    return said


def level_pictures(result: Result) -> list[Picture]:
    """Return a picture of the level of each source, with its pointwise interval."""
    if not result.sample.levels:
        return []
    fit = result.best.fit
    assert fit.level
    pictures = []
    for k, name in enumerate(fit.level.levels.names):
        means, sds = fit.level_of_source(k)
        reach = norm.ppf(tails(result.prob)[1]) * sds
        figure, ((ax,),) = new_figure(7.4, 3.0, foot=0.4)
        ax.axhline(0, color="0.7", linewidth=0.7)
        if k < len(fit.level.levels.clusters):
            _draw_clusters(ax, name, fit.level.prior.nodes.labels[k], means, reach)
        else:
            _draw_time(ax, fit.level, means, reach)
        ax.set(title="The shared level", ylabel="Level")
        pictures.append(Picture(FigureName.LEVEL.format(source=k), figure, f"The level by {name}"))
    return pictures


def _draw_clusters(
    ax: Axes, name: str, labels: np.ndarray, means: np.ndarray, reach: np.ndarray
) -> None:
    """Draw each cluster's level, from the lowest to the highest."""
    order = np.argsort(means)
    places = np.arange(len(order))
    style = {"color": _COLOUR, "rasterized": len(order) > MOST_MARKS}
    ax.vlines(places, (means - reach)[order], (means + reach)[order], linewidth=0.8, **style)
    ax.plot(places, means[order], "o", markersize=3, **style)
    ax.set(xlabel=f"{literal(name)}, in order of level", xticks=[])
    if len(order) <= _MOST_NAMED and name != SAME_CURVE:
        names = [literal(label[:10]) for label in labels[order]]
        ax.set_xticks(places, names, rotation=30, horizontalalignment="right")


def _draw_time(ax: Axes, level: Level, means: np.ndarray, reach: np.ndarray) -> None:
    times = level.prior.nodes.labels[-1]
    if level.levels.is_dated:
        times = (times * 86_400).astype("datetime64[s]")
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.fill_between(times, means - reach, means + reach, color=_COLOUR, alpha=0.25, linewidth=0)
    ax.plot(times, means, color=_COLOUR, linewidth=1.2)
    ax.set_xlabel(literal(level.levels.time_name))
