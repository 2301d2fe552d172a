"""Summarise what was read from a file, as data and as sentences for the user."""

import numpy as np

from penalized._wording import counted, quoted
from wbfmr_bayes._reading.types import Account, PredictorAccount


def predictor_account(
    name: str, values: np.ndarray, grid: np.ndarray | None, columns: list[str]
) -> PredictorAccount:
    """Return a summary of one predictor: its name, shape, and first and last column and position.

    `columns` holds the column names in the order of the grid. A predictor from a long table has one
    column, and images have none.
    """
    return {
        "name": name,
        "first_column": columns[0] if columns else None,
        "last_column": columns[-1] if columns else None,
        "n_points": int(values[0].size),
        "shape": list(values.shape[1:]),
        "grid": None if grid is None else [float(grid[0]), float(grid[-1])],
    }


def describe_account(account: Account) -> list[str]:
    """Return a sentence on the rows, one on any response, and one on each predictor."""
    rows = ""
    if account["n_rows"] > account["n_subjects"]:
        rows = f" in {counted(account['n_rows'], 'row')}"
    said = [
        f"Read {counted(account['n_subjects'], 'subject')}{rows} from {account['file']}, and "
        f"skipped {counted(account['rows_skipped'], 'row')}."
    ]
    if ends := account["response_range"]:
        low, high = (quoted(end) if isinstance(end, str) else f"{end:g}" for end in ends)
        span = f"is {low} or {high}" if isinstance(ends[0], str) else f"runs from {low} to {high}"
        said.append(f"The response {quoted(account['response'])} {span}.")
    for one in account["predictors"]:
        name = quoted(one["name"])
        first = one["first_column"]
        last = one["last_column"]
        if one["grid"] is None or first is None or last is None:
            said.append(f"The predictor {name} has {' × '.join(map(str, one['shape']))} voxels.")
            continue
        columns = f"columns {quoted(first)} to {quoted(last)}"
        if first == last:
            columns = f"column {quoted(first)}"
        said.append(
            f"The predictor {name} has {counted(one['n_points'], 'point')} from "
            f"{one['grid'][0]:g} to {one['grid'][1]:g}, in the {columns}."
        )
    return said
