"""The compiled density of one piece of an explanation, with its exact slopes.

An explanation has one or more pieces. In each, x = (y − mean) / scale is made standard normal by

    v = asinh(√t x) / √t,    u = sinh(asinh(v) − ε).

A positive ε = tanh(skew) skews the errors to the right. With t = 1.5 (exp(tail) − 1) > 0 they have
Johnson's heavy tails. For t < 0, sinh takes the place of asinh: the tails are light, and the top is
flat, with a dip of 4% at most. Both are bounded, because a density with a sharp edge could gain
without limit by laying that edge through a few subjects.
The distribution function is Φ(u), so censored and rounded responses cost no more than exact ones.

A subject's rows share a random intercept, whose distribution is of the same kind. The errors' log
scale may be linear in it.
"""

import math

import numpy as np

from penalized._compiled.arrays import fill
from penalized._compiled.kernels import inlined, kernel

# The parts of a piece. SCALE is the log scale, and WEIGHT the log odds of the piece. The last four
# are the random intercept's, and only repeated rows have them.
INDEX, MEAN, SCALE, TAIL, SKEW, WEIGHT, SPREAD, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN = range(10)
# The bound on −t.
LIGHTEST = 1.5

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# The integral over intercepts: its step in sds, the fall in log at which it ends, and its reach.
_STEP, _FALL, _MOST_NODES = 0.9, 11.0, 150

Shape = tuple[float, float, float, float]


@kernel(allocates=True)
def fill_piece(
    starts: np.ndarray,
    parts: np.ndarray,
    cells: np.ndarray,
    logs: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """For each row, its subject's log-likelihood; and the slopes of that, by each part."""
    shape = _shape(parts[TAIL, 0], parts[SKEW, 0])
    if not starts.size:
        for i in range(logs.size):
            precision = math.exp(-parts[SCALE, i])
            logs[i], slopes[MEAN, i], slopes[SCALE, i], slopes[TAIL, i], slopes[SKEW, i] = _row(
                cells[0, i] - parts[MEAN, i], cells[1, i] - parts[MEAN, i], precision, shape
            )
    else:
        precisions, room = np.empty(logs.size), np.empty(slopes.shape)
        fill(room, 0.0)
        for i in range(logs.size):
            precisions[i] = math.exp(-parts[SCALE, i])
        for s in range(starts.size - 1):
            first, end = starts[s], starts[s + 1]
            log = _over_intercepts(first, end, parts, cells, precisions, shape, slopes, room)
            fill(logs[first:end], log)


@kernel()
def _over_intercepts(
    first: int,
    end: int,
    parts: np.ndarray,
    cells: np.ndarray,
    precisions: np.ndarray,
    shape: Shape,
    slopes: np.ndarray,
    room: np.ndarray,
) -> float:
    """The trapezoid rule, outwards from the intercept that normal errors would suggest."""
    own = _shape(parts[SPREAD_TAIL, 0], parts[SPREAD_SKEW, 0])
    tightness, total, pull = math.exp(-parts[SPREAD, first]), 0.0, 0.0
    for i in range(first, end):
        value = cells[0, i] if cells[0, i] > -np.inf else cells[1, i]
        total, pull = (
            total + precisions[i] ** 2,
            pull + precisions[i] ** 2 * (value - parts[MEAN, i]),
        )
    centre, fan = pull / (total + tightness**2), parts[SPREAD_FAN, 0]
    total *= math.exp(min(-2 * fan * centre, 6.0))
    step = _STEP / math.sqrt(total * _sharpness(shape) + tightness**2 * _sharpness(own))
    top, mass = -np.inf, 0.0
    for direction in range(2):
        for node in range(direction, _MOST_NODES):
            b = centre + node * step * (1 - 2 * direction)
            log, _, by_spread, by_tail, by_skew = _row(b, b, tightness, own)
            room[SPREAD, first], room[SPREAD_TAIL, first] = by_spread, by_tail
            room[SPREAD_SKEW, first], room[SPREAD_FAN, first] = by_skew, 0.0
            narrowing = math.exp(-fan * b)
            for i in range(first, end):
                low, high = cells[0, i] - parts[MEAN, i] - b, cells[1, i] - parts[MEAN, i] - b
                term, room[MEAN, i], room[SCALE, i], room[TAIL, i], room[SKEW, i] = _row(
                    low, high, precisions[i] * narrowing, shape
                )
                log += term
                room[SPREAD_FAN, first] += room[SCALE, i] * b
            if not log > top - _FALL:
                break
            fade, weight = (math.exp(top - log), 1.0) if log > top else (1.0, math.exp(log - top))
            top, mass = max(top, log), mass * fade + weight
            for part in range(MEAN, len(room)):
                for i in range(first, end if part < WEIGHT else first + 1):
                    slopes[part, i] += weight / mass * (room[part, i] - slopes[part, i])
    return top + math.log(mass * step)


@inlined
def _shape(tail: float, skew: float) -> Shape:
    epsilon = math.tanh(skew)
    return LIGHTEST * math.expm1(tail), epsilon, math.cosh(epsilon), math.sinh(epsilon)


@inlined
def _sharpness(shape: Shape) -> float:
    """About the most that the log density bends, where a normal one bends by 1."""
    return (1 + 2 * abs(shape[0])) * math.exp(2 * abs(shape[1]))


@inlined
def _row(
    low: float, high: float, precision: float, shape: Shape
) -> tuple[float, float, float, float, float]:
    """An error's log density, or its cell's log probability; and by mean, scale, tail and skew."""
    t, epsilon, cosh, sinh = shape
    if low == high:
        u, u_x, u_t, u_e, j_x, j_t, j_e = _normalise(low * precision, t, cosh, sinh)
        log = math.log(u_x * precision) - u * u / 2 - _LOG_ROOT_2PI
        by_x, by_t, by_e = j_x - u * u_x, j_t - u * u_t, j_e - u * u_e
        by_scale = -1 - low * precision * by_x
    else:
        by_x = by_t = by_e = by_scale = below = above = 0.0
        for x, sign in ((low * precision, -1.0), (high * precision, 1.0)):
            u = x
            if abs(x) < np.inf:
                u, u_x, u_t, u_e, _, _, _ = _normalise(x, t, cosh, sinh)
                height = sign * math.exp(-u * u / 2 - _LOG_ROOT_2PI)
                if height != 0.0:
                    by_x, by_scale = by_x + height * u_x, by_scale - height * u_x * x
                    by_t, by_e = by_t + height * u_t, by_e + height * u_e
            below, above = above, u
        if below > 0:  # The same probability, from the tail in which it does not cancel.
            below, above = -above, -below
        mass = (math.erfc(-above / math.sqrt(2)) - math.erfc(-below / math.sqrt(2))) / 2
        mass = max(mass, 1e-300)
        log = math.log(mass)
        by_x, by_t, by_e, by_scale = by_x / mass, by_t / mass, by_e / mass, by_scale / mass
    return log, -by_x * precision, by_scale, by_t * (LIGHTEST + t), by_e * (1 - epsilon * epsilon)


@inlined
def _normalise(
    x: float, t: float, cosh: float, sinh: float
) -> tuple[float, float, float, float, float, float, float]:
    """u; its derivatives by x, t and ε; and those of the log Jacobian, log du/dx."""
    bent = t * x * x
    if abs(bent) < 1e-6:
        v, v_x, v_t, j_x, j_t = x * (1 - bent / 6), 1 - bent / 2, -x * x * x / 6, -t * x, -x * x / 2
    else:
        if t > 0:
            root, hypotenuse = math.sqrt(t), math.sqrt(1 + bent)
            v = math.copysign(math.log(root * abs(x) + hypotenuse), x) / root
            v_x, j_x = 1 / hypotenuse, -t * x / (1 + bent)
        else:
            root = math.sqrt(-t)
            grown = math.exp(root * x)
            v, v_x = (grown - 1 / grown) / (2 * root), (grown + 1 / grown) / 2
            j_x = -t * v / v_x
        v_t, j_t = (x * v_x - v) / (2 * t), x * j_x / (2 * t)
    w = math.sqrt(1 + v * v)
    u_v = cosh - sinh * v / w
    j_v = -sinh / (w * w * w * u_v)
    return (
        v * cosh - w * sinh,
        u_v * v_x,
        u_v * v_t,
        v * sinh - w * cosh,
        j_x + j_v * v_x,
        j_t + j_v * v_t,
        (sinh - cosh * v / w) / u_v,
    )
