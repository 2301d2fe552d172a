"""Steps that spectroscopists apply to each curve before a fit: SNV and Savitzky-Golay filters."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from penalized._errors import InputError
from penalized._wording import name_rows

_FILTERS = {"smooth": 0, "d1": 1, "d2": 2}
_WORDS = ("Savitzky-Golay smoothing", "a first derivative", "a second derivative")
_DEFAULT_WINDOW = 11
_DEGREE = 2
# The filter takes a grid as even, which is allowed if no step is further than this from the mean.
_UNEVENNESS = 0.1


class Step(NamedTuple):
    """A filter that gives a `derivative` from a `window` of points; or SNV, which has neither."""

    derivative: int | None = None
    window: int | None = None

    @property
    def words(self) -> str:
        if self.derivative is None:
            return "the standard normal variate"
        how = (
            f"Savitzky-Golay, {self.window} points" if self.derivative else f"{self.window} points"
        )
        return f"{_WORDS[self.derivative]} ({how})"

    def apply(self, name: str, curves: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Return the processed `curves` of the predictor `name`. No row affects another."""
        if self.derivative is None or self.window is None:
            if (is_flat := np.ptp(curves, axis=1) == 0).any():
                raise InputError(f"SNV cannot scale {name}, which is flat in {name_rows(is_flat)}.")
            centred = curves - curves.mean(axis=1, keepdims=True)
            return centred / curves.std(axis=1, ddof=1, keepdims=True)
        if self.window > len(grid):
            raise InputError(
                f"A window of {self.window} points is longer than {name}, which has {len(grid)}. "
                "Give a shorter one, as in --preprocess d1:5."
            )
        steps = np.diff(grid)
        if np.abs(steps / steps.mean() - 1).max() > _UNEVENNESS:
            raise InputError(
                f"Savitzky-Golay filters need an even grid, but the steps of {name} run from "
                f"{steps.min():g} to {steps.max():g}. Choose an even part with --range, or give "
                "--grid order to take the points as evenly spaced."
            )
        from scipy.signal import savgol_filter  # It is slow to import.

        # Without its level, a flat curve gains no rounding error for SNV to magnify.
        levels = curves[:, :1]
        found = savgol_filter(curves - levels, self.window, _DEGREE, self.derivative, steps.mean())
        return found if self.derivative else found + levels


def parse_steps(text: str | None) -> tuple[Step, ...]:
    """Return the steps in a text such as "snv,d2:15"."""
    steps = []
    for word in text.split(",") if text is not None else ():
        if not (match := re.fullmatch(r"snv|(smooth|d1|d2)(?::(\d+))?", word.strip().lower())):
            raise InputError(
                f"--preprocess takes snv, smooth, d1 and d2, separated by commas, and not "
                f"{word!r}. The last three may have a window, as in snv,d2:15."
            )
        window = int(match[2] or _DEFAULT_WINDOW)
        if window <= _DEGREE or window % 2 == 0:
            raise InputError(f"The window in --preprocess {word} must be odd, and at least 3.")
        steps.append(Step(_FILTERS[match[1]], window) if match[1] else Step())
    return tuple(steps)
