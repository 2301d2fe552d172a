"""Read SPSS, Stata and SAS files, with their value labels and declared missing values."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from wbfmr_bayes._reading.formats.files import check_size, optional, python_encoding, reading
from wbfmr_bayes._reading.formats.variables import Variable, table_of
from wbfmr_bayes._reading.table import Table

# This maps the first bytes of each kind of file to its program and its reader in pyreadstat.
_KINDS = {
    rb"\$FL[23]": ("SPSS", "read_sav"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": ("Stata", "read_dta"),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*\*\*": ("SAS", "read_xport"),
}
# SPSS and SAS data files record their encoding, and Stata's are in UTF-8 from format 118 on.
_STATES_ENCODING = rb"\$FL|\x00|<stata_dta><header><release>1(1[89]|[2-9])"


def read_labelled(path: Path, start: bytes, encoding: str | None) -> Table | None:
    """Return the table in an SPSS, Stata or SAS file, or None if the file is of another kind.

    `start` holds the file's first bytes, and `encoding` is the value of --encoding.
    """
    if not (kind := next((kind for magic, kind in _KINDS.items() if re.match(magic, start)), None)):
        return None
    check_size(path.name, path.stat().st_size, memory_per_byte=10)
    program, reader = kind
    read = getattr(optional("pyreadstat", "stats", f"{program} files"), reader)
    notes = []
    how = ", with that --encoding" if encoding else ""
    with reading(path.name, f"a file of {program}{how}"):
        try:
            frame, about = read(str(path), encoding=encoding and _for_iconv(encoding))
            is_guess = not encoding and not re.match(_STATES_ENCODING, start)
        except Exception:  # pyreadstat raises several kinds for text that is not UTF-8.
            if encoding:
                raise
            frame, about = read(str(path), encoding="WINDOWS-1252")
            is_guess = True
    variables = [
        _variable(name, own, about.variable_value_labels.get(name, {}))
        for name, own in frame.items()
    ]
    if is_guess and not all(map(_is_ascii, variables)):
        notes.append(
            f"{path.name} does not state the encoding of its text. Numbers are not affected; if "
            "names or labels look wrong, give --encoding."
        )
    return table_of(path.name, variables, notes)


def _is_ascii(one: Variable) -> bool:
    cells = one.values if one.values.dtype == object else ()
    return "".join([one.name, *one.labels.values(), *cells]).isascii()


def _for_iconv(encoding: str) -> str:
    """Return the name by which pyreadstat knows an encoding that Python knows."""
    name = python_encoding(encoding)
    return {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8"}.get(
        name, name.replace("iso8859", "iso-8859").upper()
    )


def _variable(name: str, column: pd.Series, labels: dict[float | str, str]) -> Variable:
    """Return a column as a `Variable`, with the value labels whose codes have its type."""
    if column.dtype == object and all(isinstance(cell, int | float) for cell in column.dropna()):
        column = column.astype(float)  # Whole numbers with a gap come as objects.
    is_text = column.dtype.kind not in "iuf"
    if is_text:
        values = np.where(column.isna(), "", column.map(str)).astype(object)
    else:
        values = column.to_numpy()
    own = {code: text for code, text in labels.items() if isinstance(code, str) == is_text}
    return Variable(name, values, labels=own)
