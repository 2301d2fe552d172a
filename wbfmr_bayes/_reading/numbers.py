"""Parse numbers and missing values as people type them, with either decimal mark."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

MISSING_LABELS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", ".", "?"}
)
# The extra words mean missing only among numbers. Among categories they can be real levels, such
# as no treatment or a negative test.
MISSING_NUMBERS = MISSING_LABELS | {"none", "missing", "-nan", "#nv", "-", "--", "–", "—"}
MARK_NAMES = {".": "point", ",": "comma"}

# In a number such as 1,234 the mark could be decimal or mark thousands. With other than three
# digits after it, or with a leading zero, it must be decimal.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:([.,])\d*)?(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_TYPOGRAPHY = str.maketrans(
    "−–\u00a0\u202f\u2009０１２３４５６７８９．－", "--   0123456789.-", "\u200b\u200e\u200f\ufeff"
)
_COMMON_MISSING = dict.fromkeys(["", "NA", "NaN", "nan", "N/A", "#N/A"], "nan")
_SIMPLE_CHARACTERS = b"0123456789eE+- na"


@dataclass(frozen=True)
class Notation:
    """A file's decimal mark, and how sure it is.

    `stated` is true if the mark is beyond doubt, as when --decimal gave it. `known` is false if it
    is only a guess. `usual` is true if no cell showed the mark, so that the point was assumed.
    """

    mark: str = "."
    known: bool = True
    stated: bool = False
    usual: bool = False


class CellError(Exception):
    """The error for a cell that is not a usable number.

    `index` is the cell's place in its column. `reason` continues a sentence that starts with the
    cell's text.
    """

    def __init__(self, index: int, reason: str) -> None:
        self.index = index
        self.reason = reason


def tidy(cell: str) -> str:
    """Return a cell without outer space or invisible marks, and with plain signs and digits."""
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with either decimal mark and any thousands separators."""
    cell = tidy(cell)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def plain_number(text: str) -> float | None:
    """Return the value of a number with either decimal mark and no thousands marks, or None."""
    text = tidy(text)
    return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None


def may_be_grouped(text: str, notation: Notation) -> bool:
    """Return whether a cell such as 1,000 could be in thousands, in a file with this notation."""
    match = AMBIGUOUS.fullmatch(text)
    return bool(match and not (notation.known and match[1] == notation.mark))


def number_text(number: float) -> str:
    """Return the shortest text that reads back as this number: 2001, not 2001.0."""
    return repr(number).removesuffix(".0")


def detect_notation(cells: Iterable[str], stated: str | None, *, point_is_usual: bool) -> Notation:
    """Return the notation with the `stated` decimal mark, or the one that most clear cells use.

    If no cell shows the mark, the point is assumed, and counts as known only if `point_is_usual`.
    """
    if stated:
        return Notation(stated, stated=True)
    votes = [_decimal_mark(tidy(cell)) for cell in cells if "." in cell or "," in cell]
    points = votes.count(".")
    commas = votes.count(",")
    if points + commas:
        return Notation("," if commas > points else ".")
    return Notation(".", known=point_is_usual, usual=True)


def _decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a cell shows or implies, or None if it does not settle that."""
    if AMBIGUOUS.fullmatch(cell):
        return None
    if match := _PLAIN.fullmatch(cell):
        return match[1]
    if match := _GROUPED.fullmatch(cell):
        return match[2] or {".": ",", ",": "."}.get(match[1])
    return None


def parse_numbers(cells: Sequence[str], notation: Notation) -> np.ndarray:
    """Return one column as correctly rounded floats, with NaN where a value is missing.

    Raises `CellError` for the first cell that is no number, or that could be read in two ways.
    """
    if notation.usual and _may_be_thousands(cells):
        notation = Notation(known=False)
    if notation.known:
        with suppress(ValueError):
            return _parse_simple(cells, notation.mark)
        with suppress(ValueError):
            return _parse_simple(list(map(_COMMON_MISSING.get, cells, cells)), notation.mark)

    cells = [tidy(cell) for cell in cells]
    # 1,234.5 anywhere in the column settles what 1,234 means there.
    matches = (_GROUPED.fullmatch(cell) for cell in cells if not AMBIGUOUS.fullmatch(cell))
    separators = {match[1] for match in matches if match}
    numbers = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            numbers[index] = _parse(cell, notation, separators)
        except ValueError as error:
            raise CellError(index, str(error)) from None
    return numbers


def _may_be_thousands(cells: Sequence[str]) -> bool:
    """Return whether the point may mark thousands in a column, as in 1.039 beside 914.

    The sign is a whole number of three digits far above the cells with points, read as decimals.
    """
    marked = [float(cell) for cell in cells if "." in cell and AMBIGUOUS.fullmatch(cell)]
    whole = [int(cell) for cell in cells if marked and cell.isdecimal() and len(cell) == 3]
    return bool(whole and max(whole) > 5 * np.median(marked))


def _parse_simple(cells: Sequence[str], mark: str) -> np.ndarray:
    """Parse a column of plain numbers quickly, and raise ValueError for any other column."""
    # float() alone would also take 1_000, infinity and the other decimal mark.
    if "".join(cells).encode("ascii").translate(None, _SIMPLE_CHARACTERS + mark.encode()):
        raise ValueError
    return np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], float)


def _parse(cell: str, notation: Notation, separators: set[str]) -> float:
    """Return the value of one cell, or raise ValueError with the reason that it has none.

    `separators` holds the thousands separators that other cells of the column clearly use.
    """
    if cell.casefold() in MISSING_NUMBERS:
        return np.nan
    if cell.casefold().lstrip("+-") in {"inf", "infinity", "∞"}:
        return np.inf
    if match := AMBIGUOUS.fullmatch(cell):
        as_decimal = cell.replace(",", ".")
        as_thousands = cell.replace(match[1], "")
        if notation.stated:
            return float(as_decimal if match[1] == notation.mark else as_thousands)
        if match[1] in separators:
            return float(as_thousands)
        if notation.known and match[1] == notation.mark:
            return float(as_decimal)
        raise ValueError(
            f"could mean {as_decimal} or {as_thousands}. Say which mark is the decimal one "
            "with --decimal . or --decimal ,"
        )
    if notation.stated and (mark := _decimal_mark(cell)) and mark != notation.mark:
        raise ValueError(
            f"has a decimal {MARK_NAMES[mark]}, but --decimal asks for a "
            f"{MARK_NAMES[notation.mark]}."
        )
    if _PLAIN.fullmatch(cell):
        return float(cell.replace(",", "."))
    if match := _GROUPED.fullmatch(cell):
        return float(cell.replace(match[1], "").replace(",", "."))
    raise ValueError(
        "is not a number. Write a plain number without units or signs such as %, or leave the "
        "cell empty if the value is missing."
    )
