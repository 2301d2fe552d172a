"""The comparison of the best flexible fits: one group, two, three, and ignoring the curves."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penalized._design.sample import Sample
from penalized._errors import DegenerateFitError, InputError
from penalized._evidence.evidence import CLEAR_LEAD, CURVES_LEAD
from penalized._fitting.fitted import WaveletFit
from penalized._fitting.wavelets import fit_wavelets
from penalized._flexible.candidate import Candidate
from penalized._flexible.likelihood import SHARED
from penalized._flexible.parts import INDEX
from penalized._flexible.search import Found, search_flexible
from penalized._model.parameters import match_labels

# The verdict always asks whether there are this many groups, whatever the EM was asked.
_MOST_GROUPS = 3
# A flexible mixture with k parameters on n rows needs a lead of 10 + 8 k² / n.
_FLEXIBLE_LEAD, _CROWDING = 10.0, 8.0
# What two straight lines may have. Any other trait makes a mixture flexible, and so does a third
# line: three narrow experts can tile one group's errors, if those have sharp edges.
_PLAIN = {
    *("", "index", "slope", "tails", "levels", "slopes", "spreads", "own effect"),
    *("gate by covariate", "gate by curves"),
}
# Two fits divide the subjects alike if this share of them is in matching parts.
_ALIKE = 0.8


def needed_lead(fit: Candidate) -> float:
    """Return the lead in BIC that `fit` needs over simpler fits.

    Once subjects may change sides, each further parameter can fit more than its price, and the more
    so the fewer subjects there are for each. The constants were tuned by simulation.
    """
    if len(fit.sizes) == 1:
        return 0.0
    if fit.traits <= _PLAIN and fit.n_groups == len(fit.sizes) == 2:
        return CLEAR_LEAD
    return float(np.ceil(_FLEXIBLE_LEAD + _CROWDING * fit.n_parameters**2 / fit.data.tells.sum()))


def is_papers_model(fit: Candidate, mixture: WaveletFit) -> bool:
    """Whether `fit` is the EM's own model, and divides the subjects as `mixture` does.

    That is one straight line for each component, with its own function, on the EM's scale and with
    its limits, gate and normal errors. Functions that differ only in size count as their own: bands
    that took their shapes as equal would be too sure.
    """
    C, layout, response = mixture.n_components, mixture.layout, fit.data.response
    if len(fit.sizes) != C or not fit.traits <= _PLAIN - {"tails"} or layout.model.is_student:
        return False
    is_gated = any(trait.startswith("gate") for trait in fit.traits)
    is_shared = C > 1 and any(t.part == INDEX and t.expert == SHARED for t in fit.terms)
    is_shared &= "slopes" not in fit.traits
    if is_shared or is_gated != bool(mixture.design.gate) or not response.is_on(layout.scale):
        return False
    if fit.data.inputs.sample.censored.any():
        return False
    if not (layout.model.is_binary or response.limits == layout.scale.limits):
        return False
    labels = _as_components(fit, mixture)[fit.at.responsibilities.argmax(axis=0)]
    return bool(np.mean(labels == fit.data.subjects.spread(mixture.labels)) >= _ALIKE)


def numbered(fit: Candidate, groups: np.ndarray, mixture: WaveletFit) -> np.ndarray:
    """Return the experts' `groups`, numbered as the EM's components if they are the same."""
    is_same = groups.max() + 1 == len(groups) and is_papers_model(fit, mixture)
    return _as_components(fit, mixture) if is_same else groups


def _as_components(fit: Candidate, mixture: WaveletFit) -> np.ndarray:
    by_subject = fit.at.responsibilities[:, fit.data.subjects.starts[:-1]].T
    return np.argsort(match_labels(by_subject, mixture.responsibilities))


def most_convincing(found: Found, count: int) -> Candidate | None:
    """Return the fit with `count` groups whose BIC is lowest once its `needed_lead` is added."""
    fits = (fit for fit in found.fits if len(fit.sizes) >= count and fit.n_groups == count)
    return min(fits, key=lambda fit: fit.bic + needed_lead(fit), default=None)


def best_rival(found: Found, most: int) -> Candidate | None:
    """Return the best fit with at `most` so many groups. Spare experts must gain a clear lead."""
    fits = (fit for fit in found.fits if fit.n_groups <= most)
    return min(fits, key=lambda f: f.bic + CLEAR_LEAD * (len(f.sizes) > f.n_groups), default=None)


@dataclass(frozen=True)
class Contest:
    """The fits that a search found, and what they say of the number of groups."""

    found: Found
    one_group: Candidate
    no_curves: Candidate  # with one group or several

    @cached_property
    def steps(self) -> list[Candidate]:
        """One fit for each number of groups from 2 up that any fit has."""
        counts = sorted({fit.n_groups for fit in self.found.fits} - {1})
        return list(filter(None, (most_convincing(self.found, count) for count in counts)))

    def lead(self, fit: Candidate) -> float:
        """Return the lead in BIC of a mixture over the best fit with fewer groups."""
        return (best_rival(self.found, fit.n_groups - 1) or self.one_group).bic - fit.bic

    def needed_over_one(self, fit: Candidate) -> float:
        """Return the lead that a mixture needs over one group: that of every step on the way."""
        steps = {step.n_groups: needed_lead(step) for step in self.steps}
        return sum(steps.get(count, needed_lead(fit)) for count in range(2, fit.n_groups + 1))

    def is_clear(self, fit: Candidate) -> bool:
        """Whether a mixture clearly leads both one group and ignoring the curves."""
        beats_one = self.one_group.bic - fit.bic >= self.needed_over_one(fit)
        return beats_one and self.no_curves.bic - fit.bic >= CURVES_LEAD

    @property
    def earned(self) -> Candidate | None:
        """The fit with the most groups that clearly lead any fewer; failing that, the fewest."""
        clear = [fit for fit in self.steps if self.lead(fit) >= needed_lead(fit)]
        return clear[-1] if clear else next(iter(self.steps), None)

    @property
    def mixture(self) -> Candidate | None:
        """The fit that stands for several groups: the `earned` one if it is clear."""
        clear = [fit for fit in (self.earned, *self.steps) if fit and self.is_clear(fit)]
        return clear[0] if clear else min(self.steps, key=lambda fit: fit.bic, default=None)

    @property
    def lead_over_one(self) -> float:
        """The most by which a mixture's lead over one group exceeds what it needs."""
        each = (self.one_group.bic - fit.bic - self.needed_over_one(fit) for fit in self.steps)
        return max(each, default=-np.inf)


def hold_contest(fit: WaveletFit, sample: Sample, n_jobs: int | None, seed: int) -> Contest:
    """Search the flexible fits that `fit` starts, which is a search `by_bic` on `sample`."""
    most = max(_MOST_GROUPS, *fit.settings.components)
    found = search_flexible(fit, sample, most, n_jobs, seed)
    one_group, no_curves = best_rival(found, 1), found.best(lambda one: not one.uses_curves)
    if not (one_group and no_curves):
        raise InputError("The covariates explain the response without error: nothing is left.")
    return Contest(found, one_group, no_curves)


def by_bic(fit: WaveletFit, sample: Sample, n_jobs: int | None, seed: int) -> WaveletFit:
    """Return `fit` if the BIC chose its λ and it tried C = 2; otherwise such a search."""
    free = fit.settings.criterion == "bic" and fit.settings.lam is None
    if not (free and 2 in fit.selection.n_components.to_numpy()):
        with suppress(DegenerateFitError):
            return search_again(fit, sample, n_jobs, seed)
    return fit


def search_again(fit: WaveletFit, sample: Sample, n_jobs: int | None, seed: int) -> WaveletFit:
    """Repeat the search of `fit` on `sample`: by the BIC, with C = 2, one stage and one shift."""
    table = fit.selection[~fit.selection.adaptive]
    settings = replace(
        fit.settings,
        n_components={2, *table.n_components.tolist()},
        j0=table.j0.unique().tolist(),
        lam=None,
        criterion="bic",
        adaptive=False,
        n_shifts=1,
        n_jobs=n_jobs,
        random_state=seed,
    )
    task = replace(settings.task(fit.layout, sample, None, None), with_baselines=False)
    return fit_wavelets(settings, task, stage=None)
