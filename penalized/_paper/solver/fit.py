"""One fit of the penalized EM, from Python."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from penalized._checks import as_floats, as_seed, check_choice, check_count, check_number
from penalized._errors import InputError
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.solver import core
from penalized._paper.solver.fast import run_fast, solve_m_step
from penalized._paper.solver.paper import run_paper
from penalized._types import RandomState

SOLVERS = ("fast", "paper")
_OPENING_SWEEPS = 300


@dataclass(frozen=True)
class MixtureFit:
    """What `fit_mixture` returns, in the units of its `Z` and `y`.

    Attributes
    ----------
    coef : (C, p) array
    intercepts, sigmas, weights : (C,) arrays
    responsibilities : (n, C) array
    objective : float
        The paper's criterion: minus the mean log-likelihood, plus the penalty.
    converged : bool
    n_iter : int
    """

    coef: np.ndarray
    intercepts: np.ndarray
    sigmas: np.ndarray
    weights: np.ndarray
    responsibilities: np.ndarray
    objective: float
    converged: bool
    n_iter: int


def fit_mixture(
    Z: ArrayLike,
    y: ArrayLike,
    lam: float,
    responsibilities: ArrayLike | None = None,
    *,
    n_components: int = 2,
    penalty_weights: ArrayLike | None = None,
    gamma: float = 1.0,
    solver: str = "fast",
    tol: float = 1e-6,
    max_iter: int = 1000,
    random_state: RandomState = 0,
) -> MixtureFit:
    """Fit an ℓ1-penalized mixture of linear regressions on any matrix, at one λ.

    Parameters
    ----------
    Z : (n, p) array
        Predictors, without a column of ones. They are not scaled.
    y : (n,) array
    lam : float
        The paper's λ: the penalty is λ Σᵣ πᵣ^γ ‖βᵣ / σᵣ‖₁, added to a mean over subjects.
    responsibilities : (n, C) array, optional
        The start; components keep its order. By default the paper's random start, with
        `n_components` components, from `random_state`.
    penalty_weights : (p,) or (C, p) array, optional
        A factor for each coefficient's penalty; 0 leaves it unpenalized.
    gamma : float in [0, 1]
    solver : "fast" or "paper"
        Large exact steps and the paper's small ones can end in different local optima. With
        several components, "fast" therefore also finishes a run that opens with up to 300 of the
        paper's iterations, and returns the lower objective.
    tol : float
        For "paper", the paper's τ. For "fast", the most that a responsibility or weight may still
        move in one iteration.
    max_iter : int
        A fit that stops here, or loses a component, warns and has `converged` false.
    """
    Z = as_floats("Z", Z)
    y = as_floats("y", y)
    if Z.ndim != 2 or y.shape != Z.shape[:1]:
        raise InputError(f"Z must be (n, p) and y (n,); their shapes are {Z.shape} and {y.shape}.")
    for name, values in (("Z", Z), ("y", y)):
        if not np.isfinite(values).all():
            raise InputError(f"{name} contains NaN or infinite values.")
    if y.size == 0 or np.ptp(y) == 0:
        raise InputError("y is constant: there is nothing to explain.")
    lam = check_number("lam", lam, 0, np.inf)
    tol = check_number("tol", tol, 0, np.inf)
    gamma = check_number("gamma", gamma, 0, 1)
    max_iter = check_count("max_iter", max_iter)
    check_choice("solver", solver, SOLVERS)
    if responsibilities is None:
        C = check_count("n_components", n_components)
        labels = np.random.default_rng(as_seed(random_state)).integers(C, size=len(y))
        responsibilities = core.soft_labels(labels, C).T
    start = _check_start(responsibilities, len(y))
    penalty = _check_penalty(penalty_weights, (len(start), Z.shape[1]))

    Z_mean = np.zeros(Z.shape[1])
    y_mean = 0.0
    if solver == "fast":
        Z_mean = Z.mean(axis=0)
        y_mean = y.mean()
        Z = np.subtract(Z, Z_mean, order="F")
        y = y - y_mean
    problem = core.make_problem(Model(), Rows.plain(Z, y), penalty, gamma)
    runs = [run_from(problem, start, lam, solver, tol, max_iter)]
    if solver == "fast" and len(start) > 1:
        runs.append(_open_gently(problem, start, lam, tol, max_iter))
    run = min(runs, key=lambda run: (run.status == core.COLLAPSED, round(run.objective, 9)))

    if run.status != core.CONVERGED:
        cause = f"it reached max_iter={max_iter}"
        if run.status == core.COLLAPSED:
            cause = "a component lost all its subjects, or its sigma fell to zero"
        warnings.warn(f"The EM did not converge: {cause}.", ConvergenceWarning, stacklevel=2)
    found = parameters_of(run.state)
    return MixtureFit(
        coef=found.coef,
        intercepts=found.intercepts + y_mean - found.coef @ Z_mean,
        sigmas=found.sigmas,
        weights=found.weights,
        responsibilities=run.state.resp.T.copy(),
        objective=run.objective,
        converged=run.status == core.CONVERGED,
        n_iter=run.n_iter,
    )


@dataclass(frozen=True)
class Run:
    """Where one run of a kernel ended."""

    state: core.State
    objective: float
    n_iter: int
    status: int


def run_from(
    problem: core.Problem, start: np.ndarray, lam: float, solver: str, tol: float, max_iter: int
) -> Run:
    """Run one solver from responsibilities (C, n), with no checks."""
    state = core.started_state(problem, start)
    return Run(state, *run_on(problem, state, lam, solver, tol, max_iter))


def run_on(
    problem: core.Problem, state: core.State, lam: float, solver: str, tol: float, max_iter: int
) -> tuple[float, int, int]:
    """Run one solver from `state`; return the objective, the iterations and how the run ended."""
    if solver == "paper":
        run = run_paper(problem, state, lam, tol, max_iter)
    else:
        run = run_fast(problem, state, core.state_for(problem), lam, tol, max_iter, False)
    collapsed = core.has_collapsed(state.resp, state.rho, problem.y_scale, core.EMPTY)
    return (run[0], run[1], core.COLLAPSED) if collapsed else run


def m_step_from(problem: core.Problem, resp: np.ndarray, lam: float, max_iter: int) -> core.State:
    """Return the state whose components are solved for the responsibilities `resp` (C, S)."""
    state = core.started_state(problem, resp)
    state.pi[:] = resp.mean(axis=1)
    solve_m_step(problem, state, lam, max_iter)
    return state


def parameters_of(state: core.State) -> MixtureParameters:
    """Undo the paper's reparametrisation."""
    sigmas = 1 / state.rho
    coef = state.phi * sigmas[:, None]
    return MixtureParameters(
        state.pi.copy(), state.phi0 * sigmas, coef, sigmas, state.theta.copy(), state.shape.copy()
    )


def _open_gently(
    problem: core.Problem, start: np.ndarray, lam: float, tol: float, max_iter: int
) -> Run:
    # The paper's start, ρ = 2, has units. On a standardised y this route has none.
    scale = problem.y_scale
    standard = problem._replace(y=problem.y / scale, y_scale=1.0)
    run = run_from(standard, start, lam, "paper", 0.0, min(max_iter, _OPENING_SWEEPS))
    if run.status != core.COLLAPSED and run.n_iter < max_iter:
        remaining = max_iter - run.n_iter
        objective, n_iter, status = run_on(standard, run.state, lam, "fast", tol, remaining)
        run = Run(run.state, objective, run.n_iter + n_iter, status)
    run.state.rho[:] /= scale
    return replace(run, objective=run.objective + np.log(scale))


def _check_start(responsibilities: ArrayLike, n: int) -> np.ndarray:
    start = as_floats("responsibilities", responsibilities)
    if start.ndim != 2 or len(start) != n:
        raise InputError(f"responsibilities must be ({n}, C); its shape is {start.shape}.")
    if not ((start >= 0).all() and np.allclose(start.sum(axis=1), 1, atol=1e-4)):
        raise InputError("Each row of responsibilities must be non-negative and sum to 1.")
    if (start.sum(axis=0) <= core.EMPTY).any():
        raise InputError("responsibilities gives one component no subjects.")
    if n < 2 * start.shape[1]:
        raise InputError(f"{n} subjects are too few for {start.shape[1]} components.")
    return np.array(start.T, order="C")


def _check_penalty(penalty_weights: ArrayLike | None, shape: tuple[int, int]) -> np.ndarray:
    if penalty_weights is None:
        return np.ones(shape)
    penalty = as_floats("penalty_weights", penalty_weights)
    if penalty.shape not in (shape, shape[1:]) or not (np.isfinite(penalty) & (penalty >= 0)).all():
        raise InputError(
            f"penalty_weights must be finite, non-negative and of shape {shape} or {shape[1:]}."
        )
    return np.broadcast_to(penalty, shape)
