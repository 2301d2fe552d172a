"""The comparison by BIC of flexible fits with one group, with several, and without the curves."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penalized._data import Sample
from penalized._errors import DegenerateFitError, InputError
from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.features import GATES, OF_LINES, Feature
from penalized._flexible.search.results import SearchResults, needed_lead
from penalized._flexible.search.search import SearchSettings, search
from penalized._flexible.verdict.evidence import CONTINUUM
from penalized._flexible.verdict.variation import Variation, assess_variation
from penalized._paper.fitting import WaveletFit, search_again
from penalized._paper.model import match_labels


def is_papers_model(fit: Candidate, mixture: WaveletFit) -> bool:
    """Return whether `fit` is the EM's own model, and divides the subjects as `mixture` does.

    That model has one straight line for each component, each with its own coefficient function. It
    is on the EM's scale, and has the EM's limits, gate and normal errors. Functions that differ
    only in size count as separate functions, because bands that assumed equal shapes would be too
    narrow.
    """
    C = mixture.n_components
    layout = mixture.layout
    response = fit.data.response
    if len(fit.sizes) != C or not fit.features.all <= OF_LINES or layout.is_student:
        return False
    is_gated = bool(fit.features.own & GATES)
    is_shared = C > 1 and Feature.FUNCTION in fit.features.shared
    is_shared &= Feature.SLOPE not in fit.features.own
    if is_shared or is_gated != bool(mixture.design.gate) or not response.is_on(layout.scale):
        return False
    if fit.data.inputs.sample.censored.any() or fit.level or layout.known:
        return False
    if not (layout.is_binary or response.limits == layout.scale.limits):
        return False
    labels = _as_components(fit, mixture)[fit.at.responsibilities.argmax(axis=0)]
    agreement = np.mean(labels == fit.data.subjects.spread(mixture.labels))
    return bool(agreement >= rules.LEAST_AGREEMENT)


def numbered(fit: Candidate, groups: np.ndarray, mixture: WaveletFit) -> np.ndarray:
    """Return the group number of each expert of `fit`.

    If each expert is a group and the fit is the paper's model, the numbers are those of the
    matching components of `mixture`. Otherwise `groups` is returned unchanged.
    """
    is_same = groups.max() + 1 == len(groups) and is_papers_model(fit, mixture)
    return _as_components(fit, mixture) if is_same else groups


def _as_components(fit: Candidate, mixture: WaveletFit) -> np.ndarray:
    """Return, for each expert of `fit`, the number of the EM's component that matches it."""
    return np.argsort(match_labels(fit.subject_responsibilities.T, mixture.responsibilities))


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
        """The best fit for each number of groups from 2 up that was found."""
        return [fit for count, fit in self.found.by_groups.items() if count > 1]

    @cached_property
    def variation(self) -> Variation:
        """The test of whether the curves' effect varies between subjects."""
        return assess_variation(self.found)

    def lead(self, fit: Candidate) -> float:
        """Return the lead in BIC of a mixture over the best fit with fewer groups."""
        return (self.found.rival(fit.n_groups - 1) or self.one_group).bic - fit.bic

    def needed_over_one(self, fit: Candidate) -> float:
        """Return the lead that a mixture needs over one group.

        This is the sum of the leads needed at each step, from two groups up to the mixture's
        number.
        """
        steps = {step.n_groups: needed_lead(step) for step in self.steps}
        return sum(steps.get(count, needed_lead(fit)) for count in range(2, fit.n_groups + 1))

    def lead_over_continuum(self, fit: Candidate) -> float:
        """Return a mixture's lead in BIC over the best continuum with fewer groups, or infinity."""
        continuum = self.found.continuum(fit)
        return continuum.bic - fit.bic if continuum else np.inf

    def is_clear(self, fit: Candidate) -> bool:
        """Return whether a mixture has the lead that it needs over each kind of rival.

        Groups that overlap can be known only by their effects, so those must be found to vary.
        """
        return (
            self.one_group.bic - fit.bic >= self.needed_over_one(fit)
            and self.lead_over_continuum(fit) >= rules.CONTINUUM_LEAD
            and self.no_curves.bic - fit.bic >= rules.CURVES_LEAD
            and (not fit.overlaps or self.variation.is_found)
        )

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

        It is `earned` if that `is_clear`, and otherwise the mixture with the fewest groups that
        is. If none is, it has the lowest BIC.
        """
        clear = [fit for fit in (self.earned, *self.steps) if fit and self.is_clear(fit)]
        return clear[0] if clear else min(self.steps, key=lambda fit: fit.bic, default=None)

    @property
    def rivals(self) -> dict[str, Candidate]:
        """The fits that `mixture` must lead, by their names in `Evidence.table`."""
        continuum = self.found.continuum(self.mixture) if self.mixture else None
        fits = {"one group": self.one_group, CONTINUUM: continuum, "no curves": self.no_curves}
        return {name: fit for name, fit in fits.items() if fit}

    @property
    def excess_lead(self) -> float:
        """The maximum, over the mixtures, of the lead over one group minus the lead needed."""
        each = (self.one_group.bic - fit.bic - self.needed_over_one(fit) for fit in self.steps)
        return max(each, default=-np.inf)

    @property
    def curves_lead(self) -> float:
        """The lead in BIC of the best fit that uses the curves over `no_curves`."""
        best = self.found.best(lambda fit: fit.uses_curves)
        return self.no_curves.bic - best.bic if best else -np.inf


def compare_groups(
    em: WaveletFit, sample: Sample, n_jobs: int | None, seed: int, start: WaveletFit | None = None
) -> GroupComparison:
    """Run the verdict's search on `sample`, and return its fits ready for comparison.

    `em` must come from `ensure_bic_search`. `start` is as in `search`.
    """
    most = max(rules.GROUPS_TRIED, *em.settings.components)
    found = search(sample, SearchSettings(em, most, n_jobs, seed), start)
    one_group = found.rival(1)
    no_curves = found.best(lambda one: not one.uses_curves)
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
