"""The compiled likelihood of every model but normal errors on independent rows.

A row's residual is e = ρ y − η, in units of σ. It is an error plus its subject's random intercept,
which is normal with variance v. A censored row says only on which side of e that sum lies. A binary
response is such a row, with logistic errors, y = 0 and ρ = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled.kernels import inlined, kernel

NORMAL, STUDENT, LOGISTIC = range(3)

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# The trapezoid rule's step, over the narrowest sd that the integrand can have; and how far its log
# must fall before the sum ends. Each leaves a relative error of about 1e-10.
_STEP = 0.9
_FALL = 23.0
_MOST_ASCENT_STEPS = 30
_MOST_NODES = 1000


class Responses(NamedTuple):
    """What is known of the responses, beside their values."""

    kind: int
    side: np.ndarray  # (n,) 0 if exact; 1 if at least the value, and −1 if at most
    starts: np.ndarray  # (S + 1,) as in `Subjects`
    repeated: bool  # whether there is a random intercept


# The paper's model needs none of this. Its arrays are empty, which is how the kernels tell.
PLAIN = Responses(NORMAL, np.empty(0), np.empty(0, np.int64), False)


class Slopes(NamedTuple):
    """The derivatives of one component's log-likelihood; or with a first axis, of each one's."""

    score: np.ndarray  # (n,) by η
    precision: np.ndarray  # (n,) each row's weight in a normal regression with that score
    by_shape: np.ndarray  # (S,) by 1 / ν under t errors, and by v with a random intercept


@inlined
def beyond(kind: int, x: float, side: float) -> tuple[float, float, float]:
    """Return the log probability that an error lies beyond x, with its score and precision.

    `side` is 1 for above x and −1 for below. The score and the precision are as in `Slopes`.
    """
    a = side * x
    if kind == LOGISTIC:
        small = math.exp(-abs(a))
        missed = (1.0 if a > 0 else small) / (1 + small)
        return -max(a, 0.0) - math.log1p(small), side * missed, small / (1 + small) ** 2
    height = -a * a / 2 - _LOG_ROOT_2PI
    if a > 30:  # erfc underflows, and Mills's ratio is this to 1e-10.
        hazard = a + 1 / (a + 2 / (a + 3 / a))
        return height - math.log(hazard), side * hazard, 1.0
    tail = math.erfc(a / math.sqrt(2)) / 2
    return math.log(tail), side * math.exp(height) / tail, 1.0


@inlined
def student_height(df: float) -> float:
    """Return the log density of Student's t at 0."""
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)


@kernel()
def exact_part(
    responses: Responses, resid: np.ndarray, s: int, log_rho: float, v: float
) -> tuple[float, float, float]:
    """Return the log density of subject s's uncensored rows, and its intercept's moments.

    Those are the mean and variance, given these rows, of the random intercept divided by √v.
    """
    count = total = square = 0.0
    for j in range(responses.starts[s], responses.starts[s + 1]):
        if responses.side[j] == 0:
            count = count + 1
            total = total + resid[j]
            square = square + resid[j] * resid[j]
    left = 1 / (1 + v * count)
    log = count * (log_rho - _LOG_ROOT_2PI) - (square - v * left * total * total) / 2
    return log + (math.log(left) / 2 if v else 0.0), math.sqrt(v) * left * total, left


@kernel(allocates=True)
def integrate(
    responses: Responses,
    resid: np.ndarray,
    rho: float,
    shape: float,
    logs: np.ndarray,
    slopes: Slopes,
) -> None:
    """Fill `logs` (S,) with each subject's log-likelihood in one component, and fill `slopes`.

    Any random intercept is integrated out. `rho` is 1 / σ, and `shape` is as in
    `MixtureParameters.shapes`.
    """
    if responses.kind == STUDENT:
        _student(resid, rho, 1 / shape, logs, slopes)
        return
    log_rho = math.log(rho)
    if not responses.repeated:
        _independent(responses, resid, log_rho, logs, slopes)
        return
    workspace = np.empty((2, resid.size))
    for s in range(logs.size):
        first = responses.starts[s]
        end = responses.starts[s + 1]
        logs[s], mean, left = exact_part(responses, resid, s, log_rho, shape)
        censored = False
        total = 0.0
        for j in range(first, end):
            slopes.score[j] = resid[j] - math.sqrt(shape) * mean
            slopes.precision[j] = 1.0
            censored = censored or responses.side[j] != 0
            total = total + slopes.score[j]
        if censored:
            logs[s] += _integrate_censored(
                responses, resid, s, shape, mean, left, slopes, workspace
            )
        else:
            slopes.by_shape[s] = (total * total - (end - first) * left) / 2


@kernel(entry=True, allocates=True)
def log_likelihoods(
    responses: Responses, resid: np.ndarray, rho: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Return the subjects' log-likelihoods (m, S) in m components, from residuals (m, n)."""
    S = responses.starts.size - 1
    n = resid.shape[1]
    logs = np.empty((rho.size, S))
    slopes = Slopes(np.empty(n), np.empty(n), np.empty(S))
    for k in range(rho.size):
        integrate(responses, resid[k], rho[k], shape[k], logs[k], slopes)
    return logs


@kernel()
def _integrate_censored(
    responses: Responses,
    resid: np.ndarray,
    s: int,
    v: float,
    mean: float,
    left: float,
    slopes: Slopes,
    workspace: np.ndarray,
) -> float:
    """Return the log probability of subject s's censored rows, given its uncensored ones.

    Given those, the standardised intercept is normal with this `mean` and variance `left`. It is
    integrated out by the trapezoid rule, and the subject's entries in `slopes` are set. The
    integrand is log-concave, so the sum goes out each way from near its mode until it is
    negligible.
    """
    first = responses.starts[s]
    end = responses.starts[s + 1]
    kind = responses.kind
    steepest = (end - first) / 4 + 0.75 if kind == LOGISTIC else float(end - first)
    step = _STEP / math.sqrt(1 + v * steepest)
    sd = math.sqrt(v)
    top = -np.inf
    mass = 0.0
    by_v = 0.0
    centre = mean
    for _ in range(_MOST_ASCENT_STEPS if v else 0):  # In a wild fit, the top may be very far away.
        slope = (mean - centre) / left
        for j in range(first, end):
            if responses.side[j]:
                slope += sd * beyond(kind, resid[j] - sd * centre, responses.side[j])[1]
        centre += slope * step * step
        if not abs(slope) * step > 4:
            break
    for direction in range(2 if v else 1):
        u = centre - direction * step
        for _ in range(_MOST_NODES):
            log = -((u - mean) ** 2) / (2 * left)
            total = 0.0
            curvature = 0.0
            for j in range(first, end):
                x = resid[j] - sd * u
                side = responses.side[j]
                own, score, precision = beyond(kind, x, side) if side else (0.0, x, 1.0)
                workspace[0, j] = score
                workspace[1, j] = precision
                log = log + own
                total = total + score
                curvature += score * (score - x) if side and kind == NORMAL else precision
            if not log > top - _FALL:
                break
            fade, weight = (math.exp(top - log), 1.0) if log > top else (1.0, math.exp(log - top))
            top = max(top, log)
            mass = mass * fade + weight
            share = weight / mass
            by_v += share * ((total * total - curvature) / 2 - by_v)
            for j in range(first, end):
                slopes.score[j] += share * (workspace[0, j] - slopes.score[j])
                slopes.precision[j] += share * (workspace[1, j] - slopes.precision[j])
            if not v:
                slopes.by_shape[s] = by_v
                return log
            u += step * (1 - 2 * direction)
    slopes.by_shape[s] = by_v
    return top + math.log(mass * step / math.sqrt(left)) - _LOG_ROOT_2PI


@kernel()
def _independent(
    responses: Responses, resid: np.ndarray, log_rho: float, logs: np.ndarray, slopes: Slopes
) -> None:
    """Do as `integrate` does, for normal or logistic rows that share no random intercept."""
    kind = responses.kind
    sides = responses.side
    scores, precisions, by_shape = slopes
    for j in range(resid.size):
        logs[j] = log_rho - _LOG_ROOT_2PI - resid[j] * resid[j] / 2
        scores[j] = resid[j]
        precisions[j] = 1.0
        by_shape[j] = 0.0
    for j in range(resid.size):
        if sides[j]:
            logs[j], scores[j], precisions[j] = beyond(kind, resid[j], sides[j])


@kernel()
def _student(resid: np.ndarray, rho: float, df: float, logs: np.ndarray, slopes: Slopes) -> None:
    """Do as `integrate` does, for independent t errors with `df` degrees of freedom."""
    height = student_height(df) + math.log(rho)
    by_df = digamma((df + 1) / 2) - digamma(df / 2) - 1 / df
    for j in range(resid.size):
        ratio = resid[j] * resid[j] / df
        log = math.log1p(ratio)
        precision = (1 + 1 / df) / (1 + ratio)
        logs[j] = height - (df + 1) / 2 * log
        slopes.score[j] = precision * resid[j]
        slopes.precision[j] = precision
        slopes.by_shape[j] = -df * df * (by_df - log + precision * ratio) / 2


@kernel()
def digamma(x: float) -> float:
    """Return the derivative of the log of the gamma function."""
    value = 0.0
    while x < 12:
        value = value - 1 / x
        x = x + 1
    t = 1 / (x * x)
    return value + math.log(x) - 0.5 / x - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t / 240)))
