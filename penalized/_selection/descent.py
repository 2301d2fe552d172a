"""Compiled walks down a stretch of a λ path, one for each solver."""

import numpy as np

from penalized._selection.record import Context, Record, offer, recall
from penalized._solver.core import (
    COLLAPSED,
    EMPTY,
    ITERATION_LIMIT,
    SATURATED,
    Problem,
    copy_state,
    has_collapsed,
    kernel,
    new_state,
    restart,
)
from penalized._solver.fast import run_fast
from penalized._solver.paper import run_paper

# Enough to rank candidates; the best of each path is then refined.
_PATH_TOL = 2e-3
_SHORT_RUN = 8


@kernel
def descend_paper(
    problem: Problem,
    context: Context,
    record: Record,
    rows: np.ndarray,
    starts: np.ndarray,
    tol: float,
    max_iter: int,
) -> None:
    """Fit each of `rows` that is still empty from its own one of `starts`."""
    state = new_state(starts.shape[1], problem.Zt.shape[0], problem.y.size)
    for b, k in enumerate(rows):
        if not record.visited[k]:
            restart(problem, state, starts[b])
            objective, n_iter, status = run_paper(problem, state, record.lams[k], tol, max_iter)
            if has_collapsed(problem, state, EMPTY):
                status = COLLAPSED
            offer(record, k, context, state, (objective, n_iter, status))


@kernel
def descend_fast(
    problem: Problem,
    context: Context,
    record: Record,
    rows: np.ndarray,
    starts: np.ndarray,
    n_fresh: np.ndarray,
    max_iter: int,
) -> None:
    """Fit each `rows[b]` from the fit above it, and from `n_fresh[b]` of `starts`.

    Fresh starts get a short run each, and the best of them a full one. If that finds a better
    optimum, it is carried back up the path for as long as it stays better, and on down.
    """
    C, p, n = starts.shape[1], problem.Zt.shape[0], problem.y.size
    trial, leader = new_state(C, p, n), new_state(C, p, n)
    above = _row_above(record, rows[0])
    alive = above >= 0 and not _failed(record.status[above])
    warm = recall(record, above, problem) if alive else new_state(C, p, n)
    used = 0
    for b, k in enumerate(rows):
        lam = record.lams[k]
        if alive:
            run = run_fast(problem, warm, lam, _PATH_TOL, max_iter, True)
            alive = not _failed(run[2])
            offer(record, k, context, warm, run)

        # A row with nothing to go on from borrows a start.
        count = max(n_fresh[b], 0 if record.visited[k] else 1)
        lead = (np.inf, 0, COLLAPSED)
        for s in range(count):
            restart(problem, trial, starts[(used + s) % len(starts)])
            run = run_fast(problem, trial, lam, _PATH_TOL, min(_SHORT_RUN, max_iter), True)
            if s == 0 or (_failed(run[2]), run[0]) < (_failed(lead[2]), lead[0]):
                lead = run
                copy_state(leader, trial)
        used += count
        if count and lead[2] == ITERATION_LIMIT and max_iter > _SHORT_RUN:
            lead = run_fast(problem, leader, lam, _PATH_TOL, max_iter, True)
        if count and offer(record, k, context, leader, lead) and not _failed(lead[2]):
            copy_state(warm, leader)
            alive, above = True, _row_above(record, k)
            while above >= 0:
                lead = run_fast(problem, leader, record.lams[above], _PATH_TOL, max_iter, True)
                if _failed(lead[2]) or not offer(record, above, context, leader, lead):
                    break
                above = _row_above(record, above)


@kernel
def _row_above(record: Record, k: int) -> int:
    """The nearest row with a larger λ and a fit, or −1."""
    above = k - 1
    while above >= 0 and not record.visited[above]:
        above -= 1
    return above


@kernel
def _failed(status: int) -> bool:
    return status == COLLAPSED or status == SATURATED  # noqa: SIM109
