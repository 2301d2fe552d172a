"""Give each dated event, as its curve, the days before it in a daily series."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from penalized._errors import InputError
from penalized._wording import listed, quoted
from wbfmr_bayes._reading.table import DAYS, ROW_NAMES, Table
from wbfmr_bayes._reading.types import Request

_DATE = re.compile(r"(\d{4})([-/.])\d\d?\2\d\d?([ T]00:00(:00)?)?|\d\d?([-/.])\d\d?\5\d{4}")


def date_columns(table: Table) -> list[int]:
    """Return the columns whose first few cells are dates."""
    top = table.take(np.arange(min(len(table), 20)))
    texts = (list(filter(None, top.texts(j))) for j in range(len(table.names)))
    return [j for j, own in enumerate(texts) if own and all(map(_DATE.fullmatch, own))]


def with_days_before(events: Table, series: Table, request: Request) -> Table:
    """Return `events` with a matrix for each column of numbers in `series`.

    A matrix holds the days before the row's date, the last of which is the day before. Its grid
    counts days from that date. The dates of the events are rewritten with the year first.
    """
    count = request.days_before
    if not count or count < 2:
        raise InputError(f"--days-before must be at least 2, not {count}.")
    events.notes.extend(f"{series.file}: {note}" for note in series.notes)
    own = _date_column(events, request.event_date, "--event-date")
    key = _date_column(series, request.join_id, "--join-id")
    dates, days = _read_dates([(events, own), (series, key)])
    for row in np.flatnonzero(days.duplicated()):
        raise series.error(row, key, " repeats an earlier date. A series needs one row a day.")
    offsets = np.arange(-count, 0)
    wanted = dates.to_numpy()[:, None] + offsets.astype("timedelta64[D]")
    places = days.get_indexer(wanted.ravel()).reshape(wanted.shape)
    if (places < 0).all():
        raise InputError(
            f"{series.file} has none of the {count} days before any date of {events.file}."
        )
    columns = list(events.columns)
    columns[own] = dates.strftime("%Y-%m-%d").to_numpy(object)
    names = list(events.names)
    matrices = {}
    for name, values in _series_in(series, key, events.notes).items():
        matrices[name] = list(range(len(names), len(names) + count))
        names += [f"{name}[{offset}]" for offset in offsets]
        columns += list(np.where(places < 0, np.nan, values[places]).T)
    grids = {name: {DAYS: offsets.astype(float)} for name in matrices}
    return replace(
        events,
        names=names,
        columns=columns,
        matrices=events.matrices | matrices,
        grids=events.grids | grids,
    )


def _series_in(table: Table, key: int, notes: list[str]) -> dict[str, np.ndarray]:
    """Return the columns of numbers in a daily series, by name, and note any others."""
    found = {}
    errors = []
    for j, name in enumerate(table.names):
        if j != key and name not in ("", ROW_NAMES):
            try:
                found[name] = table.numbers(j)
            except InputError as error:
                errors.append(error)
    if not found:
        raise errors[0] if errors else InputError(f"{table.file} has nothing but dates.")
    notes += [f"A column of the series was left out. {error}" for error in errors]
    return found


def _date_column(table: Table, name: str | None, flag: str) -> int:
    """Return the column of dates that `flag` gives this `name`, or else the table's only one."""
    if name:
        return table.require(name, flag)
    if len(found := date_columns(table)) != 1:
        names = listed(quoted(table.names[j]) for j in found) or "none"
        raise InputError(
            f"--days-before needs one column of dates in {table.file}, which has {names}. Name it "
            f"with {flag}, and write dates as 2024-03-31."
        )
    return found[0]


def _read_dates(columns: list[tuple[Table, int]]) -> list[pd.DatetimeIndex]:
    """Return the dates in each (table, column). Day and month must be in one order in them all."""
    parts = []
    for table, column in columns:
        texts = table.texts(column)
        for row, text in enumerate(texts):
            if not _DATE.fullmatch(text):
                raise table.error(row, column, f" is {quoted(text)}, and not a date.")
        parts.append(np.array([re.findall(r"\d+", text)[:3] for text in texts], int))
    readings = []
    for order in ([2, 1, 0], [2, 0, 1]):
        with suppress(ValueError):
            each = (np.where(own[:, :1] > 31, own, own[:, order]) for own in parts)
            frames = (pd.DataFrame(own, columns=["year", "month", "day"]) for own in each)
            readings.append([pd.DatetimeIndex(pd.to_datetime(frame)) for frame in frames])
    files = listed(table.file for table, _ in columns)
    if not readings:
        raise InputError(f"Some dates in {files} do not exist, whether day or month comes first.")
    if not all(a.equals(b) for a, b in zip(readings[0], readings[-1], strict=True)):
        raise InputError(
            f"In {files}, the day or the month could come first. Write dates as 2024-03-31."
        )
    return readings[0]
