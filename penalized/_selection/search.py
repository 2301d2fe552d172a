"""The search over numbers of components and bases, in parallel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from penalized._design.design import BasisChoice
from penalized._errors import DegenerateFitError, InputError
from penalized._parallel import run_tasks
from penalized._selection.path import Path, best_row, trace_path
from penalized._selection.task import Fit, Task
from penalized._selection.record import REASONS, TOO_FEW

_COLUMNS = [
    *("n_components", "size", "lam", "criterion", "bic", "log_likelihood", "objective"),
    *("n_parameters", "smallest_size", "n_iter", "converged", "rejected", "selected"),
]


@dataclass(frozen=True)
class Selection:
    """Every candidate, and the winner."""

    table: pd.DataFrame
    choice: BasisChoice
    lam: float
    fits: list[Fit]  # on all subjects, then in each fold


def search(
    task: Task,
    choices: Sequence[BasisChoice],
    components: Sequence[int],
    n_jobs: int | None,
    pilots: list[Fit] | None = None,
) -> Selection:
    """Trace a path for each pair, and pick the admissible candidate with the lowest criterion."""
    n, each = len(task.sample), _least_subjects(task)
    feasible = [C for C in components if C * each <= n]
    if not feasible:
        raise InputError(
            f"{n} subjects are too few for {min(components)} components: each needs at least "
            f"{each}. Ask for fewer components."
        )
    # The costliest paths go first, so that no worker is left with one at the end.
    pairs = [(choice, C) for C in reversed(feasible) for choice in reversed(choices)]
    jobs = [partial(trace_path, task, choice, C, pilots) for choice, C in pairs]
    paths = run_tasks(jobs, n_jobs, "Adaptive search" if pilots else "Search")[::-1]

    columns = {key: np.concatenate([path.table[key] for path in paths]) for key in paths[0].table}
    if (best := best_row(columns)) is None:
        commonest = REASONS[np.bincount(columns["verdict"]).argmax()]
        raise DegenerateFitError(
            f"Every candidate with {' or '.join(map(str, feasible))} components was degenerate; "
            f"most often, {commonest}. Try fewer components"
            f"{'' if task.lams is None or not task.lams.any() else ', or a larger lam'}."
        )
    ends = np.cumsum([len(path.table["lam"]) for path in paths])
    place = int(np.searchsorted(ends, best, side="right"))
    winner = paths[place]
    assert winner.choice is not None and winner.best is not None
    columns["selected"] = np.arange(ends[-1]) == ends[place] - len(winner.table["lam"]) + winner.best
    columns["rejected"] = REASONS[columns["verdict"]]
    table = pd.DataFrame({key: columns[key] for key in _COLUMNS})
    if unfit := [C for C in components if C not in feasible]:
        blank = {"n_parameters": 0, "n_iter": 0, "converged": False, "selected": False}
        rows = {"n_components": unfit, "size": choices[0].size, "rejected": REASONS[TOO_FEW]}
        table = pd.concat([table, pd.DataFrame(rows | blank)], ignore_index=True)
    return Selection(table, winner.choice, float(winner.table["lam"][winner.best]), winner.fits)


def baselines(task: Task, selection: Selection) -> pd.DataFrame:
    """The best fits of the two simpler stories: one component, and components without curves."""
    table = selection.table
    single = table[(table.n_components == 1) & (table.rejected == "")]
    if single.empty:
        path = trace_path(task, selection.choice, 1)
        rows = _best_of(path, "one component")
    else:
        best = single.loc[single.criterion.idxmin()]
        rows = [("one component", 1, best.criterion, best.bic)]
    flat = replace(task, lams=np.zeros(1), solver="fast")
    for C in sorted({1, *table.n_components}):
        if C * _least_subjects(task) <= len(task.sample):
            rows += _best_of(trace_path(flat, None, C), "no curves")
    return pd.DataFrame(rows, columns=["model", "n_components", "criterion", "bic"])


def _best_of(path: Path, model: str) -> list[tuple[str, int, float, float]]:
    if path.best is None:
        return []
    C, value, bic = (path.table[key][path.best] for key in ("n_components", "criterion", "bic"))
    return [(model, int(C), float(value), float(bic))]


def _least_subjects(task: Task) -> int:
    """Twice a component's intercept, sigma and covariate effects."""
    return 2 * (2 + task.sample.covariates.shape[1])
