"""Turn column names into positions on a grid, by the rules in docs/input-files.md."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from penalized._errors import InputError
from penalized._wording import quoted
from wbfmr_bayes._reading.numbers import (
    AMBIGUOUS,
    CellError,
    Notation,
    detect_notation,
    is_number,
    parse_numbers,
)
from wbfmr_bayes._reading.table import fold, r_number

GRID_ADVICE = (
    "Give --grid order for the file's own order, or --grid START:STOP for even steps in it."
)
_MINUS_NOTE = "The dot in names such as {} was read as a minus."
_TIME = r"(\d\d?)[:._h]?(\d\d)(?:[:._](\d\d))?[ ._]?([ap]m)?"
_ISO = r"(\d{4})[-./_]?(\d\d)[-./_]?(\d\d)(?:[ t._](\d\d)[:._](\d\d)(?:[:._](\d\d))?)?"
_FEWEST_FOR_PATTERN = 6
# Negative positions, such as times before an event, mostly end near zero. The sign is unclear if
# they end further from zero than both this many steps and the lowest plausible wavenumber.
_NEAR_ZERO = 5
_LEAST_WAVENUMBER = 99


class Reading(NamedTuple):
    """One interpretation of column names as positions, with any note on it for the user."""

    positions: np.ndarray
    note: str = ""

    @property
    def is_monotone(self) -> bool:
        """Whether the positions rise or fall throughout, in the order of the columns."""
        return bool(abs(np.sign(np.diff(self.positions)).sum()) == len(self.positions) - 1)

    @property
    def is_even(self) -> bool:
        """Whether the positions, once sorted, are evenly spaced."""
        steps = np.diff(np.sort(self.positions))
        return bool(np.ptp(steps) <= 1e-6 * steps.max())


def read_positions(names: list[str], notation: Notation) -> Reading | None:
    """Return the positions that column names stand for, or None if they hold none.

    Names may be read as numbers, dates, clock times or months. A reading that rises or falls
    throughout is preferred, and among those an evenly spaced one. Names are refused if their sign,
    or the order of day and month, is unclear.
    """
    names = [fold(name) for name in names]
    plain = _numbers(names, notation)
    signed = _dot_for_minus(names)
    if signed and not (plain and np.array_equal(signed.positions, plain.positions)):
        if signed.is_monotone and (signed.is_even or not (plain and plain.is_monotone)):
            return signed
        if not (plain and plain.is_monotone and plain.is_even):
            name = quoted(names[int(signed.positions.argmin())])
            raise InputError(
                f"In names such as {name}, the dot could be a minus or a decimal point. "
                f"{GRID_ADVICE}"
            )
    if plain and plain.is_monotone and plain.is_even:
        return plain
    readings = [one for one in (_dates(names), *_other_readings(names), plain) if one]
    steady = [one for one in readings if one.is_monotone]
    return next((one for one in steady if one.is_even), next(iter(steady or readings), None))


def _captured_groups(names: list[str], pattern: str) -> list[tuple[str, ...]] | None:
    """Return the groups that `pattern` captures in each name.

    The result is None unless every name matches, with the same text before and after the match.
    """
    matches = [re.fullmatch(rf"(.*?)(?<!\d){pattern}(\D*)", name) for name in names]
    found = [match.groups("") for match in matches if match]
    if len(found) < len(names) or len({(groups[0], groups[-1]) for groups in found}) > 1:
        return None
    return [groups[1:-1] for groups in found]


def _numbers(names: list[str], notation: Notation) -> Reading | None:
    """Return the reading in which each position is the one number by which the names differ.

    The result is None if they differ in anything else.
    """
    from_r = np.array([r_number(name) for name in names], float)
    if not np.isnan(from_r).any():
        if not all(name[1] == "." for name in names):
            return Reading(from_r)
        if (np.diff(from_r) > 0).all():
            if -from_r[-1] > max(_NEAR_ZERO * np.diff(from_r).max(), _LEAST_WAVENUMBER):
                raise _unclear_sign(names[0])
            return Reading(from_r, _MINUS_NOTE.format(quoted(names[0])))
    shared = _shared_start(names)
    # Leading digits that all names share are part of the number. A hyphen after a word is not.
    prefix = re.sub(r"(?:(?<![^\W_])(?<![)\]])-)?(?:\d+[.,]?\d*)?$", "", shared, count=1)
    suffix = _shared_start([name[len(prefix) :][::-1] for name in names])[::-1]
    suffix = re.sub(r"^[\d.,]*(?:e[+-]?\d+)?", "", suffix)
    parts = [name[len(prefix) : len(name) - len(suffix)] for name in names]
    if not all(map(is_number, parts)):
        return None
    reading = _parse(parts, notation)
    if prefix and shared.endswith(".") and len(set(reading.positions)) < len(set(parts)):
        # In ch2.1 to ch2.10 the dot is a separator.
        return Reading(np.array([float(part.partition(".")[2] or 0) for part in parts]))
    if prefix[-1:] in ("-", ".") and (np.diff(reading.positions) < 0).all():
        if prefix[-1] == "-" and reading.positions[-1] <= -np.diff(reading.positions).min():
            raise _unclear_sign(names[0])
        note = f"The positions in names such as {quoted(names[0])} were read as positive."
        return reading._replace(note=f"{note} If they are negative, give --grid START:STOP.")
    return reading


def _unclear_sign(name: str) -> InputError:
    return InputError(
        f"The positions in names such as {quoted(name)} may be negative. {GRID_ADVICE}"
    )


def _shared_start(names: list[str]) -> str:
    """Return the longest prefix that all the names share."""
    first = min(names)
    last = max(names)
    return next((first[:i] for i in range(len(first)) if first[i] != last[i]), first)


def _parse(parts: list[str], cells: Notation) -> Reading:
    """Return the positions that the numeric `parts` of the names give.

    The notation of the file's `cells` is used only if the names do not show their own decimal mark.
    The two can differ: R's write.csv2 writes commas in cells, but leaves points in names.
    """
    own = detect_notation(parts, None, point_is_usual=False)
    note = ""
    mark = own.mark if own.known else cells.mark
    if grouped := [part for part in parts if AMBIGUOUS.fullmatch(part) and mark not in part]:
        if not own.known and all(len(part.lstrip("+-")) == 7 for part in parts):
            mark = grouped[0][-4]  # 850.125 is a wavelength, and not 850,125.
        how = "decimals" if mark in grouped[0] else "thousands"
        note = f"Column names such as {quoted(grouped[0])} were read as {how}."
    try:
        numbers = parse_numbers(parts, Notation(mark, stated=True))
    except CellError as error:
        raise InputError(
            f"The curve's column names mix decimal points and commas, as in "
            f"{quoted(parts[error.index])}. Write them all in one way."
        ) from None
    if np.isinf(numbers).any():
        raise InputError("A curve column is named by an infinite position.")
    return Reading(numbers, note)


def _dot_for_minus(names: list[str]) -> Reading | None:
    """Return the reading in which an extra dot is a minus, or None if the names do not allow it.

    R turns t-200 into t.200, which can be recognised when other names, such as t200, lack the dot.
    """
    fields = _captured_groups(names, r"(?<=[^.])(\.*)(\d+(?:\.\d+)?)")
    if not fields or len(dots := sorted({dot for dot, _ in fields})) != 2:
        return None
    positions = np.array([float(number) * (-1 if dot == dots[1] else 1) for dot, number in fields])
    name = names[int(positions.argmin())]
    return Reading(positions, _MINUS_NOTE.format(quoted(name)))


def _other_readings(names: list[str]) -> Iterator[Reading]:
    """Yield any readings as clock times, as months, and with janitor's _ for a decimal point."""
    example = quoted(names[0])
    is_long = len(names) >= _FEWEST_FOR_PATTERN
    fields = _captured_groups(names, _TIME)
    if fields and all(int(minute) < 60 for _, minute, *_ in fields):
        hours = [
            (int(h) % 12 + 12 * (half == "pm") if half else int(h))
            + int(m) / 60
            + int(s or 0) / 3600
            for h, m, s, half in fields
        ]
        clock = Reading(np.array(hours))
        if ":" in names[0]:
            yield clock
        elif clock.is_even and is_long:
            yield clock._replace(
                note=f"Names such as {example} were read as clock times, in hours."
            )
    if (fields := _captured_groups(names, r"(\d{4})[-./_m](0[1-9]|1[0-2])")) and is_long:
        months = Reading(np.array([12.0 * int(year) + int(month) for year, month in fields]))
        if months.is_even or "-" in names[0]:
            note = f"Names such as {example} were read as months since the first."
            yield Reading(months.positions - months.positions.min(), note)
    if (fields := _captured_groups(names, r"(\d+)(?:_(\d+))?")) and any(part for _, part in fields):
        positions = np.array([float(f"{whole}.{part}") for whole, part in fields])
        steps = np.abs(np.diff(positions))
        if (reading := Reading(positions)).is_monotone and steps.max() <= 2.5 * np.median(steps):
            yield reading._replace(note="An underscore in a column's number was read as a point.")


def _dates(names: list[str]) -> Reading | None:
    """Return the names read as dates, in days since the earliest, or None if they are no dates.

    Names that could have either the day or the month first are refused.
    """
    orders = [_captured_groups(names, _ISO)]
    if fields := _captured_groups(names, r"(\d\d?)[-./_](\d\d?)[-./_](\d{4}|\d\d)"):
        orders = [[(y, b, a) for a, b, y in fields], [(y, a, b) for a, b, y in fields]]
    readings = []
    for fields in filter(None, orders):
        with suppress(ValueError):
            parts = [[int(part or 0) for part in own] for own in fields]
            dates = [datetime(year + 2000 * (year < 100), *rest) for year, *rest in parts]  # type: ignore[arg-type]
            days = np.array([(date - dates[0]).total_seconds() / 86400 for date in dates])
            note = f"Names such as {quoted(names[0])} were read as dates, in days since the first."
            readings.append(Reading(days - days.min(), note))
    readings = [one for one in readings if one.is_monotone] or readings
    if len(readings) > 1 and not np.array_equal(readings[0].positions, readings[1].positions):
        raise InputError(
            f"Names such as {quoted(names[0])} could have the day or the month first. {GRID_ADVICE}"
        )
    return readings[0] if readings else None
