"""Detect unusual headers: a second row that holds the grid, paired columns, or no header at all."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from penalized._errors import InputError
from penalized._wording import quoted
from wbfmr_bayes._reading.names.positions import Reading
from wbfmr_bayes._reading.numbers import plain_number
from wbfmr_bayes._reading.table import fold, loose_key

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

_FEWEST_POINTS = 4
_GRID_LABEL = re.compile(
    r"(wave ?(length|number)|grid|freq|frequency|time|axis|position|wl|lambda|ppm|nm)s?"
    r"( ?[(\[/_].*)?"
)


def positions_in(row: list[str], names: list[str], is_above: bool) -> dict[int, float]:
    """Return each column's position if `row` is a second header that holds the grid, or else {}.

    `row` lies just above or below the header, whose cells are `names`. The curve's columns must be
    named alike (Abs, Abs) or only counted (V1, V2). The row must also show that it is no subject:
    either it has a label such as 'wavelength', or its other cells are empty. In the second case, a
    row below the header must have even steps too.
    """
    shapes = [re.sub(r"\d+", "#", fold(name)) for name in names]
    usual = Counter(shapes).most_common(1)[0][0]
    columns = [j for j, shape in enumerate(shapes) if shape == usual]
    counts = [int(match[0]) for j in columns if (match := re.search(r"\d+", names[j]))]
    is_counted = not counts or (counts[0] <= 4 and set(np.diff(counts)) == {1})
    if len(columns) < _FEWEST_POINTS or columns[-1] >= len(row) or not is_counted:
        return {}
    grid = Reading(np.array([plain_number(row[j]) for j in columns], float))
    if np.isnan(grid.positions).any() or not grid.is_monotone:
        return {}
    others = [fold(cell) for j, cell in enumerate(row) if j not in columns]
    is_labelled = any(map(_GRID_LABEL.fullmatch, others))
    is_bare = bool(others) and not any(others) and (is_above or grid.is_even)
    if not (is_labelled or is_bare):
        return {}
    return dict(zip(columns, grid.positions.tolist(), strict=True))


def check_header(file: str, header: Row, body: Sequence[Row], expected: Collection[str]) -> None:
    """Refuse a table whose first row is data, or whose spectra each have a grid of their own."""
    number, cells = header
    rows = [row for _, row in body[:200] if len(row) == len(cells)]
    if len(rows) < _FEWEST_POINTS or len(cells) < _FEWEST_POINTS:
        return
    first = np.array([plain_number(cell) for cell in cells[:200]], float)
    rest = np.array([[plain_number(cell) for cell in row[:200]] for row in rows], float)
    grids = rest[-len(rest) // 2 :, ::2]
    is_paired = len(cells) > 5 and len(set(map(fold, cells[1::2]))) == 1
    if is_paired and np.isfinite(grids).all() and all(Reading(one).is_monotone for one in grids.T):
        raise InputError(
            f"{file} has a pair of columns, positions and values, for each spectrum. Keep the "
            "first column of positions and each column of values, with the subject's id as its "
            "name, and give --transposed. Or save a table with a row for each point, and give "
            "--id, --position and --value."
        )
    is_number = np.isfinite(first) & np.isfinite(rest).any(axis=0)
    if is_number.mean() < 0.8 or set(map(loose_key, expected)) & set(map(loose_key, cells)):
        return
    own = Reading(first[is_number])
    values = rest[:, is_number]
    is_typical = np.abs(own.positions - np.nanmean(values, axis=0)) <= 4 * np.nanstd(values, axis=0)
    rising = np.mean(np.diff(own.positions) > 0)
    if is_typical.mean() > 0.9 and 0 < rising < 1 and not own.is_even:
        raise InputError(
            f"{file} seems to have no header: row {number} starts with {quoted(cells[0])}, and "
            "holds numbers like those of the rows below it. Add a first row of column names, such "
            "as y,1,2,3, in which the curve's columns are named by their positions."
        )
