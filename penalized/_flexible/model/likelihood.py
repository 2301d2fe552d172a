"""The compiled likelihood of a list of terms, its exact scores, and its maximisation.

A term's value multiplies one column and one function of its expert's index, and adds to one part.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penalized._compiled.arrays import dot, fill, total
from penalized._compiled.kernels import inlined, kernel
from penalized._flexible.model.density import Observations, fill_rows, with_zeros
from penalized._flexible.model.parts import CONSTANT, INDEX, LINEAR, MEAN, SCALE, WEIGHT, ZERO
from penalized._flexible.model.random_effects import fill_subjects

_MOST_STEPS = 80
_LONGEST_STEP = 2.0
_TOLERANCE = 2e-3
NO_LEVEL = np.empty((0, 0))


class TermArrays(NamedTuple):
    """T terms as the arrays that the kernels take."""

    roles: np.ndarray  # (T, 4) each term's expert, part, form and row of `columns`
    knots: np.ndarray  # (T, 5) a bend's three knots, then `Term.reach`, which only `add_up` uses
    columns: np.ndarray  # (any number, n)
    log_exposures: np.ndarray  # (n,) or empty
    # The shared level has up to three kinds of row (n,), or none. The first is added to every mean.
    # The log density is averaged over the mean ± the second. Then come T rows of what one unit of
    # each term's value adds to the level, since the level makes up for a part of any change.
    level: np.ndarray = NO_LEVEL


class Evaluation(NamedTuple):
    """The arrays that `evaluate` fills, for one set of values of the terms."""

    parts: np.ndarray  # (experts, parts, n)
    slopes: np.ndarray  # (experts, parts, n) the log-likelihood's derivatives by the parts
    responsibilities: np.ndarray  # (experts, n)
    log_likelihoods: np.ndarray  # (n,) each subject's in its first row, and 0 in the others


class Prior(NamedTuple):
    """A normal prior on the values of T terms. Its arrays are empty if there is none."""

    centre: np.ndarray  # (T,)
    precision: np.ndarray  # (T, T)
    tilt: np.ndarray = np.empty(0)  # (T,) the log density's slope at `centre`; or empty for 0

    def holding(self, count: int) -> "Prior":
        """Return a copy of the prior that fixes the first `count` values at 1."""
        centre = self.centre.copy()
        precision = self.precision.copy()
        precision[:count] = 0.0
        precision[:, :count] = 0.0
        centre[:count] = 1.0
        precision[range(count), range(count)] = 1e9
        return Prior(centre, precision)


NO_PRIOR = Prior(np.empty(0), np.empty((0, 0)))


@inlined
def bend(s: Any, low: float, middle: float, high: float) -> tuple[Any, Any]:
    """Return the value and slope of a natural cubic spline with three knots, at a number or array.

    It is 0 up to `low`, and a line of slope 1 from `high`. Its second derivative is a triangle.
    """
    inside = np.minimum(s, high)
    a = np.maximum(inside - low, 0.0)
    b = np.maximum(inside - middle, 0.0)
    first = a * a / (high - low)
    second = b * b / (high - middle)
    height = (first * a - second * b) / (3 * (middle - low)) + s - inside
    return height, (first - second) / (middle - low)


@inlined
def _is_in(expert: int, r: int) -> bool:
    return expert < 0 or expert == r


@kernel(entry=True)
def add_up(terms: TermArrays, theta: np.ndarray, parts: np.ndarray) -> None:
    """Set each expert's `parts` from the terms' values `theta`."""
    fill(parts, 0.0)
    for r in range(len(parts)):
        for i in range(terms.log_exposures.size):
            parts[r, SCALE, i] = -terms.log_exposures[i]
        for stage in range(2):  # The index comes first, since the other parts are functions of it.
            for j in range(theta.size):
                expert = terms.roles[j, 0]
                part = terms.roles[j, 1]
                if _is_in(expert, r) and (part != INDEX) == stage:
                    _add_term(terms, j, theta[j], parts[r, INDEX], parts[r, part])
        for k in range(len(terms.level)):
            size = 1.0 if k == 0 else 0.0 if k == 1 else theta[k - 2]
            _add_multiple(terms.level[k], size, parts[r, MEAN])


@kernel()
def _add_multiple(values: np.ndarray, size: float, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] += size * values[i]


@kernel(entry=True)
def fill_scores(terms: TermArrays, at: Evaluation, scores: np.ndarray) -> None:
    """Fill `scores` (T, n) with each row's score for each term, which may be new to the fit."""
    fill(scores, 0.0)
    for r in range(len(at.parts)):
        for j in range(len(scores)):
            if _is_in(terms.roles[j, 0], r):
                slopes = at.slopes[r, terms.roles[j, 1]]
                _add_weighted_term(terms, j, slopes, at.parts[r, INDEX], scores[j])
        for j in range(len(terms.level) - 2):
            for i in range(scores.shape[1]):
                scores[j, i] += at.slopes[r, MEAN, i] * terms.level[2 + j, i]


@kernel()
def _add_term(terms: TermArrays, j: int, value: float, index: np.ndarray, out: np.ndarray) -> None:
    """Add term j at `value` to `out`. Beyond its reach, a bend continues as a straight line."""
    column = terms.columns[terms.roles[j, 3]]
    form = terms.roles[j, 2]
    low = terms.knots[j, 0]
    middle = terms.knots[j, 1]
    high = terms.knots[j, 2]
    least = terms.knots[j, 3]
    most = terms.knots[j, 4]
    if form == CONSTANT:
        for i in range(out.size):
            out[i] += value * column[i]
    else:
        for i in range(out.size):
            inside = min(max(index[i], least), most)
            height, slope = (inside, 1.0) if form == LINEAR else bend(inside, low, middle, high)
            out[i] += value * column[i] * (height + slope * (index[i] - inside))


@kernel()
def _add_weighted_term(
    terms: TermArrays, j: int, weights: np.ndarray, index: np.ndarray, out: np.ndarray
) -> None:
    """Add `weights` times term j's regressor (its column × its function of the index) to `out`."""
    column = terms.columns[terms.roles[j, 3]]
    form = terms.roles[j, 2]
    low = terms.knots[j, 0]
    middle = terms.knots[j, 1]
    high = terms.knots[j, 2]
    if form == CONSTANT:
        for i in range(out.size):
            out[i] += weights[i] * column[i]
    else:
        for i in range(out.size):
            height = index[i] if form == LINEAR else bend(index[i], low, middle, high)[0]
            out[i] += weights[i] * column[i] * height


@kernel(entry=True)
def evaluate(terms: TermArrays, theta: np.ndarray, data: Observations, at: Evaluation) -> float:
    """Return the log-likelihood at `theta`, and fill `at`."""
    parts, slopes, resp, logs = at
    add_up(terms, theta, parts)
    fill(slopes, 0.0)
    doubts = terms.level[1] if len(terms.level) > 1 else logs[:0]
    for r in range(len(parts)):
        fill_expert(data, doubts, parts[r], resp[r], slopes[r])
    _mix(data.first, data.shares, at)
    for r in range(len(parts)):
        for j in range(theta.size):
            expert = terms.roles[j, 0]
            part = terms.roles[j, 1]
            form = terms.roles[j, 2]
            if form != CONSTANT and _is_in(expert, r):
                column = terms.columns[terms.roles[j, 3]]
                index = parts[r, INDEX]
                low = terms.knots[j, 0]
                middle = terms.knots[j, 1]
                high = terms.knots[j, 2]
                value = theta[j]
                outer = slopes[r, part]
                by_index = slopes[r, INDEX]
                for i in range(index.size):
                    inner = 1.0 if form == LINEAR else bend(index[i], low, middle, high)[1]
                    by_index[i] += outer[i] * value * column[i] * inner
    return total(logs)


@kernel(entry=True, allocates=True)
def fill_expert(
    data: Observations, doubts: np.ndarray, parts: np.ndarray, logs: np.ndarray, slopes: np.ndarray
) -> None:
    """Fill one expert's log densities `logs` (n,) and their `slopes`, which must be 0 on entry.

    With `doubts` (n,), they are averaged over each row's mean ± its doubt.
    """
    empty = np.empty((0, 0, 0))
    if doubts.size:
        _fill_either_side(data, doubts, parts, logs, slopes, empty)
    else:
        _fill_at_mean(data, parts, logs, slopes, empty)


@kernel()
def _fill_at_mean(
    data: Observations, parts: np.ndarray, logs: np.ndarray, slopes: np.ndarray, empty: np.ndarray
) -> None:
    if data.starts.size:
        fill_subjects(data, parts, logs, slopes, empty)
        return
    fill_rows(data.family, parts, data.cells, logs, slopes)
    for i in range(data.zeros.size):
        is_exact = data.cells[0, i] == data.cells[1, i]
        logs[i] = with_zeros(data.zeros[i], is_exact, parts[ZERO, i], logs[i], slopes, i)


@kernel(allocates=True)
def _fill_either_side(
    data: Observations,
    doubts: np.ndarray,
    parts: np.ndarray,
    logs: np.ndarray,
    slopes: np.ndarray,
    empty: np.ndarray,
) -> None:
    other_logs = np.empty(logs.size)
    other_slopes = np.empty(slopes.shape)
    fill(other_slopes, 0.0)
    _add_multiple(doubts, 1.0, parts[MEAN])
    _fill_at_mean(data, parts, logs, slopes, empty)
    _add_multiple(doubts, -2.0, parts[MEAN])
    _fill_at_mean(data, parts, other_logs, other_slopes, empty)
    _add_multiple(doubts, 1.0, parts[MEAN])
    for i in range(logs.size):
        logs[i] = (logs[i] + other_logs[i]) / 2
    for part in range(MEAN, len(slopes)):
        for i in range(logs.size):
            slopes[part, i] = (slopes[part, i] + other_slopes[part, i]) / 2


@kernel(allocates=True)
def _mix(first: np.ndarray, shares: np.ndarray, at: Evaluation) -> None:
    """Turn the experts' log densities in `at` into responsibilities and log-likelihoods, in place.

    The slopes become those of the mixture. Any `shares` are taken as fixed responsibilities.
    """
    parts, slopes, resp, logs = at
    C, n = resp.shape
    if C == 1:
        for i in range(n):
            logs[i] = resp[0, i] if first[i] else 0.0
            resp[0, i] = 1.0
        return
    weights = np.empty(C)
    for i in range(n):
        moved = i == 0
        for r in range(C):
            moved |= parts[r, WEIGHT, i] != parts[r, WEIGHT, i - 1]
        if moved:
            mass = 0.0
            for r in range(C):
                weights[r] = math.exp(min(max(parts[r, WEIGHT, i], -300.0), 300.0))
                mass += weights[r]
            for r in range(C):
                weights[r] /= mass
        own = 0.0
        if shares.size:
            for r in range(C):
                own += shares[r, i] * (resp[r, i] + math.log(weights[r]))
                resp[r, i] = shares[r, i]
        else:
            top = resp[0, i]
            mass = 0.0
            for r in range(1, C):
                top = max(top, resp[r, i])
            for r in range(C):
                resp[r, i] = weights[r] * (math.exp(resp[r, i] - top) if resp[r, i] < top else 1.0)
                mass += resp[r, i]
            for r in range(C):
                resp[r, i] /= mass
            own = top + math.log(mass)
        logs[i] = own if first[i] else 0.0
        for r in range(C):
            slopes[r, WEIGHT, i] = resp[r, i] - weights[r] if first[i] else 0.0
    for r in range(C):
        for part in range(MEAN, slopes.shape[1]):
            for i in range(n if part != WEIGHT else 0):
                slopes[r, part, i] = slopes[r, part, i] * resp[r, i] if resp[r, i] > 0 else 0.0


@kernel(entry=True)
def log_prior(prior: Prior, theta: np.ndarray) -> float:
    """Return the prior's log density at `theta`, up to a constant."""
    value = 0.0
    for j in range(prior.centre.size):
        for k in range(prior.centre.size):
            gaps = (theta[j] - prior.centre[j]) * (theta[k] - prior.centre[k])
            value -= prior.precision[j, k] * gaps / 2
    for j in range(prior.tilt.size):
        value += prior.tilt[j] * (theta[j] - prior.centre[j])
    return value


@kernel()
def fill_gradient(
    terms: TermArrays,
    theta: np.ndarray,
    prior: Prior,
    at: Evaluation,
    scores: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Fill `scores`, and the log posterior's `gradient`, from the evaluation `at` of `theta`."""
    fill_scores(terms, at, scores)
    for j in range(theta.size):
        gradient[j] = total(scores[j]) + (prior.tilt[j] if prior.tilt.size else 0.0)
        for k in range(prior.centre.size):
            gradient[j] -= prior.precision[j, k] * (theta[k] - prior.centre[k])


@kernel(entry=True, allocates=True)
def maximize(
    terms: TermArrays,
    theta: np.ndarray,
    data: Observations,
    prior: Prior,
    at: Evaluation,
    inverse: np.ndarray,
) -> None:
    """Move `theta`, in place, to a maximum of the log posterior by BFGS.

    `inverse` starts as a guess at the inverse information, and is updated in place. `at` is left at
    the last point that was tried.
    """
    T = theta.size
    scores = np.empty((T, data.first.size))
    gradient = np.empty(T)
    trial = np.empty(T)
    step = np.empty(T)
    change = np.empty(T)
    pushed = np.empty(T)
    value = evaluate(terms, theta, data, at) + log_prior(prior, theta)
    stalls = 0
    fill_gradient(terms, theta, prior, at, scores, gradient)
    for _ in range(_MOST_STEPS):
        longest = 1e-300
        for j in range(T):
            step[j] = dot(inverse[j], gradient)
            # An index is exempt from the limit: its collinear columns need long steps that cancel.
            longest = max(longest, abs(step[j]) if terms.roles[j, 1] != INDEX else 0.0)
        length = min(1.0, _LONGEST_STEP / longest)
        rise = dot(step, gradient)
        while True:
            for j in range(T):
                trial[j] = theta[j] + length * step[j]
            reached = evaluate(terms, trial, data, at) + log_prior(prior, trial)
            if reached >= value + 1e-4 * length * rise:
                break
            length *= 0.3
            if not length > 1e-8:
                return
        stalls = stalls + 1 if reached - value < _TOLERANCE else 0
        value = reached
        fill_gradient(terms, trial, prior, at, scores, change)
        for j in range(T):
            theta[j] = trial[j]
            step[j] = length * step[j]
            change[j] = gradient[j] - change[j]
            gradient[j] -= change[j]
        if stalls == 2:
            return
        curvature = dot(step, change)
        if curvature > 1e-12:
            for j in range(T):
                pushed[j] = dot(inverse[j], change)
            factor = 1 + dot(change, pushed) / curvature
            for j in range(T):
                for k in range(T):
                    cross = step[j] * pushed[k] + pushed[j] * step[k]
                    inverse[j, k] += (factor * step[j] * step[k] - cross) / curvature
