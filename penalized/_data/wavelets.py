"""The orthonormal wavelet transform of curves and images, in wavethresh's alignment."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pywt

from penalized._data.block import Basis
from penalized._data.domain import Domain
from penalized._data.tiles import TiledDomain
from penalized._errors import InputError

BOUNDARIES = ("periodic", "symmetric")
_MODE = "periodization"


@cache
def orthogonal_wavelet(name: str) -> pywt.Wavelet:
    """Return the PyWavelets filter bank called `name`, and refuse one that is not orthogonal."""
    advice = "Choose haar, or one of the db, sym and coif families, such as 'sym8'."
    if name not in pywt.wavelist(kind="discrete"):
        raise InputError(f"{name!r} is not a discrete orthogonal wavelet of PyWavelets. {advice}")
    wavelet = pywt.Wavelet(name)
    # PyWavelets calls dmey orthogonal, but it is so only to 0.2%, so the filter itself is tested.
    overlaps = np.correlate(wavelet.dec_lo, wavelet.dec_lo, "full")[wavelet.dec_len - 1 :: 2]
    if not wavelet.orthogonal or np.abs(overlaps - np.eye(len(overlaps))[0]).max() > 1e-8:
        raise InputError(
            f"The wavelet {name!r} is not orthogonal, so the integral of curve times coefficient "
            f"function would not be the sum of products of their coefficients. {advice}"
        )
    return wavelet


@dataclass(frozen=True)
class Wavelets:
    """The choice of a wavelet basis."""

    wavelet: str
    j0: int
    boundary: str
    shift: int = 0

    @property
    def size(self) -> int:
        """The number that the search varies, which for wavelets is j0."""
        return self.j0

    def build(self, domain: Domain, X: np.ndarray) -> Basis:
        """Return the basis of one predictor. It does not depend on the curves `X`."""
        j0 = min(self.j0, domain.n_levels - 1)
        if isinstance(domain, TiledDomain):
            return domain.haar_basis(j0)
        return WaveletBasis(replace(self, j0=j0), domain)

    def shifts(self, n_shifts: int, n_levels: int) -> list[Wavelets]:
        """Return up to `n_shifts` distinct circular shifts of this basis, the unshifted first."""
        # At j0 = 0, a shift by half the grid only changes the sign of the coarsest wavelet.
        period = 2 ** (n_levels - max(self.j0, 1))
        count = min(n_shifts, period)
        # The step is odd so that it moves the finest levels too, and long enough to spread the
        # shifts over the period of the coarsest.
        step = (period // count) | 1
        return [replace(self, shift=k * step % period) for k in range(count)]


@dataclass(frozen=True)
class WaveletBasis:
    """The wavelet basis of one predictor.

    Its columns are the scaling coefficients, and then the details from coarse to fine.

    With a symmetric boundary the signal is joined to its mirror image first. That doubles the
    columns along each axis, and keeps inner products: `inverse` is the adjoint of `forward`.
    """

    choice: Wavelets
    domain: Domain
    penalized = True

    def forward(self, signals: np.ndarray) -> np.ndarray:
        """Return the wavelet coefficients (m, p) of `signals` (m, *working_shape)."""
        return self._decompose(signals)[:, self._kept]

    def inverse(self, coef: np.ndarray) -> np.ndarray:
        """Return the basis functions summed with weights `coef` (m, p), as (m, *working_shape)."""
        wavelet = orthogonal_wavelet(self.choice.wavelet)
        offset = wavelet.dec_len // 2 - 1
        full = np.zeros((len(coef), len(self._all_levels)))
        full[:, self._kept] = coef
        done = int(np.prod(self._steps[-1][1]))
        signals = full[:, :done]
        for axes, shape in reversed(self._steps):
            keys = _band_keys(len(axes))
            size = int(np.prod(shape))
            bands = {keys[0]: np.roll(signals.reshape(-1, *shape), offset, axes)}
            for key in keys[1:]:
                bands[key] = full[:, done : done + size].reshape(-1, *shape)
                done += size
            signals = np.roll(pywt.idwtn(bands, wavelet, _MODE, axes), -offset, axes)
        signals = np.roll(signals, -self.choice.shift, tuple(range(1, signals.ndim)))
        for axis in self._mirrored:
            signal, mirror = np.split(signals, 2, axis)
            signals = (signal + np.flip(mirror, axis)) / np.sqrt(2)
        return signals

    @property
    def levels(self) -> np.ndarray:
        """Each column's level: 0 for scaling coefficients, 1 for the coarsest details, etc."""
        return self._all_levels[self._kept]

    def _decompose(self, signals: np.ndarray) -> np.ndarray:
        """Return all the coefficients of `signals`, including those that `_kept` drops."""
        wavelet = orthogonal_wavelet(self.choice.wavelet)
        # PyWavelets centres its filters, and wavethresh starts them at the sample.
        offset = wavelet.dec_len // 2 - 1
        for axis in self._mirrored:
            signals = np.concatenate([signals, np.flip(signals, axis)], axis) / np.sqrt(2)
        if self.choice.shift:
            signals = np.roll(signals, self.choice.shift, tuple(range(1, signals.ndim)))
        parts: list[np.ndarray] = []
        for axes, _ in self._steps:
            bands = pywt.dwtn(np.roll(signals, offset, axes), wavelet, _MODE, axes)
            scaling, *details = (bands[key] for key in _band_keys(len(axes)))
            signals = np.roll(scaling, -offset, axes)
            parts = details + parts
        return np.hstack([part.reshape(len(part), -1) for part in (signals, *parts)])

    @property
    def _mirrored(self) -> list[int]:
        """The axes along which a signal is joined to its mirror image."""
        sides = enumerate(self.domain.working_shape, 1)
        return [axis for axis, side in sides if side > 1 and self.choice.boundary == "symmetric"]

    @cached_property
    def _steps(self) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """For each step from fine to coarse, the axes that it halves and the resulting shape."""
        sides = enumerate(self.domain.working_shape, 1)
        shape = tuple(side * (2 if axis in self._mirrored else 1) for axis, side in sides)
        steps = []
        for _ in range(self.domain.n_levels - self.choice.j0):
            axes = tuple(axis for axis, side in enumerate(shape, 1) if side > 1)
            shape = tuple(max(side // 2, 1) for side in shape)
            steps.append((axes, shape))
        return steps

    @cached_property
    def _all_levels(self) -> np.ndarray:
        details = [(2 ** len(axes) - 1) * np.prod(shape) for axes, shape in reversed(self._steps)]
        return np.repeat(np.arange(len(details) + 1), [np.prod(self._steps[-1][1]), *details])

    @cached_property
    def _kept(self) -> np.ndarray | slice:
        """The columns to keep: all but the functions wholly in padding or outside the mask."""
        if len(self.domain.shape) == 1:
            return slice(None)
        noise = np.random.default_rng(0).standard_normal((1, *self.domain.shape))
        return self._decompose(self.domain.to_working(noise))[0] != 0


def _band_keys(n_axes: int) -> list[str]:
    """Return PyWavelets' names of the subbands, with that of the scaling coefficients first."""
    return ["".join("ad"[bit] for bit in bits) for bits in np.ndindex((2,) * n_axes)]
