"""Responses that look like codes for a missing value, such as 9 on a scale of 1 to 5."""

import re

import numpy as np

from penalized._errors import FatalNote
from penalized._wording import counted, listed

# Surveys and instruments use these: 7 to 9, 77 to 79, 88, 97 to 99, 997 to 999 and so on, with
# either sign, and also −1.
_CODE = re.compile(r"-1|-?(9*[789]|7+|8+|9+\.9+)")
# A code stands apart from the other responses by this share of their range, and by this many times
# the widest gap among them.
_LEAST_GAP = 0.5
_OVER_OTHER_GAPS = 2.0
_FEWEST = 2
# More responses than this share are more likely to be true, as on a scale that splits opinion.
_MOST_SHARE = 1 / 3
_MOST_CODES = 3


def likely_codes(y: np.ndarray) -> tuple[float, ...]:
    """Return the values at either end of `y` that recur, stand apart and look like codes."""
    values, counts = np.unique(y, return_counts=True)
    found: list[float] = []
    for order in (slice(None), slice(None, None, -1)):
        ordered = values[order]
        for k in range(1, min(_MOST_CODES, len(values) - 2) + 1):
            if not _CODE.fullmatch(f"{ordered[k - 1]:g}"):
                break
            rest = np.array([value for value in ordered[k:] if value not in found])
            if len(rest) < 2 or not _FEWEST <= counts[order][:k].sum() <= _MOST_SHARE * len(y):
                continue
            gap = abs(ordered[k] - ordered[k - 1])
            if (
                gap >= _LEAST_GAP * np.ptp(rest)
                and gap > _OVER_OTHER_GAPS * np.abs(np.diff(rest)).max()
            ):
                found += ordered[:k].tolist()
                break
    return tuple(found)


def describe_codes(y: np.ndarray) -> list[str]:
    """Return a warning if any responses look like codes, with the flag that leaves them out."""
    if not (codes := likely_codes(y)):
        return []
    is_code = np.isin(y, codes)
    flags = " ".join(f"--missing-value {code:g}" for code in codes)
    note = FatalNote(
        f"The response is {listed((f'{code:g}' for code in codes), last='or')} in "
        f"{counted(is_code.sum(), 'row')}, which looks like a code for a missing value, since the "
        f"others run from {y[~is_code].min():g} to {y[~is_code].max():g}. If it is one, every "
        f"answer is distorted: leave those rows out, with {flags}. If not, add 0.5 to every "
        "response, so that groups can be supported."
    )
    return [note]
