"""The choice of which values of λ a path fits, and of when it stops.

The possible values form a lattice, evenly spaced in log λ, and a row is one place on it. Functions
here take a list of fitters: the first for all subjects, and then one for each fold.
"""

import numpy as np

from penalized._compiled.arrays import total
from penalized._compiled.kernels import kernel
from penalized._paper.search.path_fitter import PathFitter
from penalized._paper.search.rules import ADMISSIBLE, CRITERION_TIE, FAILED_IN_FOLD
from penalized._paper.search.task import Fit
from penalized._paper.solver.core import COLLAPSED, SATURATED

# λ lies on one lattice for every basis and fold. A path takes 32 values a decade, and then four
# times as many round its best, because the BIC jumps whenever a coefficient enters.
_PER_DECADE = 32
_ZOOM = 4
_ZOOM_ROWS = np.arange(-2 * _ZOOM, 3 * _ZOOM)
_MOST_DECADES = 8
_WINDOW = 8
_MANY_SUBJECTS = 2000
# Above this many matrix entries, kernels return after every λ, so that Ctrl-C is heard.
_LARGE = 250_000
# A criterion has passed its minimum once it is worse by the BIC's cost of this many parameters. The
# margin is wide because on spectra the criterion can rise by less, and then fall further.
_PAST_MINIMUM = 10
# A path that follows another moves this many rows at a step, and stops after this many steps
# without a gain.
_STRIDE = 3 * _ZOOM
_PATIENCE = 2


def lattice(fitters: list[PathFitter]) -> np.ndarray:
    """Return the falling values of λ that cover the useful range of every fitter."""
    tops, floors = zip(*(fitter.lam_range() for fitter in fitters), strict=True)
    high = int(np.ceil(_PER_DECADE * np.log10(max(tops)) - 1e-6))
    low = max(int(_PER_DECADE * np.log10(min(floors))), high - _PER_DECADE * _MOST_DECADES)
    return 10.0 ** (np.arange(high * _ZOOM, low * _ZOOM - 1, -1) / (_PER_DECADE * _ZOOM))


def explore(fitters: list[PathFitter]) -> None:
    """Fit a path from the largest λ down, until the criterion has clearly passed its minimum.

    The descent takes coarse steps, with fresh starts at intervals. The rows near the best fit are
    then filled in.
    """
    record = fitters[0].record
    task = fitters[0].task
    # With thousands of subjects the criterion is smooth, and fresh starts find the same optimum.
    thinning = min(1 + fitters[0].n // _MANY_SUBJECTS, 4) if task.is_large else 1
    coarse = np.arange(0, len(record.lams), _ZOOM * thinning)
    n_rows = len(fitters[0].problem.y)
    n_fresh = task.n_starts * (np.arange(len(coarse)) % _WINDOW == 0)
    step = 1 if task.is_large else _WINDOW
    for start in range(0, len(coarse), step):
        end = start + step
        visit(fitters, coarse[start:end], n_fresh[start:end])
        rows = coarse[:end]
        criterion, rejection = score(fitters)
        seen = (criterion[rows], rejection[rows], record.n_parameters[rows])
        if end % _WINDOW == 0 and _should_stop(*seen, n_rows, _PER_DECADE // thinning):
            break
        if task.is_large and _overshot(*seen, n_rows, max(2, 4 // thinning)):
            break
    if (best := best_on_path(*seen)) < 0:
        return
    if thinning > 1:
        _zoom(fitters, rows[best])
        return
    near = rows[best] + _ZOOM_ROWS
    near = near[(near >= 0) & (near < rows[-1])]
    visit(fitters, near, task.n_starts * ((near - rows[best]) % (2 * _ZOOM) == 0))


def follow(fitters: list[PathFitter], fits: list[Fit], lam: float, zoom: bool) -> None:
    """Fit the part of a path that is near another path's best fit.

    The first fit starts from the responsibilities of that path's `fits`, at the λ nearest to its
    `lam`. The search then moves up or down in λ while the criterion improves. With `zoom`, it ends
    with finer steps round the best row.
    """
    lams = fitters[0].record.lams
    first = int(np.abs(np.log(lams / lam)).argmin())
    for fitter, fit in zip(fitters, fits, strict=True):
        fitter.adopt(first, fit.responsibilities)
    best = _hill_search(fitters, first, _STRIDE, _PATIENCE)
    if zoom:
        _zoom(fitters, best)


def _zoom(fitters: list[PathFitter], best: int) -> None:
    """Search round the row `best`, first in coarse steps and then row by row."""
    _hill_search(fitters, _hill_search(fitters, best, _ZOOM, 2 * _PATIENCE), 1, 2 * _PATIENCE)


def _hill_search(fitters: list[PathFitter], best: int, stride: int, patience: int) -> int:
    """Search from the row `best` in steps of `stride` rows, and return the best row found.

    Larger values of λ are tried first, and smaller ones only if that gains nothing. Each direction
    ends after `patience` steps without a gain.
    """
    record = fitters[0].record

    def loss(k: int) -> float:
        criterion, rejection = score(fitters)
        return criterion[k] if rejection[k] == ADMISSIBLE else np.inf

    origin = best
    for step in (-stride, stride):
        k = origin
        # While no fit is admissible, the search keeps raising λ, because that will remove
        # parameters.
        while 0 <= k + step < len(record.lams) and (
            (k - best) // step < patience or (step < 0 and loss(best) == np.inf)
        ):
            if not record.visited[k + step]:
                for fitter in fitters:
                    fitter.step(k, k + step)
            k += step
            best = k if loss(k) < loss(best) else best
        if best != origin:
            break
    return best


def visit(fitters: list[PathFitter], rows: np.ndarray, n_fresh: np.ndarray) -> None:
    """Fit `rows` with every fitter, a few at a time so that Ctrl-C can interrupt the work."""
    step = 1 if fitters[0].problem.Zt.size > _LARGE else 32
    for fitter in fitters:
        for start in range(0, len(rows), step):
            fitter.visit(rows[start : start + step], n_fresh[start : start + step])


def score(fitters: list[PathFitter]) -> tuple[np.ndarray, np.ndarray]:
    """Return every row's criterion, and its code from `judge` or `FAILED_IN_FOLD`.

    With folds, the criterion is the total held-out loss.
    """
    whole, *folds = (fitter.record for fitter in fitters)
    if not folds:
        return whole.criterion, whole.rejection
    # A fold's fit that merely has too many parameters is punished by its held-out loss, so it need
    # not be rejected. A run that broke off has no meaningful loss.
    status = np.array([fold.status for fold in folds])
    broke = ((status == COLLAPSED) | (status == SATURATED)).any(axis=0)
    rejection = np.where(broke & (whole.rejection == ADMISSIBLE), FAILED_IN_FOLD, whole.rejection)
    # The loss is scaled as if each subject were held out once, whatever the splitter.
    held_out = sum(fitter.context.heldout_Gt.shape[1] for fitter in fitters)
    return np.sum([fold.criterion for fold in folds], axis=0) * (fitters[0].n / held_out), rejection


@kernel(entry=True)
def best_row(criterion: np.ndarray, rejection: np.ndarray) -> int:
    """Return the admissible row with the lowest criterion, or −1 if there is none.

    Of rows that tie up to rounding error, the first wins.
    """
    best = -1
    lowest = np.inf
    for k in range(len(criterion)):
        if rejection[k] == ADMISSIBLE and criterion[k] < lowest - CRITERION_TIE:
            best = k
            lowest = criterion[k]
    return best


def best_on_path(criterion: np.ndarray, rejection: np.ndarray, n_parameters: np.ndarray) -> int:
    """Return the `best_row`, or if its coefficients are all zero, the last row with that fit.

    Those rows differ only in λ, and the last has the smallest. At a larger λ no bootstrap resample
    could admit a coefficient, and the bands would have no width.
    """
    best = best_row(criterion, rejection)
    if best >= 0 and n_parameters[best] == n_parameters.min():
        same = (n_parameters == n_parameters[best]) & (np.abs(criterion - criterion[best]) < 0.01)
        best = int(np.flatnonzero(same & (rejection == ADMISSIBLE))[-1])
    return best


@kernel(entry=True)
def _should_stop(
    criterion: np.ndarray, rejection: np.ndarray, n_parameters: np.ndarray, n: int, per_decade: int
) -> bool:
    """Return whether the fits so far have become degenerate, or clearly passed the best one.

    `n` is the number of rows of data, and `per_decade` is the number of fits per decade of λ.
    """
    count = len(criterion)
    last = -1
    recent = np.inf
    for k in range(count):
        if rejection[k] == ADMISSIBLE:
            last = k
            if k >= count - _WINDOW:
                recent = min(recent, criterion[k])
    if recent == np.inf:
        # Near the top, a spare component is degenerate too, and may recover further down.
        return total(n_parameters[-_WINDOW:]) / _WINDOW > n / 3 or count - last > 2 * per_decade
    best = best_row(criterion, rejection)
    return recent > criterion[best] + _PAST_MINIMUM * np.log(n) and count - best > per_decade / 2


def _overshot(
    criterion: np.ndarray, rejection: np.ndarray, n_parameters: np.ndarray, n: int, count: int
) -> bool:
    """Return whether the last `count` fits are all far larger and far worse than the best.

    Such fits are the slowest to compute, so a large search stops at them.
    """
    best = best_row(criterion, rejection)
    if best < 0:
        return False
    return bool(
        (criterion[-count:] > criterion[best] + _PAST_MINIMUM * np.log(n)).all()
        and (n_parameters[-count:] > 1.25 * n_parameters[best] + _PAST_MINIMUM).all()
    )
