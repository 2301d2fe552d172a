"""The exceptions and warnings of both packages."""


class InputError(ValueError):
    """The data or settings cannot be used. The message names the cause."""


class DegenerateFitError(InputError):
    """No admissible mixture was found for these data and settings."""


class DataWarning(UserWarning):
    """Something was filled in, left out or looks suspect, and the result stands."""
