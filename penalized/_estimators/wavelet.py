"""The paper's estimator."""

from __future__ import annotations

from typing import Self

from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from penalized._design.details import NO_DETAILS, Details, check_details
from penalized._design.response import Limits
from penalized._design.sample import Sample
from penalized._estimators.base import MixtureRegression, settings_from
from penalized._fitting.fitted import FittedMixture, WaveletFit
from penalized._fitting.settings import WaveletSettings
from penalized._fitting.wavelets import fit_wavelets
from penalized._selection.task import Task
from penalized._types import Counts, Covariates, Folds, Numbers, Predictors, RandomState


class WaveletMixtureRegression(MixtureRegression):
    """A mixture of scalar-on-function regressions, by Ciarleglio and Ogden's penalized EM.

    In component r, y = αᵣ + ∫ X(t) ωᵣ(t) dt + covariates·δᵣ + N(0, σᵣ²). Components are numbered
    from 0 by falling weight.

    Parameters
    ----------
    n_components : int or several
        One value fixes it and several are searched; so also for `j0` and `lam`.
    j0 : int, several, or None for every level
        The coarsest level of the basis, which has 2^j0 scaling functions along an axis.
    lam : float, several, or None for a path from the data
        The paper's λ, for a response of variance 1 and curves of total variance 1.
    criterion : "bic", "icl", "cv" or "validation"
    cv : int or scikit-learn splitter
        The folds of `criterion="cv"`.
    adaptive : bool
        Refit with the penalty weights 1 / (|φ̃| + 0.001) from the selected fit, choosing λ anew.
    gamma : float in [0, 1]
        A component's penalty is scaled by its weight to this power.
    wavelet : str
        Any orthogonal PyWavelets family. "sym8" is exactly the paper's basis.
    boundary : "periodic" or "symmetric"
        "symmetric" suits coefficient functions whose ends do not meet.
    n_shifts : int
        Average the fit over this many shifts of the basis, or over all if fewer are distinct. C
        and j0 are chosen under the unshifted basis, and λ under each.
    solver : "fast" or "paper"
        "paper" is Section 3 step by step, with one random start per λ.
    n_starts : int
        Fresh starts at every eighth λ of the fast solver's path, beside the warm one.
    tol, max_iter
        As in `fit_mixture`.
    n_jobs : int or None
        joblib workers. Results do not depend on it.
    random_state : int, Generator or None
    gate_curves : bool
        Let the weights depend on the curves, as `fit(gate=...)` lets them depend on covariates.
        Components are then regimes, which may only trace a bend. A gate that does not lower the
        criterion is dropped, with a warning.
    family : "normal", "student_t", "binary" or "count"
        "student_t" resists outliers, with degrees of freedom from 1 to 200 that are estimated.
        "binary" is a logistic regression of a response with two values. "count" takes the square
        roots of counts as normal, with a warning; `FlexibleMixtureRegression` models counts.
    limits : (low, high), optional
        Responses at a limit are censored. Either may be None. For the normal family only.
    response_transform : "log", "sqrt" or "auto", optional
        The regression is of the transformed response; predictions and scores stay in y's units.
        With "auto", the criterion chooses a power from −1 to 2, in steps of a half.

    Attributes
    ----------
    coef_functions_ : (C, *X.shape[1:]) array, or a dict of them if X was one
        On `grid_`, in units of y per unit of X per unit of the grid; 0 outside a mask.
    intercepts_, sigmas_, weights_ : (C,) arrays
        Like the functions, on the scale of the transformed response, or of a binary one's log odds,
        where `sigmas_` are fixed at 1.
    df_, power_ : float
        The errors' degrees of freedom, infinite unless they are t; the power, with 0 for the log.
    subject_sds_ : (C,) array
        Of the random intercept; zero unless subjects have several rows.
    outliers_ : (n,) bool array
        Under t errors, the rows over 3.5 robust standard deviations from every component.
    classes_ : (2,) array
        Only for a binary response: what 0 and 1 stand for, sorted or in a categorical's order.
    covariate_coefs_ : (C, q) array
        In units of y per unit of the columns `covariate_names_`.
    gated_ : bool
        Whether the weights depend on anything. If so, `weights_` are their means.
    gate_intercepts_, gate_coefs_ : (C,) and (C, v) arrays
        Log odds against component 0: at zero, and per unit of the columns `gate_names_`.
    gate_functions_ : shaped like `coef_functions_`
        Their integrals against the curves add to those log odds. Without a gate, they and
        `gate_coefs_` are zero.
    responsibilities_ : (n, C) array
    labels_ : (n,) array
    n_components_, j0_, lam_, bic_, converged_, n_iter_
        Of the selected candidate under the unshifted basis. The BIC is in the response's units.
    n_shifts_ : int
        The number of shifts averaged.
    selection_ : DataFrame
        A row per candidate; `rejected` gives the reason, or is empty. An adaptive fit lists both
        stages, told apart by `adaptive`; `gated` marks the candidates with a gate.
    baselines_ : DataFrame
        The criterion of the best single component, and of mixtures that ignore the curves.
    notes_ : list of str
        Every warning of the fit.
    """

    _mixture: WaveletFit

    def __init__(
        self,
        n_components: Counts = (1, 2, 3),
        *,
        j0: Counts | None = None,
        lam: Numbers | None = None,
        criterion: str = "bic",
        cv: Folds = 5,
        adaptive: bool = False,
        gamma: float = 1.0,
        wavelet: str = "sym8",
        boundary: str = "periodic",
        n_shifts: int = 1,
        solver: str = "fast",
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
        self.j0 = j0
        self.lam = lam
        self.criterion = criterion
        self.cv = cv
        self.adaptive = adaptive
        self.gamma = gamma
        self.wavelet = wavelet
        self.boundary = boundary
        self.n_shifts = n_shifts
        self.solver = solver
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.gate_curves = gate_curves
        self.family = family
        self.limits = limits
        self.response_transform = response_transform

    def _settings(self) -> WaveletSettings:
        return settings_from(WaveletSettings, self)

    def _fit(self, task: Task) -> WaveletFit:
        return fit_wavelets(self._settings(), task)

    def _show(self, mixture: FittedMixture) -> Self:
        assert isinstance(mixture, WaveletFit)
        self.j0_, self.lam_, self.n_shifts_ = mixture.j0, mixture.lam, len(mixture.shifts)
        return super()._show(mixture)

    def _describe_choice(self) -> str:
        return f"j0 = {self.j0_}, lam = {self.lam_:.3g}"


def settings_of(em: WaveletMixtureRegression) -> WaveletSettings:
    """An estimator's settings, copied, so that a fit leaves its random generator alone."""
    return settings_from(WaveletSettings, clone(em))


def mixture_of(em: WaveletMixtureRegression) -> WaveletFit:
    """The value that a fitted estimator shows."""
    check_is_fitted(em)
    return em._mixture


def estimator_for(
    mixture: WaveletFit, like: WaveletMixtureRegression | None = None
) -> WaveletMixtureRegression:
    """A new estimator that shows `mixture`: a clone of `like`, or one with the fit's settings."""
    em = WaveletMixtureRegression(**vars(mixture.settings)) if like is None else clone(like)
    return em._show(mixture)


def read_again(
    em: WaveletMixtureRegression,
    X: Predictors,
    y: ArrayLike,
    covariates: Covariates,
    gate: Covariates,
    subjects: ArrayLike | None,
    details: Details = NO_DETAILS,
) -> tuple[WaveletFit, Sample]:
    """The door for a function that takes a fitted estimator with its training data."""
    mixture, sample = mixture_of(em), em._read(X, y, covariates, gate, subjects, details)
    check_details(sample, mixture.settings.family)
    if subjects is None and len(sample) == len(mixture.members):  # The fit remembers them.
        sample = mixture.layout.gather(sample, mixture.members)
    mixture.check_trained_on(sample)
    return mixture, sample
