"""What the compiled kernels' chains share: a run in short tasks, and a budget for longer ones."""

from abc import ABC, abstractmethod

import numpy as np
import xarray as xr

from penalized._internal import start_stage
from wbfmr_bayes._posterior.diagnostics import ESS_TARGET, RHAT_LIMIT, Diagnostics
from wbfmr_bayes._posterior.inference_data import Values
from wbfmr_bayes._posterior.plan import Plan

# These are the time allowed for all runs together, for a first run that counts as cheap, and for
# one task. They are nominal seconds of one core, which are counted from the work and not timed, so
# that a seed gives one result on any machine.
_BUDGET, CHEAP, _TASK = 900.0, 20.0, 1.0
_FIRST_THINNING = 5
_MOST_IN_TASK = 250


class CompiledChains(ABC):
    """The base class for chains of a compiled kernel, which keep their state between runs."""

    carries_over = False  # whether a longer run keeps the earlier draws, through `_carried_over`

    def __init__(self, plan: Plan, n_chains: int) -> None:
        self._plan, self._n_chains, self._spent = plan, n_chains, 0.0
        self.first_thinning = int(np.clip(CHEAP / self._run_cost(), 1, _FIRST_THINNING))

    def run(self, num_warmup: int, thinning: int, stage: str) -> xr.DataTree:
        """Continue the chains, and return this run's draws after any that are `_carried_over`."""
        kept, n_carried = self._carried_over(thinning)
        num_samples = self._plan.num_samples - n_carried
        tick = start_stage(stage, num_warmup + num_samples * thinning)
        for total, sweeps, keep in ((num_warmup, 1, False), (num_samples, thinning, True)):
            # Tasks are short, so that progress shows and Ctrl-C is heard.
            step = int(np.clip(_TASK / (sweeps * self._sweep_cost()), 1, _MOST_IN_TASK))
            for done in range(0, total, step):
                count = min(step, total - done)
                self._spent += self._n_chains * count * sweeps * self._sweep_cost()
                if keep:
                    for chunks, chunk in zip(kept, self._draw(count, sweeps), strict=True):
                        chunks.append(chunk)
                else:
                    self._warm_up(count)
                tick(count * sweeps)
        return self._build(kept)

    def longer(self, thinning: int, checks: Diagnostics) -> int | None:
        """Return the thinning that the checks call for within the budget, or None to stop."""
        if checks.several_modes and thinning > self.first_thinning:
            return None
        affordable = (_BUDGET - self._spent) / self._run_cost()
        if self.carries_over:  # Nothing is wasted if the run falls short again, so it only doubles.
            return 2 * thinning if affordable >= thinning else None
        # A run that starts afresh is made long enough to be likely to pass.
        short = np.nanmax([ESS_TARGET / checks.ess, (checks.r_hat - 1) / (RHAT_LIMIT - 1), 1])
        longer = int(min(thinning * np.clip(2 * short, 3, 8), affordable))
        return longer if longer >= 2 * thinning else None

    def _carried_over(self, thinning: int) -> tuple[list[list[Values]], int]:
        """Return each chain's earlier draws that are `thinning` apart, and their number."""
        return [[] for _ in range(self._n_chains)], 0

    def _run_cost(self) -> float:
        """Return the nominal seconds that all the chains' draws take at a thinning of 1."""
        return self._n_chains * self._plan.num_samples * self._sweep_cost()

    @abstractmethod
    def _sweep_cost(self) -> float:
        """Return the nominal seconds that one sweep of one chain takes."""

    @abstractmethod
    def _warm_up(self, sweeps: int) -> None:
        """Advance every chain by `sweeps` sweeps, and keep no draws."""

    @abstractmethod
    def _draw(self, count: int, sweeps: int) -> list[Values]:
        """Return for each chain what is kept of `count` draws that are `sweeps` apart."""

    @abstractmethod
    def _build(self, kept: list[list[Values]]) -> xr.DataTree:
        """Join each chain's chunks of draws."""
