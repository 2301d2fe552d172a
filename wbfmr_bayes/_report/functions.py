"""Figures of the coefficient functions with their bands, by method and component."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from penalized._errors import InputError
from penalized._inference import colour, draw_image, new_axes, strongest_slice
from penalized._types import Canvas
from wbfmr_bayes._report.canvas import Picture, literal, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._result.methods import Function, Method
from wbfmr_bayes._result.places import stretches
from wbfmr_bayes._result.result import Result

# Bands may widen the vertical range to this multiple of the estimates', and no further.
_MOST_HEADROOM = 3.0
# The styles of the EM's estimate beside another, and of the bar that marks a region.
EM_LINE: dict[str, Any] = {"color": "0.15", "linestyle": "--", "linewidth": 0.9}
BAR: dict[str, Any] = {"color": "black", "linewidth": 4, "solid_capstyle": "butt"}


def plot_comparison(result: Result, axes: Canvas | None, predictor: str) -> Canvas:
    """Plot the functions with a row for each method and a column for each component.

    Return the axes, which are created if `axes` is None.
    """
    shape = (len(result.methods), result.mixture.n_components)
    if axes is None:
        axes = new_axes(shape[1], shape[0], squeeze=False)
    if np.size(axes) != shape[0] * shape[1]:
        raise InputError(f"ax must be {shape[0]} × {shape[1]} axes: methods by components.")
    for r, column in enumerate(np.reshape(axes, shape).T):
        _draw_component(result, column, predictor, r)
    return axes


def function_pictures(result: Result, predictor: str) -> list[Picture]:
    """Return a picture for each component, with a panel for each method.

    The pictures are separate so that a narrow screen can stack them.
    """
    domain = result.layout.domains[predictor]
    count = len(result.methods)
    pictures = []
    curves = len(domain.shape) == 1
    for r in range(result.mixture.n_components):
        figure, axes = new_figure(5.2 if curves else 4.6, count * (2.2 if curves else 3.3), count)
        _draw_component(result, axes[:, 0], predictor, r, on_grid=True)
        alt = f"The coefficient function of component {r}, by each method"
        name = FigureName.METHODS.format(predictor=suffix(result, predictor), component=r)
        pictures.append(Picture(name, figure, alt))
    return pictures


def gate_pictures(result: Result, predictor: str) -> list[Picture]:
    """Return a picture of the gate's function for each component except component 0.

    They show the recommended method. There are none unless the gate uses the curves.
    """
    if not result.mixture.gate_functions:
        return []
    method = result.recommended_method
    domain = result.layout.domains[predictor]
    pictures = []
    for r in range(1, result.mixture.n_components):
        figure, ((ax,),) = new_figure(5.2, 3.0)
        function = method.function(predictor, r, of_gate=True)
        where = ""
        if len(domain.shape) == 1:
            draw_curve(ax, domain.axes[0], replace(function, simultaneous=None), None, colour(r))
            ax.set(xlabel=axis_name(result, predictor), ylabel="Log odds per unit")
        else:
            limit = np.abs(function.estimate).max()
            where = draw_image(ax, domain, function.estimate, function.sign, limit, on_grid=True)
        ax.set_title(f"Gate of component {r} against 0: {method.name}{where}")
        name = FigureName.GATE.format(predictor=suffix(result, predictor), component=r)
        pictures.append(Picture(name, figure, f"The gate’s function for component {r}"))
    return pictures


def suffix(result: Result, predictor: str) -> str:
    """Return the suffix that identifies a predictor in file names, or "" if there is only one."""
    names = list(result.layout.domains)
    return f"_predictor{names.index(predictor)}" if len(names) > 1 else ""


def axis_name(result: Result, predictor: str) -> str:
    """Return the label for the axis of a predictor's grid."""
    if result.source and (axis := result.source.axes.get(result.predictor_name(predictor))):
        return literal(axis)
    name = literal(result.predictor_name(predictor))
    return "Grid" if name in ("X", "curve") else f"Grid of {name}"


def _draw_component(
    result: Result, axes: np.ndarray, predictor: str, r: int, on_grid: bool = False
) -> None:
    """Draw component `r`'s function by each method, one on each of `axes`, on a common scale."""
    domain = result.layout.domains[predictor]
    estimates = np.array([m.fit.functions[predictor] for m in result.methods])
    sizes = np.abs(estimates)
    for ax, method in zip(axes, result.methods, strict=True):
        function = method.function(predictor, r)
        where = ""
        sign = function.sign
        if method.draws and method.draws is result.answering.region_draws:
            sign = result.answering.method.region_sign(predictor, r)
        if len(domain.shape) == 1:
            draw_curve(ax, domain.axes[0], function, sign, colour(r))
            if method.key != "em":
                ax.plot(domain.axes[0], estimates[0, r], **EM_LINE)
            low, high = _vertical_range(result.methods, predictor, estimates)
            ax.set_ylim(low, high)
            band = function.simultaneous
            if band and (band.lower.min() < low or band.upper.max() > high):
                where = " (band cut off)"
        else:
            depth = strongest_slice(sizes[:, r].sum(0)) if len(domain.shape) == 3 else None
            where = draw_image(ax, domain, function.estimate, sign, sizes.max(), depth, on_grid)
        ax.set_title(f"Component {r}: {method.name}{where}")
    if len(domain.shape) == 1:
        axes[-1].set_xlabel(axis_name(result, predictor))


def draw_curve(
    ax: Axes, grid: np.ndarray, function: Function, sign: np.ndarray | None, shade: str
) -> None:
    """Draw a function of one variable with its bands.

    Black bars mark where `sign` is positive (at the top) and negative (at the bottom).
    """
    ax.axhline(0, color="0.5", linewidth=0.7)
    for band, alpha in ((function.simultaneous, 0.13), (function.pointwise, 0.25)):
        if band:
            ax.fill_between(grid, band.lower, band.upper, color=shade, alpha=alpha, linewidth=0)
    ax.plot(grid, function.estimate, color=shade, linewidth=1.7)
    for value, start, end in () if sign is None else stretches(grid, sign):
        heights = [0.98 if value > 0 else 0.02] * 2
        across = ax.get_xaxis_transform()
        ax.plot([start, end], heights, transform=across, marker="|", markersize=4, **BAR)
    ax.set(xlim=(grid.min(), grid.max()), ylabel="Coefficient")


def _vertical_range(
    methods: list[Method], predictor: str, estimates: np.ndarray
) -> tuple[float, float]:
    """Return the vertical limits that all panels share.

    They hold every estimate, and as much of the simultaneous bands as leaves the estimates
    readable. The twin's wide bands count only if every estimate is zero.
    """
    low = min(estimates.min(), 0)
    high = max(estimates.max(), 0)
    reach = (high - low) * (_MOST_HEADROOM - 1) / 2 or np.inf
    bands = [
        function.simultaneous
        for method in methods
        if method.key != "laplace" or high == low
        for name, _, function in method.functions()
        if name == predictor and function.simultaneous
    ]
    bottom = max(min([low, *(band.lower.min() for band in bands)]), low - reach)
    top = min(max([high, *(band.upper.max() for band in bands)]), high + reach)
    margin = 0.06 * (top - bottom) or 1.0
    return bottom - margin, top + margin
