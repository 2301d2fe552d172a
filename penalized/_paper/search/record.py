"""The record of a λ path, which keeps the best fit at each λ in sparse form."""

from typing import NamedTuple

import numpy as np

from penalized._compiled.arrays import assign, count_nonzero, fill, total
from penalized._compiled.kernels import kernel
from penalized._paper.model.logit import set_log_weights
from penalized._paper.search.rules import (
    ADMISSIBLE,
    OVERFULL,
    VANISHED,
    Context,
    interpolation_gain,
    judge,
)
from penalized._paper.solver.core import (
    Problem,
    State,
    informative_rows,
    state_for,
    update_residuals,
)
from penalized._paper.solver.fast import e_step


class Record(NamedTuple):
    """The fits along a path of L values of λ, in arrays that kernels can write to.

    Row k belongs to the k-th λ. Likelihoods and criteria are in the response's units.
    """

    lams: np.ndarray  # (L,) falling
    visited: np.ndarray  # (L,) whether the row holds a fit
    columns: np.ndarray  # (L, C, K) which coefficients are not zero
    values: np.ndarray  # (L, C, K) their φ
    counts: np.ndarray  # (L, C) how many there are
    scalars: np.ndarray  # (L, C, 6) φ₀, ρ, π, the subjects, the informative rows and the shape
    theta: np.ndarray  # (L, C, g) the gate's coefficients
    objective: np.ndarray  # (L,) on the standardised scale
    loglik: np.ndarray  # (L,)
    bic: np.ndarray  # (L,)
    criterion: np.ndarray  # (L,) the BIC, the ICL, or −2 × the held-out log-likelihood
    n_parameters: np.ndarray  # (L,)
    n_iter: np.ndarray  # (L,)
    status: np.ndarray  # (L,) how the solver's run ended
    rejection: np.ndarray  # (L,) ADMISSIBLE, or the reason from `judge` to reject the fit
    capped_bic: np.ndarray  # (1,) the best BIC of an overfull fit, without its `interpolation_gain`


def new_record(lams: np.ndarray, C: int, p: int, n: int, g: int) -> Record:
    """Return an empty record for C components, p columns, n rows and g columns of the gate."""
    # A fit with more coefficients than rows is rejected, so it need not be kept whole.
    L = len(lams)
    K = min(p, n)
    return Record(
        lams,
        np.zeros(L, bool),
        np.empty((L, C, K), np.int64),
        np.empty((L, C, K)),
        np.zeros((L, C), np.int64),
        np.ones((L, C, 6)),
        np.zeros((L, C, g)),
        np.zeros(L),
        np.zeros(L),
        np.zeros(L),
        np.zeros(L),
        np.zeros(L, np.int64),
        np.zeros(L, np.int64),
        np.zeros(L, np.int64),
        np.zeros(L, np.int64),
        np.full(1, np.inf),
    )


@kernel(entry=True, allocates=True)
def record_candidate(
    record: Record, k: int, context: Context, state: State, run: tuple[float, int, int]
) -> bool:
    """Store the fit in `state` in row k if it beats the one there, and return whether it did.

    An admissible fit beats a rejected one, which beats a collapsed one. Between fits of the same
    kind, the lower objective wins. `run` is the solver's objective, iteration count and status.
    """
    objective, n_iter, status = run
    rejection = judge(context, state, status)
    if rejection == OVERFULL:
        record.capped_bic[0] = min(record.capped_bic[0], _capped_bic(context, state))
    rank = (rejection != ADMISSIBLE) + (rejection == VANISHED)
    rival = (record.rejection[k] != ADMISSIBLE) + (record.rejection[k] == VANISHED)
    better = rank < rival or (rank == rival and objective < record.objective[k] - 1e-5)
    if record.visited[k] and not better:
        return False
    record.visited[k] = True
    record.objective[k] = objective
    record.n_iter[k] = n_iter
    record.status[k] = status
    record.rejection[k] = rejection
    C, p = state.phi.shape
    rows = np.empty(state.resid.shape[1])
    used = 0
    for r in range(C):
        count = 0
        for j in range(p):
            if state.phi[r, j] != 0.0:
                if count < record.columns.shape[2]:
                    record.columns[k, r, count] = j
                    record.values[k, r, count] = state.phi[r, j]
                count += 1
        record.counts[k, r] = count
        used = used + count
        scalars = record.scalars[k, r]
        scalars[0] = state.phi0[r]
        scalars[1] = state.rho[r]
        scalars[2] = state.pi[r]
        scalars[3] = total(state.resp[r])
        scalars[4] = informative_rows(state, r, rows)
        scalars[5] = state.shape[r]
    assign(record.theta[k], state.theta)
    record.loglik[k] = e_step(state) + context.log_jacobian
    record.n_parameters[k] = used + context.n_fixed
    record.bic[k] = np.log(context.n_subjects) * record.n_parameters[k] - 2 * record.loglik[k]
    record.criterion[k] = record.bic[k]
    if context.icl:
        for value in state.resp.flat:
            record.criterion[k] -= 2 * value * np.log(value)
    if context.heldout_y.size:
        record.criterion[k] = _heldout_loss(context, state)
    return True


@kernel()
def _capped_bic(context: Context, state: State) -> float:
    """Return the BIC that an overfull fit would have without its `interpolation_gain`."""
    gain = interpolation_gain(context, state)
    if gain == np.inf:
        return np.inf
    loglik = e_step(state) - gain + context.log_jacobian
    return np.log(context.n_subjects) * (count_nonzero(state.phi) + context.n_fixed) - 2 * loglik


@kernel(allocates=True)
def _heldout_loss(context: Context, fit: State) -> float:
    """Return −2 × the log-likelihood of the held-out subjects under the parameters of `fit`."""
    Gt = context.heldout_Gt
    y = context.heldout_y
    C = fit.rho.size
    resp = np.empty((C, Gt.shape[1]))
    resid = np.empty((C, y.size))
    log_pi = np.empty((C, Gt.shape[1] if fit.theta.size else 0))
    state = State(
        fit.phi,
        fit.phi0,
        fit.rho,
        fit.pi,
        resp,
        resid,
        fit.working,
        fit.theta,
        log_pi,
        fit.shape,
        context.heldout_responses,
    )
    return -2 * (_score(state, context.heldout_Zt, Gt, y) + context.heldout_log_jacobian)


@kernel()
def _score(state: State, Zt: np.ndarray, Gt: np.ndarray, y: np.ndarray) -> float:
    """Bring the rest of `state` up to date with its parameters, and return the log-likelihood."""
    update_residuals(Zt, y, state)
    if state.theta.size:
        set_log_weights(Gt, state.theta, state.log_pi)
    return e_step(state)


@kernel(entry=True)
def restore(record: Record, k: int, problem: Problem, state: State) -> None:
    """Set `state` to the fit in row k, with no working set."""
    fill(state.phi, 0.0)
    fill(state.working, False)
    for r in range(state.rho.size):
        for a in range(min(record.counts[k, r], record.columns.shape[2])):
            state.phi[r, record.columns[k, r, a]] = record.values[k, r, a]
        scalars = record.scalars[k, r]
        state.phi0[r] = scalars[0]
        state.rho[r] = scalars[1]
        state.pi[r] = scalars[2]
        state.shape[r] = scalars[5]
    assign(state.theta, record.theta[k])
    _score(state, problem.Zt, problem.gate.Gt, problem.y)


def recall(record: Record, k: int, problem: Problem) -> State:
    """Return a new state that holds the fit in row k."""
    state = state_for(problem)
    restore(record, k, problem, state)
    return state
