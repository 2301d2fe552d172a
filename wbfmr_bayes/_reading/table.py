"""Define the `Table` that every file format is read into, and how column names are compared."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from penalized._errors import InputError
from penalized._wording import listed, quoted
from wbfmr_bayes._reading.numbers import (
    CellError,
    Notation,
    number_text,
    parse_numbers,
    plain_number,
    tidy,
)

ROW_NAMES = "row.names"
# The name of the grid of a curve that was cut from a daily series.
DAYS = "Days from the event"
# After `fold`, a grid's name starts with one of `GRID_NAMES`. The patterns below match the whole
# name of a column of ids, or of visits.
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
    """Return a name in a form that disregards letter case, extra spaces and Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())


def r_number(name: str) -> float | None:
    """Return the number that R would have renamed to this, or None: 850 for X850, -5 for X.5."""
    match = _R_NUMBER.fullmatch(name)
    return float(f"{'-' if match[1] else ''}{match[2]}e-{match[3] or 0}") if match else None


def loose_key(name: str) -> Hashable:
    """Return a key for a name that stays the same when R or a person rewrites its punctuation.

    The key is a float if the name is a number, and otherwise text.
    """
    for number in (plain_number(name), r_number(name)):
        if number is not None:
            return number
    # The sign of t_-5 tells it from t_5.
    return re.sub(r"[ ._]+|-(?!\d)", "_", fold(name).lstrip("# "))


def is_numbered(name: str) -> bool:
    """Return whether a name is a number, as it was typed or as R rewrites it."""
    return isinstance(loose_key(name), float)


_NAME_KEYS: tuple[Callable[[str], Hashable], ...] = (str.strip, fold, loose_key)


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
    skipped : how many of the file's rows are neither blank, nor the header, nor in this table.
    n_opened : how many rows it had before --where and --join, which a file of images must match.
    second_header : whether a row above the header is about as full as the header.
    transposed : whether the rows are the file's columns.
    corner : if so, the name of the file's first column.
    turned : whether a matrix was transposed, because it had a column for each row.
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
    n_opened: int = 0
    second_header: bool = False
    transposed: bool = False
    corner: str = ""
    turned: bool = False
    visit: str | None = None
    id_column: int | None = None
    joined: "Table | None" = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, selection: np.ndarray) -> Self:
        """Return a table of the rows that a boolean array or an array of indices selects."""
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
        """For each way of comparing names, from strict to loose, the columns that have each key."""
        indexes: list[dict[Hashable, list[int]]] = [defaultdict(list) for _ in _NAME_KEYS]
        for key, index in zip(_NAME_KEYS, indexes, strict=True):
            for column, name in enumerate(self.names):
                if name:
                    index[key(name)].append(column)
        return indexes

    def find(self, name: str) -> int | None:
        """Return the index of the column with this name, or with another spelling of it, or None.

        A name that matches several columns is refused.
        """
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
        """Return a column's index like `find`, but raise an error if there is no such column.

        `role` tells the user what the column was wanted for, and is usually a flag.
        """
        column = self.find(name)
        if column is not None:
            return column
        if fold(name) in map(fold, self.matrices):
            raise InputError(f"{quoted(name)} ({role}) is a matrix. Give one of its columns.")
        files = f"{self.file}, joined with {self.joined.file}," if self.joined else self.file
        raise InputError(f"{files} has no column {quoted(name)} ({role}). {self.hint(name)}")

    def origin_of(self, column: int) -> tuple["Table", int]:
        """Return the table of the file that a column came from in a join, and its index there."""
        if self.joined and (own := column - len(self.names) + len(self.joined.names)) >= 0:
            return self.joined, own
        return self, column

    def hint(self, name: str) -> str:
        """Return advice on an unknown name: --transposed, similar names, or the first few."""
        if any(fold(name) == fold(str(cell)) for cell in self.columns[0][:5000]):
            return "A row has that name. If each subject is a column, give --transposed."
        names = {fold(known): known for known in [*self.matrices, *self.names[:5000]] if known}
        near = difflib.get_close_matches(fold(name), names, n=3)
        if near:
            return f"Did you mean {' or '.join(quoted(names[key]) for key in near)}?"
        return f"Its columns are {listed(map(quoted, names.values()))}."

    def place(self, row: int | np.integer, column: int) -> str:
        """Return a cell's file, row and column as text for a message."""
        table = self.origin_of(column)[0]
        name = quoted(self.names[column])
        first, second = ("column", "row") if table.transposed else ("row", "column")
        return f"{table.file}, {first} {table.rows[row]}, {second} {name}"

    def error(self, row: int | np.integer, column: int, problem: str) -> InputError:
        """Return an error that gives a cell's place, its `problem` and its subject."""
        who = "" if self.id_column in (None, column) else self.texts(self.id_column or 0)[row]
        whose = f" That is of subject {who}." if who else ""
        return InputError(f"{self.place(row, column)}{problem.rstrip()}{whose}")

    def texts(self, column: int) -> list[str]:
        """Return a column as text, as typed but without surrounding space. NaN becomes ''."""
        cells = self.columns[column]
        if cells.dtype == object:
            return [unicodedata.normalize("NFC", cell.strip()) for cell in cells.tolist()]
        if cells.dtype.kind == "f" and cells.itemsize < 8:  # Show 0.1, and not 0.10000000149.
            cells = cells.astype(str).astype(float)
        return ["" if cell != cell else number_text(cell) for cell in cells.tolist()]

    def labels_in(self, column: int) -> list[str]:
        """Return `texts` for a column of ids or categories, and refuse any ditto mark in it."""
        texts = self.texts(column)
        for row, text in enumerate(texts):
            if text in _DITTO:
                raise InputError(f"{self.place(row, column)} is a ditto mark. Write the value out.")
        return texts

    def numbers(self, column: int, advice: str = "") -> np.ndarray:
        """Return a column as finite floats, with NaN where a value is missing.

        Any other cell raises an `InputError`, to whose message `advice` is added.
        """
        cells = self.columns[column]
        try:
            if cells.dtype == object:
                numbers = parse_numbers(cells.tolist(), self.origin_of(column)[0].notation)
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


def transpose(table: Table, id_name: str | None) -> Table:
    """Return the table transposed, so that its header becomes the first column.

    The old first column gives the new names, unless the table has row names as text in a later
    column. The new first column is called `id_name`, unless another column has that name.
    """
    used = [
        j
        for j, name in enumerate(table.names)
        if j and name != ROW_NAMES and (name or any(table.texts(j)))
    ]
    if not used:
        raise InputError(f"{table.file} has a single column, so --transposed leaves no subjects.")
    place = table.names.index(ROW_NAMES) if ROW_NAMES in table.names else 0
    has_names = place > 0 and table.columns[place].dtype == object
    names = table.texts(place if has_names else 0)
    used = [0, *used] if has_names else used
    cells = np.array([[table.names[j], *table.texts(j)] for j in used], object)
    is_free = id_name and fold(id_name) not in map(fold, [table.names[0], *names])
    corner = ROW_NAMES if has_names else table.names[0]
    return Table(
        table.file,
        [str(id_name) if is_free else corner, *names],
        list(cells.T),
        np.array(used) + 1,
        np.arange(len(used)),
        table.notation if table.columns[used[0]].dtype == object else Notation(stated=True),
        notes=table.notes,
        transposed=True,
        corner=table.names[0],
    )
