"""The parameters of a mixture, and the matching of its labels to a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment


@dataclass(frozen=True)
class MixtureParameters:
    """A mixture of C linear regressions on p columns.

    Any leading axes index draws: `weights`, `intercepts` and `sigmas` are (..., C), and `coef` is
    (..., C, p). With a gate on g columns, `gate` (..., C, g) has their effects on the log weights,
    and `weights` are the means over the fitted subjects. `shapes` (..., C) are 1 / ν under t
    errors, the random intercept's variance over σ² with repeated rows, and else 0.
    """

    weights: np.ndarray
    intercepts: np.ndarray
    coef: np.ndarray
    sigmas: np.ndarray
    gate: np.ndarray = field(default_factory=lambda: np.empty(0))
    shapes: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not self.shapes.size:
            object.__setattr__(self, "shapes", np.zeros(self.weights.shape))
        if not self.gate.size:
            object.__setattr__(self, "gate", np.empty((*self.weights.shape, 0)))

    def means(self, Z: np.ndarray) -> np.ndarray:
        """Return each component's mean response for the rows `Z` (n, p), as (..., n, C)."""
        flat = self.coef.reshape(-1, self.coef.shape[-1]) @ Z.T
        means = flat.reshape(*self.weights.shape, len(Z)) + self.intercepts[..., None]
        return np.swapaxes(means, -1, -2)

    def reorder(self, order: np.ndarray) -> MixtureParameters:
        """Return the parameters with component `order[..., r]` in place r."""
        weights, intercepts, sigmas, shapes = (
            np.take_along_axis(values, order, axis=-1)
            for values in (self.weights, self.intercepts, self.sigmas, self.shapes)
        )
        coef, gate = (np.take_along_axis(v, order[..., None], -2) for v in (self.coef, self.gate))
        return MixtureParameters(weights, intercepts, coef, sigmas, gate, shapes)

    def __getitem__(self, draws: int | slice) -> MixtureParameters:
        return MixtureParameters(*(values[draws] for values in vars(self).values()))

    def mean(self) -> MixtureParameters:
        """Return the average over the first axis."""
        return MixtureParameters(*(v.mean(axis=0, dtype=float) for v in vars(self).values()))

    @staticmethod
    def stack(draws: Sequence[MixtureParameters]) -> MixtureParameters:
        """Join along a new first axis."""
        fields = zip(*(vars(draw).values() for draw in draws), strict=True)
        return MixtureParameters(*(np.stack(values) for values in fields))

    @staticmethod
    def concatenate(batches: Sequence[MixtureParameters]) -> MixtureParameters:
        """Join along the first axis."""
        fields = zip(*(vars(batch).values() for batch in batches), strict=True)
        return MixtureParameters(*(np.concatenate(values) for values in fields))

    def with_coef_type(self, dtype: type) -> MixtureParameters:
        return replace(self, coef=self.coef.astype(dtype, copy=False))


def match_labels(responsibilities: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the order (..., C) in which `responsibilities` (..., n, C) best match `reference`.

    Matching on who belongs where works when components share their weight, intercept and sigma,
    where no ordering constraint would separate them.
    """
    overlaps = reference.T @ responsibilities
    orders = [
        linear_sum_assignment(overlap, maximize=True)[1]
        for overlap in overlaps.reshape(-1, *overlaps.shape[-2:])
    ]
    return np.reshape(orders, overlaps.shape[:-1])
