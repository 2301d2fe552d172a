"""The search for stretches of a curve, or parts of an image, where a function has a clear sign.

Curves seldom determine a function at a point, but they do determine its mean over a stretch.
Windows of many widths are ranked by how far their integral surely is from zero, relative to their
size. They are then accepted in that order, provided that a window overlaps none accepted before,
and that all the accepted signs hold at once in enough draws.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from penalized._data import Domain, TiledDomain
from penalized._errors import InputError
from penalized._inference.bands import sign_of, tails
from penalized._inference.windows import Boxes, Patches, Where, Windows

REGION_COLUMNS = ["predictor", "component", "start", "stop", "sign", "effect", "lower", "upper"]

# One window may use this share of the probability that some claim is wrong.
_OWN_RISK = 0.2
# A mean under this share of the function's height is given no sign. The tail of an atom that
# belongs to a neighbouring stretch keeps its sign in every draw, whatever the data say there.
# The boxes of an image lie in many such tails, so their threshold is higher.
_NEGLIGIBLE = 0.03
_NEGLIGIBLE_IN_BOXES = 0.2
_PILOT_DRAWS = 200
_MOST_WINDOWS = 20_000
_CHUNK_VALUES = 2**22

Place = float | tuple[float, ...]


class Region(NamedTuple):
    """Some points of a function, and the draws of its mean over them."""

    where: Where
    means: np.ndarray


@dataclass(frozen=True)
class Functions:
    """Draws of one function, `values`, or of the difference `values` − `minus`.

    Both arrays have the shape (draws, *domain.packed_shape).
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
        windows = self._windows()
        sizes = windows.sums(weights[None])[0]
        windows = windows.only(np.flatnonzero(sizes > 0))
        sizes = sizes[sizes > 0]
        if not len(windows):
            return []
        # A few draws are enough to discard most windows.
        pilot = self._integrals(windows, max(1, len(self.values) // _PILOT_DRAWS))
        least_score = 0.0 if self.minus is None else self._score_by_chance(pilot, prob)
        share = _NEGLIGIBLE_IN_BOXES if weights.ndim > 1 else _NEGLIGIBLE
        least = share * self._height() * sizes
        pilot[np.abs(pilot) < least] = 0
        pilot_risk = risk + 3 * np.sqrt(risk / len(pilot))
        promising = _rank_windows(pilot, sizes, pilot_risk)[:_MOST_WINDOWS]
        windows = windows.only(promising)
        sizes = sizes[promising]
        integrals = self._integrals(windows)
        signed = np.where(np.abs(integrals) < least[promising], 0, integrals)
        signed[:, np.abs(integrals.mean(axis=0)) < least_score * integrals.std(axis=0)] = 0

        taken = np.zeros(weights.shape, bool)
        holding = np.ones(len(integrals), bool)
        found = []
        for k in _rank_windows(signed, sizes, risk):
            where = windows.where(k)
            if taken[where].any():
                continue
            right = signed[:, k] * np.sign(np.median(signed[:, k])) > 0
            if np.mean(holding & right) >= prob:
                taken[where] = True
                holding = holding & right
                found.append(Region(where, integrals[:, k] / sizes[k]))
        return sorted(found, key=lambda region: [side.start for side in self._box_of(region)])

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
        if not self.domain.inside[box].any():
            raise InputError(f"The mask leaves no voxel from {start} to {stop}.")
        windows: Windows = Boxes(np.array(window).T[None])
        if isinstance(self.domain, TiledDomain):
            chosen = np.zeros(self.domain.shape)
            chosen[box] = 1
            windows = Patches(sparse.csr_array(self.domain.pack(chosen)[None]))
        size = windows.sums(self.domain.weights[None]).item()
        return Region(box, self._integrals(windows)[:, 0] / size)

    def row(self, region: Region, prob: float) -> dict[str, object]:
        """Return a region's values in a table of regions, apart from the function's labels.

        A patch of tiles has the ends of its box, and also its number of voxels and its peak.
        """
        axes = self.domain.axes
        spans = [axis[side] for axis, side in zip(axes, self._box_of(region), strict=True)]
        ends = [tuple(float(end(span)) for span in spans) for end in (np.min, np.max)]
        start, stop = (end[0] if len(end) == 1 else end for end in ends)
        lower, upper = np.quantile(region.means, tails(prob))
        row: dict[str, object] = {"start": start, "stop": stop, "sign": int(sign_of(lower, upper))}
        row |= {"effect": region.means.mean(), "lower": lower, "upper": upper}
        if isinstance(tiles := region.where, np.ndarray):
            voxel = self.domain.voxel_at(tiles[np.abs(self._mean[tiles]).argmax()])
            row["n_voxels"] = int(self.domain.weights[tiles].sum())
            row["peak"] = tuple(float(axis[k]) for axis, k in zip(axes, voxel, strict=True))
        return row

    def _score_by_chance(self, pilot: np.ndarray, prob: float) -> float:
        """Return `_largest_score_by_chance` for the windows whose integrals are `pilot`.

        Patches were picked from wherever the function is large, so every tile counts with them.
        """
        if isinstance(self.domain, TiledDomain):
            stride = max(1, len(self.values) // _PILOT_DRAWS)
            pilot = np.hstack([pilot, np.concatenate(list(self._chunks(stride, 1)))])
        return _largest_score_by_chance(pilot, prob)

    def _windows(self) -> Windows:
        if isinstance(self.domain, TiledDomain):
            return Patches.following(self.domain, self._mean)
        return Boxes.on(self.domain.shape)

    def _box_of(self, region: Region) -> tuple[slice, ...]:
        """Return the smallest box of the user's grid that holds `region`."""
        if isinstance(region.where, tuple):
            return region.where
        voxels = self.domain.unpack(np.isin(np.arange(len(self._mean)), region.where))
        return tuple(slice(own.min(), own.max() + 1) for own in np.nonzero(voxels))

    @cached_property
    def _mean(self) -> np.ndarray:
        total = np.sum([chunk.sum(axis=0, dtype=float) for chunk in self._chunks(1, 1)], axis=0)
        return total / len(self.values)

    def _height(self) -> float:
        """Return the typical height of the mean function where it is not near zero.

        This is its root mean square, with each point weighted by the function's square there.
        """
        squares = self._mean**2
        weights = squares * self.domain.weights
        return float(np.sqrt(np.average(squares, weights=weights))) if weights.any() else 0.0

    def _integrals(self, windows: Windows, stride: int = 1) -> np.ndarray:
        """Return the integral of every `stride`-th draw over each window, (draws, windows).

        An integral that is zero but for rounding is set to zero, so that it has no sign.
        """
        parts = []
        for chunk in self._chunks(stride, len(windows)):
            weighted = chunk * self.domain.weights
            sums = windows.sums(weighted)
            noise = np.abs(weighted).reshape(len(chunk), -1).sum(1)
            parts.append(np.where(np.abs(sums) > 1e-10 * noise[:, None], sums, 0))
        return np.concatenate(parts)

    def _chunks(self, stride: int, n_windows: int) -> Iterator[np.ndarray]:
        """Yield every `stride`-th draw, in chunks that bound the memory used."""
        step = stride * max(1, _CHUNK_VALUES // max(self.values[0].size, n_windows))
        for start in range(0, len(self.values), step):
            rows = slice(start, start + step, stride)
            yield self.values[rows] if self.minus is None else self.values[rows] - self.minus[rows]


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


def region_table(rows: Iterable[dict[str, object]]) -> pd.DataFrame:
    """Return a table of regions, with `REGION_COLUMNS` and then any others that the `rows` have."""
    rows = list(rows)
    columns = dict.fromkeys([*REGION_COLUMNS, *(name for row in rows for name in row)])
    return pd.DataFrame(rows, columns=list(columns))


def joined_regions(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return tables of regions as one."""
    return region_table(row for table in tables for row in table.to_dict("records"))
