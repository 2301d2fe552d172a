"""Put the curves of new subjects on the grid that the model was fitted to."""

import re
from dataclasses import replace

import numpy as np

from penalized._errors import InputError
from penalized._wording import listed, quoted
from wbfmr_bayes._reading.names.curves import Curve, columns_matching, default_columns, find_curve
from wbfmr_bayes._reading.numbers import number_text
from wbfmr_bayes._reading.table import Table, fold
from wbfmr_bayes._reading.types import Request, Source

# A training position may be this far from the nearest new one, beyond the new grid's ends and
# within them. Each limit is the larger of a number of steps and a share of the whole range.
_LIMIT_OUTSIDE = (1.01, 0.01)
_LIMIT_INSIDE = (2.01, 0.05)


def match_curve(
    table: Table, source: Source, name: str, pattern: str | None, request: Request
) -> Curve:
    """Return the columns of a new file that hold the training curve `name`, with their grid.

    If the file has all the training positions, the result has the training grid. Otherwise it has
    the file's own grid, from which `interpolate_onto` must interpolate; a grid that leaves any
    training position too far from its points is refused. `pattern` is the value of --curve, if any.
    """
    grid = np.array(source.grids[name])
    wanted = source.columns.get(name) or [number_text(point) for point in grid.tolist()]
    found = [None if pattern else table.find(column) for column in wanted]
    present = [index for index in found if index is not None]
    matrix = next((key for key, own in table.matrices.items() if found[0] in own), None)
    has_own_grid = matrix in table.grids or found[0] in table.positions
    is_counted = np.array_equal(grid, np.arange(len(grid)) + 1)
    # Columns that are only numbered say nothing of their positions, so there the grids must agree.
    is_sure = not (has_own_grid and not is_counted) and not (matrix and _is_numbered(table, matrix))
    if None not in found and is_sure:
        _note_further_columns(table, wanted, source)
        return Curve(present, grid)
    # R, a spreadsheet or a person may have named or rounded the same grid differently.
    pattern = pattern or matrix or (name if len(columns_matching(table, name)) > 1 else None)
    matrix = next((key for key in table.matrices if fold(key) == fold(pattern or "")), None)
    lacks_grid = not request.grid and (matrix not in table.grids or is_counted)
    if matrix and _is_numbered(table, matrix) and lacks_grid:
        columns = table.matrices[matrix]
        if len(columns) == len(grid):
            numbers = [name.rpartition("_")[2] for name in wanted]
            is_falling = numbers == list(map(str, range(len(grid), 0, -1)))
            return Curve(columns[::-1] if is_falling else columns, grid)
        if None not in found and (
            source.ignore or source.range
        ):  # The training matrix was wider too.
            return Curve(present, grid)
        raise InputError(
            f"In {table.file}, {quoted(matrix)} has {len(columns)} points, and the model was "
            f"fitted to {len(grid)}, from {grid[0]:g} to {grid[-1]:g}. Nothing says where its "
            "points lie on that grid: give --grid START:STOP, or save the grid beside it."
        )
    if not (pattern or (len(source.grids) == 1 and len(default_columns(table)) > 1)):
        absent = [column for column, index in zip(wanted, found, strict=True) if index is None]
        raise InputError(
            f"{table.file} lacks {len(absent)} of the {len(wanted)} curve columns that the model "
            f"was fitted to: {listed(map(quoted, absent))}. If they have other names here, give "
            "--curve."
        )
    other = find_curve(table, pattern, replace(request, grid=request.grid or source.grid), set())[1]
    nearest = np.searchsorted((other.grid[1:] + other.grid[:-1]) / 2, grid)
    gaps = np.abs(other.grid[nearest] - grid)
    steps = np.gradient(grid)
    if (gaps <= 1e-6 * np.diff(grid).min()).all():
        return Curve([other.columns[i] for i in nearest], grid)
    outside = (grid < other.grid[0]) | (grid > other.grid[-1])
    reach = [
        np.maximum(count * steps, share * np.ptp(grid))
        for count, share in (_LIMIT_OUTSIDE, _LIMIT_INSIDE)
    ]
    theirs = f"{len(other.grid)} points from {other.grid[0]:g} to {other.grid[-1]:g}"
    ours = f"{len(grid)} from {grid[0]:g} to {grid[-1]:g}"
    if (far := gaps > np.where(outside, *reach)).any():
        raise InputError(
            f"{table.file} has {theirs}, and the model was fitted to {ours}. It has nothing near "
            f"{listed((f'{point:g}' for point in grid[far]), 5)}, which is too far to extrapolate. "
            "If its positions are in other units, give them with --grid START:STOP."
        )
    table.notes.append(
        f"Interpolated {quoted(name)} from its {theirs} onto the model's {ours}. That smooths the "
        "curves a little, which can matter for spectra."
    )
    return other


def _is_numbered(table: Table, matrix: str) -> bool:
    """Return whether a matrix's columns have no names but their numbers."""
    return table.names[table.matrices[matrix][0]] == f"{matrix}_1"


def _note_further_columns(table: Table, wanted: list[str], source: Source) -> None:
    """Add a note if the curve's columns are counted, and go on past the training curve's last."""
    match = re.fullmatch(r"(.*?)(\d+)(\D*)", wanted[-1])
    if match and int(match[2]) - len(wanted) in (-1, 0) and not (source.ignore or source.range):
        further = f"{match[1]}{int(match[2]) + 1:0{len(match[2])}}{match[3]}"
        if table.find(further) is not None:
            table.notes.append(
                f"Left out {quoted(further)} and any later points, since the training curve ended "
                f"at {quoted(wanted[-1])}. If these curves are only sampled more finely, give "
                "--curve and --grid START:STOP."
            )


def interpolate_onto(grid: np.ndarray, values: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return the curves `values`, which lie on the grid `given`, interpolated linearly onto `grid`.

    A point beside a gap becomes a gap, and a point beyond either end takes that end's value.
    """
    if np.array_equal(grid, given):
        return values
    places = np.interp(grid, given, np.arange(len(given)))
    below = np.floor(places).astype(int)
    above = np.ceil(places).astype(int)
    return values[:, below] + (places - below) * (values[:, above] - values[:, below])
