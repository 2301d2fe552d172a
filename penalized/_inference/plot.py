"""Drawing coefficient functions on axes.

Only the axes' own methods are used. Matplotlib is loaded if, and when, a caller asks for a plot
without passing axes.
"""

from importlib import import_module

import numpy as np

from penalized._data import Domain, Layout
from penalized._errors import InputError
from penalized._inference.bands import Band
from penalized._types import Axes, ByPredictor, Canvas

# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def colour(component: int) -> str:
    return _COLOURS[component % len(_COLOURS)]


def plot_functions(
    layout: Layout,
    functions: ByPredictor,
    band: Band | None,
    ax: Canvas | None,
    predictor: str | None,
    noun: str,
) -> Canvas:
    """Draw one predictor's functions with any `band`, and return the axes.

    Each function is labelled with `noun` and its number, as in "Component 0".
    """
    name = pick_predictor(layout, predictor)
    domain = layout.domains[name]
    values = layout.by_name(functions)[name]
    if len(domain.shape) > 1:
        axes = new_axes(len(values)) if ax is None else ax
        if len(flatten(axes)) != len(values):
            raise InputError(f"Images need one axes for each of the {len(values)} {noun.lower()}s.")
        for r, one in enumerate(flatten(axes)):
            sign = None if band is None else layout.by_name(band.sign)[name][r]
            where = draw_image(one, domain, values[r], sign, np.abs(values).max())
            one.set_title(f"{noun} {r}{where}")
        return axes
    (ax,) = flatten(new_axes(1) if ax is None else ax)
    ax.axhline(0, color="0.6", linewidth=0.8)
    for r, function in enumerate(values):
        ax.plot(domain.axes[0], function, color=colour(r), label=f"{noun} {r}")
        if band is not None:
            ends = (layout.by_name(end)[name][r] for end in (band.lower, band.upper))
            ax.fill_between(domain.axes[0], *ends, color=colour(r), alpha=0.2, linewidth=0)
    ax.set(xlabel="Grid", ylabel="Coefficient function")
    ax.legend(frameon=False)
    return ax


def pick_predictor(layout: Layout, predictor: str | None) -> str:
    """Return the name `predictor` after checking it, or the first predictor's if it is None."""
    if predictor is not None and predictor not in layout.domains:
        raise InputError(f"There is no predictor {predictor!r}; there are {list(layout.domains)}.")
    return next(iter(layout.domains)) if predictor is None else predictor


def new_axes(columns: int, rows: int = 1, squeeze: bool = True) -> Canvas:
    """Return the axes of a new figure with that many columns and rows of panels."""
    size = (max(6.4, 3.6 * columns), max(4.0, 2.6 * rows))
    pyplot = import_module("matplotlib.pyplot")
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=squeeze)[1]


def flatten(canvas: Canvas) -> list[Axes]:
    """Return one axes, or an array of them, as a flat list."""
    return list(np.array(canvas, object).flat)


def strongest_slice(volume: np.ndarray) -> int:
    """Return the index, along the last axis, of the slice with the largest sum of squares."""
    return int(np.square(volume).sum(axis=(0, 1)).argmax())


def draw_image(
    ax: Axes,
    domain: Domain,
    image: np.ndarray,
    sign: np.ndarray | None,
    limit: float,
    depth: int | None = None,
    on_grid: bool = False,
    with_scale: bool = True,
) -> str:
    """Draw an image or one slice of a volume, and return the words that name the slice, if any.

    The parts where `sign` is not zero are outlined. Colours run from −`limit` to `limit`, and
    `with_scale` adds a colour bar. `depth` picks the slice, by default the strongest. The axes show
    positions on the grid if `on_grid`, and otherwise count voxels.
    """
    shown = np.where(domain.inside, image, np.nan)
    where = ""
    if image.ndim == 3:
        depth = strongest_slice(image) if depth is None else depth
        shown = shown[..., depth]
        sign = None if sign is None else sign[..., depth]
        where = f", slice at {domain.axes[2][depth]:.3g}" if on_grid else f", slice {depth}"
    limit = limit or 1.0
    places = [axis if on_grid else np.arange(len(axis)) for axis in domain.axes[:2]]
    steps = [axis[1] - axis[0] if len(axis) > 1 else 1 for axis in places]
    (top, bottom), (left, right) = (
        (axis[0] - step / 2, axis[-1] + step / 2) for axis, step in zip(places, steps, strict=True)
    )
    picture = ax.imshow(
        shown,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        interpolation="nearest",
        extent=(left, right, bottom, top),
        aspect=abs(steps[1] / steps[0]),
    )
    if with_scale:
        ax.figure.colorbar(picture, ax=ax, shrink=0.8)
    ax.set_facecolor("0.85")
    if sign is not None and sign.any():
        outline(ax, sign, (top, left), steps)
    return where


def outline(ax: Axes, sign: np.ndarray, corner: tuple[float, float], steps: list[float]) -> None:
    """Outline the voxels of an image where `sign` is not zero.

    `corner` has the outer edges of its first row and column, and `steps` their height and width.
    """
    # Upsampling makes the contour follow voxel edges, and padding closes it at the border.
    fine = np.pad(np.kron(np.abs(sign), np.ones((4, 4))), 1)
    rows, columns = (
        edge + step * (np.arange(side) - 0.5) / 4
        for edge, step, side in zip(corner, steps, fine.shape, strict=True)
    )
    ax.contour(columns, rows, fine, levels=[0.5], colors="black", linewidths=1)
