"""Predictions that average a flexible fit with a straight line, with cross-validated weights.

A fit that bends, or works on the log scale, can go far wrong for an unusual curve, and with few
subjects its freedom costs more than it gains. So its predictions are averaged with those of a
linear lasso, and its intervals are widened if they held too few of the responses that refits of the
whole search left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from penalized._data import KnownLevels, Sample
from penalized._flexible.fitting.fitted import FlexibleFit
from penalized._inference import COVERAGE, Forecast, tails
from penalized._wording import name_rows

_MOST_WIDENING = 3.0
# A new row often sets a slight record for the gap between the two fits, but seldom doubles it.
_LEAST_TRUST = 0.5
_SHAPE_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 0.9, 0.99)
# This is the prior variance of a weight: that of a uniform distribution from 0 to 1.
_WEIGHT_VARIANCE = 1 / 12


class Pair(NamedTuple):
    """The forecasts of some rows by a flexible fit and by a line."""

    fit: Forecast
    line: Forecast
    # This scales the flexible fit's weights. It is under 1 for a row at which the two means differ
    # by more than they do for any training subject.
    trust: np.ndarray

    @classmethod
    def joined(cls, pairs: Sequence[Pair]) -> Pair:
        """Return one pair with the rows of all `pairs`."""
        fit, line, trust = (np.hstack(each) for each in zip(*pairs, strict=True))
        return cls(Forecast(*fit), Forecast(*line), trust)


class Outcomes(NamedTuple):
    """The responses of some rows, with extreme outliers clipped, and which are censored."""

    y: np.ndarray
    censored: np.ndarray


class Blend(NamedTuple):
    """The weights with which the predictions of a flexible fit and of a line are averaged."""

    weight: float = 0.5  # the flexible fit's, in the mean
    shape_weight: float = 0.5  # the flexible fit's, in the intervals and the density
    widening: float = 1.0  # the factor that stretches an interval about the predicted mean

    @classmethod
    def tuned(cls, pair: Pair, outcomes: Outcomes, is_binary: bool) -> Blend:
        """Return the blend that best suits the `outcomes` of the held-out rows of `pair`.

        `weight` is chosen by least squares, and `shape_weight` by the log score. `widening` gives
        the intervals their stated coverage. If any response is censored, the log score sets both
        weights, and there is no widening.
        """
        y = outcomes.y
        gaps = pair.trust * (pair.fit.means - pair.line.means)
        errors = y - pair.line.means
        weight = np.clip(gaps @ errors / (gaps @ gaps + 1e-300), 0, 1)
        # The weight is shrunk towards a half, the more so the larger its sampling variance.
        variance = np.mean((errors - weight * gaps) ** 2) / (gaps @ gaps + 1e-300)
        weight += (0.5 - weight) * (1 - 1 / (1 + variance / _WEIGHT_VARIANCE))
        if is_binary:  # Its mean is its whole distribution.
            return cls(float(weight), float(weight))
        blends = (cls(float(weight), shape) for shape in _SHAPE_WEIGHTS)
        is_possible = np.isfinite(cls().join(pair).log_scores)
        blend = max(blends, key=lambda one: one.join(pair).log_scores[is_possible].sum())
        if outcomes.censored.any():
            return blend._replace(weight=blend.shape_weight)
        joined = blend.join(pair)
        half_width = np.where(y > joined.means, joined.upper, joined.lower) - joined.means
        needed = np.quantile(np.abs(y - joined.means) / (np.abs(half_width) + 1e-100), COVERAGE)
        return blend._replace(widening=float(np.clip(needed, 1, _MOST_WIDENING)))

    def join(self, pair: Pair) -> Forecast:
        """Return the weighted averages of the two fits' means, intervals and densities."""
        fit, line, trust = pair
        means = fit.means + (1 - self.weight * trust) * (line.means - fit.means)
        share = 1 - self.shape_weight * trust
        ends = (a + share * (b - a) for a, b in ((fit.lower, line.lower), (fit.upper, line.upper)))
        lower, upper = (end + (self.widening - 1) * (end - means) for end in ends)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log([1 - share, share]) + np.array([fit.log_scores, line.log_scores])
            return Forecast(means, lower, upper, np.logaddexp(*logs))


@dataclass(frozen=True, eq=False)
class Predictor:
    """A flexible fit, a linear fit, and the blend that averages their predictions."""

    fit: FlexibleFit
    line: FlexibleFit
    reach: float  # the most by which the two means differ for a training subject
    blend: Blend = field(default_factory=Blend)

    def pair(self, sample: Sample, prob: float = COVERAGE) -> Pair:
        """Return both fits' forecasts of `sample`, with `prob` intervals."""
        return self._paired(*(Forecast.of(one, sample, prob) for one in (self.fit, self.line)))

    def mean(self, sample: Sample, known: np.ndarray | None = None) -> np.ndarray:
        """Return each row's predicted mean response, (n,).

        Rows of `known` subjects, as in `FlexibleFit.mean`, are forecast by the fit alone: the blend
        was tuned on new subjects, and the line knows nothing of a subject's group.
        """
        joined = self.blend.join(self.pair_of_means(sample)).means
        if known is None:
            return joined
        return np.where(known < 0, joined, self.fit.mean(sample, known))

    def doubts(self, sample: Sample, known: np.ndarray | None = None) -> list[str]:
        """Return a warning that names the rows on which the two fits contradict each other, if any.

        The blend then sides with the line, although either may be the one that is wrong. A benefit
        rests on every known group's prediction, so all are checked. `known` is as in `mean`.
        """
        is_doubtful = np.any([self._contradict(own) for own in sample.at_each_level()], axis=0)
        if known is not None:
            is_doubtful &= known < 0
        if not is_doubtful.any():
            return []
        rows = name_rows(is_doubtful[sample.origin])
        note = (
            f"Do not rely on the prediction or the interval for {rows}. The best model and a "
            "straight regression disagree there far more than for any training subject, which "
            "points to unusual inputs."
        )
        return [note]

    def pair_of_means(self, sample: Sample) -> Pair:
        """Return both fits' means for `sample`, as forecasts that have nothing else."""
        means = (one.mean(sample) for one in (self.fit, self.line))
        return self._paired(*(Forecast(m, m, m, 0 * m) for m in means))

    def by_level(
        self, sample: Sample, levels: KnownLevels, prob: float, known: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Return the table of `predict_benefit`, with a row for each row of `sample`."""
        means = np.array([self.mean(own, known) for own in sample.at_each_level()])
        columns = {f"prediction_{k}": own for k, own in zip(levels.levels, means, strict=True)}
        benefits = levels.direction * (means[1:] - means[0])
        reaches = norm.ppf(tails(prob)[1]) * self.fit.gap_errors(sample)
        for level, benefit, reach in zip(levels.levels[1:], benefits, reaches, strict=True):
            stem = "benefit" if len(benefits) == 1 else f"benefit_{level}"
            columns[stem] = benefit
            columns[f"{stem}_lower"] = benefit - reach
            columns[f"{stem}_upper"] = benefit + reach
        return pd.DataFrame(columns).mul(sample.exposures, axis=0)

    def interval(
        self, sample: Sample, prob: float, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of each row's `prob` prediction interval, rounded as the data are."""
        ends = np.array(self.blend.join(self.pair(sample, prob))[1:3])
        if known is not None:
            ends = np.where(known < 0, ends, self.fit.interval(sample, prob, known))
        lower, upper = self.fit.response.rounded(ends)
        return lower, upper

    def _contradict(self, sample: Sample) -> np.ndarray:
        """Mark the rows whose means are unusually far apart, and whose intervals do not meet."""
        is_far = self.pair_of_means(sample).trust < _LEAST_TRUST
        if not is_far.any():  # Intervals cost far more than means.
            return is_far
        fit, line, _ = self.pair(sample)
        return is_far & ((fit.lower > line.upper) | (fit.upper < line.lower))

    def _paired(self, fit: Forecast, line: Forecast) -> Pair:
        gaps = np.abs(fit.means - line.means)
        return Pair(fit, line, (self.reach + 1e-100) / (np.maximum(gaps, self.reach) + 1e-100))
