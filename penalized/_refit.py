"""Repeating a selected fit on other rows, or under another shift of the basis."""

from dataclasses import dataclass

import numpy as np

from penalized._design.design import Design
from penalized._parameters import MixtureParameters, match_labels
from penalized._selection.task import penalty_weights
from penalized._solver.core import CONVERGED, make_problem
from penalized._solver.fit import parameters_of, run_from


@dataclass(frozen=True)
class Recipe:
    """The settings of the selected fit."""

    lam: float
    pilot_lam: float | None  # the first stage's λ, if the fit is adaptive
    gamma: float
    solver: str
    tol: float
    max_iter: int


def refit(
    recipe: Recipe, design: Design, Z: np.ndarray, y: np.ndarray, reference: np.ndarray
) -> tuple[MixtureParameters, MixtureParameters | None] | None:
    """Fit from the responsibilities `reference` (n, C), and match labels to them.

    Returns the fit and, if it is adaptive, its first stage; or None if either stage collapsed or
    did not converge.
    """
    C = reference.shape[1]
    if reference.sum(axis=0).min() < 1 or np.ptp(y) == 0:
        return None
    stages: list[MixtureParameters] = []
    start = reference
    for lam in (recipe.pilot_lam, recipe.lam):
        if lam is None:
            continue
        penalty = penalty_weights(design, C, stages[0] if stages else None)
        problem = make_problem(Z, y, penalty, recipe.gamma)
        run = run_from(problem, start.T, lam, recipe.solver, recipe.tol, recipe.max_iter)
        if run.status != CONVERGED:
            return None
        stages.append(parameters_of(run.state))
        start = run.state.resp.T
    order = match_labels(start, reference)
    return stages[-1].reorder(order), stages[0].reorder(order) if len(stages) > 1 else None
