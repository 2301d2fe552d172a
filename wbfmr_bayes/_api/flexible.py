"""The public face of the flexible model's posterior."""

import numpy as np
import pandas as pd

from penalized._internal import Summary, check_number, tails
from wbfmr_bayes._api.bands import PosteriorBands
from wbfmr_bayes._posterior.posterior import Posterior


class FlexiblePosterior(PosteriorBands):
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

    def summary(self, prob: float = 0.95) -> str:
        """Return the groups' means and intervals, and the state of the chains, as text."""
        table = self.draws_.intervals(prob).rename_axis(["parameter", "group"])
        return Summary(self._describe("The best model’s posterior", table))

    def __repr__(self) -> str:
        return f"<FlexiblePosterior: {len(self.draws_):,} draws of {len(self.weights_)} group(s)>"
