"""Figures of the data by group, and of the search."""

import numpy as np
from matplotlib.collections import LineCollection

from penalized._inference import colour, draw_image
from wbfmr_bayes._report.best import shown_response
from wbfmr_bayes._report.canvas import MOST_MARKS, Picture, literal, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._report.functions import axis_name, suffix
from wbfmr_bayes._report.margins import CRITERION_NAMES
from wbfmr_bayes._result.result import Result

MOST_CURVES = 150
# In the search, each number of components has a shade, and its best level is bold.
_SHADES = ("0.25", "#7B3294", "#008837", "#A6611A")
_BOLD = {"marker": ".", "markersize": 2.5, "zorder": 3}
_FAINT = {"alpha": 0.25, "linewidth": 0.6}


def data_pictures(result: Result) -> list[Picture]:
    """Return pictures of each predictor, of the responses and of the fitted values, by group."""
    predictors = [_predictor_picture(result, name) for name in result.shown_predictors]
    return [*predictors, _response_picture(result), _fitted_picture(result)]


def _row_groups(result: Result) -> np.ndarray:
    """Return the likeliest group of each row's subject."""
    return result.sample.subjects.spread(result.answering.labels)


def _predictor_picture(result: Result, name: str) -> Picture:
    """Return a picture of each group's curves with their mean, or of each group's mean image."""
    X = result.sample.predictors[name]
    domain = result.layout.domains[name]
    label = literal(result.predictor_name(name))
    labels = _row_groups(result)
    groups = [(r, np.flatnonzero(labels == r)) for r in np.unique(labels)]
    stem = FigureName.DATA.format(predictor=suffix(result, name))
    noun = result.answering.noun
    if len(domain.shape) > 1:
        means = [domain.unpack(X[rows].mean(axis=0)) for _, rows in groups]
        middle = int(np.median(np.nonzero(domain.inside)[-1]))
        figure, axes = new_figure(3.7, 2.8 * len(groups), len(groups))
        for ax, (r, _), mean in zip(axes[:, 0], groups, means, strict=True):
            where = draw_image(ax, domain, mean, None, np.abs(means).max(), middle, True)
            ax.set_title(f"Mean image, {noun} {r}{where}", fontsize=8.5)
        return Picture(stem, figure, f"The mean image of each {noun}")
    figure, ((ax,),) = new_figure(3.7, 2.9)
    grid = domain.axes[0]
    for r, rows in groups:
        lines = [np.column_stack([grid, X[row]]) for row in rows[:MOST_CURVES]]
        ax.add_collection(
            LineCollection(lines, colors=colour(r), alpha=0.22, linewidths=0.6, rasterized=True)
        )
        whose = f"{noun.capitalize()} {r}"
        ax.plot(grid, X[rows].mean(axis=0), color=colour(r), linewidth=2, zorder=3, label=whose)
    ax.set(title="Curves, and their mean", xlabel=axis_name(result, name), ylabel=label)
    ax.legend()
    return Picture(stem, figure, f"The curves, coloured by {noun}")


def _response_picture(result: Result) -> Picture:
    """Return a histogram of the responses, stacked by group."""
    components = range(result.answering.count)
    noun = result.answering.noun
    figure, ((ax,),) = new_figure(3.7, 2.9)
    ax.hist(
        [result.sample.y[_row_groups(result) == r] for r in components],
        bins=int(np.clip(2 * np.sqrt(len(result.sample.y)), 6, 40)),
        stacked=True,
        color=[colour(r) for r in components],
        label=[f"{noun.capitalize()} {r}" for r in components],
        histtype="stepfilled",
    )
    unit = "Rows" if result.layout.repeated else "Subjects"
    ax.set(title="Responses", xlabel=literal(shown_response(result)), ylabel=unit)
    ax.locator_params(axis="y", integer=True)
    ax.legend()
    return Picture(FigureName.RESPONSES, figure, f"A histogram of the responses, stacked by {noun}")


def _fitted_picture(result: Result) -> Picture:
    """Return a plot of each response against its fitted mean in its likeliest group."""
    sample = result.sample
    labels = _row_groups(result)
    figure, ((ax,),) = new_figure(3.7, 2.9)
    fitted = result.answering.group_means(sample)[np.arange(len(sample)), labels]
    ax.axline((sample.y.mean(), sample.y.mean()), slope=1, color="0.5", linewidth=0.7)
    shades = [colour(r) for r in labels]
    many = len(labels) > MOST_MARKS
    ax.scatter(fitted, sample.y, 14, shades, alpha=0.7, linewidths=0, rasterized=many)
    ax.set(title=f"Fit within {result.answering.noun}s", xlabel="Fitted")
    ax.set_ylabel(literal(shown_response(result)))
    return Picture(FigureName.FITTED, figure, "Responses against fitted values")


def selection_pictures(result: Result) -> list[Picture]:
    """Return a plot of the criterion against λ for each stage of the EM's search."""
    mixture = result.mixture
    pictures = []
    name = CRITERION_NAMES[mixture.settings.criterion]
    for (adaptive, gated), table in mixture.selection.groupby(["adaptive", "gated"]):
        figure, ((ax,),) = new_figure(5.2, 3.6)
        admissible = table[table.rejected == ""]
        if not len(admissible):
            continue
        for k, (C, paths) in enumerate(admissible.groupby("n_components")):
            best_level = paths.j0[paths.criterion.idxmin()]
            for j0, path in table[table.n_components == C].groupby("j0"):
                # Each set of a gate's columns has its own path, which starts again at the top.
                values = path.criterion.where((path.rejected == "") & ~(path.lam.diff() > 0))
                style = {"label": f"C = {C}, j0 = {j0}", **_BOLD} if j0 == best_level else _FAINT
                ax.plot(path.lam, values, color=_SHADES[k % len(_SHADES)], **style)
        winner = admissible.loc[admissible.criterion.idxmin()]
        ax.plot(
            winner.lam, winner.criterion, "*", color="#E69F00", markersize=14, mec="k", zorder=4
        )
        flat = mixture.baselines[mixture.baselines.model == "no curves"].criterion.min()
        ax.axhline(flat, color="0.4", linestyle=":", label="Best without curves")
        worst_best = max(admissible.groupby("n_components").criterion.min().max(), flat)
        span = max(1.25 * (worst_best - winner.criterion), 40)
        ax.set_ylim(winner.criterion - 0.07 * span, winner.criterion + span)
        if (admissible.lam > 0).all():
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
            ax.minorticks_off()
        ax.invert_xaxis()
        title = "Search with the gate" if gated else "Search"
        ax.set(title="Adaptive stage" if adaptive else title, xlabel="λ", ylabel=name)
        ax.legend(loc="best")
        stage = ("_adaptive" if adaptive else "") + ("_gated" if gated else "")
        stem = FigureName.SEARCH.format(stage=stage)
        pictures.append(Picture(stem, figure, f"The {name} of every candidate against λ"))
    return pictures
