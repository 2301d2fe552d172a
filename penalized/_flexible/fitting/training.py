"""Shrinkage and cross-validation, which turn the terms that a search chose into a predictor."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from penalized._data.response import Scale
from penalized._data.sample import Sample
from penalized._flexible.fitting.fitted import FlexibleFit
from penalized._flexible.fitting.lasso import lasso_line, shrink
from penalized._flexible.fitting.pool import Pool
from penalized._flexible.fitting.predictor import Blend, Forecast, Predictor
from penalized._flexible.model.candidate import Candidate, Data
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.likelihood import SHARED
from penalized._flexible.model.parts import MEAN, TAIL, ZERO
from penalized._flexible.model.response import Response, clip_outliers
from penalized._flexible.model.terms import Term
from penalized._flexible.search.observed import covariates_of
from penalized._flexible.search.starts import line
from penalized._paper.fitting.fitted import WaveletFit
from penalized._paper.model.design import Design
from penalized._paper.uncertainty.baselines import Scores
from penalized._paper.uncertainty.held_out import BEST, COVARIATES, held_out_folds
from penalized._parallel import run_tasks
from penalized._types import Fold


@dataclass(frozen=True, eq=False)
class _Refit:
    """A model and the method that refits it, which can be applied to any of the subjects."""

    start: Candidate  # the model evaluated on all the subjects
    groups: np.ndarray
    design: Design
    pool: Pool
    refit: Callable[[Data, Sequence[Term], Pool], Candidate] = shrink

    def fit(self, inputs: Inputs, rows: np.ndarray) -> FlexibleFit:
        """Fit the model to `inputs`, which are these `rows` of the whole sample."""
        whole = self.start.data
        inputs = inputs.like(replace(inputs.sample, y=whole.inputs.sample.y[rows]))
        data = Data(inputs, whole.response, whole.subjects.repeated)
        fit = self.refit(data, self.start.terms, self.pool.take(rows))
        return FlexibleFit.of(fit, self.groups, self.design)


def train(
    fit: Candidate,
    groups: np.ndarray,
    description: str,
    no_curves: Candidate,
    mixture: WaveletFit,
    ids: Sequence[str] | None,
    n_jobs: int | None,
    seed: int,
) -> tuple[Predictor, dict[str, Scores]]:
    """Shrink `fit`, whose experts are in `groups`, and cross-validate its blend with a line.

    Return the predictor and a dictionary of each row's held-out scores: those of the predictor and,
    if there are covariates, those of `no_curves`, the best fit without the curves. The dictionary
    is empty if there are too few subjects. Rows with the same entry of `ids` are held out together.
    `mixture` is the EM's fit.
    """
    inputs, design, scale = fit.data.inputs, mixture.design, mixture.layout.scale
    sample, wavelets = inputs.sample, mixture.shifts[0].choice
    # The flexible fit may take columns from the bases at every j0, and the line from one of them.
    pool = Pool.of(design, wavelets, inputs, every_j0=True)
    basis = Pool.of(design, replace(wavelets, j0=_j0_of_one(mixture)), inputs, every_j0=False)
    clipped = replace(sample, y=clip_outliers(sample, fit.data.response))
    response = _line_response(fit.data.response, clipped, scale)
    plain = Data(inputs.like(clipped), response, sample.subjects.repeated)
    straight = line(plain, {}, covariates_of(inputs)).terms
    # The line keeps what the fit found of a count's overdispersion, and of the zeros' probability.
    if scale.of_counts:
        straight += tuple(term for term in fit.terms if term.part == TAIL and term.expert == SHARED)
    straight += tuple(term for term in fit.terms if term.part == ZERO and term.trait)
    recipes = [
        _Refit(fit.data.evaluate([*fit.terms, *adjustments(no_curves, fit)]), groups, design, pool),
        _Refit(plain.evaluate(straight), np.zeros(1, int), design, basis, lasso_line),
    ]
    if sample.covariates.size or sample.gate.size:
        recipes.append(_Refit(no_curves, no_curves.groups, design, pool))
    folds, scores = held_out_folds(sample, ids, seed)[0], {}
    # The filter is set here and not in the tasks, because filters are global, and threads would
    # restore each other's.
    with warnings.catch_warnings():
        # LARS drops a column that others span, and says so. The pool has many such.
        warnings.simplefilter("ignore", ConvergenceWarning)
        whole = run_tasks([partial(one.fit, inputs, np.arange(inputs.n)) for one in recipes[:2]], 1)
        tasks = [partial(_predict_fold, recipes, fold) for fold in folds]
        by_fold = run_tasks(tasks, n_jobs, "Best fit")
    blend = Blend(float(np.abs(whole[0].mean(sample) - whole[1].mean(sample)).max()))
    if folds:
        order = np.argsort(sample.subjects.take(np.hstack([test for _, test in folds]))[0])
        own, linear, *without_curves = (Forecast(*each[:, order]) for each in np.dstack(by_fold))
        blend = blend.tuned(own, linear, clipped, plain.response.family)
        scores[BEST] = blend.join(own, linear).scores(sample.y, fit.data.response)
        if without_curves:
            scores[COVARIATES] = without_curves[0].scores(sample.y, no_curves.data.response)
    described = replace(whole[0], description=description, bic=fit.bic)
    return Predictor(described, whole[1], blend), scores


def adjustments(no_curves: Candidate, fit: Candidate) -> list[Term]:
    """Return the covariates' bends and products that `no_curves` has, and `fit` lacks.

    Without them, curves that follow a covariate's bend would be credited with its effect.
    """
    known = {term.column for term in fit.terms if term.part == MEAN}
    return [
        term._replace(value=0.0, trait="adjustment")
        for term in no_curves.terms
        if fit.uses_curves and term.part == MEAN and term.expert == SHARED and term.trait
        if term.column not in known
    ]


def _line_response(response: Response, sample: Sample, scale: Scale) -> Response:
    """Return the `Response` for the linear fit: on the user's `scale`, with any pile of zeros."""
    if scale.of_counts:
        return response
    learn = Response.with_zeros if response.has_zeros else Response.learn
    return learn(sample.y, scale.power, scale.limits, sample.censored)


def _j0_of_one(mixture: WaveletFit) -> int:
    """Return the j0 under which one component did best, if the EM's search tried one."""
    table = mixture.selection
    own = table[(table.n_components == 1) & (table.rejected == "") & ~table.adaptive]
    return int(own.j0[own.criterion.idxmin()]) if len(own) else mixture.j0


def _predict_fold(recipes: Sequence[_Refit], fold: Fold) -> np.ndarray:
    """Return each recipe's `Forecast` for the held-out rows, as (recipes, fields, rows)."""
    sample = recipes[0].start.data.inputs.sample
    inputs, test = Inputs(recipes[0].design.blocks, sample.take(fold[0])), sample.take(fold[1])
    rows = sample.subjects.take(fold[0])[0]
    return np.array([Forecast.of(recipe.fit(inputs, rows), test) for recipe in recipes])
