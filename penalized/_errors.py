"""The exceptions and warnings of both packages."""

import warnings
from collections.abc import Iterable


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
