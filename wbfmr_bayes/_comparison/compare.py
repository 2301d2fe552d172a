"""The main job: the EM, its bootstrap, and a posterior for each prior."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sklearn.base import clone

from penalized._bootstrap import bootstrap
from penalized._checks import as_seed, check_count, check_number, one_or_several
from penalized._design.sample import read_training
from penalized._errors import InputError
from penalized._estimator import warn_of
from penalized._wavelet_mixture import WaveletMixtureRegression
from wbfmr_bayes._comparison.result import Comparison
from wbfmr_bayes._posterior.estimator import BayesianWaveletMixture
from wbfmr_bayes._posterior.plan import require_room
from wbfmr_bayes._posterior.priors import PRIOR_NAMES, PRIORS, PriorSettings


def compare(
    X: Any,
    y: Any,
    grid: Any = None,
    covariates: Any = None,
    *,
    mask: Any = None,
    ids: Sequence[Any] | None = None,
    em: WaveletMixtureRegression | None = None,
    prior: str | Sequence[str] = PRIORS,
    prob: float = 0.95,
    n_resamples: int = 1000,
    sampler: str = "auto",
    num_chains: int = 4,
    num_warmup: int = 1000,
    num_samples: int = 1000,
    thinning: int | None = None,
    priors: PriorSettings | None = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
    **em_settings: Any,
) -> Comparison:
    """Fit the EM, bootstrap it, sample a posterior for each prior from it, and compare them.

    If the bootstrap or a sampler fails, the rest is still returned; the failure is warned of, and
    listed in the result's `warnings`.

    Parameters
    ----------
    X, y, grid, covariates, mask
        As in `WaveletMixtureRegression.fit`.
    ids : n labels, optional
        For `memberships`; by default the row numbers, from 0. Cross-validation keeps rows with one
        id in one fold.
    em : WaveletMixtureRegression, optional
        One fitted on these data, or one to fit. By default, one made from `em_settings`, such as
        `n_components=2`.
    prior : "laplace", "sparse_laplace", or a sequence of them, which may be empty
    prob : float
        The probability of every band and interval.
    n_resamples : int
        For the bootstrap; 0 skips it.
    sampler, num_chains, num_warmup, num_samples, thinning, priors
        As in `BayesianWaveletMixture`. "nuts" applies to the twin; the sparse prior uses Gibbs.
    n_jobs : int or None
    random_state : int, Generator or None
    """
    seed = as_seed(random_state)
    if em is not None and em_settings:
        raise InputError(f"Give either em or its settings ({', '.join(em_settings)}), not both.")
    if em is None:
        em = WaveletMixtureRegression(n_jobs=n_jobs, random_state=seed, **em_settings)
    template = BayesianWaveletMixture(
        sampler=sampler,
        num_chains=num_chains,
        num_warmup=num_warmup,
        num_samples=num_samples,
        thinning=thinning,
        priors=priors,
        n_jobs=n_jobs,
        random_state=seed,
    )
    posteriors = one_per_prior(template, prior)
    check_resamples("n_resamples", n_resamples)
    result = start_comparison(em, X, y, grid, covariates, mask, ids, prob, posteriors)
    if repeats := len(result.ids) - len(set(result.ids)):
        note = f"{repeats} rows repeat an earlier id, but the model takes rows as independent."
        warn_of([note])
        result = replace(result, _notes=(note,))
    *_, result = complete(result, X, y, covariates, n_resamples, posteriors, n_jobs, seed)
    return result


def check_resamples(name: str, count: Any) -> None:
    if check_count(name, count, 0) == 1:
        raise InputError(f"{name} must be 0, to skip the bootstrap, or at least 2.")


def one_per_prior(template: BayesianWaveletMixture, prior: Any) -> list[BayesianWaveletMixture]:
    """Unfitted posteriors whose settings have been checked."""
    names = list(dict.fromkeys([prior] if isinstance(prior, str) else prior))
    posteriors = [clone(template).set_params(prior=name) for name in names]
    for posterior in posteriors:
        if posterior.sampler == "nuts" and posterior.prior != "laplace" and "laplace" in names:
            posterior.set_params(sampler="gibbs")
        posterior._plan()
    return posteriors


def start_comparison(
    em: WaveletMixtureRegression,
    X: Any,
    y: Any,
    grid: Any,
    covariates: Any,
    mask: Any,
    ids: Sequence[Any] | None,
    prob: float,
    posteriors: Sequence[BayesianWaveletMixture],
) -> Comparison:
    """The EM's part. A job whose `posteriors` could never fit in memory is refused first."""
    prob = check_number("prob", prob, 0, 1, closed=False)
    if not isinstance(em, WaveletMixtureRegression):
        raise InputError(f"em must be a WaveletMixtureRegression, not {type(em).__name__}.")
    if hasattr(em, "labels_"):
        em._layout.check_same(grid, mask)
        em = copy.copy(em)
        labels = _check_ids(ids, len(em.labels_))
    else:
        layout, sample = read_training(X, y, grid, covariates, mask)
        labels = _check_ids(ids, len(sample))
        points = sum(int(domain.inside.sum()) for domain in layout.domains.values())
        given = one_or_several("n_components", em.n_components)
        fewest = min(check_count("n_components", C) for C in given)
        if draws := sum(posterior.num_chains * posterior.num_samples for posterior in posteriors):
            require_room(len(sample), points, fewest, draws)
        grouped = em.criterion == "cv" and len(set(labels)) < len(labels)
        em = clone(em).fit(X, y, grid, covariates, mask=mask, groups=labels if grouped else None)
    return Comparison(em, None, {}, prob, labels, em._read_training_again(X, y, covariates))


def _check_ids(ids: Sequence[Any] | None, n: int) -> tuple[str, ...]:
    labels = tuple(str(label) for label in (range(n) if ids is None else ids))
    if len(labels) != n:
        raise InputError(f"There are {len(labels)} ids for {n} subjects.")
    return labels


def complete(
    result: Comparison,
    X: Any,
    y: Any,
    covariates: Any,
    n_resamples: int,
    posteriors: Sequence[BayesianWaveletMixture],
    n_jobs: int | None,
    seed: int,
) -> Iterator[Comparison]:
    """The result after the bootstrap, and after each posterior in turn."""
    em = result.em
    if n_resamples:
        try:
            options: dict[str, Any] = {"n_jobs": n_jobs, "random_state": seed}
            draws = bootstrap(em, X, y, covariates, n_resamples=n_resamples, **options)
            result = replace(result, bootstrap=draws)
        except InputError as error:
            result = _failed(result, "The bootstrap", error)
    yield result
    for posterior in posteriors:
        try:
            posterior.fit(X, y, covariates=covariates, init=em)
            result = replace(result, posteriors=result.posteriors | {posterior.prior: posterior})
        except Exception as error:  # Whatever went wrong inside JAX, the EM's results stand.
            result = _failed(result, f"The {PRIOR_NAMES[posterior.prior]} sampler", error)
        yield result


def _failed(result: Comparison, stage: str, error: Exception) -> Comparison:
    message = f"{stage} failed, and its results are missing: {str(error) or type(error).__name__}"
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return replace(result, _failures=(*result._failures, message))
