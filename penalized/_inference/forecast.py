"""What any model says of new rows, in one form."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import numpy as np

from penalized._data import Sample

# Held-out prediction intervals have this probability.
COVERAGE = 0.9


class Forecaster(Protocol):
    """A fit of either model, which predicts each row as a new subject's, in the user's units."""

    def mean(self, sample: Sample) -> np.ndarray: ...
    def interval(self, sample: Sample, prob: float) -> tuple[np.ndarray, np.ndarray]: ...
    def log_score(self, sample: Sample) -> np.ndarray: ...


class Forecast(NamedTuple):
    """Each row's mean and interval, and the log density or probability of its response."""

    means: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    log_scores: np.ndarray

    @classmethod
    def of(cls, model: Forecaster, sample: Sample, prob: float = COVERAGE) -> Self:
        """Return the forecast of `sample`. Its scores are NaN unless all responses are known.

        A response that the model rules out, as a log scale does 0, has a score of −inf.
        """
        logs = np.full(len(sample), np.nan)
        if not np.isnan(sample.y).any():
            with np.errstate(invalid="ignore"):
                logs = model.log_score(sample)
            logs = np.where(np.isfinite(logs), logs, -np.inf)
        return cls(model.mean(sample), *model.interval(sample, prob), logs)

    def rounded(self, rounding: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Return the forecast with `rounding` applied to the ends of its intervals."""
        return self._replace(lower=rounding(self.lower), upper=rounding(self.upper))
