"""Repeating a selected fit on other rows."""

import numpy as np

from penalized._paper.fitting.shifts import ShiftFit
from penalized._paper.model.design import Design
from penalized._paper.model.mixture import Rows
from penalized._paper.model.parameters import MixtureParameters, match_labels
from penalized._paper.search.task import penalty_weights
from penalized._paper.solver.core import CONVERGED, ITERATION_LIMIT, make_problem
from penalized._paper.solver.fit import parameters_of, run_from


def refit(
    fit: ShiftFit, design: Design, rows: Rows, reference: np.ndarray, settle: bool = True
) -> MixtureParameters | None:
    """Repeat `fit` on other `rows`, and return the parameters, or None if that fails.

    The EM starts from the responsibilities `reference` (S, C), and the labels of the result are
    matched to them. It fails if a stage does not converge or a component collapses. With `settle`
    false, a stage that reaches the iteration limit is accepted.

    A resample has fewer distinct subjects than the data, so a component can come to interpolate
    them. A sigma under a tenth of that in `fit` is taken as the sign of such a collapse.
    """
    recipe = fit.recipe
    if reference.sum(axis=0).min() < 1 or np.ptp(rows.y) == 0:
        return None
    found = None
    start = reference
    for lam in [recipe.lam] if recipe.pilot_lam is None else [recipe.pilot_lam, recipe.lam]:
        penalty = penalty_weights(design, start.shape[1], found)
        problem = make_problem(design.model, rows, penalty, recipe.gamma)
        run = run_from(problem, start.T, lam, recipe.solver, recipe.tol, recipe.max_iter)
        if run.status != CONVERGED and (settle or run.status != ITERATION_LIMIT):
            return None
        found = parameters_of(run.state)
        start = run.state.resp.T
    assert found is not None
    found = found.reorder(match_labels(start, reference))
    return found if (found.sigmas > 0.1 * fit.parameters.sigmas).all() else None
