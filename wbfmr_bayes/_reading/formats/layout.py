"""Find the header and the rows of data among the cells of a text file or a sheet."""

import re
from collections.abc import Collection, Sequence
from statistics import median_low
from typing import TypeVar

import numpy as np

from penalized._errors import InputError
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.formats.files import check_width
from wbfmr_bayes._reading.formats.headers import Row, check_header, positions_in
from wbfmr_bayes._reading.numbers import Notation, is_number, tidy
from wbfmr_bayes._reading.table import ROW_NAMES, Table, fold, loose_key

Cell = TypeVar("Cell")

HEADER_SEARCH_ROWS = 100
_FOOTNOTE = re.compile(r"[*†‡#©]|(source|notes?|quelle)\b|[^:]*[^\W\d]:|(\S+ ){3}")


def is_blank(cells: list[str]) -> bool:
    """Return whether a row holds nothing but white space."""
    return not any(map(str.strip, cells))


def _n_filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def find_header(rows: Sequence[Row], expected: Collection[str]) -> tuple[int, int]:
    """Return the index of the header among the rows, and how many `expected` names it holds.

    The header is the first row with the most expected names. Among those, a row that is over half
    as full as the data is preferred.
    """
    rows = rows[:HEADER_SEARCH_ROWS]
    wanted = {loose_key(name) for name in expected}
    # The corner above a column of row names may be empty.
    filled = [_n_filled(cells) + (len(cells) == 2 and not cells[0].strip()) for _, cells in rows]
    usual = median_low(filled[len(filled) // 2 :])
    best = 0
    best_score = (-1, False)
    for index, (_, cells) in enumerate(rows):
        words = [cell for cell in cells if not is_number(cell)]
        score = (len(wanted.intersection(map(loose_key, words))), filled[index] > usual / 2)
        if score > best_score:
            best = index
            best_score = score
        if filled[index] > 2 * len(words) and score[1] and (index > best or best_score[0]):
            break  # These are data, and the header cannot come after them.
    return best, best_score[0]


def sample_cells(rows: Sequence[tuple[int, list[Cell]]], limit: int = 50_000) -> list[Cell]:
    """Return the cells of evenly spaced rows, so that there are at most about `limit` cells."""
    step = 1 + sum(len(cells) for _, cells in rows) // limit
    return [cell for _, cells in rows[::step] for cell in cells]


def table_from_rows(
    file: str,
    rows: list[Row],
    at: int,
    notation: Notation,
    notes: list[str],
    expected: Collection[str],
) -> Table:
    """Return the table whose header is `rows[at]`. None of the `rows` may be blank.

    Remarks are skipped, and a second header gives the curve's positions. A row that is shorter than
    the header, or has data beyond its end, is refused.
    """
    header_row, header = rows[at]
    if header[0] == "#" and all(len(cells) < len(header) for _, cells in rows[at + 1 : at + 4]):
        header = header[1:]  # NumPy's savetxt starts the header with a '#'.
    check_width(file, len(header))
    names = [" ".join(tidy(name).split()) for name in header]
    body = _without_remarks(rows[at + 1 :], header, notes)
    check_header(file, (header_row, header), body, expected)
    positions: dict[int, float] = {}
    for number, row in (*rows[max(at - 1, 0) : at], *body[:1]):
        if not positions and (positions := positions_in(row, names, number < header_row)):
            body = [one for one in body if one[0] != number]
            notes.append(
                f"Took row {number} as a second header, which holds the curve's positions."
            )
            if len({names[j] for j in positions}) < len(positions):
                names = [row[j].strip() if j in positions else name for j, name in enumerate(names)]
    if not body:
        raise InputError(f"{file} has a header in row {header_row} but no rows of data below it.")
    if _has_unnamed_row_names(names, body):
        names.insert(0, "")
        positions = {j + 1: place for j, place in positions.items()}
        notes.append(
            "Every row has one cell more than the header, so its first cell was taken as a row "
            f"name, as R writes them, and its second as {quoted(names[1])}."
        )
    names[0] = names[0] or ROW_NAMES
    while not names[-1] and any(len(cells) < len(names) for _, cells in body):
        names.pop()

    cells = np.empty((len(body), len(names)), dtype=object)
    for index, (number, row) in enumerate(body):
        if len(row) < len(names) or not is_blank(row[len(names) :]):
            raise _ragged_row_error(file, number, len(row), len(names), last=index == len(body) - 1)
        cells[index] = row[: len(names)]
    unnamed = [i + 1 for i, name in enumerate(names) if not name and _n_filled(list(cells[:, i]))]
    if unnamed:
        notes.append(
            f"Ignored {counted(len(unnamed), 'column')} with data but no name in row "
            f"{header_row}: column {listed(unnamed)}."
        )
    return Table(
        file,
        names,
        list(cells.T),
        np.array([number for number, _ in body]),
        np.arange(len(body)),
        notation,
        notes=notes,
        positions=positions,
        skipped=len(rows) - 1 - len(body),
        second_header=any(_n_filled(above) >= _n_filled(header) - 1 > 1 for _, above in rows[:at]),
    )


def _has_unnamed_row_names(names: list[str], body: list[Row]) -> bool:
    """Return whether each row starts with a row name that has no cell in the header.

    R's write.table writes row names in that way.
    """
    return (
        all(len(cells) == len(names) + 1 for _, cells in body)
        and any(cells[-1].strip() for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
    )


def _without_remarks(body: list[Row], header: list[str], notes: list[str]) -> list[Row]:
    """Return the rows without comments, repeats of the header and footnotes, which are noted."""
    wide = _n_filled(header) > 2
    has_words = not all(map(is_number, header))
    remarks = {
        number
        for number, cells in body
        if (has_words and cells == header)
        or (wide and cells[0].startswith("#") and len(cells) < len(header) / 2)
    }
    for number, cells in reversed(body):
        first = next(fold(cell) for cell in cells if cell.strip())
        filled = _n_filled(cells)
        is_short = filled < len(header) / 2 and _FOOTNOTE.match(first)
        if not (wide and not is_number(first) and ((filled == 1 and " " in first) or is_short)):
            break
        remarks.add(number)
    if remarks:
        notes.append(
            f"Skipped {counted(len(remarks), 'row')} with a remark or a repeat of the header: "
            f"row {listed(sorted(remarks))}."
        )
    return [row for row in body if row[0] not in remarks]


def _ragged_row_error(
    file: str, number: int, found: int, expected: int, *, last: bool
) -> InputError:
    """Return the error for a row with the wrong number of cells. `last` marks the last row."""
    if found > expected:
        advice = "Put quotes around text or numbers that contain the separator."
    elif last:
        advice = "The file may have been cut short."
    else:
        advice = "Every row needs a cell for each column, even an empty one."
    return InputError(
        f"{file}, row {number} has {counted(found, 'cell')}, but the header has {expected}. "
        + advice
    )
