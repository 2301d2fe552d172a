"""The compiled log density of a row in one expert of a flexible fit, with its exact derivatives.

A response is known to lie in an interval, called its cell, whose ends are equal if the response is
exact. It comes from one of the `FAMILIES`. If the model has a pile of zeros, the response is 0 with
a probability of its own, and otherwise comes from the family. In this folder's kernels, `slopes`
are derivatives of a log-likelihood, and `precision` is 1 / scale.
"""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled.kernels import inlined, kernel
from penalized._flexible.model.counts import Count, count_as_normal, count_constant, count_row
from penalized._flexible.model.family import Family, Row
from penalized._flexible.model.johnson import Continuous, Shape, fill_exact, johnson_row, shape_of
from penalized._flexible.model.logistic import Logistic, logistic_row
from penalized._flexible.model.parts import MEAN, SCALE, SKEW, TAIL, WEIGHT, ZERO

# Saved fits hold these numbers.
CONTINUOUS, BINARY, COUNT = range(3)
FAMILIES: tuple[type[Family], ...] = (Continuous, Logistic, Count)


class Observations(NamedTuple):
    """The responses of n rows, as the kernels take them."""

    family: int
    cells: np.ndarray  # (2, n) the ends of each response's interval, equal if it is exact
    zeros: np.ndarray  # (n,) bool: whether each is 0; empty without a pile of zeros
    starts: np.ndarray  # as in `Subjects`; empty if the model has no random effects
    first: np.ndarray  # (n,) bool: whether a row is its subject's first
    shares: np.ndarray  # (experts, n) responsibilities to hold fixed, as in an M-step; or empty


@inlined
def row_density(
    family: int, low: float, high: float, mean: float, precision: float, tail: float, shape: Shape
) -> Row:
    """Return a row's log-likelihood, and its derivatives by the mean, log scale, tail and skew.

    The log-likelihood leaves out the term that `row_constant` returns.
    """
    if family == BINARY:
        return logistic_row(low - mean, high - mean)
    if family == COUNT:
        return count_row(low, mean, precision, tail)
    return johnson_row(low - mean, high - mean, precision, shape)


@inlined
def row_constant(family: int, low: float, precision: float, tail: float) -> tuple[float, float]:
    """Return the term that `row_density` leaves out, and its derivative by the tail.

    No random effect changes this term, so it is computed only once for a row. It must be 0 for a
    response of 0.
    """
    return count_constant(low, precision, tail) if family == COUNT else (0.0, 0.0)


@inlined
def as_normal(
    family: int, low: float, high: float, precision: float, tail: float
) -> tuple[float, float]:
    """Return the value and inverse variance of a normal response with about the same likelihood."""
    if family == COUNT:
        return count_as_normal(low, precision, tail)
    if high - low < np.inf:
        return (low + high) / 2, 1 / (1 / precision**2 + (high - low) ** 2 / 12)
    value = low if low > -np.inf else high
    return (value, precision * precision) if value < np.inf else (0.0, 0.0)


@kernel(entry=True)
def fill_rows(
    family: int, parts: np.ndarray, cells: np.ndarray, logs: np.ndarray, slopes: np.ndarray
) -> None:
    """Fill `logs` (n,) with independent rows' log-likelihoods under one expert's `parts`.

    `slopes`, which is (parts, n) like `parts`, gets their derivatives by the mean, log scale, tail
    and skew.
    """
    tail = parts[TAIL, 0]
    shape = shape_of(tail, parts[SKEW, 0])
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
        precision = math.exp(-parts[SCALE, i])
        row = row_density(family, cells[0, i], cells[1, i], parts[MEAN, i], precision, tail, shape)
        logs[i], slopes[MEAN, i], slopes[SCALE, i], slopes[TAIL, i], slopes[SKEW, i] = row
        log, by_tail = row_constant(family, cells[0, i], precision, tail)
        logs[i] += log
        slopes[TAIL, i] += by_tail


@inlined
def _are_exact(cells: np.ndarray) -> bool:
    differs = False
    for i in range(cells.shape[1]):
        differs |= cells[0, i] != cells[1, i]
    return not differs


@kernel()
def with_zeros(
    is_zero: bool, is_exact: bool, odds: float, log: float, slopes: np.ndarray, i: int
) -> float:
    """Return row i's log-likelihood with a pile of zeros, and update its `slopes` to match.

    `log` is the row's log-likelihood in its family, and `odds` is the log odds of the pile.
    `is_exact` says that the row's cell is a point, as for a count, so that the family too can give
    a 0. For a continuous response, a zero's cell is the whole line, and only the pile can give it.
    """
    pile = 1 / (1 + math.exp(-odds))
    log_rest = -max(odds, 0.0) - math.log1p(math.exp(-abs(odds)))
    if not is_zero:
        slopes[ZERO, i] = -pile
        return log + log_rest
    own = log if is_exact else -np.inf
    total = max(own, odds) + math.log1p(math.exp(-abs(own - odds)))
    share = math.exp(own - total)
    for part in range(MEAN, WEIGHT):
        slopes[part, i] = slopes[part, i] * share if share > 0 else 0.0
    slopes[ZERO, i] = 1 - share - pile
    return total + log_rest
