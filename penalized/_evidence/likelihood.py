"""The compiled likelihood of an explanation, its exact scores, and its maximisation.

Each parameter multiplies one column, and a power of its piece's index, and adds to one part.
"""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled.arrays import dot, fill, total
from penalized._compiled.kernels import inlined, kernel
from penalized._evidence.density import INDEX, MEAN, SPREAD, SPREAD_FAN, WEIGHT, fill_piece

# The piece of a parameter that all pieces share.
SHARED = -1

_MOST_STEPS = 80
_LONGEST_STEP = 2.0
_TOLERANCE = 2e-3


class Terms(NamedTuple):
    """A row for each parameter."""

    roles: np.ndarray  # (T, 3) its piece, its part, and the power of the index
    columns: np.ndarray  # (T, n)
    n_pieces: int
    gated: bool  # whether the weights differ between subjects
    starts: np.ndarray  # as in `Subjects` if they have several rows, and else empty
    first: np.ndarray  # (n,) bool: whether a row is its subject's first


@kernel(entry=True, allocates=True)
def add_up(terms: Terms, theta: np.ndarray) -> np.ndarray:
    """Each part's value, (pieces, parts, n)."""
    n = terms.columns.shape[1]
    parts = np.empty((terms.n_pieces, SPREAD_FAN + 1 if terms.starts.size else SPREAD, n))
    fill(parts, 0.0)
    for r in range(terms.n_pieces):
        for second in range(2):  # The index first, since the other parts take its powers.
            for j in range(theta.size):
                piece, part, power = terms.roles[j, 0], terms.roles[j, 1], terms.roles[j, 2]
                if (piece == r or piece < 0) and (part != INDEX) == second:
                    for i in range(n):
                        value = theta[j] * terms.columns[j, i]
                        parts[r, part, i] += value * _power(parts[r, INDEX, i], power)
    return parts


@kernel(entry=True, allocates=True)
def evaluate(
    terms: Terms, theta: np.ndarray, cells: np.ndarray, scores: np.ndarray, resp: np.ndarray
) -> float:
    """The log-likelihood. Fills each row's `scores` (T, n) and `resp` (pieces, n).

    `cells` (2, n) are the ends between which each response lies, equal if it is exact.
    """
    parts, (C, n) = add_up(terms, theta), resp.shape
    slopes = np.empty(parts.shape)  # of the log-likelihood, by each part
    fill(slopes, 0.0)
    for r in range(C):
        fill_piece(terms.starts, parts[r], cells, resp[r], slopes[r])
    loglik = _mix(parts, terms.gated, terms.first, resp, slopes)

    fill(scores, 0.0)
    for r in range(C):
        index = parts[r, INDEX]
        for second in range(2):  # The index last, since it gathers from the other parts.
            for j in range(theta.size):
                piece, part, power = terms.roles[j, 0], terms.roles[j, 1], terms.roles[j, 2]
                if (piece == r or piece < 0) and (part == INDEX) == second:
                    for i in range(n):
                        slope = slopes[r, part, i] * terms.columns[j, i]
                        if power:
                            slope *= _power(index[i], power - 1)
                            slopes[r, INDEX, i] += slope * theta[j] * power
                            slope *= index[i]
                        scores[j, i] += slope
    return loglik


@kernel(entry=True, allocates=True)
def climb(terms: Terms, theta: np.ndarray, cells: np.ndarray, inverse: np.ndarray) -> None:
    """Move `theta` to a maximum by BFGS, from a guess at the `inverse` information."""
    T, n = terms.columns.shape
    scores, resp = np.empty((T, n)), np.empty((terms.n_pieces, n))
    gradient, trial, step = np.empty(T), np.empty(T), np.empty(T)
    change, pushed = np.empty(T), np.empty(T)
    value, stalls = evaluate(terms, theta, cells, scores, resp), 0
    for j in range(T):
        gradient[j] = total(scores[j])
    for _ in range(_MOST_STEPS):
        _multiply(inverse, gradient, step)
        longest = rise = 0.0
        for j in range(T):
            longest, rise = max(longest, abs(step[j])), rise + step[j] * gradient[j]
        length = min(1.0, _LONGEST_STEP / longest)
        while True:
            for j in range(T):
                trial[j] = theta[j] + length * step[j]
            reached = evaluate(terms, trial, cells, scores, resp)
            if reached >= value + 1e-4 * length * rise:
                break
            length *= 0.3
            if not length > 1e-8:
                return
        stalls = stalls + 1 if reached - value < _TOLERANCE else 0
        value = reached
        for j in range(T):
            theta[j], step[j] = trial[j], length * step[j]
            change[j] = gradient[j] - total(scores[j])
            gradient[j] -= change[j]
        if stalls == 2:
            return
        curvature = dot(step, change)
        if curvature > 1e-12:
            _multiply(inverse, change, pushed)
            factor = 1 + dot(change, pushed) / curvature
            for j in range(T):
                for k in range(T):
                    cross = step[j] * pushed[k] + pushed[j] * step[k]
                    inverse[j, k] += (factor * step[j] * step[k] - cross) / curvature


@kernel(allocates=True)
def _mix(
    parts: np.ndarray, gated: bool, first: np.ndarray, resp: np.ndarray, slopes: np.ndarray
) -> float:
    """Turn log densities into responsibilities, weigh `slopes` by them, and sum the likelihood."""
    C, n = resp.shape
    loglik, weights = 0.0, np.empty(C)
    for i in range(n):
        if gated or i == 0:
            total = 0.0
            for r in range(C):
                weights[r] = math.exp(min(max(parts[r, WEIGHT, i], -300.0), 300.0))
                total += weights[r]
            for r in range(C):
                weights[r] /= total
        top, total = resp[0, i], 0.0
        for r in range(1, C):
            top = max(top, resp[r, i])
        for r in range(C):
            resp[r, i] = weights[r] * math.exp(resp[r, i] - top) if C > 1 else 1.0
            total += resp[r, i]
        if first[i]:
            loglik += top + math.log(total) if C > 1 else top
        for r in range(C):
            resp[r, i] /= total
            for part in range(MEAN, slopes.shape[1]):
                slopes[r, part, i] *= resp[r, i]
            slopes[r, WEIGHT, i] = first[i] * (resp[r, i] - weights[r])
    return loglik


@inlined
def _power(x: float, power: int) -> float:
    value = 1.0
    for _ in range(power):
        value *= x
    return value


@kernel()
def _multiply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for j in range(out.size):
        out[j] = dot(matrix[j], vector)
