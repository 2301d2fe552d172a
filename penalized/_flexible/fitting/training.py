"""Shrinkage and cross-validation, which turn the terms that a search chose into a predictor."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from penalized._data import Folds, Sample
from penalized._flexible.fitting.fitted import FlexibleFit, fit, fit_line
from penalized._flexible.fitting.predictor import Blend, Predictor
from penalized._flexible.model.candidate import Data
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import MEAN, SHARED, TAIL, ZERO
from penalized._flexible.model.response import Response, clip_outliers
from penalized._flexible.model.spec import Spec
from penalized._flexible.model.terms import Term, uses_curves
from penalized._flexible.search.observed import covariates_of
from penalized._flexible.search.starts import line
from penalized._inference import BEST, COVARIATES, Forecast, held_out
from penalized._paper.fitting import WaveletFit
from penalized._parallel import run_tasks

_LINE = "line"
# A function that fits a spec, with the spec and the sample from which it takes its rows.
_Refit = tuple[Callable[[Spec, Sample], FlexibleFit], Spec, Sample]


def train(
    spec: Spec,
    no_curves: Spec,
    mixture: WaveletFit,
    sample: Sample,
    folds: Folds,
    n_jobs: int | None,
) -> tuple[Predictor, dict[str, Forecast]]:
    """Fit `spec` and a line to `sample`, and cross-validate their blend.

    Return the predictor and the held-out forecasts, if there are folds: the predictor's and, if
    there are covariates, those of `no_curves`, the best spec without the curves. `mixture` is the
    EM's fit.
    """
    clipped = replace(sample, y=clip_outliers(sample, spec.response))
    adjusted = replace(spec, terms=(*spec.terms, *_adjustments(no_curves, spec)))
    straight = _straight(spec, mixture, clipped)
    refits = {BEST: (fit, adjusted, sample), _LINE: (fit_line, straight, clipped)}
    if sample.covariates.size or sample.gate.size:
        refits[COVARIATES] = (fit, replace(no_curves, design=spec.design), sample)
    # The filter is set here and not in the tasks, because filters are global, and threads would
    # restore each other's.
    with warnings.catch_warnings():
        # LARS drops a column that others span, and says so. The pool has many such.
        warnings.simplefilter("ignore", ConvergenceWarning)
        whole = [partial(fit, adjusted, sample), partial(fit_line, straight, clipped)]
        own, linear = run_tasks(whole, 1)
        forecasts = held_out(partial(_forecast_fold, refits), sample, folds, n_jobs, "Best fit")
    blend = Blend(float(np.abs(own.mean(sample) - linear.mean(sample)).max()))
    if forecasts:
        of_line = forecasts.pop(_LINE)
        blend = blend.tuned(forecasts[BEST], of_line, clipped, straight.response.family)
        forecasts[BEST] = blend.join(forecasts[BEST], of_line)
    responses = {BEST: spec.response, COVARIATES: no_curves.response}
    rounded = {name: one.rounded(responses[name].rounded) for name, one in forecasts.items()}
    return Predictor(own, linear, blend), rounded


def _forecast_fold(
    refits: Mapping[str, _Refit], chosen: np.ndarray, test: Sample
) -> dict[str, Forecast]:
    """Refit each model to the `chosen` subjects, and return its forecast of `test`."""
    return {
        name: Forecast.of(method(spec, sample.take(chosen)), test)
        for name, (method, spec, sample) in refits.items()
    }


def _adjustments(no_curves: Spec, spec: Spec) -> list[Term]:
    """Return the covariates' bends and products that `no_curves` has, and `spec` lacks.

    Without them, curves that follow a covariate's bend would be credited with its effect.
    """
    if not uses_curves(spec.terms):
        return []
    known = {term.column for term in spec.terms if term.part == MEAN}
    return [
        term._replace(value=0.0, feature=Feature.ADJUSTMENT)
        for term in no_curves.terms
        if term.part == MEAN and term.expert == SHARED and not term.is_required
        if term.column not in known
    ]


def _straight(spec: Spec, mixture: WaveletFit, sample: Sample) -> Spec:
    """Return the spec of the line that is averaged with `spec`, without the line's index.

    It is on the user's scale, and keeps what `spec` has of overdispersion and of a pile of zeros.
    """
    scale = mixture.layout.scale
    response = spec.response
    if not scale.of_counts:
        learn = Response.with_zeros if response.has_zeros else Response.learn
        floor, ceiling = scale.limits
        if response.link_power != 1:  # The fit cannot be negative, so neither may the line.
            floor = max(floor, 0.0)
        response = learn(sample.y, scale.power, (floor, ceiling), sample.censored)
    inputs = Inputs(spec.design.blocks, sample)
    flat = line(Data(inputs, response, sample.subjects.repeated), {}, covariates_of(inputs))
    terms = flat.terms
    if scale.of_counts:
        terms += tuple(term for term in spec.terms if term.part == TAIL and term.expert == SHARED)
    terms += tuple(term for term in spec.terms if term.part == ZERO and not term.is_required)
    wavelets = replace(spec.wavelets, j0=_j0_of_one(mixture))
    return Spec(spec.design, wavelets, response, terms, np.zeros(1, int), level=flat.level)


def _j0_of_one(mixture: WaveletFit) -> int:
    """Return the j0 under which one component did best, if the EM's search tried one."""
    table = mixture.selection
    own = table[(table.n_components == 1) & (table.rejected == "") & ~table.adaptive]
    return int(own.j0[own.criterion.idxmin()]) if len(own) else mixture.j0
