"""Wrappers with which a mixture works wherever scikit-learn's own estimators do.

scikit-learn's scorers and `cross_val_predict` give `predict` nothing but X. So here the covariates
are columns of X.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.multiclass import type_of_target, unique_labels
from sklearn.utils.validation import check_is_fitted

from penalized._errors import InputError
from penalized._estimators.flexible import FlexibleMixtureRegression
from penalized._types import Grids, Predictors
from penalized._wording import listed


class _Wrapper(BaseEstimator):
    """The base class of the wrappers, which splits X into the arguments of an inner estimator."""

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        covariates: Sequence[Hashable] = (),
        gate: Sequence[Hashable] = (),
        subjects: Hashable | None = None,
        grid: Grids = None,
    ) -> None:
        self.estimator = estimator
        self.covariates = covariates
        self.gate = gate
        self.subjects = subjects
        self.grid = grid

    def _fit(self, X: Predictors, y: ArrayLike, **settings: str) -> Self:
        """Fit a clone of the inner estimator, with `settings` overriding its parameters."""
        estimator = FlexibleMixtureRegression() if self.estimator is None else self.estimator
        curves, others = self._split(X)
        estimator = clone(estimator).set_params(**settings)
        self.estimator_ = estimator.fit(curves, y, self.grid, **others)
        self._record_columns(X)
        return self

    def _record_columns(self, X: Predictors) -> None:
        """Set the attributes by which scikit-learn knows the number and names of X's columns."""
        for stale in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        if not isinstance(X, Mapping) and np.ndim(X) > 1:
            self.n_features_in_ = np.shape(X)[1]
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = X.columns.to_numpy(object)

    def _predict(self, X: Predictors) -> np.ndarray:
        check_is_fitted(self)
        curves, others = self._split(X)
        if not isinstance(self.estimator_, FlexibleMixtureRegression):
            others.pop("subjects", None)  # Only the flexible model's `predict` takes ids.
        return np.asarray(self.estimator_.predict(curves, **others))

    def _split(self, X: Predictors) -> tuple[Predictors, dict[str, pd.DataFrame]]:
        """Return the curves, and the other columns of X keyed by the argument that takes them."""
        given = {"covariates": self.covariates, "gate": self.gate}
        roles = {
            role: [names] if isinstance(names, str) else list(names)
            for role, names in given.items()
        }
        roles["subjects"] = [] if self.subjects is None else [self.subjects]
        if not (named := [name for names in roles.values() for name in names]):
            return X, {}
        table = pd.DataFrame(X)
        if absent := [name for name in named if name not in table]:
            raise InputError(f"X has no column {listed(map(repr, absent))}.")
        others = {role: table[names] for role, names in roles.items() if names}
        return table.drop(columns=named), others

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class MixtureRegressor(RegressorMixin, _Wrapper):
    """A mixture whose covariates are columns of X, and whose `score` is R².

    Parameters
    ----------
    estimator : estimator, optional
        Any of this package's estimators, by default a `FlexibleMixtureRegression`. It is cloned.
    covariates : list of column names or positions
        The columns of X that are covariates: names in a DataFrame, or positions in an array. The
        columns that are not named here, in `gate` or in `subjects` are the curve.
    gate : list of column names or positions
        The columns of X on which the mixture's weights depend.
    subjects : column name or position, optional
        The column of X that holds the subjects' ids.
    grid : (N,) array, optional
        The positions at which the curves are measured.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`.
    n_features_in_ : int
        The number of columns of X, with any covariates. A dict X has none.
    feature_names_in_ : array of str
        The names of those columns, if X was a DataFrame with text for names.
    """

    def fit(self, X: Predictors, y: ArrayLike) -> Self:
        """Fit a clone of the estimator.

        Parameters
        ----------
        X : DataFrame or array
            The curves, together with any columns named in `covariates`, `gate` and `subjects`.
        y : (n,) array
            The responses.

        Returns
        -------
        self : object
            The fitted wrapper.
        """
        return self._fit(X, y)

    def predict(self, X: Predictors) -> np.ndarray:
        """Predict the mean response.

        Parameters
        ----------
        X : DataFrame or array
            The curves, together with any columns named in `covariates`, `gate` and `subjects`.

        Returns
        -------
        mean : (n,) array
            The predictions, in y's units.
        """
        return self._predict(X)


class MixtureClassifier(ClassifierMixin, _Wrapper):
    """A mixture for a binary response, as a scikit-learn classifier.

    Its folds are stratified, `predict` gives labels, and `score` is the accuracy. The inner
    estimator's family is set to "binary".

    Parameters
    ----------
    estimator, subjects, grid : optional
        As in `MixtureRegressor`.
    covariates, gate : list of column names or positions
        As in `MixtureRegressor`.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`.
    classes_ : (2,) array
        The labels, sorted.
    n_features_in_, feature_names_in_
        As in `MixtureRegressor`.
    """

    def fit(self, X: Predictors, y: ArrayLike) -> Self:
        """Fit a clone of the estimator to a response with two labels.

        Parameters
        ----------
        X : DataFrame or array
            The curves, together with any columns named in `covariates`, `gate` and `subjects`.
        y : (n,) array
            The labels.

        Returns
        -------
        self : object
            The fitted wrapper.
        """
        if (kind := type_of_target(y, "y", raise_unknown=True)) != "binary":
            raise InputError(f"Only binary classification is supported, and y is {kind}.")
        self.classes_ = unique_labels(y)
        is_later = np.ravel(y) == self.classes_[-1]
        if isinstance(y, pd.Series | pd.DataFrame):
            is_later = pd.Series(is_later, y.index)
        return self._fit(X, is_later, family="binary")

    def predict_proba(self, X: Predictors) -> np.ndarray:
        """Predict the probability of each class.

        Parameters
        ----------
        X : DataFrame or array
            The curves, together with any columns named in `covariates`, `gate` and `subjects`.

        Returns
        -------
        probabilities : (n, 2) array
            The probabilities, in the order of `classes_`.
        """
        chances = self._predict(X)
        return np.column_stack([1 - chances, chances])

    def predict(self, X: Predictors) -> np.ndarray:
        """Predict the likelier label.

        Parameters
        ----------
        X : DataFrame or array
            The curves, together with any columns named in `covariates`, `gate` and `subjects`.

        Returns
        -------
        labels : (n,) array
            One of `classes_` for each row.
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
