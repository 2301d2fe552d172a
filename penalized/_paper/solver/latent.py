"""The fast EM for every model but the paper's: each M-step solves a `Working` regression.

A step that would raise the objective is halved until it does not, and SQUAREM leaps on the
parameters themselves.
"""

import numpy as np

from penalized._compiled.arrays import assign, count_nonzero, fill, total
from penalized._compiled.kernels import kernel
from penalized._paper.model.latent import LOGISTIC, STUDENT, Slopes, integrate
from penalized._paper.model.logit import ridge_penalty, set_log_weights
from penalized._paper.model.weights import weighted_penalty
from penalized._paper.solver.active_set import step_coefficients
from penalized._paper.solver.core import (
    COLLAPSED,
    CONVERGED,
    EMPTY,
    FULL_SCAN_EVERY,
    ITERATION_LIMIT,
    SATURATED,
    STALL_WINDOW,
    Problem,
    State,
    has_collapsed,
    is_saturated,
    set_l1_norms,
    set_mean_weights,
    update_residuals,
    update_weights,
)
from penalized._paper.solver.working import bound_shape, linearise, new_working

# From a restart, the components are fitted this many times before their subjects may move.
_OPENING = 3
_HALVINGS = 12
# The objective is known to about this much, and a smaller move than that shows no fault.
_NOISE = 1e-10
_NEGLIGIBLE = 1e-4


@kernel(allocates=True)
def run_latent(
    problem: Problem, state: State, lam: float, tol: float, max_iter: int, give_up: bool
) -> tuple[float, int, int]:
    """See `run_fast`."""
    norms = np.empty(state.pi.size)
    if state.shape[0] < 0:
        solve_latent(problem, state, lam, _OPENING)
        update_weights(problem, state, norms, lam)
    working, slopes = new_working(state.rho.size, state.responses)
    signs = np.empty(state.phi.shape)
    before = np.empty(state.resp.size + state.resid.size)
    history = np.empty((4, state.phi.size + state.theta.size + 4 * state.rho.size))
    objective = _objective(problem, state, slopes, lam)
    change = np.inf
    earlier = np.inf
    longest = 4.0
    remembered = 0
    stalled = False
    for iteration in range(1, max_iter + 1):
        if has_collapsed(state.resp, state.rho, problem.y_scale, EMPTY):
            return objective, iteration - 1, COLLAPSED
        if give_up and iteration >= 5 and is_saturated(state):
            return objective, iteration - 1, SATURATED
        if iteration % STALL_WINDOW == 0:
            stalled = give_up and earlier - objective < 3 * tol * tol
            earlier = objective
        settled = change <= tol or stalled
        _pack(state, history[remembered])
        start = history[remembered]
        stride = 1.0
        if remembered == 2 and not settled:
            stride = _leap(history, longest)
            if stride > 1:
                _unpack(problem, state, history[3], start, 1.0)
                _objective(problem, state, slopes, lam)
        remembered = (remembered + 1) % 3

        assign(before[: state.resp.size], state.resp)
        assign(before[state.resp.size :], state.resid)
        linearise(state.responses, problem.y, state, slopes, working)
        full = settled or iteration % FULL_SCAN_EVERY == 0 or not count_nonzero(state.working)
        if not step_coefficients(problem, state, working, lam, full, settled, signs):
            _unpack(problem, state, start, start, 1.0)
            return objective, iteration - 1, CONVERGED
        update_weights(problem, state, norms, lam)
        value = _objective(problem, state, slopes, lam)
        moved = _distance(state, working.weights, before, start)

        if stride > 1 and (
            has_collapsed(state.resp, state.rho, problem.y_scale, EMPTY) or not value <= objective
        ):
            _unpack(problem, state, start, start, 1.0)
            _objective(problem, state, slopes, lam)
            longest = max(2.0, stride / 2)
            continue
        longest *= 4 if stride == longest else 1
        if not value <= objective + _NOISE:
            value = _retreat(problem, state, slopes, lam, start, objective)
            remembered = 0
            if not value < objective:
                return objective, iteration, CONVERGED if moved < _NEGLIGIBLE else ITERATION_LIMIT
        objective = value
        change = moved
    return objective, max_iter, ITERATION_LIMIT


@kernel(allocates=True)
def solve_latent(problem: Problem, state: State, lam: float, max_iter: int) -> None:
    """Fit every component, with the responsibilities and weights held."""
    responses = state.responses
    C, S = state.resp.shape
    if state.shape[0] < 0:
        fill(state.shape, bound_shape(responses, 0.2 if responses.kind == STUDENT else 0.5))
        fill(state.rho, 1.0 if responses.kind == LOGISTIC else 1 / problem.y_scale)
        update_residuals(problem.Zt, problem.y, state)
    working, slopes = new_working(C, responses)
    signs = np.empty(state.phi.shape)
    logs = np.empty((C, S))
    before = np.empty(state.resid.shape)
    for _ in range(max_iter):
        _integrate_all(state, slopes, logs)
        assign(before, state.resid)
        linearise(responses, problem.y, state, slopes, working)
        step_coefficients(problem, state, working, lam, True, False, signs)
        moved = 0.0
        for r in range(C):
            moved += _weighted_change(working.weights[r], state.resid[r], before[r])
        if moved < 1e-16 * S:
            break


@kernel()
def _weighted_change(weights: np.ndarray, now: np.ndarray, before: np.ndarray) -> float:
    square = 0.0
    for j in range(weights.size):
        square += weights[j] * (now[j] - before[j]) ** 2
    return square


@kernel(allocates=True)
def latent_e_step(state: State) -> float:
    """See `normal_e_step`."""
    return _expect(state, new_working(state.rho.size, state.responses)[1])


@kernel()
def _integrate_all(state: State, slopes: Slopes, logs: np.ndarray) -> None:
    for r in range(state.rho.size):
        own = Slopes(slopes.score[r], slopes.precision[r], slopes.by_shape[r])
        integrate(state.responses, state.resid[r], state.rho[r], state.shape[r], logs[r], own)


@kernel()
def _expect(state: State, slopes: Slopes) -> float:
    resp = state.resp
    C, S = state.resp.shape
    loglik = 0.0
    _integrate_all(state, slopes, resp)
    for r in range(C):
        constant = np.log(state.pi[r])
        for s in range(S):
            resp[r, s] += state.log_pi[r, s] if state.theta.size else constant
    for s in range(S):
        top = resp[0, s]
        mass = 0.0
        for r in range(1, C):
            top = max(top, resp[r, s])
        for r in range(C):
            resp[r, s] = np.exp(max(resp[r, s] - top, -64.0)) if resp[r, s] < top else 1.0
            mass += resp[r, s]
        for r in range(C):
            resp[r, s] /= mass
        loglik += top + np.log(mass)
    return loglik


@kernel(allocates=True)
def _objective(problem: Problem, state: State, slopes: Slopes, lam: float) -> float:
    """Also takes the E-step."""
    ridge = ridge_penalty(problem.gate, state.theta) if state.theta.size else 0.0
    loss = ridge - _expect(state, slopes)
    norms = np.empty(state.pi.size)
    set_l1_norms(state.phi, problem.penalty, norms)
    penalty = weighted_penalty(state.pi, norms, problem.gamma)
    return loss / state.resp.shape[1] + lam * penalty


@kernel(allocates=True)
def _retreat(
    problem: Problem, state: State, slopes: Slopes, lam: float, start: np.ndarray, objective: float
) -> float:
    """Go back towards `start` until the objective is lower than there, or all the way."""
    end = np.empty(start.size)
    _pack(state, end)
    for halving in range(1, _HALVINGS + 1):
        _unpack(problem, state, end, start, 0.5**halving * (halving < _HALVINGS))
        value = _objective(problem, state, slopes, lam)
        if value < objective and halving < _HALVINGS:
            return value
    return objective


@kernel()
def _distance(state: State, weights: np.ndarray, before: np.ndarray, start: np.ndarray) -> float:
    """The most that a responsibility, a component's residuals, or its σ or shape has moved."""
    C, S = state.resp.shape
    n = state.resid.shape[1]
    moved = 0.0
    for r in range(C):
        for s in range(S):
            moved = max(moved, abs(state.resp[r, s] - before[r * S + s]))
        square = _weighted_change(weights[r], state.resid[r], before[C * S + r * n :])
        shape = abs(np.log1p(state.shape[r]) - start[4 * r + 3])
        moved = max(moved, np.sqrt(square / n), shape)
    return moved


@kernel()
def _pack(state: State, x: np.ndarray) -> None:
    C = state.rho.size
    for r in range(C):
        x[4 * r] = state.phi0[r]
        x[4 * r + 1] = state.rho[r]
        x[4 * r + 2] = state.pi[r]
        x[4 * r + 3] = np.log1p(state.shape[r])
    assign(x[4 * C : 4 * C + state.theta.size], state.theta)
    assign(x[4 * C + state.theta.size :], state.phi)


@kernel(allocates=True)
def _unpack(
    problem: Problem, state: State, end: np.ndarray, start: np.ndarray, share: float
) -> None:
    """Go a `share` of the way from `start` to `end`. A leap passes no bound and flips no sign."""
    C, p = state.phi.shape
    g = state.theta.shape[1]
    x = np.empty(end.size)
    for k in range(x.size):
        x[k] = start[k] + share * (end[k] - start[k])
    for r in range(C):
        state.phi0[r] = x[4 * r]
        state.rho[r] = max(x[4 * r + 1], start[4 * r + 1] / 20)
        state.pi[r] = max(x[4 * r + 2], start[4 * r + 2] / 20)
        state.shape[r] = bound_shape(state.responses, np.expm1(x[4 * r + 3]))
        for j in range(p):
            at = C * (4 + g) + r * p + j
            crosses = share == 1 and problem.penalty[r, j] > 0 and x[at] * start[at] <= 0
            state.phi[r, j] = 0.0 if crosses else x[at]
    mass = total(state.pi)
    for r in range(C):
        state.pi[r] /= mass
    if g:
        assign(state.theta, x[4 * C : C * (4 + g)])
        set_log_weights(problem.gate.Gt, state.theta, state.log_pi)
        set_mean_weights(state)
    update_residuals(problem.Zt, problem.y, state)


@kernel()
def _leap(history: np.ndarray, longest: float) -> float:
    """Set `history[3]` to the leap along the three before it, and return its stride."""
    speed = bend = 1e-300
    for k in range(history.shape[1]):
        speed += (history[1, k] - history[0, k]) ** 2
        bend += (history[2, k] - 2 * history[1, k] + history[0, k]) ** 2
    stride = min(np.sqrt(speed / bend), longest)
    for k in range(history.shape[1]):
        first = history[1, k] - history[0, k]
        second = history[2, k] - history[1, k]
        history[3, k] = history[0, k] + 2 * stride * first + stride**2 * (second - first)
    return stride
