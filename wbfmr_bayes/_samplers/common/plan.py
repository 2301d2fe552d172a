"""The settings of a run of the sampler, and the check that it fits in memory."""

from dataclasses import dataclass

import numpy as np

from penalized._checks import as_seed, check_choice, check_count
from penalized._errors import InputError
from penalized._inference import storage_type
from penalized._memory import require_memory
from penalized._parallel import count_workers
from penalized._types import RandomState
from penalized._wording import listed
from wbfmr_bayes._models.priors import PRIORS, PriorSettings
from wbfmr_bayes._samplers.common.budget import Purpose

SAMPLERS = ("auto", "gibbs", "nuts")
BASES = ("auto", "dictionary", "fixed")


class _Unwritten(int):
    """A default number, which can be told from the same number written out by a user."""


# The longest warm-up that a sampler takes by default. One that needs less takes less.
DEFAULT_WARMUP: int = _Unwritten(1000)
# The draws in each chain. Costly chains that have no hope of converging make fewer.
DEFAULT_DRAWS: int = _Unwritten(1000)


def is_written(length: int) -> bool:
    """Return whether `length` is one that the user gave, and not the default."""
    return not isinstance(length, _Unwritten)


@dataclass(frozen=True)
class SamplerSettings:
    """The settings of `BayesianWaveletMixture`, as the user gave them."""

    prior: str
    sampler: str
    num_chains: int
    num_warmup: int
    num_samples: int
    thinning: int | None
    priors: PriorSettings | None
    n_jobs: int | None
    random_state: RandomState
    basis: str = "auto"

    def plan(self) -> "Plan":
        """Check the settings, and return them as a `Plan` with the defaults filled in."""
        check_choice("prior", self.prior, PRIORS)
        check_choice("sampler", self.sampler, SAMPLERS)
        if self.sampler == "nuts" and self.prior != "laplace":
            raise InputError("NUTS cannot sample the sparse prior's indicators: use Gibbs.")
        if not isinstance(self.priors, PriorSettings | None):
            raise InputError(f"priors must be a PriorSettings, not {self.priors!r}.")
        count_workers(self.n_jobs)
        if self.thinning is not None:
            check_count("thinning", self.thinning)
        return Plan(
            self,
            self.prior,
            "gibbs" if self.sampler == "auto" else self.sampler,
            self.priors or PriorSettings(),
            check_count("num_chains", self.num_chains),
            check_count("num_warmup", self.num_warmup, 0),
            check_count("num_samples", self.num_samples),
            self.n_jobs,
            as_seed(self.random_state),
            self._choose_basis(),
        )

    def _choose_basis(self) -> str:
        """Return "fixed" or "dictionary", and refuse settings that do not suit that basis."""
        check_choice("basis", self.basis, BASES)
        if self.prior == "laplace":
            if self.basis == "dictionary":
                raise InputError("basis='dictionary' is for prior='sparse_laplace', not the twin.")
            return "fixed"
        priors = self.priors or PriorSettings()
        fixed_only = priors.for_fixed_basis
        wants_atoms = priors.expected_atoms is not None
        if fixed_only and (self.basis == "dictionary" or wants_atoms):
            raise InputError(
                f"Only basis='fixed' has {listed(fixed_only)}; the dictionary has not."
            )
        if self.basis == "fixed" and wants_atoms:
            raise InputError("Only basis='dictionary' has expected_atoms.")
        return "fixed" if fixed_only or self.basis == "fixed" else "dictionary"


@dataclass(frozen=True)
class Plan:
    """Checked settings of one run."""

    given: SamplerSettings
    prior: str
    sampler: str
    priors: PriorSettings
    num_chains: int
    num_warmup: int
    num_samples: int
    n_jobs: int | None
    seed: int
    basis: str
    purpose: Purpose = Purpose.ANSWERS

    def warmup(self, needed: int) -> int:
        """Return the sweeps of warm-up: those that the user wrote out, or else those `needed`."""
        if is_written(self.given.num_warmup):
            return self.num_warmup
        return min(needed, self.num_warmup)


def require_memory_for_draws(n: int, p: int, C: int, draws: int) -> type:
    """Refuse a run that cannot fit in memory, and return the type in which draws are kept."""
    dtype = storage_type(draws * C * p)
    working = 8.0 * (8 * n * p + 8 * min(n, 2 * C * p) ** 2) * count_workers(-1)
    require_memory(
        working + draws * (3.5 * C * p * np.dtype(dtype).itemsize + 64 * n),
        f"Keeping {draws:,} posterior draws of {C} × {p:,} coefficients",
        "Ask for fewer draws, chains or shifts, or use a coarser grid or a tighter mask.",
    )
    return dtype
