"""The one form that every file format is read into."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from penalized._internal import InputError, listed, quoted
from wbfmr_bayes._reading.numbers import (
    CellError,
    Notation,
    number_text,
    parse_numbers,
    plain_number,
    tidy,
)

ROW_NAMES = "row.names"
# How the folded names of a grid start; and the folded names of an id, and of a visit.
GRID_NAMES = ("arg", "wave", "grid", "freq", "time", "axis", "wl", "lambda", "ppm", "nm")
ID_NAMES = re.compile(
    r"(.*[ ._])?id|(subject|subj|sample|participant|patient)([ ._]?(id|no|name))?"
)
VISIT_NAMES = re.compile(
    r"(.*[ ._])?(ses|sess|session|visit|wave|occasion|time[ ._]?point|follow[ ._]?up)"
    r"([ ._]?(id|no|nr|num|number|name|code))?|(redcap_)?event_?name"
)
_DITTO = {'"', "″", "”", "〃", "''"}
# R's make.names puts X before a number and turns its minus signs into dots.
_R_NUMBER = re.compile(r"[Xx](\.?)(\d+(?:\.\d+)?)(?:e\.(\d+))?")


def fold(name: str) -> str:
    """A name without regard to letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())


def r_number(name: str) -> float | None:
    """The number that R would have renamed to this: 850 for X850, -5 for X.5."""
    match = _R_NUMBER.fullmatch(name)
    return float(f"{'-' if match[1] else ''}{match[2]}e-{match[3] or 0}") if match else None


def loose(name: str) -> Hashable:
    """What is left of a name after R, or a person, has rewritten its punctuation."""
    for number in (plain_number(name), r_number(name)):
        if number is not None:
            return number
    # The sign of t_-5 tells it from t_5.
    return re.sub(r"[ ._]+|-(?!\d)", "_", fold(name).lstrip("# "))


_NAME_KEYS: tuple[Callable[[str], Hashable], ...] = (str.strip, fold, loose)


@dataclass(frozen=True)
class Table:
    """Named columns whose cells are interpreted only when they are asked for.

    Attributes
    ----------
    file : the base name, for messages.
    names, columns : a column is an array of numbers, or an object array of str.
    rows : each row's number as the user's editor or spreadsheet shows it.
    ordinals : each row's place among the file's data rows, from 0.
    matrices : the columns into which each matrix column was spread.
    factors : the columns that the file itself marks as categorical.
    notes : sentences for the user, shared with every selection of rows.
    grids : by matrix, the stored vectors that could be its grid, by name.
    labels : by column, what its codes stand for.
    positions : by column, the position that a second header gives it.
    skipped : the file's rows that hold something, but are neither the header nor here.
    second_header : whether a row above the header is as full as it is.
    transposed : whether the rows are the file's columns.
    turned : whether a matrix had a column for each row.
    visit : the column by which a join told an id's rows apart.
    id_column : the column of ids, once it is known, which messages then quote.
    joined : a second file's table, row for row, whose columns are the last ones here.
    """

    file: str
    names: list[str]
    columns: list[np.ndarray]
    rows: np.ndarray
    ordinals: np.ndarray
    notation: Notation = field(default_factory=Notation)
    matrices: dict[str, list[int]] = field(default_factory=dict)
    factors: frozenset[int] = frozenset()
    notes: list[str] = field(default_factory=list)
    grids: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    labels: dict[int, dict[float | str, str]] = field(default_factory=dict)
    positions: dict[int, float] = field(default_factory=dict)
    skipped: int = 0
    second_header: bool = False
    transposed: bool = False
    turned: bool = False
    visit: str | None = None
    id_column: int | None = None
    joined: "Table | None" = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, selection: np.ndarray) -> Self:
        """The rows where a boolean array is true, or those with these indexes."""
        if selection.dtype == bool and selection.all():
            return self
        return replace(
            self,
            columns=[column[selection] for column in self.columns],
            rows=self.rows[selection],
            ordinals=self.ordinals[selection],
            joined=self.joined and self.joined.take(selection),
        )

    @cached_property
    def _indexes(self) -> list[dict[Hashable, list[int]]]:
        indexes: list[dict[Hashable, list[int]]] = [defaultdict(list) for _ in _NAME_KEYS]
        for key, index in zip(_NAME_KEYS, indexes, strict=True):
            for column, name in enumerate(self.names):
                if name:
                    index[key(name)].append(column)
        return indexes

    def find(self, name: str) -> int | None:
        """The column with this name, or failing that with the name spelled another way."""
        for key, index in zip(_NAME_KEYS, self._indexes, strict=True):
            matches = index.get(key(name), [])
            if len(matches) > 1:
                raise InputError(
                    f"{self.file} has {len(matches)} columns named {quoted(name)}: columns "
                    f"{listed(column + 1 for column in matches)}. Rename or remove all but one."
                )
            if matches:
                return matches[0]
        return None

    def require(self, name: str, role: str) -> int:
        """Like `find`, but a name that is not there is an error. `role` says who asked."""
        column = self.find(name)
        if column is not None:
            return column
        if fold(name) in map(fold, self.matrices):
            raise InputError(f"{quoted(name)} ({role}) is a matrix. Give one of its columns.")
        files = f"{self.file}, joined with {self.joined.file}," if self.joined else self.file
        raise InputError(f"{files} has no column {quoted(name)} ({role}). {self.hint(name)}")

    def home(self, column: int) -> tuple["Table", int]:
        """The table of the file that a column came from, and its place there."""
        if self.joined and (own := column - len(self.names) + len(self.joined.names)) >= 0:
            return self.joined, own
        return self, column

    def hint(self, name: str) -> str:
        """A sentence that offers the names nearest to an unknown one, or else the first few."""
        if any(fold(name) == fold(str(cell)) for cell in self.columns[0][:5000]):
            return "A row has that name. If each subject is a column, give --transposed."
        names = {fold(known): known for known in [*self.matrices, *self.names[:5000]] if known}
        near = difflib.get_close_matches(fold(name), names, n=3)
        if near:
            return f"Did you mean {' or '.join(quoted(names[key]) for key in near)}?"
        return f"Its columns are {listed(map(quoted, names.values()))}."

    def place(self, row: int | np.integer, column: int) -> str:
        """Where a cell is, for a message."""
        table, name = self.home(column)[0], quoted(self.names[column])
        first, second = ("column", "row") if table.transposed else ("row", "column")
        return f"{table.file}, {first} {table.rows[row]}, {second} {name}"

    def error(self, row: int | np.integer, column: int, problem: str) -> InputError:
        """Return an error that gives a cell's place, its `problem` and its subject."""
        who = "" if self.id_column in (None, column) else self.texts(self.id_column or 0)[row]
        whose = f" That is of subject {who}." if who else ""
        return InputError(f"{self.place(row, column)}{problem.rstrip()}{whose}")

    def texts(self, column: int) -> list[str]:
        """A column as typed, without surrounding space. Missing numbers are empty."""
        cells = self.columns[column]
        if cells.dtype == object:
            return [unicodedata.normalize("NFC", cell.strip()) for cell in cells.tolist()]
        if cells.dtype.kind == "f" and cells.itemsize < 8:  # 0.1, and not 0.10000000149.
            cells = cells.astype(str).astype(float)
        return ["" if cell != cell else number_text(cell) for cell in cells.tolist()]

    def words(self, column: int) -> list[str]:
        """`texts`, for a column that says who or what a row is."""
        texts = self.texts(column)
        for row, text in enumerate(texts):
            if text in _DITTO:
                raise InputError(f"{self.place(row, column)} is a ditto mark. Write the value out.")
        return texts

    def numbers(self, column: int, advice: str = "") -> np.ndarray:
        """A column as finite floats, with NaN where a value is missing."""
        cells = self.columns[column]
        try:
            if cells.dtype == object:
                numbers = parse_numbers(cells.tolist(), self.home(column)[0].notation)
            else:
                numbers = cells.astype(float, copy=False)
            if np.isinf(numbers).any():
                raise CellError(
                    int(np.isinf(numbers).argmax()),
                    "is infinite. Correct it, or leave the cell empty if the value is missing.",
                )
        except CellError as error:
            text = quoted(self.texts(column)[error.index])
            raise self.error(error.index, column, f": {text} {error.reason} {advice}") from None
        return numbers
