"""Conversions of simple values to JSON records, and of tables to groups of arrays.

Callers list every stored name explicitly, so that renaming a field does not change the format.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

Groups = dict[str, xr.Dataset]
Metadata = dict[str, Any]  # parsed JSON
# This maps each stored name to the field that it holds. If a field is renamed, change only the
# value: saved files depend on the key.
Names = Mapping[str, str]

BY_SUBJECT = ("subject", "component")
# Up to this many numbers, drawn functions are stored as they are, so that xarray can read them.
MANY_VALUES = 2**21


def to_record(value: object, names: Names) -> Metadata:
    """Return the fields of `value` that `names` lists, as JSON types under their stored names."""
    return {stored: plain(getattr(value, field)) for stored, field in names.items()}


def from_record(record: Metadata, names: Names) -> Metadata:
    """Return the keyword arguments that rebuild the value from which `record` was made.

    Lists become tuples. Names that the record lacks are left out, so that their defaults apply.
    """
    found = {field: record[stored] for stored, field in names.items() if stored in record}
    return {field: tuple(v) if isinstance(v, list) else v for field, v in found.items()}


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
