"""The public functions that take a fitted estimator, with the data that it was fitted on."""

from numpy.typing import ArrayLike

from penalized._checks import as_seed, check_count
from penalized._data import Details
from penalized._errors import InputError
from penalized._estimators.wavelet import WaveletMixtureRegression, read_again
from penalized._flexible.verdict import Evidence, weigh_groups
from penalized._inference import Draws
from penalized._paper.uncertainty import resample_fit
from penalized._types import Covariates, Predictors, RandomState


def bootstrap(
    em: WaveletMixtureRegression,
    X: Predictors,
    y: ArrayLike,
    covariates: Covariates = None,
    *,
    gate: Covariates = None,
    subjects: ArrayLike | None = None,
    n_resamples: int = 1000,
    n_jobs: int | None = None,
    random_state: RandomState = 0,
) -> Draws:
    """Refit `em` on resamples of its subjects, and return the draws.

    C, j0, λ and any gate's columns stay as selected, so the draws are conditional on them. Adaptive
    weights are learned again in each resample, and resamples take the fit's shifts of the basis in
    turn. A resample in which a component collapses or the EM does not converge counts in
    `n_failed`, with a warning.

    Parameters
    ----------
    em : WaveletMixtureRegression
        The fitted estimator.
    X, y, covariates, gate : array_like
        The data that `em` was fitted on, as they were given to its `fit`.
    subjects : (n,) array, optional
        The rows' subject ids. `em` remembers them, so they may be left out.
    n_resamples : int
        The number of resamples, which must be at least 2.
    n_jobs : int, optional
        The number of joblib workers, by default `em.n_jobs`. Results do not depend on it.
    random_state : int, Generator or None
        The seed of the resamples and of any random starts.

    Returns
    -------
    draws : Draws
        The refitted parameters, with labels matched to `em`. Their `band` method gives bands.
    """
    _check_estimator("bootstrap", em)
    mixture, sample = read_again(em, X, y, covariates, gate, subjects)
    n_resamples = check_count("n_resamples", n_resamples, 2)
    n_jobs = em.n_jobs if n_jobs is None else n_jobs
    return resample_fit(mixture, sample, n_resamples, n_jobs, as_seed(random_state))


def assess_groups(
    em: WaveletMixtureRegression,
    X: Predictors,
    y: ArrayLike,
    covariates: Covariates = None,
    *,
    gate: Covariates = None,
    subjects: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    n_resamples: int = 0,
    n_jobs: int | None = None,
    random_state: RandomState = 0,
) -> Evidence:
    """Assess whether the data support hidden groups, whatever `em.n_components_` is.

    A mixture of normal regressions mistakes any skew, heavy tail, bend or fan for groups. Here
    models with one, two and three groups may all have those features, and are compared with each
    other and with models that ignore the curves. The comparison is by the BIC, whatever criterion
    `em` used. `FlexibleMixtureRegression` gives the same verdict, and keeps the fit that won.

    Parameters
    ----------
    em : WaveletMixtureRegression
        The fitted estimator.
    X, y, covariates, gate : array_like
        The data that `em` was fitted on, as they were given to its `fit`.
    subjects : (n,) array, optional
        The rows' subject ids. `em` remembers them, so they may be left out.
    censored : (n,) array, optional
        Which responses are censored, coded as in `FlexibleMixtureRegression.fit`.
    n_resamples : int
        If above 0, one group is also tested by a parametric bootstrap, and the curves by
        permutation, with this many resamples each. Each resample repeats the whole search. 199 is a
        fair number.
    n_jobs : int, optional
        The number of joblib workers, by default `em.n_jobs`. Results do not depend on it.
    random_state : int, Generator or None
        The seed of the resamples and of any random starts.

    Returns
    -------
    evidence : Evidence
        The verdict, with the comparisons behind it.
    """
    _check_estimator("assess_groups", em)
    mixture, sample = read_again(em, X, y, covariates, gate, subjects, Details(censored))
    n_resamples = check_count("n_resamples", n_resamples, 0)
    n_jobs = em.n_jobs if n_jobs is None else n_jobs
    return weigh_groups(mixture, sample, n_resamples, n_jobs, as_seed(random_state))[0]


def _check_estimator(name: str, em: object) -> None:
    """Check that the public function `name` was given the estimator of the paper's model."""
    if not isinstance(em, WaveletMixtureRegression):
        raise InputError(f"{name} takes a WaveletMixtureRegression, not a {type(em).__name__}.")
