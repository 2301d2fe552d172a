"""The rule that decides which experts of a fit count as separate groups. See rules.py."""

import numpy as np
from scipy.special import softmax

from penalized._data import Subjects
from penalized._flexible import rules
from penalized._flexible.model.density import BINARY, CONTINUOUS, fill_rows
from penalized._flexible.model.johnson import Johnson
from penalized._flexible.model.parts import MEAN, SCALE, SKEW, TAIL, WEIGHT
from penalized._flexible.model.random_effects import loadings_of
from penalized._flexible.model.response import Response

# The density is evaluated at these points, where 0 and 1 stand for the two experts' medians.
_PLACES = np.linspace(-0.25, 1.25, 19)
_MOST_ROWS = 150


def group_experts(
    parts: np.ndarray, response: Response, subjects: Subjects, doubt: float, may_overlap: bool
) -> np.ndarray:
    """Return each expert's group, numbered by falling weight, from `parts` (experts, parts, n).

    The experts are taken from the largest down. One starts a new group if it is separate from the
    largest expert of every group so far. Otherwise it joins the group from which it is least
    separate. `doubt` is the variance of what is not known of a shared level, which blurs the modes.

    Experts are separate if they give two modes. Where groups `may_overlap`, it is also enough that
    their means cross.
    """
    if len(parts) == 1:
        return np.zeros(1, int)
    weights = softmax(parts[:, WEIGHT], axis=0)
    step = -(-parts.shape[2] // _MOST_ROWS)
    seen = parts[:, :, ::step].copy()
    visible = response.visible
    if not response.kind.has_scale:  # A normal distribution on the mean's scale stands in.
        seen[:, SCALE] = response.distribution(seen).log_noise
        seen[:, TAIL] = 0.0
    if subjects.repeated:  # A subject's rows average out its errors, but not its random effects.
        variance = np.exp(2 * seen[:, SCALE]) / subjects.spread(subjects.sizes)[::step]
        variance += [(loadings_of(own) ** 2).sum(axis=1) for own in seen]
        seen[:, SCALE] = np.log(variance) / 2
        visible = np.array([-np.inf, np.inf]) if response.family == BINARY else visible
    if doubt:
        seen[:, SCALE] = np.log(np.exp(2 * seen[:, SCALE]) + doubt) / 2
    groups = np.zeros(len(parts), int)
    leaders: list[int] = []
    for r in np.argsort(-weights.mean(axis=1), kind="stable"):
        apart = [_share_apart(seen[[r, s]], weights[[r, s], ::step], visible) for s in leaders]
        if may_overlap:
            crossed = [_share_crossed(seen[[r, s]], weights[[r, s], ::step]) for s in leaders]
            apart = np.maximum(apart, crossed).tolist()
        if min(apart, default=1.0) >= rules.LEAST_SHARE:
            groups[r] = len(leaders)
            leaders.append(r)
        else:
            gaps = [np.abs(seen[r, MEAN] - seen[s, MEAN]).mean() for s in leaders]
            groups[r] = np.lexsort((gaps, apart))[0]
    return by_falling_size(groups, weights.mean(axis=1))


def by_falling_size(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the `groups` of experts with these `sizes`, renumbered from the largest down."""
    totals = np.bincount(groups, sizes)
    return np.argsort(np.argsort(-totals, kind="stable"))[groups]


def _share_crossed(parts: np.ndarray, weights: np.ndarray) -> float:
    """Return the smaller of the shares of the rows in which one expert's mean is clearly higher.

    It is 0 if the weights decide the expert of many rows, since regimes of one relation cross too.
    """
    possible = weights.min(axis=0) >= rules.LEAST_WEIGHT
    if np.mean(~possible) >= rules.LEAST_SHARE:
        return 0.0
    gaps = (parts[0, MEAN] - parts[1, MEAN]) / np.exp(parts[:, SCALE].max(axis=0))
    return float(min(np.mean(possible & (side * gaps > rules.LEAST_GAP)) for side in (1, -1)))


def _share_apart(parts: np.ndarray, weights: np.ndarray, visible: np.ndarray) -> float:
    """Return the share of the rows for which two experts give two modes in the `visible` range."""
    if not (possible := weights.min(axis=0) >= rules.LEAST_WEIGHT).any():
        return 0.0
    errors = Johnson.from_normal(0.0, parts[:, TAIL, :1], parts[:, SKEW, :1])
    first, second = parts[:, MEAN] + np.exp(parts[:, SCALE]) * errors
    y = np.clip(first + np.outer(_PLACES, second - first), *visible)
    cells = np.tile(y.ravel(), (2, 1))
    density = np.zeros(y.shape)
    for own, weight in zip(parts, weights, strict=True):
        tiled = np.tile(own, len(_PLACES))
        logs = np.empty(y.size)
        fill_rows(CONTINUOUS, tiled, cells, logs, np.empty(tiled.shape))
        density += weight * np.exp(np.nan_to_num(logs, nan=-np.inf)).reshape(y.shape)
    left = np.maximum.accumulate(density)
    right = np.maximum.accumulate(density[::-1])[::-1]
    dips = (density < (1 - rules.LEAST_DIP) * np.minimum(left, right)).any(axis=0)
    return float(np.mean(dips & possible))
