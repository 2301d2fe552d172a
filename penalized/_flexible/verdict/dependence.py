"""Warnings that rows share their errors in a way that the fit was not told of."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from penalized._data import days_of
from penalized._errors import FatalNote
from penalized._flexible import rules
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.parts import INDEX, MEAN
from penalized._wording import quoted

_CORRELATED = "the residuals are correlated"
_ALIKE = "the residuals are alike"
_DRIFTING = "the fitted index drifts"


def dependence_warnings(fit: Candidate, unused: Mapping[str, Sequence[str]]) -> list[str]:
    """Return a warning if the residuals of `fit` are alike within an `unused` column, or in order.

    Each unused column has a label for each of the user's rows. One that holds dates gives an order,
    as the rows themselves do.
    """
    sample = fit.data.inputs.sample
    scores = sample.subjects.total(fit.at.slopes[:, MEAN].sum(axis=0))
    residuals = stats.norm.ppf(stats.rankdata(scores) / (len(scores) + 1))
    first = np.unique(sample.members, return_index=True)[1]  # Each subject's first row.
    of_mean = [fit.data.inputs[term.column] for term in fit.terms if term.moves_mean]
    fitted = sample.subjects.mean(np.transpose(of_mean))
    p_values: dict[str, float] = {}
    for name, column in unused.items():
        labels = np.array(column)[first]
        if _is_made_from(labels, sample.y[sample.origin[first]]):
            continue
        if sample.levels.time is None and (days := days_of(labels.tolist())) is not None:
            advice = f"along {quoted(name)}, so give it as --time"
            p_values[f"{_CORRELATED} {advice}"] = _serial_p_value(residuals, fitted, days)
            p_values[f"{_DRIFTING} {advice}"] = _drift_p_value(fit, days)
        elif not _is_modelled(labels, fit):
            finding = f"{_ALIKE} within {quoted(name)}, so give it as --cluster if it marks sites"
            p_values[finding] = _within_p_value(residuals, fitted, labels)
    if fit.data.n_distinct_curves:
        keys = sample.curve_keys()[sample.subjects.starts[:-1]]
        finding = f"{_ALIKE} in rows with one curve, so give those rows a --cluster of their own"
        if not _is_modelled(keys, fit):
            p_values[finding] = _within_p_value(residuals, fitted, keys)
    if warnings := _warnings(p_values):
        return warnings
    if _is_sorted(sample.y[sample.origin[np.sort(first)]]) or sample.levels.time is not None:
        return []
    advice = (
        "along the order of the rows, so give --time or --cluster (in Python, time= or clusters=)"
    )
    warnings = _warnings({f"{_CORRELATED} {advice}": _serial_p_value(residuals, fitted, first)})
    if warnings or sample.levels:  # An index that differs by site drifts if the file is by site.
        return warnings
    return _warnings({f"{_DRIFTING} {advice}": _drift_p_value(fit, first)})


def _warnings(p_values: Mapping[str, float]) -> list[str]:
    """Return a warning of the finding with the least p-value, if that is small among so many."""
    finding = min(p_values, key=p_values.__getitem__, default=None)
    if finding is None or p_values[finding] >= rules.DEPENDENCE_LEVEL / len(p_values):
        return []
    note = FatalNote(
        f"The effect and its regions may be false: {finding}. Rows that share their errors can "
        "pass for an effect, and make intervals too narrow."
    )
    return [note]


def _is_modelled(labels: np.ndarray, fit: Candidate) -> bool:
    """Return whether each of the fit's own clusters lies within one of the subjects' `labels`."""
    sample = fit.data.inputs.sample
    own = (clusters[sample.subjects.starts[:-1]] for clusters in sample.levels.clusters.values())
    return any(pd.Series(labels).groupby(clusters).nunique().max() == 1 for clusters in own)


def _is_made_from(labels: np.ndarray, y: np.ndarray) -> bool:
    """Return whether each label stands for a range of the responses, as a grade does."""
    ranges = pd.Series(y).groupby(labels).agg(["min", "max"]).sort_values(["min", "max"])
    lowest, highest = ranges.to_numpy().T
    return len(ranges) < len(y) and bool((lowest[1:] >= highest[:-1]).all())


def _is_sorted(y: np.ndarray) -> bool:
    """Return whether the responses were sorted, perhaps within some other column.

    In a random order, half of the steps between unequal responses would go each way.
    """
    steps = np.diff(y)
    chance_of_tie = np.sum((np.unique(y, return_counts=True)[1] / len(y)) ** 2)
    expected = len(steps) * (1 - chance_of_tie) / 2
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) < rules.SORTED_STEPS * expected)


def _serial_p_value(residuals: np.ndarray, fitted: np.ndarray, time: np.ndarray) -> float:
    """Return the p-value of the residuals' correlation with the next in `time`, or with a trend.

    It is 1 if both are slight. Curves that drift take most of a trend out of the residuals, so only
    that part of the trend is tested which the `fitted` columns (n, k) cannot imitate.
    """
    ties = np.random.default_rng(0).random(len(time))  # The file may be sorted within them.
    in_order = residuals[np.lexsort((ties, time))]
    ranks = stats.rankdata(time)
    trend = ranks - fitted @ np.linalg.lstsq(fitted, ranks)[0]
    size = np.linalg.norm(residuals) + 1e-100
    serial = in_order[1:] @ in_order[:-1] / size**2
    straight = abs(residuals @ trend) / (size * (np.linalg.norm(trend) + 1e-6))
    if (correlation := max(serial, straight)) < rules.LEAST_DEPENDENCE:
        return 1.0
    return float(3 * stats.norm.sf(correlation * np.sqrt(len(residuals))))  # There are three tails.


def _drift_p_value(fit: Candidate, time: np.ndarray) -> float:
    """Return the p-value of the index's correlation with each subject's `time`, or 1 unless high.

    An index that nearly is the time leaves too little of a trend in the residuals for any test.
    What the covariates explain is not counted, since a file may be sorted by one of them.
    """
    subjects = fit.data.subjects
    others = [term for term in fit.terms if term.moves_mean and not term.column.uses_curves]
    known = subjects.mean(np.transpose([fit.data.inputs[term.column] for term in others]))
    index = subjects.mean(fit.at.parts[fit.sizes.argmax(), INDEX])
    pair = np.column_stack([index, stats.rankdata(time)])
    left = pair - known @ np.linalg.lstsq(known, pair)[0]
    correlation = abs(left[:, 0] @ left[:, 1]) / (np.linalg.norm(left, axis=0).prod() + 1e-6)
    if correlation < rules.LEAST_DRIFT:
        return 1.0
    return float(2 * stats.norm.sf(correlation * np.sqrt(len(index))))


def _within_p_value(residuals: np.ndarray, fitted: np.ndarray, labels: np.ndarray) -> float:
    """Return the p-value of an F test of a mean for each label, or 1 if those differ little.

    Curves that differ by site take most of the sites' means out of the residuals, so the `fitted`
    columns (n, k) are fitted again beside those means.

    A column with few labels is a covariate or a group's name, and no cluster. A column of numbers
    may be a measurement that goes with the response, so a straight trend in it is not counted.
    """
    table = np.column_stack([residuals, fitted])[labels != ""]
    labels = labels[labels != ""]
    codes = pd.factorize(labels)[0]
    n = len(codes)
    count = codes.max(initial=0) + 1
    if not rules.FEWEST_CLUSTERS <= count <= 0.7 * n:
        return 1.0
    numbers = np.asarray(pd.to_numeric(labels, errors="coerce"), float)
    if np.isfinite(numbers).all():
        table = np.column_stack([table, stats.rankdata(numbers) / n])
    before, rank_before = _unexplained(table - table.mean(axis=0))
    after, rank_after = _unexplained(table - pd.DataFrame(table).groupby(codes).transform("mean"))
    freedom = (count - 1 + rank_after - rank_before, n - count - rank_after)
    if min(freedom) < 1:
        return 1.0
    ratio = (before - after) / freedom[0] / ((after + 1e-12) / freedom[1])
    if (ratio - 1) / (ratio - 1 + n / count) < rules.LEAST_DEPENDENCE / 2:
        return 1.0
    return float(stats.f.sf(ratio, *freedom))


def _unexplained(table: ArrayLike) -> tuple[float, int]:
    """Return the sum of squares that the other columns leave of the first, and their rank."""
    y, *columns = np.transpose(np.asarray(table))
    directions, sizes, _ = np.linalg.svd(np.transpose(columns), full_matrices=False)
    explained = y @ directions[:, sizes > 1e-7]
    return float(y @ y - explained @ explained), len(explained)
