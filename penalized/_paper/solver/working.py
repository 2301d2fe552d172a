"""The normal regression that stands in for another model during one M-step.

It has the true likelihood's gradient. For t errors and censoring it is the EM's expected one, and
for a binary response, Newton's. A random intercept is integrated out: of each subject's weighted
mean, only the share `keep` counts.
"""

from typing import NamedTuple

import numpy as np

from penalized._compiled.arrays import count_nonzero, fill, total
from penalized._compiled.kernels import kernel
from penalized._paper.model.latent import LOGISTIC, NORMAL, STUDENT, Responses, Slopes
from penalized._paper.solver.core import State

_FEWEST_DF = 1.0
_MOST_DF = 200.0
# The largest variance of a random intercept, over σ². The cost of its integral grows with the root.
_MOST_VARIANCE = 1e4
_MOST_CENSORED = 400.0
_MOST_LOGISTIC = 100.0
_LEAST_PRECISION = 1e-9


class Working(NamedTuple):
    """A component minimises −size log ρ + ½ extra ρ² + ½ |whitened (ρ y − η)|² + its penalty."""

    y: np.ndarray  # (C, n)
    resid: np.ndarray  # (C, n) of that y
    weights: np.ndarray  # (C, n) responsibility × precision
    keep: np.ndarray  # (C, S) 1 / (1 + v × the subject's precisions)
    size: np.ndarray  # (C,) 0 if ρ is held
    extra: np.ndarray  # (C,) what the variance of censored values adds
    starts: np.ndarray  # (S + 1,)


@kernel(allocates=True)
def new_working(C: int, responses: Responses) -> tuple[Working, Slopes]:
    """Return arrays for `linearise` and `integrate`, which set every entry."""
    n = responses.side.size
    S = responses.starts.size - 1
    rows = np.empty((5, C, n))
    subjects = np.empty((2, C, S))
    each = np.empty((2, C))
    working = Working(rows[0], rows[1], rows[2], subjects[0], each[0], each[1], responses.starts)
    return working, Slopes(rows[3], rows[4], subjects[1])


@kernel()
def linearise(
    responses: Responses, y: np.ndarray, state: State, slopes: Slopes, working: Working
) -> None:
    """Take a step in ν or v, and set `working` from the `slopes` at `state`."""
    starts = responses.starts
    kind = responses.kind
    if kind == STUDENT:
        _step_tails(state, slopes)
    for r in range(state.rho.size):
        rho = state.rho[r]
        v = state.shape[r] * responses.repeated
        if responses.repeated:
            _step_variance(responses, state, slopes, r)
        count = extra = 0.0
        for s in range(starts.size - 1):
            shared = total = 0.0
            for j in range(starts[s], starts[s + 1]):
                shared += v * slopes.score[r, j]
            for j in range(starts[s], starts[s + 1]):
                score = slopes.score[r, j]
                precision = max(slopes.precision[r, j], _LEAST_PRECISION)
                resid = state.resid[r, j]
                if kind == STUDENT:
                    precision = (1 + state.shape[r]) / (1 + state.shape[r] * resid * resid)
                elif responses.side[j] != 0:
                    resid = score / precision + shared
                    extra += state.resp[r, s] * (1 - score * (resid - state.resid[r, j]))
                working.y[r, j] = y[j] + (resid - state.resid[r, j]) / rho
                working.resid[r, j] = resid
                working.weights[r, j] = state.resp[r, s] * precision
                count = count + state.resp[r, s]
                total = total + precision
            working.keep[r, s] = 1 / (1 + state.shape[r] * responses.repeated * total)
        working.size[r] = 0.0 if kind == LOGISTIC else count
        working.extra[r] = max(extra, 0.0) / rho**2 if kind == NORMAL else 0.0


@kernel()
def bound_shape(responses: Responses, shape: float) -> float:
    if responses.kind == STUDENT:
        return min(max(shape, 1 / _MOST_DF), 1 / _FEWEST_DF)
    most = _MOST_CENSORED if count_nonzero(responses.side) else _MOST_VARIANCE
    most = _MOST_LOGISTIC if responses.kind == LOGISTIC else most
    return min(max(shape, 0.0), most) * responses.repeated


@kernel()
def whiten(working: Working, r: int, x: np.ndarray, out: np.ndarray, power: float) -> float:
    """Set `out` to M^power (x − its mean), where M is the errors' precision; return that mean.

    `power` is 1 or ½.
    """
    w = working.weights[r]
    keep = working.keep[r]
    starts = working.starts
    size = total = 0.0
    for s in range(keep.size):
        for j in range(starts[s], starts[s + 1]):
            size = size + keep[s] * w[j]
            total = total + keep[s] * w[j] * x[j]
    mean = total / size
    for s in range(keep.size):
        centre = mean
        if keep[s] < 1:
            size = 1e-300
            total = 0.0
            for j in range(starts[s], starts[s + 1]):
                size = size + w[j]
                total = total + w[j] * (x[j] - mean)
            centre += (1 - (keep[s] if power == 1 else np.sqrt(keep[s]))) * total / size
        for j in range(starts[s], starts[s + 1]):
            out[j] = (w[j] if power == 1 else np.sqrt(w[j])) * (x[j] - centre)
    return mean


@kernel()
def _step_tails(state: State, slopes: Slopes) -> None:
    """Scoring, with the scores' squares where outliers make them exceed Fisher's information."""
    C, n = state.resp.shape
    slope = squares = 0.0
    for r in range(C):
        for j in range(n):
            slope += state.resp[r, j] * slopes.by_shape[r, j]
            squares += state.resp[r, j] * slopes.by_shape[r, j] ** 2
    shape = state.shape[0] + slope / max(squares, n * 3.5 / (1 + 6.8 * state.shape[0]))
    fill(state.shape, min(max(shape, 1 / _MOST_DF), 1 / _FEWEST_DF))


@kernel()
def _step_variance(responses: Responses, state: State, slopes: Slopes, r: int) -> None:
    """Scoring, which is exact for normal errors and equal numbers of rows."""
    slope = 0.0
    information = 1e-300
    v = state.shape[r]
    for s in range(state.resp.shape[1]):
        mass = total(slopes.precision[r, responses.starts[s] : responses.starts[s + 1]])
        slope += state.resp[r, s] * slopes.by_shape[r, s]
        information += state.resp[r, s] * (mass / (1 + v * mass)) ** 2 / 2
    state.shape[r] = bound_shape(responses, min(v + slope / information, 10 * v + 1))
