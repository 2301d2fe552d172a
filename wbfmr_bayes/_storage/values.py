"""Conversions of simple values to JSON records, and of tables to groups of arrays.

Callers list every stored name explicitly, so that no field enters the format by accident. Saved
files depend on those names: if a field is renamed, translate its name where it is stored.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from penalized._errors import FatalNote, MinorNote

Groups = dict[str, xr.Dataset]
Metadata = dict[str, Any]  # parsed JSON

BY_SUBJECT = ("subject", "component")
# Up to this many numbers, drawn functions are stored as they are, so that xarray can read them.
MANY_VALUES = 2**21
_NOTE_KINDS: dict[str, type[str]] = {"plain": str, "fatal": FatalNote, "minor": MinorNote}


def to_record(value: object, names: Sequence[str]) -> Metadata:
    """Return the fields of `value` that `names` lists, as JSON types."""
    return {name: plain(getattr(value, name)) for name in names}


def from_record(record: Metadata, names: Sequence[str]) -> Metadata:
    """Return the keyword arguments that rebuild the value from which `record` was made.

    Lists become tuples. Names that the record lacks are left out, so that their defaults apply.
    """
    found = {name: record[name] for name in names if name in record}
    return {name: tuple(v) if isinstance(v, list) else v for name, v in found.items()}


def to_group(table: pd.DataFrame, columns: Sequence[str]) -> xr.Dataset:
    """Return the `columns` of `table` as a dataset with the one dimension "row"."""
    return xr.Dataset({name: ("row", np.asarray(table[name])) for name in columns})


def from_group(group: xr.Dataset, columns: Sequence[str]) -> pd.DataFrame:
    """Return the table that `to_group` stored."""
    return pd.DataFrame({name: group[name].values for name in columns})


def plain(value: object) -> object:
    """Return `value` converted to JSON types.

    Any other object, such as a splitter or a random generator, is recorded by its repr.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def encode_notes(notes: Sequence[str]) -> Metadata:
    """Return the entries of a record that store `notes`, with how grave each is."""
    kinds = {kind: name for name, kind in _NOTE_KINDS.items()}
    return {"notes": notes, "note_kinds": [kinds[type(note)] for note in notes]}


def decode_notes(record: Metadata) -> tuple[str, ...]:
    pairs = zip(record["notes"], record["note_kinds"], strict=True)
    return tuple(_NOTE_KINDS[kind](note) for note, kind in pairs)
