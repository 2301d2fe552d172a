"""The paper's comparator: a mixture of regressions on functional principal components."""

from typing import Self

from penalized._data import Limits
from penalized._estimators.base import MixtureRegression, settings_from
from penalized._paper.fitting import FittedMixture, PrincipalSettings, fit_principal
from penalized._paper.search import Task
from penalized._types import Counts, CrossValidation, RandomState


class FPCMixtureRegression(MixtureRegression):
    """A mixture of regressions on functional principal components, the paper's comparator.

    The curves are smoothed by cubic B-splines, and an unpenalized mixture is fitted on their
    leading principal component scores. Besides the attributes below, a fitted estimator has those
    of `WaveletMixtureRegression`, except `j0_`, `lam_` and `n_shifts_`.

    Parameters
    ----------
    n_components : int or iterable of int
        The number of components of the mixture. One value fixes it, and several are searched.
    n_basis : int, iterable of int or None
        The number of B-splines. Several values are searched, and None tries ten from 4 to 50.
    variance : float in (0, 1]
        The fit keeps the fewest principal components that explain this share of the variance of the
        smoothed curves.
    criterion : "bic", "icl", "cv" or "validation"
        The criterion that chooses among the candidates.
    cv : int or scikit-learn splitter
        The folds of `criterion="cv"`.
    n_starts : int
        Each candidate tries ten times this many random starts.
    tol : float
        The EM's tolerance for convergence, as in `fit_mixture`.
    max_iter : int
        The most iterations in one run of the EM.
    n_jobs, limits, response_transform : optional
        As in `WaveletMixtureRegression`.
    random_state : int, Generator or None
        The seed of the random starts and folds.
    gate_curves : bool
        Whether the weights may depend on the curves, as in `WaveletMixtureRegression`.
    family : "normal", "student_t", "binary" or "count"
        The distribution of the response, as in `WaveletMixtureRegression`.

    Attributes
    ----------
    n_basis_ : int
        The selected number of B-splines.
    n_scores_ : int
        The number of principal components kept, over all predictors.
    """

    def __init__(
        self,
        n_components: Counts = (1, 2, 3),
        *,
        n_basis: Counts | None = None,
        variance: float = 0.9,
        criterion: str = "bic",
        cv: CrossValidation = 5,
        n_starts: int = 2,
        tol: float = 1e-6,
        max_iter: int = 1000,
        n_jobs: int | None = None,
        random_state: RandomState = 0,
        gate_curves: bool = False,
        family: str = "normal",
        limits: Limits = None,
        response_transform: str | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_basis = n_basis
        self.variance = variance
        self.criterion = criterion
        self.cv = cv
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.gate_curves = gate_curves
        self.family = family
        self.limits = limits
        self.response_transform = response_transform

    def _settings(self) -> PrincipalSettings:
        return settings_from(PrincipalSettings, self)

    def _fit(self, task: Task) -> FittedMixture:
        return fit_principal(self._settings(), task)

    def _set_fitted(self, mixture: FittedMixture) -> Self:
        self.n_basis_ = int(mixture.selected.n_basis)
        self.n_scores_ = mixture.design.covariate_span.start
        return super()._set_fitted(mixture)

    def _describe_choice(self) -> str:
        return f"{self.n_basis_} B-splines, {self.n_scores_} scores"
