"""Check that a curve's columns are what their names suggest.

A serious doubt raises an error that names the flag to settle it. A lesser one adds a note.
"""

import re
from itertools import pairwise

import numpy as np

from penalized._errors import InputError
from penalized._wording import listed, quoted
from wbfmr_bayes._reading.names.positions import GRID_ADVICE, Reading
from wbfmr_bayes._reading.numbers import plain_number
from wbfmr_bayes._reading.table import Table, fold

_SORTED_ADVICE = "--grid sorted takes the names as they stand."
_FEWEST_POINTS = 6
_FAR_FACTOR = 20
# Spreadsheets, pandas and R put these in place of a lost name. 'Unnamed: 0' is not among them,
# because it is the index of pandas, and not a point of a curve.
_NO_NAME = re.compile(r"n/?a|nan|null|#.*|\?|-+|unnamed: [1-9]\d*|\.\.\.[2-9]\d*|column ?\d+")


def check_not_transposed(table: Table, response: int, names: list[str]) -> None:
    """Refuse a table that seems to have a column for each subject.

    The sign is that the response is the first column and rises or falls like a grid, while the
    header does not look like one. `names` holds the names of the other columns.
    """
    numbers = [one for one in map(plain_number, table.texts(response)[:200]) if one is not None]
    named = [one for one in map(plain_number, names) if one is not None]
    if response or table.transposed or min(len(numbers), len(named)) < 4:
        return
    first = Reading(np.array(numbers))
    header = Reading(np.array(named))
    is_ragged = len(set(np.diff(named).round(9))) > 0.75 * len(named)
    is_grid = first.is_even and len(numbers) > _FEWEST_POINTS and is_ragged
    is_odd = table.second_header or is_grid or not (header.is_monotone or header.is_even)
    if first.is_monotone and is_odd:
        raise InputError(
            f"In {table.file}, the column {quoted(table.names[0])} runs steadily from "
            f"{numbers[0]:g}, as a grid does. If each subject is a column, give --transposed; if "
            f"not, {_SORTED_ADVICE}"
        )


def check_positions(table: Table, names: list[str], reading: Reading) -> None:
    """Refuse positions that suggest a mistake in the curve's columns, and note any sorting.

    The mistakes are a repeated name that R or pandas renamed (998.1 beside 998), a column far from
    the others, and positions that run back without being shuffled or in alphabetical order.
    """
    positions = reading.positions
    known = set(names)
    is_renamed = np.array([name.endswith(".1") and name[:-2] in known for name in names])
    copies = is_renamed & (np.abs(positions) > 1)
    rest = np.sort(positions[~copies])
    if copies.any() and (len(rest) < 2 or np.median(np.diff(rest)) > 0.45):
        name = names[int(copies.argmax())]
        raise InputError(
            f"{table.file} has two curve columns for one position, {quoted(name[:-2])} and "
            f"{quoted(name)}, as R and pandas rename a repeat. Leave the extra ones out with "
            f"--ignore, or give each block its own --curve; {_SORTED_ADVICE}"
        )
    if len(names) >= _FEWEST_POINTS:
        _check_strays(table, names, reading)
    if reading.is_monotone:
        return
    steps = np.diff(positions)
    turns = np.flatnonzero(np.sign(steps) != np.sign(np.median(steps))) + 1
    runs = np.diff([0, *turns, len(names)])
    is_shuffled = len(names) < _FEWEST_POINTS or len(runs) > max(2, len(names) / 4)
    if not (is_shuffled or names == sorted(names) or (reading.is_even and np.sort(runs)[-2] == 1)):
        raise InputError(
            f"The curve's positions in {table.file} run back from {quoted(names[turns[0] - 1])} to "
            f"{quoted(names[turns[0]])}, as with two detectors, or times past midnight. "
            f"{GRID_ADVICE} Or give --grid sorted, to sort them."
        )
    table.notes.append("The curve's columns were not in order, and were sorted by their positions.")


def _check_strays(table: Table, names: list[str], reading: Reading) -> None:
    """Refuse or note up to three columns whose positions lie far beyond all the others."""
    order = np.argsort(reading.positions)
    grid = reading.positions[order]
    steps = np.diff(grid)
    at = int(steps.argmax())
    others = np.delete(steps, at)
    strays = order[: at + 1] if at < len(steps) / 2 else order[at + 1 :]
    if len(strays) > 3 or steps[at] < _FAR_FACTOR * others.max() or steps[at] < others.sum() / 2:
        return
    which = listed(quoted(names[k]) for k in strays)
    is_year = all(re.fullmatch(r"x?(19|20)\d\d", fold(names[k])) for k in strays)
    if is_year or not reading.is_monotone or steps[at] > 5 * others.sum():
        raise InputError(
            f"In {table.file}, {which} is far from the curve's other positions. If it is no part "
            f"of the curve, give --ignore {quoted(names[strays[0]])}; {_SORTED_ADVICE}"
        )
    table.notes.append(f"{which} is far from the curve's other positions; --ignore leaves it out.")


def check_left_out(
    table: Table, columns: list[int], positions: np.ndarray, spared: set[int]
) -> None:
    """Refuse or note a column that stands beside the curve's and looks like one of its points.

    A slip in one name, such as "850 nm" or "85O", would otherwise shorten the curve unnoticed. The
    columns in `spared` have other roles or are ignored, and are not checked.
    """
    place = dict(zip(columns, positions.tolist(), strict=True))
    usual = np.median([abs(b - a) for a, b in pairwise(sorted(place.values()))])
    stem = re.sub(r"[\W\d_].*", "", fold(table.names[columns[0]]))
    suspects = []
    for column in range(max(columns[0] - 1, 0), min(columns[-1] + 2, len(table.names))):
        name = fold(table.names[column])
        near = [place[j] for j in (column - 1, column + 1) if j in place]
        if column in place or column in spared or not near:
            continue
        if _NO_NAME.fullmatch(name):
            table.notes.append(
                f"Left {quoted(table.names[column])} out of the curve, although it stands beside "
                "it and has no proper name. If it is a point of the curve, name it by its position."
            )
        match = re.match(rf"{re.escape(stem)}[ ._]*(\d[\do]*(?:\.\d+)?)(.*)", name)
        if not match:
            continue
        gap = min(abs(float(match[1].replace("o", "0")) - one) for one in near)
        # Between two of the curve's columns, it belongs only if they leave room for it.
        fits = gap <= 1.5 * usual if len(near) == 1 else abs(near[1] - near[0]) > 1.5 * usual
        if fits:
            raise InputError(
                f"In {table.file}, the column {quoted(table.names[column])} looks like a point of "
                "the curve, but is not named as the others are. Rename it, or give --ignore "
                f"{quoted(table.names[column])}."
            )
        suspects.append(table.names[column])
    if suspects and not stem.strip("x"):
        table.notes.append(
            f"Left {listed(map(quoted, suspects))} out of the curve, whose columns are those "
            "named by numbers."
        )
