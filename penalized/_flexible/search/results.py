"""The fits that a search passed through, and the best among them for each number of groups."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from penalized._data import Sample
from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.continuum import Continuum, joined
from penalized._flexible.model.features import OF_LINES, SWITCHES, Feature
from penalized._flexible.model.spec import Spec
from penalized._paper.fitting import WaveletFit


def are_lines(fit: Candidate) -> bool:
    """Return whether the experts are straight lines, with normal or heavy-tailed errors."""
    return fit.features.own <= OF_LINES and fit.features.shared <= OF_LINES | {Feature.TAILS}


def needed_lead(fit: Candidate) -> float:
    """Return the lead in BIC that `fit` needs over simpler fits, which is 0 for one expert."""
    if len(fit.sizes) == 1:
        return 0.0
    if are_lines(fit) and fit.n_groups == len(fit.sizes) == 2:
        return rules.CLEAR_LEAD if fit.features.has_one_effect else rules.CONTINUUM_LEAD
    return float(np.ceil(rules.FLEXIBLE_LEAD + rules.LEAD_FOR_PARAMETERS * fit.crowding))


@dataclass
class SearchResults:
    """Every fit that a search passed through, other than those that `record` refuses."""

    start: WaveletFit  # the EM's fit, from which the search started
    sample: Sample
    fits: list[Candidate] = field(default_factory=list)
    has_exact_fit: bool = False  # whether a line on the predictors left no error at all

    def add_continua(self) -> None:
        """Record a continuum for the best mixture of each form that leads fits with fewer groups.

        Forms differ in their number of experts, and in whether those are straight lines. A
        continuum may need none of the extras with which a mixture imitates it. The most groups come
        first, since joining two of three leaves a mixture of two.
        """
        for count in range(max((fit.n_groups for fit in self.fits), default=1), 1, -1):
            fewer = self.rival(count - 1)
            forms: dict[tuple[int, bool], Candidate] = {}
            for fit in sorted(self.fits, key=lambda fit: fit.bic + needed_lead(fit)):
                if fit.n_groups == count and fit.uses_curves and fit.may_overlap:
                    forms.setdefault((len(fit.sizes), are_lines(fit)), fit)
            if fewer and any(fit.bic < fewer.bic for fit in forms.values()):
                self.fits += map(joined, forms.values())

    def record(self, fit: Candidate) -> None:
        """Keep `fit`, unless it is degenerate, or has a switch while all its experts are groups."""
        # The user did not ask for switches, so they may only show that experts are not hidden.
        switches = fit.features.own & SWITCHES
        if np.isfinite(fit.bic) and not (switches and fit.n_groups == len(fit.sizes)):
            self.fits.append(fit)

    @property
    def has_leading_mixture(self) -> bool:
        """Whether the fit with the lowest BIC has several experts."""
        best = self.best()
        return best is not None and len(best.sizes) > 1

    @property
    def specs(self) -> dict[int, Spec]:
        """The spec of each fit in `by_groups`."""
        return {count: self.spec_of(fit) for count, fit in self.by_groups.items()}

    @property
    def by_groups(self) -> dict[int, Candidate]:
        """For each number of groups, rising, the fit with the lowest BIC plus `needed_lead`.

        A single group uses the curves only if they lead by `CURVES_LEAD`.
        """

        def score(fit: Candidate) -> float:
            if fit.uses_curves and fit.n_groups == 1:
                return fit.bic + needed_lead(fit) + rules.CURVES_LEAD
            return fit.bic + needed_lead(fit)

        best: dict[int, Candidate] = {}
        for fit in sorted(self.fits, key=score):
            best.setdefault(fit.n_groups, fit)
        return dict(sorted(best.items()))

    def best(self, wanted: Callable[[Candidate], bool] = lambda fit: True) -> Candidate | None:
        """Return the fit with the lowest BIC among those that are `wanted`, if there is one."""
        return next(filter(wanted, sorted(self.fits, key=lambda fit: fit.bic)), None)

    def rival(self, most: int) -> Candidate | None:
        """Return the fit with the lowest BIC among those with at most `most` groups, or None.

        Spare experts cost only `CLEAR_LEAD` here, which is less than in `by_groups`, so that doubt
        is resolved in favour of fewer groups.
        """
        fits = (f for f in self.fits if f.n_groups <= most and not isinstance(f, Continuum))
        return min(
            fits, key=lambda f: f.bic + rules.CLEAR_LEAD * (len(f.sizes) > f.n_groups), default=None
        )

    def continuum(self, mixture: Candidate) -> Candidate | None:
        """Return the best continuum with fewer groups than a `mixture`, if there is one.

        Straight lines are set only against straight lines, since a continuum with more features
        gains from those and not from being a continuum.
        """
        fewer = (f for f in self.fits if isinstance(f, Continuum) and f.n_groups < mixture.n_groups)
        fair = (fit for fit in fewer if are_lines(fit) or not are_lines(mixture))
        return min(fair, key=lambda fit: fit.bic, default=None)

    def spec_of(self, fit: Candidate) -> Spec:
        wavelets = self.start.shifts[0].choice
        response = fit.data.response
        return Spec(self.start.design, wavelets, response, fit.terms, fit.groups, level=fit.level)
