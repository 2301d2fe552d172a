"""What the two solvers share: the problem, the state and the E-step.

Both minimise the paper's criterion, with φ = β / σ and ρ = 1 / σ:

    −(1/n) Σᵢ log Σᵣ πᵣ ρᵣ N(ρᵣ yᵢ − φ₀ᵣ − zᵢ·φᵣ)  +  λ Σᵣ πᵣ^γ Σⱼ wᵣⱼ |φᵣⱼ|

With a gate, each subject has its own πᵣ in the likelihood, the penalty takes their mean, and the
gate's ridge over n is added. In any model, n counts subjects; `latent.py` has the other densities.
"""

from typing import Any, NamedTuple

import numpy as np

from penalized._compiled.arrays import assign, count_nonzero, fill, total
from penalized._compiled.kernels import inlined, kernel
from penalized._paper.model.latent import LOGISTIC, Responses
from penalized._paper.model.logit import Gate, ridge_penalty, solve_gate
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.weights import solve_weights

# How a run ended.
CONVERGED, ITERATION_LIMIT, COLLAPSED, SATURATED = range(4)

# A sigma below this share of the response's spread is on its way to zero.
SIGMA_FLOOR = 1e-7
# A component with fewer subjects than this is empty.
EMPTY = 1e-3
# In iterations of the fast solver: how often every column is scanned, and progress is judged.
FULL_SCAN_EVERY = 8
STALL_WINDOW = 6


class Problem(NamedTuple):
    """The data of one fit. Columns are stored as rows, so that each is contiguous."""

    Zt: np.ndarray  # (p, n)
    y: np.ndarray  # (n,)
    penalty: np.ndarray  # (C, p): the weights w, 0 for an unpenalized column
    gamma: float
    norms: np.ndarray  # (p,) Euclidean norms of the columns
    y_scale: float
    gate: Gate
    responses: Responses


class State(NamedTuple):
    """Where a run stands. Kernels change it in place."""

    phi: np.ndarray  # (C, p)
    phi0: np.ndarray  # (C,)
    rho: np.ndarray  # (C,)
    pi: np.ndarray  # (C,) with a gate, the means over subjects
    resp: np.ndarray  # (C, S) by subject
    resid: np.ndarray  # (C, n) by row: ρ y − φ₀ − Z φ
    working: np.ndarray  # (C, p) bool: columns worth watching between full scans
    theta: np.ndarray  # (C, g) the gate's coefficients
    log_pi: np.ndarray  # (C, S) with a gate, and else (C, 0)
    shape: np.ndarray  # (C,) as in `MixtureParameters`; negative after a restart
    responses: Responses


def make_problem(model: Model, rows: Rows, penalty: np.ndarray, gamma: float) -> Problem:
    """Lay the data out for the kernels; a Fortran-ordered `Z` is not copied."""
    Zt = np.require(rows.Z.T, float, ["C", "W"])
    norms = np.sqrt(np.einsum("ji,ji->j", Zt, Zt))
    y, responses = model.for_kernels(rows)
    penalty = np.array(penalty, dtype=float, order="C")
    gate = Gate(np.array(rows.G.T, float, order="C"), model.gate.ridge)
    return Problem(Zt, y, penalty, float(gamma), norms, float(rows.y.std()), gate, responses)


def state_for(problem: Problem) -> State:
    """Return a new state that fits `problem`, with no coefficients."""
    C = len(problem.penalty)
    p, n = problem.Zt.shape
    g, S = problem.gate.Gt.shape
    return State(
        np.zeros((C, p)),
        np.zeros(C),
        np.ones(C),
        np.ones(C),
        np.zeros((C, S)),
        np.zeros((C, n)),
        np.zeros((C, p), bool),
        np.zeros((C, g)),
        np.zeros((C, S if g else 0)),
        np.zeros(C),
        problem.responses,
    )


@kernel()
def copy_state(target: State, source: State) -> None:
    assign(target.phi, source.phi)
    assign(target.phi0, source.phi0)
    assign(target.rho, source.rho)
    assign(target.pi, source.pi)
    assign(target.shape, source.shape)
    assign(target.resp, source.resp)
    assign(target.resid, source.resid)
    assign(target.working, source.working)
    assign(target.theta, source.theta)
    assign(target.log_pi, source.log_pi)


@inlined
def soft_label(is_own: Any, C: int) -> Any:
    """The paper's starting responsibility: 0.9 for a subject's own label against 0.1."""
    return (0.1 + 0.8 * is_own) / (0.8 + 0.1 * C)


def soft_labels(labels: np.ndarray, C: int) -> np.ndarray:
    """Return the paper's starting responsibilities (C, n) for given labels."""
    return soft_label(np.arange(C)[:, None] == labels, C)


@kernel(entry=True)
def restart(state: State, y: np.ndarray) -> None:
    """Go to the paper's start, from the state's responsibilities: φ = 0, ρ = 2, equal weights."""
    C, n = state.resid.shape
    fill(state.phi, 0.0)
    fill(state.shape, -1.0 if state.responses.side.size else 0.0)
    fill(state.working, False)
    fill(state.theta, 0.0)
    fill(state.log_pi, -np.log(C))
    for r in range(C):
        state.phi0[r] = 0.0
        state.rho[r] = 2.0
        state.pi[r] = 1.0 / C
        for i in range(n):
            state.resid[r, i] = 2.0 * y[i]


def started_state(problem: Problem, resp: np.ndarray) -> State:
    """Return a new state at the paper's start from the responsibilities `resp` (C, S)."""
    state = state_for(problem)
    state.resp[:] = resp
    restart(state, problem.y)
    return state


@kernel()
def update_residuals(Zt: np.ndarray, y: np.ndarray, state: State) -> None:
    """Recompute ρ y − φ₀ − Z φ from the parameters."""
    phi = state.phi
    resid = state.resid
    for r in range(phi.shape[0]):
        for i in range(y.size):
            resid[r, i] = state.rho[r] * y[i] - state.phi0[r]
        for j in range(phi.shape[1]):
            value = phi[r, j]
            if value != 0.0:
                for i in range(y.size):
                    resid[r, i] -= value * Zt[j, i]


@kernel(allocates=True)
def normal_e_step(state: State) -> float:
    """Set the responsibilities from the residuals, and return the log-likelihood."""
    resp = state.resp
    resid = state.resid
    C, n = resp.shape
    top = np.empty(n)
    totals = np.empty(n)
    log_pi = state.log_pi
    gated = state.theta.size > 0
    fill(top, -np.inf)
    fill(totals, 0.0)
    for r in range(C):
        height = np.log(state.rho[r] if gated else state.pi[r] * state.rho[r])
        for i in range(n):
            resp[r, i] = height - 0.5 * resid[r, i] * resid[r, i]
            if gated:
                resp[r, i] += log_pi[r, i]
            top[i] = max(top[i], resp[r, i])
    loglik = total(top) - 0.5 * n * np.log(2 * np.pi)
    for r in range(C):
        for i in range(n):
            resp[r, i] = _exp_of_negative(resp[r, i] - top[i])
            totals[i] += resp[r, i]
    for r in range(C):
        for i in range(n):
            resp[r, i] /= totals[i]
    # Each total lies in [1, C], so a product of 32 cannot overflow, and needs only one logarithm.
    for start in range(0, n, 32):
        product = 1.0
        for i in range(start, min(start + 32, n)):
            product *= totals[i]
        loglik += np.log(product)
    return loglik


@inlined
def _exp_of_negative(x: float) -> float:
    """exp(x) for x ≤ 0, to 1e-13 absolute, in a form that vectorises as libm's does not.

    It is a Taylor series for exp(x / 128), squared seven times. Values are held above exp(−64),
    which keeps subnormal numbers, and their slow arithmetic, out of the M-step.
    """
    u = max(x, -64.0) / 128.0
    series = 1 / 40320 + u * (1 / 362880 + u * (1 / 3628800))
    series = 1 / 24 + u * (1 / 120 + u * (1 / 720 + u * (1 / 5040 + u * series)))
    value = 1.0 + u * (1.0 + u * (1 / 2 + u * (1 / 6 + u * series)))
    for _ in range(7):
        value *= value
    return value


@kernel()
def update_weights(problem: Problem, state: State, norms: np.ndarray, lam: float) -> float:
    """Set the l1 `norms` (C,), and take the weights' exact M-step. Returns any gate's ridge / n."""
    set_l1_norms(state.phi, problem.penalty, norms)
    if state.theta.size:
        return update_gate(problem, state, norms, lam)
    solve_weights(state.pi, state.resp, norms, lam, problem.gamma)
    return 0.0


@kernel(entry=True, allocates=True)
def update_gate(problem: Problem, state: State, norms: np.ndarray, lam: float) -> float:
    """The gate's M-step, under the penalty's tangent at the mean weights. Returns the ridge / n."""
    C, n = state.resp.shape
    slopes = np.empty(C)
    for r in range(C):
        slopes[r] = lam * problem.gamma * norms[r] * state.pi[r] ** (problem.gamma - 1)
    solve_gate(problem.gate, state.theta, state.log_pi, state.resp, slopes)
    set_mean_weights(state)
    return ridge_penalty(problem.gate, state.theta) / n


@kernel()
def set_mean_weights(state: State) -> None:
    """Set π to the means of a gate's weights over the subjects."""
    C, S = state.log_pi.shape
    for r in range(C):
        weight = 0.0
        for s in range(S):
            weight += np.exp(max(state.log_pi[r, s], -64.0))
        state.pi[r] = weight / S


@kernel()
def set_l1_norms(phi: np.ndarray, penalty: np.ndarray, norms: np.ndarray) -> None:
    """Set `norms` to Σⱼ wᵣⱼ |φᵣⱼ| for each component."""
    for r in range(phi.shape[0]):
        norm = 0.0
        for j in range(phi.shape[1]):
            norm += penalty[r, j] * abs(phi[r, j])
        norms[r] = norm


@kernel(entry=True)
def has_collapsed(resp: np.ndarray, rho: np.ndarray, y_scale: float, smallest: float) -> bool:
    """Whether a component has lost its subjects, or its sigma."""
    collapsed = False
    for r in range(rho.size):
        collapsed |= not (total(resp[r]) > smallest and rho[r] * y_scale < 1 / SIGMA_FLOOR)
    return collapsed


@kernel(allocates=True)
def is_saturated(state: State) -> bool:
    """Whether a component has more parameters than rows: twice what selection admits."""
    rows = np.empty(state.resid.shape[1])
    saturated = False
    for r in range(state.rho.size):
        saturated |= 2 + count_nonzero(state.phi[r]) > informative_rows(state, r, rows)
    return saturated


@kernel()
def informative_rows(state: State, r: int, shares: np.ndarray) -> float:
    """Set `shares` (n,) to how much each row tells component r, and return their sum.

    A censored row counts for nothing. Of binary responses, the rarer kind counts twice, and the
    other not at all.
    """
    if state.responses.side.size:
        _share_exact_rows(state.responses, state.resp[r], shares)
    else:
        assign(shares, state.resp[r])
    return total(shares)


@kernel()
def _share_exact_rows(responses: Responses, resp: np.ndarray, shares: np.ndarray) -> None:
    lean = 0.0
    for s in range(resp.size):
        for j in range(responses.starts[s], responses.starts[s + 1]):
            shares[j] = resp[s]
            lean = lean + resp[s] * responses.side[j]
    for j in range(shares.size):
        side = responses.side[j]
        shares[j] *= (
            2 * (side == (-1 if lean > 0 else 1)) if responses.kind == LOGISTIC else side == 0
        )
