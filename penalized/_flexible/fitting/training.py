"""Shrinkage, which turns the terms that a search chose into a predictor."""

from dataclasses import replace

import numpy as np

from penalized._data import Sample
from penalized._flexible.fitting.fitted import fit, fit_line
from penalized._flexible.fitting.predictor import Predictor
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.data import Data
from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import MEAN, SHARED, TAIL, ZERO
from penalized._flexible.model.response import Response, clip_outliers
from penalized._flexible.model.spec import Spec
from penalized._flexible.model.terms import Term, uses_curves
from penalized._flexible.search.observed import covariates_of
from penalized._flexible.search.starts import line
from penalized._paper.fitting import WaveletFit


def train(spec: Spec, no_curves: Spec, mixture: WaveletFit, sample: Sample) -> Predictor:
    """Return `spec` and a line, both fitted to `sample`, with a blend that is not yet tuned.

    `no_curves` is the best spec without the curves, and `mixture` is the EM's fit.
    """
    clipped = replace(sample, y=clip_outliers(sample, spec.response))
    own = fit(replace(spec, terms=(*spec.terms, *_adjustments(no_curves, spec))), sample)
    linear = fit_line(_straight(spec, mixture, clipped), clipped)
    return Predictor(own, linear, float(np.abs(own.mean(sample) - linear.mean(sample)).max()))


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

    It is on the user's scale, and keeps any overdispersion, pile of zeros and contrasts of `spec`.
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
    terms += tuple(t._replace(value=0.0) for t in spec.terms if t.feature is Feature.CONTRAST)
    wavelets = replace(spec.wavelets, j0=_j0_of_one(mixture))
    return Spec(spec.design, wavelets, response, terms, np.zeros(1, int), level=flat.level)


def _j0_of_one(mixture: WaveletFit) -> int:
    """Return the j0 under which one component did best, if the EM's search tried one."""
    table = mixture.selection
    own = table[(table.n_components == 1) & (table.rejected == "") & ~table.adaptive]
    return int(own.j0[own.criterion.idxmin()]) if len(own) else mixture.j0
