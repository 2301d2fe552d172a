"""How the groups differ in columns that were kept out of the fit.

Means by assigned group are too alike, since each assigned group holds members of the others. The
weights of Bolck, Croon and Hagenaars (2004) undo that mixing. They assume that, within a group, a
column says nothing more about the response.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import orth

from penalized._data import Sample, independent_units
from penalized._errors import InputError, warn_of
from penalized._inference.bands import tails
from penalized._inference.draws import difference_label
from penalized._wording import name_rows, quoted

DESCRIPTION_COLUMNS = ["column", "level", "group", "estimate", "lower", "upper", "p_value"]
_MOST_CATEGORIES = 20
_N_PERMUTATIONS = 4999


def checked_columns(given: Any, ids: Sequence[str]) -> pd.DataFrame:
    """Return the columns to describe, each as floats or as categories of text.

    Their rows are paired by position with the fit's, which have these `ids`.
    """
    n = len(ids)
    try:
        table = pd.DataFrame(given).infer_objects()
    except ValueError as error:
        raise InputError(f"The columns to describe cannot be read as a table: {error}.") from None
    if len(table) != n or not table.shape[1]:
        raise InputError(
            f"The columns to describe need a row for each of the fit's {n} rows, and at least one "
            f"column. They are {table.shape[0]} by {table.shape[1]}."
        )
    if (names := table.columns.map(str)).has_duplicates:
        raise InputError(f"Two columns to describe are called {names[names.duplicated()][0]!r}.")
    labels = list(map(str, table.index))
    if (
        labels != list(ids)
        and set(labels) == set(ids)
        and not isinstance(table.index, pd.RangeIndex)
    ):
        note = (
            "The columns to describe have the fit's row labels in another order, but rows are "
            "paired by position. Check that the orders agree."
        )
        warn_of([note])
    table = table.set_axis(names, axis=1).reset_index(drop=True)
    return pd.DataFrame({name: _checked(name, table[name]) for name in names})


def _checked(name: str, column: pd.Series) -> pd.Series:
    if column.isna().all():
        raise InputError(f"The column {quoted(name)} has no values to describe.")
    if column.dtype.kind in "mM":
        raise InputError(f"The column {quoted(name)} holds dates or times; give a number.")
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            rows = name_rows(np.isinf(values))
            raise InputError(f"The column {quoted(name)} is infinite in {rows}.")
        return pd.Series(values)
    present = column.astype("category").cat.remove_unused_categories()
    levels = list(dict.fromkeys(map(str, present.cat.categories)))
    if len(levels) > _MOST_CATEGORIES:
        raise InputError(
            f"The column {quoted(name)} has {len(levels):,} categories, and at most "
            f"{_MOST_CATEGORIES} can be described. Is it an identifier, or numbers kept as text?"
        )
    return pd.Series(pd.Categorical(column.astype(object).map(str, "ignore"), levels))


def description_table(
    columns: pd.DataFrame, memberships: np.ndarray, sample: Sample, prob: float, gaps: bool = False
) -> pd.DataFrame:
    """Return the table of `Comparison.describe_groups`.

    `columns` come from `checked_columns`, and `memberships` (S, groups) are those of `sample`.
    """
    weights = correcting_weights(memberships)
    units = independent_units(sample)
    count = memberships.shape[1]
    labels: list[int | str] = list(range(count))
    combinations = np.eye(count)
    if gaps:
        labels = [difference_label(r, 0) for r in range(1, count)]
        combinations = combinations[1:] - combinations[0]
    rows = []
    p_values = {}
    for name, column in columns.items():
        is_share = isinstance(column.dtype, pd.CategoricalDtype)
        values = pd.get_dummies(column, dtype=float) if is_share else column.to_frame("")
        by_subject = values[column.notna()].groupby(sample.members[column.notna()]).mean()
        seen = by_subject.index.to_numpy()
        totals = weights[seen].sum(axis=0)
        shares = weights[seen] / np.where(totals > 0, totals, np.nan)
        own_units = pd.factorize(units[seen])[0]
        tested = by_subject.to_numpy()[:, 1:] if is_share else by_subject.to_numpy()
        p_values[name] = _p_value(tested, shares, own_units, is_share)
        for level, own in by_subject.items():
            ends = _estimates(own.to_numpy(), shares, own_units, combinations, prob, is_share)
            if is_share:
                ends = np.clip(ends, -1 if gaps else 0, 1)
            rows += [(name, level, group, *one) for group, one in zip(labels, ends, strict=True)]
    table = pd.DataFrame(rows, columns=DESCRIPTION_COLUMNS[:-1])
    return table.assign(p_value=table.column.map(_holm(pd.Series(p_values))))


def correcting_weights(memberships: np.ndarray) -> np.ndarray:
    """Return each subject's weight (S, groups) in each group's mean. Some are negative.

    All are NaN if some group is no subject's likeliest, since nothing then tells it apart.
    """
    assigned = np.eye(memberships.shape[1])[memberships.argmax(axis=1)]
    if not assigned.any(axis=0).all():
        return np.full(memberships.shape, np.nan)
    confusion = memberships.T @ assigned / memberships.sum(axis=0)[:, None]
    return assigned @ np.linalg.inv(confusion)


def _by_unit(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the totals (units, k) of the subjects' `values` (S, k)."""
    return np.column_stack([np.bincount(units, column) for column in values.T])


def _estimates(
    values: np.ndarray,
    shares: np.ndarray,
    units: np.ndarray,
    combinations: np.ndarray,
    prob: float,
    is_share: bool,
) -> np.ndarray:
    """Return the estimate and the interval (k, 3) of each of k `combinations` of the groups' means.

    `shares` (S, groups) sum to 1 in each group. The variance is a sandwich over the `units`.
    """
    means = values @ shares
    errors = _by_unit(shares * (values[:, None] - means), units) @ combinations.T
    variances = (errors**2).sum(axis=0)
    if is_share:
        # A category that no member of a small group has would get an interval of no width. So the
        # variance is at least that of Agresti and Coull (1998), who add two cases of each kind.
        sizes = 1 / (shares**2).sum(axis=0)
        padded = (np.clip(means, 0, 1) * sizes + 2) / (sizes + 4)
        variances = np.maximum(variances, combinations**2 @ (padded * (1 - padded) / (sizes + 4)))
    # A small group rests on few units, so the degrees of freedom follow those units' weights.
    squares = _by_unit(shares**2, units) @ (combinations**2).T
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0) - 1
        reach = stats.t.ppf(tails(prob)[1], freedom) * np.sqrt(variances * (freedom + 1) / freedom)
    return (combinations @ means)[:, None] + np.outer(reach, [0, -1, 1])


def _p_value(values: np.ndarray, shares: np.ndarray, units: np.ndarray, is_share: bool) -> float:
    """Return the p-value of equal means of `values` (S, k) in all groups, or NaN if none exists.

    It is Hotelling's test that the units' contributions to the gaps have a mean of 0. That is too
    bold for a rare category, so shares must pass a permutation test too.
    """
    gaps = shares[:, 1:] - shares[:, :1]
    centred = values - values.mean(axis=0)
    scores = (gaps[:, :, None] * centred[:, None]).reshape(len(gaps), -1)
    if not (scores.size and np.isfinite(scores).all() and np.ptp(values, axis=0).any()):
        return np.nan
    totals = _by_unit(scores, units)
    count = len(totals)
    slopes, _, rank, _ = np.linalg.lstsq(totals, np.ones(count))
    if not 0 < rank < count:
        return np.nan
    p_value = float(stats.beta.sf(np.mean(totals @ slopes), rank / 2, (count - rank) / 2))
    return max(p_value, _permuted_p_value(gaps, centred)) if is_share else p_value


def _permuted_p_value(gaps: np.ndarray, values: np.ndarray) -> float:
    """Return how often permuted rows of `values` follow `gaps` as closely as they do themselves.

    The permutations are the same in every run.
    """
    left, right = orth(gaps), orth(values)
    rng = np.random.default_rng(0)
    orders = chain([right], (rng.permutation(right) for _ in range(_N_PERMUTATIONS)))
    closeness = np.array([np.sum((left.T @ one) ** 2) for one in orders])
    return float(np.mean(closeness >= closeness[0] - 1e-12))


def _holm(p_values: pd.Series) -> pd.Series:
    """Return the p-values adjusted for their number by Holm's method, without any that are NaN."""
    rising = p_values.dropna().sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1)
