"""Responses that look like codes for a missing value, such as 9 on a scale of 1 to 5."""

import re
from itertools import product, takewhile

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
_MOST_CODES = 5


def likely_codes(y: np.ndarray) -> tuple[float, ...]:
    """Return the values at either end of `y` that recur, stand apart and look like codes."""
    values = np.unique(y)
    n_low, n_high = _leading_codes(values), _leading_codes(values[::-1])
    # The most values that qualify are taken, so that one code cannot hide another.
    for low, high in sorted(product(range(n_low + 1), range(n_high + 1)), key=sum, reverse=True):
        rest = values[low : len(values) - high]
        ends = [end for end in (values[:low], values[::-1][:high]) if len(end)]
        if len(rest) > 1 and all(_stand_apart(end, rest, y) for end in ends):
            return tuple(code for end in ends for code in end.tolist())
    return ()


def _leading_codes(values: np.ndarray) -> int:
    """Return how many of the first `values` are numbers that are used as codes."""
    return len(list(takewhile(_CODE.fullmatch, map(_text, values[:_MOST_CODES]))))


def _stand_apart(codes: np.ndarray, rest: np.ndarray, y: np.ndarray) -> bool:
    """Return whether `codes`, outermost first, recur in `y` and are far from the `rest`."""
    gap = np.abs(rest - codes[-1]).min()
    is_far = gap >= _LEAST_GAP * np.ptp(rest) and gap > _OVER_OTHER_GAPS * np.diff(rest).max()
    # A 9 beside ratings of 1 to 7 is near them, but a count that rose to 9 would seldom skip 8.
    is_off_scale = set(rest) == set(range(1, 8)) and set(codes) == {9}
    return (is_far or is_off_scale) and _FEWEST <= np.isin(y, codes).sum() <= _MOST_SHARE * len(y)


def _text(value: float) -> str:
    return f"{value:.7g}"


def describe_codes(y: np.ndarray) -> list[str]:
    """Return a warning if any responses look like codes, with the flag that leaves them out."""
    if not (codes := likely_codes(y)):
        return []
    is_code = np.isin(y, codes)
    flags = " ".join(f"--missing-value {_text(code)}" for code in codes)
    note = FatalNote(
        f"The response is {listed(map(_text, codes), last='or')} in "
        f"{counted(is_code.sum(), 'row')}, which looks like a code for a missing value, since the "
        f"others run from {y[~is_code].min():g} to {y[~is_code].max():g}. If it is one, every "
        f"answer is distorted: leave those rows out, with {flags}. If not, add 0.5 to every "
        "response, so that groups can be supported. Counts then need a fit without --family count."
    )
    return [note]
