"""The λ path of one number of components and one basis, and the best fit on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from penalized._data import BasisChoice
from penalized._paper.search import lambdas
from penalized._paper.search.path_fitter import PathFitter
from penalized._paper.search.rules import OVERFULL
from penalized._paper.search.task import Fit, Task
from penalized._paper.search.training import TrainingSets
from penalized._paper.solver.core import CONVERGED

Table = dict[str, np.ndarray]

# A component is at the cap if one more parameter would take it past this share of those allowed.
_NEAR_CAP = 0.9


@dataclass(frozen=True)
class Path:
    """The candidates of one λ path, as columns of a table, and the best admissible one.

    `choice` is the basis, or None for a model without the curves. `best` is a row of the table, or
    None if no candidate is admissible. `refined` is false if the best fit has yet to be taken to
    the final tolerance.
    """

    choice: BasisChoice | None
    n_components: int
    table: Table
    best: int | None
    fits: list[Fit]  # the best candidate on all subjects, then in each fold
    refined: bool
    capped_bic: float  # see `Record`
    # Whether the best fit is near the cap on parameters, and larger fits score better.
    at_cap: bool = False
    guide: Path | None = None  # the path that this one followed, if it did not start from the top

    @property
    def criterion(self) -> float:
        """The criterion of the best candidate, or infinity if none is admissible."""
        return np.inf if self.best is None else float(self.table["criterion"][self.best])

    @property
    def lam(self) -> float:
        assert self.best is not None
        return float(self.table["lam"][self.best])


def trace_path(
    task: Task,
    sets: TrainingSets,
    choice: BasisChoice | None,
    C: int,
    pilots: list[Fit] | None = None,
    guide: Path | None = None,
    thorough: bool = False,
) -> Path:
    """Fit and score a path of falling λ values, for `C` components under the basis `choice`.

    The path is fitted on all subjects, and in each fold alongside. `pilots`, one for each training
    set, make the penalty adaptive. The best candidate is refined to the final tolerance, but if
    that is slow, only when `thorough` is true.

    If another path is given as `guide`, only the values of λ near its best fit are tried, starting
    from that fit. Unless `thorough` is true, they are then tried in coarse steps, and nothing is
    refined.
    """
    size = choice.size if choice else 0
    fitters = [
        PathFitter(task, training, C, pilots[k] if pilots else None, [size, k])
        for k, training in enumerate(sets.under(choice))
    ]
    lams = lambdas.lattice(fitters) if task.lams is None else task.lams
    for fitter in fitters:
        fitter.begin(lams)
    if guide:
        lambdas.follow(fitters, guide.fits, guide.lam, thorough)
    elif task.lams is None:
        lambdas.explore(fitters)
    else:  # Given values may be few and far apart, so each gets its own starts.
        n_fresh = np.full(len(lams), task.n_starts * max(1, 10 // len(lams)))
        lambdas.visit(fitters, np.arange(len(lams)), n_fresh)

    whole = fitters[0]
    tried = dict[int, bool]()
    record = whole.record
    while True:
        rows = record.visited.nonzero()[0]
        criterion, rejection = (values[rows] for values in lambdas.score(fitters))
        best = lambdas.best_on_path(criterion, rejection, record.n_parameters[rows])
        if best < 0 or best in tried or task.solver == "paper":
            break
        if guide and not thorough:
            tried[best] = False
            break
        if task.lams is None and task.criterion in ("bic", "icl") and best + 1 < len(rows):
            whole.slide(rows[best], record.lams[rows[best + 1]])
        tried[best] = whole.refine(rows[best], thorough)
    table = {
        "criterion": criterion,
        "rejection": rejection,
        "bic": record.bic[rows],
        "log_likelihood": record.loglik[rows],
        "n_parameters": record.n_parameters[rows],
        "n_components": np.full(len(rows), C),
        "size": np.full(len(rows), size),
        "lam": record.lams[rows],
        "objective": record.objective[rows] - whole.context.log_jacobian / whole.n,
        "smallest_size": record.scalars[rows, :, 3].min(axis=1),
        "n_iter": record.n_iter[rows],
        "converged": record.status[rows] == CONVERGED,
    }
    if best < 0:
        return Path(choice, C, table, None, [], True, record.capped_bic[0], guide=guide)
    fits = [fitter.fit(rows[best]) for fitter in fitters]
    sizes = record.scalars[rows[best], :, 4]
    counts = record.counts[rows[best]]
    is_full = (counts + whole.context.per_component + 1 > _NEAR_CAP * sizes / 2).any()
    beaten = ((rejection == OVERFULL) & (criterion < criterion[best]))[best:].any()
    refined = tried.get(best, True)
    at_cap = bool(is_full and beaten)
    return Path(choice, C, table, best, fits, refined, record.capped_bic[0], at_cap, guide)
