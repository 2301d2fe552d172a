"""The base class of the EM estimators, which fits a mixture and exposes it as attributes."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from penalized._data import read_training
from penalized._estimators.predictions import MixturePredictions
from penalized._inference import name_scalars
from penalized._paper.fitting import FittedMixture, Settings, describe_model, on_best_scale
from penalized._paper.search import Task
from penalized._paper.uncertainty import Predictive
from penalized._types import Covariates, Grids, HeldOut, Masks, Predictors
from penalized._wording import Summary, name_rows

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Value = TypeVar("Value", bound="DataclassInstance")


def settings_from(kind: type[Value], estimator: BaseEstimator) -> Value:
    """Return the dataclass `kind`, filled from the estimator's attributes of the same names."""
    return kind(**{field.name: getattr(estimator, field.name) for field in fields(kind)})


class MixtureRegression(MixturePredictions):
    """The base class of the EM estimators. Subclasses say which bases to search."""

    # scikit-learn should neither pass an outer cross-validation's `groups` on to `fit` by default,
    # nor raise an error because they were given.
    __metadata_request__fit: ClassVar = {"groups": False}

    criterion: str

    def fit(
        self,
        X: Predictors,
        y: ArrayLike,
        grid: Grids = None,
        covariates: Covariates = None,
        *,
        mask: Masks = None,
        groups: ArrayLike | None = None,
        validation: HeldOut | None = None,
        gate: Covariates = None,
        subjects: ArrayLike | None = None,
    ) -> Self:
        """Fit every candidate model, and keep the one with the best criterion.

        Parameters
        ----------
        X : array, DataFrame or dict
            Curves of shape (n, N), images of shape (n, H, W) or (n, H, W, D), or a dict of such
            predictors. Gaps (NaN) in curves are interpolated, with a `DataWarning` that counts
            them.
        y : (n,) array
            The responses. With `family="binary"`, they may be any two values or labels.
        grid : (N,) array, optional
            The positions at which the curves are measured, rising or falling, and evenly spaced or
            not. The default is an even grid on [0, 1]. For images, give one even array per axis; by
            default the voxels tile the unit square or cube. Give a dict if X is one.
        covariates : DataFrame or (n, q) array, optional
            Ordinary predictors, which are not penalized and have an effect in each component. Text
            and categorical columns are coded against their first level.
        mask : bool array, optional
            The voxels to use, in the shape of one image. Give a dict if X is one.
        groups : (n,) array, optional
            Labels for `criterion="cv"`, which keeps subjects with the same label in the same fold.
        validation : tuple, optional
            The held-out subjects for `criterion="validation"`, as `(X, y, covariates, gate,
            subjects)`. The last three may be left off.
        gate : DataFrame or (n, v) array, optional
            Covariates on which the weights depend, by a multinomial logit. They have no direct
            effect on the response unless they are among `covariates` too.
        subjects : (n,) array, optional
            Each row's subject id. Rows with one id share a component and a random intercept. Those
            that also share their response are taken as replicate scans and averaged, unless such
            ties come by chance.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        settings = self._settings()
        layout, sample = read_training(
            X,
            y,
            grid,
            covariates,
            mask,
            gate,
            subjects,
            settings.response,
            tiles=settings.allows_tiles,
        )
        held_out = None if validation is None else layout.read(*validation)
        mixture = on_best_scale(self._fit, settings.task(layout, sample, groups, held_out))
        self._set_fitted(mixture)
        mixture.warn()
        return self

    def summary(self) -> str:
        """Describe the selected model and its components.

        Returns
        -------
        text : str
            The selected settings, a table of the components, and any notes on the fit.
        """
        check_is_fitted(self)
        mixture = self._mixture
        columns = {
            "no. of subjects": np.bincount(mixture.labels, minlength=mixture.n_components),
            "non-zero coefficients": np.count_nonzero(mixture.scored_parameters.coef, axis=1),
        } | name_scalars(mixture.layout, mixture.scalars)
        table = pd.DataFrame(columns).rename_axis(columns="component")
        head = (
            f"{type(self).__name__} on {len(mixture.labels)} subjects: C = {mixture.n_components}, "
            f"{self._describe_choice()}, chosen by {self.criterion}\n"
            f"BIC {mixture.bic:.1f}; {'converged' if mixture.converged else 'NOT converged'}"
        )
        lines = [head, table.to_string(float_format="{:.4g}".format)]
        lines += describe_model(mixture, "the response")
        if mixture.outliers.any():
            lines.append(f"Outlying: {name_rows(mixture.outliers, 20)}.")
        lines += mixture.notes
        if mixture.n_components > 1:
            lines.append(
                "Components need not be groups: one skewed or bent group also gives several. "
                "assess_groups(em, X, y) weighs that, for a WaveletMixtureRegression."
            )
        return Summary("\n".join(lines))

    def _settings(self) -> Settings:
        """Return the estimator's current parameters as a frozen value."""
        raise NotImplementedError

    def _fit(self, task: Task) -> FittedMixture:
        """Run the search that `task` describes, and return the selected mixture."""
        raise NotImplementedError

    def _describe_choice(self) -> str:
        """Return a phrase for `summary` that names the selected basis and any penalty."""
        raise NotImplementedError

    def _set_fitted(self, mixture: FittedMixture) -> Self:
        """Set the fitted attributes from `mixture`, and return the estimator."""
        self._mixture = mixture
        self._show_estimates(
            mixture.layout,
            Predictive.of(mixture),
            mixture.functions,
            mixture.scalars,
            mixture.gate_functions,
            mixture.responsibilities[mixture.members],
        )
        self.outliers_ = mixture.outliers.copy()
        self.selection_ = mixture.selection.copy()
        self.baselines_ = mixture.baselines.copy()
        self.bic_ = mixture.bic
        self.converged_ = mixture.converged
        self.n_iter_ = max(int(mixture.selected.n_iter), 1)
        self.notes_ = list(mixture.notes)
        return self
