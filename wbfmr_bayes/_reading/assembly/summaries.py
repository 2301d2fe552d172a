"""Find rows that summarise other rows, such as a mean, by their labels or by their numbers."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from penalized._wording import quoted
from wbfmr_bayes._reading.table import Table, fold

_CLEAR_LABEL = re.compile(
    r"((grand|sub|column|group|overall) ?)?(totals?|sums?|means?|averages?|medians?)"
    r"( ?[(\[±].*| of .*| all| values?| spectrum)?"
    r"|summe|gesamt|mittelwert|moyenne|promedio|avg"
    r"|st(andard|d)?[ ._]*(dev|err)[a-z.]*|std|variance|m(in|ax)imum"
)
# 'North mean' labels a summary only if other rows start with 'North', since a label such as
# 'Milk total' may be a sample's name.
_GROUP_LABEL = re.compile(r"(.{1,20}) (total|mean|average)")
# These may be initials, places or names, unless they stand beside a clear label.
_VAGUE_LABEL = re.compile(
    r"s\.?[de]\.?m?\.?|var|cv ?%?|rsd|min|max|range|n|count|iqr|q[13]|\d\d?%|media"
)
_MOST_IN_BLOCK = 12
_FEWEST_ABOVE = 3
_FEWEST_POINTS = 3
_MOST_POINTS = 40
_MOST_MISSES = 50


def without_labelled(table: Table, id_name: str | None) -> Table:
    """Return the table without rows that have a label such as 'Mean' or 'Total', and note them.

    A row's label is its first text in the first three columns, or its id.
    """
    id_column = table.find(id_name) if id_name else None
    first = [j for j in range(min(3, len(table.names))) if table.columns[j].dtype == object]
    texts = [table.texts(j) for j in first] or [[""] * len(table)]
    leading = [next((cell for cell in cells if cell), "") for cells in zip(*texts, strict=True)]
    dropped = np.zeros(len(table), bool)
    for labels in [leading, *([table.texts(id_column)] if id_column is not None else [])]:
        folded = [label if label.isdecimal() else fold(label).rstrip(":") for label in labels]
        counts = Counter(folded)
        # 'average' may also be a category, but then other rows have it too.
        is_rare = np.array([counts[label] == 1 for label in folded])
        clear = set(filter(_CLEAR_LABEL.fullmatch, counts))
        is_vague = np.isin(folded, list(filter(_VAGUE_LABEL.fullmatch, counts)))
        parts = [match for label in counts if (match := _GROUP_LABEL.fullmatch(label))]
        clear |= {match[0] for match in parts if _names_a_group(table, match[1])}
        found = is_rare & np.isin(folded, list(clear))
        if found.sum() > len(table) / 2:
            continue
        # In a column of categories, a label marks a summary only at the end of the table.
        if np.mean(is_rare | (np.array(folded) == "")) < 0.5:
            found &= np.logical_and.accumulate((found | is_vague)[::-1])[::-1]
        for _ in range(_MOST_IN_BLOCK):
            found |= is_rare & is_vague & (np.r_[False, found[:-1]] | np.r_[found[1:], False])
        for row in np.flatnonzero(found & ~dropped):
            table.notes.append(
                f"Left out row {table.rows[row]}, labelled {quoted(labels[row])}, as a summary row."
            )
        dropped |= found
    return table.take(~dropped)


def _names_a_group(table: Table, name: str) -> bool:
    """Return whether several rows start with this `name`, in one of the first columns."""
    columns = [j for j in range(min(6, len(table.names))) if table.columns[j].dtype == object]
    start = re.compile(rf"{re.escape(name)}(?! ?(total|mean|average))(\b|_|(?<=\D)\d)")
    return any(sum(bool(start.match(fold(text))) for text in table.texts(j)) > 1 for j in columns)


def find_summaries(values: np.ndarray) -> dict[int, str]:
    """Return the name of the statistic, by row index, for each row that summarises other rows.

    `values` has shape (n_rows, n_points). A row must equal the statistic to within its rounding.
    Summaries are sought in a block at the top or bottom of the table, and below each group of rows.
    """
    values = values[:, :: -(-values.shape[1] // _MOST_POINTS)]
    n = len(values)
    found = dict[int, str]()
    if n <= _FEWEST_ABOVE:
        return found
    rounding = _rounding(values)
    # A summary may have been taken before the data were rounded.
    usual = np.nanmin(np.where(np.isnan(values), 1, rounding), axis=0)
    slack = 1.01 * rounding + np.where(usual < 0.5, usual, 0) + 1e-7 * np.abs(values)
    for size in range(min(_MOST_IN_BLOCK, n - _FEWEST_ABOVE), 0, -1):
        for block, body in ((range(n - size, n), values[:-size]), (range(size), values[size:])):
            if not all(_statistic(values[row, :3], slack[row, :3], body[:, :3]) for row in block):
                continue  # A few points are enough to rule most rows out.
            names = {row: _sure_statistic(values[row], slack[row], body) for row in block}
            if not all(names.values()):
                continue
            # A real subject can be the minimum everywhere, if it copies another or is flat.
            is_plain = (
                np.ptp(values[row]) == 0 or (body == values[row]).all(axis=1).any() for row in block
            )
            if {"mean", "sum", "standard deviation"} & set(names.values()) or not all(is_plain):
                found |= names
    return found | _subtotals(values, slack)


def _subtotals(values: np.ndarray, slack: np.ndarray) -> dict[int, str]:
    """Find rows that are the mean or sum of the group just above, and statistics that follow them.

    Return each one's statistic by row index. `slack` is the tolerance for each value.
    """
    start = 0
    found = dict[int, str]()
    known = np.nan_to_num(values)
    # Where the rounding is coarse beside the spread, a subject could match by chance.
    is_precise = (slack < 0.1 * known.std(axis=0)).sum(axis=1) >= _FEWEST_POINTS
    while True:
        sums, counts = (v[start:-1].cumsum(axis=0) for v in (known, ~np.isnan(values)))
        below = slice(start + 1, None)
        far = [
            (np.abs(values[below] - guess) > slack[below]).any(axis=1)
            for guess in (sums, sums / np.maximum(counts, 1))
        ]
        rows = start + 1 + np.flatnonzero(is_precise[below] & ~(far[0] & far[1]))
        for row in rows[rows >= start + _FEWEST_ABOVE][:_MOST_MISSES].tolist():
            name = _sure_statistic(values[row], slack[row], values[start:row])
            if name in ("mean", "sum"):
                break
        else:
            return found
        found[row] = name
        body = values[start:row]
        start = row + 1
        while start < len(values) and (name := _sure_statistic(values[start], slack[start], body)):
            found[start] = name
            start += 1


def _rounding(values: np.ndarray) -> np.ndarray:
    """Return each value's largest rounding error, which is half a unit of its last decimal."""
    halves = np.zeros(values.shape)
    for decimals in range(9, -1, -1):
        is_rounded = np.abs(values - values.round(decimals)) <= 1e-13 * np.abs(values)
        halves[is_rounded] = 0.5 / 10**decimals
    return halves


def _sure_statistic(row: np.ndarray, slack: np.ndarray, body: np.ndarray) -> str:
    """Return the result of `_statistic`, or '' if coarse rounding could make it chance."""
    used = _usable(row, body)
    is_precise = slack[used] < 0.1 * np.nanstd(body[:, used], axis=0)
    if is_precise.sum() < max(_FEWEST_POINTS, used.sum() / 4):
        return ""
    return _statistic(row, slack, body)


def _statistic(row: np.ndarray, slack: np.ndarray, body: np.ndarray) -> str:
    """Return the name of the first statistic of `body` that `row` equals within `slack`, or ''."""
    used = _usable(row, body)
    gaps = ((name, np.abs(row[used] - value)) for name, value in _statistics(body[:, used]))
    return next((name for name, gap in gaps if (gap <= slack[used]).all()), "")


def _usable(row: np.ndarray, body: np.ndarray) -> np.ndarray:
    """Return the columns in which `row` has a value and `body` has at least two."""
    return ~np.isnan(row) & ((~np.isnan(body)).sum(axis=0) > 1)


def _statistics(body: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name of each statistic that a summary row may hold, and its value by column."""
    count = (~np.isnan(body)).sum(axis=0)
    mean = np.nanmean(body, 0)
    variance = np.nanvar(body, 0)
    yield from (("mean", mean), ("sum", mean * count), ("count", count))
    for own in (variance, variance * count / (count - 1)):
        yield from (("standard deviation", np.sqrt(own)), ("variance", own))
        yield "standard error", np.sqrt(own / count)
    quantiles = np.nanquantile if np.isnan(body).any() else np.quantile
    names = ("minimum", "quartile", "median", "quartile", "maximum")
    yield from zip(names, quantiles(body, np.linspace(0, 1, 5), axis=0), strict=True)
