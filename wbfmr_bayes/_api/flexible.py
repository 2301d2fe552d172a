"""The class `FlexiblePosterior`, which gives users the flexible model's posterior."""

import numpy as np
import pandas as pd

from penalized._checks import check_number
from penalized._estimators import summary_and_plot
from penalized._inference import tails
from penalized._wording import Summary
from wbfmr_bayes._api.bands import PosteriorBands
from wbfmr_bayes._samplers.common.posterior import Posterior


class FlexiblePosterior(PosteriorBands):
    """The posterior of the model that won the verdict, given its terms and its number of groups.

    `compare` makes it, as `best_posterior`. Its methods for bands and regions are those of
    `BayesianWaveletMixture`; in their tables, the column `component` holds the group.

    Attributes
    ----------
    idata_ : xarray.DataTree
        The draws; `to_arviz` readies them for ArviZ. The group `posterior` has `coef_function`,
        `link`, `weight`, `level`, `sigma`, and any `covariate_coef`, `gate_coef` and `subject_sd`,
        each with the dimensions (chain, draw, group, ...). `level` is the median response, averaged
        over all the subjects, and `sigma` is the errors' typical scale. A covariate's effect is its
        mean slope. The group `log_likelihood` has a value for each subject. With a shared
        level, `shared_sd` has the standard deviation of each `source`, `shared_range` is the time
        over which its correlation falls to 1 / e, and `level_share` is its share of each group's
        unexplained variance. The log-likelihood is then given the level.
    draws_ : penalized.Draws
        The draws from which bands and regions are computed.
    coef_functions_ : array of shape (groups, *X.shape[1:]), or a dict of them
        The posterior mean of each group's coefficient function.
    weights_ : array of shape (groups,)
        The posterior mean of each group's weight.
    responsibilities_ : array of shape (n, groups)
        For each row, the posterior probability that its subject is in each group.
    labels_ : array of shape (n,)
        The likeliest group of each row.
    diagnostics_ : Diagnostics
        The convergence diagnostics of the chains.
    converged_ : bool
        Whether the chains passed their checks.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self.draws_ = posterior.draws
        self.coef_functions_ = self.draws_.estimate
        self.weights_ = posterior.scalars["weight"]
        self.responsibilities_ = posterior.responsibilities[posterior.mixture.members]
        self.labels_ = self.responsibilities_.argmax(axis=1)

    def link(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each group's relation: its median response as a function of its index.

        A group's index is the integral of the centred predictors times its coefficient function.
        If groups' functions differ only in size and sign, they all take the index of the first, so
        that their relations can be drawn on one axis. Everything else that is observed is held at
        its mean.

        Parameters
        ----------
        prob : float
            The posterior probability of the pointwise band.

        Returns
        -------
        pandas.DataFrame
            A row for each `group` and value of its `index`, which is scaled to variance 1.
            `estimate` is the posterior median, and `lower` and `upper` are the ends of the band.
        """
        ends = [0.5, *tails(check_number("prob", prob, 0, 1, closed=False))]
        quantiles = self.idata_["posterior"].dataset["link"].quantile(ends, ("chain", "draw"))
        named = quantiles.assign_coords(quantile=["estimate", "lower", "upper"])
        return named.to_dataset("quantile").to_dataframe().reset_index()

    def differences(self, prob: float = 0.95) -> pd.DataFrame:
        """Return how each other group differs from group 0 in level and in spread.

        To compare the coefficient functions, use `regions(between=...)`.

        Parameters
        ----------
        prob : float
            The posterior probability of the equal-tailed intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each `group` and `quantity`, with the posterior mean `estimate` and the
            interval from `lower` to `upper`. The quantity "level" is a difference in the response's
            units, and "spread" is a ratio.
        """
        draws = self._checked_draws()
        ends = tails(check_number("prob", prob, 0, 1, closed=False))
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

    def summary(self, prob: float = 0.95) -> str:
        """Return a summary of the posterior as text.

        Parameters
        ----------
        prob : float
            The posterior probability of the intervals.

        Returns
        -------
        str
            The state of the chains, and the mean and interval of each group's scalar parameters.
        """
        table = self.draws_.intervals(prob).rename_axis(["parameter", "group"])
        return Summary(self._describe("The best model’s posterior", table))

    def _repr_html_(self) -> str:
        """Return what a notebook shows: the summary, and the functions with their bands."""
        return summary_and_plot(self)

    def __repr__(self) -> str:
        return f"<FlexiblePosterior: {len(self.draws_):,} draws of {len(self.weights_)} group(s)>"
