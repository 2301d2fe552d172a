"""The flexible fit that the verdict and the user's settings choose."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._checks import check_choice, check_count, one_or_several
from penalized._design.response import Limits
from penalized._design.sample import Sample
from penalized._errors import DegenerateFitError
from penalized._evidence.contest import most_convincing
from penalized._evidence.evidence import Evidence
from penalized._evidence.weigh import weigh_groups
from penalized._fitting.fitted import WaveletFit
from penalized._flexible.candidate import Candidate
from penalized._flexible.fitted import FlexibleFit
from penalized._flexible.search import Found, search_flexible
from penalized._types import Counts, RandomState
from penalized._wording import counted

_FAMILIES = ("auto", "normal", "student_t", "binary")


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

    @property
    def counts(self) -> list[int]:
        """The numbers of groups that are allowed, rising."""
        given = one_or_several("n_groups", self.n_groups)
        return sorted({check_count("n_groups", count) for count in given})

    def family_for(self, y: ArrayLike | None) -> str:
        """Return the family of the EM that starts the fit."""
        check_choice("family", self.family, _FAMILIES)
        if self.family != "auto":
            return self.family
        is_free = self.limits is None and self.response_transform in (None, "auto")
        is_pair = pd.Series(np.asarray(y, object).ravel()).dropna().astype(str).nunique() == 2
        return "binary" if is_free and is_pair else "normal"


@dataclass(frozen=True, eq=False)
class BestFit:
    """A flexible fit, with the EM that started it and the verdict that chose it."""

    settings: FlexibleSettings
    mixture: WaveletFit
    evidence: Evidence
    fit: FlexibleFit
    notes: tuple[str, ...]


def find_best(
    settings: FlexibleSettings, mixture: WaveletFit, sample: Sample, seed: int
) -> BestFit:
    """Weigh the groups in `sample`, to which `mixture` was fitted, and freeze the best fit.

    The verdict allows every shape and scale, lest a restriction make false groups. If the settings
    allow less, the fit itself comes from a second search.
    """
    evidence, contest = weigh_groups(mixture, sample, 0, settings.n_jobs, seed)
    counts, found, notes = settings.counts, contest.found, list(sample.notes)
    count = max((count for count in counts if count <= evidence.n_groups), default=counts[0])
    shapes, other_scales = settings.family != "normal", settings.response_transform == "auto"
    is_allowed = (
        (chosen := most_convincing(found, count))
        and shapes
        and (other_scales or chosen.data.response.power == mixture.layout.scale.power)
    )
    if not is_allowed:
        found = search_flexible(
            mixture, sample, count, settings.n_jobs, seed, shapes, other_scales, thorough=True
        )
    fit, groups = _with_groups(found, count)
    if count != evidence.n_groups:
        notes.append(
            f"The fit has {counted(count, 'group')} because n_groups={settings.n_groups!r}, and "
            f"not by the evidence. {evidence.summary()}"
        )
    frozen = FlexibleFit.of(fit, groups, mixture.design, mixture.layout.noun)
    return BestFit(settings, mixture, evidence, frozen, tuple(notes))


def _with_groups(found: Found, count: int) -> tuple[Candidate, np.ndarray]:
    """Return the fit with `count` groups, and its pieces' groups; failing that, `count` pieces."""
    if fit := most_convincing(found, count):
        return fit, fit.groups
    if fit := found.best(lambda one: len(one.sizes) == count):
        return fit, np.argsort(np.argsort(-fit.sizes, kind="stable"))
    raise DegenerateFitError(
        f"Every fit with {counted(count, 'group')} was degenerate. Try fewer groups."
    )
