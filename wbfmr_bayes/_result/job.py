"""The main job, on checked data: the EM, its bootstrap, and a posterior for each prior."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from penalized._internal import (
    InputError,
    Layout,
    Sample,
    WaveletFit,
    WaveletSettings,
    check_count,
    check_number,
    cross_validate,
    fit_wavelets,
    on_best_scale,
    resample_fit,
    weigh_groups,
)
from wbfmr_bayes._posterior import sampling
from wbfmr_bayes._posterior.plan import Plan, SamplerSettings, require_room
from wbfmr_bayes._posterior.priors import PRIOR_NAMES
from wbfmr_bayes._result.result import Result

_NO_ID = {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"}


@dataclass(frozen=True)
class Stages:
    """What follows the EM, with checked settings."""

    n_resamples: int  # of the bootstrap
    n_test_resamples: int
    plans: Sequence[Plan]
    n_jobs: int | None
    seed: int


def check_resamples(name: str, count: int) -> None:
    if check_count(name, count, 0) == 1:
        raise InputError(f"{name} must be 0, to skip the bootstrap, or at least 2.")


def one_per_prior(template: SamplerSettings, prior: str | Sequence[str]) -> list[Plan]:
    """Checked settings for each prior. Of two priors, each ignores what is the other's."""
    names, plans = list(dict.fromkeys([prior] if isinstance(prior, str) else prior)), []
    for name in names:
        settings = replace(template, prior=name)
        if settings.sampler == "nuts" and name != "laplace" and "laplace" in names:
            settings = replace(settings, sampler="gibbs")
        if settings.basis == "dictionary" and name == "laplace" and len(names) > 1:
            settings = replace(settings, basis="auto")
        plans.append(settings.plan())
    return plans


def subjects_by_id(ids: Sequence[str]) -> list[str | int]:
    """Rows whose ids are missing are not one subject."""
    return [row if label.casefold() in _NO_ID else label for row, label in enumerate(ids)]


def fitted(
    start: WaveletFit | WaveletSettings,
    layout: Layout,
    sample: Sample,
    groups: Sequence[str] | None = None,
) -> WaveletFit:
    """`start` if it is a fit; else the fit with those settings, whose notes are warned of."""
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
    """The EM, the verdict and the held-out errors. A job too large for memory is refused first."""
    prob = check_number("prob", prob, 0, 1, closed=False)
    n, groups = len(sample.origin), None
    labels = tuple(map(str, range(n) if ids is None else ids))
    if len(labels) != n:
        raise InputError(f"There are {len(labels)} ids for {n} subjects.")
    if isinstance(start, WaveletSettings):
        points = sum(int(domain.inside.sum()) for domain in layout.domains.values())
        if draws := sum(plan.num_chains * plan.num_samples for plan in stages.plans):
            require_room(len(sample), points, start.components[0], draws)
        if start.criterion == "cv" and len(set(labels)) < len(labels):
            groups = labels
    mixture = fitted(start, layout, sample, groups)
    evidence, _ = weigh_groups(mixture, sample, 0, stages.n_jobs, stages.seed)
    held_out = cross_validate(mixture, sample, labels, stages.n_jobs, stages.seed)
    return Result(mixture, sample, labels, prob, assessed=evidence, validated=held_out)


def complete(result: Result, stages: Stages) -> Iterator[Result]:
    """The result after the bootstrap, and after each slower stage in turn."""
    mixture, sample, seed = result.mixture, result.sample, stages.seed
    n_jobs = mixture.settings.n_jobs if stages.n_jobs is None else stages.n_jobs
    if stages.n_resamples:
        try:
            draws = resample_fit(mixture, sample, stages.n_resamples, n_jobs, seed)
            result = replace(result, bootstrap=draws)
        except InputError as error:
            result = _failed(result, "The bootstrap", error)
    yield result
    if stages.n_test_resamples:
        evidence, _ = weigh_groups(mixture, sample, stages.n_test_resamples, n_jobs, seed)
        yield (result := replace(result, assessed=evidence))
    for plan in stages.plans:
        try:
            posterior = sampling.sample_posterior(mixture, sample, plan)
            result = replace(result, posteriors=result.posteriors | {plan.prior: posterior})
        except Exception as error:  # Whatever went wrong inside JAX, the EM's results stand.
            result = _failed(result, f"The {PRIOR_NAMES[plan.prior]} sampler", error)
        yield result


def _failed(result: Result, stage: str, error: Exception) -> Result:
    message = f"{stage} failed, and its results are missing: {str(error) or type(error).__name__}"
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return replace(result, failures=(*result.failures, message))
