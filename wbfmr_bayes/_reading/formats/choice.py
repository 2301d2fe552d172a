"""Choose a file's reader by its content, since extensions are often wrong."""

import re
from collections.abc import Collection
from pathlib import Path

from penalized._errors import InputError
from wbfmr_bayes._reading.formats.bulk import read_bulk
from wbfmr_bayes._reading.formats.excel import read_excel
from wbfmr_bayes._reading.formats.files import first_bytes, read_bytes
from wbfmr_bayes._reading.formats.labelled import read_labelled
from wbfmr_bayes._reading.formats.matlab import is_matlab, read_matlab
from wbfmr_bayes._reading.formats.r import OBJECT_MAGIC, WORKSPACE_MAGIC, read_r
from wbfmr_bayes._reading.formats.text import read_text
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Request

_AS_TABLE = "with a row for each subject and a column for each position"
# These formats are recognised by their first bytes, only to tell the user how to convert them.
_UNREAD = {
    rb"\x93NUMPY": "a NumPy array. Give a table of responses here, and the array with --images.",
    rb"\x89HDF": "a netCDF or HDF5 file, such as a saved fit. Give the table of data here.",
    rb"%PDF": "a PDF document. Give the table as CSV or xlsx.",
    rb"<!DOCTYPE|<html": "a web page. Download the table itself, as CSV or xlsx.",
    rb"<\?xml": "an XML document. Save the table as CSV or xlsx.",
    rb"\s*##\s*(TITLE|JCAMP-?DX)\s*=": (
        "a JCAMP-DX spectrum. Read your spectra with Python's jcamp or R's readJDX, and save one "
        f"CSV file {_AS_TABLE}."
    ),
    rb'\s*(\[\s*[{\[]|{\s*")': (
        "JSON. Convert it to CSV, as with pandas.read_json(FILE).to_csv('table.csv', index=False)."
    ),
    rb"\x0a\x0a\xfe\xfe": (
        f"a Bruker OPUS spectrum. Export your spectra from OPUS, into one CSV file {_AS_TABLE}."
    ),
    rb"Spectral Data File": (
        f"a Thermo OMNIC spectrum. Export your spectra from OMNIC, into one CSV file {_AS_TABLE}."
    ),
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code. Save the table with to_csv instead.",
    rb"ARROW1": "a Feather file. Save the table as Parquet or CSV.",
    rb"SQLite format": "an SQLite database. Export the table as CSV.",
}


def read_table(path: Path, request: Request, expected: Collection[str]) -> Table:
    """Return the table in a file of any format that is read.

    The `expected` column names help to find its sheet, object and header.
    """
    start = first_bytes(path)
    _refuse_unread(path, start)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_excel(path, request, expected)
    if is_matlab(start):
        return read_matlab(path, request, expected)
    if start.startswith(b"PAR1") and not start[4:5].isalnum() and start[4:5] not in b",;\t_":
        from wbfmr_bayes._reading.formats.parquet import read_parquet  # Loads pyarrow.

        table: Table | None = read_parquet(path)
    else:
        is_plain = not request.transposed and not start.startswith(WORKSPACE_MAGIC + OBJECT_MAGIC)
        table = read_labelled(path, start, request.encoding) or (
            read_bulk(path, request, expected) if is_plain else None
        )
    if table is None:
        content = read_bytes(path)
        if content.startswith(WORKSPACE_MAGIC + OBJECT_MAGIC):
            return read_r(path.name, content, request, expected)
        table = read_text(path.name, content, request, expected)[0]
    if request.sheet is not None:
        table.notes.append(f"--sheet was ignored, because {path.name} holds a single table.")
    return table


def _refuse_unread(path: Path, start: bytes) -> None:
    """Refuse a file whose first bytes, `start`, show a known format that is not read."""
    for pattern, description in _UNREAD.items():
        if re.match(pattern, start.removeprefix(b"\xef\xbb\xbf")):
            raise InputError(f"{path.name} is {description}")
    if path.suffix.lower() == ".spc" and start[1:2] in (b"K", b"L", b"M"):
        raise InputError(
            f"{path.name} is a Galactic SPC file. Read it with R's hyperSpec::read.spc, and save "
            f"one CSV file {_AS_TABLE}."
        )
