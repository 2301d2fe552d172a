"""The parts of an expert: the quantities that its terms add up to, with a value for each row.

Saved fits hold these numbers, so a part keeps its own.

| Part | Is |
|---|---|
| INDEX | The integral of the curves, of which the other parts may be functions |
| MEAN | The response's location, on the scale of its family |
| SCALE | The log of the errors' scale. With an exposure, it is minus the log of that. |
| TAIL, SKEW | The errors' shape, as its family reads them |
| WEIGHT | The log odds of the expert |
| ZERO | The log odds that the response is one of a pile of zeros, apart from the others |
| SPREAD | The log scale of a subject's random intercept |
| SPREAD_TAIL, SPREAD_SKEW | That intercept's shape |
| SPREAD_FAN | Its slope in the errors' log scale |
| SLOPE, SECOND_SLOPE | What each of a subject's two standard normal effects is multiplied by |

An array of parts (..., parts, n) ends after the last part that its model needs.
"""

from collections.abc import Iterable

INDEX, MEAN, SCALE, TAIL, SKEW, WEIGHT, ZERO = range(7)
SPREAD, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN, SLOPE, SECOND_SLOPE = range(7, 13)


def count_parts(used: Iterable[int]) -> int:
    """Return the length of an array of parts, for a model whose terms are in the `used` ones."""
    last = max(WEIGHT, *used)
    return (max(last, SPREAD_FAN) if last >= SPREAD else last) + 1
