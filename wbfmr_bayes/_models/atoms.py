"""The dictionary: scaling functions, wavelets and boxes of height 1, at every level and shift.

A group is one shape at one level, and its atoms lie on a lattice of centres. Atoms are cut off at
the ends of the working grid, not wrapped. Every predictor is treated as having three axes. On a
large image, an atom has throughout each tile the value that it has at the tile's centre.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pywt
from scipy import fft, sparse

from penalized._compiled import kernel
from penalized._data import Sample, TiledDomain
from penalized._memory import require_memory
from penalized._paper.model import Design
from penalized._types import Arrays

# The atoms' columns may take this many numbers, or this multiple of the data's if that is more.
_MOST_VALUES = 2**25
_MULTIPLE = 8
# The numbers of centres along one atom's width that are tried in turn. The first means every point.
_DENSITIES = (2**30, 32, 16, 8, 4, 2, 1)
_CHUNK_VALUES = 2**19


@dataclass(frozen=True)
class Group:
    """The atoms of one predictor that have one shape and one level, on a lattice of centres."""

    predictor: int
    level: int  # an atom's width is the working grid's over 2^level
    width: int
    shapes: tuple[str, ...]  # along each axis: "scaling", "wavelet", "box" or "bump"
    sides: tuple[int, ...]
    stride: int

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of centres along each axis."""
        return tuple(-(-side // self.stride) for side in self.sides)

    def centres(self, axis: int) -> np.ndarray:
        """Return the positions of the centres along one axis."""
        spaced = np.arange(self.counts[axis]) * self.stride + self.stride // 2
        return np.minimum(spaced, self.sides[axis] - 1)

    @property
    def size(self) -> int:
        return int(np.prod(self.counts))


@dataclass(frozen=True, eq=False)
class Dictionary:
    """All the atoms of a design's predictors.

    Atoms are numbered group by group, and within a group in C order of their centres.
    """

    design: Design
    wavelet: str
    groups: tuple[Group, ...]

    @classmethod
    def build(cls, design: Design, wavelet: str, n: int) -> Dictionary:
        """Return the densest dictionary whose columns for n rows fit in the allowed memory."""
        return cls(design, wavelet, groups_of(design, density_for(design, n)))

    @cached_property
    def offsets(self) -> np.ndarray:
        """The number of each group's first atom, and then the count of all atoms, as (G + 1,)."""
        return np.cumsum([0, *(group.size for group in self.groups)])

    def columns(self, sample: Sample) -> np.ndarray:
        """Return each atom's integral against each row's standardised curve, as (atoms, n)."""
        require_memory(
            8.0 * self.offsets[-1] * len(sample),
            f"A dictionary of {self.offsets[-1]:,} atoms",
            "Use a coarser grid or a tighter mask.",
        )
        columns = np.empty((self.offsets[-1], len(sample)))
        for k, (name, block) in enumerate(self.design.blocks.items()):
            X = sample.predictors[name]
            if isinstance(block.domain, TiledDomain):
                signals = block.standardise(X).T
                own = np.flatnonzero(self._predictor_of == k)
                for atoms in np.array_split(own, 1 + own.size * len(signals) // _CHUNK_VALUES):
                    columns[atoms] = self._on_tiles(block.domain, atoms) @ signals
                continue
            step = max(1, _CHUNK_VALUES // int(np.prod(block.domain.working_shape)))
            for rows in (slice(start, start + step) for start in range(0, len(X), step)):
                signals = block.standardise(X[rows])
                for g, group in enumerate(self.groups):
                    if group.predictor == k:
                        span = slice(self.offsets[g], self.offsets[g + 1])
                        columns[span, rows] = self._correlate(signals, group).T
        return columns

    def functions(self, atoms: np.ndarray, heights: np.ndarray) -> Arrays:
        """Return for each predictor the m functions (m, *working_shape) that sums of atoms make.

        `atoms` and `heights` are (m, slots), and an atom of −1 marks an empty slot.
        """
        functions = {}
        for k, (name, block) in enumerate(self.design.blocks.items()):
            if isinstance(block.domain, TiledDomain):
                rows, slots = np.nonzero((atoms >= 0) & (self._predictor_of[atoms] == k))
                used, places = np.unique(atoms[rows, slots], return_inverse=True)
                entries = (heights[rows, slots], (rows, places))
                sums = sparse.csr_array(entries, (len(atoms), len(used)))
                functions[name] = sums @ self._on_tiles(block.domain, used)
                continue
            own = np.flatnonzero([group.predictor == k for group in self.groups])
            groups = [self.groups[g] for g in own]
            sides = three_axes(groups[0].sides)
            working = np.zeros((len(atoms), *three_axes(block.domain.working_shape)))
            profiles = np.zeros((len(own), 3, 4 * max(sides) + 1))
            profiles[:, :, 2 * max(sides)] = 1
            for row, group in zip(profiles, groups, strict=True):
                for axis, shape in enumerate(group.shapes, 3 - len(group.shapes)):
                    row[axis] = profile(self.wavelet, shape, group.width, 2 * max(sides))
            lattices = np.array([(group.stride, *three_axes(group.counts)) for group in groups])
            offsets = self.offsets[own[0] : own[-1] + 2]
            _add_atoms(working, np.array(sides), atoms, heights, offsets, lattices, profiles)
            functions[name] = working.reshape(len(atoms), *block.domain.working_shape)
        return functions

    @cached_property
    def _predictor_of(self) -> np.ndarray:
        """The number of each atom's predictor."""
        return np.repeat([group.predictor for group in self.groups], np.diff(self.offsets))

    def _on_tiles(self, domain: TiledDomain, atoms: np.ndarray) -> np.ndarray:
        """Return the `atoms` as functions (atoms, tiles) on the working grid of `domain`."""
        values = np.ones((len(atoms), len(domain.weights)))
        places = np.rint(domain.centres).astype(int)
        group_of = np.searchsorted(self.offsets, atoms, "right") - 1
        for g in np.unique(group_of):
            group = self.groups[g]
            own = group_of == g
            lattice = np.unravel_index(atoms[own] - self.offsets[g], group.counts)
            product = values[own]
            for axis, (shape, side) in enumerate(zip(group.shapes, group.sides, strict=True)):
                along = profile(self.wavelet, shape, group.width, side)
                product *= along[side + places[:, axis] - group.centres(axis)[:, None]][
                    lattice[axis]
                ]
            values[own] = product
        return domain.to_working(values)

    def _correlate(self, signals: np.ndarray, group: Group) -> np.ndarray:
        """Return the inner product of each of n signals with each atom of `group`, as (n, size)."""
        signals = signals[:, *(slice(side) for side in group.sides)]
        axes = zip(group.shapes, group.sides, group.counts, strict=True)
        for axis, (shape, side, count) in enumerate(axes, 1):
            centres = group.centres(axis - 1)
            values = profile(self.wavelet, shape, group.width, side)
            along = np.moveaxis(signals, axis, -1)
            if count <= 128:
                along = along @ values[side + np.arange(side)[:, None] - centres]
            else:
                length = fft.next_fast_len(2 * side + 1, real=True)
                product = fft.rfft(along, length) * fft.rfft(values[::-1], length)
                along = fft.irfft(product, length)[..., side + centres]
            signals = np.moveaxis(along, -1, axis)
        return signals.reshape(len(signals), -1)


@cache
def profile(wavelet: str, shape: str, width: int, reach: int) -> np.ndarray:
    """Return an atom's values along one axis, at distances −reach to reach from its centre."""
    values = np.ones(width)
    if shape == "bump":
        values = np.hanning(2 * width + 1)
    elif shape != "box":
        kind = "a" if shape == "scaling" else "d"
        values = pywt.upcoef(kind, [1.0], wavelet, level=width.bit_length() - 1)
        values = values / values[np.abs(values).argmax()]
    centre = int(np.average(np.arange(len(values)), weights=values**2) + 0.5)
    return np.pad(values, reach)[centre : centre + 2 * reach + 1]


def density_for(design: Design, n: int) -> int:
    """Return the most centres along an atom's width at which n rows fit the allowed memory."""
    most_atoms = max(_MOST_VALUES / n, _MULTIPLE * design.n_columns)
    fits = (d for d in _DENSITIES if sum(g.size for g in groups_of(design, d)) <= most_atoms)
    return next(fits, _DENSITIES[-1])


def groups_of(design: Design, density: int) -> tuple[Group, ...]:
    """Return the dictionary's groups. Saved fits number their atoms by these: never change them."""
    groups = []
    for k, block in enumerate(design.blocks.values()):
        sides = block.domain.used_shape
        n_levels = block.domain.n_halvings
        if isinstance(block.domain, TiledDomain):
            groups += _groups_on_tiles(k, block.domain, density)
            continue
        d = len(sides)
        kinds = [(shape,) * d for shape in ("box", "scaling")]
        kinds += [
            tuple("wavelet" if a == axis else "scaling" for a in range(d)) for axis in range(d)
        ]
        for level in range(n_levels + 1):
            width = 2 ** (n_levels - level)
            # On images, centres at every voxel would outnumber the voxels by far.
            stride = max(1, width // (density if d == 1 else min(density, 8 // 2 ** (d - 1))))
            for shapes in kinds if width > 1 else kinds[:1]:
                groups.append(Group(k, level, width, shapes, sides, stride))
    return tuple(groups)


def _groups_on_tiles(k: int, domain: TiledDomain, density: int) -> list[Group]:
    """Return the groups of predictor k: boxes and bumps, down to half the largest tiles' width.

    Neither has the side lobes of a wavelet, which would show as regions of the opposite sign.
    """
    sides = domain.used_shape
    least = max(domain.largest_order - 1, 0)
    groups = []
    for level in range(1, domain.n_halvings - least + 1):
        width = 2 ** (domain.n_halvings - level)
        stride = max(1, 2**least // 2, width // min(density, 4))
        for shape in ("box", "bump") if width > 1 else ("box",):
            groups.append(Group(k, level, width, (shape,) * len(sides), sides, stride))
    return groups


def three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return `shape` with leading ones added, so that it has three axes."""
    return (1,) * (3 - len(shape)) + shape


@kernel(entry=True, allocates=True)
def _add_atoms(
    functions: np.ndarray,
    sides: np.ndarray,
    atoms: np.ndarray,
    heights: np.ndarray,
    offsets: np.ndarray,
    lattices: np.ndarray,
    profiles: np.ndarray,
) -> None:
    """Add one predictor's atoms, each times its height, to `functions` (m, *three axes).

    For each of that predictor's groups, `offsets` holds the number of its first atom, `lattices`
    its stride and counts of centres, and `profiles` its values along each axis. Atoms of other
    predictors, and empty slots, are skipped.
    """
    middle = profiles.shape[2] // 2
    start = np.empty(3, np.int64)
    for m in range(atoms.shape[0]):
        for slot in range(atoms.shape[1]):
            if not offsets[0] <= atoms[m, slot] < offsets[-1]:
                continue
            g = 0
            while offsets[g + 1] <= atoms[m, slot]:
                g += 1
            place = atoms[m, slot] - offsets[g]
            stride = lattices[g, 0]
            for axis in range(2, -1, -1):
                centre = min(place % lattices[g, axis + 1] * stride + stride // 2, sides[axis] - 1)
                start[axis] = middle - centre
                place = place // lattices[g, axis + 1]
            last = profiles[g, 2, start[2] :]
            for i in range(sides[0]):
                for j in range(sides[1]):
                    value = (
                        heights[m, slot]
                        * profiles[g, 0, start[0] + i]
                        * profiles[g, 1, start[1] + j]
                    )
                    if value != 0.0:
                        for k in range(sides[2]):
                            functions[m, i, j, k] += value * last[k]
