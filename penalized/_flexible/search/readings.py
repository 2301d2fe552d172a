"""The candidate models of the response, called readings: each is a family on some scale."""

import numpy as np
from scipy.stats import skew

from penalized._data import NO_LIMITS, Sample, Scale
from penalized._flexible.model.response import PILE, Response

# From this skewness on, the log or the square root is tried.
_SKEWED = 0.4
# A pile of zeros is tried only if the other responses have at least this many distinct values.
_FEWEST_OTHERS = 5


def readings_of(sample: Sample, scale: Scale, other_scales: bool = True) -> list[Response]:
    """Return every `Response` that the data allow, in the order in which to search them.

    If `other_scales` is false, all are on the EM's `scale`. With an exposure, all are counts.
    """
    y = sample.y
    censored = sample.censored
    is_zero = (y == 0) & (censored == 0)
    has_pile = is_zero.sum() >= PILE and len(np.unique(y[~is_zero])) >= _FEWEST_OTHERS
    piles = [False, True] if has_pile else [False]
    counts = [Response.of_counts(zeros, sample.exposure.size > 0) for zeros in piles]
    if sample.exposure.size:
        return counts

    def powers(values: np.ndarray) -> list[float]:
        each = (scale.power, 1.0, unskewing_power(values)) if other_scales else (scale.power,)
        return [power for power in dict.fromkeys(each) if power is not None]

    readings = [Response.learn(y, power, scale.limits, censored) for power in powers(y)]
    if has_pile and scale.limits[0] != 0 and y[~is_zero].min() > np.ptp(y[~is_zero]):
        readings = []  # No limit of detection would leave so wide a gap above the zeros.
    is_free = other_scales and scale.limits == NO_LIMITS and not censored.any()
    if is_free and y.min() >= 0 and (y % 1 == 0).all() and len(np.unique(y)) > 2:
        readings += counts
    others = powers(y[~is_zero]) if has_pile else []
    return readings + [Response.with_zeros(y, power, scale.limits, censored) for power in others]


def unskewing_power(y: np.ndarray) -> float | None:
    """Return the power, 0 for the log or ½, that best undoes a skew to the right; else None."""
    if y.min() < 0 or len(np.unique(y)) < 3 or _skewness(y) < _SKEWED:
        return None
    logs = np.log(np.maximum(y, y[y > 0].min() / 2))
    return 0.0 if abs(_skewness(logs)) <= abs(_skewness(np.sqrt(y))) else 0.5


def _skewness(values: np.ndarray) -> float:
    return float(skew(values - values.mean()))
