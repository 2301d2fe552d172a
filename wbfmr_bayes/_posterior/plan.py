"""What a run of the sampler is asked to do, and whether there is room for it."""

from dataclasses import dataclass

import numpy as np

from penalized._bands import storage_type
from penalized._memory import require_memory
from penalized._parallel import count_workers
from wbfmr_bayes._posterior.priors import PriorSettings


@dataclass(frozen=True)
class Plan:
    """Checked settings of one run."""

    prior: str
    sampler: str
    priors: PriorSettings
    num_chains: int
    num_warmup: int
    num_samples: int
    n_jobs: int | None
    seed: int


def require_room(n: int, p: int, C: int, draws: int) -> type:
    """Refuse a run whose draws or matrices cannot fit; return the type in which draws are kept."""
    dtype = storage_type(draws * C * p)
    working = 8.0 * (8 * n * p + 8 * min(n, 2 * C * p) ** 2) * count_workers(-1)
    require_memory(
        working + draws * (3.5 * C * p * np.dtype(dtype).itemsize + 64 * n),
        f"Keeping {draws:,} posterior draws of {C} × {p:,} coefficients",
        "Ask for fewer draws, chains or shifts, or use a coarser grid or a tighter mask.",
    )
    return dtype
