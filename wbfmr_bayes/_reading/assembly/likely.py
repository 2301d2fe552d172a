"""Guess the flags that a file needs, for `inspect` to suggest. A fit never uses them unasked."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from penalized._data import days_of
from penalized._errors import InputError
from penalized._wording import listed, quoted
from wbfmr_bayes._reading.assembly.covariates import category_texts
from wbfmr_bayes._reading.assembly.dataset import read_rows
from wbfmr_bayes._reading.assembly.events import date_columns
from wbfmr_bayes._reading.assembly.joining import bare_id
from wbfmr_bayes._reading.assembly.levels import YEAR_LAST
from wbfmr_bayes._reading.assembly.opening import open_second, open_table
from wbfmr_bayes._reading.assembly.response import numbers_with_sides
from wbfmr_bayes._reading.names.curves import columns_matching, curve_patterns, default_columns
from wbfmr_bayes._reading.names.positions import Reading
from wbfmr_bayes._reading.numbers import is_number
from wbfmr_bayes._reading.table import (
    GRID_NAMES,
    ID_NAMES,
    ROW_NAMES,
    VISIT_NAMES,
    Table,
    fold,
    is_numbered,
)
from wbfmr_bayes._reading.types import Dataset, Request

_POSITION = re.compile(
    r"(node|position|pos|time|t|day|hour|wavelength|wavenumber|freq|frequency)(_?id)?"
)
_RESPONSE = re.compile(r"y|score|response|outcome")
_CLUSTER = re.compile(
    r"(site|cent(re|er)|scanner|batch|cluster|hospital|clinic|school|lab|instrument|plate|plot|"
    r"station|family|litter|cohort|year)([ _.]?(id|name|code))?"
)
_TIME = re.compile(r"day|date|week")
_MOST_COLUMNS = 60
# This many days before each event are suggested as its curve.
_USUAL_DAYS = 365
_FEWEST_POINTS = 6
# A guess that keeps a smaller share of the subjects is suggested only if no other keeps more.
_ENOUGH_KEPT = 0.8


class Likely(NamedTuple):
    """A guess at the flags, and what came of reading the file with them."""

    request: Request
    others: list[str]  # sentences on the columns that it leaves out
    outcome: Dataset | InputError


def likely_reading(path: Path, given: Request) -> Likely:
    """Guess the flags that `given` lacks, and return them with the result of reading the file so.

    The first guess that keeps enough of the subjects is returned, or else the one that keeps most.
    """
    table, request = _opened(path, given)
    request, names = _with_columns(table, request)
    n_ids = len(set(table.texts(table.require(request.id, "--id")))) if request.id else 0
    tried: list[tuple[float, Request, Dataset | InputError]] = []
    for one in _alternatives(table, request, given):
        try:
            data = read_rows(path, one, None)
        except InputError as error:
            tried.append((0.0, one, error))
            continue
        tried.append((len(set(data.ids)) / (n_ids or len(table)), one, data))
        if tried[-1][0] >= _ENOUGH_KEPT:
            break
    _, request, outcome = max(tried, key=lambda each: each[0])
    if isinstance(outcome, Dataset):
        request = _with_levels(request, outcome)
    left = [quoted(name) for name in names if name not in request.names]
    others = [f"Its other columns are {listed(left, 20)}."] if left else []
    if isinstance(outcome, Dataset):
        others += _unusable_levels(request, outcome)
    return Likely(request, others, outcome)


def _with_levels(request: Request, data: Dataset) -> Request:
    """Return the request with the unused columns that seem to be clusters or the time."""
    whole = {name: set(labels) for name, labels in data.unused.items() if all(labels)}
    clusters = [
        name
        for name, labels in whole.items()
        if _CLUSTER.fullmatch(fold(name)) and 2 < len(labels) <= len(data.ids) / 2
    ]
    times = [
        name
        for name, labels in whole.items()
        if len(labels) > 2 and _is_time(name, labels) and name not in clusters
    ]
    if request.id and _TIME.fullmatch(fold(request.id)) and all(map(is_number, data.ids)):
        times.append(request.id)
    time = request.time or next(iter(times), None)
    return replace(request, clusters=request.clusters or tuple(clusters), time=time)


def _unusable_levels(request: Request, data: Dataset) -> list[str]:
    """Return a sentence for each column that seems to be a cluster or a time, but cannot be one."""
    sentences = []
    for name, labels in data.unused.items():
        given = set(labels) - {""}
        if len(given) <= 2 or name in request.names:
            continue
        if not all(labels) and (_CLUSTER.fullmatch(fold(name)) or _is_time(name, given)):
            sentences.append(
                f"To give {quoted(name)} as --cluster or --time, first fill its empty cells."
            )
        elif _TIME.fullmatch(fold(name)) and any(map(YEAR_LAST.match, given)):
            sentences.append(f"To give {quoted(name)} as --time, write its dates as 2024-03-31.")
    return sentences


def _is_time(name: str, labels: set[str]) -> bool:
    """Return whether a column holds dates other than of birth, or numbers that are named a time."""
    if days_of(list(labels)) is not None:
        return not re.search("birth|dob", fold(name))
    return bool(_TIME.fullmatch(fold(name))) and all(map(is_number, labels))


def _opened(path: Path, request: Request) -> tuple[Table, Request]:
    """Return the table, and the request with any guess at --transposed and at a join's ids."""
    table = open_table(path, replace(request, join=None))
    if not request.transposed and _looks_transposed(table):
        request = replace(request, transposed=True)
        table = open_table(path, replace(request, join=None))
    if request.join and request.join_by == "id" and not (request.id and request.join_id):
        second = open_second(path, request, request.names)
        if request.days_before or _is_daily_series(table, second):
            request = replace(request, days_before=request.days_before or _USUAL_DAYS)
        elif _is_daily_series(second, table):
            raise InputError(
                f"{table.file} looks like a daily series, and {second.file} like dated events. To "
                f"take the days before each event as its curve, give {second.file} first, with "
                f"--join {table.file} --days-before {_USUAL_DAYS}."
            )
        else:
            request = _with_keys(table, second, request)
    return open_table(path, request) if request.join else table, request


def _is_daily_series(first: Table, second: Table) -> bool:
    """Return whether `second` has a row for each of many days, and `first` has no curve."""
    dates = date_columns(second)
    if len(dates) != 1 or not date_columns(first) or len(default_columns(first)) > 1:
        return False
    is_long = len(second) >= _USUAL_DAYS and len(default_columns(second)) < 2
    return is_long and len(set(second.texts(dates[0]))) == len(second) and not curve_patterns(first)


def _with_keys(first: Table, second: Table, request: Request) -> Request:
    """Return the request with a guess at --id and --join-id: two columns that share most values.

    Columns that are named like an id, or named alike in both tables, are preferred.
    """

    def candidates(table: Table) -> dict[str, set[str]]:
        """Return the set of values in each column that could hold ids, by the column's name."""
        curve = set(default_columns(table))
        own = [j for j, name in enumerate(table.names) if name and j not in curve]
        return {table.names[j]: set(map(bare_id, table.texts(j))) for j in own[:_MOST_COLUMNS]}

    left = candidates(first)
    right = candidates(second)
    if request.id and not first.transposed:
        left = {name: ids for name, ids in left.items() if fold(name) == fold(request.id)}
    right.setdefault("", set(map(bare_id, second.names)))  # Its subjects may be its columns.
    scores = {
        (a, b): (bool(ID_NAMES.fullmatch(fold(a))) + (fold(a) == fold(b)), len(left[a] & right[b]))
        for a in left
        for b in right
        if len(left[a] & right[b]) > max(2, min(len(left[a]), len(right[b])) / 2)
    }
    if not scores:
        return request
    a, b = max(scores, key=lambda pair: scores[pair])
    name = request.id or (b if first.transposed and a == first.names[0] and b else a)
    return replace(request, id=name, join_id=b if b and fold(b) != fold(name) else request.join_id)


def _first(pattern: re.Pattern[str], names: list[str]) -> str | None:
    return next((name for name in names if pattern.fullmatch(fold(name))), None)


def _with_columns(table: Table, request: Request) -> tuple[Request, list[str]]:
    """Guess the curves, id and response that the request lacks.

    Return the completed request, and the names of the columns that are in no curve.
    """
    request = replace(request, images=request.images or _column_of_images(table))
    is_named = request.curves or request.images or request.position
    if not is_named and (len(default_columns(table)) < 2 or len(table.matrices) > 1):
        patterns = [one for one in curve_patterns(table) if not _is_reference_matrix(table, one)]
        request = replace(request, curves=tuple(patterns[:5]))
    in_curves = {j for pattern in request.curves for j in columns_matching(table, pattern)}
    in_curves = in_curves or set(() if request.position else default_columns(table))
    others = [j for j, name in enumerate(table.names) if name and j not in in_curves]
    others = [j for j in others if table.names[j] != ROW_NAMES][:_MOST_COLUMNS]
    numeric = [table.names[j] for j in others if _is_varying_number(table, j)]
    names = [table.names[j] for j in others]
    request = replace(request, id=request.id or _first(ID_NAMES, names))
    if request.id and not (in_curves or request.images or request.position):
        request = _as_long(table, request, names, numeric)
    free = [n for n in names if n not in request.names and not ID_NAMES.fullmatch(fold(n))]
    free = [name for name in free if not _CLUSTER.fullmatch(fold(name))]
    free = [name for name in free if name != table.visit and not _has_equal_steps(table, name)]
    measured = [name for name in free if name in numeric]
    response = request.response or _first(_RESPONSE, measured) or next(iter(measured), None)
    pairs = [name for name in ([response] if response else free) if _has_two_labels(table, name)]
    response = response or next(iter(pairs), None)
    return replace(request, response=response, binary=request.binary or bool(pairs)), names


def _column_of_images(table: Table) -> str | None:
    """Return the name of the first column that holds the paths of NIfTI files, if any does."""
    top = table.take(np.arange(min(len(table), 1)))
    columns = (j for j, cells in enumerate(top.columns) if cells.dtype == object and len(cells))
    paths = (j for j in columns if top.texts(j)[0].lower().endswith((".nii", ".nii.gz")))
    return next((table.names[j] for j in paths), None)


def _alternatives(table: Table, request: Request, given: Request) -> Iterator[Request]:
    """Yield the request, and then versions with fewer of the predictors that were guessed.

    A predictor with many gaps causes subjects to be dropped, so fewer predictors may keep more.
    """
    yield request
    if request.split and not given.split:
        for level in list(dict.fromkeys(table.texts(table.require(request.split, ""))))[:10]:
            yield replace(request, split=None, where=(*request.where, f"{request.split}={level}"))
    for value in request.values if len(request.values) > 1 and not given.values else ():
        yield replace(request, value=(value,))
    for curve in request.curves if len(request.curves) > 1 and not given.curves else ():
        yield replace(request, curves=(curve,))


def _is_reference_matrix(table: Table, matrix: str) -> bool:
    """Return whether a matrix seems to hold reference values, and not curves.

    Such a matrix has no grid, at most eight columns, and at most a third of the widest one's.
    """
    widths = {name: len(columns) for name, columns in table.matrices.items()}
    is_narrow = widths.get(matrix, np.inf) <= min(8, max(widths.values(), default=0) / 3)
    return bool(is_narrow and matrix not in table.grids)


def _is_varying_number(table: Table, column: int) -> bool:
    """Return whether a column holds numbers, possibly censored, that are not all the same."""
    with suppress(InputError):
        values = numbers_with_sides(replace(table, notes=[]), column)[0]
        return len(np.unique(values[~np.isnan(values)])) > 1
    return False


def _has_equal_steps(table: Table, name: str) -> bool:
    """Return whether a column moves in equal steps, as a grid or a row counter does.

    A counter may skip a few numbers, where rows were removed.
    """
    with suppress(InputError):
        steps = np.diff(table.numbers(table.require(name, "")))
        if len(steps) <= 5:
            return False
        is_counter = steps.min() > 0 and np.mean(steps == 1) > 0.8
        return bool(is_counter or (steps[0] and np.allclose(steps, steps[0], 1e-3, 0)))
    return False


def _has_two_labels(table: Table, name: str) -> bool:
    """Return whether a column holds exactly two labels, neither of them a number or TRUE."""
    with suppress(InputError):
        labels = set(category_texts(table, table.require(name, ""))) - {""}
        return len(labels) == 2 and not any(map(is_number, labels)) and "TRUE" not in labels
    return False


def _looks_transposed(table: Table) -> bool:
    """Return whether the first column, and not the header, seems to hold the curve's positions."""
    numbers = [float(text) for text in table.texts(0) if re.fullmatch(r"-?\d+(\.\d+)?", text)]
    is_run = len(numbers) > 3 and Reading(np.array(numbers)).is_monotone
    if not is_run or len(numbers) <= len(table) / 2 or table.matrices or table.positions:
        return False
    name = fold(table.names[0])
    if len(numbers) < len(table):
        return sum(map(is_number, table.names)) < 2
    if len(table.names) < 5 or ID_NAMES.fullmatch(name):
        return False
    if name.startswith(GRID_NAMES) and sum(map(is_numbered, table.names)) < 2:
        return True
    # A curve is smoother from point to point than from subject to subject.
    with suppress(InputError):
        cells = np.array([table.numbers(j) for j in range(1, min(len(table.names), _MOST_COLUMNS))])
        across, down = (np.nanmean(np.abs(np.diff(cells, axis=axis))) for axis in (0, 1))
        return bool(down < 0.6 * across and np.nanstd(cells, axis=1).min() > 0 and numbers[0] > 1)
    return False


def _as_long(table: Table, request: Request, names: list[str], numeric: list[str]) -> Request:
    """Return the request with the flags of a long table, or unchanged if the table is not one.

    Numeric columns that vary within a subject's visit become --value, since a response does not
    vary there. The first other column that varies, apart from the position, becomes --split. The
    position is named like one, or else has one value for each of a subject's rows.
    """
    position = _first(_POSITION, numeric)
    visit = request.visit or table.visit or _first(VISIT_NAMES, names)
    keys = [table.texts(table.require(name, "")) for name in filter(None, (request.id, visit))]
    count = len(set(zip(*keys, strict=True)))
    if not position and len(table) >= _FEWEST_POINTS * count:
        each = {name: len(set(table.texts(table.require(name, "")))) for name in numeric}
        position = next((name for name in numeric if each[name] * count == len(table)), None)
    varying = [
        name
        for name in names
        if name != position
        and len(set(zip(*keys, table.texts(table.require(name, "")), strict=True))) > count
    ]
    values = tuple(name for name in varying if name in numeric)
    if not (position and values):
        return request
    split = next((name for name in varying if name not in numeric), None)
    visit = visit if count > len(set(keys[0])) else request.visit
    return replace(request, position=position, value=values, split=split, visit=visit)
