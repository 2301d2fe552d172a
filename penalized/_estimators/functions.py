"""The public functions that take a fitted estimator, with the data that it was fitted on."""

from numpy.typing import ArrayLike

from penalized._checks import as_seed, check_count
from penalized._design.details import Details
from penalized._design.sample import Sample
from penalized._errors import InputError
from penalized._estimators.wavelet import WaveletMixtureRegression, read_again
from penalized._evidence.evidence import Evidence
from penalized._evidence.weigh import weigh_groups
from penalized._fitting.fitted import WaveletFit
from penalized._inference.bootstrap import resample_fit
from penalized._inference.draws import Draws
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
    """Refit `em` on resamples of its subjects, and return the draws; their `band` gives bands.

    C, j0, λ and any gate's columns stay as selected, so the draws are conditional on them.
    Adaptive weights are learned again in each resample, and resamples take the fit's shifts of the
    basis in turn. A resample in which a component collapses or the EM does not converge counts in
    `n_failed`, with a warning.

    Parameters
    ----------
    em : fitted WaveletMixtureRegression
    X, y, covariates, gate, subjects
        The data that `em` was fitted on. It remembers `subjects`, so they may be left out.
    n_resamples : int
    n_jobs : int or None
        By default `em.n_jobs`. Results do not depend on it.
    random_state : int, Generator or None
    """
    mixture, sample = _admit("bootstrap", em, X, y, covariates, gate, subjects)
    return resample_fit(
        mixture,
        sample,
        check_count("n_resamples", n_resamples, 2),
        em.n_jobs if n_jobs is None else n_jobs,
        as_seed(random_state),
    )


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
    """Say whether the data support hidden groups, whatever `em.n_components_` is.

    A mixture of normal regressions takes any skew, heavy tail, bend or fan for groups. Here one
    group, two and three may all have those, and are set against each other and against ignoring the
    curves. The comparison is by the BIC, whatever criterion `em` used. `FlexibleMixtureRegression`
    gives the same verdict, and keeps the fit that won.

    Parameters
    ----------
    em : fitted WaveletMixtureRegression
    X, y, covariates, gate, subjects
        The data that `em` was fitted on. It remembers `subjects`, so they may be left out.
    censored : (n,) array, optional
        As in `FlexibleMixtureRegression.fit`.
    n_resamples : int
        Above 0, also test one group by a parametric bootstrap, and the curves by permutation. Each
        resample of each test repeats the whole search. 199 is a fair number.
    n_jobs : int or None
        By default `em.n_jobs`. Results do not depend on it.
    random_state : int, Generator or None
    """
    mixture, sample = _admit("assess_groups", em, X, y, covariates, gate, subjects, censored)
    return weigh_groups(
        mixture,
        sample,
        check_count("n_resamples", n_resamples, 0),
        em.n_jobs if n_jobs is None else n_jobs,
        as_seed(random_state),
    )[0]


def _admit(
    name: str,
    em: WaveletMixtureRegression,
    X: Predictors,
    y: ArrayLike,
    covariates: Covariates,
    gate: Covariates,
    subjects: ArrayLike | None,
    censored: ArrayLike | None = None,
) -> tuple[WaveletFit, Sample]:
    if not isinstance(em, WaveletMixtureRegression):
        raise InputError(f"{name} takes a WaveletMixtureRegression, not a {type(em).__name__}.")
    return read_again(em, X, y, covariates, gate, subjects, Details(censored))
