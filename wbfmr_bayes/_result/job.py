"""The stages of an analysis: the EM, the best model, the bootstrap and the posteriors."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penalized._checks import check_count, check_number
from penalized._data import Folds, Layout, Sample, subjects_by_id
from penalized._errors import InputError, warn_of
from penalized._flexible.verdict import (
    BestFit,
    Evidence,
    FlexibleSettings,
    GroupComparison,
    find_best,
    weigh_groups,
)
from penalized._paper.fitting import WaveletFit, WaveletSettings, fit_wavelets, on_best_scale
from penalized._paper.uncertainty import cross_validate, resample_fit
from wbfmr_bayes._models.priors import PRIOR_NAMES
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers import paper
from wbfmr_bayes._samplers.common.budget import Purpose
from wbfmr_bayes._samplers.common.plan import Plan, SamplerSettings, require_memory_for_draws
from wbfmr_bayes._samplers.flexible import chains


@dataclass(frozen=True)
class Stages:
    """The checked settings of the stages that follow the EM."""

    n_resamples: int  # of the bootstrap
    n_test_resamples: int
    n_refits: int
    plans: Sequence[Plan]
    n_jobs: int | None
    seed: int
    unused: Mapping[str, Sequence[str]] | None = None  # the file's columns that have no role


def check_resamples(name: str, count: int) -> None:
    """Raise an InputError unless `count` is 0 or a whole number of at least 2."""
    if check_count(name, count, 0) == 1:
        raise InputError(f"{name} must be 0, to skip the bootstrap, or at least 2.")


def one_per_prior(template: SamplerSettings, prior: str | Sequence[str]) -> list[Plan]:
    """Return a checked sampling plan for each prior.

    When both priors are sampled, each ignores a setting that suits only the other: NUTS applies to
    the twin alone, and the dictionary to the sparse posterior alone.
    """
    names = list(dict.fromkeys([prior] if isinstance(prior, str) else prior))
    plans = []
    for name in names:
        settings = replace(template, prior=name)
        if settings.sampler == "nuts" and name != "laplace" and "laplace" in names:
            settings = replace(settings, sampler="gibbs")
        if settings.basis == "dictionary" and name == "laplace" and len(names) > 1:
            settings = replace(settings, basis="auto")
        plans.append(settings.plan())
    return plans


def fitted(
    start: WaveletFit | WaveletSettings,
    layout: Layout,
    sample: Sample,
    groups: ArrayLike | None = None,
) -> WaveletFit:
    """Return `start` if it is a fit. Otherwise fit with those settings, and issue any warnings."""
    if isinstance(start, WaveletFit):
        return start
    mixture = on_best_scale(partial(fit_wavelets, start), start.task(layout, sample, groups, None))
    mixture.warn()
    return mixture


def start_result(
    start: WaveletFit | WaveletSettings,
    layout: Layout,
    sample: Sample,
    ids: Iterable[object] | None,
    prob: float,
    stages: Stages,
) -> Result:
    """Return a result with the EM's fit, the verdict, the best model and the held-out errors.

    If the EM has yet to run, a job whose posterior draws would be too large is refused first.
    """
    prob = check_number("prob", prob, 0, 1, closed=False)
    n = len(sample.origin)
    groups = None
    labels = tuple(map(str, range(n) if ids is None else ids))
    if len(labels) != n:
        raise InputError(f"There are {len(labels)} ids for {n} subjects.")
    if isinstance(start, WaveletSettings):
        points = sum(int(np.sum(domain.weights > 0)) for domain in layout.domains.values())
        if draws := sum(plan.num_chains * plan.num_samples for plan in stages.plans):
            require_memory_for_draws(len(sample), points, start.components[0], draws)
        if start.criterion == "cv" and len(set(units := subjects_by_id(labels))) < len(labels):
            groups = pd.factorize(np.array(units, object))[0]
    mixture = fitted(start, layout, sample, groups)
    verdict = weigh_groups(mixture, sample, 0, stages.n_jobs, stages.seed)
    best, errors = _choose(mixture, sample, labels, verdict, stages)
    warn_of([note for note in best.notes if note not in mixture.notes])
    return Result(mixture, sample, labels, prob, best, errors)


def complete(
    result: Result, stages: Stages, keep: Callable[[Result], None] = lambda result: None
) -> Result:
    """Run the stages that follow `start_result`, and return the whole result.

    Before each stage starts, `keep` is given what is finished, with a note that it is not all. The
    best model is sampled before the paper's, since it gives the answers.
    """
    if stages.n_jobs is None:
        stages = replace(stages, n_jobs=result.mixture.settings.n_jobs)
    if stages.n_resamples:
        keep(_unfinished(result))
        result = _with_bootstrap(result, stages)
    if stages.n_test_resamples:
        keep(_unfinished(result))
        result = _with_tests(result, stages)
    for plan in stages.plans:
        if plan.prior == "sparse_laplace" and not result.answers_describe_components:
            keep(_unfinished(result))
            result = _with_flexible_posterior(result, plan)
    for plan in stages.plans:
        keep(_unfinished(result))
        result = _with_posterior(result, plan)
    return result


def _unfinished(result: Result) -> Result:
    """Return `result` with a note that the run stopped early."""
    note = "The run stopped before it was finished, so some bands, tests or posteriors are missing."
    return replace(result, failures=(*result.failures, note))


def _with_bootstrap(result: Result, stages: Stages) -> Result:
    """Return `result` with the bootstrap's draws, or with the reason why there are none."""
    count = stages.n_resamples
    try:
        draws = resample_fit(result.mixture, result.sample, count, stages.n_jobs, stages.seed)
    except InputError as error:
        return _with_failure(result, "The bootstrap", error)
    return replace(result, bootstrap=draws)


def _with_flexible_posterior(result: Result, plan: Plan) -> Result:
    """Return `result` with the best model's posterior, or with the reason why there is none."""
    try:
        own = chains.sample_best(result.best, result.sample, replace(plan, basis="dictionary"))
    except Exception as error:  # Whatever went wrong, the point estimates stand.
        return _with_failure(result, "The best model’s sampler", error)
    return replace(result, flexible_posterior=own)


def _with_posterior(result: Result, plan: Plan) -> Result:
    """Return `result` with a posterior of the paper's model, or with the reason for none."""
    if plan.prior == "laplace":
        plan = replace(plan, purpose=Purpose.TWIN)
    elif not result.answers_describe_components:
        plan = replace(plan, purpose=Purpose.COMPARISON)
    try:
        posterior = paper.sample_posterior(result.mixture, result.sample, plan)
    except Exception as error:  # Whatever went wrong inside JAX, the EM's results stand.
        return _with_failure(result, f"The {PRIOR_NAMES[plan.prior]} sampler", error)
    return replace(result, posteriors=result.posteriors | {plan.prior: posterior})


def _with_tests(result: Result, stages: Stages) -> Result:
    """Return `result` with the tests in its verdict, and with the model that this now chooses."""
    count = stages.n_test_resamples
    verdict = weigh_groups(result.mixture, result.sample, count, stages.n_jobs, stages.seed)
    if verdict[0].n_groups == result.evidence.n_groups:
        return replace(result, best=replace(result.best, evidence=verdict[0]))
    best, errors = _choose(result.mixture, result.sample, result.ids, verdict, stages)
    return replace(result, best=best, validated=errors)


def _choose(
    mixture: WaveletFit,
    sample: Sample,
    ids: Sequence[str],
    verdict: tuple[Evidence, GroupComparison],
    stages: Stages,
) -> tuple[BestFit, pd.DataFrame]:
    """Return the model that the `verdict` chooses, and every model's held-out errors."""
    settings = FlexibleSettings.following(mixture, stages.n_jobs, stages.seed, stages.n_refits)
    best, forecasts = find_best(settings, mixture, sample, verdict, ids, stages.seed, stages.unused)
    folds = Folds.of(sample, ids, stages.seed)
    if not stages.n_refits:
        folds = replace(folds, splits=())
    return best, cross_validate(mixture, sample, folds, stages.n_jobs, stages.seed, forecasts)


def _with_failure(result: Result, stage: str, error: Exception) -> Result:
    """Warn that `stage` failed, and return `result` with that failure recorded."""
    message = f"{stage} failed, and its results are missing: {str(error) or type(error).__name__}"
    warnings.warn(message, RuntimeWarning, stacklevel=5)
    return replace(result, failures=(*result.failures, message))
