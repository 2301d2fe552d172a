"""The words for places on a grid, in tables and in sentences."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from penalized._data import Domain, TiledDomain
from penalized._inference import Place
from penalized._wording import counted, listed

SIGN_WORDS = {1: "positive", -1: "negative"}


def stretches(grid: np.ndarray, sign: np.ndarray) -> list[tuple[int, float, float]]:
    """Return (sign, start, stop) for each run of grid points with the same nonzero sign."""
    order = np.argsort(grid)
    grid = grid[order]
    sign = sign[order]
    edges = [0, *(np.flatnonzero(np.diff(sign)) + 1), len(sign)]
    runs = pairwise(edges)
    return [(int(sign[a]), float(grid[a]), float(grid[b - 1])) for a, b in runs if sign[a]]


def position(domain: Domain, place: Place) -> str:
    """Format a grid point, with enough decimals to tell it from its neighbours."""
    words = []
    for axis, value in zip(domain.axes, np.ravel(place), strict=True):
        step = np.abs(np.diff(axis)).min() if len(axis) > 1 else 1
        decimals = max(int(value % 1 != 0), int(np.ceil(-np.log10(step) - 1e-9)))
        words.append(f"{value + 0.0:.{decimals}f}")
    return words[0] if len(words) == 1 else f"({', '.join(words)})"


def voxel_of(domain: Domain, place: tuple[float, ...]) -> list[int]:
    """Return the indices of the voxel at a `place` on the grid."""
    return [int(np.abs(axis - x).argmin()) for axis, x in zip(domain.axes, place, strict=True)]


def in_millimetres(domain: Domain, affine: np.ndarray, place: object) -> Place | None:
    """Return where the `affine` puts a `place` on the grid, or None if it is no voxel's place."""
    if not isinstance(place, tuple):
        return None
    return tuple((affine[:3] @ [*voxel_of(domain, place), 1]).round(1).tolist())


def describe_peak(domain: Domain, region: pd.Series) -> str:
    """Return the place of a region's peak, in millimetres if the table has those."""
    if isinstance(place := region.get("peak_mm"), tuple):
        return f"({', '.join(f'{x + 0.0:g}' for x in place)}) mm"
    return position(domain, region.peak)


def describe_places(domain: Domain, ends: Iterable[tuple[Place, Place]]) -> str:
    """Return a phrase for regions with these `ends`, such as "over 1–3 and 5".

    A region of an image is located by its centre.
    """
    if len(domain.shape) > 1:
        centres = (tuple(np.mean(box, axis=0)) for box in sorted(ends))
        return f"round {listed(position(domain, centre) for centre in centres)}"
    dash = " to " if domain.axes[0].min() < 0 else "–"
    words = (dict.fromkeys(position(domain, end) for end in pair) for pair in sorted(ends))
    return f"over {listed(map(dash.join, words), 6)}"


def describe_exclusion(domain: Domain, sign: np.ndarray) -> str:
    """Return a phrase that says where a band excludes zero, or "" if it does so nowhere.

    It fills the column `excludes_zero`, which programs may read, so its form must not change.
    """
    parts = []
    for value, word in SIGN_WORDS.items():
        count = int(np.sum(sign == value))
        if count and sign.ndim > 1:
            parts.append(f"{word} in {counted(count, 'voxel')} of {domain.inside.sum():,}")
        elif count:
            runs = (ends for s, *ends in stretches(domain.axes[0], sign) if s == value)
            words = ((position(domain, a), position(domain, b)) for a, b in runs)
            where = listed((f"at {a}" if a == b else f"from {a} to {b}" for a, b in words), 6)
            parts.append(f"{word} {where}")
    return "; ".join(parts)


def describe_regions(
    domain: Domain, regions: pd.DataFrame, most: int, directed: bool = True
) -> str:
    """Return the rest of a sentence on a function: it names `most` regions, and counts the others.

    It names those with the largest absolute effect times size. Their signs are given if `directed`
    is true, as it is when the relation is monotone.
    """
    if not len(regions):
        return "has no clear sign in any one place"
    steps = np.array([np.ptp(axis) / max(len(axis) - 1, 1) or 1 for axis in domain.axes])
    if isinstance(domain, TiledDomain):
        regions = regions.assign(mass=regions.effect.abs() * regions.n_voxels)
    else:
        sizes = [np.prod(np.subtract(r.stop, r.start) + steps) for r in regions.itertuples()]
        regions = regions.assign(mass=regions.effect.abs() * sizes)
        if len(steps) > 1:
            regions = _merge_touching_boxes(regions, steps)
    largest = regions.nlargest(most, "mass")
    more = f" ({len(regions) - most} more not named)" if len(regions) > most else ""
    if not directed:
        return f"lies {_locate(domain, largest)}{more}, and has no one direction"
    by_sign = ((word, largest[largest.sign == sign]) for sign, word in SIGN_WORDS.items())
    parts = [f"{word} {_locate(domain, own)}" for word, own in by_sign if len(own)]
    return f"is {', '.join(parts)}{more}"


def _locate(domain: Domain, regions: pd.DataFrame) -> str:
    """Return a phrase that says where the `regions` lie."""
    if isinstance(domain, TiledDomain):
        return f"round {listed(describe_peak(domain, row) for _, row in regions.iterrows())}"
    return describe_places(domain, ends_of(regions))


def ends_of(regions: pd.DataFrame) -> list[tuple[Place, Place]]:
    return list(zip(regions.start, regions.stop, strict=True))


def _merge_touching_boxes(boxes: pd.DataFrame, steps: np.ndarray) -> pd.DataFrame:
    """Merge boxes of the same sign that touch, and return a row for each merged region.

    Its `start` and `stop` are both the mean of the boxes' centres, weighted by their `mass`.
    """
    start = np.stack(boxes.start)
    stop = np.stack(boxes.stop)
    sign = boxes.sign.to_numpy()
    reaches = (start[:, None] - stop < 1.5 * steps).all(axis=-1)
    count, patch = connected_components(reaches & reaches.T & (sign[:, None] == sign))
    rows = []
    for own in patch == np.arange(count)[:, None]:
        mass = boxes.mass.to_numpy()[own]
        centre = tuple(np.average((start + stop)[own] / 2, axis=0, weights=mass))
        rows.append({"start": centre, "stop": centre, "sign": sign[own][0], "mass": mass.sum()})
    return pd.DataFrame(rows)
