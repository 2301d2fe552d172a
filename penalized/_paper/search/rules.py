"""The rules that reject degenerate fits, and a measure of a rejected fit's overfitting."""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled.arrays import count_nonzero, fill, total
from penalized._compiled.kernels import kernel
from penalized._data import Ties
from penalized._paper.model.latent import Responses
from penalized._paper.solver.core import COLLAPSED, State, informative_rows

# These codes say why a candidate was rejected, and index `REASONS`. Rules are needed because the
# likelihood is unbounded, so the fits that score best can be the most degenerate.
ADMISSIBLE, VANISHED, OVERFULL, TIED, NARROW, FAILED_IN_FOLD, TOO_FEW, STRAY = range(8)
REASONS = np.array(
    [
        "",
        "a component lost its subjects, or its sigma fell to zero",
        "a component has more parameters than half its subjects",
        "a component sits on tied responses",
        "a small component has under a tenth of the largest sigma",
        "the fit was degenerate in a cross-validation fold",
        "too few subjects for this many components",
        "a component only gathers outliers, which the t errors allow for",
    ],
    dtype=object,
)


# Two values of a criterion that are closer than this are tied, so rounding errors choose no fit.
CRITERION_TIE = 1e-6
# A component with fewer subjects than this is a set of outliers, and not a group.
_FEWEST_SUBJECTS = 8
_TIE_SLACK = 0.2
# Under t errors, a component only gathers outliers if it has under the first share of the subjects.
# The second share applies if its σ is over `_WIDER` times that of the largest component.
_OUTLIER_SHARE = 0.07
_WIDE_OUTLIER_SHARE = 0.25
_WIDER = 3.0


class Context(NamedTuple):
    """What is needed, besides the solver's `Problem`, to judge and score a fit."""

    ties: Ties
    per_component: int  # the family's parameters in one component
    n_subjects: int
    heldout_Zt: np.ndarray  # (p, m), where m may be 0
    heldout_Gt: np.ndarray  # (g, their subjects)
    heldout_y: np.ndarray  # (m,)
    heldout_responses: Responses
    log_jacobian: float  # what puts the log-likelihood in the response's units
    heldout_log_jacobian: float
    icl: bool
    n_fixed: int = 0  # the parameters of the whole mixture, beside its coefficients
    heavy_tails: bool = False


@kernel(entry=True, allocates=True)
def judge(context: Context, state: State, status: int) -> int:
    """Return `ADMISSIBLE`, or the code of the reason to reject the fit in `state`."""
    if status == COLLAPSED:
        return VANISHED
    C = len(state.rho)
    rows = np.empty(state.resid.shape[1])
    for r in range(C):
        size = informative_rows(state, r, rows)
        parameters = context.per_component + count_nonzero(state.phi[r])
        if parameters > size / 2 or context.per_component > total(state.resp[r]) / 2:
            return OVERFULL
        if C > 1 and _sits_on_ties(context.ties, rows, 1 / state.rho[r]):
            return TIED
        if _is_narrow(state.rho, r, size, parameters):
            return NARROW
        if context.heavy_tails and _gathers_outliers(state, r):
            return STRAY
    return ADMISSIBLE


@kernel()
def _gathers_outliers(state: State, r: int) -> bool:
    """Return whether component r is so small, or so small and wide, that it is only outliers."""
    largest = 0
    for other in range(state.pi.size):
        largest = other if state.pi[other] > state.pi[largest] else largest
    is_wide = state.rho[largest] > _WIDER * state.rho[r]
    share = _WIDE_OUTLIER_SHARE if is_wide else _OUTLIER_SHARE
    return total(state.resp[r]) / state.resp.shape[1] < share


@kernel(allocates=True)
def interpolation_gain(context: Context, state: State) -> float:
    """Return the log-likelihood that overfull components gain by having too small a σ.

    A component is overfull if it has more parameters than half its informative rows. Its σ is
    compared with the smallest σ among the sound components. A fit that leads even without this gain
    was not rejected for its overfitting alone. The gain is infinite if no component is sound, if
    another rule rejects the fit too, or if an overfull component is only a few outliers.
    """
    C = len(state.rho)
    sharpest = 0.0
    overfull = np.empty(C)
    rows = np.empty(state.resid.shape[1])
    for r in range(C):
        size = informative_rows(state, r, rows)
        parameters = context.per_component + count_nonzero(state.phi[r])
        overfull[r] = parameters > size / 2
        fewest = max(_FEWEST_SUBJECTS, 0.05 * state.resp.shape[1])
        if overfull[r] and min(size, total(state.resp[r])) < fewest:
            return np.inf
        if not overfull[r]:
            tied = _sits_on_ties(context.ties, rows, 1 / state.rho[r])
            if tied or _is_narrow(state.rho, r, size, parameters):
                return np.inf
            sharpest = max(sharpest, state.rho[r])
    gain = 0.0
    for r in range(C):
        if overfull[r] and state.rho[r] > sharpest:
            gain += informative_rows(state, r, rows) * np.log(state.rho[r] / sharpest)
    return gain


@kernel()
def _is_narrow(rho: np.ndarray, r: int, size: float, parameters: int) -> bool:
    """Return whether component r is both narrow and small.

    That means a σ under a tenth of the largest, and under five rows (`size`) for each parameter.
    """
    least = np.inf
    for other in range(rho.size):
        least = min(least, rho[other])
    return rho[r] > 10 * least and size < 5 * parameters


@kernel(allocates=True)
def _sits_on_ties(ties: Ties, resp: np.ndarray, sigma: float) -> bool:
    """Return whether a component owes its fit to tied responses.

    It does if its σ is under a quarter of the step between ratings, or if too much of its weight
    `resp` (n,) lies on a single value of the response.
    """
    # Rounding alone gives a σ of 0.29 steps.
    if sigma < ties.resolution / 4:
        return True
    if not ties.present:
        return False
    masses = np.empty(resp.size)
    heaviest = 0.0
    fill(masses, 0.0)
    for i in range(resp.size):
        masses[ties.group[i]] += resp[i]
        heaviest = max(heaviest, masses[ties.group[i]])
    # Once σ is half a step or more, a normal density approximates a rating's probability well.
    # Rounding then explains why as many rows share a rating as that probability allows.
    allowed = 0.5
    if sigma >= ties.resolution / 2:
        allowed = max(allowed, math.erf(ties.finest / (sigma * math.sqrt(8))) + _TIE_SLACK)
    return heaviest > allowed * total(resp)
