"""Make one table from the vectors and matrices of an R or MATLAB file."""

import re
from collections.abc import Collection
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from penalized._errors import InputError
from penalized._wording import listed, quoted
from wbfmr_bayes._reading.formats.variables import Variable, table_of
from wbfmr_bayes._reading.numbers import tidy
from wbfmr_bayes._reading.table import GRID_NAMES, ROW_NAMES, Table, fold, is_numbered, loose_key
from wbfmr_bayes._reading.types import Request, Source


def gather(
    file: str, variables: list[Variable], request: Request, expected: Collection[str]
) -> Table:
    """Return the table of the object with the `expected` names, completed from those beside it."""
    notes: list[str] = []
    widths: dict[str, int] = {}
    if request.fitted:
        variables, widths = _for_prediction(file, variables, request, request.fitted)
    if request.transposed and any(_is_wanted(one, [*request.names, *widths]) for one in variables):
        expected = [*request.names, *widths]  # The flag then applies to the matrices.
    variables = _split_frame_matrices(variables, expected)
    variables = _without_scalars(variables, expected)
    own = _choose_object(file, variables, request.sheet, expected, notes)
    n = _count_rows(file, own, expected, widths)
    named = request.curves or request.images or request.position
    lacks_curve = not named and sum(2 * one.is_matrix + is_numbered(one.name) for one in own) < 2
    taken = {fold(one.name) for one in own}
    beside = []
    for one in variables:
        if fold(one.name) not in taken and n in one.values.shape:
            may_be_curve = lacks_curve and (one.is_matrix or is_numbered(one.name))
            if may_be_curve or _is_wanted(one, expected):
                beside.append(one)
    if unnamed := [quoted(one.name) for one in beside if not one.rows]:
        notes.append(
            f"Paired {listed(unnamed, 3)} with the rest by position, for want of row names."
        )
    turns = bool(request.transposed and expected) or bool(request.fitted and request.fitted.turned)
    given = [one for one in own + beside if n in one.values.shape]
    kept = [_with_n_rows(one, n, turns, notes) for one in given]
    table = table_of(file, _aligned(file, kept, notes), notes)
    is_turned = any(a is not b for a, b in zip(kept, given, strict=True))
    table = replace(table, turned=is_turned and bool(expected or not request.transposed))
    for one in kept:
        if one.is_matrix and (grids := _grids(one, variables, n)):
            table.grids[tidy(one.name)] = grids
    return table


def _split_frame_matrices(variables: list[Variable], expected: Collection[str]) -> list[Variable]:
    """Return the variables, with each matrix that serves as a data frame split into its columns."""
    spread = []
    wanted = set(map(fold, expected))
    for one in variables:
        words = {fold(name) for name in one.columns or () if not is_numbered(name)}
        asked = words & wanted
        is_frame = asked and not any(fold(other.name) in asked for other in variables)
        if one.is_matrix and (is_frame or (len(variables) == 1 and words and not wanted)):
            pairs = zip(one.columns or (), one.values.T, strict=True)
            spread += [Variable(*pair, rows=one.rows, path=(*one.path, one.name)) for pair in pairs]
        else:
            spread.append(one)
    return spread


def _is_grid_name(name: str) -> bool:
    return fold(name).startswith(GRID_NAMES)


def _is_wanted(one: Variable, expected: Collection[str]) -> bool:
    """Return whether an `expected` name or pattern asks for a variable, or for a column of it."""
    name = fold(one.name)
    keys = list(map(fold, expected))
    if one.is_matrix and any(re.match(rf"{re.escape(name)}[._]", key) for key in keys):
        return True  # One of its columns is asked for.
    return any(name == key or fnmatchcase(f"{name}_1", key) for key in keys)


def _for_prediction(
    file: str, variables: list[Variable], request: Request, source: Source
) -> tuple[list[Variable], dict[str, int]]:
    """Return the variables that may belong to new subjects, and each curve's expected width."""
    given = dict(zip(request.curves, map(len, source.grids.values()), strict=False))
    widths = {fold(name): n for name, n in (given or source.widths).items()}
    unused = set(map(fold, source.widths)) - set(widths)
    # A vector may be a single subject's curve, unless it is in a data frame or a long table.
    is_loose = not request.values and all(one.name != ROW_NAMES for one in variables)
    variables = [
        replace(one, values=one.values[None])
        if is_loose and one.values.ndim == 1 and fold(one.name) in widths
        else one
        for one in variables
    ]
    old = [one for one in variables if fold(one.name) in unused and one.values.ndim == 2]
    if not old:
        return variables, widths
    # The file holds the training matrix too, so all else that the fit read belongs to that one.
    beside = [one for one in variables if one.path == old[0].path]
    if shared := [one.name for one in beside if one.name in source.covariates]:
        raise InputError(
            f"In {file}, {listed(map(quoted, shared))} must belong to {quoted(old[0].name)}, which "
            "the model was fitted to. Save the new rows, with their covariates, in a file of their "
            "own."
        )
    theirs = list(filter(None, [source.response, source.id, source.censored, source.visit]))
    stale = [one for one in beside if _is_wanted(one, theirs)]
    return [one for one in variables if one not in old + stale], widths


def _without_scalars(variables: list[Variable], expected: Collection[str]) -> list[Variable]:
    """Return the variables without unwanted single values (titles), unless there is one row."""
    rest = [one for one in variables if not _is_grid_name(one.name)]
    if all(len(one.values) == 1 for one in rest):
        return variables
    return [one for one in variables if one.values.size > 1 or _is_wanted(one, expected)]


def _choose_object(
    file: str,
    variables: list[Variable],
    wanted: str | None,
    expected: Collection[str],
    notes: list[str],
) -> list[Variable]:
    """Return the variables of the `wanted` object, or of the one with the most `expected` names."""
    if not variables:
        raise InputError(f"{file} holds no data frame, vector or matrix.")
    if wanted is not None:
        for spell in (str, fold):
            if inside := [one for one in variables if spell(wanted) in map(spell, one.path)]:
                return inside
        names = dict.fromkeys((*one.path, one.name)[0] for one in variables)
        raise InputError(
            f"{file} has no data frame {quoted(wanted)} (--sheet). Its objects are "
            f"{listed(map(quoted, names))}."
        )
    objects: dict[tuple[str, ...], list[Variable]] = {}
    for one in variables:
        objects.setdefault(one.path[:1], []).append(one)
    for key, own in objects.items():  # Skip deeper copies, such as a fitted model holds.
        depths = {one.name: len(one.path) for one in sorted(own, key=lambda one: -len(one.path))}
        objects[key] = [one for one in own if len(one.path) == depths[one.name]]
    scores = {
        key: sum(1 - max(len(one.path), 1) / 100 for one in own if _is_wanted(one, expected))
        for key, own in objects.items()
    }
    best = [key for key, score in scores.items() if score == max(scores.values())]
    found = [{fold(one.name) for one in objects[key] if _is_wanted(one, expected)} for key in best]
    frames = [key for key in best if key]
    # Objects that hold different parts of what was asked for belong together.
    if len(frames) > 1 and (not found[0] or len(set().union(*found)) < sum(map(len, found))):
        raise InputError(
            f"{file} has several objects that could hold the data: "
            f"{listed(quoted(key[0]) for key in frames)}. Choose one with --sheet."
        )
    if frames and sum(map(bool, objects)) > 1:
        notes.append(f"Read the object {quoted(frames[0][0])} of {file}; --sheet chooses another.")
    return objects[(frames or best)[0]]


def _count_rows(
    file: str, own: list[Variable], expected: Collection[str], widths: dict[str, int]
) -> int:
    """Return the number of rows. A list or a workspace may also hold the grid, or other samples.

    The vectors that are asked for decide. Without any, the largest matrix does: by the model's
    `widths`, by a grid that fits one of its axes, or else by the other vectors' lengths.
    """
    wanted = [one for one in own if _is_wanted(one, expected)]
    matrices = [one for one in wanted if one.is_matrix] or [one for one in own if one.is_matrix]
    vectors = [one for one in wanted if not one.is_matrix] or ([] if matrices else own)
    lengths: dict[str, set[int]] = {}
    for one in (*vectors, *(one for one in wanted if one.is_matrix)):
        lengths.setdefault(fold(one.name), set()).update(one.values.shape[: 1 + one.is_matrix])
    if not any(one in wanted for one in matrices) and matrices and (not vectors or len(own) < 4):
        largest = max(matrices, key=lambda one: one.values.size)
        lengths[""] = {n for one in (matrices if vectors else [largest]) for n in one.values.shape}
    if not (possible := set.intersection(*lengths.values())):
        sizes = listed(f"{quoted(one.name)} has {len(one.values)}" for one in own)
        raise InputError(
            f"The objects in {file} differ in their number of rows: {sizes}. Save one data frame, "
            "or choose one with --sheet."
        )
    if not matrices or len(possible) == 1:
        return max(possible)
    reference = max(matrices, key=lambda one: one.values.size)

    def score(n: int) -> tuple[bool, bool, int, bool]:
        """Score n as the number of rows, with the strongest evidence first."""
        width = reference.values.size // n if n in reference.values.shape else 0
        others = [one for one in own if one is not reference and not _is_monotone(one)]
        if reference.grid is not None:
            fits_grid = len(reference.grid) == width
        else:
            fits_grid = any(len(one.values) == width and _is_grid_name(one.name) for one in own)
        fits_model = widths.get(fold(reference.name)) == width
        n_vectors = sum(len(one.values) == n for one in others if not one.is_matrix)
        return fits_model, fits_grid, n_vectors, len(reference.values) == n

    return max(possible, key=score)


def _is_monotone(one: Variable) -> bool:
    """Return whether a variable is a numeric vector that rises or falls throughout."""
    if one.is_matrix or one.values.dtype == object:
        return False
    steps = np.diff(one.values.ravel().astype(float))
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))


def _with_n_rows(one: Variable, n: int, turns: bool, notes: list[str]) -> Variable:
    """Return a variable with n rows, transposed if need be, or if it is square and `turns`."""
    is_square = one.is_matrix and one.values.shape == (n, n) and one.grid is None
    if is_square and not turns and not (one.rows or one.columns):
        notes.append(
            f"{quoted(one.name)} is square, and its rows were taken as the subjects. If each "
            "subject is a column, give --transposed."
        )
    if len(one.values) == n and not (is_square and turns):
        return one
    notes.append(f"{quoted(one.name)} has a column for each of the {n} rows, and was turned.")
    return replace(one, values=one.values.T, rows=one.columns, columns=one.rows)


def _aligned(file: str, variables: list[Variable], notes: list[str]) -> list[Variable]:
    """Return the variables with their rows paired by row name where they have unique ones.

    The others stay paired by position. Row names that mostly, but not wholly, agree are refused.
    """
    keyed = [one for one in variables if one.rows and len(set(one.rows)) == len(one.rows)]
    if not keyed:
        return variables
    reference = next((one for one in keyed if one.is_matrix), keyed[0])
    reference = next((one for one in keyed if one.name == ROW_NAMES), reference)
    order = reference.rows or []
    for one in variables:  # A data frame's column of ids names its rows too.
        if one.values.dtype == object and not one.rows and set(one.values.ravel()) == set(order):
            reference = one
            order = list(one.values)
    aligned = []
    for one in variables:
        shared = len(set(order) & set(one.rows or ())) if one in keyed else 0
        if shared == len(order) and one.rows != order:
            places = {name: k for k, name in enumerate(one.rows or ())}
            one = replace(one, values=one.values[[places[name] for name in order]])
            whose = quoted((*one.path, one.name)[0])
            notes.append(f"The rows of {whose} were in another order, and were paired by name.")
        elif len(order) / 2 < shared < len(order):
            odd = listed(map(quoted, sorted(set(order) ^ set(one.rows or ()))))
            raise InputError(
                f"In {file}, {quoted(one.name)} and {quoted(reference.name)} name different rows: "
                f"{odd}. Give them the same subjects."
            )
        aligned.append(one)
    if all(one.name != ROW_NAMES for one in aligned):
        aligned.append(Variable(ROW_NAMES, np.array(order, object)))
    return aligned


def _grids(matrix: Variable, variables: list[Variable], n: int) -> dict[str, np.ndarray]:
    """Return, by name, the vectors that could be the grid of a matrix with n rows.

    That is its own grid, or else any rising or falling vector as long as the matrix is wide.
    """
    if matrix.grid is not None:
        return {"argvals": matrix.grid}
    width = matrix.values.shape[1]
    named_by = [loose_key(name) for name in matrix.columns or () if is_numbered(name)]
    if len(named_by) == width and named_by != list(range(1, width + 1)):
        return {}
    near = [one for one in variables if one.values.size == width and one.path in ((), matrix.path)]
    found = {one.name: one.values.ravel().astype(float) for one in near if _is_monotone(one)}
    named = {name: grid for name, grid in found.items() if _is_grid_name(name)}
    return named if named or width == n else found
