"""Read large text tables quickly with pyarrow.

A file that pyarrow cannot read safely is left to `text`, which is slower but can say what is wrong.
"""

import mmap
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from penalized._errors import InputError
from penalized._memory import require_memory
from wbfmr_bayes._reading.formats.files import SMALLER, check_size
from wbfmr_bayes._reading.formats.text import read_text
from wbfmr_bayes._reading.table import Table, fold, loose_key
from wbfmr_bayes._reading.types import Request

# `read_text` learns the layout from this many bytes. It reads the whole of any file that is less
# than four times as large.
HEAD_BYTES = 2**17
_BLOCK_BYTES = 2**23
# This finds a remark, a stray quote, a control character or a byte-order mark in a cell of text.
_IRREGULAR = re.compile('^ *[#"]|[\x00-\x08\n\r\x0e-\x1a\ufeff]')
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "."]


def read_bulk(path: Path, request: Request, expected: Collection[str]) -> Table | None:
    """Return the table in a large text file, or None if `read_text` must read it instead.

    The header, separator and decimal mark are learned from the start of the file. The result is
    None if the file is small, needs more than pyarrow can do, or is less regular further down.
    """
    if (size := path.stat().st_size) < 4 * HEAD_BYTES:
        return None
    check_size(path.name, size, memory_per_byte=0)
    with path.open("rb") as file:
        start = file.read(HEAD_BYTES) + b"".join(file.readline(2**24) for _ in range(3))
    try:
        head, separator = read_text(path.name, start, request, expected)
    except InputError:
        return None
    if b"\0" in start or separator == " " or request.encoding:
        return None
    named = set(map(loose_key, expected))
    numeric = []
    for column, name in enumerate(head.names):
        with suppress(InputError):
            # A column that a flag names keeps its spelling, as does the first, which may be labels.
            if column and loose_key(name) not in named and np.isfinite(head.numbers(column)).any():
                numeric.append(column)
    n_cells = len(head.names) * start.count(b"\n") * size / len(start)
    require_memory(size + 32 * n_cells, f"Reading {path.name}", SMALLER)
    if not head.notation.known or (head.notation.usual and _has_point(path, len(start))):
        return None
    return _read_with_pyarrow(path, head, separator, numeric)


def _has_point(path: Path, after: int) -> bool:
    """Return whether a point occurs anywhere past the first `after` bytes of a file.

    If those bytes did not show the decimal mark, a later point might mark thousands.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(b".", after) >= 0


def _read_with_pyarrow(path: Path, head: Table, separator: str, numeric: list[int]) -> Table | None:
    """Parse the whole file with pyarrow, and return its table, or None if it is irregular.

    `head` is the table read from the start of the file. The `numeric` columns are parsed as floats
    and the others as text. Blank rows are left out.
    """
    import pyarrow
    from pyarrow import csv

    keys = [str(column) for column in range(len(head.names))]
    first = int(head.rows[0])
    types = dict.fromkeys(keys, pyarrow.string()) | {keys[j]: pyarrow.float64() for j in numeric}
    try:
        with path.open("rb") as file:  # Given a path, pyarrow would go by the extension.
            parsed = csv.read_csv(
                file,
                csv.ReadOptions(block_size=_BLOCK_BYTES, skip_rows=first - 1, column_names=keys),
                csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types, null_values=_MISSING, decimal_point=head.notation.mark
                ),
            )
    except ValueError:
        return None
    columns = [column.to_numpy() for column in parsed.columns]
    texts = {j: columns[j] for j in set(range(len(keys))) - set(numeric)}
    del parsed
    pyarrow.default_memory_pool().release_unused()
    filled = np.any([columns[j] != "" for j in texts], axis=0)
    filled[~filled] = np.any([~np.isnan(columns[j][~filled]) for j in numeric], axis=0)
    last = np.flatnonzero(filled)[-1]
    for j, cells in texts.items():  # Only `read_text` handles quotes, remarks and repeated headers.
        name = fold(head.names[j])
        if any(_IRREGULAR.search(cell) or fold(cell) == name != "" for cell in set(cells)):
            return None
    if any(np.isinf(columns[j]).any() for j in numeric):
        return None
    if sum(np.isnan(columns[j][last]) for j in numeric) > len(numeric) / 2:
        return None
    rows = np.arange(first, first + len(filled))
    table = replace(head, columns=columns, rows=rows, ordinals=np.cumsum(filled) - 1)
    return table.take(filled)
