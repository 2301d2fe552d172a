"""The fitting of one λ path on one training set."""

import numpy as np

from penalized._paper.model.logit import Gate
from penalized._paper.search import descent
from penalized._paper.search.record import new_record, recall, record_candidate, restore
from penalized._paper.search.rules import ADMISSIBLE, judge
from penalized._paper.search.task import Fit, Task, penalty_weights
from penalized._paper.search.training import TrainingSet
from penalized._paper.solver.core import CONVERGED, ITERATION_LIMIT, State, state_for
from penalized._paper.solver.fast import run_fast
from penalized._paper.solver.fit import m_step_from, parameters_of, run_on

_REFINED_TOL = 1e-9
_SLIDE_TOL = 1e-4
_BISECTIONS = 5
_QUICK_ITERATIONS = 80
_MOST_SPLITS = 6
# A path that follows another gets this many iterations for each fit, which is enough to rank them.
_FOLLOWING_ITERATIONS = 24


class PathFitter:
    """Fits the rows of one λ path on one training set, and keeps them in `record`.

    A row is one value of λ. `pilot` is the fit that makes the penalty adaptive, if any, and
    `stream` gives the path random numbers of its own. `begin` must be called before any row is
    fitted.
    """

    def __init__(
        self, task: Task, training: TrainingSet, C: int, pilot: Fit | None, stream: list[int]
    ) -> None:
        penalty = penalty_weights(training.design, C, pilot.parameters if pilot else None)
        self.problem = training.problem._replace(penalty=penalty)
        self.context = training.context._replace(n_fixed=training.design.model.n_parameters(C))
        self.task = task
        self.C = C
        self.n = self.context.n_subjects
        self._states = [state_for(self.problem) for _ in range(4)]
        self.starts = descent.Starts(
            np.random.SeedSequence([task.seed, C, *stream]).generate_state(1, np.uint64),
            np.argsort(np.argsort(training.levels, kind="stable")),
            np.array(pilot.responsibilities.T, order="C") if pilot else np.empty((0, 0)),
            np.empty((0, self.n), np.int64) if pilot else _splits(self.problem.gate, C),
        )

    def lam_range(self) -> tuple[float, float]:
        """Return a λ above which all coefficients are zero, and one that is too small to matter."""
        penalty = self.problem.penalty
        spread = np.broadcast_to(self.problem.norms / np.sqrt(self.n), penalty.shape)
        reach = spread[penalty > 0] / penalty[penalty > 0]
        # A column enters when its covariance with residuals of variance at most 1 exceeds λ. One
        # component's λmax is no bound: slopes of opposite sign cancel in it.
        top = max(reach.max(), 1e-12)
        floor = 0.01 * reach[reach > 1e-10 * top].min(initial=top) / np.sqrt(self.n)
        return top * np.sqrt(len(self.problem.y) / self.n), floor

    def begin(self, lams: np.ndarray) -> None:
        """Start an empty record for the falling values `lams`."""
        p, n = self.problem.Zt.shape
        self.record = new_record(lams.copy(), self.C, p, n, len(self.problem.gate.Gt))

    def visit(self, rows: np.ndarray, n_fresh: np.ndarray) -> None:
        """Fit `rows`. The fast solver gives each `n_fresh` fresh starts beside the warm one."""
        if self.task.solver == "paper":
            self._visit_as_paper(rows)
            return
        above = descent.row_above(self.record.visited, rows[0])
        has_warm_start = above >= 0 and not descent.has_failed(self.record.status[above])
        if has_warm_start:
            restore(self.record, above, self.problem, self._states[0])
        arguments = (self.problem, self.context, self.record, rows, self.starts, n_fresh)
        descent.descend(*arguments, self.task.max_iter, has_warm_start, *self._states)

    def _visit_as_paper(self, rows: np.ndarray) -> None:
        """Fit each of `rows` that has no fit yet, by the paper's solver from one fresh start."""
        state = state_for(self.problem)
        for k in rows[~self.record.visited[rows]]:
            descent.start_afresh(self.starts, descent.RANDOM, state, self.problem.y)
            lam = self.record.lams[k]
            run = run_on(self.problem, state, lam, "paper", self.task.tol, self.task.max_iter)
            record_candidate(self.record, k, self.context, state, run)

    def adopt(self, k: int, responsibilities: np.ndarray) -> None:
        """Fit row k, starting from the `responsibilities` (S, C) of another path's fit."""
        lam = self.record.lams[k]
        self._run_briefly(k, m_step_from(self.problem, responsibilities.T, lam, _QUICK_ITERATIONS))

    def step(self, source: int, k: int) -> None:
        """Fit row k, starting from the fit in row `source`."""
        self._run_briefly(k, recall(self.record, source, self.problem))

    def _run_briefly(self, k: int, state: State) -> None:
        """Run a few iterations from `state` at row k's λ, and record the result."""
        run = self._run(state, self.record.lams[k], descent.PATH_TOL, _FOLLOWING_ITERATIONS, True)
        record_candidate(self.record, k, self.context, state, run)

    def _run(
        self, state: State, lam: float, tol: float, budget: int, give_up: bool
    ) -> tuple[float, int, int]:
        """Call `run_fast` for at most `budget` iterations, or as many as the task allows."""
        budget = min(self.task.max_iter, budget)
        return run_fast(self.problem, state, self._states[-1], lam, tol, budget, give_up)

    def slide(self, k: int, limit: float) -> None:
        """Lower row k's λ towards `limit` for as long as no coefficient enters.

        The BIC falls with λ until one does, so its minima lie just above those points. The
        bisection, on the log scale, is not compiled: its few steps are not worth the seconds.
        """
        state = recall(self.record, k, self.problem)
        for _ in range(_BISECTIONS):
            lam = np.sqrt(self.record.lams[k] * limit)
            run = self._run(state, lam, _SLIDE_TOL, _QUICK_ITERATIONS, True)
            same = np.count_nonzero(state.phi) <= self.record.counts[k].sum()
            if same and run[2] == CONVERGED and judge(self.context, state, run[2]) == ADMISSIBLE:
                self.record.lams[k] = lam
                self.record.visited[k] = False
                record_candidate(self.record, k, self.context, state, run)
            else:
                limit = lam

    def refine(self, k: int, thorough: bool) -> bool:
        """Refit row k to the final tolerance, or well past it if possible, and return True.

        Unless `thorough` is true, a fit that is slow to converge is left as it was, and the result
        is False.
        """
        state = recall(self.record, k, self.problem)
        lam = self.record.lams[k]
        budget = self.task.max_iter if thorough else _QUICK_ITERATIONS
        run = self._run(state, lam, min(self.task.tol, _REFINED_TOL), budget, False)
        if run[2] == ITERATION_LIMIT:
            if not thorough:
                return False
            run = self._run(state, lam, self.task.tol, budget, False)
        self.record.visited[k] = False
        record_candidate(self.record, k, self.context, state, run)
        return True

    def fit(self, k: int) -> Fit:
        """Return the parameters and responsibilities of the fit in row k."""
        state = recall(self.record, k, self.problem)
        return Fit(parameters_of(state), state.resp.T)


def _splits(gate: Gate, C: int) -> np.ndarray:
    """Return starting labels (H, n) that cut the subjects into C equal parts along a gate column.

    There is one row for each of the last `_MOST_SPLITS` columns that the gate uses, apart from its
    intercept.
    """
    columns = gate.Gt[1:][gate.ridge[1:] < np.inf][-_MOST_SPLITS:]
    return np.argsort(np.argsort(columns, kind="stable")) * C // columns.shape[1]
