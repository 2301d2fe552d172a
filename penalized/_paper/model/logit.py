"""The M-step of a multinomial-logit gate, by Newton's method. With cᵣ ≥ 0 it minimises

    Σᵢ Σᵣ (cᵣ πᵢᵣ − respᵢᵣ log πᵢᵣ)  +  ½ Σᵣ Σⱼ ridgeⱼ θᵣⱼ²,    πᵢᵣ ∝ exp(gᵢ·θᵣ).

The c carry the lasso's penalty, which is scaled by each component's mean weight. The ridge keeps θ
finite when the components are separated.
"""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled.arrays import fill
from penalized._compiled.kernels import kernel

_MOST_STEPS = 50
# After a full step that gains less than this, the next would gain about its square.
_CLOSE = 1e-3


class Gate(NamedTuple):
    """A gate's data. Constant weights have no columns."""

    Gt: np.ndarray  # (g, n)
    ridge: np.ndarray  # (g,) infinite for a column that is left out


@kernel()
def set_log_weights(Gt: np.ndarray, theta: np.ndarray, log_pi: np.ndarray) -> None:
    """Fill the log weights `log_pi` (C, n), from the columns `Gt` (g, n) and `theta` (C, g)."""
    C, n = log_pi.shape
    fill(log_pi, 0.0)
    for r in range(C):
        for j in range(theta.shape[1]):
            if theta[r, j] != 0.0:
                for i in range(n):
                    log_pi[r, i] += theta[r, j] * Gt[j, i]
    for i in range(n):
        top = log_pi[0, i]
        total = 0.0
        for r in range(1, C):
            top = max(top, log_pi[r, i])
        for r in range(C):
            total += math.exp(log_pi[r, i] - top) if log_pi[r, i] < top else 1.0
        top += math.log(total)
        for r in range(C):
            log_pi[r, i] -= top


@kernel(entry=True, allocates=True)
def solve_gate(
    gate: Gate, theta: np.ndarray, log_pi: np.ndarray, resp: np.ndarray, c: np.ndarray
) -> None:
    """Minimise the module's objective over `theta` (C, g), in place.

    `log_pi` (C, n) must hold the log weights at `theta`, and is kept up to date. `resp` (C, n)
    holds the responsibilities.
    """
    C, n = resp.shape
    used = np.empty(gate.ridge.size, np.int64)
    u = 0
    for j in range(used.size):
        used[u] = j
        u += gate.ridge[j] < np.inf
    pi = np.empty((C, n))
    step = np.empty(C * u)
    system = np.empty((C * u, C * u))
    value = _objective(gate, theta, log_pi, resp, c, pi)
    for _ in range(_MOST_STEPS):
        _derivatives(gate, used[:u], theta, pi, resp, c, step, system)
        gain = _solve(system, step)
        length = 1.0
        moved = 0.0
        if gain < 1e-12:
            break
        while True:
            for a in range(step.size):
                theta[a // u, used[a % u]] -= (length - moved) * step[a]
            set_log_weights(gate.Gt, theta, log_pi)
            reached = _objective(gate, theta, log_pi, resp, c, pi)
            moved = length
            if reached <= value + 1e-13 * n or length == 0.0:
                break
            length = length / 3 if length > 1e-8 else 0.0
        value = reached
        if gain * length < _CLOSE:
            break


@kernel()
def ridge_penalty(gate: Gate, theta: np.ndarray) -> float:
    """Return ½ Σᵣ Σⱼ ridgeⱼ θᵣⱼ², to which a zero θ adds nothing even if its ridge is infinite."""
    total = 0.0
    for r in range(theta.shape[0]):
        for j in range(theta.shape[1]):
            if theta[r, j] != 0.0:
                total += gate.ridge[j] * theta[r, j] ** 2 / 2
    return total


@kernel()
def _objective(
    gate: Gate,
    theta: np.ndarray,
    log_pi: np.ndarray,
    resp: np.ndarray,
    c: np.ndarray,
    pi: np.ndarray,
) -> float:
    """Return the module's objective, and fill `pi` (C, n) with the weights."""
    value = ridge_penalty(gate, theta)
    for r in range(resp.shape[0]):
        for i in range(resp.shape[1]):
            pi[r, i] = math.exp(max(log_pi[r, i], -64.0))
            value += c[r] * pi[r, i] - resp[r, i] * log_pi[r, i]
    return value


@kernel(allocates=True)
def _derivatives(
    gate: Gate,
    used: np.ndarray,
    theta: np.ndarray,
    pi: np.ndarray,
    resp: np.ndarray,
    c: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Fill the objective's `gradient` and the lower triangle of its `hessian`.

    They are by the coefficients of the `used` columns, ordered by component and then by column.
    """
    C, n = pi.shape
    u = used.size
    Gt = gate.Gt
    mean_c = np.empty(n)
    curvature = np.empty(n)
    fill(mean_c, 0.0)
    for r in range(C):
        for i in range(n):
            mean_c[i] += c[r] * pi[r, i]
    for r in range(C):
        for s in range(r + 1):
            for i in range(n):
                own = (r == s) * (1 + c[r] - mean_c[i])
                curvature[i] = pi[r, i] * (own - pi[s, i] * (1 + c[r] + c[s] - 2 * mean_c[i]))
            for a in range(u):
                for b in range(a + 1):
                    total = 0.0
                    j = used[a]
                    k = used[b]
                    for i in range(n):
                        total += curvature[i] * Gt[j, i] * Gt[k, i]
                    hessian[r * u + a, s * u + b] = hessian[r * u + b, s * u + a] = total
        for a in range(u):
            j = used[a]
            total = gate.ridge[j] * theta[r, j]
            for i in range(n):
                total += (pi[r, i] * (1 + c[r] - mean_c[i]) - resp[r, i]) * Gt[j, i]
            gradient[r * u + a] = total
            hessian[r * u + a, r * u + a] += gate.ridge[j]


@kernel()
def _solve(A: np.ndarray, x: np.ndarray) -> float:
    """Replace x by A⁻¹x, and return x'A⁻¹x. A is overwritten by its Cholesky factor.

    The pivots are kept positive, so that Newton's step goes downhill even if A is indefinite.
    """
    size = x.size
    gain = 0.0
    for a in range(size):
        for b in range(a + 1):
            total = A[a, b]
            for k in range(b):
                total -= A[a, k] * A[b, k]
            A[a, b] = total / A[b, b] if b < a else math.sqrt(max(abs(total), 1e-12))
        for k in range(a):
            x[a] -= A[a, k] * x[k]
        x[a] /= A[a, a]
        gain += x[a] ** 2
    for a in range(size - 1, -1, -1):
        for k in range(a + 1, size):
            x[a] -= A[k, a] * x[k]
        x[a] /= A[a, a]
    return gain
