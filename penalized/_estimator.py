"""What the two EM estimators share: the search, the fitted attributes and prediction."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold, check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from penalized._bands import name_scalars
from penalized._checks import as_seed, check_choice, check_count, check_number, one_or_several
from penalized._design.design import Design
from penalized._design.sample import Layout, Sample, read_training
from penalized._errors import DataWarning, InputError
from penalized._parameters import MixtureParameters
from penalized._plot import plot_functions
from penalized._selection.task import Task

CRITERIA = ("bic", "icl", "cv", "validation")
# What scikit-learn records of the columns of X.
FEATURES = ("n_features_in_", "feature_names_in_")


class MixturePredictions(RegressorMixin, BaseEstimator):
    """Prediction from a fitted mixture, or averaged over draws of one."""

    _layout: Layout
    _design: Design

    def _draws(self) -> Sequence[MixtureParameters]:
        """Batches of equally weighted draws, on the design's scale."""
        raise NotImplementedError

    def predict(self, X: Any, covariates: Any = None) -> np.ndarray:
        """The mean response over components, (n,): all that can be known without y."""
        Z, _ = self._prepare(X, None, covariates)
        mean = self._average(lambda draws: (draws.means(Z) * draws.weights[:, None]).sum(axis=-1))
        return self._design.y_mean + self._design.y_scale * mean

    def predict_components(self, X: Any, covariates: Any = None) -> np.ndarray:
        """The mean response in each component, (n, C)."""
        Z, _ = self._prepare(X, None, covariates)
        return self._design.y_mean + self._design.y_scale * self._average(lambda d: d.means(Z))

    def membership(self, X: Any, y: Any, covariates: Any = None) -> np.ndarray:
        """Each subject's probability of each component given its response, (n, C).

        A posterior averages this over its draws, which a new subject's response does not reweight.
        """
        sample = self._read(X, _required(y), covariates)
        warn_of(sample.notes)
        return self._responsibilities(sample)

    def score(self, X: Any, y: Any, covariates: Any = None) -> float:
        """The mean log-likelihood of a subject, in the response's units. Higher is better."""
        Z, response = self._prepare(X, _required(y), covariates)
        parts = [draws.log_likelihood(Z, response) for draws in self._draws()]
        count = sum(len(part) for part in parts)
        totals = np.logaddexp.reduce([np.logaddexp.reduce(part) for part in parts])
        return float(totals.mean() - np.log(count * self._design.y_scale))

    def _responsibilities(self, sample: Sample) -> np.ndarray:
        Z, y = self._design.matrix(sample), self._design.response(sample)
        return self._average(lambda draws: draws.responsibilities(Z, y))

    def _average(self, statistic: Any) -> np.ndarray:
        batches = self._draws()
        total = sum(statistic(draws).sum(axis=0) for draws in batches)
        return np.divide(total, sum(len(draws.weights) for draws in batches))

    def _prepare(self, X: Any, y: Any, covariates: Any) -> tuple[np.ndarray, np.ndarray]:
        sample = self._read(X, y, covariates)
        warn_of(sample.notes)
        return self._design.matrix(sample), self._design.response(sample)

    def _read(self, X: Any, y: Any, covariates: Any) -> Sample:
        check_is_fitted(self)
        if getattr(X, "ndim", None) == 2 and not self._layout.named:
            with warnings.catch_warnings():
                # An array after a DataFrame, or the reverse, is fine: the order is the grid's.
                warnings.filterwarnings("ignore", "X (does not have valid|has) feature names")
                try:
                    validate_data(self, X, reset=False, skip_check_array=True)
                except ValueError as error:
                    raise InputError(str(error)) from None
        return self._layout.read(X, y, covariates)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.regressor_tags.poor_score = True  # The score is a log-likelihood, not R².
        return tags


class MixtureRegression(MixturePredictions):
    """An EM estimator; subclasses say which bases to search."""

    n_components: Any
    criterion: str
    cv: Any
    n_starts: int
    tol: float
    max_iter: int
    random_state: Any
    selection_: pd.DataFrame
    baselines_: pd.DataFrame
    notes_: list[str]
    _parameters: MixtureParameters

    def fit(
        self,
        X: Any,
        y: Any,
        grid: Any = None,
        covariates: Any = None,
        *,
        mask: Any = None,
        groups: Any = None,
        validation: tuple[Any, ...] | None = None,
    ) -> Self:
        """Search the candidates, and keep the best.

        Parameters
        ----------
        X : (n, N) curves, (n, H, W) or (n, H, W, D) images, or a dict of such predictors
            Gaps (NaN) in curves are interpolated, with a `DataWarning` that counts them.
        y : (n,) array
        grid : (N,) array, optional
            Rising or falling, even or not; by default even on [0, 1]. For images, one even array
            per axis; by default voxels tile the unit square or cube. A dict if X is one.
        covariates : DataFrame or (n, q) array, optional
            Unpenalized, with an effect per component. Text and categorical columns are coded
            against their first level.
        mask : bool array of one image's shape, optional
            The voxels to use. A dict if X is one.
        groups : (n,) array, optional
            With `criterion="cv"`, subjects of one group stay in one fold.
        validation : (X, y) or (X, y, covariates), optional
            The held-out subjects of `criterion="validation"`.
        """
        check_choice("criterion", self.criterion, CRITERIA)
        given = one_or_several("n_components", self.n_components)
        components = sorted({check_count("n_components", C) for C in given})
        if (validation is None) == (self.criterion == "validation"):
            raise InputError("criterion='validation' and fit(validation=(X, y)) go together.")
        if groups is not None and self.criterion != "cv":
            raise InputError("groups is only used with criterion='cv'.")
        layout, sample = read_training(X, y, grid, covariates, mask)
        seed = as_seed(self.random_state)
        held_out = None if validation is None else layout.read(*validation)
        task = Task(
            layout,
            sample,
            self.criterion,
            n_starts=check_count("n_starts", self.n_starts),
            tol=check_number("tol", self.tol, 0, np.inf),
            max_iter=check_count("max_iter", self.max_iter),
            seed=seed,
            folds=self._split(sample, groups, seed) if self.criterion == "cv" else (),
            validation=held_out,
        )
        notes = [
            *sample.notes,
            *(f"Validation set: {note}" for note in getattr(held_out, "notes", ())),
        ]
        notes += self._search(task, components)
        self._layout, self.notes_ = layout, notes
        for stale in FEATURES:
            self.__dict__.pop(stale, None)
        if not layout.named:
            validate_data(self, X if hasattr(X, "shape") else np.asarray(X), skip_check_array=True)
        self._publish(sample)
        notes += layout.coding.describe_rare(sample.covariates, self.responsibilities_)
        warn_of(notes)
        if not self.converged_:
            message = f"The selected fit did not converge in max_iter={self.max_iter} iterations."
            self.notes_.append(message)
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def summary(self) -> str:
        """The selected model and its components, as text."""
        check_is_fitted(self)
        columns = {
            "no. of subjects": np.bincount(self.labels_, minlength=self.n_components_),
            "non-zero coefficients": np.count_nonzero(self._parameters.coef, axis=1),
        } | name_scalars(self._layout, self._design.scalars(self._parameters))
        table = pd.DataFrame(columns).rename_axis(columns="component")
        head = (
            f"{type(self).__name__} on {len(self.labels_)} subjects: C = {self.n_components_}, "
            f"{self._describe_choice()}, chosen by {self.criterion}\n"
            f"BIC {self.bic_:.1f}; {'converged' if self.converged_ else 'NOT converged'}"
        )
        return Summary(
            "\n".join([head, table.to_string(float_format="{:.4g}".format), *self.notes_])
        )

    def plot(self, ax: Any = None, predictor: str | None = None) -> Any:
        """Draw the coefficient functions on Matplotlib axes, and return the axes.

        Curves share one axes. Images take one per component; a 3-D image shows its strongest
        slice. `predictor` picks among several, by default the first.
        """
        check_is_fitted(self)
        return plot_functions(self._layout, self.coef_functions_, None, ax, predictor)

    def _search(self, task: Task, components: list[int]) -> list[str]:
        """Set the design, the parameters, `selection_` and `baselines_`; return any notes."""
        raise NotImplementedError

    def _describe_choice(self) -> str:
        raise NotImplementedError

    def _draws(self) -> Sequence[MixtureParameters]:
        return [MixtureParameters.stack([self._parameters])]

    def _publish(self, sample: Sample | None) -> None:
        """Derive the public attributes. Without `sample`, `responsibilities_` must be set."""
        design, parameters = self._design, self._parameters
        scalars = design.scalars(parameters)
        self.coef_functions_ = self._layout.as_given(design.functions(parameters.coef))
        self.grid_ = self._layout.grids
        self.weights_, self.sigmas_ = scalars["weight"].copy(), scalars["sigma"]
        self.intercepts_, self.covariate_coefs_ = scalars["intercept"], scalars["covariate_coef"]
        self.covariate_names_ = self._layout.coding.names
        if sample is not None:
            self.responsibilities_ = self._responsibilities(sample)
        self.labels_ = self.responsibilities_.argmax(axis=1)
        self.n_components_ = len(parameters.weights)
        self.bic_, self.n_iter_ = float(self._selected.bic), max(int(self._selected.n_iter), 1)
        self.converged_ = bool(self._selected.converged)

    @property
    def _selected(self) -> pd.Series:
        return self.selection_.iloc[int(self.selection_["selected"].to_numpy().argmax())]

    def _split(self, sample: Sample, groups: Any, seed: int) -> tuple[Any, ...]:
        splitter = self.cv
        if np.isscalar(splitter):
            kind = KFold if groups is None else GroupKFold
            splitter = kind(check_count("cv", splitter, 2), shuffle=True, random_state=seed)
        try:
            folds = tuple(check_cv(splitter).split(sample.y[:, None], sample.y, groups))
        except ValueError as error:
            raise InputError(f"The subjects cannot be split into folds: {error}") from None
        if not folds or min(min(len(train) - 3, len(test)) for train, test in folds) < 1:
            raise InputError("Each fold needs at least 4 subjects to train on and 1 held out.")
        return folds


class Summary(str):
    """Text that also reads well as the value of a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def warn_of(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)


def _required(y: Any) -> Any:
    if y is None:
        raise InputError("y is required: a subject's component shows only in its response.")
    return y
