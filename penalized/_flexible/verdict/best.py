"""The choice of the best flexible fit, given the verdict on groups and the user's settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._checks import check_choice, check_count, one_or_several
from penalized._data import Details, Folds, Limits, Sample, Scale, as_key
from penalized._errors import DegenerateFitError, FatalNote, InputError, MinorNote
from penalized._flexible import rules
from penalized._flexible.fitting.claims import supported
from penalized._flexible.fitting.describe import describe
from penalized._flexible.fitting.differences import Differences
from penalized._flexible.fitting.fitted import FlexibleFit
from penalized._flexible.fitting.predictor import Predictor
from penalized._flexible.fitting.training import train
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.features import Feature
from penalized._flexible.model.response import Response, clip_outliers
from penalized._flexible.search.readings import readings_of
from penalized._flexible.search.results import SearchResults
from penalized._flexible.search.search import SearchSettings, search
from penalized._flexible.verdict.comparison import GroupComparison, is_papers_model, numbered
from penalized._flexible.verdict.dependence import dependence_warnings
from penalized._flexible.verdict.evidence import Evidence
from penalized._inference import Forecast
from penalized._paper.fitting import WaveletFit
from penalized._types import Counts, RandomState
from penalized._wording import counted, listed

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

    @classmethod
    def following(cls, mixture: WaveletFit, n_jobs: int | None, seed: int) -> FlexibleSettings:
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


@dataclass(frozen=True, eq=False)
class BestFit:
    """The best flexible fit, with the EM that started it and the verdict that chose it.

    `is_papers_model` says whether the fit's groups are the EM's components, numbered alike.
    `subject_ids` has each training subject's id if subjects had repeated visits, with an empty
    string for a subject that had no id of its own.
    """

    settings: FlexibleSettings
    mixture: WaveletFit
    evidence: Evidence
    predictor: Predictor
    notes: tuple[str, ...]
    is_papers_model: bool
    subject_ids: tuple[str, ...] = ()

    @property
    def fit(self) -> FlexibleFit:
        return self.predictor.fit

    def known(self, ids: ArrayLike) -> np.ndarray:
        """Return the index of each id among the training subjects, or −1 for a new subject."""
        places = {label: s for s, label in enumerate(self.subject_ids) if label}
        return np.array([places.get(as_key(one), -1) for one in np.asarray(ids, object).ravel()])


def find_best(
    settings: FlexibleSettings,
    mixture: WaveletFit,
    sample: Sample,
    verdict: tuple[Evidence, GroupComparison],
    ids: Sequence[str] | None,
    seed: int,
    unused: Mapping[str, Sequence[str]] | None = None,
) -> tuple[BestFit, dict[str, Forecast]]:
    """Return the best fit to `sample`, and the held-out forecasts that `train` gives with it.

    `mixture` is the EM's fit to `sample`, `verdict` is the result of `weigh_groups`, and `ids` has
    an id for each of the user's rows. The fit has the largest allowed number of groups that does
    not exceed the verdict's, or failing that the smallest allowed number.

    The verdict allows every error shape and response scale, because a restriction could create
    false groups. If the settings allow less, the fit itself comes from a second search.

    `unused` holds any columns that the fit did not use, which are checked for being clusters.
    """
    evidence, comparison = verdict
    counts = settings.counts
    notes = list(sample.notes)
    count = max((count for count in counts if count <= evidence.n_groups), default=counts[0])
    allows_shapes = settings.family != "normal"
    readings = settings.readings(sample, mixture.layout.scale)
    found = comparison.found
    chosen = found.specs.get(count)
    is_allowed = chosen is not None and any(
        (one.family, one.power) == (chosen.response.family, chosen.response.power)
        for one in readings
    )
    if not (allows_shapes and is_allowed):
        narrower = SearchSettings(
            mixture, count, settings.n_jobs, seed, allows_shapes, readings, thorough=True
        )
        found = search(sample, narrower, start=mixture)
    fit, groups = _fit_with_groups(found, count, mixture)
    if count != evidence.n_groups:
        note = MinorNote(
            f"The fit has {counted(count, 'group')} because that was asked for, and not by the "
            f"evidence, which gives {evidence.n_groups}."
        )
        notes.append(note)
    notes += _data_warnings(fit, found) + dependence_warnings(fit, unused or {})
    if fit.data.response.has_zeros and mixture.layout.scale.limits[0] == 0:
        notes.append(
            "The zeros were given as a floor, but fit better as a pile apart from the other "
            "responses, and are taken so."
        )
    if evidence.n_copies:
        notes.append(
            f"{evidence.n_copies:,} rows are exact copies of others, and each counts as a subject. "
            "Remove them, or give each subject an id."
        )
    spec = replace(
        found.spec_of(fit), design=mixture.design, wavelets=mixture.shifts[0].choice, groups=groups
    )
    no_curves = comparison.found.spec_of(comparison.no_curves)
    folds = Folds.of(sample, ids, seed)
    predictor, held_out = train(spec, no_curves, mixture, sample, folds, settings.n_jobs)
    claimed = supported(fit, groups, found)
    described = replace(
        predictor.fit,
        description=describe(fit, claimed, groups, mixture.layout.noun),
        differences=Differences.of(fit, claimed, groups),
        bic=fit.bic,
    )
    predictor = replace(predictor, fit=described)
    is_papers = is_papers_model(fit, mixture) and len(fit.sizes) == count
    # Training may have added bends in the covariates, which the paper's model does not have.
    is_papers &= Feature.ADJUSTMENT not in predictor.fit.features
    named = _subject_ids(sample, ids) if ids and sample.subjects.repeated else ()
    return BestFit(settings, mixture, evidence, predictor, tuple(notes), is_papers, named), held_out


def _subject_ids(sample: Sample, ids: Sequence[str]) -> tuple[str, ...]:
    """Return each subject's id, given the `ids` of the rows.

    The result is empty if any subject's rows have different ids, since the ids then name rows and
    not subjects. An id that several subjects share becomes an empty string.
    """
    pairs = pd.DataFrame({"subject": sample.members, "id": map(as_key, ids)}).drop_duplicates()
    if pairs.subject.duplicated().any():
        return ()
    return tuple(pairs.id.mask(pairs.id.duplicated(keep=False), "").iloc[pairs.subject.argsort()])


def _data_warnings(fit: Candidate, found: SearchResults) -> list[str]:
    """Return warnings about extreme responses, and about responses fitted all but exactly."""
    y = fit.data.inputs.sample.y
    notes = []
    if len(wild := y[y != clip_outliers(fit.data.inputs.sample, fit.data.response)]):
        notes.append(
            f"Far beyond all the others: {counted(len(wild), 'response')} "
            f"({listed(f'{value:g}' for value in wild)}). Such values can hide groups and distort "
            "every answer. Check them, and fit again without any that are errors."
        )
    if fit.data.response.family == BINARY and fit.uses_curves:
        chances = fit.mixture.means()[fit.at.responsibilities.argmax(axis=0), np.arange(len(y))]
        is_yes = y > fit.data.response.centre
        wrong = int(np.sum((chances > 0.5) != is_yes))
        if wrong <= min(fit.n_parameters, np.bincount(is_yes).min() / 4):
            notes.append(
                f"The predictors all but separate the two outcomes: a fit of {fit.n_parameters} "
                f"parameters gets only {counted(wrong, 'row')} wrong. The data then set hardly any "
                "bound on the effect, so its size comes from the prior, and the probabilities may "
                "be too sure."
            )
    if found.has_exact_fit:
        note = FatalNote(
            "The predictors explain the response without error, which the flexible model cannot "
            "describe. Do not use its description or its function, but go by those of the EM."
        )
        notes.append(note)
    return notes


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
