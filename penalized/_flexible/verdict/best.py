"""The best flexible fit: chosen by the verdict, shrunk, and checked by refits of the search."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from penalized._data import Folds, Sample, as_key, likely_codes
from penalized._errors import FatalNote, MinorNote
from penalized._flexible.fitting.claims import supported
from penalized._flexible.fitting.contrasts import contrast_p_value
from penalized._flexible.fitting.describe import describe
from penalized._flexible.fitting.differences import Differences
from penalized._flexible.fitting.fitted import FlexibleFit, level_functions
from penalized._flexible.fitting.predictor import Predictor
from penalized._flexible.fitting.training import train
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.density import BINARY
from penalized._flexible.model.features import Feature
from penalized._flexible.model.response import clip_outliers
from penalized._flexible.search.results import SearchResults
from penalized._flexible.verdict.choice import Choice, choose
from penalized._flexible.verdict.comparison import GroupComparison, is_papers_model
from penalized._flexible.verdict.dependence import dependence_warnings
from penalized._flexible.verdict.evidence import Evidence
from penalized._flexible.verdict.known_groups import KnownGroups, rule_table
from penalized._flexible.verdict.refits import (
    held_out_at_levels,
    held_out_forecasts,
    refit_search,
    tuned_blend,
)
from penalized._flexible.verdict.settings import FlexibleSettings
from penalized._flexible.verdict.stability import stability_table, stability_warnings
from penalized._inference import Forecast
from penalized._paper.fitting import WaveletFit
from penalized._parallel import one_thread
from penalized._wording import counted, listed, name_rows


@dataclass(frozen=True, eq=False)
class BestFit:
    """The best flexible fit, with the EM that started it and the verdict that chose it.

    `is_papers_model` says whether the fit's groups are the EM's components, numbered alike.
    `subject_ids` has each training subject's id if subjects had repeated visits, with an empty
    string for a subject that had no id of its own. `stability` has a row for each refit.
    """

    settings: FlexibleSettings
    mixture: WaveletFit
    evidence: Evidence
    predictor: Predictor
    notes: tuple[str, ...]
    is_papers_model: bool
    subject_ids: tuple[str, ...]
    stability: pd.DataFrame
    known_groups: KnownGroups | None = None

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
    """Return the best fit to `sample`, and the held-out forecasts of its refits.

    `mixture` is the EM's fit to `sample`, `verdict` is the result of `weigh_groups`, and `ids` has
    an id for each of the user's rows. `unused` holds any columns that the fit did not use, which
    are checked for being clusters.
    """
    evidence, comparison = verdict
    choice = choose(settings, mixture, comparison, evidence.n_groups, seed)
    fit = choice.fit
    groups = choice.spec.groups
    count = choice.spec.n_groups
    folds = Folds.of(sample, ids, seed)
    # The refits run no resampling tests. Where those have decided, the refits follow them.
    of_refits = replace(settings, n_groups=count) if evidence.n_resamples else settings
    # The filter is set here and not in the tasks, because filters are global, and threads would
    # restore each other's.
    with warnings.catch_warnings(), one_thread():
        # LARS drops a column that others span, and says so. The pool has many such.
        warnings.simplefilter("ignore", ConvergenceWarning)
        predictor = train(choice.spec, choice.no_curves, mixture, sample)
        refits = refit_search(of_refits, mixture, sample, folds, seed)
    claimed = supported(fit, groups, choice.found)
    described = replace(
        predictor.fit,
        words=describe(fit, claimed, groups, mixture.layout.noun),
        differences=Differences.of(fit, claimed, groups),
        bic=fit.bic,
    )
    blend = tuned_blend(refits, described.response.family == BINARY)
    predictor = replace(predictor, fit=described, blend=blend)
    stability = stability_table(refits, described.responsibilities.argmax(axis=1), count)
    notes = _warnings(choice, evidence, mixture, unused or {}) + stability_warnings(
        refits, stability
    )
    is_papers = is_papers_model(fit, mixture) and len(fit.sizes) == count
    # Training may have added bends in the covariates, which the paper's model does not have.
    is_papers &= Feature.ADJUSTMENT not in predictor.fit.features
    named = _subject_ids(sample, ids) if ids and sample.subjects.repeated else ()
    known = None
    if levels := mixture.layout.known:
        known = KnownGroups(
            mixture.layout,
            level_functions(predictor.fit, sample),
            contrast_p_value(fit, choice.spec),
            sample.level_sizes,
            rule_table(held_out_at_levels(refits, sample), sample, levels),
        )
    best = BestFit(
        settings, mixture, evidence, predictor, tuple(notes), is_papers, named, stability, known
    )
    return best, held_out_forecasts(refits, len(sample))


def _warnings(
    choice: Choice, evidence: Evidence, mixture: WaveletFit, unused: Mapping[str, Sequence[str]]
) -> list[str]:
    """Return the warnings on the data, and on the fit that was chosen for them."""
    fit = choice.fit
    count = choice.spec.n_groups
    notes = list(choice.found.sample.notes)
    if count != evidence.n_groups:
        note = MinorNote(
            f"The fit has {counted(count, 'group')} because that was asked for, and not by the "
            f"evidence, which gives {evidence.n_groups}."
        )
        notes.append(note)
    notes += _data_warnings(fit, choice.found) + dependence_warnings(fit, unused)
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
    return notes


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
    is_wild = y != clip_outliers(fit.data.inputs.sample, fit.data.response)
    if is_wild.any() and not likely_codes(fit.data.inputs.sample.as_recorded(y)):
        wild = y[is_wild]
        rows = name_rows(is_wild[fit.data.inputs.sample.origin])
        notes.append(
            f"Far beyond all the others: {counted(len(wild), 'response')} "
            f"({listed(f'{value:g}' for value in wild)}), in {rows}. Such values can hide groups "
            "and distort every answer. Check them, and fit again without any that are errors."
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
    if fit.n_groups > 1 and (whole := _whole_of_proportions(y)):
        notes.append(
            f"The responses look like proportions that crowd against {whole}, and such a relation "
            f"can pass for groups. Fit log(y / ({whole} − y)) before you report them."
        )
    if found.has_exact_fit:
        note = FatalNote(
            "The predictors explain the response without error, which the flexible model cannot "
            "describe. Do not use its description or its function, but go by those of the EM."
        )
        notes.append(note)
    return notes


def _whole_of_proportions(y: np.ndarray) -> int | None:
    """Return 1 or 100 if the responses lie between 0 and that, and a tenth are very near it."""
    wholes = (one for one in (1, 100) if y.min() > 0 and y.max() < one)
    return next((one for one in wholes if np.mean(y > 0.95 * one) >= 0.1), None)
