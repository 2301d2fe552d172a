"""The base class of the estimators, which checks new rows and draws the fitted functions."""

import warnings
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit
from sklearn import get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, estimator_html_repr
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from penalized._checks import as_floats
from penalized._data import NO_DETAILS, SOLE, Details, Layout, Sample
from penalized._errors import InputError, warn_of
from penalized._estimators.notebook import summary_and_plot
from penalized._inference import plot_functions
from penalized._types import Canvas, Covariates, Predictors


def _is_binary(estimator: BaseEstimator) -> bool:
    return hasattr(estimator, "classes_") or getattr(estimator, "family", None) == "binary"


class SubjectReader(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor that reads new subjects as it read its training data."""

    # These make scikit-learn's metadata routing, once enabled, pass the arguments on by default.
    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("grid", "mask", "covariates", "gate", "subjects"), True
    )
    __metadata_request__predict: ClassVar = dict.fromkeys(("covariates", "gate"), True)
    __metadata_request__predict_proba: ClassVar = __metadata_request__predict
    __metadata_request__decision_function: ClassVar = __metadata_request__predict
    __metadata_request__score: ClassVar = dict.fromkeys(("covariates", "gate", "subjects"), True)

    # A plot labels each function with this word and its number.
    _noun: ClassVar = "Component"

    def _repr_html_(self) -> str:
        """Return what a notebook shows: a fit's summary and plot, or scikit-learn's diagram."""
        return summary_and_plot(self) if hasattr(self, "labels_") else estimator_html_repr(self)

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        """Return the forms that a notebook may show. scikit-learn can be set to allow only text."""
        if get_config()["display"] != "diagram":
            return {"text/plain": repr(self)}
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    @available_if(_is_binary)
    def predict_proba(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Predict the probability of each class of a binary response.

        For labels, stratified folds and all of scikit-learn's scorers, use `MixtureClassifier`.

        Parameters
        ----------
        X, covariates, gate : array_like
            As in `predict`.

        Returns
        -------
        probabilities : (n, 2) array
            The probabilities, in the order of `classes_`.
        """
        chances = self.predict(X, covariates, gate=gate)
        return np.column_stack([1 - chances, chances])

    @available_if(_is_binary)
    def decision_function(
        self, X: Predictors, covariates: Covariates = None, *, gate: Covariates = None
    ) -> np.ndarray:
        """Predict the log odds of a binary response.

        Parameters
        ----------
        X, covariates, gate : array_like
            As in `predict`.

        Returns
        -------
        log_odds : (n,) array
            The log odds of `classes_[1]`.
        """
        return logit(np.clip(self.predict(X, covariates, gate=gate), 1e-15, 1 - 1e-15))

    def plot(self, ax: Canvas | None = None, predictor: str | None = None) -> Canvas:
        """Draw the coefficient functions with Matplotlib.

        Curves share one axes. Images take one axes per component or group, and a 3-D image shows
        its strongest slice.

        Parameters
        ----------
        ax : Matplotlib axes or array of axes, optional
            Where to draw. By default a new figure is made.
        predictor : str, optional
            Which predictor to draw, if there are several. The default is the first.

        Returns
        -------
        ax : Matplotlib axes or array of axes
            The axes that were drawn on.
        """
        check_is_fitted(self)
        return plot_functions(self._layout, self.coef_functions_, None, ax, predictor, self._noun)

    def _show_layout(self, layout: Layout) -> None:
        """Set the fitted attributes that describe the training data."""
        self._layout = layout
        self.grid_ = layout.grids
        for stale in ("n_features_in_", "feature_names_in_", "classes_"):
            self.__dict__.pop(stale, None)
        if layout.scale.labels:
            self.classes_ = np.array(layout.scale.labels)
        if not layout.named:
            self.n_features_in_ = layout.domains[SOLE].shape[0]
        if layout.columns is not None:
            self.feature_names_in_ = np.array(layout.columns, object)

    def _read_new(
        self,
        X: Predictors,
        y: ArrayLike | None,
        covariates: Covariates,
        gate: Covariates,
        subjects: ArrayLike | None = None,
        details: Details = NO_DETAILS,
    ) -> Sample:
        """Return the sample from `_read`, and issue its notes as warnings."""
        sample = self._read(X, y, covariates, gate, subjects, details)
        warn_of(sample.notes)
        return sample

    def _read(
        self,
        X: Predictors,
        y: ArrayLike | None,
        covariates: Covariates,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
        details: Details = NO_DETAILS,
    ) -> Sample:
        """Check rows against the layout of the training data, and return them as a sample."""
        check_is_fitted(self)
        if getattr(X, "ndim", None) == 2 and not self._layout.named:
            with warnings.catch_warnings():
                # An array after a DataFrame, or the reverse, is fine: the order is the grid's.
                warnings.filterwarnings("ignore", "X (does not have valid|has) feature names")
                try:
                    validate_data(self, X, reset=False, skip_check_array=True)
                except ValueError as error:
                    raise InputError(str(error)) from None
        return self._layout.read(X, y, covariates, gate, subjects, None, details)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.regressor_tags.poor_score = True  # The score is a log-likelihood, not R².
        return tags


def required(y: ArrayLike | None) -> ArrayLike:
    """Return `y`, or raise an `InputError` if it is None."""
    if y is None:
        raise InputError("y is required: a subject's component shows only in its response.")
    return y


def subject_weights(sample: Sample, sample_weight: ArrayLike | None) -> np.ndarray | None:
    """Return the mean of `sample_weight` over each subject's rows, or None if it is None."""
    if sample_weight is None:
        return None
    members = sample.members
    weights = as_floats("sample_weight", sample_weight)
    if weights.shape != members.shape:
        raise InputError(f"sample_weight must be {members.shape}, not {weights.shape}.")
    return np.bincount(members, weights) / np.bincount(members)
