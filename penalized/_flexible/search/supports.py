"""Runs of the penalized EM, which give a flexible fit its columns and starting memberships."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from penalized._data import Errors, Layout, Sample, Scale, Wavelets
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column, Inputs
from penalized._flexible.model.features import Feature
from penalized._flexible.model.parts import MEAN
from penalized._paper.fitting import WaveletFit
from penalized._paper.model import Design
from penalized._paper.search import Fit, Task, TrainingSets, trace_path
from penalized._parallel import run_tasks

# A support maps the columns that the lasso kept in one component to their coefficients.
Support = dict[Column, float]


class Grouping(NamedTuple):
    """The components' supports and the responsibilities from one run of the penalized EM."""

    supports: Sequence[Support]  # one for each component
    responsibilities: np.ndarray  # (C, n) by row


class Supports:
    """Runs the EM on the data of `fit`, on any scale, and keeps every column that it chose.

    The methods take `flat`, the line without the curves, for its scale and for any shared level.
    """

    def __init__(self, fit: WaveletFit, inputs: Inputs, n_jobs: int | None, seed: int) -> None:
        recipe = fit.shifts[0].recipe
        table = fit.selection[~fit.selection.adaptive]
        self._fit = fit
        self._inputs = inputs
        self._n_jobs = n_jobs
        self._task = Task(
            fit.layout,
            inputs.sample,
            "bic",
            fit.settings.n_starts,
            recipe.tol,
            recipe.max_iter,
            seed,
            gamma=recipe.gamma,
        )
        wavelets = fit.shifts[0].choice
        self._bases = {j0: replace(wavelets, j0=j0) for j0 in table.j0.unique().tolist()}
        admissible = table[(table.n_components > 1) & (table.rejected == "")]
        best = admissible.loc[admissible.groupby("n_components").bic.idxmin()]
        # For each number of components above one, the basis in which it did best.
        self._best_bases = {int(row.n_components): self._bases[row.j0] for row in best.itertuples()}
        self._columns: dict[bytes, Column] = {}

    @property
    def columns(self) -> list[Column]:
        """Every column that any run has kept so far."""
        return list(self._columns.values())

    def of_one_component(self, flat: Candidate) -> list[Support]:
        """Return the support of one component under each basis."""
        traced = self._trace(flat, [(basis, 1) for basis in self._bases.values()])
        return [grouping.supports[0] for grouping in traced]

    def of_known_groups(self, flat: Candidate) -> list[Support]:
        """Return the support of one component in each known group, under two of the bases."""
        sample = self._task.sample
        wanted = [(basis, 1) for basis in self._two_bases]
        levels = np.unique(sample.known_levels) if sample.n_contrasts else ()
        traced = (self._trace(flat, wanted, sample.known_levels == level) for level in levels)
        return [grouping.supports[0] for own in traced for grouping in own]

    def of_mixtures(self, flat: Candidate) -> list[Grouping]:
        """Return the EM's best grouping into two components, and the mixture that it selected.

        If `flat` is not on the EM's scale, or has a level that the EM did not know of, return
        instead a grouping into two components under each basis. Many subjects are grouped much
        alike under any basis, so a large search tries only two.
        """
        fit = self._fit
        if flat.level or not flat.data.response.is_on(fit.layout.scale):
            bases = self._two_bases if self._task.is_large else self._bases.values()
            return self._trace(flat, [(basis, 2) for basis in bases])
        lacks_two = fit.n_components != 2 and 2 in self._best_bases
        found = self._trace(flat, [(self._best_bases[2], 2)] if lacks_two else [])
        if fit.n_components > 1:
            parameters = fit.shifts[0].pilot or fit.shifts[0].parameters
            resp = fit.design.model.responsibilities(parameters, fit.design.rows(self._task.sample))
            found.append(self._grouping(fit.design, Fit(parameters, resp)))
        return found

    def of_zeros(self) -> list[Support]:
        """Return, under each basis, the support of a linear model for whether the response is 0."""
        task = self._task
        known = dict(self._columns)
        sample = replace(task.sample.alone(), y=1.0 * (task.sample.y == 0))
        task = replace(task, layout=replace(_plain(task.layout), repeated=False), sample=sample)
        tasks = [partial(_trace_one, task, basis, 1) for basis in self._bases.values()]
        traced = run_tasks(tasks, self._n_jobs)
        supports = [self._supports(design, fits[0])[0] for design, fits in traced if fits]
        self._columns = known  # An index may not use the columns that were found for the zeros.
        return supports

    def without_curves(self, flat: Candidate) -> list[Grouping]:
        """Return the groupings that the response and the covariates give by themselves."""
        return self._trace(flat, [(None, C) for C in self._best_bases])

    @property
    def _two_bases(self) -> list[Wavelets]:
        """The first basis and the middle one, which between them suit most functions."""
        bases = list(self._bases.values())
        return list(dict.fromkeys([bases[0], bases[(len(bases) - 1) // 2]]))

    def _trace(
        self,
        flat: Candidate,
        wanted: Sequence[tuple[Wavelets | None, int]],
        within: np.ndarray | bool = True,
    ) -> list[Grouping]:
        """Return the EM's grouping for each (basis, number of components) that gives a fit.

        Only the rows `within` are used, less any in a pile of zeros. A basis of None leaves out
        the curves.
        """
        response = flat.data.response
        layout = self._task.layout
        sample = self._task.sample
        z = response.transformed(sample.y)
        floor, ceiling = layout.scale.limits
        if response.kind.has_log_link:
            z = response.standardised(sample)
        outside_pile = ~response.zeros(sample)
        limits = (
            z[(sample.y == floor) & outside_pile].max(initial=-np.inf),
            z[(sample.y == ceiling) & outside_pile].min(initial=np.inf),
        )
        layout = replace(layout, scale=replace(layout.scale, power=1.0, limits=limits))
        sample = replace(sample, y=z)
        if flat.level:
            layout = _plain(layout)
            sample = _without_level(sample, flat)
        rows = outside_pile & within
        if len(np.unique(sample.y[rows])) < 2:
            return []
        task = replace(self._task, layout=layout, sample=sample.only(rows))
        traced = run_tasks([partial(_trace_one, task, *pair) for pair in wanted], self._n_jobs)
        seen = sample.subjects.only(rows)[0]
        return [self._grouping(design, fits[0], seen) for design, fits in traced if fits]

    def _grouping(self, design: Design, fit: Fit, seen: np.ndarray | None = None) -> Grouping:
        """Return the supports and the responsibilities, by row, of one fit of the EM.

        Subjects that were not `seen` by the EM get the mixture's weights as responsibilities.
        """
        subjects = self._task.sample.subjects
        shares = np.tile(fit.parameters.weights, (len(subjects), 1))
        shares[slice(None) if seen is None else seen] = fit.responsibilities
        return Grouping(self._supports(design, fit), subjects.spread(shares).T)

    def _supports(self, design: Design, fit: Fit) -> list[Support]:
        """Return each component's support, in columns of variance 1, and remember those columns."""
        supports = []
        for coef in fit.parameters.coef:
            kept = np.flatnonzero(coef[: design.covariate_span.start])
            units = np.zeros((len(kept), design.n_columns))
            units[np.arange(len(kept)), kept] = 1
            support: Support = {}
            for function, value in zip(_functions(design, units), coef[kept], strict=True):
                spread = (self._inputs.signals @ function).std()
                # Bases share their finer wavelets, and each of those is one column.
                key = (function.round(7) + 0.0).tobytes()
                column = self._columns.setdefault(key, Column.integral(function / spread))
                support[column] = support.get(column, 0.0) + float(value * spread)
            supports.append(support)
        return supports


def _plain(layout: Layout) -> Layout:
    """Return `layout` with normal errors on the response's own scale, and no limits."""
    return replace(layout, scale=Scale(), errors=Errors.NORMAL, tunes_power=False)


def _without_level(sample: Sample, flat: Candidate) -> Sample:
    """Return `sample` whitened by the level of `flat`, and less any trend.

    The EM takes rows as independent, and would otherwise credit the curves with what rows share.
    """
    assert flat.level
    whiten = flat.level.whiten
    inputs = flat.data.inputs
    trends = [inputs[term.column] for term in flat.terms if term.feature is Feature.TREND]
    basis = orth(whiten(np.column_stack([np.ones(inputs.n), *trends])))

    def whitened(values: np.ndarray) -> np.ndarray:
        white = whiten(values.reshape(inputs.n, -1) - values.mean(axis=0).ravel())
        return (white - basis @ (basis.T @ white)).reshape(values.shape)

    # A pile of zeros has next to no weight, and its values must not reach the other rows.
    y = np.where(flat.data.outside_pile, flat.data.values, flat.at.parts[0, MEAN])
    predictors = {name: whitened(X) for name, X in sample.predictors.items()}
    covariates = whitened(sample.covariates) if sample.covariates.size else sample.covariates
    return replace(sample, predictors=predictors, covariates=covariates, y=whitened(y))


def _trace_one(task: Task, basis: Wavelets | None, C: int) -> tuple[Design, list[Fit]]:
    """Return the design and the fits from the EM's λ path, for C components under `basis`."""
    sets = TrainingSets(task)
    path = trace_path(task if basis else replace(task, lams=np.zeros(1)), sets, basis, C)
    return sets.under(basis)[0].design, path.fits


def _functions(design: Design, coef: np.ndarray) -> Sequence[np.ndarray]:
    """Return coefficients (m, p) as functions on the predictors' working grids, side by side."""
    if not len(coef):
        return []
    each = (design.blocks[name].basis.inverse(coef[:, span]) for name, span in design.spans.items())
    return list(np.hstack([values.reshape(len(coef), -1) for values in each]))
