"""Slices of a large volume, through the peaks of a function's regions."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from penalized._inference import outline
from wbfmr_bayes._report.canvas import Picture
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._report.functions import suffix
from wbfmr_bayes._result.places import voxel_of
from wbfmr_bayes._result.result import Result

_MOST_REGIONS = 4
# These sizes are in inches: the figure's width, a row's height, and the margins of a panel.
_WIDTH = 6.8
_ROW = 2.7
_MARGIN = 0.4


class Cut(NamedTuple):
    """Three slices of one group's function, which cross at a voxel."""

    group: int
    voxel: list[int]
    title: str


def has_slices(result: Result, predictor: str) -> bool:
    """Return whether a predictor is a volume in tiles."""
    return predictor in result.layout.tiled and len(result.layout.domains[predictor].shape) == 3


def peaks_of(result: Result, predictor: str, r: int) -> list[list[int]]:
    """Return the peaks of group r's regions, the strongest first, or else its function's peak."""
    domain = result.layout.tiled[predictor]
    table = result.answering.regions
    own = table[(table.predictor == predictor) & (table.component == r)]
    if len(own):
        order = np.argsort(-(own.effect.abs() * own.n_voxels).to_numpy())
        return [voxel_of(domain, peak) for peak in own.peak.iloc[order]]
    function = domain.pack(result.answering.method.fit.functions[predictor][r])
    return [list(domain.voxel_at(int(np.abs(function).argmax())))]


def region_pictures(result: Result, predictor: str) -> list[Picture]:
    """Return a picture of the strongest regions that the main figure does not cut through."""
    if not has_slices(result, predictor):
        return []
    model = result.answering
    cuts = [
        Cut(r, voxel, f"{model.noun.capitalize()} {r}, region {k}")
        for r in range(model.n_functions)
        for k, voxel in enumerate(peaks_of(result, predictor, r)[1:_MOST_REGIONS], 2)
    ]
    name = FigureName.REGIONS.format(predictor=suffix(result, predictor))
    alt = "Slices through the further regions"
    return [Picture(name, slices_figure(result, predictor, cuts), alt)] if cuts else []


def slices_figure(result: Result, predictor: str, cuts: list[Cut], below: float = 0.0) -> Figure:
    """Return a figure with a row for each cut, and with `below` inches free at the bottom."""
    method = result.answering.method
    functions = method.fit.functions[predictor]
    inside = result.layout.domains[predictor].inside
    box = tuple(slice(own.min(), own.max() + 1) for own in np.nonzero(inside))
    axes, unit = _coordinates(result, predictor)
    limit = np.abs(functions).max() or 1.0
    height = _ROW * len(cuts) + below
    figure = Figure((_WIDTH, height))
    units = np.array(2 * [_WIDTH, height])
    # Each panel's width suits the extent of its horizontal axis.
    extents = np.array([np.ptp(axes[a][box[a]]) + 1 for a in (1, 0, 0)])
    widths = (_WIDTH - 0.9 - 3 * _MARGIN) * extents / extents.sum()
    lefts = np.cumsum(widths + _MARGIN) - widths
    tall = _ROW - 2 * _MARGIN
    for row, (r, voxel, title) in enumerate(cuts):
        bottom = height - (row + 1) * _ROW + 0.3
        volume = np.where(inside, functions[r], np.nan)[box]
        sign = method.region_sign(predictor, r)
        for axis, letter in enumerate("xyz" if unit else "ijk"):
            place = (lefts[axis], bottom, widths[axis], tall)
            ax = figure.add_axes(tuple(place / units))
            depth = voxel[axis] - box[axis].start
            others = [axes[a][box[a]] for a in range(3) if a != axis]
            marked = None if sign is None else sign[box].take(depth, axis)
            _draw_slice(ax, others, volume.take(depth, axis), marked, limit)
            ax.set_title(f"{letter} = {axes[axis][voxel[axis]]:g}{unit}", fontsize=8.5, pad=3)
        scale = figure.add_axes(tuple((_WIDTH - 0.75, bottom, 0.12, tall) / units))
        figure.colorbar(ax.images[0], scale)
        figure.text(0.47, (bottom + tall + 0.28) / height, title, fontsize=10, ha="center")
    return figure


def _coordinates(result: Result, predictor: str) -> tuple[list[np.ndarray], str]:
    """Return positions along each axis, and their unit.

    They are in millimetres if the axes are those of a NIfTI file's space, and else count voxels.
    """
    counts = [np.arange(side) for side in result.layout.domains[predictor].shape]
    affine = result.affine
    if affine is None or not np.allclose(affine[:3, :3], np.diag(affine.diagonal()[:3]), atol=1e-3):
        return counts, ""
    return [(affine[a, a] * k + affine[a, 3]).round(1) + 0.0 for a, k in enumerate(counts)], " mm"


def _draw_slice(
    ax: Axes, axes: list[np.ndarray], image: np.ndarray, sign: np.ndarray | None, limit: float
) -> None:
    """Draw `image` with its first axis rising to the right, and outline where `sign` is not 0."""
    steps = [axis[1] - axis[0] if len(axis) > 1 else 1 for axis in axes]
    (left, right), (bottom, top) = (
        (axis[0] - step / 2, axis[-1] + step / 2) for axis, step in zip(axes, steps, strict=True)
    )
    extent = (left, right, bottom, top)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "interpolation": "nearest"}
    ax.imshow(image.T, origin="lower", extent=extent, **style)  # type: ignore[arg-type]
    if sign is not None and sign.any():
        outline(ax, sign.T, (bottom, left), steps[::-1])
    ax.set(xlim=sorted(extent[:2]), ylim=sorted(extent[2:]), facecolor="0.85")
    ax.locator_params(axis="x", nbins=3)
    ax.locator_params(axis="y", nbins=4)
