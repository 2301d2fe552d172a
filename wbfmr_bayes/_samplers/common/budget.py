"""How much work a posterior may take, and whether chains that failed their checks run longer.

Work is in nominal seconds of one core. They are counted from operations and never timed, so that a
seed gives one result on any machine.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from penalized._paper.model import Design
from wbfmr_bayes._samplers.common.diagnostics import Diagnostics

# The budgets below are for 300 curves of 64 points. Larger data get more, by the square root of
# their size, up to this factor.
_USUAL_SIZE = 300 * 64
_MOST_GROWTH = 4.5
# The shortfall of chains that mix is inversely proportional to their length. It is a noisy figure,
# so lengthening counts as useless only if a run this many times as long has not cut it by a third.
_TELLING_FACTOR = 4
_LEAST_PROGRESS = 2 / 3
# Chains that keep their draws go on in any case, if they fall short by no more than this.
_NEAR = 4
# For the same reason, chains are given up at once only if they need this many times the work left.
_HOPELESS_FACTOR = 10


class Purpose(Enum):
    """What a posterior is for, with its budget. The three sum to less than five minutes."""

    ANSWERS = 200.0
    TWIN = 50.0
    COMPARISON = 20.0  # the sparse posterior, where another model gives the answers

    def budget(self, design: Design, n_rows: int) -> float:
        """Return the work that all runs together may take. The first may exceed it."""
        growth = np.sqrt(n_rows * design.n_columns / _USUAL_SIZE)
        return self.value * float(np.clip(growth, 1, _MOST_GROWTH))


class Stop(Enum):
    """Why chains that fail their checks were not run for longer. The values complete a warning."""

    NO_HELP = "Lengthening them had stopped helping"
    OVER_BUDGET = "They would need more work than a run spends by default"
    TRIAL = "They were stopped in their warm-up, and --draws 1000 (num_samples=1000) forces a run"


class FailedRun(NamedTuple):
    """A run whose chains failed their checks."""

    thinning: int
    checks: Diagnostics


def next_thinning(runs: Sequence[FailedRun], affordable: float, carries_over: bool) -> int | Stop:
    """Return the thinning of the run that should follow `runs`, or the reason to stop.

    `affordable` is the thinning of a fresh run that would just use up the budget. If the chains
    carry their draws over, a run that doubles the thinning needs only half of its sweeps.
    """
    thinning, checks = runs[-1]
    is_near = carries_over and 1 < checks.shortfall <= _NEAR and not checks.several_modes
    if _has_stopped_helping(runs) and not is_near:
        return Stop.NO_HELP
    if checks.shortfall * thinning > _HOPELESS_FACTOR * (thinning + affordable):
        return Stop.OVER_BUDGET
    if carries_over:  # Nothing is wasted if the run falls short again, so it only doubles.
        return 2 * thinning if affordable >= thinning else Stop.OVER_BUDGET
    # A run that starts afresh is made long enough to be likely to pass.
    longer = int(min(thinning * np.clip(2 * checks.shortfall, 3, 8), affordable))
    return longer if longer >= 2 * thinning else Stop.OVER_BUDGET


def is_hopeless(trial: Diagnostics, share: float) -> bool:
    """Return whether chains would fall far short in a whole run, of which `trial` is this share."""
    return trial.shortfall * share > _HOPELESS_FACTOR


def _has_stopped_helping(runs: Sequence[FailedRun]) -> bool:
    """Return whether the last of `runs` shows that a longer one would do no better."""
    thinning, checks = runs[-1]
    if checks.shortfall <= 1:  # The check that failed has nothing to do with the length.
        return True
    if checks.several_modes and len(runs) > 1:
        return True
    shorter = [run for run in runs if _TELLING_FACTOR * run.thinning <= thinning]
    return bool(shorter) and checks.shortfall > _LEAST_PROGRESS * shorter[-1].checks.shortfall
