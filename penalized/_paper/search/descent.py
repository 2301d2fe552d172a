"""The compiled loop that fits a run of falling λ values, and the fresh starts of the EM.

A row is one λ in a path's `Record`. Rows above it have larger λ, and rows below it smaller.
"""

from typing import NamedTuple

import numpy as np

from penalized._compiled.arrays import assign
from penalized._compiled.kernels import inlined, kernel
from penalized._paper.search.record import Record, record_candidate
from penalized._paper.search.rules import Context
from penalized._paper.solver.core import (
    COLLAPSED,
    ITERATION_LIMIT,
    SATURATED,
    Problem,
    State,
    copy_state,
    restart,
    soft_label,
)
from penalized._paper.solver.fast import run_fast

# This tolerance is enough to rank candidates. The best of each path is refined afterwards.
PATH_TOL = 2e-3
_SHORT_RUN = 8
# A fresh start labels the subjects at random, or by the level of their responses. Any other kind of
# start is numbered from 0, by its row in `Starts.hints`.
RANDOM = -1
_BY_LEVEL = -2


class Starts(NamedTuple):
    """The sources of the responsibilities from which fresh starts of the EM begin."""

    generator: np.ndarray  # (1,) uint64, the state of a random stream
    ranks: np.ndarray  # (n,) the rank of each subject's mean response
    pilot: np.ndarray  # (C, n) responsibilities to use in place of random ones, or empty
    hints: np.ndarray  # (H, n) labels that suit a gate, to try wherever random ones are


@kernel(entry=True)
def descend(
    problem: Problem,
    context: Context,
    record: Record,
    rows: np.ndarray,
    starts: Starts,
    n_fresh: np.ndarray,
    max_iter: int,
    has_warm_start: bool,
    warm: State,
    trial: State,
    leader: State,
    spare: State,
) -> None:
    """Fit each `rows[b]` from the fit above it, and from `n_fresh[b]` fresh starts.

    Fresh starts get a short run each, and the best of them a full one. If that finds a better
    optimum, it starts the rows below, and is also carried back up the path for as long as it
    improves the fits there.

    If `has_warm_start`, then `warm` holds the fit above the first row. `trial` holds the current
    fresh start, `leader` the best fresh start so far, and `spare` is the solver's workspace.
    """
    C = warm.rho.size
    for b in range(rows.size):
        k = rows[b]
        lam = record.lams[k]
        if has_warm_start:
            run = run_fast(problem, warm, spare, lam, PATH_TOL, max_iter, True)
            has_warm_start = not has_failed(run[2])
            record_candidate(record, k, context, warm, run)

        count = n_fresh[b]
        if C == 1 or starts.pilot.size:  # Every fresh start would be the same.
            count = min(count, C - 1, 1)
        if not record.visited[k]:
            count = max(count, 1)
        best_run = (np.inf, 0, COLLAPSED)
        for s in range(count + len(starts.hints) * (n_fresh[b] > 0)):
            # Random labels are slow to find components that differ in the response's level.
            kind = s - count if s >= count else _BY_LEVEL if k == 0 and s == 0 else RANDOM
            start_afresh(starts, kind, trial, problem.y)
            run = run_fast(problem, trial, spare, lam, PATH_TOL, min(_SHORT_RUN, max_iter), True)
            failed = has_failed(run[2])
            best_failed = has_failed(best_run[2])
            if s == 0 or (run[0] < best_run[0] if failed == best_failed else best_failed):
                best_run = run
                copy_state(leader, trial)
        if count and best_run[2] == ITERATION_LIMIT and max_iter > _SHORT_RUN:
            best_run = run_fast(problem, leader, spare, lam, PATH_TOL, max_iter, True)
        improved = count > 0 and record_candidate(record, k, context, leader, best_run)
        if improved and not has_failed(best_run[2]):
            copy_state(warm, leader)
            has_warm_start = True
            above = row_above(record.visited, k)
            while above >= 0:
                lam = record.lams[above]
                best_run = run_fast(problem, leader, spare, lam, PATH_TOL, max_iter, True)
                if has_failed(best_run[2]):
                    break
                if not record_candidate(record, above, context, leader, best_run):
                    break
                above = row_above(record.visited, above)


@kernel(entry=True)
def start_afresh(starts: Starts, kind: int, state: State, y: np.ndarray) -> None:
    """Restart `state` from new responsibilities.

    These are the pilot's if there is one. Otherwise `kind` chooses labels at random, by the level
    of the response, or from that row of `starts.hints`.
    """
    C, n = state.resp.shape
    for i in range(n):
        # Knuth's 64-bit congruential stream. Passing in a NumPy Generator would hold the GIL for
        # longer than a short run takes.
        starts.generator[0] = starts.generator[0] * np.uint64(6364136223846793005) + np.uint64(1)
        label = np.int64(starts.generator[0] >> np.uint64(33)) % C
        if kind != RANDOM:
            label = starts.ranks[i] * C // n if kind == _BY_LEVEL else starts.hints[kind, i]
        for r in range(C):
            state.resp[r, i] = soft_label(label == r, C)
    if starts.pilot.size:
        assign(state.resp, starts.pilot)
    restart(state, y)


@inlined
def row_above(visited: np.ndarray, k: int) -> int:
    """Return the nearest row above k, and so with a larger λ, that has a fit, or −1 if none has."""
    above = k - 1
    while above >= 0 and not visited[above]:
        above -= 1
    return above


@inlined
def has_failed(status: int) -> bool:
    return status in (COLLAPSED, SATURATED)
