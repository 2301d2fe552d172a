"""The class `Comparison`, which gives users a result's estimators, tables and report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from penalized._checks import as_seed, check_count
from penalized._errors import InputError, warn_of
from penalized._estimators import (
    FlexibleMixtureRegression,
    WaveletMixtureRegression,
    estimator_for,
    flexible_for,
    mixture_of,
)
from penalized._flexible.verdict import DIFFERENCES, N_STUDIES, Evidence, KnownGroups, PowerSettings
from penalized._inference import Draws, checked_columns, pick_predictor
from penalized._progress import progress_bars
from penalized._types import Canvas, Counts, Covariates, RandomState
from penalized._wording import Summary
from wbfmr_bayes._api.estimator import BayesianWaveletMixture, bayesian_for, posterior_of
from wbfmr_bayes._api.flexible import FlexiblePosterior
from wbfmr_bayes._api.for_arviz import for_arviz, methods_tree
from wbfmr_bayes._api.papers_best import papers_best_for
from wbfmr_bayes._atomic import write_whole
from wbfmr_bayes._models.structure import FlexibleModelData, Structure
from wbfmr_bayes._report.answers import first_screen
from wbfmr_bayes._report.cautions import cautions
from wbfmr_bayes._report.findings import summarise
from wbfmr_bayes._result.result import Result


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of a whole analysis, as returned by `compare` and `load`.

    `best` and `best_posterior` give the answers. `em`, `bootstrap`, `posteriors`, `table`,
    `scalars`, `loo` and `odds_ratios` describe the paper's model and its components. In a table,
    the column `method` holds "em", a prior's name, or "best".

    Attributes
    ----------
    em : WaveletMixtureRegression
        The penalized fit of the paper's model.
    bootstrap : penalized.Draws or None
        The bootstrap draws of `em`, or None if the bootstrap was skipped or failed.
    posteriors : dict of BayesianWaveletMixture
        The posteriors of the paper's model, by the name of the prior.
    prob : float
        The probability of every band and interval.
    ids : tuple of str
        The id of each input row.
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
        in `posteriors`. Either has `band`, `regions`, `effect`, `link`, `differences` and
        `to_arviz`.
        """
        if own := self._result.flexible_posterior:
            return FlexiblePosterior(own)
        return self.posteriors["sparse_laplace"] if self._result.best_posterior else None

    def to_arviz(self) -> Any:
        """Return every method's coefficient functions, as the installed ArviZ takes them.

        The group `posterior` has `coef_function`, or one such variable for each predictor, with the
        dimensions (chain, draw, method, component, ...). The methods are those that have draws:
        "em" for the bootstrap, each prior, and "best". For "best", a component is a group, and need
        not match the EM's component of that number. A component that a method lacks is NaN. A
        method with fewer draws than another repeats each in a row, so ArviZ still finds its true
        effective sample size. The pointwise bands in `coefficients` are ArviZ's equal-tailed
        intervals of each method's draws, unrepeated. Select a method with
        `.posterior.sel({"method": "best"})`, since xarray has a use of its own for the keyword
        `method`. ArviZ 0.x cannot summarise a copy that it has written and read again, so keep the
        result with `save`.

        The group `constant_data` has each method's `estimate`, its `n_draws`, whether it
        `converged`, and the `response_scale` on which its functions act. Functions on different
        scales are not in the same units. Chains that did not converge give a `ConvergenceWarning`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first for ArviZ 0.x, and the second for ArviZ 1.x.
        """
        return for_arviz(methods_tree(self._result))

    def sample_prior_predictive(
        self, num_samples: int = 500, random_state: RandomState = 0
    ) -> xr.DataTree:
        """Draw responses from the best model's prior, and add them to `best_posterior.idata_`.

        They become its group `prior_predictive`, which `save` does not write.

        Parameters
        ----------
        num_samples : int
            The number of draws from the prior.
        random_state : int, numpy.random.Generator or None
            The source of the random numbers.

        Returns
        -------
        xarray.DataTree
            `best_posterior.idata_`, with the new group.
        """
        from wbfmr_bayes._result.prior_predictive import prior_predictive  # Loads JAX.

        result = self._result
        count = check_count("num_samples", num_samples)
        if not (result.best_posterior and self.best_posterior):
            raise InputError("This result has no best_posterior: sample the sparse_laplace prior.")
        drawn = prior_predictive(
            result.best, result.best_posterior, result.sample, count, as_seed(random_state)
        )
        idata = self.best_posterior.idata_ = self.best_posterior.idata_.copy()
        idata["prior_predictive"] = drawn
        return idata

    def best_model_data(self) -> FlexibleModelData:
        """Return the argument that the NumPyro model `flexible_model` takes.

        Returns
        -------
        FlexibleModelData
            The structure of `best`, with the data that it was fitted to.
        """
        result = self._result
        if not result.best:
            raise InputError("This file is from before there was a best model. Run compare again.")
        priors = result.best_posterior and result.best_posterior.settings.priors
        return Structure.of(
            result.best, result.sample, priors.expected_atoms if priors else None
        ).data

    @property
    def regions(self) -> pd.DataFrame:
        """The regions where a group's function, or the difference of two, has a clear sign.

        The columns are those of `Draws.regions`, and `group` repeats `component`. Any known groups
        follow, with rows such as "drug" and "drug minus placebo". Regions come from
        `best_posterior`. There are none if it was not sampled, did not converge or has a fixed
        basis. Where `best.monotone_` is false, a sign is not the direction of an effect. In a
        large NIfTI volume that the command line read, regions also have `volume_mm3` and `peak_mm`.
        """
        return self._result.regions

    @property
    def predictors(self) -> pd.DataFrame:
        """A row for each `predictor`, in order of what it adds to the best model.

        - `deviance` is twice the log-likelihood that the fit loses when it is refitted without the
          predictor's `n_wavelets`. It is no test, since those were chosen on the same rows.
        - `effect_sd` is the standard deviation over the rows of its integral against its function.
        - `n_regions` counts its `regions`.
        - `matters` says whether it has a region, or adds more than the BIC would charge for it.
          Of more than three predictors, the report draws only these.
        """
        return self._result.predictors.copy()

    @property
    def known_groups(self) -> KnownGroups | None:
        """The functions of the levels of `by`, their contrasts, their test and the fitted rule.

        It is None if `by` was not given.
        """
        return self._result.known.groups if self._result.known else None

    def describe_groups(self, table: Covariates = None, *, gaps: bool = False) -> pd.DataFrame:
        """Return each hidden group's mean, or its shares, in columns that were kept out of the fit.

        Means by assigned group would be too alike, so they are corrected for uncertain membership
        by the weights of Bolck, Croon and Hagenaars (2004). These assume that, within a group, a
        column says nothing more about the response. A subject's rows are averaged, and clusters and
        stretches of time count as single units in the intervals and tests.

        Parameters
        ----------
        table : DataFrame or dict of columns, optional
            A row for each input row, in the same order. Text, booleans and pandas categories are
            categories. A column is described among the subjects who have a value in it. The default
            is what `compare` was given as `describe`.
        gaps : bool
            Whether to give each later group minus group 0, in place of each group.

        Returns
        -------
        pandas.DataFrame
            A row for each `column`, each `level` of a category ("" for a number) and each `group`.
            `lower` and `upper` are the ends of the confidence interval of the `estimate`. `p_value`
            tests that the groups are alike in the column, and is adjusted for the number of columns
            by Holm's method. It is NaN with one group.
        """
        result = self._result
        columns = result.outside if table is None else checked_columns(table, result.ids)
        if columns is None:
            raise InputError("Give a table of columns to describe, with a row for each input row.")
        warn_of(result.description_notes(columns))
        return result.describe_groups(columns, gaps)

    @property
    def held_out(self) -> pd.DataFrame:
        """The five-fold cross-validation of the best model and of simpler ones.

        The rows are indexed by `model`: "best", the EM's "chosen model", "one component", the
        "mean", "PLS", and the "covariates" alone if there are any. The columns are these:

        - `rmse` is the root mean squared error of `predict`, which never sees a held-out response.
        - `log_score` is the mean log predictive density; higher is better. For a binary response
          it is minus the log loss.
        - `coverage` is that of 90% prediction intervals. It is NaN for a binary response.
        - `rmse_gain` is the chosen model's RMSE minus this model's, and `rmse_gain_se` is its
          standard error.
        - `gain_on_best` and `gain_on_best_se` are the same, but from the best model's RMSE.
        - `n_scored` is the number of rows scored: fewer than all if the EM collapsed in a fold.
        - `tuned_outside` names what was chosen on all subjects, which flatters that model a little.
          The best model's whole search is repeated in each fold.
        - `concordance` appears only with censored responses. Among the pairs whose order is known,
          it is the share predicted in that order. The other columns then use only exact responses.

        Rows that share an id, or repeat another row, stay in one fold. The table is empty if there
        are fewer than ten subjects, or if `n_refits` was 0.
        """
        return self._result.held_out

    @property
    def stability(self) -> pd.DataFrame:
        """What the whole search finds when it is repeated on four fifths of the subjects.

        There is a row for each `refit`. The first are the folds of `held_out`, and `n_refits` asks
        for more. The columns are these:

        - `verdict` and `margin` are as in `evidence`, without any resampling test. The verdict is
          "failed" if no model could be fitted.
        - `n_groups` is the number of groups that the refit supports.
        - `uses_curves` says whether its best model uses the curves.
        - `jaccard_R` is the Jaccard index of group R of `best` with the refit's most similar group:
          the number of subjects in both, over the number in either. A mean of 0.75 or more is
          stable, and one under 0.6 gives a warning.

        The table is empty if there were no refits, as in a file from release 0.3.0 or earlier.
        """
        return self._result.stability.copy()

    def power(
        self,
        n_subjects: Counts | None = None,
        *,
        kinds: str | Iterable[str] | None = None,
        differences: float | Iterable[float] = DIFFERENCES,
        share: float = 0.5,
        n_studies: int = N_STUDIES,
        n_jobs: int | None = -1,
        random_state: RandomState = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Measure how often the verdict would find groups that were planted in this study.

        Parameters
        ----------
        n_subjects, kinds, differences, share, n_studies, progress : optional
            As in `FlexibleMixtureRegression.power`.
        n_jobs : int or None
            The number of joblib workers. Results do not depend on it.
        random_state : int, Generator or None
            The seed of the simulated studies.

        Returns
        -------
        table : DataFrame
            As from `FlexibleMixtureRegression.power`. `plot_power` draws it.
        """
        settings = PowerSettings(n_subjects, kinds, differences, share, n_studies)
        with progress_bars(progress):
            return self._result.power(settings, n_jobs, as_seed(random_state))

    @property
    def odds_ratios(self) -> pd.DataFrame:
        """Each method's odds ratios against component 0, for one unit of each gate covariate."""
        return self._result.odds_ratios

    @property
    def table(self) -> pd.DataFrame:
        """The comparison of methods, with a row for each method, predictor and component.

        - `size`, `weight`, `sigma` and `intercept` describe the component.
        - `membership_agreement` is the share of all subjects whose likeliest component is the same
          as under the EM.
        - `distance` is the root mean square difference from the EM's function, divided by the root
          mean square of all components' functions (the larger of the two methods' values).
        - `em_inside_band` is the share of the grid where the pointwise band contains the EM's
          estimate.
        - `band_width` is the pointwise band's mean width, in the function's units.
        - `band_overlap` is the area shared with the bootstrap's band, divided by the area that
          either band covers.
        - `excludes_zero` says in words where the simultaneous band excludes zero. It is empty for a
          posterior that failed its checks, which is one whose `converged` is false.
        - `r_hat`, `ess_bulk`, `ess_tail` and `mcse` are the function's worst values over the grid.
        """
        return self._result.table

    @property
    def scalars(self) -> pd.DataFrame:
        """Each method's weights, sigmas, intercepts and covariate effects, with intervals."""
        return self._result.scalars

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each function's estimate and bands, with a row per grid point or voxel `i`, `j`, `k`."""
        return self._result.coefficients

    @property
    def memberships(self) -> pd.DataFrame:
        """The memberships, with a row for each input row.

        The table gives the likeliest `group` of the row's subject, its likeliest component under
        each method, and the probabilities of all groups and components. The groups' are from
        `best_posterior` if that converged, and otherwise from `best`.
        """
        return self._result.memberships

    @property
    def classification(self) -> pd.DataFrame:
        """The mean probability of each `group`, among the subjects who are `assigned` to each.

        The diagonal is the share of each group's subjects that are expected to be rightly placed.
        A row is NaN if no subject is assigned to that group.
        """
        return self._result.answering.classification

    @property
    def loo(self) -> pd.DataFrame:
        """The posteriors, ranked by ArviZ's PSIS-LOO, with the count of high Pareto k values.

        There is a row for each prior, and one for "best". If that is the paper's model, its row
        repeats the sparse prior's. Every row scores the responses in their own units, and as the
        best model records them: a rating, a count or a censored response by its probability. Do
        not rely on a row whose `converged` is false.

        A posterior that cannot be ranked has a row of NaN, and the report says why.
        """
        return self._result.loo

    @property
    def predictive_check(self) -> pd.DataFrame:
        """The posterior predictive check of each posterior.

        Each row has a statistic of y, and as `p_value` the share of posterior replicates in which
        that statistic is larger than observed. Ties count half.
        """
        return self._result.predictive_check

    @property
    def recommended(self) -> str | None:
        """The method whose bands to report for the components.

        It is "sparse_laplace" if that posterior converged, or else "em" if the bootstrap has enough
        draws, or else None.
        """
        return self._result.recommended

    @property
    def warnings(self) -> list[str]:
        """Everything that was filled in, left out, or should make a reader careful."""
        return cautions(self._result)

    def summary(self, warnings: bool = True, *, brief: bool = False) -> str:
        """Return the report's findings as text.

        Parameters
        ----------
        warnings : bool
            Whether to include the warnings.
        brief : bool
            Whether to give only the answers on the report's first screen.

        Returns
        -------
        str
            The findings.
        """
        return Summary((first_screen if brief else summarise)(self._result, warnings))

    def plot(self, ax: Canvas | None = None, predictor: str | None = None) -> Canvas:
        """Draw every method's coefficient functions and bands for the paper's model.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Axes with a row per method and a column per component; by default, new ones.
        predictor : str, optional
            The name of the predictor, if there are several. The default is the first.

        Returns
        -------
        array of matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from wbfmr_bayes._report.functions import plot_comparison  # Loads Matplotlib.

        result = self._result
        return plot_comparison(result, ax, pick_predictor(result.mixture.layout, predictor))

    def to_html(self, path: str | PathLike[str] | None = None) -> str:
        """Return the report as one self-contained HTML page.

        Parameters
        ----------
        path : str or path-like, optional
            A file to which the page is also written.

        Returns
        -------
        str
            The page.
        """
        from wbfmr_bayes._report.page import draw, render

        page = render(self._result, draw(self._result))
        if path is not None:
            write_whole(Path(path), page.encode())
        return page

    def save_figures(self, folder: str | PathLike[str], format: str = "pdf") -> list[Path]:
        """Write the report's figures as files for print, replacing any of the same names.

        Parameters
        ----------
        folder : str or path-like
            The folder for the files, which is created if necessary.
        format : {"pdf", "svg", "png", "tiff"}
            The file format. PNG and TIFF files have 300 dots an inch.

        Returns
        -------
        list of pathlib.Path
            The files that were written.
        """
        from wbfmr_bayes._storage.figures import write_figures

        return write_figures(self._result, Path(folder), format, force=True)

    def _repr_html_(self) -> str:
        """Return what a notebook shows: the four answers and the main figure."""
        from wbfmr_bayes._report.page import render_for_notebook  # Loads Matplotlib.

        return render_for_notebook(self._result)

    def __repr__(self) -> str:
        methods = ", ".join(method.key for method in self._result.methods)
        n = len(self._result.mixture.labels)
        return f"<Comparison of {methods}: {n} subjects, C = {self.em.n_components_}>"

    @cached_property
    def _result(self) -> Result:
        """The original result, updated from the public fields.

        Those fields take precedence, so that `dataclasses.replace` works on them.
        """
        return replace(
            self._origin,
            mixture=mixture_of(self.em),
            bootstrap=self.bootstrap,
            posteriors={prior: posterior_of(post) for prior, post in self.posteriors.items()},
            prob=self.prob,
            ids=self.ids,
        )


def result_of(comparison: Comparison) -> Result:
    """Return the `Result` that `comparison` wraps."""
    return comparison._result


def comparison_for(result: Result, like: WaveletMixtureRegression | None = None) -> Comparison:
    """Return a `Comparison` that wraps `result`.

    Its `em` has the settings of `like` if that is given, and otherwise those of the fit.
    """
    em = estimator_for(result.mixture, like)
    posteriors = {prior: bayesian_for(post, em) for prior, post in result.posteriors.items()}
    if result.is_papers_model and result.best_posterior:
        posteriors["sparse_laplace"] = papers_best_for(result, em)
    return Comparison(em, result.bootstrap, posteriors, result.prob, result.ids, result)
