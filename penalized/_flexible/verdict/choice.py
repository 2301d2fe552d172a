"""The choice among a search's fits, given the verdict on groups and the user's settings."""

from dataclasses import dataclass, replace

import numpy as np

from penalized._errors import DegenerateFitError
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.spec import Spec
from penalized._flexible.search.results import SearchResults
from penalized._flexible.search.search import SearchSettings, search
from penalized._flexible.verdict.comparison import GroupComparison, numbered
from penalized._flexible.verdict.settings import FlexibleSettings
from penalized._paper.fitting import WaveletFit
from penalized._wording import counted


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen fit as the search left it, before any shrinkage."""

    fit: Candidate
    spec: Spec  # of that fit, with its groups numbered as users see them
    no_curves: Spec  # the best that ignores the curves
    found: SearchResults  # the search that it came from

    @property
    def labels(self) -> np.ndarray:
        """Each subject's likeliest group."""
        return self.spec.by_group(self.fit.subject_responsibilities).argmax(axis=1)


def choose(
    settings: FlexibleSettings,
    mixture: WaveletFit,
    comparison: GroupComparison,
    n_supported: int,
    seed: int,
) -> Choice:
    """Return the fit with the most groups that the settings allow, up to `n_supported`.

    If they allow none so small, it has the fewest that they do. `mixture` is the EM's fit to the
    sample of `comparison`.

    The verdict allows every error shape and response scale, because a restriction could create
    false groups. If the settings allow less, the fit itself comes from a second search.
    """
    counts = settings.counts
    count = max((count for count in counts if count <= n_supported), default=counts[0])
    allows_shapes = settings.family != "normal"
    found = comparison.found
    readings = settings.readings(found.sample, mixture.layout.scale)
    chosen = found.specs.get(count)
    is_allowed = chosen is not None and any(
        (one.family, one.power) == (chosen.response.family, chosen.response.power)
        for one in readings
    )
    if not (allows_shapes and is_allowed):
        narrower = SearchSettings(
            mixture, count, settings.n_jobs, seed, allows_shapes, readings, thorough=True
        )
        found = search(found.sample, narrower, start=mixture)
    fit, groups = _fit_with_groups(found, count, mixture)
    wavelets = mixture.shifts[0].choice
    spec = replace(found.spec_of(fit), design=mixture.design, wavelets=wavelets, groups=groups)
    no_curves = replace(comparison.found.spec_of(comparison.no_curves), design=mixture.design)
    return Choice(fit, spec, no_curves, found)


def _fit_with_groups(
    found: SearchResults, count: int, mixture: WaveletFit
) -> tuple[Candidate, np.ndarray]:
    """Return the best fit with `count` groups, and the group number of each of its experts.

    If no fit has that many groups, take the best fit with `count` experts, and treat each expert as
    a group. Raise `DegenerateFitError` if there is no such fit either.
    """
    if fit := found.by_groups.get(count):
        return fit, numbered(fit, fit.groups, mixture)
    if fit := found.best(lambda one: len(one.sizes) == count):
        return fit, numbered(fit, np.argsort(np.argsort(-fit.sizes, kind="stable")), mixture)
    raise DegenerateFitError(
        f"Every fit with {counted(count, 'group')} was degenerate. Try fewer groups."
    )
