"""The response as a flexible fit sees it: on some scale, with its ratings and limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from penalized._design.response import Scale
from penalized._flexible.density import BINARY, CONTINUOUS
from penalized._model.family import NO_LIMITS, ties_of
from penalized._wording import counted

# This many responses at the lowest or highest value make it a floor or a ceiling.
_PILE = 3
_SKEWED = 0.4
# Up to this share of the responses are wild if they lie so many of the others' ranges beyond them.
_WILD_SHARE, _WILD_RANGES = 0.02, 3.0


@dataclass(frozen=True, eq=False)
class Response:
    """A rating stands for the cell round it, and a floor or ceiling for all that lies beyond.

    A continuous density could otherwise pile up on those values without bound. The model is of the
    standardised response: transformed, less `centre`, and over `unit`.
    """

    family: int
    power: float
    zero: float  # where a response of 0 stands on the log scale
    limits: tuple[float, float]  # the floor and the ceiling; infinite where there is none
    cuts: tuple[float, float]  # beyond these, a response is recorded as the floor or the ceiling
    ratings: np.ndarray  # the values that recur on a rating scale, rising; else empty
    steps: np.ndarray  # the width of each one's cell
    centre: float
    unit: float

    @classmethod
    def learn(
        cls, y: np.ndarray, power: float = 1.0, declared: tuple[float, float] = NO_LIMITS
    ) -> Response:
        """Find the ratings and limits of `y`. Any response with two values is taken as binary."""
        distinct, none = np.unique(y), np.empty(0)
        low, high = float(distinct[0]), float(distinct[-1])
        if len(distinct) == 2:
            middle = (low + high) / 2
            return cls(BINARY, 1.0, 0.0, (low, high), (middle, middle), none, none, middle, 1.0)
        zero_is_floor = power != 1 and low == 0
        floor = low if np.sum(y == low) >= _PILE or zero_is_floor else declared[0]
        ceiling = high if np.sum(y == high) >= _PILE else declared[1]
        # A limit that was not declared may be a stand-in far beyond the limit of detection. So it
        # is cut at the nearest other response, or on a rating scale halfway there.
        ties, gaps = ties_of(y), np.diff(distinct)[[0, -1]]
        if ties.resolution:
            gaps /= 2
        else:
            gaps *= (floor != declared[0] or zero_is_floor, ceiling != declared[1])
        ratings, first = np.unique(y[ties.steps > 0], return_index=True)
        zero = float(y[y > 0].min() / 2) if power <= 0 else 0.0
        z = _transform(y, power, zero)
        return cls(
            CONTINUOUS,
            power,
            zero,
            (floor, ceiling),
            (float(floor + gaps[0]), float(ceiling - gaps[1])),
            ratings,
            ties.steps[ties.steps > 0][first],
            float(z.mean()),
            float(z.std()),
        )

    @property
    def scale(self) -> Scale:
        return Scale(self.power)

    @property
    def visible(self) -> np.ndarray:
        """The standardised ends of the range in which responses can be told apart."""
        cuts = np.array(self.cuts)
        return np.where(np.isfinite(cuts), self._standardise(cuts), cuts)

    def describe_outside(self, y: np.ndarray) -> list[str]:
        """Return a note if some new responses have no place on this scale."""
        is_outside = (y <= 0 if self.power <= 0 else y < 0) & (y > self.limits[0])
        if self.power == 1 or not is_outside.any():
            return []
        return [
            f"The fit is on the {self.scale.name} scale, which has no place for "
            f"{counted(is_outside.sum(), 'response')} so low. Do not use the memberships or scores "
            "of those rows."
        ]

    def transformed(self, y: np.ndarray) -> np.ndarray:
        return _transform(y, self.power, self.zero)

    def standardised(self, y: np.ndarray) -> np.ndarray:
        """Return one value for each response, from which least squares can start a fit."""
        if self.family == BINARY:
            return 2 * np.sign(y - self.centre)
        return (self.transformed(y) - self.centre) / self.unit

    def cells(self, y: np.ndarray) -> np.ndarray:
        """Return the standardised ends (2, n) between which each response lies."""
        cells = self._standardise(y + np.outer([-0.5, 0.5], self._widths(y)))
        cells[:, y <= self.limits[0]] = [[-np.inf], [self.visible[0]]]
        cells[:, y >= self.limits[1]] = [[self.visible[1]], [np.inf]]
        return cells

    def log_jacobian(self, y: np.ndarray) -> np.ndarray:
        """Return what makes each log-likelihood of `cells` a log density in the user's units."""
        widths, (low, high) = self._widths(y), self.cells(y)
        logs, exact = -np.log(np.where(widths > 0, widths, 1.0)), low == high
        logs[exact] += self.scale.log_slope(y[exact]) - np.log(self.unit)
        return logs

    def in_units(self, standardised: np.ndarray) -> np.ndarray:
        """Return the responses that standardised values stand for, within the limits."""
        y = self.scale.inverse(self.centre + self.unit * standardised)
        low, high = self.visible
        return np.select([standardised < low, standardised > high], self.limits, y)

    def record(self, standardised: np.ndarray) -> np.ndarray:
        """Return simulated values as the data would show them."""
        return self.rounded(self.in_units(standardised))

    def rounded(self, y: np.ndarray) -> np.ndarray:
        """Return the nearest responses that the data could show: within limits, and as ratings."""
        if self.family == BINARY:
            return np.where(y > self.centre, self.limits[1], self.limits[0])
        if (ratings := self.ratings).size:
            step = np.median(self.steps)
            nearest = ratings[np.searchsorted((ratings[1:] + ratings[:-1]) / 2, y)]
            y = nearest + step * np.round((y - nearest) / step)
        return np.clip(y if self.power == 1 else np.maximum(y, 0), *self.limits)

    def _widths(self, y: np.ndarray) -> np.ndarray:
        if not self.ratings.size:
            return np.zeros(len(y))
        at = np.minimum(np.searchsorted(self.ratings, y), len(self.ratings) - 1)
        return np.where(self.ratings[at] == y, self.steps[at], 0.0)

    def _standardise(self, y: np.ndarray) -> np.ndarray:
        return (self.scale.forward(y) - self.centre) / self.unit


def tamed(y: np.ndarray, response: Response) -> np.ndarray:
    """Return `y` with any wild responses moved to the nearest other one.

    A few responses are wild if, on this scale, they lie far beyond the range of all the rest.
    """
    z, few = response.transformed(y), max(1, int(_WILD_SHARE * len(y)))
    low, high = np.sort(z)[[few, -1 - few]]
    is_wild = np.abs(z - np.clip(z, low, high)) > _WILD_RANGES * (high - low)
    if response.family == BINARY or not low < high:
        return y
    return np.clip(y, y[~is_wild].min(), y[~is_wild].max())


def unskewing_power(y: np.ndarray) -> float | None:
    """Return the power, 0 for the log or ½, that best undoes a skew to the right; else None."""
    if y.min() < 0 or _skewness(y) < _SKEWED or len(np.unique(y)) < 3:
        return None
    zero = y[y > 0].min() / 2
    return min((0.0, 0.5), key=lambda power: abs(_skewness(_transform(y, power, zero))))


def _transform(y: np.ndarray, power: float, zero: float) -> np.ndarray:
    return Scale(power).forward(np.maximum(y, zero) if power <= 0 else y)


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))
