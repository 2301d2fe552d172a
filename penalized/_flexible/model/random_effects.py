"""The compiled likelihood of a subject whose rows share random effects.

A row's mean gains the subject's intercept, which has Johnson's distribution, and up to two standard
normal effects, each times a part of the row. The errors' log scale may be linear in the intercept.

The effects are integrated out by a sum over a lattice, which is centred and scaled by a normal
approximation to their posterior. If the errors and effects are all normal, two points on each axis
give the exact integral. Otherwise the sum extends outwards until the integrand is negligible.
"""

import math

import numpy as np

from penalized._compiled.arrays import fill
from penalized._compiled.kernels import inlined, kernel
from penalized._flexible.model.density import (
    CONTINUOUS,
    Observations,
    as_normal,
    row_constant,
    row_density,
    with_zeros,
)
from penalized._flexible.model.johnson import Shape, johnson_row, shape_of, sharpness
from penalized._flexible.model.parts import (
    MEAN,
    SCALE,
    SKEW,
    SLOPE,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
    ZERO,
)

# For one, two and three effects, these are the lattice's step in standard deviations, the drop in
# the log integrand at which the sum stops along an axis, and the most steps in each direction.
_STEPS = (0.9, 1.1, 1.25)
_LOG_DROPS = (11.0, 9.0, 8.0)
_MOST_STEPS = (150, 30, 12)
# A rating whose cell is narrower than this many scales is integrated as if it were exact.
_NARROW = 1.5
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# This is the weight of each of the points ±1 in the two-point Gauss–Hermite rule.
_TWO_POINT_WIDTH = math.sqrt(2 * math.pi * math.e) / 2


def loadings_of(parts: np.ndarray) -> np.ndarray:
    """Return the multipliers (n, effects) of an expert's random effects, taken with variance 1.

    `parts` is (parts, n). Without random effects, the result is one column of zeros.
    """
    if len(parts) <= SPREAD:
        return np.zeros((parts.shape[1], 1))
    return np.column_stack([np.exp(parts[SPREAD]), *parts[SLOPE:]])


def count_nodes(data: Observations, parts: np.ndarray) -> int:
    """Return about how often the likelihood of an expert with these `parts` evaluates each row."""
    if not data.starts.size:
        return 1
    shapes = parts[[TAIL, SKEW, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN]]
    is_exact = data.family == CONTINUOUS and np.array_equal(*data.cells) and not shapes.any()
    return ((2, 4, 8) if is_exact else (12, 70, 300))[len(parts) - SLOPE]


@kernel(entry=True, allocates=True)
def fill_subjects(
    data: Observations, parts: np.ndarray, logs: np.ndarray, slopes: np.ndarray, moments: np.ndarray
) -> None:
    """Do as `fill_rows` does, with each subject's random effects integrated out.

    Every row of `logs` gets the log-likelihood of its whole subject. Unless it is empty, `moments`
    (subjects, 1 + effects, 1 + effects) is filled with each subject's posterior mean of z zᵀ, where
    z is 1 followed by the effects. `moments` and `slopes` must be zero on entry.
    """
    D = len(parts) - SLOPE + 1
    family = data.family
    tail = parts[TAIL, 0]
    fan = parts[SPREAD_FAN, 0]
    shape = shape_of(tail, parts[SKEW, 0])
    own = shape_of(parts[SPREAD_TAIL, 0], parts[SPREAD_SKEW, 0])
    sharp = sharpness(shape) if family == CONTINUOUS else 1.0
    is_normal = family == CONTINUOUS and not (shape[0] or shape[1] or own[0] or own[1] or fan)
    precisions = np.empty(logs.size)
    at_node = np.empty(slopes.shape)
    root = np.empty((D, D + 1))
    system = np.empty((D, D + 1))
    centre = np.empty(D)
    effects = np.empty(D)
    place = np.empty(D)
    found = np.empty(D, np.bool_)
    fill(at_node, 0.0)
    for s in range(data.starts.size - 1):
        first = data.starts[s]
        end = data.starts[s + 1]
        inverse_spread = math.exp(-parts[SPREAD, first])
        is_exact = _fill_system(data, parts, first, end, precisions, system) and is_normal
        _solve(system, 1.0, inverse_spread**2, root, centre)
        if not is_normal:
            sharper = sharp * math.exp(min(-2 * fan * centre[0], 6.0))
            _solve(system, sharper, inverse_spread**2 * sharpness(own), root, effects)
        step, reach = (2.0, 0) if is_exact else (_STEPS[D - 1], _MOST_STEPS[D - 1])
        top = -np.inf
        mass = 0.0
        log_cell = 0.0
        for d in range(D):
            place[d] = 0.5
            found[d] = False
            log_cell += math.log((_TWO_POINT_WIDTH if is_exact else step) / root[d, d])
        is_walking = True
        while is_walking:
            for d in range(D - 1, -1, -1):
                offset = step * place[d]
                for k in range(d + 1, D):
                    offset -= root[d, k] * (effects[k] - centre[k])
                effects[d] = centre[d] + offset / root[d, d]
            log = _joint_log_density(
                data, parts, precisions, shape, own, effects, first, end, at_node
            )
            counts = log > top - _LOG_DROPS[D - 1]
            if counts:
                if log > top:
                    mass = mass * math.exp(top - log)
                    top = log
                weight = math.exp(log - top)
                mass += weight
                _add_node(at_node, weight / mass, first, end, slopes)
                if moments.size:
                    _add_products(effects, weight / mass, moments[s])
            is_walking = _next_node(place, found, counts, reach)
        for i in range(first, end):
            log, by_tail = row_constant(family, data.cells[0, i], precisions[i], tail)
            log_cell += log
            slopes[TAIL, i] += by_tail
        fill(logs[first:end], top + math.log(mass) + log_cell)


@inlined
def _joint_log_density(
    data: Observations,
    parts: np.ndarray,
    precisions: np.ndarray,
    shape: Shape,
    of_intercept: Shape,
    effects: np.ndarray,
    first: int,
    end: int,
    slopes: np.ndarray,
) -> float:
    """Return the joint log density of `effects` and of a subject's rows, from `first` to `end`.

    Its derivatives by each part are written to `slopes`. `shape` is the shape of the errors, and
    `of_intercept` is that of the random intercept.
    """
    b = effects[0]
    inverse_spread = math.exp(-parts[SPREAD, first])
    tail = parts[TAIL, 0]
    log, _, by_spread, by_tail, by_skew = johnson_row(b, b, inverse_spread, of_intercept)
    slopes[SPREAD, first] = by_spread
    slopes[SPREAD_TAIL, first] = by_tail
    slopes[SPREAD_SKEW, first] = by_skew
    slopes[SPREAD_FAN, first] = 0.0
    narrowing = math.exp(-parts[SPREAD_FAN, 0] * b)
    for d in range(1, effects.size):
        log -= effects[d] ** 2 / 2 + _LOG_ROOT_2PI
    for i in range(first, end):
        low = data.cells[0, i]
        high = data.cells[1, i]
        mean = parts[MEAN, i] + b
        for d in range(1, effects.size):
            mean += effects[d] * parts[SLOPE + d - 1, i]
        row = row_density(data.family, low, high, mean, precisions[i] * narrowing, tail, shape)
        one, slopes[MEAN, i], slopes[SCALE, i], slopes[TAIL, i], slopes[SKEW, i] = row
        if data.zeros.size:
            one = with_zeros(data.zeros[i], low == high, parts[ZERO, i], one, slopes, i)
        log += one
        slopes[SPREAD_FAN, first] += slopes[SCALE, i] * b
        for d in range(1, effects.size):
            slopes[SLOPE + d - 1, i] = slopes[MEAN, i] * effects[d]
    return log


@inlined
def _add_node(at_node: np.ndarray, share: float, first: int, end: int, slopes: np.ndarray) -> None:
    """Move the running means of a subject's `slopes` by a `share` towards those `at_node`."""
    for part in range(MEAN, len(at_node)):
        is_by_row = part < WEIGHT or part == ZERO or part >= SLOPE
        for i in range(first, end if is_by_row else first + 1):
            slopes[part, i] += share * (at_node[part, i] - slopes[part, i])


@inlined
def _next_node(place: np.ndarray, found: np.ndarray, counts: bool, reach: int) -> bool:
    """Move `place` to the lattice's next point, and return whether there is one.

    `counts` says whether the current point added enough to the sum. Along each axis, `place` goes
    up from ½ and then down from −½, each time until a point does not count or `reach` is passed. A
    point on a later axis counts if any point on the earlier axes did, which `found` records.
    """
    for d in range(place.size):
        found[d] |= counts
        if counts and abs(place[d]) < reach:
            place[d] += math.copysign(1.0, place[d])
            return True
        if place[d] > 0:
            place[d] = -0.5
            return True
        counts = found[d]
        found[d] = False
        place[d] = 0.5
    return False


@kernel()
def _fill_system(
    data: Observations,
    parts: np.ndarray,
    first: int,
    end: int,
    precisions: np.ndarray,
    system: np.ndarray,
) -> bool:
    """Fill `system` with the normal equations of a subject's effects, and its rows' `precisions`.

    `system` is (effects, effects + 1), with the right-hand side last. Return whether every row is
    exact, nearly exact or uninformative.
    """
    D = len(system)
    is_exact = True
    fill(system, 0.0)
    for i in range(first, end):
        low = data.cells[0, i]
        high = data.cells[1, i]
        precisions[i] = math.exp(-parts[SCALE, i])
        value, weight = as_normal(data.family, low, high, precisions[i], parts[TAIL, 0])
        is_exact &= (high - low) * precisions[i] < _NARROW or weight == 0
        for d in range(D):
            weighted = weight * (parts[SLOPE + d - 1, i] if d else 1.0)
            system[d, D] += weighted * (value - parts[MEAN, i])
            for k in range(d, D):
                system[d, k] += weighted * (parts[SLOPE + k - 1, i] if k else 1.0)
    return is_exact


@kernel()
def _solve(
    system: np.ndarray, factor: float, prior: float, root: np.ndarray, solution: np.ndarray
) -> None:
    """Solve the normal equations, times `factor` and with the effects' priors, into `solution`.

    The intercept has the prior precision `prior`, and the other effects have 1. The upper triangle
    of `root` is set to the Cholesky factor.
    """
    D = len(system)
    for d in range(D):
        for k in range(d, D + 1):
            left = factor * system[d, k] + (0.0 if k > d else 1.0 if d else prior)
            for j in range(d):
                left -= root[j, d] * root[j, k]
            root[d, k] = math.sqrt(left) if k == d else left / root[d, d]
    for d in range(D - 1, -1, -1):
        left = root[d, D]
        for k in range(d + 1, D):
            left -= root[d, k] * solution[k]
        solution[d] = left / root[d, d]


@kernel()
def _add_products(effects: np.ndarray, share: float, moments: np.ndarray) -> None:
    """Move the running means of the products of 1 and the `effects` by a `share` towards these."""
    for d in range(len(moments)):
        for k in range(len(moments)):
            product = (effects[d - 1] if d else 1.0) * (effects[k - 1] if k else 1.0)
            moments[d, k] += share * (product - moments[d, k])
