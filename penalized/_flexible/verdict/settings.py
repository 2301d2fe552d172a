"""The user's settings of the flexible model, and what they allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._checks import check_choice, check_count, one_or_several
from penalized._data import N_FOLDS, Details, Limits, Sample, Scale
from penalized._errors import InputError
from penalized._flexible import rules
from penalized._flexible.model.response import Response
from penalized._flexible.search.readings import readings_of
from penalized._paper.fitting import WaveletFit
from penalized._types import Counts, RandomState

_FAMILIES = ("auto", "normal", "student_t", "binary", "count")


@dataclass(frozen=True)
class FlexibleSettings:
    """The settings of `FlexibleMixtureRegression`, as the user gave them."""

    n_groups: Counts
    family: str
    limits: Limits
    response_transform: str | None
    gate_curves: bool
    n_jobs: int | None
    random_state: RandomState
    n_refits: int = N_FOLDS
    wavelet: str = "auto"

    @classmethod
    def following(
        cls, mixture: WaveletFit, n_jobs: int | None, seed: int, n_refits: int = N_FOLDS
    ) -> FlexibleSettings:
        """Return the settings that keep what the user told the EM, and leave the rest free.

        One number of components fixes the number of groups.
        """
        em = mixture.settings
        most = max(rules.GROUPS_TRIED, *em.components)
        return cls(
            em.components[0] if len(em.components) == 1 else tuple(range(1, most + 1)),
            "auto" if em.family == "normal" else em.family,
            em.limits,
            em.response_transform or "auto",
            em.gate_curves,
            n_jobs,
            seed,
            n_refits,
            em.wavelet,
        )

    @property
    def counts(self) -> list[int]:
        """The allowed numbers of groups, in increasing order."""
        given = one_or_several("n_groups", self.n_groups)
        return sorted({check_count("n_groups", count) for count in given})

    def family_for(self, y: ArrayLike | None, details: Details) -> str:
        """Return the family of the EM that starts the fit.

        "auto" becomes "binary" if `y` has two values and there are no limits, fixed transform,
        censoring or exposure. Otherwise it becomes "normal".
        """
        check_choice("family", self.family, _FAMILIES)
        if self.family == "normal" and details.exposure is not None:
            raise InputError("An exposure is for counts, and not for family='normal'.")
        if self.family != "auto":
            return self.family
        is_free = self.limits is None and self.response_transform in (None, "auto")
        is_free &= details.censored is None and details.exposure is None
        is_pair = pd.Series(np.asarray(y, object).ravel()).dropna().astype(str).nunique() == 2
        return "binary" if is_free and is_pair else "normal"

    def readings(self, sample: Sample, scale: Scale) -> list[Response]:
        """Return the families and scales of the response that these settings allow to be tried."""
        every = readings_of(sample, scale, self.response_transform == "auto")
        if scale.of_counts:
            piles = sorted({one.has_zeros for one in every})
            return [Response.of_counts(zeros, sample.exposure.size > 0) for zeros in piles]
        return [one for one in every if self.family != "normal" or not one.kind.has_log_link]


def check_refits(name: str, count: int) -> int:
    """Return `count`, or raise an InputError unless it is 0 or enough for every fold."""
    if 0 < (count := check_count(name, count, 0)) < N_FOLDS:
        raise InputError(f"{name} must be 0, to skip cross-validation, or at least {N_FOLDS}.")
    return count
