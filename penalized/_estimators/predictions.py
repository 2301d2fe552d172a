"""The predictions and fitted attributes that the EM estimators and the posterior share."""

import numpy as np
from numpy.typing import ArrayLike

from penalized._checks import check_number
from penalized._data import Layout
from penalized._estimators.reading import SubjectReader, required, subject_weights
from penalized._paper.uncertainty import Predictive
from penalized._types import Arrays, Covariates, Predictors


class MixturePredictions(SubjectReader):
    """The base class that predicts from a mixture of linear regressions, or from draws of one."""

    def predict(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Predict the mean response, averaged over the components.

        Each row is taken as a new subject's, whose component cannot be known without its response.
        Where a transformed response has no mean (under t errors, or a negative power), each
        component gives its median.

        Parameters
        ----------
        X : array, DataFrame or dict
            The curves or images of n rows, on the grid of the fit.
        covariates : DataFrame or (n, q) array, optional
            The covariates, if the fit had any.
        gate : DataFrame or (n, v) array, optional
            The gate's covariates, if the fit had any.

        Returns
        -------
        mean : (n,) array
            The predictions, in y's units and within its limits. For a binary response, they are the
            probabilities of `classes_[1]`.
        """
        sample = self._read_new(X, None, covariates, gate)
        return self._predictive.mean(sample)

    def predict_interval(
        self,
        X: Predictors,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        prob: float = 0.9,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predict an interval in which each new response should lie.

        The ends are equal-tailed quantiles of the mixture's predictive distribution, and allow for
        the error of estimation. If components are far apart, an interval spans values between them
        that none would give. For a binary response the ends are 0 or 1.

        Parameters
        ----------
        X, covariates, gate : array_like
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
        sample = self._read_new(X, None, covariates, gate)
        return self._predictive.interval(sample, check_number("prob", prob, 0, 1, closed=False))

    def predict_weights(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Predict each row's probability of each component before its response is seen.

        Parameters
        ----------
        X, covariates, gate : array_like
            As in `predict`.

        Returns
        -------
        weights : (n, C) array
            The prior probabilities of the components.
        """
        sample = self._read_new(X, None, covariates, gate)
        return self._predictive.weights(sample)

    def predict_components(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Predict the mean response in each component.

        Parameters
        ----------
        X, covariates, gate : array_like
            As in `predict`.

        Returns
        -------
        means : (n, C) array
            The mean response that each row would have in each component.
        """
        sample = self._read_new(X, None, covariates, gate)
        return self._predictive.component_means(sample)

    def membership(
        self,
        X: Predictors,
        y: ArrayLike,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
    ) -> np.ndarray:
        """Compute each subject's probability of each component, given its responses.

        A posterior averages these probabilities over its draws. The new responses do not reweight
        the draws.

        Parameters
        ----------
        X, covariates, gate : array_like
            As in `predict`.
        y : (n,) array
            The responses.
        subjects : (n,) array, optional
            Each row's subject id. Rows with the same id belong to one subject.

        Returns
        -------
        probabilities : (n, C) array
            For each row, the probabilities of its subject.
        """
        sample = self._read_new(X, required(y), covariates, gate, subjects)
        return self._predictive.responsibilities(sample)[sample.members]

    def score(
        self,
        X: Predictors,
        y: ArrayLike,
        covariates: Covariates = None,
        *,
        gate: Covariates = None,
        sample_weight: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
    ) -> float:
        """Compute the mean log-likelihood per subject.

        Parameters
        ----------
        X, y, covariates, gate, subjects : array_like
            As in `membership`.
        sample_weight : (n,) array, optional
            A weight for each row. A subject's weight is the mean of its rows' weights.

        Returns
        -------
        score : float
            The mean log-likelihood of the responses in their own units. Higher is better.
        """
        sample = self._read_new(X, required(y), covariates, gate, subjects)
        weights = subject_weights(sample, sample_weight)
        return float(np.average(self._predictive.log_density(sample), weights=weights))

    def _show_estimates(
        self,
        layout: Layout,
        predictive: Predictive,
        functions: Arrays,
        scalars: Arrays,
        gate_functions: Arrays,
        responsibilities: np.ndarray,
    ) -> None:
        """Set the fitted attributes to copies, so that changing one cannot change the fit."""
        self._show_layout(layout)
        self._predictive = predictive
        self.coef_functions_ = layout.as_given({k: v.copy() for k, v in functions.items()})
        self.weights_ = scalars["weight"].copy()
        self.sigmas_ = scalars["sigma"].copy()
        self.intercepts_ = scalars["intercept"].copy()
        self.df_ = float(scalars["df"][0]) if "df" in scalars else np.inf
        self.subject_sds_ = scalars.get("subject_sd", np.zeros(len(self.weights_))).copy()
        self.power_ = layout.scale.power
        self.covariate_coefs_ = scalars["covariate_coef"].copy()
        self.covariate_names_ = layout.coding.names
        self.gated_ = "gate_coef" in scalars
        self.gate_names_ = layout.gate_coding.names
        flat = np.zeros((len(self.weights_), len(self.gate_names_)))
        self.gate_coefs_ = scalars.get("gate_coef", flat).copy()
        odds = np.log(self.weights_ / self.weights_[0])
        self.gate_intercepts_ = scalars.get("gate_intercept", odds).copy()
        self.gate_functions_ = layout.as_given(
            {k: gate_functions.get(k, np.zeros_like(v)).copy() for k, v in functions.items()}
        )
        self.responsibilities_ = responsibilities.copy()
        self.labels_ = responsibilities.argmax(axis=1)
        self.n_components_ = len(self.weights_)
