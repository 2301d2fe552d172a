"""The rules against degenerate fits, and what shows that one of them decided the result."""

import math
from typing import NamedTuple

import numpy as np

from penalized._compiled.arrays import count_nonzero, fill, total
from penalized._compiled.kernels import kernel
from penalized._model.family import Ties
from penalized._model.latent import Responses
from penalized._solver.core import COLLAPSED, State, informative_rows

# Why a candidate was rejected. The likelihood is unbounded, so the best fits can be the worst.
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


# Fewer subjects than this are outliers, and no group.
_FEWEST = 8
_TIE_SLACK = 0.2
# Under t errors, a component is outliers below the first share of the subjects; and below the
# second, if its σ is this many times the largest component's.
_STRAYS, _WIDE_STRAYS, _WIDER = 0.07, 0.25, 3.0


class Context(NamedTuple):
    """What judging a fit needs besides the problem."""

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
    """ADMISSIBLE, or the reason to reject this fit."""
    if status == COLLAPSED:
        return VANISHED
    C, rows = len(state.rho), np.empty(state.resid.shape[1])
    for r in range(C):
        size, parameters = (
            informative_rows(state, r, rows),
            context.per_component + count_nonzero(state.phi[r]),
        )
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
    largest = 0
    for other in range(state.pi.size):
        largest = other if state.pi[other] > state.pi[largest] else largest
    is_wide = state.rho[largest] > _WIDER * state.rho[r]
    return total(state.resp[r]) / state.resp.shape[1] < (_WIDE_STRAYS if is_wide else _STRAYS)


@kernel(allocates=True)
def interpolation_gain(context: Context, state: State) -> float:
    """The log-likelihood that overfull components owe to a σ below the sound components' least.

    A fit that leads even without it was not rejected for its overfitting alone. The gain is
    infinite if no component is sound, if another rule rejects the fit too, or if an overfull
    component is only a few outliers.
    """
    C = len(state.rho)
    sharpest, overfull, rows = 0.0, np.empty(C), np.empty(state.resid.shape[1])
    for r in range(C):
        size, parameters = (
            informative_rows(state, r, rows),
            context.per_component + count_nonzero(state.phi[r]),
        )
        overfull[r] = parameters > size / 2
        if min(size, total(state.resp[r])) < max(_FEWEST, 0.05 * state.resp.shape[1]) * overfull[r]:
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
    least = np.inf
    for other in range(rho.size):
        least = min(least, rho[other])
    return rho[r] > 10 * least and size < 5 * parameters


@kernel(allocates=True)
def _sits_on_ties(ties: Ties, resp: np.ndarray, sigma: float) -> bool:
    # Rounding alone gives a σ of 0.29 steps.
    if sigma < ties.resolution / 4:
        return True
    if not ties.present:
        return False
    masses, heaviest = np.empty(resp.size), 0.0
    fill(masses, 0.0)
    for i in range(resp.size):
        masses[ties.group[i]] += resp[i]
        heaviest = max(heaviest, masses[ties.group[i]])
    # From half a step up, a normal density is as good as a rating's probability, and rounding is
    # reason enough for as many to share a rating as that probability allows.
    allowed = 0.5
    if sigma >= ties.resolution / 2:
        allowed = max(allowed, math.erf(ties.finest / (sigma * math.sqrt(8))) + _TIE_SLACK)
    return heaviest > allowed * total(resp)
