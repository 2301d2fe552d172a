"""Find the columns that make up each curve, and the grid on which they lie."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from glob import escape

import numpy as np

from penalized._errors import InputError
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.names.curve_checks import check_left_out, check_positions
from wbfmr_bayes._reading.names.positions import GRID_ADVICE, read_positions
from wbfmr_bayes._reading.numbers import is_number, plain_number
from wbfmr_bayes._reading.table import DAYS, GRID_NAMES, Table, fold, r_number
from wbfmr_bayes._reading.types import Request

DEFAULT_NAME = "curve"
# Fewer numbered columns than this are more likely to be items or visits than a curve.
_SHORTEST_RUN = 8
_TIME_UNITS = ("second", "minute", "hour", "day", "week", "month", "year", "age")
_NUMBER = r"-?\d+(?:[.,]\d+)?"
# This matches clock times, dates and janitor's decimals, as they are typed or as R rewrites them.
_COMPOUND = re.compile(r"x?\d+([-:./_ ]\d+)*( ?[ap]m)?")


@dataclass(frozen=True)
class Curve:
    """A predictor's columns in a table, in the order of its ascending grid."""

    columns: list[int]
    grid: np.ndarray
    axis: str = ""  # the grid's name and unit, if the file gives them

    def values(self, table: Table) -> np.ndarray:
        """Return the curves as an array of shape (n_rows, n_points)."""
        return np.array([table.numbers(column) for column in self.columns]).T


def select_curves(table: Table, request: Request, spared: set[int]) -> dict[str, Curve]:
    """Return a curve, by name, for each pattern of --curve, or else the default curve.

    `spared` holds the columns that have other roles, as for `find_curve`.
    """
    curves: dict[str, Curve] = {}
    spared = spared | {j for pattern in request.curves for j in columns_matching(table, pattern)}
    for pattern in request.curves or (_default_pattern(table, spared),):
        name, curve = find_curve(table, pattern, request, spared)
        inside = in_range(request.range, name, curve.grid)
        curve = Curve(np.array(curve.columns)[inside].tolist(), curve.grid[inside], curve.axis)
        curves[f"{name}_{len(curves) + 1}" if name in curves else name] = curve
    return curves


def in_range(flag: str | None, name: str, grid: np.ndarray) -> np.ndarray:
    """Return which points of a curve's `grid` lie in the --range `flag`, whose ends may be open."""
    if flag is None:
        return np.ones(len(grid), bool)
    parts = [part.strip() for part in flag.split(":")]
    open_ends = (-np.inf, np.inf)
    ends = [
        plain_number(part) if part else end for part, end in zip(parts, open_ends, strict=False)
    ]
    if len(parts) != 2 or ends[0] is None or ends[1] is None:
        raise InputError(f"--range must be two positions, as in 900:1050, not {quoted(flag)}.")
    inside = (grid >= min(ends[0], ends[1])) & (grid <= max(ends[0], ends[1]))
    if inside.sum() < 2:
        raise InputError(
            f"--range {flag} leaves {counted(inside.sum(), 'point')} of {quoted(name)}, whose grid "
            f"runs from {grid[0]:g} to {grid[-1]:g}."
        )
    return inside


def _default_pattern(table: Table, spared: set[int]) -> str | None:
    """Return the pattern of the only run of names such as t1 to t16, if no name is a number."""
    if len(default_columns(table)) > 1 or table.matrices:
        return None
    # As a stem, t matches t1 and not tract.
    stems = (pattern.removesuffix("*") for pattern in curve_patterns(table))
    each = ((one, columns_matching(table, one)) for one in stems)
    runs = [one for one, own in each if len(own) >= _SHORTEST_RUN and not spared & set(own)]
    return runs[0] if len(runs) == 1 else None


def _axis_of(table: Table, columns: list[int], matrix: str | None, flag: str | None) -> str:
    """Return the name and unit that the file gives to a curve's grid, or an empty string."""
    stored = table.grids.get(matrix or "", {})
    if stored and (flag is None or flag in stored):
        return (flag or next(iter(stored))).removesuffix("argvals")
    if matrix or flag not in (None, "sorted"):
        return ""
    if table.transposed:
        return table.corner if fold(table.corner).startswith(GRID_NAMES) else ""
    each = (re.fullmatch(rf"(\D*?)[ _.]?{_NUMBER}[ _]?(\D*)", table.names[j]) for j in columns)
    ends = {match and match.groups() for match in each}
    stem, unit = (len(ends) == 1 and ends.pop()) or ("", "")
    # A stem such as cca names the curve, and not its grid.
    stem = stem if fold(stem).startswith(GRID_NAMES) or fold(stem) in _TIME_UNITS else ""
    unit = unit.strip("()[] ")
    return f"{stem or 'Position'} ({unit})" if unit else stem


def find_curve(
    table: Table, pattern: str | None, request: Request, spared: set[int]
) -> tuple[str, Curve]:
    """Return the name and the curve that a --curve pattern selects, or the default for None.

    The positions come from the first of these that gives them: --grid, a second header, a grid
    stored beside a matrix, and the columns' names. Otherwise they are 1, 2, 3, … The columns in
    `spared` have other roles, so they are not suspected of being misnamed points of the curve.
    """
    ignored = {j for one in request.ignore for j in columns_named(table, one, "--ignore")}
    matched = default_columns(table) if pattern is None else columns_matching(table, pattern)
    columns = [column for column in matched if column not in ignored]
    if len(columns) < 2 and pattern is None:
        raise InputError(
            f"{table.file} has no run of columns whose names are numbers, so the curve must be "
            f"named. {_curve_hint(table)}"
        )
    if len(columns) < 2:
        raise InputError(
            f"--curve {quoted(str(pattern))} matches {'only one' if columns else 'no'} column of "
            f"{table.file}. {_curve_hint(table)}"
        )
    name = re.sub(r"\[.*?\]|[*?]", "", pattern or "").strip("_.- ")
    if not re.match(r"[^\W\d]", name) or fold(name) == "x":
        name = DEFAULT_NAME
    matrix = next((key for key, own in table.matrices.items() if own == matched), None)
    positions = _positions_from_flag(request.grid, len(columns), table.grids.get(matrix or "", {}))
    if positions is None and set(columns) <= set(table.positions):
        positions = np.array([table.positions[column] for column in columns])
    if positions is None and matrix in table.grids:
        positions = _stored_grid(table, str(matrix), request.grid)[np.isin(matched, columns)]
    if positions is None:
        positions = _positions_from_names(table, columns, pattern, matrix is not None, request.grid)
        if positions is not None and matrix is None and request.grid is None:
            check_left_out(table, columns, positions, spared | ignored)
    axis = _axis_of(table, columns, matrix, request.grid)
    return name, replace(_sorted_curve(table, columns, positions), axis=axis)


def columns_named(table: Table, pattern: str, flag: str) -> list[int]:
    """Return the columns that one pattern of `flag` matches, and refuse it if there are none."""
    key = fold(pattern)
    names = map(fold, table.names)
    if not (found := [j for j, name in enumerate(names) if name == key or fnmatchcase(name, key)]):
        raise InputError(f"{flag} {quoted(pattern)} matches no column. {table.hint(pattern)}")
    return found


def _positions_from_flag(
    flag: str | None, count: int, stored: dict[str, np.ndarray]
) -> np.ndarray | None:
    """Return the positions that --grid sets for `count` columns, in the order of the file.

    The result is None if the flag is absent, is `sorted`, or names one of the `stored` grids.
    """
    if flag is None or flag == "sorted" or flag in stored:
        return None
    if flag == "order":
        return np.arange(1.0, count + 1)
    ends = [plain_number(end) for end in flag.split(":")]
    if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] == ends[1]:
        raise InputError(f"--grid must be order, sorted or START:STOP, not {quoted(flag)}.")
    return np.linspace(ends[0], ends[1], count)


def _stored_grid(table: Table, matrix: str, flag: str | None) -> np.ndarray:
    """Return the grid stored for a matrix. If there are different ones, --grid must name one."""
    grids = table.grids[matrix]
    name = flag if flag in grids else next(iter(grids))
    if flag not in grids and not all(np.array_equal(grids[name], one) for one in grids.values()):
        raise InputError(
            f"In {table.file}, {listed(map(quoted, grids))} could each be the grid of "
            f"{quoted(matrix)}. Name one with --grid. {GRID_ADVICE}"
        )
    if name not in ("argvals", DAYS):
        table.notes.append(f"Took {quoted(name)} as the grid of {quoted(matrix)}.")
    return grids[name]


def _positions_from_names(
    table: Table, columns: list[int], pattern: str | None, is_matrix: bool, flag: str | None
) -> np.ndarray | None:
    """Return the positions that the columns' names give, or None if they give none.

    Doubtful positions are refused or noted, unless `flag`, the value of --grid, is given.
    """
    names = [table.names[column] for column in columns]
    reading = read_positions(names, table.origin_of(columns[0])[0].notation)
    if reading is None:
        if not is_matrix:
            _check_unnumbered(table, names, pattern or "")
        return None
    table.notes.extend([reading.note] if reading.note else [])
    if flag is None and len(set(reading.positions)) == len(names):
        check_positions(table, names, reading)
    return reading.positions


def _check_unnumbered(table: Table, names: list[str], pattern: str) -> None:
    """Refuse names that gave no positions if they usually hold numbers; otherwise add a note."""
    shapes = [re.sub(_NUMBER, "#", fold(name)) for name in names]
    usual, _ = Counter(shapes).most_common(1)[0]
    if "#" in usual:
        odd = [name for name, shape in zip(names, shapes, strict=True) if shape != usual]
        raise InputError(
            "The curve's columns do not differ by just one number, their position: "
            f"{listed(map(quoted, odd or names), 5)}. Narrow --curve ([0-9] matches a digit), with "
            f"one for each predictor, or leave columns out with --ignore. {GRID_ADVICE}"
        )
    table.notes.append(
        f"The names of the {counted(len(names), 'column')} of {quoted(pattern)} hold no "
        "positions, so they were taken as evenly spaced, in the order of the file."
    )


def default_columns(table: Table) -> list[int]:
    """Return the columns of the curve when --curve is not given.

    They are the columns to which a second header gives positions, or else those named by numbers,
    times or dates, or else those of the file's only matrix.
    """
    if table.positions:
        return list(table.positions)
    plain = [i for i, name in enumerate(table.names) if is_number(name)]
    # Each trip through R's write.csv and read.csv adds a column of row names: X, then X.1.
    row_names = {"X.1", "X.2"} if "X" in table.names and "X0" not in table.names else set()
    from_r = [
        i
        for i, name in enumerate(table.names)
        if r_number(name) is not None and name not in row_names
    ]
    numbered = max(plain, from_r, key=len)
    compound = [i for i, name in enumerate(table.names) if _COMPOUND.fullmatch(fold(name))]
    # Among decimals that janitor wrote, or times, the few plain numbers are not the whole curve.
    if len(set(compound) - set(plain) - set(from_r)) >= len(numbered) / 2 and len(compound) > 2:
        return compound
    if len(numbered) < 2 and len(table.matrices) == 1:
        return next(iter(table.matrices.values()))
    return numbered


def curve_patterns(table: Table) -> list[str]:
    """Return values to suggest for --curve: matrices, or else globs for numbered columns."""
    stems = Counter(re.sub(rf"{_NUMBER}(?=\D*$)", "*", name) for name in table.names)
    return list(table.matrices) or [s for s, count in stems.items() if count > 2 and "*" in s]


def _curve_hint(table: Table) -> str:
    """Return advice, for an error message, on how to name the curve's columns."""
    if patterns := curve_patterns(table):
        return f"Try {' or '.join(f'--curve {quoted(pattern)}' for pattern in patterns[:5])}."
    return (
        "Use --curve PATTERN, or --id, --position and --value for a table with one row per point. "
        f"The columns are {listed(map(quoted, table.names))}."
    )


def columns_matching(table: Table, pattern: str) -> list[int]:
    """Return the columns that a --curve pattern matches, as a matrix's name, a glob or a stem."""
    key = fold(pattern)
    for matrix in sorted(table.matrices, key=lambda matrix: matrix != pattern):
        if fold(matrix) == key:
            return table.matrices[matrix]
    names = [fold(name) for name in table.names]
    # In a pattern such as spc[*], the brackets may be literal, so try that too.
    for glob in (key, "*".join(map(escape, key.split("*")))):
        columns = [i for i, name in enumerate(names) if name and fnmatchcase(name, glob)]
        if len(columns) > 1:
            return columns
    # The pattern may be a bare stem (cca for cca_1), or have another separator (cca_* for cca.1).
    stem = re.escape(key.rstrip("*").rstrip("_. "))
    numbered = re.compile(
        rf"(?:{stem}\.)?{stem}[_. ]?(?:\.?{_NUMBER}|\[{_NUMBER}\]|\d+(?:[-:_]\d+)+)"
    )
    return [i for i, name in enumerate(names) if numbered.fullmatch(name)] or columns


def _sorted_curve(table: Table, columns: list[int], positions: np.ndarray | None) -> Curve:
    """Return the curve with its columns sorted by position, and refuse a repeated position.

    Without `positions`, the columns keep their order and lie at 1, 2, 3, …
    """
    if positions is None:
        for column in columns:
            table.find(table.names[column])  # This refuses a name that occurs twice.
        return Curve(columns, np.arange(1.0, len(columns) + 1))
    order = np.argsort(positions, kind="stable")
    grid = np.array(positions)[order]
    columns = [columns[index] for index in order]
    for index in np.flatnonzero(np.diff(grid) == 0):
        first, second = columns[index : index + 2]
        raise InputError(
            f"{table.file} has two curve columns for the position {grid[index]:g}: "
            f"{quoted(table.names[first])} (column {first + 1}) and "
            f"{quoted(table.names[second])} (column {second + 1}). Rename or remove one."
            " If they are distinct points, give --grid order."
        )
    return Curve(columns, grid)
