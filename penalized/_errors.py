"""The exceptions and warnings of both packages."""

import warnings
from collections.abc import Iterable


class FatalNote(str):
    """A fit's note that its results are not what they seem. A plain note only casts doubt."""


class MinorNote(str):
    """A fit's note that leaves its answers as sure as they look."""


class InputError(ValueError):
    """Raised when the data or settings cannot be used. The message names the cause."""


class DegenerateFitError(InputError):
    """Raised when no admissible mixture was found for these data and settings."""


class DataWarning(UserWarning):
    """Warns that something was filled in, was left out or looks suspect, but the result stands."""


def warn_of(notes: Iterable[str]) -> None:
    """Issue each note as a `DataWarning`."""
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=4)
