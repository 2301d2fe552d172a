"""What a fitted flexible model says of new rows."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from penalized._checks import check_number
from penalized._design.details import Details
from penalized._design.sample import Sample
from penalized._design.visits import number_subjects
from penalized._errors import warn_of
from penalized._estimators.reading import SubjectReader, required, subject_weights
from penalized._evidence.best import BestFit
from penalized._types import Covariates, Predictors


class FlexiblePredictions(SubjectReader):
    """The methods of `FlexibleMixtureRegression` that take new rows.

    If the fit had an exposure, each method that gives or takes counts needs the new rows'. With
    `exposure=1`, predictions are rates.
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(("censored", "exposure"), True)
    __metadata_request__predict: ClassVar = dict.fromkeys(("subjects", "exposure"), True)
    __metadata_request__score: ClassVar = dict.fromkeys(("censored", "exposure"), True)

    _best: BestFit

    def predict(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return the mean response over the groups, (n,): all that can be known without y.

        The mean is averaged with that of a linear lasso, as far as cross-validation found that to
        pay. It is in y's units and within its limits. For a binary response, it is the probability
        of `classes_[1]`.

        A row whose id in `subjects` was in the fit is forecast from that subject's visits there,
        which show its group, level and slopes. Any other row is taken as a new subject's. If the
        fit's rows with one id were all replicate scans, such rows are averaged here too.
        """
        sample, known = self._read_ahead(X, covariates, gate, subjects, exposure)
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
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper ends, each (n,), between which a new response should lie.

        They are equal-tailed quantiles, which allow for the error in the estimated mean, and are
        widened if they held too few responses in cross-validation. Between far-apart groups they
        span values that neither would give. `subjects` is as in `predict`.
        """
        sample, known = self._read_ahead(X, covariates, gate, subjects, exposure)
        prob = check_number("prob", prob, 0, 1, closed=False)
        lower, upper = self._best.predictor.interval(sample, prob, known)
        return sample.as_recorded(lower)[sample.origin], sample.as_recorded(upper)[sample.origin]

    def predict_groups(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        exposure: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return a new subject's mean response in each group, (n, n_groups_)."""
        sample = self._read_rows(X, None, covariates, gate, None, Details(None, exposure))
        return self._best.fit.group_means(sample) * sample.exposures[:, None]

    def predict_weights(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Return each row's probability of each group before y is seen, (n, n_groups_)."""
        sample = self._read_new(X, None, covariates, gate)
        return self._best.fit.group_weights(sample)

    def predict_zeros(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Return each row's probability of being in the pile of zeros, (n,); 0 if there is none.

        A count outside the pile can be 0 too.
        """
        sample = self._read_new(X, None, covariates, gate)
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
    ) -> np.ndarray:
        """Return, for each row, its subject's probability of each group given y, (n, n_groups_)."""
        details = Details(censored, exposure)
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
    ) -> float:
        """Return a subject's mean log-likelihood, in the response's units. Higher is better."""
        details = Details(censored, exposure)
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
        """Check new rows, also against the way in which the fit reads its responses."""
        sample = self._read_new(X, y, covariates, gate, subjects, details)
        warn_of(self._best.fit.check_new(sample))
        return sample

    def _read_ahead(
        self,
        X: Predictors,
        covariates: Covariates,
        gate: Covariates,
        subjects: ArrayLike | None,
        exposure: ArrayLike | None,
    ) -> tuple[Sample, np.ndarray | None]:
        """Return the rows to predict, and each one's place among the training subjects."""
        sample = self._read_rows(X, None, covariates, gate, None, Details(None, exposure))
        if subjects is None:
            return sample, None
        number_subjects(subjects, len(sample))  # Refuses ids that are missing, or too few.
        mixture = self._best.mixture
        if mixture.layout.model.repeated and self._best.subject_ids:
            return sample, self._best.known(subjects)
        if mixture.layout.model.repeated:
            warn_of(["The fit does not know its subjects' ids, so every row is taken as new."])
        averaged = mixture.average_scans(sample, subjects)
        warn_of(averaged.notes[len(sample.notes) :])
        return averaged, None
