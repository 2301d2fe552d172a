"""Numbers and missing values as people type them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

MISSING_LABELS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", ".", "?"}
)
# Among categories these are real levels: no treatment, a negative test.
MISSING_NUMBERS = MISSING_LABELS | {"none", "missing", "-nan", "#nv", "-", "--", "–", "—"}
MARK_NAMES = {".": "point", ",": "comma"}

# With any number of digits but three after the mark, or a leading zero, it must be a decimal one.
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
    """A file's decimal mark: `stated` by the user, or else `known` from the file, or a guess."""

    mark: str = "."
    known: bool = True
    stated: bool = False
    usual: bool = False  # whether it is known only as the usual mark of such a file


class CellError(Exception):
    """A cell is no number. `reason` continues a sentence that starts with the cell's text."""

    def __init__(self, index: int, reason: str) -> None:
        self.index, self.reason = index, reason


def tidy(cell: str) -> str:
    """A cell without surrounding space, invisible marks, or typographic signs and digits."""
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip()


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some notation."""
    cell = tidy(cell)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def plain_number(text: str) -> float | None:
    """The value of a number with either decimal mark and no thousands separators."""
    text = tidy(text)
    return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None


def may_be_grouped(text: str, notation: Notation) -> bool:
    """Return whether a cell such as 1,000 could be in thousands, in a file with this notation."""
    match = AMBIGUOUS.fullmatch(text)
    return bool(match and not (notation.known and match[1] == notation.mark))


def number_text(number: float) -> str:
    """The shortest text that reads back as this number: 2001, not 2001.0."""
    return repr(number).removesuffix(".0")


def detect_notation(cells: Iterable[str], stated: str | None, *, point_is_usual: bool) -> Notation:
    """The decimal mark that most of the unambiguous cells use."""
    if stated:
        return Notation(stated, stated=True)
    votes = [_decimal_mark(tidy(cell)) for cell in cells if "." in cell or "," in cell]
    points, commas = votes.count("."), votes.count(",")
    if points + commas:
        return Notation("," if commas > points else ".")
    return Notation(".", known=point_is_usual, usual=True)


def _decimal_mark(cell: str) -> str | None:
    if AMBIGUOUS.fullmatch(cell):
        return None
    if match := _PLAIN.fullmatch(cell):
        return match[1]
    if match := _GROUPED.fullmatch(cell):
        return match[2] or {".": ",", ",": "."}.get(match[1])
    return None


def parse_numbers(cells: Sequence[str], notation: Notation) -> np.ndarray:
    """One column as correctly rounded floats, with NaN where a value is missing."""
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
    """As in 1.039 and 914: whole numbers of three digits, far above the others' decimal reading."""
    marked = [float(cell) for cell in cells if "." in cell and AMBIGUOUS.fullmatch(cell)]
    whole = [int(cell) for cell in cells if marked and cell.isdecimal() and len(cell) == 3]
    return bool(whole and max(whole) > 5 * np.median(marked))


def _parse_simple(cells: Sequence[str], mark: str) -> np.ndarray:
    """The quick way, for columns as programs write them. Raises ValueError for any other."""
    # float() alone would also take 1_000, infinity and the other decimal mark.
    if "".join(cells).encode("ascii").translate(None, _SIMPLE_CHARACTERS + mark.encode()):
        raise ValueError
    return np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], float)


def _parse(cell: str, notation: Notation, separators: set[str]) -> float:
    if cell.casefold() in MISSING_NUMBERS:
        return np.nan
    if cell.casefold().lstrip("+-") in {"inf", "infinity", "∞"}:
        return np.inf
    if match := AMBIGUOUS.fullmatch(cell):
        as_decimal, as_thousands = cell.replace(",", "."), cell.replace(match[1], "")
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
