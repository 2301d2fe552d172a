"""Printing messages safely on the terminal."""

import sys


def printable(message: str) -> str:
    """Return `message` with a space for each unprintable character other than a newline.

    This keeps control characters in an input file from reaching the terminal.
    """
    return "".join(c if c.isprintable() or c == "\n" else " " for c in message)


def say(message: str) -> None:
    """Print `message` on standard error, without any control characters."""
    print(printable(message), file=sys.stderr)
