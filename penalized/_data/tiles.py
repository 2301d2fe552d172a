"""Large images as tiles: cubes of voxels, which are small where the subjects differ most.

A Haar wavelet is constant on each eighth of a cube. So the wavelets on cubes that are divided need
only the tiles' means, and those within a tile can be left out. The tiles are chosen so that the
latter vary least between subjects, and a column that varies little cannot enter a lasso. The
responses play no part in that choice.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from penalized._data.domain import ImageDomain

# The time of a fit is about in proportion to this.
MOST_TILES = 2048
# An image is large if its padded box has more voxels than this, as one of 128 × 128 does not.
_LARGE = 2**14
# Of the tiles, this share may be spent on covering the mask evenly, which sets the largest's size.
_EVEN_SHARE = 0.25
_CHUNK_VALUES = 2**21


@dataclass(frozen=True, eq=False, kw_only=True)
class TiledDomain(ImageDomain):
    """The grid of a large image, whose values are packed as one mean for each tile.

    A cube of order k has a side of 2^k voxels, and is aligned with the mask's box. `orders` gives
    the order of each voxel's tile, for the voxels inside the mask. No Haar wavelet within a tile
    has a coefficient whose standard deviation over the training rows exceeds `unseen_sd`.
    """

    orders: np.ndarray
    unseen_sd: float
    largest_order: int

    @classmethod
    def learn(cls, image: ImageDomain, X: np.ndarray) -> TiledDomain:
        """Return the tiling of `image` that suits the images `X`, which have no gaps in its mask.

        Cubes are divided in order of their `_needs`, for as long as the tiles are few enough.
        """
        cubes = _cubes_of(image)
        needs = _needs(image, cubes, X)
        counts = [own.max() + 1 for own in cubes]
        largest = next(k for k, count in enumerate(counts) if count <= _EVEN_SHARE * MOST_TILES)
        orders = np.full(len(cubes[0]), largest, np.int8)
        if not largest:
            return cls(image.axes, image.mask, orders=orders, unseen_sd=0.0, largest_order=0)
        divisible = range(1, largest + 1)
        every_need = np.concatenate([needs[k] for k in divisible])
        added = np.concatenate([_pooling(cubes, k).sum(axis=1) - 1 for k in divisible])
        ranked = np.argsort(-every_need, kind="stable")
        is_over = counts[largest] + np.cumsum(added[ranked]) > MOST_TILES
        unmet = every_need[ranked][is_over].max(initial=0.0)
        for k in divisible:
            orders -= needs[k][cubes[k]] > unmet
        return cls(
            image.axes, image.mask, orders=orders, unseen_sd=unmet**0.5, largest_order=largest
        )

    @cached_property
    def tile_of(self) -> np.ndarray:
        """The number of the tile of each voxel inside the mask."""
        corners = _places(self) >> self.orders[:, None] << self.orders[:, None]
        return _numbered(corners)

    @cached_property
    def _first_voxels(self) -> np.ndarray:
        """For each tile, the first of the voxels inside the mask that it holds."""
        return np.unique(self.tile_of, return_index=True)[1]

    @cached_property
    def weights(self) -> np.ndarray:
        return np.bincount(self.tile_of).astype(float)

    @cached_property
    def _means(self) -> sparse.csr_array:
        """The matrix (tiles, voxels inside) that takes each tile's mean."""
        voxels = np.arange(len(self.tile_of))
        return sparse.csr_array((1 / self.weights[self.tile_of], (self.tile_of, voxels)))

    @cached_property
    def _roots(self) -> np.ndarray:
        """The square root of the volume of each tile's whole cube."""
        return np.sqrt(_volume(self, self.orders[self._first_voxels]))

    @cached_property
    def centres(self) -> np.ndarray:
        """The centre of each tile's voxels, counted from the box's corner, (tiles, axes)."""
        return self._means @ _places(self)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Whether each pair of tiles has voxels that share a face."""
        tiles = self.unpack(np.arange(1, len(self.weights) + 1))
        each = (np.moveaxis(tiles, axis, 0) for axis in range(tiles.ndim))
        pairs = np.hstack([[one[1:].ravel(), one[:-1].ravel()] for one in each])
        first, second = pairs[:, pairs.all(axis=0)] - 1
        shape = 2 * self.packed_shape
        return sparse.csr_array((np.ones(len(first), bool), (first, second)), shape)

    @property
    def packed_shape(self) -> tuple[int, ...]:
        return self.weights.shape

    @property
    def working_shape(self) -> tuple[int, ...]:
        return self.packed_shape

    @property
    def n_levels(self) -> int:
        """The number of values of j0 at which no tile is wider than a scaling function."""
        return self.n_halvings + 1 - max(self.largest_order, 1)

    def voxel_at(self, point: int) -> tuple[int, ...]:
        own = np.flatnonzero(self.tile_of == point)
        nearest = np.square(_places(self)[own] - self.centres[point]).sum(axis=1).argmin()
        return tuple(np.argwhere(self.inside)[own[nearest]].tolist())

    def pack(self, X: np.ndarray) -> np.ndarray:
        lead = X.shape[: X.ndim - len(self.shape)]
        chunks = _voxel_chunks(self, X.reshape(-1, *self.shape))
        return np.vstack([(self._means @ chunk).T for chunk in chunks]).reshape(*lead, -1)

    def unpack(self, values: np.ndarray) -> np.ndarray:
        images = np.zeros((*values.shape[:-1], *self.shape), values.dtype)
        images[..., self.inside] = values[..., self.tile_of]
        return images

    def weigh(self, X: np.ndarray) -> np.ndarray:
        return X * (self.weights / self._roots)

    def to_working(self, X: np.ndarray) -> np.ndarray:
        return X * self._roots

    def from_working(self, functions: np.ndarray) -> np.ndarray:
        return functions / self._roots

    @cached_property
    def _bases(self) -> dict[int, TileBasis]:
        return {}

    def haar_basis(self, j0: int) -> TileBasis:
        """Return the Haar basis with coarsest level `j0`, less the wavelets within a tile."""
        if j0 not in self._bases:
            self._bases[j0] = self._build_basis(self.n_halvings - j0)
        return self._bases[j0]

    def _build_basis(self, top: int) -> TileBasis:
        """Return the basis whose scaling functions lie on the cubes of order `top`."""
        places = _places(self)[self._first_voxels]
        orders = self.orders[self._first_voxels]

        def functions(order: int, tiles: np.ndarray, signs: np.ndarray) -> sparse.csr_array:
            """Return a row for each cube of this `order` that holds any of the `tiles`."""
            cubes = _numbered(places[tiles] >> order)
            values = signs * self._roots[tiles] / np.sqrt(_volume(self, order))
            return sparse.csr_array((values, (cubes, tiles)), (cubes.max() + 1, len(places)))

        parts = [(0, functions(top, np.arange(len(places)), np.ones(len(places))))]
        for order in range(top, orders.min(), -1):
            tiles = np.flatnonzero(orders < order)
            for signs in _signs(self, places[tiles], order):
                parts.append((top - order + 1, functions(order, tiles, signs)))
        levels = np.concatenate([np.full(rows.shape[0], level) for level, rows in parts])
        return TileBasis(sparse.vstack([rows for _, rows in parts], "csr"), levels)


@dataclass(frozen=True, eq=False)
class TileBasis:
    """A `Basis` of Haar functions, each a row of `functions` on the tiles."""

    functions: sparse.csr_array
    levels: np.ndarray
    penalized = True

    def forward(self, signals: np.ndarray) -> np.ndarray:
        return (self.functions @ signals.T).T

    def inverse(self, coef: np.ndarray) -> np.ndarray:
        return (self.functions.T @ coef.T).T


def tiled_if_large(image: ImageDomain, X: np.ndarray) -> ImageDomain:
    """Return `image`, or its tiling if it is large.

    Without a mask, the tiles cover the voxels in which the images `X` differ.
    """
    if np.prod(image.padded_shape) <= _LARGE:
        return image
    if image.mask is None and 1 < np.sum(differs := X.min(axis=0) < X.max(axis=0)) < differs.size:
        image = ImageDomain(image.axes, differs)
    return TiledDomain.learn(image, X)


def _places(image: ImageDomain) -> np.ndarray:
    """Return the indices (voxels inside, axes) of the mask's voxels, from the corner of its box."""
    places = np.argwhere(image.inside)
    return places - places.min(axis=0)


def _numbered(places: np.ndarray) -> np.ndarray:
    """Return a number from 0 for each row of `places`, which is the same for equal rows."""
    keys = np.ravel_multi_index(tuple(places.T), places.max(axis=0) + 1)
    return np.unique(keys, return_inverse=True)[1]


def _volume(image: ImageDomain, order: int | np.ndarray) -> np.ndarray:
    """Return the number of voxels in a cube of this `order`, which ends with the padded box."""
    return np.minimum.outer(2.0**order, image.padded_shape).prod(axis=-1)


def _cubes_of(image: ImageDomain) -> list[np.ndarray]:
    """Return for each order the number of the cube that holds each voxel inside the mask."""
    places = _places(image)
    return [_numbered(places >> order) for order in range(image.n_halvings + 1)]


def _pooling(cubes: list[np.ndarray], order: int) -> sparse.csr_array:
    """Return the matrix that adds the cubes of one order less into those of this `order`."""
    parents = np.zeros(cubes[order - 1].max() + 1, int)
    parents[cubes[order - 1]] = cubes[order]
    return sparse.csr_array((np.ones(len(parents)), (parents, np.arange(len(parents)))))


def _voxel_chunks(image: ImageDomain, X: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the voxels inside the mask as floats (voxels, rows), for a few rows at a time."""
    inside = image.inside
    step = max(1, _CHUNK_VALUES // int(inside.sum()))
    for at in range(0, len(X), step):
        yield np.column_stack([one[inside] for one in X[at : at + step]]).astype(float, copy=False)


def _needs(image: ImageDomain, cubes: list[np.ndarray], X: np.ndarray) -> list[np.ndarray]:
    """Return for each order each cube's need to be divided.

    That is the largest variance of the coefficient of a wavelet on it, or on any cube within it.
    """
    places = _places(image)
    orders = range(1, len(cubes))
    poolings = [_pooling(cubes, order) for order in orders]
    wavelets = []
    for order, pooling in zip(orders, poolings, strict=True):
        voxels = np.unique(cubes[order - 1], return_index=True)[1]
        signs = _signs(image, places[voxels], order)
        wavelets.append(sparse.vstack([pooling * own for own in signs], "csr"))
    mean = sum(chunk.sum(axis=1, keepdims=True) for chunk in _voxel_chunks(image, X)) / len(X)
    squares = [np.zeros(own.shape[0]) for own in wavelets]
    for chunk in _voxel_chunks(image, X):
        sums = chunk - mean
        for pooling, own, total in zip(poolings, wavelets, squares, strict=True):
            total += np.square(own @ sums).sum(axis=1)
            sums = pooling @ sums
    needs = [np.zeros(len(places))]
    for order, pooling, total in zip(orders, poolings, squares, strict=True):
        largest = total.reshape(-1, pooling.shape[0]).max(axis=0) / (len(X) * _volume(image, order))
        within = (pooling * needs[-1]).max(axis=1).toarray().ravel()
        needs.append(np.maximum(largest, within))
    return needs


def _signs(image: ImageDomain, places: np.ndarray, order: int) -> list[np.ndarray]:
    """Return, for each kind of Haar wavelet on the cubes of this `order`, its sign at `places`."""
    halves = places >> (order - 1) & 1
    choices = [(0, 1) if side >= 2**order else (0,) for side in image.padded_shape]
    return [(-1.0) ** (halves @ axes) for axes in list(product(*choices))[1:]]
