"""Predictions and memberships for the rows of a new file."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from penalized._data import SAME_CURVE, UNKNOWN, Sample, SharedLevels, subjects_by_id
from penalized._inference import BEST
from penalized._paper.uncertainty import Predictive
from penalized._wording import counted, listed, naming_rows, quoted
from wbfmr_bayes._reading import Dataset
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.posterior import predictive_of

NamedColumns = dict[str, object]


def prediction_table(
    result: Result, data: Dataset, method: str, prob: float, new_subjects: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row of predictions and memberships for each row of `data`, and any warnings.

    `method` names the fit that gives the prediction and its interval. The best model forecasts a
    subject that was in the training data from its visits there, unless `new_subjects` is true.
    """
    mixture = result.mixture
    best = result.best
    observed = _prepare_rows(result, data)
    sample = replace(observed, y=np.full(len(observed), np.nan)).alone()
    fit = Predictive.of(mixture)
    notes = list(sample.notes)
    if method in result.posteriors:
        fit = predictive_of(mixture.design, result.posteriors[method].idata)
    known = None
    if method == BEST:
        if best.subject_ids and data.has_ids and not new_subjects:
            known = best.known(data.ids)[np.unique(observed.origin, return_index=True)[1]]
            if count := int(np.sum(known[observed.origin] >= 0)):
                notes.append(
                    f"Forecast {counted(count, 'row')} from the visits that their subjects had in "
                    "the fit. If the same ids stand for other subjects here, give --new-subjects."
                )
        notes += _level_notes(result.sample.levels, sample)
        with naming_rows(data.places):
            notes += best.predictor.doubts(sample, known)
        means = best.predictor.mean(sample, known)
        ends = best.predictor.interval(sample, prob, known)
    else:
        means = fit.mean(sample)
        ends = fit.interval(sample, prob)

    columns: NamedColumns = {"prediction": means * sample.exposures}
    levels = result.layout.known
    stem = "component_prediction" if levels else "prediction"  # A level may be a number too.
    columns |= _numbered(stem, fit.component_means(sample) * sample.exposures[:, None])
    if data.y is not None:
        columns |= _memberships(
            observed, fit.responsibilities, mixture.n_components, "component", "responsibility"
        )
    columns["lower"], columns["upper"] = map(sample.as_recorded, ends)
    columns |= _numbered("weight", fit.weights(sample))
    if best:
        own = best.fit
        notes += own.check_new(observed)
        if data.y is not None:
            columns |= _memberships(
                observed, own.membership, own.n_groups, "group", "group_probability"
            )
        columns |= _numbered(
            "group_prediction", own.group_means(sample) * sample.exposures[:, None]
        )
        columns |= _numbered("group_weight", own.group_weights(sample))
        if own.response.has_zeros:
            columns["zero_probability"] = own.pile(sample)
    if levels:
        by_level = dict(best.predictor.by_level(sample, levels, prob, known))
        # Everything else is of the level that a row has, so without one it is left out.
        columns = by_level if data.by is None else columns | by_level
        if method != BEST:
            notes.append(
                f"The columns for each {levels.name} are from the best model all the same."
            )
    table = pd.DataFrame(columns).iloc[observed.origin].reset_index(drop=True)
    return pd.concat([pd.DataFrame({"id": data.ids}), table], axis=1), notes


def _prepare_rows(result: Result, data: Dataset) -> Sample:
    """Return the checked rows, with visits grouped and scans averaged as in the training data.

    A response that is not known is NaN.
    """
    layout = result.layout
    with naming_rows(data.places):
        time = result.sample.levels.time_from(data.ids) if data.time is None else data.time
        details = data.details._replace(visits=None, time=time)
        if layout.known and data.by is None:
            details = details._replace(by=[layout.known.levels[0]] * len(data.ids))
        sample = layout.read(data.X, None, data.covariates, data.gate, None, data.ids, details)
    if data.y is not None and len(rows := np.flatnonzero(~np.isnan(data.y))):
        with naming_rows([data.places[row] for row in rows]):
            known = layout.scale.read(np.asarray(data.response, object)[rows], len(rows))
        sample.y[rows] = known / sample.exposures[rows]
    ids = np.array(subjects_by_id(data.ids), object)
    if not layout.repeated:
        return result.mixture.average_scans(sample, ids)
    had_scans = len(result.sample) < len(result.sample.origin)
    if had_scans and data.visits is None and pd.Index(ids[np.isnan(sample.y)]).has_duplicates:
        note = (
            "The fit averaged the scans of each visit. Without a response or --visit, an id's "
            "scans cannot be told from its visits, so each row is predicted alone, and its "
            "interval may be too narrow."
        )
        sample = replace(sample, notes=(*sample.notes, note))
    # If the fit averaged no scans, new rows that repeat a visit are not averaged either.
    return layout.gather(sample, ids, data.visits if had_scans else np.arange(len(ids)))


def _level_notes(fitted: SharedLevels, sample: Sample) -> list[str]:
    """Return notes on any of the new rows' clusters and times that the fit does not know."""
    notes = []
    given = sample.levels.like(fitted, len(sample))
    for name, labels in given.clusters.items():
        new = labels[~np.isin(labels, fitted.clusters[name])]
        if name == SAME_CURVE or not len(new):
            continue
        if (new == UNKNOWN).all():
            notes.append(f"These rows have no {name}, so they are taken as a new one’s.")
        else:
            notes.append(
                f"The level is not known for {counted(len(new), 'row')}, whose {name} was not in "
                f"the fit: {listed(map(quoted, dict.fromkeys(new.tolist())))}."
            )
    if fitted.time is not None and sample.levels.time is None:
        notes.append(f"These rows have no {fitted.time_name}, so they are taken as a new period’s.")
    return notes


def _numbered(stem: str, values: np.ndarray) -> NamedColumns:
    return {f"{stem}_{r}": column for r, column in enumerate(values.T)}


def _memberships(
    observed: Sample,
    probabilities: Callable[[Sample], np.ndarray],
    count: int,
    name: str,
    stem: str,
) -> NamedColumns:
    """Return columns for each row's likeliest group or component, and for the probabilities.

    There are `count` groups or components. Rows without a response get missing values.
    """
    shares = np.full((len(observed), count), np.nan)
    is_known = ~np.isnan(observed.y)
    if is_known.any():
        answered = observed.only(is_known)
        shares[is_known] = answered.subjects.spread(probabilities(answered))
    likeliest = pd.Series(shares.argmax(axis=1), dtype="Int64").where(is_known)
    return {name: likeliest} | _numbered(stem, shares)
