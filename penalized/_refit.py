"""Repeating a selected fit on other rows."""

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
) -> MixtureParameters | None:
    """Fit from the responsibilities `reference` (n, C), and match labels to them.

    Returns None if a stage collapsed or did not converge.
    """
    if reference.sum(axis=0).min() < 1 or np.ptp(y) == 0:
        return None
    found, start = None, reference
    for lam in [recipe.lam] if recipe.pilot_lam is None else [recipe.pilot_lam, recipe.lam]:
        problem = make_problem(Z, y, penalty_weights(design, start.shape[1], found), recipe.gamma)
        run = run_from(problem, start.T, lam, recipe.solver, recipe.tol, recipe.max_iter)
        if run.status != CONVERGED:
            return None
        found, start = parameters_of(run.state), run.state.resp.T
    return found and found.reorder(match_labels(start, reference))
