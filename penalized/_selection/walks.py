"""Which rows of the λ lattice a path visits, and when it ends."""

import numpy as np

from penalized._compiled.kernels import kernel
from penalized._selection.rules import ADMISSIBLE, FAILED_IN_FOLD
from penalized._selection.task import Fit
from penalized._selection.walker import Walker
from penalized._solver.core import COLLAPSED, SATURATED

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
# A criterion has turned when it is worse by this many useless parameters' worth. On spectra it
# rises by less, and then falls further.
_TURNED = 10
# Following another path: the rows between steps, and the steps without a gain that end it.
_STRIDE, _PATIENCE = 3 * _ZOOM, 2


def lattice(walkers: list[Walker]) -> np.ndarray:
    tops, floors = zip(*(walker.lam_range() for walker in walkers), strict=True)
    high = int(np.ceil(_PER_DECADE * np.log10(max(tops)) - 1e-6))
    low = max(int(_PER_DECADE * np.log10(min(floors))), high - _PER_DECADE * _MOST_DECADES)
    return 10.0 ** (np.arange(high * _ZOOM, low * _ZOOM - 1, -1) / (_PER_DECADE * _ZOOM))


def explore(walkers: list[Walker]) -> None:
    """From the top of the lattice, with fresh starts on the way, until the criterion has turned."""
    record, task, n = walkers[0].record, walkers[0].task, walkers[0].n
    # With thousands of subjects the criterion is smooth, and fresh starts find the same optimum.
    rarity = min(1 + n // _MANY_SUBJECTS, 4) if task.is_large else 1
    coarse, n_rows = np.arange(0, len(record.lams), _ZOOM * rarity), len(walkers[0].problem.y)
    n_fresh = task.n_starts * (np.arange(len(coarse)) % _WINDOW == 0)
    step = 1 if task.is_large else _WINDOW
    for start in range(0, len(coarse), step):
        end = start + step
        visit(walkers, coarse[start:end], n_fresh[start:end])
        seen = (coarse[:end], *score(walkers), record.n_parameters, n_rows)
        if end % _WINDOW == 0 and _should_stop(*seen, _PER_DECADE // rarity):
            break
        if task.is_large and _overshot(*seen, max(2, 4 // rarity)):
            break
    rows, (criterion, verdict) = coarse[:end], score(walkers)
    if (best := best_on_path(criterion[rows], verdict[rows], record.n_parameters[rows])) < 0:
        return
    if rarity > 1:
        _zoom(walkers, rows[best])
        return
    near = rows[best] + _ZOOM_ROWS
    near = near[(near >= 0) & (near < rows[-1])]
    visit(walkers, near, task.n_starts * ((near - rows[best]) % (2 * _ZOOM) == 0))


def follow(walkers: list[Walker], fits: list[Fit], lam: float, zoom: bool) -> None:
    """From the responsibilities of another path's `fits` and its `lam`, while either way gains."""
    lams = walkers[0].record.lams
    first = int(np.abs(np.log(lams / lam)).argmin())
    for walker, fit in zip(walkers, fits, strict=True):
        walker.adopt(first, fit.responsibilities)
    best = _hill_search(walkers, first, _STRIDE, _PATIENCE)
    if zoom:
        _zoom(walkers, best)


def _zoom(walkers: list[Walker], best: int) -> None:
    _hill_search(walkers, _hill_search(walkers, best, _ZOOM, 2 * _PATIENCE), 1, 2 * _PATIENCE)


def _hill_search(walkers: list[Walker], best: int, stride: int, patience: int) -> int:
    record = walkers[0].record

    def loss(k: int) -> float:
        criterion, verdict = score(walkers)
        return criterion[k] if verdict[k] == ADMISSIBLE else np.inf

    origin = best
    for step in (-stride, stride):
        k = origin
        # Upwards, a fit that is too full is on its way to one that is admissible.
        while 0 <= k + step < len(record.lams) and (
            (k - best) // step < patience or (step < 0 and loss(best) == np.inf)
        ):
            if not record.visited[k + step]:
                for walker in walkers:
                    walker.step(k, k + step)
            k += step
            best = k if loss(k) < loss(best) else best
        if best != origin:
            break
    return best


def visit(walkers: list[Walker], rows: np.ndarray, n_fresh: np.ndarray) -> None:
    step = 1 if walkers[0].problem.Zt.size > _LARGE else 32
    for walker in walkers:
        for start in range(0, len(rows), step):
            walker.visit(rows[start : start + step], n_fresh[start : start + step])


def score(walkers: list[Walker]) -> tuple[np.ndarray, np.ndarray]:
    """Every row's criterion and verdict."""
    whole, *folds = (walker.record for walker in walkers)
    if not folds:
        return whole.criterion, whole.verdict
    # Held-out loss punishes a merely oversized fit by itself; a run that broke off has none.
    status = np.array([fold.status for fold in folds])
    broke = ((status == COLLAPSED) | (status == SATURATED)).any(axis=0)
    verdict = np.where(broke & (whole.verdict == ADMISSIBLE), FAILED_IN_FOLD, whole.verdict)
    # As if each subject were held out once, whatever the splitter.
    held_out = sum(walker.context.heldout_Gt.shape[1] for walker in walkers)
    return np.sum([fold.criterion for fold in folds], axis=0) * (walkers[0].n / held_out), verdict


@kernel(entry=True)
def best_row(criterion: np.ndarray, verdict: np.ndarray) -> int:
    """The admissible row with the lowest criterion, or −1. Rounding errors decide no tie."""
    best, lowest = -1, np.inf
    for k in range(len(criterion)):
        if verdict[k] == ADMISSIBLE and criterion[k] < lowest - 1e-6:
            best, lowest = k, criterion[k]
    return best


def best_on_path(criterion: np.ndarray, verdict: np.ndarray, n_parameters: np.ndarray) -> int:
    """`best_row`; but of the fits that are all zero, the one with the smallest λ.

    They are one fit, yet at a larger λ no resample could admit a coefficient, and the bands would
    have no width.
    """
    best = best_row(criterion, verdict)
    if best >= 0 and n_parameters[best] == n_parameters.min():
        same = (n_parameters == n_parameters[best]) & (np.abs(criterion - criterion[best]) < 0.01)
        best = int(np.flatnonzero(same & (verdict == ADMISSIBLE))[-1])
    return best


@kernel(entry=True)
def _should_stop(
    rows: np.ndarray,
    criterion: np.ndarray,
    verdict: np.ndarray,
    n_parameters: np.ndarray,
    n: int,
    per_decade: int,
) -> bool:
    """Whether the fits in `rows` have become degenerate, or the criterion has clearly turned."""
    best = last = -1
    lowest = recent = np.inf
    crowd = 0.0
    for place in range(len(rows)):
        k = rows[place]
        is_recent = place >= len(rows) - _WINDOW
        crowd += is_recent * n_parameters[k] / _WINDOW
        if verdict[k] == ADMISSIBLE:
            last = place
            if criterion[k] < lowest - 1e-6:
                best, lowest = place, criterion[k]
            if is_recent:
                recent = min(recent, criterion[k])
    if recent == np.inf:
        # Near the top, a spare component is degenerate too, and may recover further down.
        return crowd > n / 3 or len(rows) - last > 2 * per_decade
    return recent > lowest + _TURNED * np.log(n) and len(rows) - best > per_decade / 2


def _overshot(
    rows: np.ndarray,
    criterion: np.ndarray,
    verdict: np.ndarray,
    n_parameters: np.ndarray,
    n: int,
    count: int,
) -> bool:
    """Whether the last `count` fits, the dearest, are far fuller and worse than the best."""
    best = best_row(criterion[rows], verdict[rows])
    if best < 0:
        return False
    last, k = rows[-count:], rows[best]
    return bool(
        (criterion[last] > criterion[k] + _TURNED * np.log(n)).all()
        and (n_parameters[last] > 1.25 * n_parameters[k] + _TURNED).all()
    )
