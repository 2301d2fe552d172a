"""Checks of pandas row and column labels, which can show that pairing by position is wrong."""

from collections.abc import Mapping

import numpy as np
import pandas as pd


def column_labels(values: object) -> tuple[str, ...] | None:
    """Return a DataFrame's column labels as text, or None if they repeat or it is no DataFrame."""
    if not isinstance(values, pd.DataFrame) or values.columns.has_duplicates:
        return None
    return tuple(str(label).removesuffix(".0") for label in values.columns)


def in_fitted_order(
    name: str, X: np.ndarray, given: tuple[str, ...] | None, fitted: tuple[str, ...] | None
) -> tuple[np.ndarray, list[str]]:
    """Return `X` with its columns in the fit's order, and a list of any warning.

    `given` and `fitted` are the column labels of `X` and of the training data. If they are
    different sets, the columns are paired by position.
    """
    if not given or not fitted or given == fitted:
        return X, []
    if set(given) == set(fitted):
        return X[:, pd.Index(given).get_indexer(fitted)], []
    # The default labels 0, 1, 2, ... say nothing about the grid, so they need no warning.
    if tuple(map(str, range(len(given)))) in (given, fitted):
        return X, []
    return X, [
        f"The columns of {name} run from {given[0]} to {given[-1]}, and the fit's from {fitted[0]} "
        f"to {fitted[-1]}. They were paired by position: check that the grid is the same."
    ]


def row_labels(given: Mapping[str, object]) -> tuple[list[str] | None, list[str]]:
    """Return the row labels of the first pandas object in `given`, and any warnings.

    The labels are None if there is no such object, or if it has a default `RangeIndex`. There is a
    warning for each other object that has the same labels in a different order.
    """
    indexes = {k: v.index for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)}
    if not indexes:
        return None, []
    (first, index), *others = indexes.items()
    notes = [
        f"{first} and {name} have the same index in different orders ({index[at]!r} is beside "
        f"{other[at]!r}), but rows are paired by position. Put them in one order, as with "
        f"{name}.loc[{first}.index]."
        for name, other in others
        if len(other) == len(index) and not other.equals(index) and set(other) == set(index)
        for at in np.flatnonzero(np.asarray(other != index))[:1]
    ]
    return None if isinstance(index, pd.RangeIndex) else [str(label) for label in index], notes
