"""Parts of messages that stay short however large the input is."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_ROW_NAMES: ContextVar[Sequence[str]] = ContextVar("row names", default=())


class Summary(str):
    """Text that also reads well as the value of a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def quoted(text: str) -> str:
    """A user's text in quotes, cut short, with control characters made visible."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], limit: int = 10, last: str = "and") -> str:
    """'a, b and c', or 'a, b and 7 more'."""
    words = [str(item) for item in items]
    if len(words) > limit:
        words = [*words[:limit], f"{len(words) - limit:,} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """'1 row' or '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_rows(flags: np.ndarray, limit: int = 5) -> str:
    """'rows 3 and 7 (counted from 0)' for the true entries of `flags`."""
    rows = np.flatnonzero(flags)
    names = _ROW_NAMES.get()
    noun = "rows" if len(rows) > 1 else "row"
    if len(names) == len(flags):
        return listed((f"row {names[row]}" for row in rows.tolist()), limit)
    return f"{noun} {listed(rows, limit)} (counted from 0)"


@contextmanager
def naming_rows(names: Sequence[str]) -> Iterator[None]:
    """Let `name_rows` call the rows by these `names`, such as their numbers in a file."""
    token = _ROW_NAMES.set(names)
    try:
        yield
    finally:
        _ROW_NAMES.reset(token)
