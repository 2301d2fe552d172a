"""The parts of an expert: the quantities that its terms add up to, with a value for each row.

Saved fits store the numbers of the parts, and every number from SLOPE on is a random slope.

| Part | Is |
|---|---|
| INDEX | The integral of the curves, of which the other parts may be functions |
| MEAN | The response's location, on the scale of its family |
| SCALE | The log of the errors' scale. For counts, it is minus the log of any exposure. |
| TAIL, SKEW | The parameters of the errors' shape, whose meaning depends on the family |
| WEIGHT | The log odds of the expert |
| ZERO | The log odds that the response is one of a pile of zeros, apart from the others |
| SPREAD | The log scale of a subject's random intercept |
| SPREAD_TAIL, SPREAD_SKEW | The shape of the random intercept's distribution |
| SPREAD_FAN | The slope of the errors' log scale on the random intercept |
| SLOPE, SECOND_SLOPE | The multipliers of a subject's two further standard normal effects |

The kernels read the `UNIFORM` parts from one row, so those must be the same in all rows.
An array of parts (..., parts, n) ends after the last part that its model needs.
"""

from collections.abc import Iterable

INDEX, MEAN, SCALE, TAIL, SKEW, WEIGHT, ZERO = range(7)
SPREAD, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN, SLOPE, SECOND_SLOPE = range(7, 13)
UNIFORM = (TAIL, SKEW, SPREAD, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN)
# The expert of a term that all experts share.
SHARED = -1
# These are the forms of a term: its function of the index is 1, the index, or a bend in it.
CONSTANT, LINEAR, BEND = range(3)


def count_parts(used: Iterable[int]) -> int:
    """Return the length of the parts axis for a model whose terms add to the `used` parts."""
    last = max(WEIGHT, *used)
    return (max(last, SPREAD_FAN) if last >= SPREAD else last) + 1
