"""Read delimited text, and detect its encoding and separator."""

import codecs
import csv
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import islice
from statistics import median_low

from penalized._errors import InputError
from penalized._memory import require_memory
from wbfmr_bayes._reading.formats import layout
from wbfmr_bayes._reading.formats.files import SMALLER, check_width, python_encoding
from wbfmr_bayes._reading.formats.headers import Row
from wbfmr_bayes._reading.numbers import detect_notation
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Request

# These are in order of preference, since commas and spaces also occur inside cells.
_SEPARATORS = "\t;,| "
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A))]
# Five bytes have no meaning in Windows-1252. Escapes keep labels that use them distinct.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="backslashreplace")
    for byte in range(128, 256)
}
_BYTES_PER_CELL = 80


def read_text(
    file: str, content: bytes, request: Request, expected: Collection[str]
) -> tuple[Table, str]:
    """Return the table in a CSV, TSV or similar file, and its separator.

    The `expected` column names help to find the separator and the header.
    """
    notes: list[str] = []
    text = _decode(file, content, request.encoding, notes)
    # Files joined end to end have a byte-order mark in the middle; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if control := next((character for character in _CONTROL_CHARACTERS if character in text), ""):
        row = text.count("\n", 0, text.index(control)) + 1
        raise InputError(
            f"{file} is not a text table: row {row} holds binary data ({control!r}). Give a "
            "file in a format that is read, or name its encoding with --encoding."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    check_width(file, 1 + max(lines[0].count(separator) for separator in "\t;,"))
    if declared := re.fullmatch(r'"?sep=([\t;,| ])"?[\t;,]*', lines[0], re.IGNORECASE):
        separator = declared[1]
        lines[0] = ""
    else:
        separator = _detect_separator(lines, expected)
    n_cells = text.count(separator) + len(lines)
    require_memory(len(text) + n_cells * _BYTES_PER_CELL, f"Reading {file}", SMALLER)
    del text

    lines = _keep_ditto_marks(lines, separator)
    try:
        rows = _split(file, lines, separator, strict=True)
    except InputError:
        rows = _split(file, lines, separator, strict=False)
    if not rows:
        raise InputError(f"{file} is empty.")
    at = layout.find_header(rows, expected)[0]
    notation = detect_notation(
        layout.sample_cells(rows[at + 1 :]), request.decimal, point_is_usual=separator != ";"
    )
    if notation.usual:  # The sample may have missed the few cells that show the mark.
        every = (cell for _, cells in rows[at + 1 :] for cell in cells)
        notation = detect_notation(every, None, point_is_usual=separator != ";")
    return layout.table_from_rows(file, rows, at, notation, notes, expected), separator


def _decode(file: str, content: bytes, stated: str | None, notes: list[str]) -> str:
    """Return a file's content as text.

    The encoding comes from a byte-order mark, from the `stated` --encoding, or from signs of
    UTF-16. Otherwise it is UTF-8, and any invalid bytes are read as Windows-1252, with a note.
    """
    marked = next((name for bom, name in _BYTE_ORDER_MARKS.items() if content.startswith(bom)), "")
    encoding = marked or (stated and python_encoding(stated)) or _unmarked_utf16(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeError as error:
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise InputError(
                f"{file}, row {row} is not valid {encoding} text. The file is damaged, or needs "
                "another --encoding."
            ) from None
    notes.append(
        f"{file} is not UTF-8 (see row {row}) and was read as Windows-1252. Numbers are not "
        "affected; if names or labels look wrong, give --encoding."
    )
    # Only the invalid bytes are mapped, since a file edited in two programs can be mostly UTF-8.
    return content.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)


def _unmarked_utf16(content: bytes) -> str | None:
    """Return the encoding if content without a byte-order mark looks like UTF-16, or else None.

    Digits and Latin letters in UTF-16 have a zero in every second byte.
    """
    even = content[0:2000:2]
    odd = content[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _detect_separator(lines: Sequence[str], expected: Collection[str]) -> str:
    """Return the separator that reveals the most expected names, and rows as wide as the header.

    csv.Sniffer is not used, because titles and decimal commas mislead it.
    """
    sample = list(islice(filter(str.strip, lines), layout.HEADER_SEARCH_ROWS))

    def score(separator: str) -> tuple[int, bool, bool]:
        """Score a separator by expected names found, then regular rows, then several columns."""
        rows: list[Row] = []
        for line in sample:
            with suppress(InputError):
                rows += _split("", [line], separator, strict=False)
        if not rows:
            return -1, False, False
        header, n_expected = layout.find_header(rows, expected)
        width = len(rows[header][1])
        n_regular = sum(abs(len(cells) - width) <= 1 for _, cells in rows[header:])
        return n_expected, width > 1 and n_regular > (len(rows) - header) / 2, width > 1

    present = [mark for mark in _SEPARATORS[1:] if any(mark in line for line in sample)]
    # The tab always competes, and wins when the file has a single column.
    return max(["\t", *present], key=score)


def _keep_ditto_marks(lines: list[str], separator: str) -> list[str]:
    """Escape each cell that is only a quotation mark, so that it does not open a quoted cell.

    This is done only where its line and the next are whole rows. `lines` is changed and returned.
    """
    if not (quoting := [k for k, line in enumerate(lines) if '"' in line]):
        return lines
    mark = re.escape(separator)
    counts = [line.count(separator) for line in lines if line]
    lone = re.compile(rf'(?<![^{mark}]) *" *(?![^{mark}])')
    usual = median_low(counts)
    for k in quoting:
        is_whole = all(line.count(separator) >= usual for line in lines[k : k + 2] if line)
        if is_whole and lines[k].count(separator) == usual:
            lines[k] = lone.sub('""""', lines[k])
    return lines


def _split(file: str, lines: Sequence[str], separator: str, *, strict: bool) -> list[Row]:
    """Return the rows that are not blank, as cells, each numbered by the line where it starts.

    Without `strict`, text may follow a closing quote, but no cell may span lines, since a stray
    quote would swallow the rows after it.
    """
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=strict
    )
    rows = []
    number = 1
    with suppress(csv.Error):
        for cells in reader:
            spanned = lines[number - 1 : reader.line_num]
            # Lines that are each a whole row were joined by stray quotes.
            if len(spanned) > 1 and (
                not strict
                or min(spanned[k].count(separator) for k in (0, -1)) >= len(cells) - 1 > 1
            ):
                break
            if not layout.is_blank(cells):
                rows.append((number, cells))
            number = reader.line_num + 1
        else:
            return rows
    raise InputError(
        f"{file}, row {number} has a quotation mark that is not closed, or a cell of more than "
        f"{csv.field_size_limit():,} characters."
    )
