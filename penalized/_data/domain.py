"""Where a predictor is observed, and the dyadic working grid on which it is transformed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penalized._checks import as_floats
from penalized._errors import InputError


def _next_power_of_two(count: float) -> int:
    return 1 << (int(np.ceil(count)) - 1).bit_length()


@dataclass(frozen=True, eq=False)
class Domain:
    """The user's grid: one array of positions per axis, and for an image, a mask.

    Transforms act on a working grid, whose sides are powers of two. An integral is the sum of the
    values from `weigh` over that grid, times the size of a `cell`.

    Whatever is kept for every row or every draw is packed. That changes nothing but a large image,
    of which it leaves one value for each tile. Estimates and bands are on the user's grid.
    """

    axes: tuple[np.ndarray, ...]
    mask: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def packed_shape(self) -> tuple[int, ...]:
        return self.shape

    def pack(self, X: np.ndarray) -> np.ndarray:
        """Return `X` (..., *shape) as (..., *packed_shape)."""
        return X

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """Return `values` (..., *packed_shape) on the user's grid, (..., *shape)."""
        return values

    def voxel_at(self, point: int) -> tuple[int, ...]:
        """Return the indices on the user's grid of the packed values' `point`-th."""
        return tuple(map(int, np.unravel_index(point, self.shape)))

    @property
    def inside(self) -> np.ndarray:
        """Whether each grid point is inside the mask; all are if there is none."""
        return np.ones(self.shape, bool) if self.mask is None else self.mask

    @property
    def weights(self) -> np.ndarray:
        """Each packed value's weight in a mean over the grid."""
        return self.inside.astype(float)

    @property
    def n_levels(self) -> int:
        """The number of wavelet levels. j0 runs from 0 to one less than this."""
        return self.n_halvings

    @property
    def n_halvings(self) -> int:
        """How often the working grid's longest side can be halved."""
        return max(self.working_shape).bit_length() - 1

    @property
    def working_shape(self) -> tuple[int, ...]:
        """The shape of the working grid, whose sides are powers of two."""
        raise NotImplementedError

    @property
    def used_shape(self) -> tuple[int, ...]:
        """The shape of the corner of the working grid that is not padding."""
        return self.working_shape

    @property
    def cell(self) -> float:
        """The length, area or volume of one cell of the working grid."""
        raise NotImplementedError

    def to_working(self, X: np.ndarray) -> np.ndarray:
        """Return packed `X` on the working grid, (n, *working_shape)."""
        raise NotImplementedError

    def weigh(self, X: np.ndarray) -> np.ndarray:
        """Return `X` on the working grid, times each point's quadrature weight in cells."""
        return self.to_working(X)

    def from_working(self, functions: np.ndarray) -> np.ndarray:
        """Return `functions` (m, *working_shape) on the user's grid, and packed."""
        raise NotImplementedError


class CurveDomain(Domain):
    """The grid of a curve.

    As in the paper, curves are interpolated linearly to 2^J evenly spaced points. Functions are
    interpolated back in the same way, except beside the wide steps of an uneven grid.
    """

    @cached_property
    def working_shape(self) -> tuple[int, ...]:
        grid = self.axes[0]
        # An uneven grid gets enough points to resolve its usual spacing, within reason.
        usual = 0.98 * np.ptp(grid) / np.median(np.abs(np.diff(grid))) + 1
        return (_next_power_of_two(np.clip(usual, len(grid), 4 * len(grid))),)

    @property
    def cell(self) -> float:
        return float(np.ptp(self.axes[0])) / (self.working_shape[0] - 1)

    @property
    def weights(self) -> np.ndarray:
        halves = np.abs(np.diff(self.axes[0])) / 2
        return np.r_[0, halves] + np.r_[halves, 0]

    @cached_property
    def _positions(self) -> np.ndarray:
        """The position of each of the user's points, counted in steps of the working grid."""
        positions = (self.axes[0] - self.axes[0].min()) / self.cell
        whole = np.round(positions)
        return whole if np.abs(positions - whole).max() < 1e-6 else positions

    @cached_property
    def _sources(self) -> np.ndarray:
        """The position of each working point, as a fractional index into the user's grid."""
        order = np.argsort(self._positions)
        return np.interp(np.arange(self.working_shape[0]), self._positions[order], order)

    def to_working(self, X: np.ndarray) -> np.ndarray:
        return _interpolate(X, self._sources)

    def weigh(self, X: np.ndarray) -> np.ndarray:
        # This is the trapezoid rule. With whole cells at the ends, a function would come out
        # halved there.
        return self.to_working(X) * np.r_[0.5, np.ones(self.working_shape[0] - 2), 0.5]

    def from_working(self, functions: np.ndarray) -> np.ndarray:
        values = _interpolate(functions, self._positions)
        if len(wide := self._beside_wide_steps):
            values[:, wide] = functions @ self._local_means.T
        return values

    @cached_property
    def _beside_wide_steps(self) -> np.ndarray:
        """The user's points that lie more than two working steps from a neighbour."""
        is_wide = np.abs(np.diff(self._positions)) > 2
        return np.flatnonzero(np.r_[is_wide, False] | np.r_[False, is_wide])

    @cached_property
    def _local_means(self) -> np.ndarray:
        """The weights (points, working points) of a function's mean round each of those points.

        Across a wide step the curves are only interpolated, so the data cannot tell where in it an
        effect lies, and a function's value at the point itself could miss the effect. The data do
        determine its mean, weighted by that point's share in the interpolated curve.
        """
        spikes = np.arange(self.shape[0]) == self._beside_wide_steps[:, None]
        shares = self.weigh(spikes.astype(float))
        return shares / shares.sum(axis=1, keepdims=True)


def _interpolate(values: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return each row of `values` interpolated linearly at the fractional `indices`."""
    if np.array_equal(indices, np.arange(values.shape[1])):
        return values
    left = np.minimum(indices.astype(int), values.shape[1] - 2)
    share = indices - left
    return values.take(left, axis=1) * (1 - share) + values.take(left + 1, axis=1) * share


class ImageDomain(Domain):
    """The grid of an image or a volume.

    Images are cropped to their mask and padded with zeros. No voxel is interpolated.
    """

    @cached_property
    def _box(self) -> tuple[slice, ...]:
        """The smallest box of the user's grid that holds the mask."""
        return tuple(slice(where.min(), where.max() + 1) for where in np.nonzero(self.inside))

    @cached_property
    def _corner(self) -> tuple[slice, ...]:
        """The place of that box in the working grid."""
        return tuple(slice(0, side.stop - side.start) for side in self._box)

    @property
    def padded_shape(self) -> tuple[int, ...]:
        """The shape of that box, with each side raised to a power of two."""
        return tuple(_next_power_of_two(side.stop) for side in self._corner)

    @property
    def working_shape(self) -> tuple[int, ...]:
        return self.padded_shape

    @property
    def n_halvings(self) -> int:
        return max(self.padded_shape).bit_length() - 1

    @property
    def used_shape(self) -> tuple[int, ...]:
        return tuple(int(side.stop) for side in self._corner)

    @property
    def cell(self) -> float:
        steps = [np.ptp(axis) / (len(axis) - 1) for axis in self.axes if axis.size > 1]
        return float(np.prod(steps))

    def to_working(self, X: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(X), *self.working_shape))
        padded[:, *self._corner] = np.where(self.inside[self._box], X[:, *self._box], 0)
        return padded

    def from_working(self, functions: np.ndarray) -> np.ndarray:
        images = np.zeros((len(functions), *self.shape))
        images[:, *self._box] = np.where(self.inside[self._box], functions[:, *self._corner], 0)
        return images


def make_domain(name: str, shape: tuple[int, ...], grid: Any, mask: ArrayLike | None) -> Domain:
    """Check the grid and mask of predictor `name`, and return its domain.

    `shape` is that of one subject's curve or image.
    """
    if len(shape) == 1:
        if mask is not None:
            raise InputError(f"{name} holds curves, and a mask is for images. Leave columns out.")
        axis = np.linspace(0, 1, shape[0]) if grid is None else _check_axis(name, grid, shape[0])
        return CurveDomain((axis,))

    if grid is None:  # Voxels tile the unit square or cube.
        axes = tuple((np.arange(side) + 0.5) / side for side in shape)
    elif not hasattr(grid, "__len__") or len(grid) != len(shape):
        raise InputError(f"The grid of {name} must be {len(shape)} arrays, one for each axis.")
    else:
        axes = tuple(_check_axis(name, *pair) for pair in zip(grid, shape, strict=True))
        if not all(np.allclose(np.diff(axis), np.diff(axis)[:1], 1e-3, 0) for axis in axes):
            raise InputError(f"The grid of {name} must be evenly spaced along each axis.")
    if mask is not None:
        mask = np.asarray(mask)
        if mask.shape != shape:
            raise InputError(f"The mask has shape {mask.shape}, but the images have {shape}.")
        if not np.isin(mask, (0, 1)).all() or np.count_nonzero(mask) < 2:
            raise InputError("The mask must hold only true and false, and keep at least 2 voxels.")
        mask = mask.astype(bool)
    return ImageDomain(axes, mask)


def _check_axis(name: str, grid: ArrayLike, length: int) -> np.ndarray:
    """Return a copy of `grid`, which must be `length` finite and strictly monotone positions."""
    axis = as_floats("grid", grid).copy()
    if axis.shape != (length,):
        raise InputError(f"The grid has shape {axis.shape}, but {name} has {length} points.")
    if not np.isfinite(axis).all():
        raise InputError(f"The grid of {name} contains NaN or infinite values.")
    steps = np.diff(axis)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"The grid of {name} must rise or fall throughout, with no repeats.")
    return axis
