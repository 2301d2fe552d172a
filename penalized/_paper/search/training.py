"""The training sets of a search, as matrices: all subjects, then each fold's."""

from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import zip_longest

import numpy as np

from penalized._data import BasisChoice, Sample, ties_of
from penalized._paper.model.design import Design
from penalized._paper.model.gate_design import GateDesign
from penalized._paper.search.rules import Context
from penalized._paper.search.task import Task
from penalized._paper.solver.core import Problem, make_problem

# A large search comes back to each basis, and may keep this many bytes of their matrices.
_CACHE_BYTES = 2**26


@dataclass(frozen=True)
class TrainingSet:
    """One training set under one basis, in the form that the solvers take.

    The design is learned from the training rows alone. Held-out rows are only scored.
    """

    design: Design
    problem: Problem  # with no penalty yet
    context: Context
    levels: np.ndarray  # (S,) each subject's mean response


class TrainingSets:
    """Builds a task's training sets on demand, and caches them for other paths on the same basis.

    `under(choice)` returns the list of them under that basis: all subjects, and then each fold's.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        size = sum(X.nbytes for X in task.sample.predictors.values()) * (1 + len(task.folds))
        capacity = max(1, _CACHE_BYTES // size) if task.is_large else 1
        self.under = lru_cache(maxsize=capacity)(partial(_build_all, task))

    def __reduce__(self) -> tuple[type, tuple[Task]]:
        return TrainingSets, (self._task,)  # Another process builds its own.


def _build_all(task: Task, choice: BasisChoice | None) -> list[TrainingSet]:
    sets = zip_longest(task.training_sets(), task.gates)
    return [_build(task, choice, own, held, gate) for (own, held), gate in sets]


def _build(
    task: Task,
    choice: BasisChoice | None,
    training: Sample,
    heldout: Sample | None,
    gate: GateDesign | None,
) -> TrainingSet:
    """Learn the design from `training`, and prepare the arrays to fit it and to score `heldout`."""
    design = Design.learn(task.layout, training, choice, gate)
    rows = design.rows(training)
    model = design.model
    held = design.rows(heldout) if heldout else rows.take(np.empty(0, int))
    problem = make_problem(model, rows, np.empty((0, 0)), task.gamma)
    held_y, held_responses = model.for_kernels(held)
    context = Context(
        ties_of(np.where(model.family.cuts(rows.y)[1] == 0, rows.y, np.nan)),
        per_component=model.per_component,
        n_subjects=len(training.subjects),
        heldout_Zt=np.array(held.Z.T, order="C"),
        heldout_Gt=np.array(held.G.T, order="C"),
        heldout_y=held_y,
        heldout_responses=held_responses,
        log_jacobian=float(design.log_jacobian(training).sum()),
        heldout_log_jacobian=float(design.log_jacobian(heldout).sum()) if heldout else 0.0,
        icl=task.criterion == "icl",
        heavy_tails=model.is_student,
    )
    return TrainingSet(design, problem, context, rows.subjects.mean(rows.y))
