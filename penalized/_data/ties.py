"""Equal responses, which show a rating scale and at which a continuous density can explode."""

from typing import NamedTuple

import numpy as np


class Ties(NamedTuple):
    """The pattern of equal responses, at which a continuous density can grow without bound."""

    present: bool
    group: np.ndarray  # (n,) the same number for equal responses
    steps: np.ndarray  # (n,) on a rating scale, the distance to the nearest other rating; else 0
    resolution: float  # the usual step, or 0
    finest: float  # their lower quartile: among large counts, many values never recur


def ties_of(y: np.ndarray) -> Ties:
    """Return the ties in `y` (n,), for the rule against degenerate fits. NaNs equal nothing."""
    values, group, counts = np.unique(y, return_inverse=True, return_counts=True, equal_nan=False)
    # Only values that recur make up the scale, so that one stray response changes nothing.
    recurs = counts > 1
    steps = np.zeros(len(values))
    if recurs.sum() < 2 or counts[recurs].sum() <= np.isfinite(y).sum() / 2:
        return Ties(bool(recurs.any()), group, steps[group], 0.0, 0.0)
    gaps = np.diff(values[recurs])
    steps[recurs] = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    usual, finest = np.quantile(steps[recurs], [0.5, 0.25]).tolist()
    return Ties(True, group, steps[group], usual, finest)
