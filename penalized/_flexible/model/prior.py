"""The normal prior on the values of a flexible fit's terms.

It is stated for what the terms add up to, and not for each term, so it does not depend on how
nearly collinear they are. In each expert, a part's mean over the rows is normal, and so is the root
mean square of its deviations from that mean. The response has variance 1 on this scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.features import Feature
from penalized._flexible.model.likelihood import Prior
from penalized._flexible.model.parts import INDEX, MEAN, SCALE, SPREAD, WEIGHT, ZERO
from penalized._flexible.model.terms import Term, parts_of, regressors_of, values_of


class _Widths(NamedTuple):
    """The prior's standard deviations for one part."""

    of_mean: float  # of the part's mean over the rows
    of_rest: float  # of its deviations from that mean


_WIDTHS = {
    MEAN: _Widths(3.0, 3.0),
    SCALE: _Widths(1.5, 0.4),
    SPREAD: _Widths(1.5, 0.4),
    WEIGHT: _Widths(1.5, 4.0),
    ZERO: _Widths(1.5, 4.0),
}
_SHAPE_WIDTHS = _Widths(0.7, 0.7)
# This ridge keeps the prior proper where one term can undo another.
_RIDGE = 1e-3


def prior_for(terms: Sequence[Term], inputs: Inputs) -> Prior:
    """Return the prior of `terms`, centred on zero except for the log scales' fitted means.

    Every expert has the same centre. The prior on an index is as wide as that index's present
    standard deviation.
    """
    parts = parts_of(terms, inputs)
    precision = np.zeros((len(terms), len(terms)))
    pull = np.zeros(len(terms))
    for r, own in enumerate(parts):
        regressors = regressors_of(terms, inputs, own[INDEX], r)
        for part in {term.part for term in terms}:
            widths = _WIDTHS.get(part, _SHAPE_WIDTHS)
            if part == INDEX:
                widths = _Widths(*[own[INDEX].std() or 1.0] * 2)
            columns = regressors * np.array([term.part == part for term in terms])[:, None]
            means = columns.mean(axis=1)
            rest = columns - means[:, None]
            precision += np.outer(means, means) / widths.of_mean**2
            precision += rest @ rest.T / inputs.n / widths.of_rest**2
            if part in (SCALE, SPREAD):
                pull += means * parts[:, part].mean() / widths.of_mean**2
    ridge = _RIDGE * precision.diagonal() / (1 + values_of(terms) ** 2) + 1e-9
    precision += np.diag(ridge + [term.feature is Feature.CONTRAST_RIDGE for term in terms])
    return Prior(np.linalg.solve(precision, pull), precision)
