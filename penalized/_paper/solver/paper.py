"""The EM of the paper's Section 3, step by step: the reference and the baseline for speed."""

import numpy as np

from penalized._compiled.arrays import assign
from penalized._compiled.kernels import kernel
from penalized._paper.model.weights import step_weights, weighted_penalty
from penalized._paper.solver.core import (
    COLLAPSED,
    CONVERGED,
    ITERATION_LIMIT,
    Problem,
    State,
    has_collapsed,
    normal_e_step,
    set_l1_norms,
    update_gate,
)

_ACTIVE_ITERATIONS = 10


@kernel(entry=True, allocates=True)
def run_paper(
    problem: Problem, state: State, lam: float, tol: float, max_iter: int
) -> tuple[float, int, int]:
    """Iterate from `state`; return the objective, the iterations used and how the run ended."""
    C, n = state.resp.shape
    old_phi = np.empty_like(state.phi)
    objective = np.inf
    since_full_sweep = _ACTIVE_ITERATIONS
    norms = np.empty(C)
    set_l1_norms(state.phi, problem.penalty, norms)
    for iteration in range(1, max_iter + 1):
        full_sweep = since_full_sweep >= _ACTIVE_ITERATIONS
        since_full_sweep = 0 if full_sweep else since_full_sweep + 1
        assign(old_phi, state.phi)
        old_phi0 = state.phi0.copy()
        old_rho = state.rho.copy()
        old_pi = state.pi.copy()

        ridge = 0.0
        if state.theta.size:
            ridge = update_gate(problem, state, norms, lam)
        else:
            step_weights(state.pi, state.resp, norms, lam, problem.gamma)
        for r in range(C):
            _sweep(problem, state, r, n * lam * state.pi[r] ** problem.gamma, full_sweep)
        set_l1_norms(state.phi, problem.penalty, norms)
        previous = objective
        objective = (
            ridge
            - normal_e_step(state) / n
            + lam * weighted_penalty(state.pi, norms, problem.gamma)
        )
        # These small steps can bring a nearly empty component back, so it gets longer.
        if has_collapsed(state.resp, state.rho, problem.y_scale, 1e-12):
            return objective, iteration, COLLAPSED

        if n * abs(objective - previous) <= tol * (1 + n * abs(objective)):
            change = max(
                _relative_change(state.phi.reshape(-1), old_phi.reshape(-1)),
                _relative_change(state.phi0, old_phi0),
                _relative_change(state.rho, old_rho),
                _relative_change(state.pi, old_pi),
            )
            if change <= np.sqrt(tol):
                if full_sweep:
                    return objective, iteration, CONVERGED
                since_full_sweep = _ACTIVE_ITERATIONS
    return objective, max_iter, ITERATION_LIMIT


@kernel()
def _sweep(problem: Problem, state: State, r: int, threshold: float, full_sweep: bool) -> None:
    """Update ρ, then the intercept, then each coordinate of φ once."""
    Zt = problem.Zt
    y = problem.y
    w = state.resp[r]
    resid = state.resid[r]
    phi = state.phi[r]
    active = state.working[r]
    n = y.size

    size = yy = y_fit = 0.0
    for i in range(n):
        size += w[i]
        yy += w[i] * y[i] * y[i]
        y_fit += w[i] * y[i] * (state.rho[r] * y[i] - resid[i])
    rho = (y_fit + np.sqrt(y_fit * y_fit + 4 * yy * size)) / (2 * yy)
    rho_change = rho - state.rho[r]
    offset = 0.0
    state.rho[r] = rho
    for i in range(n):
        resid[i] += rho_change * y[i]
        offset += w[i] * resid[i] / size
    state.phi0[r] += offset
    for i in range(n):
        resid[i] -= offset

    for q in range(phi.size):
        if not (full_sweep or active[q]):
            continue
        zz = z_resid = 0.0
        for i in range(n):
            weighted = w[i] * Zt[q, i]
            zz += weighted * Zt[q, i]
            z_resid += weighted * resid[i]
        S = -z_resid - zz * phi[q]
        limit = threshold * problem.penalty[r, q]
        new = 0.0 if abs(S) <= limit else (np.sign(S) * limit - S) / zz
        if full_sweep:
            active[q] = new != 0.0
        change = new - phi[q]
        if change != 0.0:
            phi[q] = new
            for i in range(n):
                resid[i] -= change * Zt[q, i]


@kernel()
def _relative_change(new: np.ndarray, old: np.ndarray) -> float:
    largest = 0.0
    for q in range(new.size):
        if new[q] != old[q]:
            largest = max(largest, abs(new[q] - old[q]) / (1 + abs(new[q])))
    return largest
