"""How the user learns that code is being compiled, or that it cannot be cached."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

_listeners: list[Callable[[], None]] = []


@contextmanager
def before_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Inside the block, call `listener` whenever a kernel is not in the cache, on any thread."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce_compilation() -> None:
    """Tell the listeners that a kernel is about to be compiled."""
    for listener in _listeners:
        listener()


@cache
def note(message: str) -> None:
    """Log `message` once. Unless logging is configured otherwise, it goes to standard error.

    It is not a warning, since no result is affected, and a filter could make a warning an error.
    """
    logging.getLogger("penalized").warning("Note: %s", message)
