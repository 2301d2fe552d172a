"""The search over numbers of components and bases, in parallel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from penalized._data import BasisChoice, Wavelets
from penalized._errors import DegenerateFitError, FatalNote, InputError
from penalized._paper.model.gate_design import GateDesign
from penalized._paper.model.mixture import Model
from penalized._paper.search.path import Path
from penalized._paper.search.rules import ADMISSIBLE, REASONS, TOO_FEW
from penalized._paper.search.schedule import Schedule, leader_of
from penalized._paper.search.task import Fit, Task
from penalized._paper.search.training import TrainingSets

_COLUMNS = [
    *("n_components", "size", "lam", "criterion", "bic", "log_likelihood", "objective"),
    *("n_parameters", "smallest_size", "n_iter", "converged", "rejected", "selected"),
]
_WIDE_LEAD = 10
_BASELINE_COLUMNS = ("n_components", "criterion", "bic")


@dataclass(frozen=True)
class Selection:
    """The result of a search: a table of every candidate, and the winner's basis, λ and fits."""

    table: pd.DataFrame
    baselines: pd.DataFrame
    choice: BasisChoice
    lam: float
    fits: list[Fit]  # on all subjects, then in each fold
    notes: tuple[str, ...]
    single: Path | None  # the best path with one component, if any was traced
    gates: tuple[GateDesign, ...]  # the winner's, as in `Task`

    @property
    def criterion(self) -> float:
        return float(self.table.criterion[self.table.selected].item())


def search(
    task: Task,
    choices: Sequence[BasisChoice],
    components: Sequence[int],
    n_jobs: int | None,
    pilots: list[Fit] | None = None,
    stage: str | None = None,
) -> Selection:
    """Trace a λ path for each basis and number of components, and select the best candidate.

    The best is the admissible candidate with the lowest criterion. `pilots`, one for each training
    set, make the penalty adaptive. `stage` names the progress bar.
    """
    # A component needs twice as many subjects as its intercept, sigma and covariate effects.
    n = len(task.sample.subjects)
    each = 2 * (Model.of(task.layout).per_component + task.sample.covariates.shape[1])
    feasible = [C for C in components if C * each <= len(task.sample) and n / 4 >= C]
    if not feasible:
        need = f"4 subjects and {each} rows" if task.layout.repeated else max(each, 4)
        raise InputError(
            f"{n} subjects are too few for {min(components)} components: each needs at least "
            f"{need}. Ask for fewer components."
        )
    schedule = Schedule(task, TrainingSets(task), pilots, n_jobs)
    traced = sorted({1, *feasible} if task.with_baselines else feasible, reverse=True)
    every = sorted(schedule.trace(choices, traced, stage), key=lambda path: path.n_components)
    every = schedule.finish(every, feasible)
    paths = [path for path in every if path.choice and path.n_components in feasible]
    winner = _best_path(paths, task)
    assert winner.choice is not None
    assert winner.best is not None

    columns = {key: np.concatenate([path.table[key] for path in paths]) for key in winner.table}
    columns["selected"] = np.concatenate(
        [(np.arange(len(path.table["lam"])) == winner.best) & (path is winner) for path in paths]
    )
    columns["rejected"] = REASONS[columns["rejection"]]
    table = pd.DataFrame({key: columns[key] for key in _COLUMNS})
    if unfit := [C for C in components if C not in feasible]:
        blank = {"n_parameters": 0, "n_iter": 0, "converged": False, "selected": False}
        rows = {"n_components": unfit, "size": choices[0].size, "rejected": REASONS[TOO_FEW]}
        table = pd.concat([table, pd.DataFrame(rows | blank)], ignore_index=True)
    singles = [path for path in every if path.choice and path.n_components == 1 and path.fits]
    single = min(singles, key=lambda path: path.criterion, default=None)
    return Selection(
        table.assign(gated=bool(task.gates)),
        _baselines(single, every),
        winner.choice,
        winner.lam,
        winner.fits,
        _describe_cap(winner, paths, task),
        single,
        task.gates,
    )


def _describe_cap(winner: Path, paths: list[Path], task: Task) -> tuple[str, ...]:
    """Return a warning if the cap on parameters, and not the criterion, chose the winner."""
    rule = "A rule, not the data, decided this fit: a component may have at most one parameter "
    rule += "for every two of its subjects"
    strongest = min(paths, key=lambda path: path.capped_bic)
    best = min(
        path.table["bic"][path.table["rejection"] == ADMISSIBLE].min(initial=np.inf)
        for path in paths
    )
    if (lead := best - strongest.capped_bic) > _WIDE_LEAD:
        remedy = "Fewer covariates or more" if task.sample.covariates.size else "More"
        note = FatalNote(
            f"{rule}. That cap rejected a fit with {strongest.n_components} components, one of "
            f"them small, whose BIC is better by {lead:.0f} or more. The components and functions "
            f"here may be far from the truth. {remedy} subjects would let that fit be weighed."
        )
        return (note,)
    if winner.at_cap:
        note = FatalNote(
            f"{rule}. The selected fit stands against that cap, and fuller fits score better. Its "
            "functions may be too small, and its sigma too large. Use more subjects, a coarser "
            "grid, or fewer components or covariates."
        )
        return (note,)
    return ()


def _best_path(paths: list[Path], task: Task) -> Path:
    """Return the leading path, or raise `DegenerateFitError` if no candidate is admissible."""
    if (best := leader_of(paths)).best is not None:
        return best
    rejections = np.concatenate([path.table["rejection"] for path in paths])
    tried = sorted({path.n_components for path in paths})
    remedies = ["fewer components"] if tried[-1] > 1 else []
    if task.sample.covariates.size:
        remedies.append("fewer covariates")
    if task.lams is not None:
        is_lasso = isinstance(paths[0].choice, Wavelets)
        remedies.append("a larger lam" if is_lasso else "a smaller variance")
    advice = " or ".join(remedies) or "more subjects"
    raise DegenerateFitError(
        f"Every candidate with C = {' or '.join(map(str, tried))} was degenerate; most often, "
        f"{REASONS[np.bincount(rejections).argmax()]}. Try {advice}."
    )


def _baselines(single: Path | None, every: list[Path]) -> pd.DataFrame:
    """Return a table of the best simpler fits: one component, and mixtures without the curves."""
    simpler = [("one component", single), *(("no curves", p) for p in every if not p.choice)]
    rows = [
        (model, *(path.table[key][path.best] for key in _BASELINE_COLUMNS))
        for model, path in simpler
        if path and path.best is not None
    ]
    return pd.DataFrame(rows, columns=["model", *_BASELINE_COLUMNS])
