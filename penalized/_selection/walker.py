"""One training set on its way down a λ path: its design, its starts and its record."""

import numpy as np

from penalized._design.design import BasisChoice, Design
from penalized._design.sample import Sample
from penalized._selection.descent import descend_fast, descend_paper
from penalized._selection.record import make_context, new_record, offer, recall
from penalized._selection.task import Fit, Task, penalty_weights
from penalized._solver.core import ITERATION_LIMIT, make_problem
from penalized._solver.fast import run_fast
from penalized._solver.fit import parameters_of, random_starts, soft_labels

_REFINED_TOL = 1e-9


class Walker:
    """Everything here is learned from `training` alone; `heldout` is only scored."""

    def __init__(
        self,
        task: Task,
        training: Sample,
        heldout: Sample | None,
        choice: BasisChoice | None,
        C: int,
        pilot: Fit | None,
        stream: int,
    ) -> None:
        design = Design.learn(task.layout, training, choice)
        Z, y = design.matrix(training), design.response(training)
        penalty = penalty_weights(design, C, pilot.parameters if pilot else None)
        self.problem = make_problem(Z, y, penalty, task.gamma)
        held = (design.matrix(heldout), design.response(heldout)) if heldout else (Z[:0], y[:0])
        self.context = make_context(y, *held, task.criterion == "icl")
        self.task, self.C, self.n, self.pilot = task, C, len(y), pilot
        self.log_scale = np.log(design.y_scale)
        self.rng = np.random.default_rng([task.seed, C, choice.size if choice else 0, stream])

    def lam_range(self) -> tuple[float, float]:
        """Above the first λ every coefficient is zero; below the second the penalty is nil."""
        penalty = self.problem.penalty
        spread = np.broadcast_to(self.problem.norms / np.sqrt(self.n), penalty.shape)
        reach = spread[penalty > 0] / penalty[penalty > 0]
        # A column enters when its covariance with residuals of variance at most 1 exceeds λ. One
        # component's λmax is no bound: slopes of opposite sign cancel in it.
        top = max(reach.max(), 1e-12)
        return top, 0.01 * reach[reach > 1e-10 * top].min(initial=top) / np.sqrt(self.n)

    def begin(self, lams: np.ndarray) -> None:
        self.record = new_record(lams, self.C, *self.problem.Zt.shape)

    def visit(self, rows: np.ndarray, n_fresh: np.ndarray) -> None:
        """Fit `rows`; the fast solver gives each `n_fresh` fresh starts beside the warm one."""
        task, arguments = self.task, (self.problem, self.context, self.record, rows)
        if task.solver == "paper":
            descend_paper(*arguments, self._starts(len(rows)), task.tol, task.max_iter)
            return
        if self.C == 1 or self.pilot:  # All fresh starts would be the same.
            n_fresh = np.minimum(n_fresh, self.C - 1).clip(max=1)
        starts = self._starts(max(n_fresh.sum(), 1))
        if rows[0] == 0 and not self.pilot:
            # Random labels are slow to find components that differ in the response's level.
            ranks = np.argsort(np.argsort(self.problem.y, kind="stable"))
            starts[0] = soft_labels(ranks * self.C // self.n, self.C)
        descend_fast(*arguments, starts, n_fresh.astype(np.int64), task.max_iter)

    def refine(self, k: int) -> None:
        """Take row k from the path's tolerance to the final one, and well past it if it can."""
        state, lam, task = recall(self.record, k, self.problem), self.record.lams[k], self.task
        run = run_fast(self.problem, state, lam, min(task.tol, _REFINED_TOL), task.max_iter, True)
        if run[2] == ITERATION_LIMIT:
            run = run_fast(self.problem, state, lam, task.tol, task.max_iter, True)
        self.record.visited[k] = False
        offer(self.record, k, self.context, state, run)

    def fit(self, k: int) -> Fit:
        state = recall(self.record, k, self.problem)
        return Fit(parameters_of(state), state.resp.T)

    def heldout_loss(self, rows: np.ndarray) -> np.ndarray:
        """−2 × the held-out log-likelihood, in the response's units."""
        return -2 * (self.record.heldout[rows] - len(self.context.heldout_y) * self.log_scale)

    def _starts(self, count: int) -> np.ndarray:
        if self.pilot:
            return np.repeat(self.pilot.responsibilities.T[None], count, axis=0).copy()
        return random_starts(self.rng, count, self.C, self.n)
