"""How the groups differ in columns that were kept out of the fit.

Means by assigned group are too alike, since each assigned group holds members of the others. The
weights of Bolck, Croon and Hagenaars (2004) undo that mixing. They assume that, within a group, a
column says nothing more about the response.
"""

from collections.abc import Sequence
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
_ENOUGH_AS_CLOSE = 100  # A p-value that stops the permutations is known to a tenth of itself.
# A mean that is worth fewer subjects than this can lie far outside the values that it averages.
_LEAST_EFFECTIVE_SIZE = 2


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
        has_levels = isinstance(column.dtype, pd.CategoricalDtype)
        is_share = has_levels or bool(column.dropna().isin([0, 1]).all())
        values = pd.get_dummies(column, dtype=float) if has_levels else column.to_frame("")
        by_subject = values[column.notna()].groupby(sample.members[column.notna()]).mean()
        seen = by_subject.index.to_numpy()
        shares = _normalised(weights[seen])
        own_units = pd.factorize(units[seen])[0]
        tested = by_subject.to_numpy()[:, 1:] if has_levels else by_subject.to_numpy()
        p_values[name] = _p_value(tested, shares, own_units)
        for level, own in by_subject.items():
            for group, signs in zip(labels, combinations, strict=True):
                ends = _estimate(own.to_numpy(), shares, own_units, signs, prob, is_share)
                if is_share:
                    ends = np.clip(ends, -1 if gaps else 0, 1)
                rows.append((name, level, group, *ends))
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


def _normalised(weights: np.ndarray) -> np.ndarray:
    """Return the `weights` scaled to sum to 1 in each group, or NaN where they all but cancel."""
    totals = weights.sum(axis=0)
    is_enough = totals > np.sqrt(_LEAST_EFFECTIVE_SIZE * (weights**2).sum(axis=0))
    return weights / np.where(is_enough, totals, np.nan)


def _by_unit(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the totals (units, k) of the subjects' `values` (S, k)."""
    return np.column_stack([np.bincount(units, column) for column in values.T])


def _estimate(
    values: np.ndarray,
    shares: np.ndarray,
    units: np.ndarray,
    signs: np.ndarray,
    prob: float,
    is_share: bool,
) -> np.ndarray:
    """Return the estimate and the interval's ends for the sum of the groups' means times `signs`.

    `shares` (S, groups) sum to 1 in each group. The variance is a sandwich over the `units`.
    """
    shares = shares[:, signs != 0]  # A group without a mean must not spoil those of the others.
    signs = signs[signs != 0]
    means = values @ shares
    errors = _by_unit(shares * (values[:, None] - means), units) @ signs
    variance = np.sum(errors**2)
    if is_share:
        # A category that no member of a small group has would get an interval of no width. So the
        # variance is at least that of Agresti and Coull (1998), who add two cases of each kind.
        sizes = 1 / (shares**2).sum(axis=0)
        padded = (np.clip(means, 0, 1) * sizes + 2) / (sizes + 4)
        variance = np.maximum(variance, signs**2 @ (padded * (1 - padded) / (sizes + 4)))
    # A small group rests on few units, so the degrees of freedom follow those units' weights.
    squares = _by_unit(shares**2, units) @ signs**2
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = squares.sum() ** 2 / (squares**2).sum() - 1
        reach = stats.t.ppf(tails(prob)[1], freedom) * np.sqrt(variance * (freedom + 1) / freedom)
    return signs @ means + np.array([0, -reach, reach])


def _p_value(values: np.ndarray, shares: np.ndarray, units: np.ndarray) -> float:
    """Return the p-value of equal means of `values` (S, k) in all groups, or NaN if none exists.

    It is Hotelling's test that the units' contributions to the gaps have a mean of 0. That is too
    bold for a rare category or a very skewed number, so a permutation test must agree.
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
    return max(p_value, _permuted_p_value(gaps, centred))


def _permuted_p_value(gaps: np.ndarray, values: np.ndarray) -> float:
    """Return how often permuted rows of `values` follow `gaps` as closely as they do themselves.

    The permutations are the same in every run. They stop early once the p-value is plainly large,
    by the rule of Besag and Clifford (1991), which keeps the test exact.
    """
    left, right = orth(gaps), orth(values)
    rng = np.random.default_rng(0)
    observed = np.sum((left.T @ right) ** 2)
    as_close = 0
    for done in range(1, _N_PERMUTATIONS + 1):
        as_close += int(np.sum((left.T @ rng.permutation(right)) ** 2) >= observed - 1e-12)
        if as_close == _ENOUGH_AS_CLOSE:
            return as_close / done
    return (as_close + 1) / (_N_PERMUTATIONS + 1)


def _holm(p_values: pd.Series) -> pd.Series:
    """Return the p-values adjusted for their number by Holm's method, without any that are NaN."""
    rising = p_values.dropna().sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1)
