"""The figure of the first screen: the estimates to report, with pointwise bands and regions."""

import textwrap
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.optimize import linear_sum_assignment

from penalized._inference import colour, difference_label, draw_image, strongest_slice
from wbfmr_bayes._report.canvas import Picture, literal, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._report.functions import BAR, EM_LINE, axis_name, draw_curve, suffix
from wbfmr_bayes._report.relation import draw_relation
from wbfmr_bayes._report.slices import Cut, has_slices, peaks_of, slices_figure
from wbfmr_bayes._result.result import MOST_PREDICTORS, Result

# These sizes are in inches. The last two are the heights of the relation's panel and of text.
_WIDTH = 6.8
_TALLEST = 7.6
_RELATION = 2.3
_LINE = 0.17
# So many letters of titles fit across the figure.
_TITLE_LETTERS = 75
_TRUTH = {"color": "#7B3294", "linestyle": ":", "linewidth": 2.0}
# Groups share a scale unless one's range is over this many times another's.
_MOST_RANGE_RATIO = 3.0


def main_picture(result: Result) -> Picture:
    """Return the main figure: a row for each function, above the response against the index."""
    domains = result.layout.domains
    model = result.answering
    rows = model.n_functions
    names = result.shown_predictors[:MOST_PREDICTORS]
    curves = [name for name in names if len(domains[name].shape) == 1]
    alt = f"Each {model.noun}’s coefficient function, with any band and regions"
    below = _RELATION if model.estimates else 0.0
    if len(names) == 1 and has_slices(result, names[0]):
        each = [(r, peaks_of(result, names[0], r)[0]) for r in range(rows)]
        cuts = [Cut(r, peak, _title(result, names[0], r)) for r, peak in each]
        figure = slices_figure(result, names[0], cuts, below)
    elif not curves and len(names) == 1:
        figure = _image_figure(result, names[0], below)
    else:
        pairs = model.pairs if model.region_draws and curves and model.count <= 3 else []
        foot = below + (0.45 + 0.17 * len(pairs) if pairs else 0)
        height = min(1.0 + 1.8 * rows + foot, _TALLEST) if rows <= 3 else 1.5 * rows + foot
        lines = max(_title(result, name, 0).count("\n") for name in names)
        above = _LINE * lines
        height += rows * above
        figure, axes = new_figure(
            _WIDTH, height, rows, len(names), 0.3 if curves else 0, foot, above
        )
        for name, column in zip(names, axes.T, strict=True):
            _draw_column(result, name, column)
            if name in curves and pairs:
                _draw_differences(result, name, column[-1], pairs, below)
        if curves:
            _add_legend(result, figure)
    if below:
        size = np.tile(figure.get_size_inches(), 2)
        box = (0.72, 0.48, size[0] - 1.02, below - 0.82)
        draw_relation(figure.add_axes(tuple(box / size)), result)
        alt += "; and the response against the index"
    return Picture(FigureName.MAIN.format(predictor=""), figure, alt)


def further_picture(result: Result, predictor: str) -> Picture:
    """Return a picture of the functions of a predictor that does not fit in the main figure."""
    rows = result.answering.n_functions
    figure, axes = new_figure(5.2, 2.6 * rows, rows, above=2 * _LINE)
    _draw_column(result, predictor, axes[:, 0])
    name = FigureName.MAIN.format(predictor=suffix(result, predictor))
    return Picture(name, figure, f"The functions of {predictor}")


def _draw_column(result: Result, predictor: str, axes: np.ndarray) -> None:
    """Draw each of a predictor's functions on its own axes."""
    if len(result.layout.domains[predictor].shape) == 1:
        _draw_curves(result, predictor, axes)
    else:
        for r, ax in enumerate(axes):
            _draw_images(result, predictor, r, [ax])


def _row_label(result: Result, r: int) -> str:
    """Return the label of row `r`, such as "Group 0" or "Shared function"."""
    model = result.answering
    if model.n_functions == 1:
        return "Shared function" if model.shares_function else "Function"
    return f"{model.noun.capitalize()} {r}"


def _with_predictor(result: Result, predictor: str, r: int) -> str:
    """Return a title with the predictor's whole name, on as many lines as its panel needs."""
    if result.answering.n_functions > 1:
        predictor += f", {_row_label(result, r).lower()}"
    width = _TITLE_LETTERS // min(len(result.shown_predictors), MOST_PREDICTORS)
    return "\n".join(map(literal, textwrap.wrap(predictor, min(width, 40))))


def _title(result: Result, predictor: str, r: int) -> str:
    """Return a panel's title, with its predictor if there are several, or else its group's size."""
    if len(result.layout.domains) > 1:
        return _with_predictor(result, predictor, r)
    model = result.answering
    size = model.sizes[r] if model.n_functions > 1 else len(model.labels)
    return f"{_row_label(result, r)} ({size:,} subjects)"


def _draw_curves(result: Result, predictor: str, axes: np.ndarray) -> None:
    """Draw each group's function of one curve on its own axes, with any band and regions."""
    model = result.answering
    grid = result.layout.domains[predictor].axes[0]
    em = result.mixture.functions[predictor]
    truths = _matched_truth(result)
    ranges = []
    for r, ax in enumerate(axes):
        function = replace(model.method.function(predictor, r), simultaneous=None)
        sign = model.method.region_sign(predictor, r)
        draw_curve(ax, grid, function, sign, "0.25" if model.shares_function else colour(r))
        shown = [function.estimate, *(function.pointwise or ())]
        if r in truths:
            ax.plot(grid, truths[r], **_TRUTH)
            shown.append(truths[r])
        low = min(np.min(shown), 0)
        high = max(np.max(shown), 0)
        if _shows_em(result):  # The EM's spikes must not flatten the main estimate.
            ax.plot(grid, em[r], **EM_LINE)
            reach = (high - low) / 4
            low = np.clip(em[r].min(), low - reach, low)
            high = np.clip(em[r].max(), high, high + reach)
        ranges.append((low, high))
        ax.set_title(_title(result, predictor, r))
    widths = np.ptp(ranges, axis=1)
    whole = (np.min(ranges), np.max(ranges))
    shares = widths.max() <= _MOST_RANGE_RATIO * widths[widths > 0].min(initial=np.inf)
    for ax, (low, high) in zip(axes, ranges, strict=True):
        low, high = whole if shares or low == high else (low, high)
        margin = 0.08 * (high - low) or 1.0
        ax.set_ylim(low - margin, high + margin)
    axes[-1].set_xlabel(axis_name(result, predictor))


def _draw_differences(
    result: Result, predictor: str, above: Axes, pairs: list[tuple[int, int]], below: float
) -> None:
    """Draw bars over the regions where the functions of each pair of groups differ.

    The strip of bars is aligned with the axes `above`, and leaves `below` inches free under it.
    """
    figure = above.figure
    box = above.get_position()
    regions = result.regions[result.regions.predictor == predictor]
    inch = 1 / figure.bbox.height * figure.dpi
    ax = figure.add_axes((box.x0, (below + 0.08) * inch, box.width, 0.17 * len(pairs) * inch))
    for k, pair in enumerate(pairs):
        ax.axhline(k, color="0.85", linewidth=0.7)
        for row in regions[regions.component == difference_label(*pair)].itertuples():
            ax.plot([row.start, row.stop], [k, k], marker="|", markersize=4, **BAR)
    ax.set(xlim=above.get_xlim(), ylim=(len(pairs) - 0.5, -0.5), xticks=[], frame_on=False)
    ax.set_yticks(range(len(pairs)), ["{} and {}".format(*pair) for pair in pairs])
    ax.tick_params(length=0)
    ax.set_title("Where on the curve they differ", fontsize=9, pad=3)


def _shows_em(result: Result) -> bool:
    """Return whether to add the EM's functions, as a second estimate of those that are drawn."""
    return result.answers_describe_components and result.answering.method.key != "em"


def _add_legend(result: Result, figure: Figure) -> None:
    """Add a legend for the lines, bands and bars that the figure shows."""
    method = result.answering.method
    keys: dict[str, Line2D | Patch] = {method.name: Line2D([], [], color="0.4", linewidth=1.7)}
    if method.draws:
        keys[f"{result.percent} pointwise band"] = Patch(color="0.4", alpha=0.25, linewidth=0)
    if len(result.answering.regions):
        keys["Region"] = Line2D([], [], **BAR)
    if _shows_em(result):
        keys["EM"] = Line2D([], [], **EM_LINE)
    if result.truth is not None:
        keys["Truth"] = Line2D([], [], **_TRUTH)  # type: ignore[arg-type]
    figure.legend(keys.values(), keys, loc="upper center", ncols=len(keys), columnspacing=1.4)


def _matched_truth(result: Result) -> dict[int, np.ndarray]:
    """Return the true functions of simulated data by group, matched one to one by least squares."""
    if result.truth is None:
        return {}
    (functions,) = result.answering.method.fit.functions.values()
    rows, columns = linear_sum_assignment(np.square(functions[:, None] - result.truth).sum(axis=2))
    return dict(zip(rows.tolist(), result.truth[columns], strict=True))


def _image_figure(result: Result, predictor: str, below: float) -> Figure:
    """Return the figure for a single image predictor, with `below` inches free at the bottom.

    Each function has a row, which shows its estimate and the two ends of any band.
    """
    C = result.answering.n_functions
    columns = 3 if result.answering.method.draws else 1
    side = min(5.2 / columns, 3.0, (7.2 - below) / C - 0.6)
    width = 1.5 + columns * (side + 0.12)
    height = C * (side + 0.6) + 0.05 + below
    figure = Figure((width, height))
    units = np.array(2 * [width, height])
    for r in range(C):
        corners = [
            (0.55 + k * (side + 0.12), (C - 1 - r) * (side + 0.6) + 0.3 + below)
            for k in range(columns + 1)
        ]
        axes = [figure.add_axes(tuple((*corner, side, side) / units)) for corner in corners[:-1]]
        _draw_images(result, predictor, r, axes)
        for ax in axes[1:]:
            ax.tick_params(labelleft=False)
        scale = figure.add_axes(tuple((*corners[-1], 0.12, side) / units))
        figure.colorbar(axes[0].images[0], scale)
    return figure


def _draw_images(result: Result, predictor: str, r: int, axes: list[Axes]) -> None:
    """Draw group `r`'s estimate on the first of `axes`, and its band's ends on any others."""
    model = result.answering
    domain = result.layout.domains[predictor]
    functions = [model.method.function(predictor, k) for k in range(model.n_functions)]
    images = np.array([[f.estimate, *(f.pointwise or ())][: len(axes)] for f in functions])
    sign = model.method.region_sign(predictor, r)
    depth = None
    if images.ndim == 5:
        depth = strongest_slice(images[r, 0] * (sign if sign is not None and sign.any() else 1))
    several = len(result.layout.domains) > 1
    limit = np.abs(images).max()
    whose = _with_predictor(result, predictor, r) if several else _row_label(result, r)
    titles = ["", *(f"{result.percent} band, {end} end" for end in ("lower", "upper"))]
    for ax, image, title in zip(axes, images[r], titles, strict=False):
        outline = None if title else sign
        where = draw_image(
            ax, domain, image, outline, limit, depth, on_grid=True, with_scale=several
        )
        ax.set_title(title or whose + where, fontsize=8.5)
        ax.locator_params("y", nbins=4)
        low, high = domain.axes[1][[0, -1]]
        ticks = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        # A label at the right edge would run into the next panel's.
        ax.set_xticks([x for x in ticks if low <= x <= high - 0.1 * (high - low)])
