"""Predictions that average a flexible fit with a straight line, with cross-validated weights.

A fit that bends, or works on the log scale, can go far wrong for an unusual curve, and with few
subjects its freedom costs more than it gains. So its predictions are averaged with those of a
linear lasso, and its intervals are widened if they held too few of the held-out responses.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penalized._data import Sample
from penalized._flexible.fitting.fitted import FlexibleFit
from penalized._flexible.model.density import BINARY
from penalized._inference import COVERAGE, Forecast

_MOST_WIDENING = 3.0
_SHAPE_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 0.9, 0.99)
# This is the prior variance of a weight: that of a uniform distribution from 0 to 1.
_WEIGHT_VARIANCE = 1 / 12


class Blend(NamedTuple):
    """The weights with which the predictions of a flexible fit and of a line are averaged."""

    reach: float  # the most by which the two means differ for a training subject
    # These are the flexible fit's weights in the mean, and in the intervals and density. Both are
    # reduced for a row at which the two means differ by more than `reach`.
    weight: float = 0.5
    shape_weight: float = 0.5
    widening: float = 1.0  # the factor that stretches an interval about the predicted mean

    def tuned(self, fit: Forecast, line: Forecast, sample: Sample, family: int) -> Blend:
        """Return the blend tuned to the held-out predictions of `sample` by `fit` and `line`.

        `weight` is chosen by least squares, and `shape_weight` by the log score. `widening` gives
        the intervals their stated coverage. If any response is censored, the log score sets both
        weights, and there is no widening.
        """
        y = sample.y
        gaps = np.clip(fit.means - line.means, -self.reach, self.reach)
        weight = np.clip(gaps @ (y - line.means) / (gaps @ gaps + 1e-300), 0, 1)
        # The weight is shrunk towards a half, the more so the larger its sampling variance.
        variance = np.mean((y - line.means - weight * gaps) ** 2) / (gaps @ gaps + 1e-300)
        weight += (0.5 - weight) * (1 - 1 / (1 + variance / _WEIGHT_VARIANCE))
        if family == BINARY:  # Its mean is its whole distribution.
            return Blend(self.reach, float(weight), float(weight))
        blends = (Blend(self.reach, float(weight), shape) for shape in _SHAPE_WEIGHTS)
        blend = max(blends, key=lambda one: one.join(fit, line).log_scores.sum())
        if sample.censored.any():
            return blend._replace(weight=blend.shape_weight)
        joined = blend.join(fit, line)
        half_width = np.where(y > joined.means, joined.upper, joined.lower) - joined.means
        needed = np.quantile(np.abs(y - joined.means) / (np.abs(half_width) + 1e-100), COVERAGE)
        return blend._replace(widening=float(np.clip(needed, 1, _MOST_WIDENING)))

    def join(self, fit: Forecast, line: Forecast) -> Forecast:
        """Return the weighted averages of two fits' means, intervals and densities."""
        gaps = np.abs(fit.means - line.means)
        trust = (self.reach + 1e-100) / (np.maximum(gaps, self.reach) + 1e-100)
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
    blend: Blend

    def mean(self, sample: Sample, known: np.ndarray | None = None) -> np.ndarray:
        """Return each row's predicted mean response, (n,).

        Rows of `known` subjects, as in `FlexibleFit.mean`, are forecast by the fit alone: the blend
        was tuned on new subjects, and the line knows nothing of a subject's group.
        """
        means = (one.mean(sample) for one in (self.fit, self.line))
        joined = self.blend.join(*(Forecast(m, m, m, 0 * m) for m in means)).means
        return (
            joined if known is None else np.where(known < 0, joined, self.fit.mean(sample, known))
        )

    def interval(
        self, sample: Sample, prob: float, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of each row's `prob` prediction interval, rounded as the data are."""
        own, linear = (Forecast.of(one, sample, prob) for one in (self.fit, self.line))
        ends = np.array(self.blend.join(own, linear)[1:3])
        if known is not None:
            ends = np.where(known < 0, ends, self.fit.interval(sample, prob, known))
        lower, upper = self.fit.response.rounded(ends)
        return lower, upper
