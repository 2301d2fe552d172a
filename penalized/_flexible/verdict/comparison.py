"""The comparison by BIC of flexible fits with one group, with several, and without the curves."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penalized._data.sample import Sample
from penalized._errors import DegenerateFitError, InputError
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.likelihood import SHARED
from penalized._flexible.model.parts import INDEX
from penalized._flexible.search.search import SearchResults, search_flexible
from penalized._flexible.verdict.evidence import CLEAR_LEAD, CURVES_LEAD
from penalized._paper.fitting.fitted import WaveletFit
from penalized._paper.fitting.wavelets import fit_wavelets
from penalized._paper.model.parameters import match_labels

# The verdict always considers up to this many groups, even if the EM was asked for fewer.
MOST_GROUPS = 3
# A flexible mixture with k parameters on n rows needs a lead of 10 + 8 k² / n.
_FLEXIBLE_LEAD, _LEAD_FOR_PARAMETERS = 10.0, 8.0
# These are the traits that a mixture of two straight lines may have. Any other trait makes a
# mixture count as flexible. So does a third line, because three narrow experts side by side can
# imitate one group whose error distribution has sharp edges.
_LINEAR_TRAITS = {
    *("", "index", "slope", "tails", "levels", "slopes", "spreads", "own effect"),
    *("gate by covariate", "gate by curves"),
}
# Two fits divide the subjects alike if this share of them is in matching parts.
_LEAST_AGREEMENT = 0.8


def needed_lead(fit: Candidate) -> float:
    """Return the lead in BIC that `fit` needs over simpler fits.

    This is 0 for one expert, `CLEAR_LEAD` for two straight lines, and more for any other mixture. A
    mixture also chooses which subjects are in which group, so each further parameter gains more by
    chance than the BIC charges, especially when there are few subjects per parameter. The constants
    were tuned by simulation.
    """
    if len(fit.sizes) == 1:
        return 0.0
    if fit.traits <= _LINEAR_TRAITS and fit.n_groups == len(fit.sizes) == 2:
        return CLEAR_LEAD
    return float(
        np.ceil(
            _FLEXIBLE_LEAD
            + _LEAD_FOR_PARAMETERS * fit.n_parameters**2 / fit.data.outside_pile.sum()
        )
    )


def is_papers_model(fit: Candidate, mixture: WaveletFit) -> bool:
    """Return whether `fit` is the EM's own model, and divides the subjects as `mixture` does.

    That model has one straight line for each component, each with its own coefficient function. It
    is on the EM's scale, and has the EM's limits, gate and normal errors. Functions that differ
    only in size count as separate functions, because bands that assumed equal shapes would be too
    narrow.
    """
    C, layout, response = mixture.n_components, mixture.layout, fit.data.response
    if len(fit.sizes) != C or not fit.traits <= _LINEAR_TRAITS - {"tails"} or layout.is_student:
        return False
    is_gated = any(trait.startswith("gate") for trait in fit.traits)
    is_shared = C > 1 and any(t.part == INDEX and t.expert == SHARED for t in fit.terms)
    is_shared &= "slopes" not in fit.traits
    if is_shared or is_gated != bool(mixture.design.gate) or not response.is_on(layout.scale):
        return False
    if fit.data.inputs.sample.censored.any():
        return False
    if not (layout.is_binary or response.limits == layout.scale.limits):
        return False
    labels = _as_components(fit, mixture)[fit.at.responsibilities.argmax(axis=0)]
    return bool(np.mean(labels == fit.data.subjects.spread(mixture.labels)) >= _LEAST_AGREEMENT)


def numbered(fit: Candidate, groups: np.ndarray, mixture: WaveletFit) -> np.ndarray:
    """Return the group number of each expert of `fit`.

    If each expert is a group and the fit is the paper's model, the numbers are those of the
    matching components of `mixture`. Otherwise `groups` is returned unchanged.
    """
    is_same = groups.max() + 1 == len(groups) and is_papers_model(fit, mixture)
    return _as_components(fit, mixture) if is_same else groups


def _as_components(fit: Candidate, mixture: WaveletFit) -> np.ndarray:
    """Return, for each expert of `fit`, the number of the EM's component that matches it."""
    by_subject = fit.at.responsibilities[:, fit.data.subjects.starts[:-1]].T
    return np.argsort(match_labels(by_subject, mixture.responsibilities))


def best_with_groups(found: SearchResults, count: int) -> Candidate | None:
    """Return the fit with `count` groups whose BIC is lowest once its `needed_lead` is added."""
    fits = (fit for fit in found.fits if len(fit.sizes) >= count and fit.n_groups == count)
    return min(fits, key=lambda fit: fit.bic + needed_lead(fit), default=None)


def best_rival(found: SearchResults, most: int) -> Candidate | None:
    """Return the fit with the lowest BIC among those with at most `most` groups, or None.

    A fit with more experts than groups is charged an extra `CLEAR_LEAD` in this comparison.
    """
    fits = (fit for fit in found.fits if fit.n_groups <= most)
    return min(fits, key=lambda f: f.bic + CLEAR_LEAD * (len(f.sizes) > f.n_groups), default=None)


@dataclass(frozen=True)
class GroupComparison:
    """The fits that a search found, and their comparison to decide the number of groups.

    `one_group` is the best fit with a single group. `no_curves` is the best fit that ignores the
    curves, and may have one group or several.
    """

    found: SearchResults
    one_group: Candidate
    no_curves: Candidate

    @cached_property
    def steps(self) -> list[Candidate]:
        """The `best_with_groups` fit for each number of groups from 2 up that was found."""
        counts = sorted({fit.n_groups for fit in self.found.fits} - {1})
        return list(filter(None, (best_with_groups(self.found, count) for count in counts)))

    def lead(self, fit: Candidate) -> float:
        """Return the lead in BIC of a mixture over the best fit with fewer groups."""
        return (best_rival(self.found, fit.n_groups - 1) or self.one_group).bic - fit.bic

    def needed_over_one(self, fit: Candidate) -> float:
        """Return the lead that a mixture needs over one group.

        This is the sum of the leads needed at each step, from two groups up to the mixture's
        number.
        """
        steps = {step.n_groups: needed_lead(step) for step in self.steps}
        return sum(steps.get(count, needed_lead(fit)) for count in range(2, fit.n_groups + 1))

    def is_clear(self, fit: Candidate) -> bool:
        """Return whether a mixture has the leads it needs over `one_group` and `no_curves`."""
        beats_one = self.one_group.bic - fit.bic >= self.needed_over_one(fit)
        return beats_one and self.no_curves.bic - fit.bic >= CURVES_LEAD

    @property
    def earned(self) -> Candidate | None:
        """The mixture with the most groups that has its needed lead over all fits with fewer.

        If no mixture has that lead, this is the one with the fewest groups, or None if there is no
        mixture.
        """
        clear = [fit for fit in self.steps if self.lead(fit) >= needed_lead(fit)]
        return clear[-1] if clear else next(iter(self.steps), None)

    @property
    def mixture(self) -> Candidate | None:
        """The fit that represents the hypothesis of several groups, or None if there is none.

        It is `earned` if that clearly leads both one group and ignoring the curves, and otherwise
        the mixture with the fewest groups that does. If none does, it has the lowest BIC.
        """
        clear = [fit for fit in (self.earned, *self.steps) if fit and self.is_clear(fit)]
        return clear[0] if clear else min(self.steps, key=lambda fit: fit.bic, default=None)

    @property
    def excess_lead(self) -> float:
        """The maximum, over the mixtures, of the lead over one group minus the lead needed."""
        each = (self.one_group.bic - fit.bic - self.needed_over_one(fit) for fit in self.steps)
        return max(each, default=-np.inf)


def compare_groups(
    fit: WaveletFit, sample: Sample, n_jobs: int | None, seed: int
) -> GroupComparison:
    """Search for flexible fits to `sample`, and return them ready for comparison.

    `fit` supplies the starts. It must be an EM fit to `sample` from `ensure_bic_search`.
    """
    most = max(MOST_GROUPS, *fit.settings.components)
    found = search_flexible(fit, sample, most, n_jobs, seed)
    one_group, no_curves = best_rival(found, 1), found.best(lambda one: not one.uses_curves)
    if not (one_group and no_curves):
        raise InputError("The covariates explain the response without error: nothing is left.")
    return GroupComparison(found, one_group, no_curves)


def ensure_bic_search(fit: WaveletFit, sample: Sample, n_jobs: int | None, seed: int) -> WaveletFit:
    """Return an EM fit whose λ was chosen by the BIC, from a search that tried two components.

    This is `fit` itself if it qualifies, or if every fit of a new search is degenerate.
    """
    free = fit.settings.criterion == "bic" and fit.settings.lam is None
    if not (free and 2 in fit.selection.n_components.to_numpy()):
        with suppress(DegenerateFitError):
            return search_again(fit, sample, n_jobs, seed)
    return fit


def search_again(fit: WaveletFit, sample: Sample, n_jobs: int | None, seed: int) -> WaveletFit:
    """Repeat the EM's search on `sample`, and return the fit that the BIC selects.

    The search tries the values of C and j0 that `fit` tried, and also C = 2. It has no adaptive
    stage, and does not average over shifts of the basis.
    """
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
