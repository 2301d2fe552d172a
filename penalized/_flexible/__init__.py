"""The flexible model: a mixture whose relations may bend and whose errors may be skewed."""

from penalized._flexible.rules import (
    CONTINUUM_LEAD,
    CURVES_LEAD,
    FAST_LEVEL,
    GROUPS_TRIED,
    LEAST_RANGE,
    VARIATION_LEVEL,
)
