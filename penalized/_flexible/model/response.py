"""The response as a flexible fit sees it: on some scale, with its ratings and limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penalized._data import NO_LIMITS, Sample, Scale, refuse_negative, ties_of
from penalized._errors import InputError
from penalized._flexible.model.density import BINARY, CONTINUOUS, COUNT, FAMILIES
from penalized._flexible.model.family import Family
from penalized._wording import counted

# This many responses at the lowest or highest value make it a floor or a ceiling. Rounded responses
# tie there by chance too, so they need `_SURE_PILE`, or that share of a small study.
PILE = 3
_SURE_PILE = 6
_SURE_SHARE = 0.1
# Up to `_WILD_SHARE` of the responses at each end are extreme outliers, if they lie beyond the
# others by more than `_WILD_RANGES` times the others' range.
_WILD_SHARE = 0.02
_WILD_RANGES = 3.0
# On the response's own scale it takes more, which even a very skewed response seldom reaches.
_WILD_OWN_RANGES = 30


class Intervals(NamedTuple):
    """What each response stands for, in the units of `Sample.y`. An exact one has equal ends."""

    lower: np.ndarray
    upper: np.ndarray
    widths: np.ndarray  # what the likelihood divides an interval's probability by

    @property
    def is_open(self) -> np.ndarray:
        """Whether each interval runs to infinity."""
        return np.isinf(self.upper - self.lower)


@dataclass(frozen=True, eq=False)
class Response:
    """How a flexible fit models the response: its family, scale, ratings and limits.

    A rating stands for the interval (cell) round it, and a floor or ceiling for all that lies
    beyond. A continuous density could otherwise grow without bound at those values. The model is of
    the standardised response: transformed by `power`, minus `centre`, and divided by `unit`.
    """

    family: int
    power: float
    zero: float  # the positive value that replaces a response of 0 before a log is taken
    limits: tuple[float, float]  # the floor and the ceiling; infinite where there is none
    cuts: tuple[float, float]  # beyond these, a response is recorded as the floor or the ceiling
    ratings: np.ndarray  # the values that recur on a rating scale, rising; else empty
    steps: np.ndarray  # the width of each one's cell
    centre: float
    unit: float
    has_zeros: bool = False  # whether a pile of zeros stands apart from the other responses
    has_exposure: bool = False
    # This is the width of the cell round 0, if many responses are 0 and some are lower. It puts the
    # likelihoods with and without a pile of zeros in the same units.
    zero_width: float = 0.0
    has_censored: bool = False  # whether some training rows were marked as censored

    @classmethod
    def of_counts(cls, has_zeros: bool = False, has_exposure: bool = False) -> Response:
        """Return the response for counts, which are taken as they are."""
        none = np.empty(0)
        return cls(
            COUNT, 1.0, 0.0, NO_LIMITS, NO_LIMITS, none, none, 0.0, 1.0, has_zeros, has_exposure
        )

    @classmethod
    def with_zeros(
        cls, y: np.ndarray, power: float, declared: tuple[float, float], censored: np.ndarray
    ) -> Response:
        """Return the response with a pile of zeros. The others need three distinct values."""
        plain = cls.learn(y, 1.0, declared, censored)
        is_other = (y != 0) | (censored != 0)
        others = cls.learn(y[is_other], power, (-np.inf, declared[1]), censored[is_other])
        # A floor of 0 then holds no response, and only keeps forecasts from being negative.
        floor, cut = (0.0, 0.0) if y.min() == 0 else (plain.limits[0], plain.cuts[0])
        return replace(
            others,
            limits=(floor, others.limits[1]),
            cuts=(cut, others.cuts[1]),
            has_zeros=True,
            zero_width=plain.zero_width,
        )

    @classmethod
    def learn(
        cls,
        y: np.ndarray,
        power: float = 1.0,
        declared: tuple[float, float] = NO_LIMITS,
        censored: np.ndarray | None = None,
    ) -> Response:
        """Return the response on the scale `power`, with the ratings and limits found in `y`.

        `declared` holds the floor and ceiling that the user gave. An uncensored response with two
        values is taken as binary. Rows that are `censored` have limits of their own, and are not
        used to find the others' limits.
        """
        distinct = np.unique(y)
        none = np.empty(0)
        low = float(distinct[0])
        high = float(distinct[-1])
        sides = np.zeros(len(y)) if censored is None else censored
        exact = y[sides == 0]
        if len(distinct) == 2 and len(exact) == len(y):
            middle = (low + high) / 2
            return cls(BINARY, 1.0, 0.0, (low, high), (middle, middle), none, none, middle, 1.0)
        zero_is_floor = power != 1 and low == 0
        # If some rows are marked as censored on one side, ties at that end are not a limit.
        has_floor = _is_limit(low, exact) and sides.min() >= 0
        has_ceiling = _is_limit(high, exact) and sides.max() <= 0
        floor = low if has_floor or zero_is_floor else declared[0]
        ceiling = high if has_ceiling else declared[1]
        # A limit that was not declared may be a stand-in far beyond the limit of detection. So it
        # is cut at the nearest other response, or on a rating scale halfway there.
        ties = ties_of(exact)
        gaps = np.diff(distinct)[[0, -1]]
        if ties.resolution:
            gaps /= 2
        else:
            gaps *= (floor != declared[0] or zero_is_floor, ceiling != declared[1])
        ratings, first = np.unique(exact[ties.steps > 0], return_index=True)
        zero = float(y[y > 0].min() / 2) if power <= 0 else 0.0
        z = _transform(y, power, zero)
        is_tied = exact == 0
        zero_width = 0.0
        if is_tied.sum() >= PILE and floor < 0 < ceiling:
            zero_width = float(ties.steps[is_tied][0] or np.diff(distinct).min())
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
            zero_width=zero_width,
            has_censored=bool(sides.any()),
        )

    @property
    def scale(self) -> Scale:
        return Scale(self.power)

    @property
    def kind(self) -> type[Family]:
        return FAMILIES[self.family]

    @property
    def link_power(self) -> float:
        """The power of the scale on which the functions act, with 0 for the log."""
        return 0.0 if self.kind.has_log_link else self.power

    @property
    def link_scale(self) -> Scale:
        return Scale(self.link_power)

    def is_on(self, scale: Scale) -> bool:
        """Return whether the EM, on that `scale`, models the same quantity as this response."""
        return self.power == scale.power and self.family != COUNT and not self.has_zeros

    def distribution(self, parts: np.ndarray) -> Family:
        """Return the standardised response's distribution under `parts` (..., parts, n)."""
        return self.kind.of(parts)

    @property
    def visible(self) -> np.ndarray:
        """The standardised ends of the range in which responses are not censored at a limit."""
        cuts = np.array(self.cuts)
        return np.where(np.isfinite(cuts), self._standardise(cuts), cuts)

    def check_new(self, sample: Sample) -> list[str]:
        """Raise `InputError` if new rows do not suit this response, and return any warnings.

        There is a warning if some responses are too low for the log or square-root scale.
        """
        y = sample.y
        if self.has_exposure != bool(sample.exposure.size):
            raise InputError(
                "The fit had an exposure, so the new rows need theirs; give 1 for rates."
                if self.has_exposure
                else "The fit had no exposure, so the new rows cannot have one."
            )
        if not self.kind.has_scale and sample.censored.any():
            raise InputError(f"A {self.kind.name} response cannot be censored.")
        if self.family == COUNT:
            refuse_negative(y, "A fit to counts")
        is_outside = (y <= 0 if self.power <= 0 else y < 0) & (y > self.limits[0])
        is_outside &= (y != 0) | (not self.has_zeros)
        if self.power == 1 or not is_outside.any():
            return []
        return [
            f"The fit is on the {self.scale.name} scale, which has no place for "
            f"{counted(is_outside.sum(), 'response')} so low. Do not use the memberships or scores "
            "of those rows."
        ]

    def transformed(self, y: np.ndarray) -> np.ndarray:
        """Return `y` on the scale `power`, without centring or scaling it."""
        return _transform(y, self.power, self.zero)

    def standardised(self, sample: Sample) -> np.ndarray:
        """Return one value for each response, from which least squares can start a fit."""
        values = (self.transformed(sample.y) - self.centre) / self.unit
        return self.kind.start(values, sample.exposures)

    def zeros(self, sample: Sample) -> np.ndarray:
        """Return which rows may be in the pile of zeros, (n,)."""
        return (sample.y == 0) & (sample.censored == 0) & self.has_zeros

    def cells(self, sample: Sample) -> np.ndarray:
        """Return the standardised ends (2, n) between which each response lies."""
        y = sample.y
        cells = self._standardise(y + np.outer([-0.5, 0.5], self._widths(y)))
        cells[:, y <= self.limits[0]] = [[-np.inf], [self.visible[0]]]
        cells[:, y >= self.limits[1]] = [[self.visible[1]], [np.inf]]
        says_nothing = self.zeros(sample) & self.kind.has_scale
        cells[0, (sample.censored < 0) | says_nothing] = -np.inf
        cells[1, (sample.censored > 0) | says_nothing] = np.inf
        return cells

    def intervals(self, sample: Sample) -> Intervals:
        """Return the interval in which each response is known to lie, in its own units.

        A pile of zeros below all other responses stands for everything up to 0.
        """
        y = sample.y
        widths = self._widths(y)
        reach = 0.5 / sample.exposures if self.family == COUNT else widths / 2
        lower = y - reach
        upper = y + reach
        at_floor = y <= self.limits[0]
        at_ceiling = y >= self.limits[1]
        lower[at_ceiling] = self.cuts[1]
        upper[at_floor] = self.cuts[0]
        lower[at_floor | (sample.censored < 0) | ((y == 0) & (self.family == COUNT))] = -np.inf
        upper[at_ceiling | (sample.censored > 0)] = np.inf
        has_width = (widths > 0) & np.isfinite(upper - lower)
        return Intervals(lower, upper, np.where(has_width, widths, 1.0))

    def log_jacobian(self, sample: Sample) -> np.ndarray:
        """Return what to add to each row's log-likelihood for a log density in the user's units."""
        low, high = self.cells(sample)
        logs = -np.log(self.intervals(sample).widths)
        exact = low == high
        with np.errstate(divide="ignore", invalid="ignore"):  # `check_new` warns of those.
            logs[exact] += self.scale.log_slope(sample.y[exact]) - np.log(self.unit)
        return logs

    def in_units(self, standardised: np.ndarray) -> np.ndarray:
        """Return the responses that standardised values stand for, within the limits."""
        y = self.scale.inverse(self.centre + self.unit * standardised)
        low, high = self.visible
        return np.select([standardised < low, standardised > high], self.limits, y)

    def record(self, standardised: np.ndarray) -> np.ndarray:
        """Return standardised simulated values in the user's units, rounded as the data are."""
        return self.rounded(self.in_units(standardised))

    def rounded(self, y: np.ndarray) -> np.ndarray:
        """Return the nearest responses that the data could show: within limits, and as ratings."""
        if self.family == BINARY:
            return np.where(y > self.centre, self.limits[1], self.limits[0])
        is_pile = (y <= 0 if self.limits[0] >= 0 else y == 0) & self.has_zeros
        if self.family == COUNT:
            return np.maximum(y if self.has_exposure else np.rint(y), 0)
        if (ratings := self.ratings).size:
            step = np.median(self.steps)
            nearest = ratings[np.searchsorted((ratings[1:] + ratings[:-1]) / 2, y)]
            y = nearest + step * np.round((y - nearest) / step)
        y = np.clip(y if self.power == 1 else np.maximum(y, 0), *self.limits)
        return np.where(is_pile, 0.0, y)

    def _widths(self, y: np.ndarray) -> np.ndarray:
        """Return the width of each response's cell in the user's units, or 0 if it is exact."""
        widths = np.where(y == 0, self.zero_width, 0.0)
        if not self.ratings.size:
            return widths
        at = np.minimum(np.searchsorted(self.ratings, y), len(self.ratings) - 1)
        return np.where(self.ratings[at] == y, self.steps[at], widths)

    def _standardise(self, y: np.ndarray) -> np.ndarray:
        return (self.scale.forward(y) - self.centre) / self.unit


def clip_outliers(sample: Sample, response: Response) -> np.ndarray:
    """Return the responses, with any extreme outliers clipped to the range of the others.

    A few responses are extreme if they lie far beyond all the rest, on the scale of `response` or
    on their own. A slipped decimal point can look harmless on the log scale.
    """
    y = sample.y
    if response.family == BINARY:
        return y
    is_other = ~response.zeros(sample)
    few = max(1, int(_WILD_SHARE * is_other.sum()))
    is_wild = np.zeros(len(y), bool)
    for z, reach in ((response.standardised(sample), _WILD_RANGES), (y, _WILD_OWN_RANGES)):
        low, high = np.sort(z[is_other])[[few, -1 - few]]
        if low < high:
            is_wild |= (np.abs(z - np.clip(z, low, high)) > reach * (high - low)) & is_other
    rest = y[~is_wild & is_other]
    return np.where(is_wild, np.clip(y, rest.min(), rest.max()), y)


def _is_limit(end: float, y: np.ndarray) -> bool:
    """Return whether more of the responses `y` equal `end` than rounding would explain.

    Rounding explains a few ties, if others tie too and `end` lies close to them. Zero is a natural
    limit, so a few are enough there.
    """
    count = np.sum(y == end)
    inner, ties = np.unique(y[(y.min() < y) & (y < y.max())], return_counts=True)
    if end != 0 and ties.max(initial=0) >= PILE and np.abs(inner - end).min() < np.ptp(inner) / 5:
        return bool(count >= max(min(_SURE_PILE, _SURE_SHARE * len(y)), PILE))
    return bool(count >= PILE)


def _transform(y: np.ndarray, power: float, zero: float) -> np.ndarray:
    """Return `y` on the scale `power`. Before a log, values below `zero` are raised to it."""
    return Scale(power).forward(np.maximum(y, zero) if power <= 0 else y)
