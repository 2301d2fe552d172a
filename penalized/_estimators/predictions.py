"""What the EM and the posterior have in common: their predictions and fitted attributes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from penalized._checks import check_number
from penalized._design.layout import Layout
from penalized._estimators.reading import SubjectReader, required, subject_weights
from penalized._inference.prediction import Predictive
from penalized._types import Arrays, Covariates, Predictors


class MixturePredictions(SubjectReader):
    """The predictions and attributes that the EM and the posterior have in common."""

    def predict(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """The mean response over components, (n,): all that can be known without y.

        It is in y's units and within its limits; for a binary response, the probability of
        `classes_[1]`. Each row is taken as a new subject's. Where a transformed response has no
        mean (under t errors, or a negative power), each component gives its median.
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
        """The lower and upper ends, each (n,), between which a new response should lie.

        They are equal-tailed quantiles of the mixture's predictive distribution, and allow for the
        error of estimation. Between far-apart components they span values that none would give.
        For a binary response they are 0 or 1.
        """
        sample = self._read_new(X, None, covariates, gate)
        return self._predictive.interval(sample, check_number("prob", prob, 0, 1, closed=False))

    def predict_weights(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Each subject's probability of each component before its response is seen, (n, C)."""
        sample = self._read_new(X, None, covariates, gate)
        return self._predictive.weights(sample)

    def predict_components(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """The mean response in each component, (n, C)."""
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
        """For each row, its subject's probability of each component given its responses, (n, C).

        A posterior averages this over its draws, which a new subject's response does not reweight.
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
        """The mean log-likelihood of a subject, in the response's units. Higher is better."""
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
        """Set the fitted attributes: copies, so that changing one cannot change the fit."""
        self._show_layout(layout)
        self._predictive = predictive
        self.coef_functions_ = layout.as_given({k: v.copy() for k, v in functions.items()})
        self.weights_, self.sigmas_ = scalars["weight"].copy(), scalars["sigma"].copy()
        self.intercepts_ = scalars["intercept"].copy()
        self.df_ = float(scalars["df"][0]) if "df" in scalars else np.inf
        self.subject_sds_ = scalars.get("subject_sd", np.zeros(len(self.weights_))).copy()
        self.power_ = layout.scale.power
        self.covariate_coefs_ = scalars["covariate_coef"].copy()
        self.covariate_names_ = layout.coding.names
        self.gated_, self.gate_names_ = "gate_coef" in scalars, layout.gate_coding.names
        flat = np.zeros((len(self.weights_), len(self.gate_names_)))
        self.gate_coefs_ = scalars.get("gate_coef", flat).copy()
        odds = np.log(self.weights_ / self.weights_[0])
        self.gate_intercepts_ = scalars.get("gate_intercept", odds).copy()
        self.gate_functions_ = layout.as_given(
            {k: gate_functions.get(k, np.zeros_like(v)).copy() for k, v in functions.items()}
        )
        self.responsibilities_ = responsibilities.copy()
        self.labels_, self.n_components_ = responsibilities.argmax(axis=1), len(self.weights_)
