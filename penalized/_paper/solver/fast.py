"""An EM for the paper's objective with exact M-steps, working sets and extrapolation.

Since the M-step is exact, a fit meets the optimality conditions once its responsibilities and
weights stop moving and no zero coefficient wants to enter. That is the stopping rule.
"""

import numpy as np

from penalized._compiled.arrays import assign, count_nonzero, fill
from penalized._compiled.kernels import kernel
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
    copy_state,
    has_collapsed,
    is_saturated,
    normal_e_step,
    update_weights,
)
from penalized._paper.solver.latent import latent_e_step, run_latent, solve_latent


@kernel(entry=True)
def run_fast(
    problem: Problem,
    state: State,
    fallback: State,
    lam: float,
    tol: float,
    max_iter: int,
    give_up: bool,
) -> tuple[float, int, int]:
    """Iterate from `state`; return the objective, the iterations used and how the run ended.

    `fallback` is a second state to work in. `give_up` is for the search. A run then ends as soon as
    it is far past anything that selection would admit, and counts as converged once its objective
    has stalled: a spare component drifts along a flat ridge for hundreds of iterations without
    changing any criterion.
    """
    if state.responses.side.size:
        return run_latent(problem, state, lam, tol, max_iter, give_up)
    return _run_normal(problem, state, fallback, lam, tol, max_iter, give_up)


@kernel(allocates=True)
def _run_normal(
    problem: Problem,
    state: State,
    fallback: State,
    lam: float,
    tol: float,
    max_iter: int,
    give_up: bool,
) -> tuple[float, int, int]:
    C, n = state.resp.shape
    signs = np.empty(state.phi.shape)
    norms = np.empty(C)
    # The last three iterates of (responsibilities, weight), for SQUAREM.
    history = np.empty((3, C, n + 1))
    remembered = 1
    _remember(history[0], state.resp, state.pi)
    objective = np.inf
    change = np.inf
    longest = 4.0
    earlier = np.inf
    stalled = False
    # A run with no working set needs one; a run from φ = 0 needs it renewed at once.
    first_scans = 0 if count_nonzero(state.working) else 1 if count_nonzero(state.phi) else 2

    for iteration in range(1, max_iter + 1):
        stride = 1.0
        if remembered == 3:
            if change > tol and not stalled:
                copy_state(fallback, state)
                stride = _extrapolate(history, state, longest)
            _remember(history[0], state.resp, state.pi)
            remembered = 1

        if iteration % STALL_WINDOW == 0:
            stalled = give_up and earlier - objective < 3 * tol * tol
            earlier = objective
        settled = change <= tol or stalled
        full = settled or iteration % FULL_SCAN_EVERY == 0 or iteration <= first_scans
        if not step_coefficients(problem, state, None, lam, full, settled, signs):
            return objective, iteration - 1, CONVERGED
        value = update_weights(problem, state, norms, lam)
        value += -normal_e_step(state) / n + lam * weighted_penalty(state.pi, norms, problem.gamma)

        collapsed = has_collapsed(state.resp, state.rho, problem.y_scale, EMPTY)
        if stride > 1.0 and (collapsed or not value <= objective):
            copy_state(state, fallback)
            _remember(history[0], state.resp, state.pi)
            longest = max(2.0, stride / 2)
            continue
        if stride == longest:
            longest *= 4
        objective = value
        if collapsed:
            return objective, iteration, COLLAPSED
        if give_up and iteration >= 5 and is_saturated(state):
            return objective, iteration, SATURATED
        _remember(history[remembered], state.resp, state.pi)
        change = _largest_difference(history[remembered], history[remembered - 1])
        if stride > 1.0:
            # The step after a leap mostly undoes its error, and says little about the trend.
            assign(history[0], history[1])
        else:
            remembered += 1
    return objective, max_iter, ITERATION_LIMIT


@kernel(entry=True, allocates=True)
def solve_m_step(problem: Problem, state: State, lam: float, max_iter: int) -> None:
    """Solve every component to optimality, with the responsibilities and weights held."""
    if state.responses.side.size:
        solve_latent(problem, state, lam, max_iter)
        return
    signs = np.empty(state.phi.shape)
    for step in range(max_iter):
        if not step_coefficients(problem, state, None, lam, True, step > 0, signs):
            break


@kernel()
def e_step(state: State) -> float:
    """Set the responsibilities from the residuals, and return the log-likelihood."""
    return latent_e_step(state) if state.responses.side.size else normal_e_step(state)


@kernel()
def _remember(slot: np.ndarray, resp: np.ndarray, pi: np.ndarray) -> None:
    C, n = resp.shape
    for r in range(C):
        for i in range(n):
            slot[r, i] = resp[r, i]
        slot[r, n] = pi[r]


@kernel()
def _largest_difference(first: np.ndarray, second: np.ndarray) -> float:
    largest = 0.0
    for r in range(first.shape[0]):
        for i in range(first.shape[1]):
            largest = max(largest, abs(first[r, i] - second[r, i]))
    return largest


@kernel(allocates=True)
def _extrapolate(history: np.ndarray, state: State, longest: float) -> float:
    """Leap along three iterates (SQUAREM; Varadhan and Roland 2008), and return the stride."""
    C, n = state.resp.shape
    speed = bend = 1e-300
    for r in range(C):
        for i in range(n + 1):
            speed += (history[1, r, i] - history[0, r, i]) ** 2
            bend += (history[2, r, i] - 2 * history[1, r, i] + history[0, r, i]) ** 2
    stride = min(np.sqrt(speed / bend), longest)
    if stride <= 1.0:
        return 1.0
    c0 = (1 - stride) ** 2
    c1 = 2 * stride * (1 - stride)
    c2 = stride**2
    leap = np.empty((C, n + 1))
    totals = np.empty(n + 1)
    fill(totals, 0.0)
    for r in range(C):
        for i in range(n + 1):
            value = c0 * history[0, r, i] + c1 * history[1, r, i] + c2 * history[2, r, i]
            leap[r, i] = max(value, 0.05 * history[2, r, i])
            totals[i] += leap[r, i]
    for r in range(C):
        for i in range(n):
            state.resp[r, i] = leap[r, i] / totals[i]
        state.pi[r] = leap[r, n] / totals[n]
    return stride
