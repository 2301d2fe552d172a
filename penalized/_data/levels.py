"""The clusters and times through which rows share a level, whatever their groups."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._errors import InputError
from penalized._types import Covariates
from penalized._wording import listed, name_rows, quoted

# The name of the clusters that are made of rows with one curve. Saved fits hold it.
SAME_CURVE = "identical curves"
# The label of a row whose cluster is not known.
UNKNOWN = ""
# Only dates that start with the year can be read without a guess at the order of day and month.
_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?([ T]\d.*)?")
_EPOCH = pd.Timestamp(0, tz="UTC")


@dataclass(frozen=True, eq=False)
class SharedLevels:
    """Each row's clusters and time. It is false if there are neither.

    Each set of clusters, and the time, is one *source* of the level. The time comes last.
    """

    clusters: dict[str, np.ndarray] = field(default_factory=dict)  # by name, (n,) labels as text
    time: np.ndarray | None = None  # (n,) in days for dates; NaN where it is not known
    time_name: str = "time"
    is_dated: bool = False

    @classmethod
    def read(cls, clusters: Covariates, time: ArrayLike | None, n: int) -> SharedLevels:
        """Check the clusters and time that a user gave for `n` rows, and return them."""
        labels = {}
        for name, column in columns_of("clusters", "cluster", clusters, n).items():
            labels[name] = np.array([as_key(one).removesuffix(" 00:00:00") for one in column])
        times = columns_of("time", "time", time, n)
        if len(times) > 1:
            raise InputError(f"time must be one column, not {len(times)}.")
        for name, column in times.items():
            days = days_of(column.tolist())
            return cls(labels, _numbers(column) if days is None else days, name, days is not None)
        return cls(labels)

    def __bool__(self) -> bool:
        return bool(self.clusters) or self.time is not None

    @property
    def names(self) -> list[str]:
        """The name of each source."""
        return [*self.clusters, *([] if self.time is None else [self.time_name])]

    @property
    def columns(self) -> list[np.ndarray]:
        """Each source's labels or times, (n,)."""
        return [*self.clusters.values(), *([] if self.time is None else [self.time])]

    def check_training(self) -> None:
        """Raise `InputError` unless the rows can show the level of every source."""
        for name, labels in self.clusters.items():
            count = len(np.unique(labels))
            if count == 1:
                raise InputError(
                    f"The cluster {quoted(name)} is constant: every row has "
                    f"{quoted(str(labels[0]))}. Leave it out."
                )
            if count == len(labels):
                raise InputError(
                    f"The cluster {quoted(name)} is different in every row, so no rows share it."
                )
        if self.time is not None and (count := len(np.unique(self.time))) < 3:
            problem = "is constant" if count == 1 else "has only two values, like a covariate"
            raise InputError(f"The time {quoted(self.time_name)} {problem}. It needs at least 3.")

    def take(self, rows: np.ndarray) -> SharedLevels:
        """Return the clusters and times of these `rows`."""
        clusters = {name: labels[rows] for name, labels in self.clusters.items()}
        return replace(self, clusters=clusters, time=None if self.time is None else self.time[rows])

    def like(self, fitted: SharedLevels, n: int) -> SharedLevels:
        """Return these `n` rows with the sources of `fitted`. What was not given is unknown.

        Clusters are matched by name, or in order if they are as many and have none of its names.
        """
        given = self.clusters
        asked = [name for name in fitted.clusters if name != SAME_CURVE]
        if len(given) == len(asked) and not set(given) & set(fitted.clusters):
            given = dict(zip(asked, given.values(), strict=True))
        if extra := [name for name in given if name not in fitted.clusters]:
            had = f"has {listed(map(quoted, asked))}" if asked else "was given none"
            raise InputError(f"The fit has no cluster {quoted(extra[0])}; it {had}.")
        clusters = {name: given.get(name, np.full(n, UNKNOWN)) for name in fitted.clusters}
        if self.time is None:
            time = None if fitted.time is None else np.full(n, np.nan)
            return replace(fitted, clusters=clusters, time=time)
        if fitted.time is None:
            raise InputError("The fit had no time, so the new rows cannot have one.")
        if self.is_dated != fitted.is_dated:
            raise InputError(
                f"time must be {'dates' if fitted.is_dated else 'numbers'}, as it was."
            )
        return replace(fitted, clusters=clusters, time=self.time)

    def time_from(self, ids: Sequence[str] | None) -> Sequence[str] | None:
        """Return the `ids` of new rows if they can be their time: dates, as the fit's were."""
        return ids if self.is_dated and ids and days_of(ids) is not None else None

    def followed_by(self, new: SharedLevels) -> SharedLevels:
        """Return these rows, and then the `new` ones, whose unseen clusters become unknown."""
        clusters = {}
        for name, labels in self.clusters.items():
            seen = np.where(np.isin(new.clusters[name], labels), new.clusters[name], UNKNOWN)
            clusters[name] = np.r_[labels, seen]
        time = None if self.time is None else np.r_[self.time, new.time]
        return replace(self, clusters=clusters, time=time)

    def blocks(self, source: int, n_periods: int) -> np.ndarray:
        """Return each row's cluster of a `source` as a number, (n,).

        For the time, it is one of `n_periods` stretches, which have about equally many rows.
        """
        if source < len(self.clusters):
            return pd.factorize(self.clusters[self.names[source]])[0]
        assert self.time is not None
        earlier = np.searchsorted(np.sort(self.time), self.time)
        return earlier * n_periods // len(earlier)


def as_key(label: object) -> str:
    """Return a label as text, such that 7 and 7.0 give the same text."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(label))


def days_of(values: Sequence[object]) -> np.ndarray | None:
    """Return dates as days since 1970, or None unless all `values` are dates."""
    dates = [value.start_time if isinstance(value, pd.Period) else value for value in values]
    if all(isinstance(d, date | np.datetime64) or _DATE.fullmatch(str(d)) for d in dates):
        with suppress(ValueError):
            moments = pd.to_datetime(dates, format="mixed", utc=True)
            return np.asarray((moments - _EPOCH) / pd.Timedelta(days=1), float)
    return None


def _numbers(column: pd.Series) -> np.ndarray:
    """Return times that are not dates as numbers, with any durations in days."""
    if column.dtype.kind == "m":
        return np.asarray(column / pd.Timedelta(days=1), float)
    numbers = np.asarray(pd.to_numeric(column.astype(object), errors="coerce"), float)
    if (wrong := ~np.isfinite(numbers)).any():
        raise InputError(
            "time must be all numbers, or all dates that start with the year, such as 2024-03-31. "
            f"It is {quoted(str(column[wrong].iloc[0]))} in {name_rows(wrong)}."
        )
    return numbers


def columns_of(argument: str, noun: str, given: Any, n: int) -> dict[str, pd.Series]:
    """Return the columns of an `argument` by name. Each must have a value for all `n` rows."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) and np.ndim(given) not in (1, 2):
        raise InputError(f"{argument} must have a value for each row, and is not a column's name.")
    try:
        table = pd.DataFrame(given)
    except ValueError as error:
        raise InputError(f"{argument} cannot be read as a table: {error}.") from None
    if len(table) != n:
        raise InputError(
            f"{argument} must have a value for each of the {n} rows, not {len(table)}."
        )
    columns = {}
    for k, (label, column) in enumerate(table.items(), 1):
        unnamed = noun if table.shape[1] == 1 else f"{noun} {k}"
        name = label if isinstance(label, str) else unnamed
        missing = np.asarray(column.isna() | (column.astype(str).str.strip() == ""))
        if missing.any():
            which = "" if name == noun else f" {quoted(name)}"
            raise InputError(f"The {noun}{which} is missing in {name_rows(missing)}.")
        columns[name] = column
    return columns
