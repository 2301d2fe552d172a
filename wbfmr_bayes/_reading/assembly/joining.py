"""Join a second table to the first, and check that the paired rows belong together."""

import re
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from penalized._errors import InputError, MinorNote
from penalized._wording import counted, listed, quoted
from wbfmr_bayes._reading.assembly.covariates import category_texts
from wbfmr_bayes._reading.numbers import is_number, plain_number
from wbfmr_bayes._reading.table import ID_NAMES, ROW_NAMES, VISIT_NAMES, Table, fold, transpose
from wbfmr_bayes._reading.types import Request

_MOST_NAMED = 100
# Other prefixes may tell subjects apart, as in patient01 and control01.
_PREFIX = re.compile(r"^(sub|subj|subject|participant|id)[-_ .]?(?=\d)|^sub-")


def join(first: Table, second: Table, request: Request) -> Table:
    """Return the rows that both tables have, with the second's columns after the first's."""
    first.notes.extend(f"{second.file}: {note}" for note in second.notes)
    same: dict[int, int] = {}  # The columns of the second table that only repeat one of the first.
    if request.join_by == "id":
        first, second, same = _by_id(first, second, request)
    elif len(first) != len(second):
        raise InputError(
            f"{first.file} has {len(first)} rows and {second.file} has {len(second)}, so they "
            "cannot be joined by position."
        )
    else:
        first.notes.append(
            f"Joined {second.file} by position: only the columns that both files have check that "
            "the rows agree."
        )
    for j, k in _shared_columns(first, second, request).items():
        if j not in same and _check_shared_column(first, k, second, j, request):
            same[j] = k
    repeated = {ROW_NAMES} & set(first.names)
    names = ["" if j in same or name in repeated else name for j, name in enumerate(second.names)]
    at = len(first.names)
    return replace(
        first,
        names=first.names + names,
        columns=first.columns + second.columns,
        matrices=first.matrices | {k: [at + j for j in own] for k, own in second.matrices.items()},
        factors=first.factors | {at + j for j in second.factors},
        grids=first.grids | second.grids,
        labels=first.labels | {at + j: labels for j, labels in second.labels.items()},
        positions=first.positions | {at + j: place for j, place in second.positions.items()},
        joined=second,
    )


def _shared_columns(first: Table, second: Table, request: Request) -> dict[int, int]:
    """Map each column of the second table that the first has too to its index in the first."""
    places = {fold(name): k for k, name in enumerate(first.names) if name and name != ROW_NAMES}
    if request.id and request.join_id and (key := first.find(request.id)) is not None:
        places[fold(request.join_id)] = key
    return {j: places[fold(name)] for j, name in enumerate(second.names) if fold(name) in places}


def _is_ignored(name: str, request: Request) -> bool:
    return any(fnmatchcase(fold(name), fold(pattern)) for pattern in request.ignore)


def _comparable_values(table: Table, column: int) -> np.ndarray:
    """Return a column in a spelling that does not depend on its file. Missing cells are empty."""
    texts = category_texts(table, column)
    spelled = {}
    for text in set(texts):
        number = plain_number(text)
        spelled[text] = fold(text) if number is None or len(text) > 15 else repr(number)
    return np.array([spelled[text] for text in texts], object)


def _check_shared_column(first: Table, k: int, second: Table, j: int, request: Request) -> bool:
    """Return whether column k of `first` and column j of `second` are the same in every row.

    Unless --ignore matches the column, a disagreement is refused for a visit, and for an id in a
    join by position. Any other is noted, except in a column that is named by a number.
    """
    name = first.names[k]
    left = _comparable_values(first, k)
    right = _comparable_values(second, j)
    wrong = (left != right) & (left != "") & (right != "")
    if not wrong.any():
        return bool((left == right).all())
    if _is_ignored(name, request):
        return False
    row = int(wrong.argmax())
    said = (
        f"disagree in {wrong.sum():,} of {counted(len(wrong), 'paired row')}: "
        f"{first.place(row, k)} has {quoted(first.texts(k)[row])}, and "
        f"{second.place(row, j)} has {quoted(second.texts(j)[row])}."
    )
    is_id = fold(name) == fold(request.id) if request.id else ID_NAMES.fullmatch(fold(name))
    if is_id and request.join_by == "position":
        raise InputError(
            f"By position, the ids {said} Leave out --join-by position, and give --id {name}, so "
            "that the rows are paired by id."
        )
    if VISIT_NAMES.fullmatch(fold(name)):
        raise InputError(
            f"The two files' columns {quoted(name)} {said} To pair rows of the same visit only, "
            f"give --visit {name}. If other visits are meant to be paired, give --ignore {name}."
        )
    if not is_number(name):
        first.notes.append(f"The two files' columns {quoted(name)} {said} Check the join.")
    return False


def _by_id(first: Table, second: Table, request: Request) -> tuple[Table, Table, dict[int, int]]:
    """Pair the rows of two tables by id, and by visit if there is one.

    Return both tables with their rows in matching order, and a map from the second table's key
    columns to the first's. Rows without a partner are left out, with a note.
    """
    assert request.id is not None
    key = first.require(request.id, "--id")
    other_name = request.join_id or request.id
    if second.find(other_name) is None and len(set(second.names) & set(first.labels_in(key))) > 2:
        first.notes.append(f"{second.file} has a column for each subject, and was turned.")
        second = transpose(second, other_name)
    role = "--join-id" if request.join_id else "--id; or give --join-id"
    other = second.require(other_name, role)
    keys = {other: key}
    sides = _id_frames(first, key, second, other)
    if visit := _visit_columns(first, second, sides, request, other):
        keys[visit[0]] = visit[1]
        first = replace(first, visit=first.names[visit[1]])
        sides = _with_visit(first, second, sides, *visit)
    left, right = sides
    twice = [set(side.key[side.key.duplicated() & (side.id != "")]) for side in sides]
    if len(both := left.shown[left.key.isin(twice[0] & twice[1])]):
        raise InputError(
            f"The id {quoted(both.iloc[0])} is in several rows of both {first.file} and "
            f"{second.file}, so they cannot be paired. One of them needs one row for each id; or "
            "give --visit COL, to pair by id and visit."
        )
    pairs = left[left.id != ""].merge(right, on="key", sort=False)
    if pairs.empty:
        what = "id and visit" if visit else "id"
        raise InputError(
            f"{first.file} and {second.file} share no {what}: they start with "
            f"{quoted(left.shown[0])} and {quoted(right.shown[0])}. Ids are compared as text."
        )
    for side, repeated, table, rest in zip(
        sides, twice, (first, second), (second, first), strict=True
    ):
        if len(lost := side.shown[~side.key.isin(pairs.key)].unique()):
            first.notes.append(
                f"Left out {counted(len(lost), 'id')} of {table.file} that {rest.file} lacks: "
                f"{listed((name or 'an empty one' for name in lost), _MOST_NAMED)}."
            )
        is_long = request.position and table.find(request.position) is not None
        copied = side.shown[side.key.isin(repeated) & side.key.isin(pairs.key)].unique()
        if len(copied) and not is_long:
            first.notes.append(
                f"{table.file} has several rows for {counted(len(copied), 'id')}, and each was "
                f"paired with the same row of {rest.file}: {listed(copied)}."
            )
    return first.take(pairs.row_x.to_numpy()), second.take(pairs.row_y.to_numpy()), keys


def _id_frames(first: Table, key: int, second: Table, other: int) -> list[pd.DataFrame]:
    """Return a data frame of ids for each table, from its column `key` or `other`.

    In each frame, `shown` is the id as typed, `id` is the spelling by which ids are compared, `key`
    is what rows are paired on (so far, the id), and `row` is the row's index. Leading zeros, letter
    case and a prefix such as sub- are disregarded if that pairs more ids, and merges none within a
    table.
    """
    typed = first.labels_in(key), second.labels_in(other)
    spell: Callable[[str], str] = str

    exact = [set(ids) for ids in typed]
    most = 0
    notes = []
    for way, words in ((_loosely, "leading zeros or letter case"), (bare_id, "a prefix")):
        spelled = [set(map(way, ids)) for ids in typed]
        gained = len(spelled[0] & spelled[1]) - len(exact[0] & exact[1])
        if gained > most and list(map(len, exact)) == list(map(len, spelled)):
            spell = way
            most = gained
            files = f"{first.file} and {second.file}"
            said = f"Paired {counted(gained, 'id')} of {files} that differ only in {words}."
            notes = [MinorNote(said)]
    first.notes.extend(notes)
    frames = (pd.DataFrame({"shown": ids, "id": map(spell, ids)}, dtype=object) for ids in typed)
    return [frame.assign(key=frame.id, row=frame.index) for frame in frames]


def _loosely(text: str) -> str:
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0$", "", fold(text))


def bare_id(text: str) -> str:
    """Return an id without letter case, leading zeros or a prefix such as sub-."""
    return _loosely(_PREFIX.sub("", fold(text)))


def _with_visit(
    first: Table, second: Table, sides: list[pd.DataFrame], j: int, k: int
) -> list[pd.DataFrame]:
    """Return the frames of `_id_frames` with the visit added to each row's key and to its shown id.

    The visit is in column j of `second` and column k of `first`.
    """
    return [
        side.assign(
            key=side.id + "\n" + _comparable_values(table, column),
            shown=side.shown
            + f" at {table.names[column]} "
            + np.array(table.texts(column), object),
        )
        for side, table, column in zip(sides, (first, second), (k, j), strict=True)
    ]


def _visit_columns(
    first: Table, second: Table, sides: list[pd.DataFrame], request: Request, key: int
) -> tuple[int, int] | None:
    """Return the index of the visit's column in `second` and in `first`, or None.

    Without --visit, it is a shared column that is named like a visit, and is sought only if ids
    repeat. `sides` holds the frames of `_id_frames`, and `key` is the second table's column of ids.
    """
    if request.visit:
        j = second.find(request.visit)
        k = first.find(request.visit)
        return None if j is None or k is None else (j, k)
    if not any((side.id.duplicated() & (side.id != "")).any() for side in sides):
        return None
    for j, k in _shared_columns(first, second, request).items():
        name = first.names[k]
        if j == key or _is_ignored(name, request) or not VISIT_NAMES.fullmatch(fold(name)):
            continue
        left, right = _with_visit(first, second, sides, j, k)
        if left.key.isin(right.key).any():
            first.notes.append(f"Paired the rows by id and {quoted(name)}, since ids repeat.")
            return j, k
    return None
