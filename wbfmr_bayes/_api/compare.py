"""`compare`: the main job, from Python."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penalized._internal import (
    Covariates,
    Details,
    Grids,
    InputError,
    Masks,
    Predictors,
    RandomState,
    WaveletMixtureRegression,
    as_seed,
    check_choice,
    check_count,
    warn_of,
)
from wbfmr_bayes._api.comparison import Comparison, comparison_for
from wbfmr_bayes._api.validation import validate_inputs
from wbfmr_bayes._posterior.plan import SamplerSettings
from wbfmr_bayes._posterior.priors import PRIORS, PriorSettings
from wbfmr_bayes._result.job import (
    Stages,
    check_resamples,
    complete,
    one_per_prior,
    start_result,
    subjects_by_id,
)

_DATA = ("grid", "covariates", "mask", "gate", "ids", "subjects", "censored", "exposure")


def compare(
    X: Predictors,
    y: ArrayLike,
    grid: Grids = None,
    covariates: Covariates = None,
    *,
    mask: Masks = None,
    gate: Covariates = None,
    ids: Iterable[object] | None = None,
    subjects: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    rows: str = "subjects",
    em: WaveletMixtureRegression | None = None,
    prior: str | Sequence[str] = PRIORS,
    prob: float = 0.95,
    n_resamples: int = 1000,
    n_test_resamples: int = 0,
    basis: str = "auto",
    sampler: str = "auto",
    num_chains: int = 4,
    num_warmup: int = 1000,
    num_samples: int = 1000,
    thinning: int | None = None,
    priors: PriorSettings | None = None,
    n_jobs: int | None = -1,
    random_state: RandomState = 0,
    **em_settings: Any,
) -> Comparison:
    """Fit the EM, weigh the groups, and answer from the model that wins; then compare methods.

    The result's `best` and `best_posterior` give the answers. The paper's model is bootstrapped and
    sampled under each prior too, but only briefly if the verdict rejects its number of components.
    If the bootstrap or a sampler fails, the rest is still returned; the failure is warned of, and
    listed in the result's `warnings`.

    Parameters
    ----------
    X, y, grid, covariates, mask, gate
        As in `WaveletMixtureRegression.fit`.
    ids : n labels, optional
        For `memberships`; by default the row numbers, from 0. Rows with one id are one subject, as
        with `subjects` of `WaveletMixtureRegression.fit`. `subjects` is another name for `ids`.
    censored, exposure
        As in `FlexibleMixtureRegression.fit`. With an exposure, the result's figures and held-out
        errors are of the count per unit of it.
    rows : "subjects" or "independent"
        With "independent", rows that share an id are only kept in one fold of a cross-validation.
    em : WaveletMixtureRegression, optional
        One fitted on these data, or one to fit. By default, one made from `em_settings`, such as
        `n_components=2` or `family="student_t"`. A fitted one keeps its own reading of the rows.
        One value of `n_components` also fixes the number of groups.
    prior : "laplace", "sparse_laplace", or a sequence of them, which may be empty
        The best model is sampled if the sparse prior is.
    prob : float
        The probability of every band and interval.
    n_resamples : int
        For the bootstrap; 0 skips it.
    n_test_resamples : int
        For the tests in the result's `evidence`, as `n_resamples` of `penalized.assess_groups`.
    basis, sampler, num_chains, num_warmup, num_samples, thinning, priors
        As in `BayesianWaveletMixture`. `basis` applies to the sparse prior, and "nuts" to the twin.
    n_jobs : int or None
    random_state : int, Generator or None
    """
    given = dict(locals())
    seed = as_seed(random_state)
    if em is not None and em_settings:
        raise InputError(f"Give either em or its settings ({', '.join(em_settings)}), not both.")
    if em is None:
        em = WaveletMixtureRegression(n_jobs=n_jobs, random_state=seed, **em_settings)
    if not isinstance(em, WaveletMixtureRegression):
        raise InputError(f"em must be a WaveletMixtureRegression, not {type(em).__name__}.")
    template = SamplerSettings(
        PRIORS[0],
        sampler,
        num_chains,
        num_warmup,
        num_samples,
        thinning,
        priors,
        n_jobs,
        seed,
        basis,
    )
    plans = one_per_prior(template, prior)
    check_resamples("n_resamples", n_resamples)
    tests = check_count("n_test_resamples", n_test_resamples, 0)
    stages = Stages(n_resamples, tests, plans, n_jobs, seed)
    check_choice("rows", rows, ("subjects", "independent"))
    if ids is not None:
        ids = [str(label) for label in ids]
        if subjects is None and rows == "subjects" and not hasattr(em, "labels_"):
            # Too many or too few are refused below.
            subjects = subjects_by_id(ids) if len(ids) == np.size(y) else None
    elif subjects is not None:
        ids = np.ravel(subjects).tolist()
    subjects, labels = subjects if rows == "subjects" else None, list(map(str, ids or ()))
    start = validate_inputs(
        em, X, y, grid, covariates, mask, gate, subjects, labels, Details(censored, exposure)
    )
    result = replace(start_result(*start, ids, prob, stages), call=_call(given, seed))
    if (repeats := len(result.sample.subjects) - len(set(result.ids))) > 0:
        note = f"{repeats} rows repeat an earlier id, but the model takes rows as independent."
        warn_of([note])
        result = replace(result, notes=(note,))
    *_, result = complete(result, stages)
    return comparison_for(result, like=em if em.family == result.mixture.settings.family else None)


def _call(given: dict[str, Any], seed: int) -> str:
    """The arguments that are not the defaults; data are shown by their names."""
    words, settings = ["X", "y"], given.pop("em_settings")
    for name, parameter in list(inspect.signature(compare).parameters.items())[2:-1]:
        value = seed if name == "random_state" else given[name]
        if name in _DATA:
            words += [] if value is None else [f"{name}={name}"]
        elif repr(value) != repr(parameter.default):
            words.append(f"{name}={value!r}")
    words += [
        f"{name}={np.asarray(value).tolist() if isinstance(value, np.ndarray) else value!r}"
        for name, value in settings.items()
    ]
    return " ".join(f"compare({', '.join(words)})".split())
