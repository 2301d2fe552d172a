"""The estimator of the paper's model, and functions to go between it and its frozen fit."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from penalized._data import NO_DETAILS, Details, Limits, Sample, check_details
from penalized._estimators.base import MixtureRegression, settings_from
from penalized._paper.fitting import FittedMixture, WaveletFit, WaveletSettings, fit_wavelets
from penalized._paper.search import Task
from penalized._types import Counts, Covariates, CrossValidation, Numbers, Predictors, RandomState


class WaveletMixtureRegression(MixtureRegression):
    """A mixture of scalar-on-function regressions, by Ciarleglio and Ogden's penalized EM.

    In component r, y = αᵣ + ∫ X(t) ωᵣ(t) dt + covariates·δᵣ + N(0, σᵣ²). Components are numbered
    from 0 by falling weight.

    Parameters
    ----------
    n_components : int or iterable of int
        The number of components, C. One value fixes it, and several are searched.
    j0 : int, iterable of int or None
        The coarsest level of the basis, which has 2^j0 scaling functions along an axis. Several
        values are searched, and None searches every level.
    lam : float, iterable of float or None
        The paper's penalty λ, for a response of variance 1 and curves of total variance 1. Several
        values are searched, and None searches a path that is chosen from the data.
    criterion : "bic", "icl", "cv" or "validation"
        The criterion that chooses among the candidates: the BIC, the integrated completed
        likelihood, or the log-likelihood in cross-validation or on a validation set.
    cv : int or scikit-learn splitter
        The folds of `criterion="cv"`.
    adaptive : bool
        Whether to refit with the penalty weights 1 / (|φ̃| + 0.001), where φ̃ comes from the
        selected fit. λ is then chosen anew.
    gamma : float in [0, 1]
        A component's penalty is scaled by its weight to this power.
    wavelet : str
        The name of any orthogonal wavelet in PyWavelets. "sym8" is exactly the paper's basis.
        "auto" is that too, except that a large image gets Haar wavelets on tiles, which is far
        quicker. Any choice of `j0`, `lam`, `boundary` or `n_shifts` keeps every voxel. On a curve
        of over 2,048 points, "auto" also ends the search of j0 at 10.
    boundary : "periodic" or "symmetric"
        How the basis treats the ends of the grid. "symmetric" suits coefficient functions whose
        ends do not meet.
    n_shifts : int
        The fit is averaged over this many shifts of the basis, or over all if fewer are distinct. C
        and j0 are chosen under the unshifted basis, and λ under each.
    solver : "fast" or "paper"
        The algorithm. "paper" follows Section 3 step by step, with one random start per λ.
    n_starts : int
        The number of fresh starts at every eighth λ of the fast solver's path, in addition to the
        warm start.
    tol : float
        The EM's tolerance for convergence, as in `fit_mixture`.
    max_iter : int
        The most iterations in one run of the EM.
    n_jobs : int or None
        The number of joblib workers. Results do not depend on it.
    random_state : int, Generator or None
        The seed of the random starts and folds.
    gate_curves : bool
        Whether the weights may depend on the curves, as `fit(gate=...)` lets them depend on
        covariates. Components are then regimes, which may only trace a bend. A gate that does not
        lower the criterion is dropped, with a warning.
    family : "normal", "student_t", "binary" or "count"
        The distribution of the response. "student_t" resists outliers, and its degrees of freedom
        are estimated between 1 and 200. "binary" is a logistic regression of a response with two
        values. "count" takes the square roots of counts as normal, with a warning;
        `FlexibleMixtureRegression` models counts.
    limits : (low, high), optional
        The floor and ceiling at which responses are censored. Either may be None. Only the normal
        family takes limits.
    response_transform : "log", "sqrt" or "auto", optional
        The scale on which the response is regressed. Predictions and scores stay in y's units. With
        "auto", the criterion chooses a power from −1 to 2, in steps of a half.

    Attributes
    ----------
    coef_functions_ : (C, *X.shape[1:]) array, or a dict of them if X was one
        Each component's coefficient function on `grid_`, in units of y per unit of X per unit of
        the grid. It is 0 outside a mask.
    intercepts_ : (C,) array
        Each component's intercept. Like the functions, it is on the scale of the transformed
        response, or of a binary response's log odds.
    sigmas_ : (C,) array
        Each component's σ, on that same scale. It is fixed at 1 for a binary response.
    weights_ : (C,) array
        The mixing proportions.
    df_ : float
        The errors' degrees of freedom, which are infinite unless the errors are t.
    power_ : float
        The power to which the response is raised, with 0 for the log.
    subject_sds_ : (C,) array
        The standard deviation of the random intercept. It is 0 unless subjects have several rows.
    outliers_ : (n,) bool array
        Under t errors, the rows over 3.5 robust standard deviations from every component.
    classes_ : (2,) array
        The labels that 0 and 1 stand for, sorted or in a categorical's order. It is set only for a
        binary response.
    covariate_coefs_ : (C, q) array
        The covariates' effects, in units of y per unit of the columns `covariate_names_`.
    gated_ : bool
        Whether the weights depend on covariates or curves. If so, `weights_` are their means.
    gate_intercepts_ : (C,) array
        The log odds of each component against component 0, where the gate's inputs are zero.
    gate_coefs_ : (C, v) array
        The change in those log odds per unit of the columns `gate_names_`. It is 0 without a gate.
    gate_functions_ : array or dict, shaped like `coef_functions_`
        Functions whose integrals against the curves add to those log odds. They are 0 without a
        gate.
    responsibilities_ : (n, C) array
        For each training row, its subject's probability of each component, given the response.
    labels_ : (n,) array
        Each training row's likeliest component.
    n_components_ : int
        The selected number of components, C.
    j0_ : int
        The selected coarsest level.
    lam_ : float
        The selected λ under the unshifted basis.
    bic_ : float
        The BIC of the selected candidate under the unshifted basis, in the response's units.
    converged_ : bool
        Whether the EM converged for that candidate.
    n_iter_ : int
        The number of iterations of the EM for that candidate.
    n_shifts_ : int
        The number of shifts averaged.
    selection_ : DataFrame
        A row for each candidate. `rejected` gives the reason for a rejection, or is empty. An
        adaptive fit lists both stages, told apart by `adaptive`. `gated` marks the candidates with
        a gate.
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
        cv: CrossValidation = 5,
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

    def _set_fitted(self, mixture: FittedMixture) -> Self:
        assert isinstance(mixture, WaveletFit)
        self.j0_ = mixture.j0
        self.lam_ = mixture.lam
        self.n_shifts_ = len(mixture.shifts)
        return super()._set_fitted(mixture)

    def _describe_choice(self) -> str:
        return f"j0 = {self.j0_}, lam = {self.lam_:.3g}"


def settings_of(em: WaveletMixtureRegression) -> WaveletSettings:
    """Return a copy of an estimator's settings, so that a fit leaves its random generator alone."""
    return settings_from(WaveletSettings, clone(em))


def mixture_of(em: WaveletMixtureRegression) -> WaveletFit:
    """Return the `WaveletFit` behind a fitted estimator."""
    check_is_fitted(em)
    return em._mixture


def estimator_for(
    mixture: WaveletFit, like: WaveletMixtureRegression | None = None
) -> WaveletMixtureRegression:
    """Return a new, fitted estimator whose attributes come from `mixture`.

    Its parameters are those of `like` if that is given, and otherwise the fit's own settings.
    """
    em = WaveletMixtureRegression(**vars(mixture.settings)) if like is None else clone(like)
    return em._set_fitted(mixture)


def read_again(
    em: WaveletMixtureRegression,
    X: Predictors,
    y: ArrayLike,
    covariates: Covariates,
    gate: Covariates,
    subjects: ArrayLike | None,
    details: Details = NO_DETAILS,
) -> tuple[WaveletFit, Sample]:
    """Check that these are the data that `em` was fitted on, and return its fit and the sample."""
    mixture = mixture_of(em)
    sample = em._read(X, y, covariates, gate, subjects, details)
    check_details(sample, mixture.settings.family)
    if subjects is None and len(sample) == len(mixture.members):  # The fit remembers them.
        sample = mixture.layout.gather(sample, mixture.members)
    mixture.check_trained_on(sample)
    sample.levels.check_training()
    return mixture, sample
