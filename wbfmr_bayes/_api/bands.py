"""What every public posterior says of its coefficient functions."""

import warnings

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from penalized._internal import Band, Canvas, Draws, Place
from wbfmr_bayes._posterior.diagnostics import Diagnostics, rounded_up
from wbfmr_bayes._posterior.posterior import Posterior


class PosteriorBands:
    """The bands, regions and diagnostics of the posterior that a subclass shows."""

    _posterior: Posterior

    @property
    def diagnostics_(self) -> Diagnostics:
        return self._posterior.diagnostics

    @property
    def converged_(self) -> bool:
        return self._posterior.converged

    def band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Return the "pointwise" or "simultaneous" credible band of each function.

        The band takes the number of components or groups as known.
        """
        return self._draws().band(prob, kind)

    def regions(self, prob: float = 0.95, between: tuple[int, int] | None = None) -> pd.DataFrame:
        """Return stretches over which a function's mean has a known sign; see `Draws.regions`."""
        return self._checked_draws().regions(prob, between)

    def effect(
        self,
        start: Place,
        stop: Place,
        prob: float = 0.95,
        between: tuple[int, int] | None = None,
        predictor: str | None = None,
    ) -> pd.DataFrame:
        """Return each function's mean over a stretch that you name; see `Draws.effect`."""
        return self._checked_draws().effect(start, stop, prob, between, predictor)

    def plot(
        self,
        ax: Canvas | None = None,
        predictor: str | None = None,
        prob: float = 0.95,
        kind: str = "pointwise",
    ) -> Canvas:
        """Draw the posterior means with their band on Matplotlib axes, and return the axes."""
        return self._draws().plot(ax, predictor, prob, kind)

    def _draws(self) -> Draws:
        return self._posterior.draws

    def _checked_draws(self) -> Draws:
        """Return the draws, with a warning if their chains failed their checks."""
        draws = self._draws()
        if not self.converged_:
            warnings.warn(self._posterior.describe_problems(), ConvergenceWarning, stacklevel=3)
        return draws

    def _describe(self, title: str, intervals: pd.DataFrame) -> str:
        """Return a table of `intervals` as text, under a `title` and the state of the chains."""
        checks = self.diagnostics_
        lines = [
            f"{title}: {len(self._draws()):,} draws, "
            f"R-hat at most {rounded_up(checks.r_hat)}, ESS at least {checks.ess // 1:.0f}",
            intervals.to_string(float_format="{:.4g}".format),
        ]
        if not self.converged_:
            lines.append(self._posterior.describe_problems())
        return "\n".join(lines)
