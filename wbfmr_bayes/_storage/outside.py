"""The stored form of the columns by which the groups are described."""

import pandas as pd
import xarray as xr

from wbfmr_bayes._storage.values import Groups, Metadata


def encode_outside(table: pd.DataFrame, groups: Groups) -> list[Metadata]:
    """Add the columns to `groups`, and return each one's name and any categories.

    A category is stored as its place among those, and a missing one as −1.
    """
    groups["outside"] = arrays = xr.Dataset()
    records = []
    for k, (name, column) in enumerate(table.items()):
        is_number = column.dtype == float
        arrays[f"column{k}"] = ("row", (column if is_number else column.cat.codes).to_numpy())
        records.append({"name": name, "levels": None if is_number else [*column.cat.categories]})
    return records


def decode_outside(records: list[Metadata], groups: Groups) -> pd.DataFrame:
    """Return the table that `encode_outside` was given."""
    columns = {}
    for k, record in enumerate(records):
        values = groups["outside"][f"column{k}"].values
        levels = record["levels"]
        columns[record["name"]] = pd.Categorical.from_codes(values, levels) if levels else values
    return pd.DataFrame(columns)
