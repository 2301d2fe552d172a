"""The estimator of the flexible model, whose groups may have bent relations and skewed errors."""

from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from penalized._checks import as_seed
from penalized._data import Details, Limits, index_of, notice_levels
from penalized._errors import InputError, warn_of
from penalized._estimators.base import settings_from
from penalized._estimators.flexible_predictions import FlexiblePredictions
from penalized._estimators.wavelet import WaveletMixtureRegression, estimator_for, settings_of
from penalized._flexible import GROUPS_TRIED
from penalized._flexible.verdict import (
    DIFFERENCES,
    N_STUDIES,
    BestFit,
    FlexibleSettings,
    PowerSettings,
    check_refits,
    find_best,
    power_table,
    read_for_start,
    weigh_groups,
)
from penalized._paper.fitting import fit_wavelets
from penalized._progress import progress_bars
from penalized._types import Counts, Covariates, Grids, Masks, Predictors, RandomState
from penalized._wording import Summary, counted


class FlexibleMixtureRegression(FlexiblePredictions):
    """A regression on curves for one group or several, with flexible relations and errors.

    In group r, on some scale of the response, and with the index s = ∫ X(t) ωᵣ(t) dt,

        y = αᵣ + gᵣ(s) + covariates + σᵣ(s) ε.

    The relation g may bend, the spread σ may change with the index, and the errors ε may be skewed
    or heavy-tailed. The groups may share ω, or all but a part of it, and likewise g, σ and the
    shape of ε. The penalized EM gives the starts, the BIC chooses the terms, and those are refitted
    under a lasso.

    Several groups are fitted only if the data support them, or if you ask for them. Groups are
    numbered from 0 by falling weight; if they are the EM's components, they keep its numbers.

    Parameters
    ----------
    n_groups : int or iterable of int
        The number of groups. One value fixes it, and the verdict chooses among several.
    family : "auto", "normal", "student_t", "binary" or "count"
        The distribution of the response. With "auto", the errors may be skewed or heavy-tailed, a
        response with two values is binary, and whole numbers that are not negative are also tried
        as counts. "student_t" is the same, but starts from an EM that resists outliers. "normal"
        keeps the errors normal. "count" is Poisson, or negative binomial where that fits better. In
        all but "binary", a pile of zeros may stand apart from the other responses.
    limits : (low, high), optional
        The floor and ceiling at which responses are censored. Either may be None. A pile of
        equal responses at either end is taken as censored even if no limit is given.
    response_transform : "auto", "log", "sqrt" or None
        The scale of the response. With "auto", a response that is skewed to the right is also tried
        on the log or square-root scale. Predictions and scores are always in y's units.
    gate_curves : bool
        Whether the groups' weights may depend on the curves, as `fit(gate=...)` lets them depend on
        covariates.
    n_refits : int
        The number of times that the whole search is repeated on four fifths of the subjects. The
        first five are the folds that tune `predict` and its intervals, and more only sharpen
        `stability_`. With 0 the fit is several times faster, but predicts less well.
    wavelet : str
        As in `WaveletMixtureRegression`. Any name but "auto" keeps every voxel of a large image.
    n_jobs : int or None
        The number of joblib workers. Results do not depend on it.
    random_state : int, Generator or None
        The seed of the random starts and folds.

    Attributes
    ----------
    n_groups_ : int
        The number of groups. It is 1 unless groups are supported or were asked for.
    evidence_ : Evidence
        The verdict on hidden groups. It allows every shape and scale, whatever the settings.
    stability_ : DataFrame
        A row for each refit, with its `verdict`, its `margin`, the `n_groups` that it supports,
        whether it `uses_curves`, and in `jaccard_R` how closely it recovers group R, from 0 to 1.
    known_groups_ : KnownGroups or None
        If `by` was given, its levels' functions, the test that they differ, and the value of
        choosing among them.
    description_ : str
        The fit in words, with how its groups differ. Only the features that are clear are named.
    coef_functions_ : (n_groups_, *X.shape[1:]) array, or a dict of them if X was one
        Each group's coefficient function. Rows are equal where groups share a function. Where the
        relation is monotone, ω is scaled by its mean slope, and has the units of a linear model's
        function on the scale `power_`. It leaves out any terms in the curves' principal components.
    monotone_ : (n_groups_,) bool array
        Whether each group's relation is monotone. Where it is not, as for a U, the index has
        variance 1, and ω's sign has no meaning.
    power_ : float
        The response's power: 1, ½, or 0 for the log. For counts it is 0, for the log of the mean.
    family_ : "continuous", "binary" or "count"
        The kind of response that was fitted.
    has_zeros_ : bool
        Whether a pile of zeros stands apart. The functions then describe the other responses.
    weights_ : (n_groups_,) array
        Each group's share of the subjects.
    responsibilities_ : (n, n_groups_) array
        For each training row, its subject's probability of each group, given the response.
    labels_ : (n,) array
        Each training row's likeliest group.
    line_weight_ : float
        The share of `predict` that comes from a linear lasso, and not from this fit.
    bic_ : float
        The fit's BIC, computed as in the verdict's table.
    classes_ : (2,) array
        The labels that 0 and 1 stand for. It is set only for a binary response.
    em_ : WaveletMixtureRegression
        The penalized EM that the fit started from. Its components need not be groups.
    notes_ : list of str
        Every warning of the fit.
    """

    _noun: ClassVar = "Group"

    def __init__(
        self,
        n_groups: Counts = (1, 2, 3),
        *,
        family: str = "auto",
        limits: Limits = None,
        response_transform: str | None = "auto",
        gate_curves: bool = False,
        n_refits: int = 5,
        wavelet: str = "auto",
        n_jobs: int | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_groups = n_groups
        self.family = family
        self.limits = limits
        self.response_transform = response_transform
        self.gate_curves = gate_curves
        self.n_refits = n_refits
        self.wavelet = wavelet
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Predictors,
        y: ArrayLike,
        grid: Grids = None,
        covariates: Covariates = None,
        *,
        mask: Masks = None,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
        by: ArrayLike | None = None,
        reference: object = None,
        better: str | None = None,
    ) -> Self:
        """Weigh the evidence for groups, and keep the best fit.

        Parameters
        ----------
        X, y, grid, covariates, mask : array_like
            As in `WaveletMixtureRegression.fit`.
        gate : DataFrame or (n, v) array, optional
            Covariates on which the groups' weights may depend, by a multinomial logit.
        subjects : (n,) array, optional
            Each row's subject id. Rows with one id share a group and a random intercept. Where it
            improves the BIC, they also share a random slope on the index, or on a covariate that
            varies between their visits.
        censored : (n,) array, optional
            1 where y means "this or more", −1 where it means "this or less", and 0 where it is
            exact. For times to an event, that is 1 where the event was not seen.
        exposure : (n,) array, optional
            The time or area over which each count was made. The mean count is in proportion to it.
        clusters : (n,) array or DataFrame, optional
            Each row's site, scanner or batch. The rows of a cluster share a level, and may be in
            different groups. A table's columns are crossed, and the first is held out whole in
            cross-validation. Many rows with one curve are taken as a cluster in any case.
        time : (n,) array of numbers or dates, optional
            Each row's time, in any order and with any gaps. Nearby rows share a level, which also
            has a straight trend. By default, a pandas index of dates is the time.
        by : (n,) array, optional
            Each row's known group, such as its arm or its sex. Each level may have its own mean
            and its own function, and needs ten subjects. Hidden groups are sought beyond these.
        reference : label, optional
            The level against which the others are set. By default it is one with a name such as
            "placebo" or "control", or else the first.
        better : "higher" or "lower", optional
            Says that the levels are treatments, and which way the response is better.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        settings = settings_from(FlexibleSettings, self)
        check_refits("n_refits", self.n_refits)
        seed = as_seed(self.random_state)
        details = Details(censored, exposure, None, clusters, time, by, reference, better)
        transform = None if self.response_transform == "auto" else self.response_transform
        start = settings_of(
            WaveletMixtureRegression(
                range(1, max(GROUPS_TRIED, *settings.counts) + 1),
                wavelet=self.wavelet,
                family=settings.family_for(y, details),
                limits=self.limits,
                response_transform=transform,
                gate_curves=self.gate_curves,
                n_jobs=self.n_jobs,
                random_state=seed,
            )
        )
        start, layout, sample = read_for_start(
            start, X, y, grid, covariates, mask, gate, subjects, None, details
        )
        ids = None if subjects is None else list(map(str, np.asarray(subjects, object).ravel()))
        sample = notice_levels(sample, ids or index_of(X, y))
        mixture = fit_wavelets(start, start.task(layout, sample, None, None))
        verdict = weigh_groups(mixture, sample, 0, self.n_jobs, seed)
        self._set_fitted(find_best(settings, mixture, sample, verdict, ids, seed)[0])
        warn_of(self.notes_)
        return self

    def power(
        self,
        X: Predictors,
        n_subjects: Counts | None = None,
        *,
        kinds: str | Iterable[str] | None = None,
        differences: float | Iterable[float] = DIFFERENCES,
        share: float = 0.5,
        n_studies: int = N_STUDIES,
        progress: bool = True,
        y: ArrayLike | None = None,
        covariates: Covariates = None,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
        by: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Measure how often the verdict would find groups that were planted in this fit.

        Each simulated study has the predictors `X`, and responses from the fit's largest group,
        whose subjects are split at random into two. It gets the same search and verdict as real
        data, so this takes minutes. It uses the estimator's `n_jobs` and `random_state`.

        Parameters
        ----------
        X : array, DataFrame or dict
            The curves or images of the study.
        n_subjects : int or iterable of int, optional
            The sizes of the simulated studies. The default is the number of subjects in `X`.
        kinds : "level", "slope", "function" or several, optional
            How the groups differ; by default each in turn. The gap between their means is the same
            for all subjects, or follows the fitted index, or follows the curves' main direction
            that is uncorrelated with the index.
        differences : float or iterable of float
            The root mean square of that gap, in standard deviations of the fitted errors.
        share : float in (0, 1)
            The share of the subjects in the second group.
        n_studies : int
            The number of studies for a row. A row stops at three tenths of them, or 15 if that is
            more, if all of those have the same verdict.
        progress : bool
            Whether to show a progress bar.
        y, censored : (n,) array, optional
            As in `fit`. They are needed if any response was censored.
        covariates, gate, subjects, exposure, clusters, time, by : array_like, optional
            As in `fit`.

        Returns
        -------
        table : DataFrame
            A row for each `kind`, `difference` and `n_subjects`. `share_found` is the share of its
            `n_studies` in which groups were supported, with a 95% interval from `lower` to `upper`.
            `share_found_or_varies` also counts those that found only that the effect varies. `gap`
            is the difference in the response's units, or on the scale that `power_` gives.
        """
        if censored is not None and y is None:
            raise InputError("With censored=, give y= too, since it holds the limits.")
        details = Details(censored, exposure, clusters=clusters, time=time, by=by)
        sample = self._read_rows(X, y, covariates, gate, subjects, details)
        settings = PowerSettings(n_subjects, kinds, differences, share, n_studies)
        with progress_bars(progress):
            return power_table(
                self._best, sample, settings, self.n_jobs, as_seed(self.random_state)
            )

    def summary(self) -> str:
        """Describe the fit, its groups and the verdict.

        Returns
        -------
        text : str
            The description, a table of any groups, the verdict, and any notes on the fit.
        """
        check_is_fitted(self)
        fit = self._best.fit
        labels = fit.responsibilities.argmax(axis=1)
        subjects = counted(len(labels), "subject")
        lines = [f"{type(self).__name__} on {subjects}: {fit.full_description}."]
        if fit.n_groups > 1:
            columns = {
                "no. of subjects": np.bincount(labels, minlength=fit.n_groups),
                "weight": fit.weights,
            }
            table = pd.DataFrame(columns).rename_axis(columns="group")
            lines.append(table.to_string(float_format="{:.3g}".format))
        if known := self.known_groups_:
            lines.append(
                f"That the effect is the same for each {known.name}: p = {known.p_value:.2g}."
            )
        if not fit.monotone.all():
            lines.append("Where a relation is not monotone, its function's sign has no meaning.")
        return Summary("\n".join([*lines, self.evidence_.summary(), *self.notes_]))

    def _set_fitted(self, best: BestFit) -> Self:
        """Set the fitted attributes from `best`, and return the estimator."""
        fit = best.fit
        layout = best.mixture.layout
        self._best = best
        self.em_ = estimator_for(best.mixture)
        self._show_layout(layout)
        self.n_groups_ = fit.n_groups
        self.evidence_ = best.evidence
        self.stability_ = best.stability.copy()
        self.known_groups_ = best.known_groups
        self.description_ = fit.full_description
        self.coef_functions_ = layout.as_given({k: v.copy() for k, v in fit.functions.items()})
        self.monotone_ = fit.monotone.copy()
        self.bic_ = fit.bic
        self.power_ = fit.response.link_power
        self.family_ = fit.response.kind.name
        self.has_zeros_ = fit.response.has_zeros
        self.line_weight_ = 1 - best.predictor.blend.weight
        self.weights_ = fit.weights.copy()
        self.notes_ = list(best.notes)
        self.responsibilities_ = fit.responsibilities[best.mixture.members]
        self.labels_ = self.responsibilities_.argmax(axis=1)
        return self


def best_of(estimator: FlexibleMixtureRegression) -> BestFit:
    """Return the `BestFit` behind a fitted estimator."""
    check_is_fitted(estimator)
    return estimator._best


def flexible_for(best: BestFit) -> FlexibleMixtureRegression:
    """Return a new, fitted estimator whose settings and attributes come from `best`."""
    return FlexibleMixtureRegression(**vars(best.settings))._set_fitted(best)
