"""Fits under circular shifts of the basis, and their average.

A wavelet lasso depends on where the basis happens to start. Each shift gets its own fit, and
labels are matched to the unshifted one. Each fit's responsibilities have adapted to its own noise.
So the fits are then refitted to the responsibilities of their average, at the geometric mean of
their λs, and averaged again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from penalized._data import Sample, Wavelets
from penalized._errors import DegenerateFitError
from penalized._paper.model.design import Design
from penalized._paper.model.parameters import MixtureParameters, match_labels
from penalized._paper.search.search import Selection, search
from penalized._paper.search.task import Task, penalty_weights
from penalized._paper.solver.core import EMPTY, has_collapsed, make_problem, update_gate
from penalized._paper.solver.fit import m_step_from, parameters_of
from penalized._parallel import run_tasks

_POOLED_ROUNDS = 2


@dataclass(frozen=True)
class Recipe:
    """The settings of the selected fit."""

    lam: float
    pilot_lam: float | None  # the first stage's λ, if the fit is adaptive
    gamma: float
    solver: str
    tol: float
    max_iter: int


@dataclass(frozen=True)
class ShiftFit:
    """The selected fit under one shift of the basis, in that basis's own columns."""

    choice: Wavelets
    recipe: Recipe
    parameters: MixtureParameters
    pilot: MixtureParameters | None  # the first stage of an adaptive fit

    def reorder(self, order: np.ndarray) -> ShiftFit:
        """Return this fit, and any first stage of it, with the components in `order`."""
        pilot = self.pilot and self.pilot.reorder(order)
        return replace(self, parameters=self.parameters.reorder(order), pilot=pilot)

    def design_from(self, unshifted: Design) -> Design:
        """Return the design of this fit's shift, given the `unshifted` one."""
        return unshifted.with_basis(self.choice) if self.choice.shift else unshifted


def finish_search(task: Task, first: Selection, adaptive: bool) -> tuple[Selection, ShiftFit]:
    """Run any adaptive stage after the search `first`; return the last search and its fit."""
    last = first
    pilot = first.fits[0].parameters
    if adaptive:
        second = replace(task, with_baselines=False)
        last = search(second, [first.choice], [len(pilot.weights)], 1, first.fits)
    assert isinstance(last.choice, Wavelets)
    pilot_lam = first.lam if adaptive else None
    recipe = Recipe(last.lam, pilot_lam, task.gamma, task.solver, task.tol, task.max_iter)
    return last, ShiftFit(last.choice, recipe, last.fits[0].parameters, pilot if adaptive else None)


def fit_shifts(
    task: Task, shifts: list[Wavelets], base: Selection, adaptive: bool, n_jobs: int | None
) -> list[ShiftFit]:
    """Return a fit under each of the `shifts`, with its labels matched to those of `base`.

    Shifts under which every fit is degenerate are left out.
    """
    task = replace(task, with_baselines=False)
    reference = base.fits[0].responsibilities
    tasks = [partial(_fit_shift, task, shift, reference, adaptive) for shift in shifts]
    return [fit for fit in run_tasks(tasks, n_jobs, "Shifts") if fit] if tasks else []


def _fit_shift(
    task: Task, shift: Wavelets, reference: np.ndarray, adaptive: bool
) -> ShiftFit | None:
    """Return the fit under one shift, or None if it is degenerate.

    It has as many components as the responsibilities `reference` (S, C), and labels that match.
    """
    try:
        last, fit = finish_search(task, search(task, [shift], [reference.shape[1]], 1), adaptive)
    except DegenerateFitError:
        return None
    return fit.reorder(match_labels(last.fits[0].responsibilities, reference))


def average_shifts(sample: Sample, design: Design, fits: list[ShiftFit]) -> MixtureParameters:
    """Return the average of `fits`, in the columns of the unshifted `design`.

    The fits are first refitted to common responsibilities, as the module's docstring explains.
    """
    if len(fits) == 1:
        return fits[0].parameters
    designs = [fit.design_from(design) for fit in fits]
    rows = design.rows(sample)
    lam = float(np.prod([fit.recipe.lam ** (1 / len(fits)) for fit in fits]))

    def average(each: list[MixtureParameters]) -> MixtureParameters:
        adopted = [design.adopt(*pair) for pair in zip(each, designs, strict=True)]
        return MixtureParameters.stack(adopted).mean()

    def refit(fit: ShiftFit, shifted: Design, resp: np.ndarray) -> MixtureParameters:
        """Return one M-step from `resp` (C, S), or the fit as it was if a component collapses."""
        penalty = penalty_weights(shifted, len(resp), fit.pilot)
        problem = make_problem(design.model, shifted.rows(sample), penalty, fit.recipe.gamma)
        state = m_step_from(problem, resp, lam, fit.recipe.max_iter)
        if design.gate:
            update_gate(problem, state, np.zeros(len(resp)), lam)
        collapsed = has_collapsed(state.resp, state.rho, problem.y_scale, EMPTY)
        return fit.parameters if collapsed else parameters_of(state)

    pooled = average([fit.parameters for fit in fits])
    for _ in range(_POOLED_ROUNDS):
        resp = np.array(design.model.responsibilities(pooled, rows).T, order="C")
        pooled = average([refit(*pair, resp) for pair in zip(fits, designs, strict=True)])
    return pooled
