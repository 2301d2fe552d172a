"""The estimators' settings as frozen values, and their conversion to a search's `Task`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from penalized._checks import as_seed, check_choice, check_count, check_number, one_or_several
from penalized._data import Layout, Limits, ResponseSettings, Sample, split_subjects
from penalized._errors import InputError
from penalized._paper.search.task import Task
from penalized._types import Counts, CrossValidation, Numbers, RandomState

CRITERIA = ("bic", "icl", "cv", "validation")
AUTO_WAVELET = "auto"


@dataclass(frozen=True)
class Settings:
    """The settings that the wavelet and principal-component estimators share, not yet checked.

    The estimators' docstrings say what each means.
    """

    n_components: Counts
    criterion: str
    cv: CrossValidation
    n_starts: int
    tol: float
    max_iter: int
    n_jobs: int | None
    random_state: RandomState
    gate_curves: bool
    family: str
    limits: Limits
    response_transform: str | None

    @property
    def response(self) -> ResponseSettings:
        return ResponseSettings(self.family, self.limits, self.response_transform)

    @property
    def allows_tiles(self) -> bool:
        """Whether large images may be packed into tiles."""
        return False

    @property
    def components(self) -> list[int]:
        """The numbers of components to try, rising."""
        given = one_or_several("n_components", self.n_components)
        return sorted({check_count("n_components", C) for C in given})

    def task(
        self, layout: Layout, sample: Sample, groups: ArrayLike | None, held_out: Sample | None
    ) -> Task:
        """Check these settings, and return the task of searching for a fit to `sample`.

        `groups` keeps rows together in cross-validation, and `held_out` is any validation set.
        """
        check_choice("criterion", self.criterion, CRITERIA)
        if not isinstance(self.gate_curves, bool | np.bool_):
            raise InputError(f"gate_curves must be True or False, not {self.gate_curves!r}.")
        if (held_out is None) == (self.criterion == "validation"):
            raise InputError("criterion='validation' and fit(validation=(X, y)) go together.")
        if groups is not None and self.criterion != "cv":
            raise InputError("groups is only used with criterion='cv'.")
        seed = as_seed(self.random_state)
        crossed = self.criterion == "cv"
        return Task(
            layout,
            sample,
            self.criterion,
            n_starts=check_count("n_starts", self.n_starts),
            tol=check_number("tol", self.tol, 0, np.inf),
            max_iter=check_count("max_iter", self.max_iter),
            seed=seed,
            folds=split_subjects(sample, self.cv, groups, seed) if crossed else (),
            validation=held_out.alone() if held_out and not layout.repeated else held_out,
        )


@dataclass(frozen=True)
class WaveletSettings(Settings):
    """The settings of `WaveletMixtureRegression`."""

    j0: Counts | None
    lam: Numbers | None
    adaptive: bool
    gamma: float
    wavelet: str
    boundary: str
    n_shifts: int
    solver: str

    @property
    def allows_tiles(self) -> bool:
        is_free = self.wavelet == AUTO_WAVELET and self.j0 is None and self.lam is None
        return is_free and self.n_shifts == 1 and self.boundary == "periodic"

    @property
    def named_wavelet(self) -> str:
        """The name of the wavelet for every predictor that is not in tiles."""
        return "sym8" if self.wavelet == AUTO_WAVELET else self.wavelet


@dataclass(frozen=True)
class PrincipalSettings(Settings):
    """The settings of `FPCMixtureRegression`."""

    n_basis: Counts | None
    variance: float
