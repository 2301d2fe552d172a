"""Read a table from an xlsx, xlsb, xls or ods workbook."""

import datetime
import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from penalized._errors import InputError
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.formats import layout
from wbfmr_bayes._reading.formats.files import check_size, optional, reading
from wbfmr_bayes._reading.formats.headers import Row
from wbfmr_bayes._reading.numbers import detect_notation, number_text
from wbfmr_bayes._reading.table import Table, fold
from wbfmr_bayes._reading.types import Request

_Cells = list[list[object]]
# In an xlsx file, calamine does not show errors, formulas with no saved value, or padded ids.
_HIDDEN = re.compile(rb'<c [^>]*t="e"|(</f>|<f[^>]*/>)(<v ?/>|<v></v>)?</c>|formatCode="00+"')


def read_excel(path: Path, request: Request, expected: Collection[str]) -> Table:
    """Return the table on the sheet of --sheet, or else on the one with the `expected` names."""
    calamine = optional("python_calamine", "excel", "workbooks")
    notes: list[str] = []
    with reading(path.name, "an xlsx, xls or ods workbook"), path.open("rb") as file:
        has_hidden = zipfile.is_zipfile(path) and _check_archive(path)
        book = calamine.CalamineWorkbook.from_filelike(file)  # A path would be read by extension.
        shown = calamine.SheetVisibleEnum.Visible
        heads = {
            one.name: book.get_sheet_by_name(one.name).to_python(False, layout.HEADER_SEARCH_ROWS)
            for one in book.sheets_metadata
            if len(book.sheet_names) > 1
            and one.visible == shown
            and one.typ == calamine.SheetTypeEnum.WorkSheet
        }
        title = _choose_sheet(path.name, book.sheet_names, heads, request.sheet, expected, notes)
        sheet = book.get_sheet_by_name(title)
        cells = sheet.to_python(skip_empty_area=False)
        for row, column, text in _hidden_cells(path, title) if has_hidden else ():
            cells += [[] for _ in range(row + 1 - len(cells))]
            cells[row] += [""] * (column + 1 - len(cells[row]))
            cells[row][column] = text
        _unmerge(cells, sheet.merged_cell_ranges or [], notes)
    if not (rows := _as_text(cells, ".")):
        raise InputError(f"Sheet {quoted(title)} of {path.name} is empty.")
    header = rows[layout.find_header(rows, expected)[0]][0]
    sample = layout.sample_cells(list(enumerate(cells[header:])))
    texts = [cell for cell in sample if isinstance(cell, str)]
    notation = replace(detect_notation(texts, request.decimal, point_is_usual=True), usual=False)
    rows = rows if notation.mark == "." else _as_text(cells, notation.mark)
    at = layout.find_header(rows, expected)[0]
    return layout.table_from_rows(path.name, rows, at, notation, notes, expected)


def _check_archive(path: Path) -> bool:
    """Return whether a zip archive is an xlsx file with cells that `_hidden_cells` must read.

    An archive that is no workbook, or is too large when unpacked, is refused.
    """
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if not any(re.fullmatch(r"xl/workbook.*|content\.xml", name) for name in names):
            raise InputError(
                f"{path.name} is a zip archive but not a workbook. Unpack it, or save the table "
                "as xlsx or CSV."
            )
        check_size(path.name, sum(one.file_size for one in archive.infolist()), memory_per_byte=4)
        parts = (name for name in names if re.fullmatch(r"xl/(styles|worksheets/.*)\.xml", name))
        return any(_HIDDEN.search(archive.read(name)) for name in parts)


def _hidden_cells(path: Path, title: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row, column and text of each cell that calamine does not show as the user sees it.

    These are errors, formulas with no saved value, and whole numbers padded with zeros. Reading
    them with openpyxl ensures that an error is reported, and not taken for a gap.
    """
    load = optional("openpyxl", "excel", "xlsx files").load_workbook
    with path.open("rb") as first, path.open("rb") as second:
        books = load(first, read_only=True), load(second, read_only=True, data_only=True)
        with closing(books[0]), closing(books[1]):
            for book in books:
                book[title].reset_dimensions()  # Some programs record a wrong size.
            pairs = zip(*(book[title].iter_rows() for book in books), strict=True)
            for row, pair in enumerate(pairs):
                for column, (typed, saved) in enumerate(zip(*pair, strict=True)):
                    if saved.data_type == "e":
                        yield row, column, saved.value
                    elif typed.data_type == "f" and saved.value is None and saved.data_type == "n":
                        yield row, column, str(typed.value)
                    elif type(saved.value) is int and re.fullmatch("00+", saved.number_format):
                        yield row, column, f"{saved.value:0{len(saved.number_format)}d}"


def _choose_sheet(
    file: str,
    titles: list[str],
    heads: dict[str, _Cells],
    wanted: str | None,
    expected: Collection[str],
    notes: list[str],
) -> str:
    """Return the title of the `wanted` sheet, or else of the one with the most `expected` names.

    `heads` holds the first rows of each sheet that may be chosen. A tie is refused.
    """
    if wanted is not None:
        for title in titles:
            if fold(title) == fold(wanted):
                return title
        raise InputError(
            f"{file} has no sheet {quoted(wanted)} (--sheet). It has {listed(map(quoted, titles))}."
        )
    filled = {title: rows for title, cells in heads.items() if (rows := _as_text(cells, "."))}
    scores = {title: layout.find_header(rows, expected)[1] for title, rows in filled.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{file} has several sheets that could hold the data: {listed(map(quoted, best))}. "
            "Choose one with --sheet."
        )
    if len(scores) > 1:
        notes.append(f"Read sheet {quoted(best[0])} of {file}; --sheet chooses another.")
    return (best or titles)[0]


def _unmerge(cells: _Cells, ranges: list[tuple[tuple[int, int], ...]], notes: list[str]) -> None:
    """Copy each cell that is merged downwards into the rows that it spans, in place.

    Cells that are merged across columns are left alone, since they are titles.
    """
    tall = [(top, left, bottom) for (top, left), (bottom, right) in ranges if left == right]
    for top, column, bottom in tall:
        for row in cells[top + 1 : bottom + 1]:
            if column < len(row) and any(cell != "" for cell in row):
                row[column] = cells[top][column]
    if tall:
        notes.append(f"Repeated {counted(len(tall), 'merged cell')} in each row that they span.")


def _as_text(cells: _Cells, mark: str) -> list[Row]:
    """Return the rows that are not blank as text, numbered from 1 and padded to equal length.

    Numbers are written exactly, with the decimal `mark` that the sheet's text cells use.
    """

    def text(cell: object) -> str:
        if isinstance(cell, bool):
            return str(cell).upper()
        if isinstance(cell, int | float):
            return number_text(cell).replace(".", mark)
        return str(cell).removesuffix(" 00:00:00" if isinstance(cell, datetime.datetime) else "")

    width = max(map(len, cells), default=0)
    rows = ([*map(text, row), *[""] * (width - len(row))] for row in cells)
    return [(number, row) for number, row in enumerate(rows, 1) if not layout.is_blank(row)]
