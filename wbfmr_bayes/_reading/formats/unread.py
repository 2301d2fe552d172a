"""Recognise formats that are not read, and tell the user how to convert them."""

import re
from pathlib import Path

from penalized._errors import InputError

_AS_TABLE = "with a row for each subject and a column for each position"
_BY_START = {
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


def refuse_unread(path: Path, start: bytes) -> None:
    """Refuse a file whose first bytes, `start`, show a known format that is not read."""
    for pattern, description in _BY_START.items():
        if re.match(pattern, start.removeprefix(b"\xef\xbb\xbf")):
            raise InputError(f"{path.name} is {description}")
    if path.suffix.lower() == ".spc" and start[1:2] in (b"K", b"L", b"M"):
        raise InputError(
            f"{path.name} is a Galactic SPC file. Read it with R's hyperSpec::read.spc, and save "
            f"one CSV file {_AS_TABLE}."
        )
