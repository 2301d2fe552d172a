"""Plain values in a saved file: JSON records and tables, under names that are written out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

Groups = dict[str, xr.Dataset]
Metadata = dict[str, Any]  # parsed JSON
# Each stored name, with the field that it holds. Rename a field on the right, never on the left.
Names = Mapping[str, str]

BY_SUBJECT = ("subject", "component")
# Up to this many numbers, drawn functions are stored as they are, so that xarray can read them.
MANY_VALUES = 2**21


def to_record(value: object, names: Names) -> Metadata:
    return {stored: plain(getattr(value, field)) for stored, field in names.items()}


def from_record(record: Metadata, names: Names) -> Metadata:
    """Keyword arguments for the value that gave `record`. Lists become tuples."""
    found = {field: record[stored] for stored, field in names.items() if stored in record}
    return {field: tuple(v) if isinstance(v, list) else v for field, v in found.items()}


def to_group(table: pd.DataFrame, columns: Sequence[str]) -> xr.Dataset:
    return xr.Dataset({name: ("row", np.asarray(table[name])) for name in columns})


def from_group(group: xr.Dataset, columns: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame({name: group[name].values for name in columns})


def plain(value: object) -> object:
    """JSON types. An object, such as a splitter or a generator, is recorded by its repr."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)
