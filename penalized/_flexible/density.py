"""The compiled density of one piece of a flexible fit, with its exact slopes.

A response lies in a cell, whose ends are equal if it is exact. The response is a mean plus an error
from one of the `FAMILIES`. A subject's rows share a random intercept, which has Johnson's
distribution, and the errors' log scale may be linear in that intercept.
"""

import math

import numpy as np

from penalized._compiled.arrays import fill
from penalized._compiled.kernels import inlined, kernel
from penalized._flexible.johnson import Johnson, Shape, fill_exact, johnson_row, shape_of, sharpness
from penalized._flexible.logistic import Logistic, logistic_row

# The parts of a piece. SCALE is the log scale, and WEIGHT the log odds of the piece. The last four
# are the random intercept's: its log scale, tail and skew, and its slope in the errors' log scale.
INDEX, MEAN, SCALE, TAIL, SKEW, WEIGHT, SPREAD, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN = range(10)

CONTINUOUS, BINARY = range(2)
FAMILIES: tuple[type[Johnson | Logistic], ...] = (Johnson, Logistic)

# The integral over intercepts: its step in sds, the fall in log at which it ends, and its reach.
_STEP, _FALL, _MOST_NODES = 0.9, 11.0, 150


@kernel(entry=True)
def fill_rows(
    family: int, parts: np.ndarray, cells: np.ndarray, logs: np.ndarray, slopes: np.ndarray
) -> None:
    """Set each independent row's log-likelihood in `logs`, and its `slopes` by each part."""
    shape = shape_of(parts[TAIL, 0], parts[SKEW, 0])
    if family == CONTINUOUS and _are_exact(cells):
        fill_exact(
            parts[MEAN],
            parts[SCALE],
            cells[0],
            shape,
            logs,
            slopes[MEAN],
            slopes[SCALE],
            slopes[TAIL],
            slopes[SKEW],
        )
        return
    for i in range(logs.size):
        low, high = cells[0, i] - parts[MEAN, i], cells[1, i] - parts[MEAN, i]
        logs[i], slopes[MEAN, i], slopes[SCALE, i], slopes[TAIL, i], slopes[SKEW, i] = _row(
            family, low, high, math.exp(-parts[SCALE, i]), shape
        )


@inlined
def _are_exact(cells: np.ndarray) -> bool:
    differs = False
    for i in range(cells.shape[1]):
        differs |= cells[0, i] != cells[1, i]
    return not differs


@kernel(allocates=True)
def fill_subjects(
    family: int,
    starts: np.ndarray,
    parts: np.ndarray,
    cells: np.ndarray,
    logs: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Do as `fill_rows` does, for subjects with several rows. Each row gets its subject's total.

    The intercept is integrated out by the trapezoid rule, outwards from its likeliest value under
    normal errors.
    """
    shape = shape_of(parts[TAIL, 0], parts[SKEW, 0])
    own, fan = shape_of(parts[SPREAD_TAIL, 0], parts[SPREAD_SKEW, 0]), parts[SPREAD_FAN, 0]
    precisions, at_node = np.empty(logs.size), np.empty(slopes.shape)
    fill(at_node, 0.0)
    for s in range(starts.size - 1):
        first, end = starts[s], starts[s + 1]
        tightness, information, pull = math.exp(-parts[SPREAD, first]), 0.0, 0.0
        for i in range(first, end):
            precisions[i] = math.exp(-parts[SCALE, i])
            value = cells[0, i] if cells[0, i] > -np.inf else cells[1, i]
            information += precisions[i] ** 2
            pull += precisions[i] ** 2 * (value - parts[MEAN, i])
        centre = pull / (information + tightness**2)
        information *= math.exp(min(-2 * fan * centre, 6.0))
        step = _STEP / math.sqrt(information * sharpness(shape) + tightness**2 * sharpness(own))
        top, mass = -np.inf, 0.0
        for direction in range(2):
            for node in range(direction, _MOST_NODES):
                b = centre + node * step * (1 - 2 * direction)
                log, _, by_spread, by_tail, by_skew = johnson_row(b, b, tightness, own)
                at_node[SPREAD, first], at_node[SPREAD_TAIL, first] = by_spread, by_tail
                at_node[SPREAD_SKEW, first], at_node[SPREAD_FAN, first] = by_skew, 0.0
                narrowing = math.exp(-fan * b)
                for i in range(first, end):
                    low, high = cells[0, i] - parts[MEAN, i] - b, cells[1, i] - parts[MEAN, i] - b
                    row = _row(family, low, high, precisions[i] * narrowing, shape)
                    _, at_node[MEAN, i], at_node[SCALE, i], at_node[TAIL, i], at_node[SKEW, i] = row
                    log += row[0]
                    at_node[SPREAD_FAN, first] += at_node[SCALE, i] * b
                if not log > top - _FALL:
                    break
                fade = math.exp(top - log) if log > top else 1.0
                weight = 1.0 if log > top else math.exp(log - top)
                top, mass = max(top, log), mass * fade + weight
                for part in range(MEAN, len(at_node)):
                    for i in range(first, end if part < WEIGHT else first + 1):
                        slopes[part, i] += weight / mass * (at_node[part, i] - slopes[part, i])
        fill(logs[first:end], top + math.log(mass * step))


@inlined
def _row(
    family: int, low: float, high: float, precision: float, shape: Shape
) -> tuple[float, float, float, float, float]:
    if family == BINARY:
        return logistic_row(low, high)
    return johnson_row(low, high, precision, shape)
