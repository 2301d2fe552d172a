"""The search for stretches of a curve, or boxes of an image, where a function has a clear sign.

Curves seldom determine a function at a point, but they do determine its mean over a stretch.
Windows of many widths are ranked by how far their integral surely is from zero, relative to their
size. They are then accepted in that order, provided that a window overlaps none accepted before,
and that all the accepted signs hold at once in enough draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from penalized._data import Domain
from penalized._errors import InputError
from penalized._inference.bands import sign_of, tails

REGION_COLUMNS = ["predictor", "component", "start", "stop", "sign", "effect", "lower", "upper"]

_WIDTHS = 14
# One window may use this share of the probability that some claim is wrong.
_OWN_RISK = 0.2
# A mean under this share of the function's height is given no sign. The tail of an atom that
# belongs to a neighbouring stretch keeps its sign in every draw, whatever the data say there.
# Images have many such tails, so their threshold is higher.
_NEGLIGIBLE_ON_CURVES = 0.03
_NEGLIGIBLE_IN_IMAGES = 0.2
_PILOT_DRAWS = 200
_MOST_WINDOWS = 20_000
_CHUNK_VALUES = 2**22

Place = float | tuple[float, ...]


class Region(NamedTuple):
    """A box of grid points, and the draws of the function's mean over it."""

    box: tuple[slice, ...]
    means: np.ndarray


@dataclass(frozen=True)
class Functions:
    """Draws of one function, `values`, or of the difference `values` − `minus`.

    Both arrays have the shape (draws, *domain.shape).
    """

    domain: Domain
    values: np.ndarray
    minus: np.ndarray | None = None

    def regions(self, prob: float) -> list[Region]:
        """Return disjoint regions whose signs all hold at once in a share `prob` of the draws.

        They are sorted by their first indices on the grid.
        """
        risk = _OWN_RISK * (1 - prob)
        weights = self.domain.weights
        windows = _windows(weights.shape)
        sizes = _sums(weights[None], windows)[0]
        windows = windows[sizes > 0]
        sizes = sizes[sizes > 0]
        # A few draws are enough to discard most windows.
        pilot = self._integrals(windows, max(1, len(self.values) // _PILOT_DRAWS))
        least_score = 0.0 if self.minus is None else _largest_score_by_chance(pilot, prob)
        share = _NEGLIGIBLE_ON_CURVES if weights.ndim == 1 else _NEGLIGIBLE_IN_IMAGES
        least = share * self._height() * sizes
        pilot[np.abs(pilot) < least] = 0
        pilot_risk = risk + 3 * np.sqrt(risk / len(pilot))
        promising = _rank_windows(pilot, sizes, pilot_risk)[:_MOST_WINDOWS]
        windows = windows[promising]
        sizes = sizes[promising]
        integrals = self._integrals(windows)
        signed = np.where(np.abs(integrals) < least[promising], 0, integrals)
        signed[:, np.abs(integrals.mean(axis=0)) < least_score * integrals.std(axis=0)] = 0

        taken = np.zeros(weights.shape, bool)
        holding = np.ones(len(integrals), bool)
        found = []
        for k in _rank_windows(signed, sizes, risk):
            box = tuple(slice(low, high) for low, high in windows[k].T)
            if taken[box].any():
                continue
            right = signed[:, k] * np.sign(np.median(signed[:, k])) > 0
            if np.mean(holding & right) >= prob:
                taken[box] = True
                holding = holding & right
                found.append(Region(box, integrals[:, k] / sizes[k]))
        return sorted(found, key=lambda region: [side.start for side in region.box])

    def between(self, start: Place, stop: Place) -> Region:
        """Return the region from `start` to `stop`, which each give a position on every axis."""
        axes = self.domain.axes
        if not np.size(start) == np.size(stop) == len(axes):
            raise InputError(f"start and stop must each be {len(axes)} position(s) on the grid.")
        window = []
        for axis, *ends in zip(axes, np.ravel(start), np.ravel(stop), strict=True):
            slack = 1e-9 * np.ptp(axis)
            inside = np.flatnonzero((axis >= min(ends) - slack) & (axis <= max(ends) + slack))
            if not (len(inside) and np.isfinite(ends).all()):
                raise InputError(
                    f"No grid point lies from {ends[0]:g} to {ends[1]:g}; the grid runs from "
                    f"{axis.min():g} to {axis.max():g}."
                )
            window.append((inside[0], inside[-1] + 1))
        box = tuple(slice(low, high) for low, high in window)
        if not (size := self.domain.weights[box].sum()):
            raise InputError(f"The mask leaves no voxel from {start} to {stop}.")
        return Region(box, self._integrals(np.array(window).T[None])[:, 0] / size)

    def _height(self) -> float:
        """Return the typical height of the mean function where it is not near zero.

        This is its root mean square, with each point weighted by the function's square there.
        """
        total = np.sum([chunk.sum(axis=0, dtype=float) for chunk in self._chunks(1, 1)], axis=0)
        squares = (total / len(self.values)) ** 2
        weights = squares * self.domain.weights
        return float(np.sqrt(np.average(squares, weights=weights))) if weights.any() else 0.0

    def _integrals(self, windows: np.ndarray, stride: int = 1) -> np.ndarray:
        """Return the integral of every `stride`-th draw over each window, (draws, windows).

        An integral that is zero but for rounding is set to zero, so that it has no sign.
        """
        parts = []
        for chunk in self._chunks(stride, len(windows)):
            weighted = chunk * self.domain.weights
            sums = _sums(weighted, windows)
            noise = np.abs(weighted).reshape(len(chunk), -1).sum(1)
            parts.append(np.where(np.abs(sums) > 1e-10 * noise[:, None], sums, 0))
        return np.concatenate(parts)

    def _chunks(self, stride: int, n_windows: int) -> Iterator[np.ndarray]:
        """Yield every `stride`-th draw, in chunks that bound the memory used."""
        step = stride * max(1, _CHUNK_VALUES // max(self.values[0].size, n_windows))
        for start in range(0, len(self.values), step):
            rows = slice(start, start + step, stride)
            yield self.values[rows] if self.minus is None else self.values[rows] - self.minus[rows]


def _windows(shape: tuple[int, ...]) -> np.ndarray:
    """Return the candidate windows on a grid of this shape, (windows, 2, axes).

    Each has its first and one-past-last index on every axis. Widths run from one point to half of
    the longest side, and windows of one width are spaced by a quarter of that width.
    """
    found = []
    for width in np.unique(np.geomspace(1, max(max(shape) / 2, 1), _WIDTHS).round().astype(int)):
        lengths = np.minimum(width, shape)
        starts = [
            np.unique([*range(0, side - length, max(width // 4, 1)), side - length])
            for side, length in zip(shape, lengths, strict=True)
        ]
        low = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, len(shape))
        found.append(np.stack([low, low + lengths], axis=1))
    return np.concatenate(found)


def _sums(values: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return the sums (m, windows) of `values` (m, *shape) over each window, from running sums."""
    d = values.ndim - 1
    # With the draws on the last axis, each corner's values are one contiguous row.
    table = np.pad(np.moveaxis(values, 0, -1).astype(float, order="C"), [*[(1, 0)] * d, (0, 0)])
    for axis in range(d):
        np.cumsum(table, axis=axis, out=table)
    sums = np.zeros((len(windows), len(values)))
    for corner in product((0, 1), repeat=d):
        combine = np.subtract if (d - sum(corner)) % 2 else np.add
        combine(sums, table[*windows[:, corner, range(d)].T], out=sums)
    return sums.T


def _largest_score_by_chance(integrals: np.ndarray, prob: float) -> float:
    """Return the z score that no window of a function that is 0 exceeds, with `prob`.

    A sparse prior expects a function to be 0 in places, which guards against the many windows that
    are tried. It does not expect two functions to be equal, so their difference needs this guard.
    It is a quantile of the largest of normal scores that are correlated as the `integrals` are.
    """
    centred = integrals - integrals.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
    scores = np.random.default_rng(0).normal(size=(_PILOT_DRAWS, len(centred))) @ centred
    return float(np.quantile(np.abs(scores).max(axis=1), prob))


def _rank_windows(integrals: np.ndarray, sizes: np.ndarray, risk: float) -> np.ndarray:
    """Return the indices of windows that have one sign in all but a share `risk` of the draws.

    The strongest come first. Strength is the 5% quantile of the integral in the direction of its
    sign, divided by the square root of the window's size.
    """
    above = (integrals > 0).mean(axis=0)
    below = (integrals < 0).mean(axis=0)
    sure = np.flatnonzero(np.maximum(above, below) >= 1 - risk - 1e-12)
    signed = integrals[:, sure] * np.where(above > below, 1, -1)[sure]
    scores = np.quantile(signed, 0.05, axis=0) / np.sqrt(sizes[sure]) if len(sure) else sure
    return sure[np.argsort(-scores, kind="stable")]


def region_row(
    name: str, component: int | str, functions: Functions, region: Region, prob: float
) -> list[object]:
    """Return the values of `REGION_COLUMNS` for one region."""
    spans = [axis[side] for axis, side in zip(functions.domain.axes, region.box, strict=True)]
    ends = [tuple(float(end(span)) for span in spans) for end in (np.min, np.max)]
    lower, upper = np.quantile(region.means, tails(prob))
    place = [end[0] if len(end) == 1 else end for end in ends]
    return [name, component, *place, int(sign_of(lower, upper)), region.means.mean(), lower, upper]
