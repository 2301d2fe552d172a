"""The function `compare`, which runs the whole analysis from Python."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penalized._checks import as_seed, check_choice, check_count
from penalized._data import Details, index_of, notice_levels, subjects_by_id
from penalized._errors import InputError, warn_of
from penalized._estimators import WaveletMixtureRegression
from penalized._flexible.verdict import check_refits
from penalized._inference import checked_columns
from penalized._types import Covariates, Grids, Masks, Predictors, RandomState
from wbfmr_bayes._api.comparison import Comparison, comparison_for
from wbfmr_bayes._api.validation import validate_inputs
from wbfmr_bayes._models.priors import PRIORS, PriorSettings
from wbfmr_bayes._result import job
from wbfmr_bayes._samplers.common.plan import (
    DEFAULT_DRAWS,
    DEFAULT_WARMUP,
    SamplerSettings,
    is_written,
)

_LENGTHS = ("num_warmup", "num_samples")
_DATA_ARGUMENTS = (
    *("grid", "covariates", "mask", "gate", "ids", "subjects"),
    *("censored", "exposure", "clusters", "time", "by", "describe"),
)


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
    clusters: Covariates = None,
    time: ArrayLike | None = None,
    by: ArrayLike | None = None,
    reference: object = None,
    better: str | None = None,
    describe: Covariates = None,
    rows: str = "subjects",
    em: WaveletMixtureRegression | None = None,
    prior: str | Sequence[str] = PRIORS,
    prob: float = 0.95,
    n_resamples: int = 1000,
    n_test_resamples: int = 0,
    n_refits: int = 5,
    basis: str = "auto",
    sampler: str = "auto",
    num_chains: int = 4,
    num_warmup: int = DEFAULT_WARMUP,
    num_samples: int = DEFAULT_DRAWS,
    thinning: int | None = None,
    priors: PriorSettings | None = None,
    n_jobs: int | None = -1,
    random_state: RandomState = 0,
    **em_settings: Any,
) -> Comparison:
    """Run the whole analysis: test for hidden groups, fit the best model, and compare methods.

    The EM is fitted first, and then the verdict on groups chooses the best model. The result's
    `best` and `best_posterior` give the answers. The paper's model is also bootstrapped, and
    sampled under each prior. If the bootstrap or a sampler fails, the rest is still returned; the
    failure is issued as a warning, and listed in the result's `warnings`. If you interrupt one, the
    `KeyboardInterrupt` holds the finished stages as its attribute `result`.

    Parameters
    ----------
    X, y, grid, covariates, mask, gate : array_like
        The curves or images, the responses and what goes with them, as in
        `WaveletMixtureRegression.fit`. The gate acts on groups as it does on components.
    ids : iterable of n labels, optional
        The label of each row in `memberships`; by default the row numbers, from 0. Rows with the
        same id are one subject, as with `subjects` of `WaveletMixtureRegression.fit`.
    subjects : array of shape (n,), optional
        Another name for `ids`.
    censored, exposure : array of shape (n,), optional
        As in `FlexibleMixtureRegression.fit`. With an exposure, the result's figures and held-out
        errors are of the count per unit of it.
    clusters, time : array_like, optional
        As in `FlexibleMixtureRegression.fit`. The paper's model takes them only in its folds and
        resamples. Without a time, ids that are dates are taken as one.
    by, reference, better : optional
        Known groups, such as the arms of a trial, as in `FlexibleMixtureRegression.fit`. The
        paper's model takes `by` as a covariate.
    describe : DataFrame or dict of columns, optional
        Columns that stay out of the fit, by which the report describes the hidden groups. See
        `Comparison.describe_groups`.
    rows : {"subjects", "independent"}
        What a repeated id means. With "independent", the model takes every row as a subject, and
        rows that share an id are only kept in the same fold of a cross-validation. Nor are dates
        or shared curves then taken as a time or as clusters unasked.
    em : WaveletMixtureRegression, optional
        An estimator that is already fitted to these data, or one to fit. By default, one is made
        from `em_settings`. A fitted one keeps its own grouping of the rows into subjects. A single
        value of its `n_components` also fixes the number of groups.
    prior : str or sequence of str
        The priors under which to sample: "laplace", "sparse_laplace", both, or an empty sequence.
        The best model is sampled if "sparse_laplace" is among them.
    prob : float
        The probability of every band and interval.
    n_resamples : int
        The number of bootstrap resamples; 0 skips the bootstrap.
    n_test_resamples : int
        The number of resamples for the tests in the result's `evidence`, like `n_resamples` of
        `penalized.assess_groups`.
    n_refits : int
        The number of refits for the result's `stability`, as in `FlexibleMixtureRegression`. The
        first five also give its `held_out` errors; 0 skips both.
    basis : {"auto", "dictionary", "fixed"}
        The basis of the sparse prior, as in `BayesianWaveletMixture`.
    sampler : {"auto", "gibbs", "nuts"}
        The sampler, as in `BayesianWaveletMixture`. "nuts" applies only to the twin.
    num_chains, num_warmup, num_samples : int
        The number of chains, and the numbers of warm-up sweeps and of kept draws in each. Numbers
        that you give are used as they are. By default, a sampler that needs less warm-up takes
        less, and costly chains of a compared method stop early if they are far from converging.
    thinning : int, optional
        The number of sweeps for each kept draw, as in `BayesianWaveletMixture`.
    priors : PriorSettings, optional
        The hyperparameters of the priors.
    n_jobs : int or None
        The number of parallel workers; -1 uses every core.
    random_state : int, numpy.random.Generator or None
        The seed or generator of random numbers. The same integer gives the same result.
    **em_settings
        Arguments of `WaveletMixtureRegression`, such as `n_components=2` or `family="student_t"`.
        They cannot be given together with `em`. Here the default `wavelet` is "auto".

    Returns
    -------
    Comparison
        The verdict, the best model and its posterior, and the fits of the paper's model.
    """
    given = dict(locals())
    seed = as_seed(random_state)
    if em is not None and em_settings:
        raise InputError(f"Give either em or its settings ({', '.join(em_settings)}), not both.")
    if em is None:
        own_settings: dict[str, Any] = {"wavelet": "auto"} | em_settings
        em = WaveletMixtureRegression(n_jobs=n_jobs, random_state=seed, **own_settings)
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
    plans = job.one_per_prior(template, prior)
    job.check_resamples("n_resamples", n_resamples)
    tests = check_count("n_test_resamples", n_test_resamples, 0)
    stages = job.Stages(n_resamples, tests, check_refits("n_refits", n_refits), plans, n_jobs, seed)
    check_choice("rows", rows, ("subjects", "independent"))
    if ids is not None:
        ids = [str(label) for label in ids]
        if subjects is None and rows == "subjects" and not hasattr(em, "labels_"):
            # The wrong number of ids is refused below.
            subjects = subjects_by_id(ids) if len(ids) == np.size(y) else None
    elif subjects is not None:
        ids = np.ravel(subjects).tolist()
    subjects = subjects if rows == "subjects" else None
    labels = list(map(str, ids or ()))
    details = Details(censored, exposure, None, clusters, time, by, reference, better)
    start, layout, sample = validate_inputs(
        em, X, y, grid, covariates, mask, gate, subjects, labels, details
    )
    if rows == "subjects":
        sample = notice_levels(sample, labels or index_of(X, y))
    row_labels = index_of(X, y) or labels or list(map(str, range(len(sample.origin))))
    outside = None if describe is None else checked_columns(describe, row_labels)
    result = job.start_result(start, layout, sample, ids, prob, stages)
    result = replace(result, call=_call_text(given, seed), outside=outside)
    warn_of(result.description_notes(outside))
    if (repeats := len(result.sample.subjects) - len(set(subjects_by_id(result.ids)))) > 0:
        note = f"{repeats} rows repeat an earlier id, but the model takes rows as independent."
        warn_of([note])
        result = replace(result, notes=(note,))
    used = result.mixture.settings
    like = em if (em.family, em.wavelet) == (used.family, used.wavelet) else None
    finished = [result]
    try:
        result = job.complete(result, stages, finished.append)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = comparison_for(finished[-1], like)
        interrupt.add_note("What was finished is in sys.last_value.result.")
        raise
    return comparison_for(result, like)


def _call_text(given: dict[str, Any], seed: int) -> str:
    """Return the text of a call to `compare` that would repeat this run.

    `given` holds the arguments by name. Defaults are left out, and data appear only as names.
    """
    words = ["X", "y"]
    settings = given.pop("em_settings")
    for name, parameter in list(inspect.signature(compare).parameters.items())[2:-1]:
        value = seed if name == "random_state" else given[name]
        if name in _DATA_ARGUMENTS:
            if value is not None:
                words.append(f"{name}={name}")
        elif repr(value) != repr(parameter.default) or (name in _LENGTHS and is_written(value)):
            words.append(f"{name}={value!r}")
    words += [
        f"{name}={np.asarray(value).tolist() if isinstance(value, np.ndarray) else value!r}"
        for name, value in settings.items()
    ]
    return " ".join(f"compare({', '.join(words)})".split())
