"""The exceptions and warnings of both packages."""

import warnings
from collections.abc import Iterable

# A fit's notes are stored as text, so the report knows these four by their opening words.
RULE_DECIDED = "A rule, not the data, decided this fit"
NOT_CONVERGED = "The selected fit did not converge"
NO_ERROR_LEFT = "The predictors explain the response without error"
GROUPS_ASKED_FOR = "The fit has "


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
