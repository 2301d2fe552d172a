"""The methods by which a fitted flexible model predicts and scores new rows."""

from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from penalized._checks import check_number
from penalized._data import Details, Sample, count_rows, index_of, number_subjects
from penalized._errors import InputError, warn_of
from penalized._estimators.reading import SubjectReader, required, subject_weights
from penalized._flexible.verdict import BestFit
from penalized._types import Covariates, Predictors

_ROUTED = ("exposure", "clusters", "time", "by")
_NO_IDS = "The fit does not know its subjects' ids, so every row is taken as new."


class FlexiblePredictions(SubjectReader):
    """The methods of `FlexibleMixtureRegression` that take new rows.

    If the fit had an exposure, each method that gives or takes counts needs the new rows'. With
    `exposure=1`, predictions are rates.
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(("censored", *_ROUTED), True)
    __metadata_request__predict: ClassVar = dict.fromkeys(("subjects", *_ROUTED), True)
    __metadata_request__score: ClassVar = dict.fromkeys(("censored", *_ROUTED), True)

    _best: BestFit

    def predict(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
        by: ArrayLike | None = None,
    ) -> np.ndarray:
        """Predict the mean response, averaged over the groups.

        A row's group cannot be known without its response. The mean is also averaged with that of a
        linear lasso, as far as cross-validation found that to help.

        Parameters
        ----------
        X : array, DataFrame or dict
            The curves or images of n rows, on the grid of the fit.
        covariates : DataFrame or (n, q) array, optional
            The covariates, if the fit had any.
        gate : DataFrame or (n, v) array, optional
            The gate's covariates, if the fit had any.
        subjects : (n,) array, optional
            Each row's subject id. A row whose id was in the fit is forecast from that subject's
            visits there, which show its group, level and slopes. Any other row is taken as a new
            subject's. If the fit's rows with one id were all replicate scans, such rows are
            averaged here too.
        exposure : (n,) array, optional
            Each row's exposure, if the fit had one. With `exposure=1`, counts are rates.
        clusters : (n,) array or DataFrame, optional
            Each row's cluster, if the fit had any. One that was in the fit is predicted with its
            level. Any other, or one that is not given, has an unknown level.
        time : (n,) array of numbers or dates, optional
            Each row's time, if the fit had one. The nearer it is to the fit's times, the better its
            level is known. By default, it is a pandas index of dates, or else is unknown.
        by : (n,) array, optional
            Each row's known group, if the fit had them.

        Returns
        -------
        mean : (n,) array
            The predictions, in y's units and within its limits. For a binary response, they are the
            probabilities of `classes_[1]`.
        """
        details = Details(exposure=exposure, clusters=clusters, time=time, by=by)
        sample, known = self._read_for_prediction(X, covariates, gate, subjects, details)
        return (self._best.predictor.mean(sample, known) * sample.exposures)[sample.origin]

    def predict_interval(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        prob: float = 0.9,
        subjects: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
        by: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predict an interval in which each new response should lie.

        The ends are equal-tailed quantiles, which allow for the error in the estimated mean, and
        are widened if they held too few responses in cross-validation. If groups are far apart, an
        interval spans values between them that neither would give.

        Parameters
        ----------
        X, covariates, gate, subjects, exposure, clusters, time, by : array_like
            As in `predict`.
        prob : float in (0, 1)
            The probability that an interval holds the new response.

        Returns
        -------
        lower : (n,) array
            The lower ends, in the response's units.
        upper : (n,) array
            The upper ends.
        """
        details = Details(exposure=exposure, clusters=clusters, time=time, by=by)
        sample, known = self._read_for_prediction(X, covariates, gate, subjects, details)
        prob = check_number("prob", prob, 0, 1, closed=False)
        lower, upper = self._best.predictor.interval(sample, prob, known)
        return sample.as_recorded(lower)[sample.origin], sample.as_recorded(upper)[sample.origin]

    def predict_benefit(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        prob: float = 0.9,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict a new subject's mean response at each level of `by`, and the gaps between them.

        A gap is a treatment's benefit only if the levels were assigned at random.

        Parameters
        ----------
        X, covariates, gate, exposure, clusters, time : array_like
            As in `predict`.
        prob : float in (0, 1)
            The probability that an interval holds the mean benefit of subjects like this one.

        Returns
        -------
        table : DataFrame
            A row for each row of `X`, with `prediction_LEVEL` for each level. `benefit` is the
            other level's prediction minus the reference's, or the reverse if a lower response is
            `better`. Its interval runs from `benefit_lower` to `benefit_upper`. With more than two
            levels, those three columns start with `benefit_LEVEL`.
        """
        check_is_fitted(self)
        if not (known := self._layout.known):
            raise InputError("The fit had no known groups. Give by= to fit.")
        prob = check_number("prob", prob, 0, 1, closed=False)
        by = np.full(count_rows(X), known.levels[0])
        details = Details(exposure=exposure, clusters=clusters, time=time, by=by)
        sample, _ = self._read_for_prediction(X, covariates, gate, None, details)
        return self._best.predictor.by_level(sample, known, prob)

    def predict_groups(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
        by: ArrayLike | None = None,
    ) -> np.ndarray:
        """Predict a new subject's mean response in each group.

        Parameters
        ----------
        X, covariates, gate, exposure, clusters, time, by : array_like
            As in `predict`.

        Returns
        -------
        means : (n, n_groups_) array
            The mean response that each row would have in each group.
        """
        details = Details(exposure=exposure, clusters=clusters, time=time, by=by)
        sample = self._read_rows(X, None, covariates, gate, None, details)
        return self._best.fit.group_means(sample) * sample.exposures[:, None]

    def predict_weights(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        by: ArrayLike | None = None,
    ) -> np.ndarray:
        """Predict each row's probability of each group before its response is seen.

        Parameters
        ----------
        X, covariates, gate, by : array_like
            As in `predict`.

        Returns
        -------
        weights : (n, n_groups_) array
            The prior probabilities of the groups.
        """
        sample = self._read_new(X, None, covariates, gate, None, Details(by=by))
        return self._best.fit.group_weights(sample)

    def predict_zeros(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        by: ArrayLike | None = None,
    ) -> np.ndarray:
        """Predict each row's probability of being in the pile of zeros.

        A count outside the pile can be 0 too.

        Parameters
        ----------
        X, covariates, gate, by : array_like
            As in `predict`.

        Returns
        -------
        probabilities : (n,) array
            The probabilities, which are all 0 if the fit has no pile of zeros.
        """
        sample = self._read_new(X, None, covariates, gate, None, Details(by=by))
        return self._best.fit.pile(sample)

    def membership(
        self,
        X: Predictors,
        y: ArrayLike,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
        by: ArrayLike | None = None,
    ) -> np.ndarray:
        """Compute each subject's probability of each group, given its responses.

        Parameters
        ----------
        X, covariates, gate, exposure, clusters, time, by : array_like
            As in `predict`.
        y : (n,) array
            The responses.
        subjects : (n,) array, optional
            Each row's subject id. Rows with the same id belong to one subject.
        censored : (n,) array, optional
            Which responses are censored, coded as in `fit`.

        Returns
        -------
        probabilities : (n, n_groups_) array
            For each row, the probabilities of its subject.
        """
        details = Details(censored, exposure, clusters=clusters, time=time, by=by)
        sample = self._read_rows(X, required(y), covariates, gate, subjects, details)
        return self._best.fit.membership(sample)[sample.members]

    def score(
        self,
        X: Predictors,
        y: ArrayLike,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        sample_weight: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        clusters: Covariates = None,
        time: ArrayLike | None = None,
        by: ArrayLike | None = None,
    ) -> float:
        """Compute the mean log-likelihood per subject.

        Parameters
        ----------
        X, y, covariates, gate, subjects, censored, exposure, clusters, time, by : array_like
            As in `membership`.
        sample_weight : (n,) array, optional
            A weight for each row. A subject's weight is the mean of its rows' weights.

        Returns
        -------
        score : float
            The mean log-likelihood of the responses in their own units. Higher is better.
        """
        details = Details(censored, exposure, clusters=clusters, time=time, by=by)
        sample = self._read_rows(X, required(y), covariates, gate, subjects, details)
        weights = subject_weights(sample, sample_weight)
        return float(np.average(self._best.fit.log_density(sample), weights=weights))

    def _read_rows(
        self,
        X: Predictors,
        y: ArrayLike | None,
        covariates: Covariates,
        gate: Covariates,
        subjects: ArrayLike | None,
        details: Details,
    ) -> Sample:
        """Return new rows as a sample, after checking that they suit the fit's family and scale."""
        check_is_fitted(self)
        level = self._best.fit.level
        if level and details.time is None:
            details = details._replace(time=level.levels.time_from(index_of(X, y)))
        sample = self._read_new(X, y, covariates, gate, subjects, details)
        warn_of(self._best.fit.check_new(sample))
        return sample

    def _read_for_prediction(
        self,
        X: Predictors,
        covariates: Covariates,
        gate: Covariates,
        subjects: ArrayLike | None,
        details: Details,
    ) -> tuple[Sample, np.ndarray | None]:
        """Return the rows to predict, and each one's index among the training subjects.

        The index is −1 for a new subject. It is None altogether if no ids are given, or if the fit
        has no visits with ids to match them to.
        """
        sample = self._read_rows(X, None, covariates, gate, None, details)
        known = None
        if subjects is not None:
            number_subjects(subjects, len(sample))  # This refuses missing ids, or too few.
            mixture = self._best.mixture
            if mixture.layout.repeated and self._best.subject_ids:
                known = self._best.known(subjects)
            else:
                if mixture.layout.repeated:
                    warn_of([_NO_IDS])
                n_notes = len(sample.notes)
                sample = mixture.average_scans(sample, subjects)
                warn_of(sample.notes[n_notes:])
        warn_of(self._best.predictor.doubts(sample, known))
        return sample, known
