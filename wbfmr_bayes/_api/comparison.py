"""The public face of a result: its estimators, tables, sentences and page."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from penalized._internal import (
    Canvas,
    Draws,
    Evidence,
    FlexibleMixtureRegression,
    InputError,
    RandomState,
    Summary,
    WaveletMixtureRegression,
    as_seed,
    check_count,
    estimator_for,
    flexible_for,
    mixture_of,
    pick_predictor,
)
from wbfmr_bayes._api.estimator import BayesianWaveletMixture, bayesian_for, posterior_of
from wbfmr_bayes._api.flexible import FlexiblePosterior
from wbfmr_bayes._atomic import replacing
from wbfmr_bayes._best.problem import FlexibleModelData
from wbfmr_bayes._best.setup import Structure
from wbfmr_bayes._report.answers import first_screen
from wbfmr_bayes._report.cautions import cautions
from wbfmr_bayes._report.findings import summarise
from wbfmr_bayes._result.result import Result


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare` and `load` return. `best` and `best_posterior` give the answers.

    The other attributes, and `table`, `scalars`, `loo` and `odds_ratios`, are of the paper's model
    and its components. In a table, `method` is "em", a prior's name, or "best".

    Attributes
    ----------
    em : WaveletMixtureRegression
    bootstrap : penalized.Draws or None
    posteriors : dict of BayesianWaveletMixture, by prior
    prob : float
        The probability of every band and interval.
    ids : tuple of str
    """

    em: WaveletMixtureRegression
    bootstrap: Draws | None
    posteriors: dict[str, BayesianWaveletMixture]
    prob: float
    ids: tuple[str, ...]
    _origin: Result

    @property
    def evidence(self) -> Evidence:
        """The verdict on hidden groups, as from `penalized.assess_groups`."""
        return self._result.evidence

    @cached_property
    def best(self) -> FlexibleMixtureRegression | None:
        """The model that won the verdict, which gives the report's answers.

        It is None only in a file that was saved by release 0.2.0 or earlier.
        """
        return flexible_for(self._result.best) if self._result.best else None

    @cached_property
    def best_posterior(self) -> FlexiblePosterior | BayesianWaveletMixture | None:
        """The posterior of `best`, or None if the sparse prior was not sampled.

        Where `best` is the paper's model with the EM's components, this is the sparse posterior
        in `posteriors`. Either has `band`, `regions`, `effect` and `idata_`.
        """
        if own := self._result.flexible_posterior:
            return FlexiblePosterior(own)
        return self.posteriors["sparse_laplace"] if self._result.best_posterior else None

    def sample_prior_predictive(
        self, num_samples: int = 500, random_state: RandomState = 0
    ) -> xr.DataTree:
        """Draw responses from the best model's prior, and return `best_posterior.idata_` with them.

        They become its group `prior_predictive`, which is not saved.
        """
        from wbfmr_bayes._best.prior_predictive import prior_predictive  # Loads JAX.

        result, count = self._result, check_count("num_samples", num_samples)
        if not (result.best and result.best_posterior and self.best_posterior):
            raise InputError("This result has no best_posterior: sample the sparse_laplace prior.")
        drawn = prior_predictive(
            result.best, result.best_posterior, result.sample, count, as_seed(random_state)
        )
        idata = self.best_posterior.idata_ = self.best_posterior.idata_.copy()
        idata["prior_predictive"] = drawn
        return idata

    def best_model_data(self) -> FlexibleModelData:
        """Return the argument of `flexible_model` for `best` and the data that it was fitted to."""
        result = self._result
        if not result.best:
            raise InputError("This file is from before there was a best model. Run compare again.")
        priors = result.best_posterior and result.best_posterior.settings.priors
        return Structure.of(
            result.best, result.sample, priors.expected_atoms if priors else None
        ).data

    @property
    def regions(self) -> pd.DataFrame:
        """Where each group's function, and each difference of two, has a known sign.

        The columns are those of `Draws.regions`; `component` holds the group. Regions come from
        `best_posterior`. There are none if it was not sampled, did not converge or has a fixed
        basis. Where `best.monotone_` is false, a sign is not the direction of an effect.
        """
        return self._result.regions

    @property
    def held_out(self) -> pd.DataFrame:
        """Five-fold cross-validation of the "best" model and of simpler ones, by `model`.

        Those are the EM's "chosen model", "one component", the "mean", "PLS", and if there are any,
        the "covariates" alone.

        `rmse`: of `predict`, which never sees a held-out response.
        `log_score`: the mean log predictive density; higher is better. For a binary response it is
        minus the log loss.
        `coverage`: of 90% prediction intervals; NaN for a binary response.
        `rmse_gain`, `rmse_gain_se`: the chosen model's RMSE less this one's, and its error.
        `gain_on_best`, `gain_on_best_se`: likewise, from the best model's.
        `n_scored`: the rows scored; fewer than all if the EM collapsed in a fold.
        `tuned_outside`: what was chosen on all subjects, which flatters that model a little.
        `concordance`: only with censored responses. Of the pairs whose order is known, the share
        that is predicted in that order. The other columns are then of the exact responses alone.

        Rows that share an id, or repeat another, stay in one fold. Under ten subjects give no rows.
        """
        return self._result.held_out

    @property
    def odds_ratios(self) -> pd.DataFrame:
        """By method, what a unit of each gate covariate does to the odds against component 0."""
        return self._result.odds_ratios

    @property
    def table(self) -> pd.DataFrame:
        """A row for each method, predictor and component.

        `size`, `weight`, `sigma`, `intercept`: the component's.
        `membership_agreement`: the share of all subjects whose likeliest component is the EM's.
        `distance`: the root mean square gap to the EM's function, over that of all components'
        functions (the larger of the two methods').
        `em_inside_band`: the share of the grid where the pointwise band holds the EM's estimate.
        `band_width`: the pointwise band's mean width, in the function's units.
        `band_overlap`: the area shared with the bootstrap's band, over the area of both.
        `excludes_zero`: where the simultaneous band does so, in words.
        `r_hat`, `ess_bulk`, `ess_tail`, `mcse`: the function's worst over the grid.
        """
        return self._result.table

    @property
    def scalars(self) -> pd.DataFrame:
        """Each method's weights, sigmas, intercepts and covariate effects, with intervals."""
        return self._result.scalars

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each function's estimate and bands, a row per grid point (or voxel `i`, `j`, `k`)."""
        return self._result.coefficients

    @property
    def memberships(self) -> pd.DataFrame:
        """For each input row, its subject's likeliest `group`, and by method its component."""
        return self._result.memberships

    @property
    def loo(self) -> pd.DataFrame:
        """The priors, ranked by ArviZ's PSIS-LOO, with the count of high Pareto k values.

        The twin of an adaptive fit has a row of NaN: its prior was built from all the responses,
        so no subject can be left out of it.
        """
        return self._result.loo

    @property
    def predictive_check(self) -> pd.DataFrame:
        """Statistics of y, and the share of posterior replicates above them (`p_value`).

        Ties count half.
        """
        return self._result.predictive_check

    @property
    def recommended(self) -> str | None:
        """The best bands for the components: "sparse_laplace", else "em", else None."""
        return self._result.recommended

    @property
    def warnings(self) -> list[str]:
        """Everything that was filled in, left out, or should make a reader careful."""
        return cautions(self._result)

    def summary(self, warnings: bool = True, *, brief: bool = False) -> str:
        """The report's findings, and by default the warnings; if `brief`, its first screen."""
        return Summary((first_screen if brief else summarise)(self._result, warnings))

    def plot(self, ax: Canvas | None = None, predictor: str | None = None) -> Canvas:
        """Draw every method's functions and bands on Matplotlib axes, and return the axes.

        `ax` is an array with a row per method and a column per component.
        """
        from wbfmr_bayes._report.functions import plot_comparison  # Loads Matplotlib.

        result = self._result
        return plot_comparison(result, ax, pick_predictor(result.mixture.layout, predictor))

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """The report, as one self-contained page; written to `path` if one is given."""
        from wbfmr_bayes._report.page import draw, render

        page = render(self._result, draw(self._result))
        if path is not None:
            with replacing(Path(path)) as draft:
                draft.write_bytes(page.encode())
        return page

    def save_figures(self, folder: str | PathLike[str], format: str = "pdf") -> list[Path]:
        """Write the report's figures for print, and return their paths.

        `format` is "pdf", "svg", or "png" or "tiff" at 300 dots an inch.
        """
        from wbfmr_bayes._storage.figures import write_figures

        return write_figures(self._result, Path(folder), format, force=True)

    def __repr__(self) -> str:
        methods = ", ".join(method.key for method in self._result.methods)
        n = len(self._result.mixture.labels)
        return f"<Comparison of {methods}: {n} subjects, C = {self.em.n_components_}>"

    @cached_property
    def _result(self) -> Result:
        """The public fields hold, so that `dataclasses.replace` works on them."""
        return replace(
            self._origin,
            mixture=mixture_of(self.em),
            bootstrap=self.bootstrap,
            posteriors={prior: posterior_of(post) for prior, post in self.posteriors.items()},
            prob=self.prob,
            ids=self.ids,
        )


def result_of(comparison: Comparison) -> Result:
    """The value that a comparison shows."""
    return comparison._result


def comparison_for(result: Result, like: WaveletMixtureRegression | None = None) -> Comparison:
    """A comparison that shows `result`; `like` is as in `estimator_for`."""
    em = estimator_for(result.mixture, like)
    posteriors = {prior: bayesian_for(post, em) for prior, post in result.posteriors.items()}
    return Comparison(em, result.bootstrap, posteriors, result.prob, result.ids, result)
