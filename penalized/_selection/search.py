"""The search over numbers of components and bases, in parallel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penalized._design.design import BasisChoice
from penalized._errors import DegenerateFitError, InputError
from penalized._parallel import run_tasks
from penalized._selection.path import Path, best_row, trace_path
from penalized._selection.record import REASONS, TOO_FEW
from penalized._selection.task import Fit, Task
from penalized._selection.training import TrainingSets

_COLUMNS = [
    *("n_components", "size", "lam", "criterion", "bic", "log_likelihood", "objective"),
    *("n_parameters", "smallest_size", "n_iter", "converged", "rejected", "selected"),
]
_BASELINE_COLUMNS = ("n_components", "criterion", "bic")


@dataclass(frozen=True)
class Selection:
    """Every candidate, and the winner."""

    table: pd.DataFrame
    baselines: pd.DataFrame
    choice: BasisChoice
    lam: float
    fits: list[Fit]  # on all subjects, then in each fold


def search(
    task: Task,
    choices: Sequence[BasisChoice],
    components: Sequence[int],
    n_jobs: int | None,
    pilots: list[Fit] | None = None,
    stage: str | None = None,
) -> Selection:
    """Trace a path for each pair, and pick the admissible candidate with the lowest criterion.

    `pilots`, one for each training set, make the penalty adaptive. `stage` names the progress bar.
    """
    # A component needs twice as many subjects as its intercept, sigma and covariate effects.
    n, each = len(task.sample), 2 * (2 + task.sample.covariates.shape[1])
    feasible = [C for C in components if C * each <= n]
    if not feasible:
        raise InputError(
            f"{n} subjects are too few for {min(components)} components: each needs at least "
            f"{each}. Ask for fewer components."
        )
    sets, flat = TrainingSets(task), replace(task, lams=np.zeros(1), solver="fast")
    # Paths on one basis are neighbours, so that they share its matrix; cheap ones come last.
    jobs = [partial(trace_path, task, sets, b, C, pilots) for b in choices for C in feasible[::-1]]
    n_paths = len(jobs)
    if task.with_baselines:
        jobs += [partial(trace_path, flat, sets, None, C) for C in sorted({1, *feasible})]
    paths = run_tasks(jobs, n_jobs, stage)
    without_curves = paths[n_paths:]
    paths = sorted(paths[:n_paths], key=lambda path: path.table["n_components"][0])

    columns = {key: np.concatenate([path.table[key] for path in paths]) for key in paths[0].table}
    if (best := best_row(columns["criterion"], columns["verdict"])) < 0:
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
    columns["selected"] = (
        np.arange(ends[-1]) == ends[place] - len(winner.table["lam"]) + winner.best
    )
    columns["rejected"] = REASONS[columns["verdict"]]
    table = pd.DataFrame({key: columns[key] for key in _COLUMNS})
    if unfit := [C for C in components if C not in feasible]:
        blank = {"n_parameters": 0, "n_iter": 0, "converged": False, "selected": False}
        rows = {"n_components": unfit, "size": choices[0].size, "rejected": REASONS[TOO_FEW]}
        table = pd.concat([table, pd.DataFrame(rows | blank)], ignore_index=True)
    single = paths[: len(choices)]
    if feasible[0] > 1:
        single = [trace_path(task, sets, winner.choice, 1)] if task.with_baselines else []
    lam = float(winner.table["lam"][winner.best])
    return Selection(table, _baselines(single, without_curves), winner.choice, lam, winner.fits)


def _baselines(single: list[Path], without_curves: list[Path]) -> pd.DataFrame:
    """The best fits of the two simpler stories: one component, and components without curves."""

    def bests(model: str, paths: list[Path]) -> list[tuple[Any, ...]]:
        found = [(path.table, path.best) for path in paths if path.best is not None]
        return [(model, *(table[key][best] for key in _BASELINE_COLUMNS)) for table, best in found]

    rows = sorted(bests("one component", single), key=lambda row: row[2])[:1]
    rows += bests("no curves", without_curves)
    return pd.DataFrame(rows, columns=["model", *_BASELINE_COLUMNS])
