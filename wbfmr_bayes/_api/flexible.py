"""The public face of the flexible model's posterior."""

import warnings

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from penalized._internal import Band, Canvas, Draws, Place, Summary, check_number, tails
from wbfmr_bayes._posterior.diagnostics import Diagnostics, rounded_up
from wbfmr_bayes._posterior.posterior import Posterior


class FlexiblePosterior:
    """The posterior of the model that won the verdict, given its terms and its number of groups.

    `compare` makes it, as `best_posterior`. Its methods for bands and regions are those of
    `BayesianWaveletMixture`; in their tables, the column `component` holds the group.

    Attributes
    ----------
    idata_ : xarray.DataTree
        For ArviZ. `posterior` has `coef_function`, `link`, `weight`, `level`, `sigma`, and any
        `covariate_coef`, `gate_coef` and `subject_sd`, each (chain, draw, group, ...). `level` is
        the median response, averaged over all the subjects, and `sigma` the errors' typical scale.
        A covariate's effect is its mean slope. `log_likelihood` is by subject.
    draws_ : penalized.Draws
    coef_functions_, weights_, responsibilities_
        Posterior means, shaped like those of `FlexibleMixtureRegression`.
    labels_ : (n,) array
    diagnostics_ : Diagnostics
    converged_ : bool
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self.idata_, self.draws_ = posterior, posterior.idata, posterior.draws
        self.coef_functions_, self.weights_ = self.draws_.estimate, posterior.scalars["weight"]
        self.responsibilities_ = posterior.responsibilities[posterior.mixture.members]
        self.labels_ = self.responsibilities_.argmax(axis=1)

    @property
    def diagnostics_(self) -> Diagnostics:
        return self._posterior.diagnostics

    @property
    def converged_(self) -> bool:
        return self._posterior.converged

    def band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Return the "pointwise" or "simultaneous" credible band of each group's function."""
        return self.draws_.band(prob, kind)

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

    def link(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each `group`'s median response along its `index`, which has variance 1.

        The columns `estimate`, `lower` and `upper` give it with a pointwise band. All else that is
        observed is at its mean.
        """
        ends = [0.5, *tails(check_number("prob", prob, 0, 1, closed=False))]
        quantiles = self.idata_["posterior"].dataset["link"].quantile(ends, ("chain", "draw"))
        named = quantiles.assign_coords(quantile=["estimate", "lower", "upper"])
        return named.to_dataset("quantile").to_dataframe().reset_index()

    def differences(self, prob: float = 0.95) -> pd.DataFrame:
        """Return how each other `group` differs from group 0, with equal-tailed intervals.

        `quantity` is "level", a difference in the response's units, or "spread", a ratio. For the
        functions, use `regions(between=...)`.
        """
        draws, ends = self._checked_draws(), tails(check_number("prob", prob, 0, 1, closed=False))
        assert draws.levels is not None
        gaps = {
            "level": draws.levels - draws.levels[:, :1],
            "spread": draws.sigmas / draws.sigmas[:, :1],
        }
        rows = [
            (group, name, values[:, group].mean(), *np.quantile(values[:, group], ends))
            for group in range(1, len(self.weights_))
            for name, values in gaps.items()
        ]
        return pd.DataFrame(rows, columns=["group", "quantity", "estimate", "lower", "upper"])

    def plot(
        self,
        ax: Canvas | None = None,
        predictor: str | None = None,
        prob: float = 0.95,
        kind: str = "pointwise",
    ) -> Canvas:
        """Draw the posterior means with their band on Matplotlib axes, and return the axes."""
        return self.draws_.plot(ax, predictor, prob, kind)

    def summary(self, prob: float = 0.95) -> str:
        """Return the groups' means and intervals, and the state of the chains, as text."""
        checks, table = self.diagnostics_, self.draws_.intervals(prob)
        lines = [
            f"The best model’s posterior: {len(self.draws_):,} draws, "
            f"R-hat at most {rounded_up(checks.r_hat)}, ESS at least {checks.ess // 1:.0f}",
            table.rename_axis(["parameter", "group"]).to_string(float_format="{:.4g}".format),
        ]
        if not self.converged_:
            lines.append(self._posterior.describe_problems())
        return Summary("\n".join(lines))

    def __repr__(self) -> str:
        return f"<FlexiblePosterior: {len(self.draws_):,} draws of {len(self.weights_)} group(s)>"

    def _checked_draws(self) -> Draws:
        if not self.converged_:
            warnings.warn(self._posterior.describe_problems(), ConvergenceWarning, stacklevel=3)
        return self.draws_
