"""The candidates for regions: boxes on a grid, or patches of tiles that follow a function."""

from dataclasses import dataclass
from itertools import product
from typing import Protocol, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from penalized._data import TiledDomain

_N_SCALES = 14
# Patches are outlined at heights from this share of the function's peak up to the peak. Lower
# than that, a sign may come only from the tail of an effect nearby.
_LOWEST_OUTLINE = 0.1

# An index into one function's packed values.
Where = tuple[slice, ...] | np.ndarray


class Windows(Protocol):
    """Sets of points, over which functions can be summed."""

    def __len__(self) -> int: ...

    def only(self, chosen: np.ndarray) -> Self:
        """Return the windows with these numbers, in that order."""

    def where(self, k: int) -> Where:
        """Return the points of window k."""

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sums (m, windows) of m packed functions over each window."""


@dataclass(frozen=True)
class Boxes:
    """Windows with a first and a one-past-last index on every axis, (windows, 2, axes)."""

    ends: np.ndarray

    @classmethod
    def on(cls, shape: tuple[int, ...]) -> Self:
        """Return boxes of many widths on a grid of this shape.

        Widths run from one point to half of the longest side, and boxes of one width are spaced by
        a quarter of that width.
        """
        found = []
        widths = np.geomspace(1, max(max(shape) / 2, 1), _N_SCALES)
        for width in np.unique(widths.round().astype(int)):
            lengths = np.minimum(width, shape)
            starts = [
                np.unique([*range(0, side - length, max(width // 4, 1)), side - length])
                for side, length in zip(shape, lengths, strict=True)
            ]
            low = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, len(shape))
            found.append(np.stack([low, low + lengths], axis=1))
        return cls(np.concatenate(found))

    def __len__(self) -> int:
        return len(self.ends)

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(self.ends[chosen])

    def where(self, k: int) -> Where:
        return tuple(slice(low, high) for low, high in self.ends[k].T)

    def sums(self, values: np.ndarray) -> np.ndarray:
        d = values.ndim - 1
        # In this table of running sums, each corner's values are one contiguous row.
        table = np.moveaxis(values, 0, -1).astype(float, order="C")
        table = np.pad(table, [*[(1, 0)] * d, (0, 0)])
        for axis in range(d):
            np.cumsum(table, axis=axis, out=table)
        sums = np.zeros((len(self), len(values)))
        for corner in product((0, 1), repeat=d):
            combine = np.subtract if (d - sum(corner)) % 2 else np.add
            combine(sums, table[*self.ends[:, corner, range(d)].T], out=sums)
        return sums.T


@dataclass(frozen=True)
class Patches:
    """Windows that are each a row of `members` (windows, tiles)."""

    members: sparse.csr_array

    @classmethod
    def following(cls, domain: TiledDomain, function: np.ndarray) -> Self:
        """Return each connected patch in which `function` passes a height."""
        count = len(function)
        found = [sparse.csr_array((0, count))]
        heights = np.abs(function).max() * np.geomspace(
            _LOWEST_OUTLINE, 1, _N_SCALES, endpoint=False
        )
        for sign, height in product((1, -1), heights):
            if len(tiles := np.flatnonzero(sign * function > height)):
                n_patches, patch = connected_components(domain.neighbours[tiles][:, tiles], False)
                entries = (np.ones(len(tiles)), (patch, tiles))
                found.append(sparse.csr_array(entries, (n_patches, count)))
        return cls(sparse.vstack(found, "csr"))

    def __len__(self) -> int:
        return int(self.members.shape[0])

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(self.members[chosen])

    def where(self, k: int) -> Where:
        return self.members[[k]].indices

    def sums(self, values: np.ndarray) -> np.ndarray:
        return (self.members @ values.T).T
