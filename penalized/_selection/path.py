"""The λ path of one number of components and one basis: where it goes, and when it ends."""

from dataclasses import dataclass

import numpy as np

from penalized._design.design import BasisChoice
from penalized._selection.record import ADMISSIBLE, FAILED_IN_FOLD
from penalized._selection.task import Fit, Task
from penalized._selection.walker import Walker
from penalized._solver.core import COLLAPSED, CONVERGED, SATURATED

Table = dict[str, np.ndarray]

# λ lies on one lattice for every basis and fold. A path takes 32 values a decade, and then four
# times as many round its best, because the BIC jumps whenever a coefficient enters.
_PER_DECADE = 32
_ZOOM = 4
_ZOOM_ROWS = np.arange(-2 * _ZOOM, 3 * _ZOOM)
_MOST_DECADES = 8
_WINDOW = 8
# Above this many matrix entries, kernels return after every λ, so that Ctrl-C is heard.
_LARGE = 250_000


@dataclass(frozen=True)
class Path:
    """The candidates of one path, as columns of a table, and the best admissible one."""

    choice: BasisChoice | None
    table: Table
    best: int | None
    fits: list[Fit]  # the best candidate on all subjects, then in each fold


def trace_path(
    task: Task, choice: BasisChoice | None, C: int, pilots: list[Fit] | None = None
) -> Path:
    """Walk down λ on all subjects, and in each fold alongside, and score every candidate."""
    sets = [(task.sample, task.validation)]
    sets += [(task.sample.take(train), task.sample.take(test)) for train, test in task.folds]
    walkers = [
        Walker(task, *pair, choice, C, pilots[k] if pilots else None, k)
        for k, pair in enumerate(sets)
    ]
    lams = _lattice(walkers) if task.lams is None else task.lams
    for walker in walkers:
        walker.begin(lams)
    if task.lams is None:
        _explore(walkers)
    else:  # Given values may be few and far apart, so each gets its own starts.
        n_fresh = np.full(len(lams), task.n_starts * max(1, 10 // len(lams)))
        _visit(walkers, np.arange(len(lams)), n_fresh)

    whole, refined = walkers[0], set()
    record = whole.record
    while True:
        rows, table = _score(walkers)
        best = best_row(table)
        if best is None or best in refined or task.solver == "paper":
            break
        whole.refine(rows[best])
        refined.add(best)
    table |= {
        "n_components": np.full(len(rows), C),
        "size": np.full(len(rows), choice.size if choice else 0),
        "lam": lams[rows],
        "objective": record.objective[rows] + whole.log_scale,
        "smallest_size": record.scalars[rows, :, 3].min(axis=1),
        "n_iter": record.n_iter[rows],
        "converged": record.status[rows] == CONVERGED,
    }
    return Path(choice, table, best, [] if best is None else [w.fit(rows[best]) for w in walkers])


def best_row(table: Table) -> int | None:
    """The first admissible row with the lowest criterion; rounding errors decide no tie."""
    values = np.where(table["verdict"] == ADMISSIBLE, table["criterion"], np.inf)
    return int(np.argmax(values <= values.min() + 1e-6)) if np.isfinite(values).any() else None


def _lattice(walkers: list[Walker]) -> np.ndarray:
    tops, floors = zip(*(walker.lam_range() for walker in walkers), strict=True)
    high = int(np.ceil(_PER_DECADE * np.log10(max(tops)) - 1e-6))
    low = max(int(_PER_DECADE * np.log10(min(floors))), high - _PER_DECADE * _MOST_DECADES)
    return 10.0 ** (np.arange(high * _ZOOM, low * _ZOOM - 1, -1) / (_PER_DECADE * _ZOOM))


def _explore(walkers: list[Walker]) -> None:
    whole = walkers[0]
    coarse = np.arange(0, len(whole.record.lams), _ZOOM)
    for start in range(0, len(coarse), _WINDOW):
        stretch = coarse[start : start + _WINDOW]
        _visit(walkers, stretch, whole.task.n_starts * (stretch == stretch[0]))
        rows, table = _score(walkers)
        if _should_stop(table, whole.n):
            break
    if (best := best_row(table)) is not None:
        near = rows[best] + _ZOOM_ROWS
        near = near[(near >= 0) & (near < rows[-1])]
        _visit(walkers, near, whole.task.n_starts * (near % _ZOOM == 0))


def _visit(walkers: list[Walker], rows: np.ndarray, n_fresh: np.ndarray) -> None:
    step = 1 if walkers[0].problem.Zt.size > _LARGE else 32
    for walker in walkers:
        for start in range(0, len(rows), step):
            walker.visit(rows[start : start + step], n_fresh[start : start + step])


def _score(walkers: list[Walker]) -> tuple[np.ndarray, Table]:
    """The rows visited so far, with their criteria and verdicts."""
    whole, *folds = walkers
    record, criterion = whole.record, whole.task.criterion
    rows = record.visited.nonzero()[0]
    loglik = record.loglik[rows] - whole.n * whole.log_scale
    n_parameters = record.counts[rows].sum(axis=1) + 3 * whole.C - 1
    value = bic = -2 * loglik + np.log(whole.n) * n_parameters
    verdict = record.verdict[rows]
    if criterion == "icl":
        value = bic + 2 * record.entropy[rows]
    elif criterion == "validation":
        value = whole.heldout_loss(rows)
    elif criterion == "cv":
        value = np.sum([fold.heldout_loss(rows) for fold in folds], axis=0)
        # Held-out loss punishes a merely oversized fit by itself; a run that broke off has none.
        for fold in folds:
            status = fold.record.status[rows]
            broke = (status == COLLAPSED) | (status == SATURATED)
            verdict[broke & (verdict == ADMISSIBLE)] = FAILED_IN_FOLD
    return rows, {
        "criterion": value,
        "bic": bic,
        "log_likelihood": loglik,
        "n_parameters": n_parameters,
        "verdict": verdict,
    }


def _should_stop(table: Table, n: int) -> bool:
    """Whether the fits have become degenerate, or the criterion has clearly turned."""
    admissible = table["verdict"] == ADMISSIBLE
    recent = table["criterion"][-_WINDOW:][admissible[-_WINDOW:]]
    if not recent.size:
        # Near the top, a spare component is degenerate too, and may recover further down.
        crowded = table["n_parameters"][-_WINDOW:].mean() > n / 3
        barren = len(admissible) >= 2 * _PER_DECADE and not admissible[-2 * _PER_DECADE :].any()
        return bool(crowded or barren)
    best = best_row(table)
    assert best is not None
    # Ten useless parameters' worth: on spectra the criterion rises by less, then falls further.
    risen = recent.min() > table["criterion"][best] + 10 * np.log(n)
    return bool(risen and len(admissible) - best > _PER_DECADE / 2)
