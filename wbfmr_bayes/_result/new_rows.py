"""What a result says of the rows of a new file."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from penalized._internal import BEST, Details, Predictive, Sample, counted
from wbfmr_bayes._posterior.posterior import predictive_of
from wbfmr_bayes._reading import Dataset
from wbfmr_bayes._result.job import subjects_by_id
from wbfmr_bayes._result.result import Result

Columns = dict[str, object]


def prediction_table(
    result: Result, data: Dataset, method: str, prob: float, new_subjects: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row of predictions and memberships for each row of `data`, and any warnings.

    The `method` gives the prediction and its interval. Unless all are to be `new_subjects`, the
    best model forecasts a subject of the fit from its visits there.
    """
    mixture, best = result.mixture, result.best
    details = Details(data.censored, data.exposure)
    sample = mixture.layout.read(data.X, None, data.covariates, data.gate, None, data.ids, details)
    fit, notes, exposures = Predictive.of(mixture), list(sample.notes), sample.exposures
    if method in result.posteriors:
        fit = predictive_of(mixture.design, result.posteriors[method].idata)
    if best and method == BEST:
        known = best.known(data.ids) if data.has_ids and not new_subjects else None
        if known is not None and (count := int(np.sum(known >= 0))):
            notes.append(
                f"Forecast {counted(count, 'row')} from the visits that their subjects had in the "
                "fit. If the same ids stand for other subjects here, give --new-subjects."
            )
        means, ends = (
            best.predictor.mean(sample, known),
            best.predictor.interval(sample, prob, known),
        )
    else:
        means, ends = fit.mean(sample), fit.interval(sample, prob)

    answered = _with_responses(result, sample, data)
    notes += answered.notes if answered else ()
    columns: Columns = {"id": data.ids, "prediction": means * exposures}
    columns |= _numbered("prediction", fit.component_means(sample) * exposures[:, None])
    columns |= _memberships(
        data, answered, fit.responsibilities, mixture.n_components, "component", "responsibility"
    )
    columns["lower"], columns["upper"] = map(sample.as_recorded, ends)
    columns |= _numbered("weight", fit.weights(sample))
    if best:
        own = best.fit
        notes += own.response.check_new(answered) if answered else ()
        columns |= _memberships(
            data, answered, own.membership, own.n_groups, "group", "group_probability"
        )
        columns |= _numbered("group_prediction", own.group_means(sample) * exposures[:, None])
        columns |= _numbered("group_weight", own.group_weights(sample))
        if own.response.has_zeros:
            columns["zero_probability"] = own.pile(sample)
    return pd.DataFrame(columns), notes


def _numbered(stem: str, values: np.ndarray) -> Columns:
    return {f"{stem}_{r}": column for r, column in enumerate(values.T)}


def _memberships(
    data: Dataset,
    answered: Sample | None,
    probabilities: Callable[[Sample], np.ndarray],
    count: int,
    name: str,
    stem: str,
) -> Columns:
    """Return each row's likeliest of `count` parts and their probabilities, where y is known."""
    if data.y is None:
        return {}
    shares, is_known = np.full((len(data.y), count), np.nan), ~np.isnan(data.y)
    if answered:
        shares[is_known] = probabilities(answered)[answered.members]
    likeliest = pd.Series(shares.argmax(axis=1), dtype="Int64").where(is_known)
    return {name: likeliest} | _numbered(stem, shares)


def _with_responses(result: Result, sample: Sample, data: Dataset) -> Sample | None:
    """Return any rows that have a response: by subject, if the fit was."""
    if data.y is None or not len(rows := np.flatnonzero(~np.isnan(data.y))):
        return None
    mixture, own = result.mixture, sample.take(rows)
    y = mixture.layout.scale.read(np.asarray(data.response, object)[rows], len(rows))
    by_id = len(mixture.labels) < len(mixture.members)
    return mixture.layout.gather(
        replace(own, y=y / own.exposures),
        np.array(subjects_by_id(data.ids), object)[rows] if by_id else None,
    )
