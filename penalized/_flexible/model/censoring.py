"""Censoring of simulated responses in the way that the sample's own were censored."""

import numpy as np

from penalized._data import Sample


def censor_like(
    sample: Sample, y: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return simulated responses `y` (..., n) after censoring, and each one's censored side.

    A side is 1 for right-censored, −1 for left-censored and 0 for exact. A row that is censored in
    `sample` keeps its limit. An exact row's limit lay somewhere beyond its response, and is drawn
    from the Kaplan–Meier estimate of the limits' distribution there.
    """
    sides = np.zeros(y.shape)
    for side in (side for side in (1, -1) if (sample.censored == side).any()):
        values = side * sample.y
        limits, counts = np.unique(values[sample.censored == side], return_counts=True)
        others = np.sort(values[sample.censored != side])
        at_risk = counts[::-1].cumsum()[::-1] + len(others) - others.searchsorted(limits, "right")
        hazards = np.r_[0, np.cumsum(-np.log(np.maximum(1 - counts / at_risk, 1e-300)))]
        reached = hazards[limits.searchsorted(values)] + rng.exponential(size=y.shape)
        drawn = np.r_[limits, np.inf][hazards[1:].searchsorted(reached)]
        limit = np.where(sample.censored == side, values, drawn)
        sides = np.where(side * y > limit, side, sides)
        y = side * np.minimum(side * y, limit)
    return y, sides
