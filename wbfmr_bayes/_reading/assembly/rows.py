"""Assign the rows of a table to subjects."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from penalized._errors import InputError
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.assembly.covariates import is_absent
from wbfmr_bayes._reading.table import Table


@dataclass(frozen=True)
class SubjectRows:
    """A table with each row assigned to a subject. In a wide table every row is its own.

    Attributes
    ----------
    ids : (n_subjects,) object array of str.
    of_row : (n_rows,) each row's index into `ids`.
    named : whether the ids come from a column.
    """

    table: Table
    ids: np.ndarray
    of_row: np.ndarray
    named: bool

    def take(self, keep: np.ndarray) -> "SubjectRows":
        """Return the subjects for whom a boolean array is true, with their rows."""
        rows = keep[self.of_row]
        renumbered = (np.cumsum(keep) - 1)[self.of_row[rows]]
        return SubjectRows(self.table.take(rows), self.ids[keep], renumbered, self.named)

    def first_rows(self) -> np.ndarray:
        """Return the index of each subject's first row."""
        return np.unique(self.of_row, return_index=True)[1]

    def describe(self, which: np.ndarray, limit: int = 10) -> str:
        """Return text that lists some subjects by id, or by row number if they have no ids."""
        if self.named:
            return listed(self.ids[which], limit)
        return listed((f"row {row}" for row in self.table.rows[self.first_rows()[which]]), limit)

    def collapse(self, values: np.ndarray, column: int) -> np.ndarray:
        """Return one value for each subject, from `values` that have one for each row.

        A subject's value may be repeated or given once. Two different values are refused, in a
        message that names `column`.
        """
        result = values[self.first_rows()]
        present = np.flatnonzero(~is_absent(values))
        owners, first = np.unique(self.of_row[present], return_index=True)
        result[owners] = values[present[first]]
        for row in present[values[present] != result[self.of_row[present]]]:
            subject = self.of_row[row]
            earlier = present[first[np.searchsorted(owners, subject)]]
            texts = self.table.texts(column)
            raise InputError(
                f"{self.table.place(row, column)}: subject {self.ids[subject]} has "
                f"{quoted(texts[row])} here but {quoted(texts[earlier])} in row "
                f"{self.table.rows[earlier]}. It must be the same in all of a subject's rows; "
                "for several visits, give --visit COL, or select one with --where."
            )
        return result


def wide_subjects(table: Table, id_column: int | None) -> SubjectRows:
    """Return a subject for each row, named by the column of ids or else by its number."""
    if id_column is None:
        ids = [str(ordinal + 1) for ordinal in table.ordinals]
    else:
        typed = table.labels_in(id_column)
        ids = [text or f"row {row}" for text, row in zip(typed, table.rows, strict=True)]
        if "" in typed:
            table.notes.append(
                f"Found {counted(typed.count(''), 'row')} with no id, and used the row number."
            )
    return SubjectRows(table, np.array(ids, object), np.arange(len(table)), id_column is not None)


def note_repeated_ids(ids: list[str], notes: list[str]) -> None:
    """Tell the user if rows that the model takes as independent share an id."""
    repeated = [name for name, count in Counter(ids).items() if count > 1]
    if repeated:
        notes.append(
            f"Found {counted(len(repeated), 'id')} in more than one row: {listed(repeated)}. The "
            "model takes rows as independent, so repeated measurements make its bands too narrow. "
            "Leave out --rows independent to model them."
        )
