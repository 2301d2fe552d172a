"""Read the columns that are no predictors: clusters, time, those to describe, and the unused."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from penalized._data import days_of
from penalized._errors import InputError
from penalized._wording import quoted
from wbfmr_bayes._reading.assembly.covariates import category_texts, is_absent, read_covariate
from wbfmr_bayes._reading.assembly.rows import SubjectRows
from wbfmr_bayes._reading.names.columns import ColumnRoles

_MOST_UNUSED = 60
# A date of this form does not say whether its day or its month comes first.
YEAR_LAST = re.compile(r"\d\d?([-/.])\d\d?\1\d\d")
_AS_DESCRIBED = "A column of --describe must hold numbers, or else words for categories."
_AS_DATES = "A time must be a number, or a date that starts with the year, such as 2024-03-31."


def read_clusters(subjects: SubjectRows, columns: ColumnRoles) -> pd.DataFrame | None:
    """Return each subject's label in each column of clusters, or None if there are none."""
    labels = {name: _labels(subjects, column) for name, column in columns.clusters.items()}
    return pd.DataFrame(labels) if labels else None


def read_time(subjects: SubjectRows, columns: ColumnRoles) -> pd.Series | None:
    """Return each subject's time, as numbers or as the text of dates, or None if there is none."""
    if columns.time is None:
        return None
    table = subjects.table
    values = _labels(subjects, columns.time)
    if days_of([text for text in values if text]) is None:
        for row, text in enumerate(table.texts(columns.time)):
            if YEAR_LAST.match(text):
                raise table.error(row, columns.time, f" is {quoted(text)}. {_AS_DATES}")
        values = subjects.collapse(table.numbers(columns.time, _AS_DATES), columns.time)
    return pd.Series(values, name=table.names[columns.time])


def read_outside(subjects: SubjectRows, columns: ColumnRoles) -> pd.DataFrame | None:
    """Return each subject's value in each column of --describe, or None if there are none."""
    found = {}
    for name, column in columns.described.items():
        values = read_covariate(subjects.table, column, categorical=False, advice=_AS_DESCRIBED)
        values = subjects.collapse(values, column)
        found[name] = pd.Series(values).mask(is_absent(values))
    return pd.DataFrame(found) if found else None


def read_unused(subjects: SubjectRows, columns: ColumnRoles) -> dict[str, np.ndarray]:
    """Return each subject's label in the columns that have no role, if it has only one."""
    names = subjects.table.names
    used = columns.used
    found = {}
    for column in [j for j, name in enumerate(names) if name and j not in used][:_MOST_UNUSED]:
        with suppress(InputError):
            found[names[column]] = _labels(subjects, column)
    return found


def _labels(subjects: SubjectRows, column: int) -> np.ndarray:
    return subjects.collapse(np.array(category_texts(subjects.table, column), object), column)
