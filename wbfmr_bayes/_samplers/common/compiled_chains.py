"""What the compiled kernels' chains share: a run in short tasks."""

from abc import ABC, abstractmethod

import numpy as np
import xarray as xr

from penalized._parallel import start_stage
from wbfmr_bayes._samplers.common.inference_data import Values
from wbfmr_bayes._samplers.common.plan import DEFAULT_WARMUP, Plan

# A task takes about this many nominal seconds, as `budget.py` counts them.
_TASK = 1.0
_MOST_IN_TASK = 250


class CompiledChains(ABC):
    """The base class for chains of a compiled kernel. They follow the protocol `Chains`."""

    carries_over = False
    most_first_thinning = 5
    least_warmup: int = DEFAULT_WARMUP
    most_warmup: int = DEFAULT_WARMUP

    def __init__(self, plan: Plan, n_chains: int) -> None:
        self._plan = plan
        self._n_chains = n_chains
        self.spent = 0.0

    def sweep_cost(self) -> float:
        return self._n_chains * self._sweep_cost()

    def run(self, num_warmup: int, num_samples: int, thinning: int, stage: str) -> xr.DataTree:
        """Continue the chains, and return this run's draws after any that are `_carried_over`."""
        kept, n_carried = self._carried_over(thinning)
        num_samples -= n_carried
        tick = start_stage(stage, num_warmup + num_samples * thinning)
        for total, sweeps, keep in ((num_warmup, 1, False), (num_samples, thinning, True)):
            # Tasks are short, so that progress shows and Ctrl-C is heard.
            step = int(np.clip(_TASK / (sweeps * self._sweep_cost()), 1, _MOST_IN_TASK))
            for done in range(0, total, step):
                count = min(step, total - done)
                self.spent += count * sweeps * self.sweep_cost()
                if keep:
                    for chunks, chunk in zip(kept, self._draw(count, sweeps), strict=True):
                        chunks.append(chunk)
                else:
                    self._warm_up(count)
                tick(count * sweeps)
        return self._build(kept)

    def _carried_over(self, thinning: int) -> tuple[list[list[Values]], int]:
        """Return each chain's earlier draws that are `thinning` apart, and their number."""
        return [[] for _ in range(self._n_chains)], 0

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
