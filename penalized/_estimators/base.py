"""What the EM estimators share: fitting, and showing a fitted mixture."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from penalized._design.training import read_training
from penalized._estimators.predictions import MixturePredictions
from penalized._fitting.describe import describe_model
from penalized._fitting.fitted import FittedMixture
from penalized._fitting.powers import on_best_scale
from penalized._fitting.settings import Settings
from penalized._inference.draws import name_scalars
from penalized._inference.plot import plot_functions
from penalized._inference.prediction import Predictive
from penalized._selection.task import Task
from penalized._types import Canvas, Covariates, Grids, HeldOut, Masks, Predictors
from penalized._wording import Summary, name_rows

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Value = TypeVar("Value", bound="DataclassInstance")


def settings_from(kind: type[Value], estimator: BaseEstimator) -> Value:
    """An estimator's present settings, as a frozen value whose fields have their names."""
    return kind(**{field.name: getattr(estimator, field.name) for field in fields(kind)})


class MixtureRegression(MixturePredictions):
    """An EM estimator; subclasses say which bases to search."""

    # The groups of an outer cross-validation are not passed on unasked, and are no error.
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
        """Search the candidates, and keep the best.

        Parameters
        ----------
        X : (n, N) curves, (n, H, W) or (n, H, W, D) images, or a dict of such predictors
            Gaps (NaN) in curves are interpolated, with a `DataWarning` that counts them.
        y : (n,) array
            With `family="binary"`, any two values or labels.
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
        validation : (X, y, covariates, gate, subjects), optional
            The held-out subjects of `criterion="validation"`. The last three may be left off.
        gate : DataFrame or (n, v) array, optional
            Covariates on which the weights depend, by a multinomial logit. They have no direct
            effect on the response unless they are among `covariates` too.
        subjects : (n,) ids, optional
            Rows with one id share a component and a random intercept. Those that also share their
            response are replicate scans, and are averaged, unless such ties come by chance.
        """
        settings = self._settings()
        layout, sample = read_training(
            X, y, grid, covariates, mask, gate, subjects, settings.response
        )
        held_out = None if validation is None else layout.read(*validation)
        mixture = on_best_scale(self._fit, settings.task(layout, sample, groups, held_out))
        self._show(mixture)
        mixture.warn()
        return self

    def summary(self) -> str:
        """The selected model and its components, as text."""
        check_is_fitted(self)
        mixture = self._mixture
        columns = {
            "no. of subjects": np.bincount(mixture.labels, minlength=mixture.n_components),
            "non-zero coefficients": np.count_nonzero(mixture.judged.coef, axis=1),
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

    def plot(self, ax: Canvas | None = None, predictor: str | None = None) -> Canvas:
        """Draw the coefficient functions on Matplotlib axes, and return the axes.

        Curves share one axes. Images take one per component; a 3-D image shows its strongest
        slice. `predictor` picks among several, by default the first.
        """
        check_is_fitted(self)
        return plot_functions(self._layout, self.coef_functions_, None, ax, predictor)

    def _settings(self) -> Settings:
        raise NotImplementedError

    def _fit(self, task: Task) -> FittedMixture:
        raise NotImplementedError

    def _describe_choice(self) -> str:
        raise NotImplementedError

    def _show(self, mixture: FittedMixture) -> Self:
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
        self.selection_, self.baselines_ = mixture.selection.copy(), mixture.baselines.copy()
        self.bic_, self.converged_ = mixture.bic, mixture.converged
        self.n_iter_, self.notes_ = max(int(mixture.selected.n_iter), 1), list(mixture.notes)
        return self
