"""Read the response, as numbers or two labels, with its censoring and exposure."""

import re
import shlex
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penalized._errors import FatalNote, InputError
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.assembly.covariates import category_texts, read_known_covariate
from wbfmr_bayes._reading.assembly.rows import SubjectRows
from wbfmr_bayes._reading.names.columns import ColumnRoles
from wbfmr_bayes._reading.numbers import is_number, number_text, plain_number
from wbfmr_bayes._reading.table import Table, fold
from wbfmr_bayes._reading.types import Request

_CENSORED_CELL = re.compile(r"([<>≤≥])=? *([-+−]?[.,]?\d.*)")
_FLAGS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_NAMES_AN_EVENT = re.compile(
    r"status|event|death|dead|died|decease|relaps|recur|fail|progress|observed|delta|outcome"
)


def response_labels(table: Table, column: int, request: Request) -> tuple[str, ...]:
    """Return the two labels that a binary response's 0 and 1 stand for, in that order.

    The result is empty if the response's numbers are to be taken as they are.
    """
    if request.event and not request.binary:
        raise InputError("--event is for --family binary.")
    name = quoted(table.names[column])
    labels = []
    if request.binary or len(set(table.texts(column))) <= 4:
        labels = sorted(set(category_texts(table, column)) - {""})
    if (named := table.labels.get(column)) and request.binary and len(labels) == 2:
        codes = sorted(map(float, labels)) if table.columns[column].dtype != object else labels
        labels = [
            named.get(code, code if isinstance(code, str) else number_text(code)) for code in codes
        ]
    if not request.binary:
        if len(labels) == 2 and not any(map(is_number, labels)) and "TRUE" not in labels:
            raise InputError(
                f"The response {name} holds the labels {listed(map(quoted, labels))}, not numbers. "
                "Use --family binary."
            )
        return ()
    if len(labels) != 2:
        raise InputError(
            f"--family binary needs a response with two values, but {name} has {len(labels)}: "
            f"{listed(map(quoted, labels), 5)}."
        )
    if request.event is None:
        return () if all(map(is_number, labels)) else tuple(labels)
    chosen = [label for label in labels if label == request.event]
    if not (chosen := chosen or [label for label in labels if fold(label) == fold(request.event)]):
        raise InputError(
            f"--event must be {' or '.join(map(quoted, labels))}, the values of {name}."
        )
    return tuple(sorted(labels, key=lambda label: label == chosen[0]))


class ResponseColumn(NamedTuple):
    """Each subject's response, side of censoring and exposure.

    `y` is NaN where it is missing, and None if the file has no such column. `censored` is None if
    no response is censored, and `exposure` is None if there is no column for it.
    """

    y: np.ndarray | None
    censored: np.ndarray | None
    exposure: np.ndarray | None

    def take(self, keep: np.ndarray) -> "ResponseColumn":
        return ResponseColumn(*(None if values is None else values[keep] for values in self))


def read_responses(
    subjects: SubjectRows, columns: ColumnRoles, labels: tuple[str, ...]
) -> ResponseColumn:
    """Return each subject's response, with the side on which it is censored and its exposure."""
    table = subjects.table
    y = None
    censored = None
    exposure = None
    if (column := columns.response) is not None:
        if labels:
            values = read_known_covariate(table, column, list(labels))
            y = np.where(values == "", np.nan, values == labels[1])
            sides = np.zeros(len(table))
        else:
            y, sides = numbers_with_sides(table, column)
        y, sides = (subjects.collapse(v, column) for v in (y, np.where(np.isnan(y), np.nan, sides)))
        if columns.censored is not None:
            sides = _sides_from_column(subjects, columns, sides)
        censored = np.nan_to_num(sides) if np.nansum(np.abs(sides)) else None
    if columns.exposure is not None:
        exposure = subjects.collapse(table.numbers(columns.exposure), columns.exposure)
        # New rows need their exposure whether or not they have a response.
        is_needed = ~np.isnan(y) if y is not None and columns.is_training else True
        _refuse(subjects, columns.exposure, ~(exposure > 0) & is_needed, "an exposure above 0")
    return ResponseColumn(y, censored, exposure)


def numbers_with_sides(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's numbers, and each one's side of censoring: -1 for <4, 1 for >60, or 0."""
    cells = table.columns[column]
    sides = np.zeros(len(table))
    texts = table.texts(column) if cells.dtype == object else []
    matches = [_CENSORED_CELL.fullmatch(text) for text in texts]
    if not any(matches):
        return table.numbers(column), sides
    cells = cells.copy()
    for row, match in enumerate(matches):
        if match:
            cells[row] = match[2]
            sides[row] = -1 if match[1] in "<≤" else 1
    examples = dict.fromkeys(quoted(match[0]) for match in matches if match)
    table.notes.append(
        f"Took {counted(sum(map(bool, matches)), 'cell')} of {quoted(table.names[column])} as "
        f"censored at the number given: {listed(examples, 4)}."
    )
    plain = replace(table, columns=[*table.columns[:column], cells, *table.columns[column + 1 :]])
    return plain.numbers(column), sides


def _sides_from_column(
    subjects: SubjectRows, columns: ColumnRoles, sides: np.ndarray
) -> np.ndarray:
    """Return each subject's side of censoring from the column of --censored or --status.

    `sides` holds those that response cells such as <4 gave, with which the column must agree.
    """
    column = columns.censored
    assert column is not None
    name = subjects.table.names[column]
    texts = [_FLAGS.get(fold(text), text) for text in subjects.table.texts(column)]
    flags = np.array([np.nan if not text else plain_number(text) for text in texts], float)
    flags = subjects.collapse(flags, column)
    if columns.is_status:
        wanted = "1 (the event was seen) or 0 (it was not)"
        _refuse(subjects, column, ~np.isin(flags, (0, 1)) & ~np.isnan(sides), wanted)
        flags = 1 - flags
    elif columns.is_training and _NAMES_AN_EVENT.search(fold(name)) and "cens" not in fold(name):
        note = FatalNote(
            f"--censored takes 1 in {quoted(name)} to mean that the event was not seen. If 1 means "
            f"that it was, every answer is wrong: give --status {shlex.quote(name)} instead."
        )
        subjects.table.notes.append(note)
    wanted = "1 (this or more), -1 (this or less) or 0"
    _refuse(subjects, column, ~np.isin(flags, (-1, 0, 1)) & ~np.isnan(sides), wanted)
    _refuse(subjects, column, (np.abs(sides) == 1) & (flags != sides), "the response's own side")
    return np.where(np.isnan(sides), np.nan, flags)


def _refuse(subjects: SubjectRows, column: int, wrong: np.ndarray, wanted: str) -> None:
    """Raise an error for the first subject that `wrong` marks, saying what its cell must be."""
    if wrong.any():
        row = subjects.first_rows()[wrong.argmax()]
        table = subjects.table
        text = quoted(cell) if (cell := table.texts(column)[row]) else "empty"
        raise table.error(row, column, f" is {text}, and must be {wanted}.")
