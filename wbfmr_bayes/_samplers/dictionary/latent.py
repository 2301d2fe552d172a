"""The latent variables that make every other model a normal regression, in the compiled kernel.

Given a precision and a value for each row, and with any intercept integrated out, a component
is conjugate again. The precision is gamma under t errors, and Pólya–gamma for a binary response; a
censored row's value is truncated normal. `gibbs/latent.py` takes the same steps in JAX.
"""

import math

import numpy as np

from penalized._compiled import fill, inlined, kernel
from penalized._paper.model import LOGISTIC, STUDENT, beyond, exact_part, student_height
from wbfmr_bayes._samplers.common.steps import GAMMA_TERMS, SHAPE_STEPS
from wbfmr_bayes._samplers.dictionary.active import Work
from wbfmr_bayes._samplers.dictionary.problem import AtomState, Latent


@kernel()
def densities_given_effects(
    latent: Latent, state: AtomState, resid: np.ndarray, odds: np.ndarray
) -> None:
    """Set `odds` (C, S) to the subjects' log densities, given their standardised intercepts."""
    kind, side, starts, _ = latent.responses
    for r in range(odds.shape[0]):
        sd = math.sqrt(state.shapes[r])
        log_sigma = math.log(state.sigmas[r])
        for s in range(odds.shape[1]):
            odds[r, s] = 0.0
            for j in range(starts[s], starts[s + 1]):
                x = resid[r, j] - sd * state.effects[s]
                odds[r, s] += beyond(kind, x, side[j])[0] if side[j] else -x * x / 2 - log_sigma


@kernel()
def label_log_densities(
    rng: np.random.Generator,
    latent: Latent,
    state: AtomState,
    resid: np.ndarray,
    labels: np.ndarray,
    odds: np.ndarray,
    effects: np.ndarray,
) -> None:
    """Set `odds` (C, S) to log densities from which the labels may be drawn.

    With visits, a subject needs a random intercept in every component. In each but its own, that is
    drawn from a pseudo-prior (Carlin and Chib, 1995): its distribution given the subject's
    uncensored rows. The intercepts are stored in `effects` (C, S).
    """
    kind, side, starts, repeated = latent.responses
    for r in range(odds.shape[0]):
        shape = state.shapes[r]
        log_rho = -math.log(state.sigmas[r])
        height = student_height(1 / shape) + log_rho if kind == STUDENT else 0.0
        for s in range(odds.shape[1]):
            if kind == STUDENT:
                odds[r, s] = height - (1 + 1 / shape) / 2 * math.log1p(shape * resid[r, s] ** 2)
                continue
            odds[r, s], mean, left = exact_part(latent.responses, resid[r], s, log_rho, shape)
            if repeated:
                own = labels[s] == r
                effects[r, s] = (
                    state.effects[s] if own else mean + math.sqrt(left) * rng.standard_normal()
                )
            for j in range(starts[s], starts[s + 1]):
                if side[j]:
                    x = resid[r, j] - math.sqrt(shape) * effects[r, s]
                    odds[r, s] += beyond(kind, x, side[j])[0]


@kernel()
def augment(
    rng: np.random.Generator,
    latent: Latent,
    y: np.ndarray,
    state: AtomState,
    resid: np.ndarray,
    labels: np.ndarray,
    effects: np.ndarray,
    work: Work,
) -> None:
    """Draw ν, the rows' precisions and latent values, and the random intercepts' variances.

    `work.y` and `work.metric` are set to the weighted normal regression that results. Each row's
    residual in its own component, in `resid` (C, n), becomes that of its latent value.
    """
    kind, side, starts, repeated = latent.responses
    metric = work.metric
    if kind == STUDENT:
        _draw_tails(rng, latent, state, resid, labels)
    for s in range(labels.size):
        r = labels[s]
        shape = state.shapes[r]
        for j in range(starts[s], starts[s + 1]):
            x = resid[r, j] - math.sqrt(shape * repeated) * effects[r, s]
            precision = 1.0
            moved = 0.0
            if kind == STUDENT:
                precision = 2 * rng.standard_gamma((1 + 1 / shape) / 2) / (1 / shape + x * x)
            elif kind == LOGISTIC:
                precision = _polya_gamma(rng, abs(x))
                moved = side[j] / 2 / precision
            elif side[j]:
                moved = side[j] * _normal_beyond(rng, side[j] * x) - x
            metric[j, 0] = math.sqrt(precision)
            resid[r, j] += moved
            work.y[0, j] = y[j] + state.sigmas[r] * moved
    for r in range(state.shapes.size * repeated):
        _draw_ratio(rng, latent, state, resid, labels, metric, r)
    for s in range(labels.size * repeated):
        total = _sums(starts, metric, resid, labels[s], s)[0]
        pull = (1 - 1 / math.sqrt(1 + state.shapes[labels[s]] * total)) / total
        for j in range(starts[s], starts[s + 1]):
            metric[j, 1] = pull * metric[j, 0] ** 2
            metric[j, 2] = j + 1 == starts[s + 1]


@kernel()
def draw_effects(
    rng: np.random.Generator,
    latent: Latent,
    state: AtomState,
    resid: np.ndarray,
    labels: np.ndarray,
    metric: np.ndarray,
) -> None:
    """Draw the standardised random intercepts, given residuals (C, n) of the latent values."""
    for s in range(labels.size):
        v = state.shapes[labels[s]]
        total, pull = _sums(latent.responses.starts, metric, resid, labels[s], s)
        left = 1 / (1 + v * total)
        state.effects[s] = math.sqrt(v) * pull * left + math.sqrt(left) * rng.standard_normal()


@inlined
def _sums(
    starts: np.ndarray, metric: np.ndarray, resid: np.ndarray, r: int, s: int
) -> tuple[float, float]:
    """Return the sums over subject s's rows of precision, and of precision × residual in r."""
    total = pull = 0.0
    for j in range(starts[s], starts[s + 1]):
        total += metric[j, 0] ** 2
        pull += metric[j, 0] ** 2 * resid[r, j]
    return total, pull


@inlined
def _step(rng: np.random.Generator) -> float:
    """Draw a normal random-walk step, whose sd is log-uniform on `SHAPE_STEPS`."""
    size = SHAPE_STEPS[0] * (SHAPE_STEPS[1] / SHAPE_STEPS[0]) ** rng.random()
    return size * rng.standard_normal()


@kernel()
def _draw_tails(
    rng: np.random.Generator,
    latent: Latent,
    state: AtomState,
    resid: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Update the degrees of freedom ν by a Metropolis step, with the precisions integrated out."""
    old = 1 / state.shapes[0]
    step = _step(rng)
    new = 1 + (old - 1) * math.exp(step)
    gain = latent.df_prior[0] * step - latent.df_prior[1] * (new - old)
    gain += labels.size * (student_height(new) - student_height(old))
    for j in range(labels.size):
        square = resid[labels[j], j] ** 2
        gain += ((old + 1) * math.log1p(square / old) - (new + 1) * math.log1p(square / new)) / 2
    if math.log(rng.random()) < gain:
        fill(state.shapes, 1 / new)


@kernel()
def _draw_ratio(
    rng: np.random.Generator,
    latent: Latent,
    state: AtomState,
    resid: np.ndarray,
    labels: np.ndarray,
    metric: np.ndarray,
    r: int,
) -> None:
    """Update the variance of component r's random intercept, over σ², by a Metropolis step.

    The intercepts themselves are integrated out.
    """
    old = state.shapes[r]
    new = old * math.exp(2 * _step(rng))
    gain = (math.log(old) ** 2 - math.log(new) ** 2) / (8 * latent.ratio_sd**2)
    for s in range(labels.size):
        if labels[s] == r:
            total, pull = _sums(latent.responses.starts, metric, resid, r, s)
            before = 1 + old * total
            after = 1 + new * total
            gain += (pull * pull * (new / after - old / before) - math.log(after / before)) / 2
    if math.log(rng.random()) < gain:
        state.shapes[r] = new


@kernel()
def _polya_gamma(rng: np.random.Generator, size: float) -> float:
    """Draw a Pólya–gamma PG(1, `size`) variable, from the first `GAMMA_TERMS` of its series."""
    size = max(size, 1e-6)
    value = math.tanh(size / 2) / (2 * size)
    for k in range(GAMMA_TERMS):
        value += (rng.standard_exponential() - 1) / (2 * (math.pi * (k + 0.5)) ** 2 + size**2 / 2)
    return value


@kernel()
def _normal_beyond(rng: np.random.Generator, low: float) -> float:
    """Draw a standard normal variable that is truncated to lie above `low`.

    It is drawn by rejection, from normal proposals if `low` is negative, and otherwise from
    exponential ones (Robert, 1995).
    """
    rate = (low + math.sqrt(low * low + 4)) / 2
    while True:
        if low < 0:
            value = rng.standard_normal()
            if value > low:
                return value
        else:
            value = low + rng.standard_exponential() / rate
            if not rng.standard_exponential() < (value - rate) ** 2 / 2:
                return value
