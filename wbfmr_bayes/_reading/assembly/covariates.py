"""Read scalar covariates, and decide whether each holds numbers or categories."""

import re

import numpy as np
import pandas as pd

from penalized._wording import listed, quoted
from wbfmr_bayes._reading import numbers
from wbfmr_bayes._reading.table import Table, fold

_AS_CATEGORY = "If the column holds categories, name it with --categorical."
_SIGNS = "%$€£¥ "
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+ ?([^\d\s.,]\D*\d?)")
_LOGICAL = {"true": "TRUE", "false": "FALSE"}


def category_texts(table: Table, column: int) -> list[str]:
    """Return a column as categories, spelled alike by every format. Missing ones are empty."""
    texts = table.labels_in(column)
    notation = table.origin_of(column)[0].notation
    spelling = {text: _category(text, notation) for text in set(texts)}
    return [spelling[text] for text in texts]


def _category(text: str, notation: numbers.Notation) -> str:
    """Return a cell's category in a standard spelling, or '' if the value is missing."""
    if fold(text) in numbers.MISSING_LABELS:
        return ""
    if numbers.may_be_grouped(text, notation):
        return text
    if match := re.fullmatch(r"(-?\d+)[.,](\d*)", text):  # 1.0 is 1, but the code 1.10 is not 1.1.
        return f"{match[1]}.{match[2]}" if match[2].strip("0") else match[1]
    return _LOGICAL.get(text.casefold(), " ".join(text.split()))


def _by_value_labels(table: Table, column: int) -> list[str] | None:
    """Return each row's value label, or None unless every code in the column has a label."""
    if not (labels := table.labels.get(column)):
        return None
    is_text = table.columns[column].dtype == object
    codes = table.texts(column) if is_text else table.numbers(column).tolist()
    if not all(code in labels or code != code or code == "" for code in codes):
        return None
    return [labels.get(code, "") for code in codes]


def read_covariate(
    table: Table, column: int, *, categorical: bool, advice: str = _AS_CATEGORY
) -> np.ndarray:
    """Return a covariate of a training file, as numbers or as categories.

    Numbers are floats, with NaN where a value is missing. Categories are an object array of labels,
    with '' where a value is missing. With `categorical`, even numbers are categories. `advice` is
    for a column that is taken for numbers, and may not be.
    """
    if categorical or column in table.factors:
        return np.array(category_texts(table, column), dtype=object)
    if named := _by_value_labels(table, column):
        return np.array(named, dtype=object)
    if column in table.labels and table.columns[column].dtype != object:
        table.notes.append(
            f"Only some values of {quoted(table.names[column])} have labels, so it was read as "
            f"numbers. {advice}"
        )
    present = [text for text in table.texts(column) if fold(text) not in numbers.MISSING_NUMBERS]
    if 2 * sum(numbers.is_number(text.strip(_SIGNS)) for text in present) >= len(present):
        return table.numbers(column, advice)
    levels = set(present)
    units = {match[1] if (match := _WITH_UNIT.fullmatch(x)) else None for x in levels}
    is_measured = len(levels) > 2 and len(units) == 1 and None not in units
    n_numbered = sum(bool(re.match(r"\W?\d", x)) for x in levels)
    is_dated = len(levels) > 10 and 2 * n_numbered > len(levels)
    if is_measured or is_dated:
        # Dates and measurements with units would get a coefficient for every distinct value.
        return table.numbers(column, advice)
    return np.array(category_texts(table, column), dtype=object)


def read_known_covariate(table: Table, column: int, levels: list[str] | None) -> np.ndarray:
    """Return a covariate like `read_covariate`, but with the `levels` of the training file.

    `levels` is None for a numeric covariate. A category may differ from its level in letter case or
    in how a number is written. One that matches no single level is refused.
    """
    if levels is None:
        return table.numbers(column)
    values = category_texts(table, column)
    spelling = {"": ""} | {level: level for level in levels}
    if (named := _by_value_labels(table, column)) and not set(values) <= set(spelling):
        values = named
    for row, value in enumerate(values):
        if value not in spelling:
            alike = [level for level in levels if fold(level) == fold(value)]
            if not alike and (number := numbers.plain_number(value)) is not None:
                alike = [level for level in levels if numbers.plain_number(level) == number]
            if len(alike) != 1:
                unseen = f"the model has not seen the category {quoted(value)}"
                known = listed(map(quoted, levels))
                raise table.error(row, column, f": {unseen}. It was fitted to {known}.")
            spelling[value] = alike[0]
    return np.array([spelling[value] for value in values], dtype=object)


def is_absent(values: np.ndarray) -> np.ndarray:
    """Return a boolean array that marks the missing values in a result of `read_covariate`."""
    return values == "" if values.dtype == object else np.isnan(values)


def levels_of(name: str, values: np.ndarray, notes: list[str]) -> list[str] | None:
    """Return a covariate's sorted categories, or None if it is numeric.

    Categories that differ only in letter case are named in `notes`.
    """
    if values.dtype != object:
        return None
    levels = sorted(set(values))
    folded = pd.Index([fold(level) for level in levels])
    if folded.has_duplicates:
        # They are not merged, since case can matter: the genotypes AA, Aa and aa.
        alike = np.array(levels, dtype=object)[folded.duplicated(keep=False)]
        notes.append(
            f"The categories {listed(map(quoted, alike))} of {quoted(name)} differ only in letter "
            "case and were kept apart. If they are the same, correct the file."
        )
    return levels
