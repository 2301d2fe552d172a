"""The bands, regions and diagnostics that both public posterior classes offer."""

import warnings
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from penalized._inference import Band, Draws, Place
from penalized._types import Canvas
from wbfmr_bayes._api.for_arviz import for_arviz, on_grids
from wbfmr_bayes._samplers.common.diagnostics import Diagnostics, rounded_up
from wbfmr_bayes._samplers.common.posterior import Posterior


class PosteriorBands:
    """A mixin that gives the bands, regions and diagnostics of a subclass's `_posterior`."""

    _posterior: Posterior

    @cached_property
    def idata_(self) -> xr.DataTree:
        """The draws. Those of an image with over 131,072 voxels in tiles are by `tile`."""
        posterior = self._posterior
        whole = posterior.idata if posterior.whole is None else posterior.whole
        return on_grids(posterior.mixture.layout, whole)

    @property
    def diagnostics_(self) -> Diagnostics:
        """The convergence diagnostics of the chains, such as R-hat and effective sample size."""
        return self._posterior.diagnostics

    @property
    def converged_(self) -> bool:
        """Whether the chains passed their checks."""
        return self._posterior.converged

    def to_arviz(self) -> Any:
        """Return `idata_` in the form that the installed ArviZ's own functions take.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first for ArviZ 0.x, and the second for ArviZ 1.x. Its arrays are those of `idata_`.
        """
        self._draws()  # An estimator that is not fitted says so here.
        return for_arviz(self.idata_)

    def band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Return the credible band of each coefficient function.

        The band takes the number of components or groups as known. A `ConvergenceWarning` is issued
        if the chains failed their checks.

        Parameters
        ----------
        prob : float
            The posterior probability of the band.
        kind : {"pointwise", "simultaneous"}
            Whether the band holds at each position separately, or at all positions at once.

        Returns
        -------
        Band
            The band, whose `lower` and `upper` are shaped like `coef_functions_`.
        """
        return self._checked_draws().band(prob, kind)

    def regions(self, prob: float = 0.95, between: tuple[int, int] | None = None) -> pd.DataFrame:
        """Return the regions of the grid over which a function's mean has a clear sign.

        A `ConvergenceWarning` is issued if the chains failed their checks.

        Parameters
        ----------
        prob : float
            The posterior probability that all of one function's signs hold at once. It must be
            above 0.5.
        between : tuple of two ints, optional
            With `(r, s)`, examine function r minus function s, and not each function.

        Returns
        -------
        pandas.DataFrame
            A row for each region, with the columns of `Draws.regions`.
        """
        return self._checked_draws().regions(prob, between)

    def effect(
        self,
        start: Place,
        stop: Place,
        prob: float = 0.95,
        between: tuple[int, int] | None = None,
        predictor: str | None = None,
    ) -> pd.DataFrame:
        """Return each function's mean over a region that you name, with a credible interval.

        A `ConvergenceWarning` is issued if the chains failed their checks.

        Parameters
        ----------
        start, stop : float or sequence of float
            The ends of the region, as positions on the grid. An image needs one for each axis.
        prob : float
            The posterior probability of the interval.
        between : tuple of two ints, optional
            With `(r, s)`, examine function r minus function s, and not each function.
        predictor : str, optional
            The name of the predictor, if there are several. The default is the first.

        Returns
        -------
        pandas.DataFrame
            A row for each function, or one for the difference, as from `Draws.effect`.
        """
        return self._checked_draws().effect(start, stop, prob, between, predictor)

    def plot(
        self,
        ax: Canvas | None = None,
        predictor: str | None = None,
        prob: float = 0.95,
        kind: str = "pointwise",
    ) -> Canvas:
        """Draw the posterior mean of each coefficient function with its band.

        A `ConvergenceWarning` is issued if the chains failed their checks.

        Parameters
        ----------
        ax, predictor : optional
            As in `WaveletMixtureRegression.plot`.
        prob : float
            The posterior probability of the band.
        kind : {"pointwise", "simultaneous"}
            The kind of band, as in `band`.

        Returns
        -------
        matplotlib.axes.Axes or array of them
            The axes that were drawn on.
        """
        return self._checked_draws().plot(ax, predictor, prob, kind)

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
