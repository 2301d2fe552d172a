"""Apply --missing-value, which names the numbers that stand for a missing value."""

from dataclasses import replace

import numpy as np

from penalized._errors import InputError, MinorNote
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.names.columns import ColumnRoles
from wbfmr_bayes._reading.numbers import plain_number
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Request


def without_codes(table: Table, columns: ColumnRoles, request: Request) -> Table:
    """Return `table` with the cells that hold a code emptied, and note how many there were.

    A code holds for the response, the covariates, the curves and the described columns, or as
    COLUMN=CODE for one column alone.
    """
    measured = [columns.response, *columns.covariates.values(), *columns.described.values()]
    measured += [*columns.values, *(j for curve in columns.curves.values() for j in curve.columns)]
    cells = list(table.columns)
    for flag in request.missing_values:
        name, _, text = flag.rpartition("=")
        if (code := plain_number(text.strip())) is None:
            raise InputError(f"--missing-value takes a number, as in 9 or age=999, not {flag!r}.")
        chosen = measured
        if name and columns.is_training:
            chosen = [table.require(name.strip(), "--missing-value")]
        elif name:
            chosen = [table.find(name.strip())]
        counts = {}
        for j in dict.fromkeys(j for j in chosen if j is not None):
            if (is_code := _holds(table, j, code)).any():
                cells[j] = np.where(is_code, "" if cells[j].dtype == object else np.nan, cells[j])
                counts[table.names[j]] = int(is_code.sum())
        if counts:
            where = f"{counted(sum(counts.values()), 'cell')} of {listed(map(quoted, counts), 6)}"
            table.notes.append(MinorNote(f"Took {text} as missing in {where}."))
        elif columns.is_training:
            table.notes.append(f"--missing-value {flag} matches no cell that the fit uses.")
    return replace(table, columns=cells)


def _holds(table: Table, column: int, code: float) -> np.ndarray:
    """Return which cells of a column hold the number `code`."""
    try:
        return np.isclose(table.numbers(column), code, 1e-7, 0)  # A file may have single precision.
    except InputError:
        return np.array([plain_number(text) == code for text in table.texts(column)])
