"""Choose a file's reader by its content, since extensions are often wrong."""

from collections.abc import Collection
from pathlib import Path

from wbfmr_bayes._reading.formats.bulk import read_bulk
from wbfmr_bayes._reading.formats.excel import read_excel
from wbfmr_bayes._reading.formats.files import first_bytes, read_bytes
from wbfmr_bayes._reading.formats.labelled import read_labelled
from wbfmr_bayes._reading.formats.matlab import is_matlab, read_matlab
from wbfmr_bayes._reading.formats.r import OBJECT_MAGIC, WORKSPACE_MAGIC, read_r
from wbfmr_bayes._reading.formats.text import read_text
from wbfmr_bayes._reading.formats.unread import refuse_unread
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Request


def read_table(path: Path, request: Request, expected: Collection[str]) -> Table:
    """Return the table in a file of any format that is read.

    The `expected` column names help to find its sheet, object and header.
    """
    start = first_bytes(path)
    refuse_unread(path, start)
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
