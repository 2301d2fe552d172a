import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from penalized import InputError, fit_mixture
from penalized._data.ties import ties_of
from penalized._paper.model.latent import PLAIN
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.parameters import MixtureParameters, match_labels
from penalized._paper.search.rules import ADMISSIBLE, Context, judge
from penalized._paper.solver.core import _exp_of_negative, make_problem
from penalized._paper.solver.fit import run_from

CASES = ["c1_convex", "c2_gamma0", "c2_gamma1", "c2_gamma0_tiny_component"]
unfinished = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def read_case(reference, name):
    folder = reference / "fmrlasso" / name
    recorded = json.loads((folder / "reference.json").read_text())
    data = pd.read_csv(folder / "data.csv").to_numpy()
    start = pd.read_csv(folder / "resp_init.csv").to_numpy()
    return (data[:, 1:], data[:, 0], recorded["lambda_paper"], start), recorded


def two_lines(seed, n=80, p=12):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    labels = rng.integers(2, size=n)
    y = np.where(labels, 2 * Z[:, 0] + 3, -Z[:, 1] - Z[:, 2]) + rng.normal(0, 0.4, n)
    return Z, y, np.where(np.eye(2)[labels], 0.7, 0.3)


def densities(fit, Z, y):
    return fit.weights * norm.pdf(y[:, None], fit.intercepts + Z @ fit.coef.T, fit.sigmas)


@unfinished
@pytest.mark.parametrize("name", CASES)
def test_paper_solver_follows_fmrlasso(reference, name):
    arguments, recorded = read_case(reference, name)
    options = {"gamma": recorded["gamma"], "solver": "paper"}
    for state in (*recorded["iterates"], recorded["default"]):
        fit = fit_mixture(*arguments, **options, max_iter=state["n_iter"])
        np.testing.assert_allclose(
            np.column_stack([fit.intercepts, fit.coef]), state["beta"], atol=1e-7
        )
        np.testing.assert_allclose(fit.sigmas, state["sigma"], atol=1e-7)
        np.testing.assert_allclose(fit.weights, state["pi"], atol=1e-7)
    assert fit_mixture(*arguments, **options).n_iter == recorded["default"]["n_iter"]
    tight = fit_mixture(*arguments, **options, tol=1e-18, max_iter=100_000)
    assert tight.objective == pytest.approx(recorded["tight"]["objective_per_n"], abs=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_fast_solver_is_no_worse_than_fmrlasso(reference, name):
    arguments, recorded = read_case(reference, name)
    fit = fit_mixture(*arguments, gamma=recorded["gamma"])
    assert fit.converged
    assert fit.objective <= (
        2.3762 if name == "c2_gamma1" else recorded["tight"]["objective_per_n"] + 1e-9
    )


def test_the_spurious_reference_fit_is_rejected(reference):
    (Z, y, lam, start), recorded = read_case(reference, "c2_gamma0_tiny_component")
    run = run_from(
        make_problem(Model(), Rows.plain(Z, y), np.ones((2, 64)), 0),
        start.T,
        lam,
        "paper",
        1e-16,
        100_000,
    )
    assert run.objective == pytest.approx(recorded["tight"]["objective_per_n"], abs=1e-8)
    context = Context(
        ties_of(y), 2, 100, np.empty((64, 0)), np.empty((0, 0)), np.empty(0), PLAIN, 0.0, 0.0, False
    )
    assert judge(context, run.state, run.status) != ADMISSIBLE


@pytest.mark.parametrize("solver", ["fast", "paper"])
def test_one_component_is_the_lasso(solver):
    Z, y, _ = two_lines(0, n=40, p=60)
    fit = fit_mixture(Z, y, 0.15, n_components=1, solver=solver, tol=1e-18, max_iter=50_000)
    lasso = Lasso(0.15 * fit.sigmas[0], tol=1e-14, max_iter=100_000).fit(Z, y)
    assert 0 < np.count_nonzero(lasso.coef_) < 40
    np.testing.assert_allclose(fit.coef[0], lasso.coef_, atol=1e-6)
    assert fit.intercepts[0] == pytest.approx(lasso.intercept_, abs=1e-6)


@unfinished
@given(
    seed=st.integers(0, 999),
    gamma=st.sampled_from([0, 0.5, 1]),
    solver=st.sampled_from(["fast", "paper"]),
)
def test_objective_never_rises(seed, gamma, solver):
    Z, y, start = two_lines(seed)
    fits = [
        fit_mixture(Z, y, 0.05, start, gamma=gamma, solver=solver, max_iter=k) for k in range(1, 25)
    ]
    assert all(after.objective <= before.objective + 1e-9 for before, after in pairwise(fits))
    last = fits[-1]
    penalty = 0.05 * last.weights**gamma @ (np.abs(last.coef).sum(axis=1) / last.sigmas)
    assert last.objective == pytest.approx(
        penalty - np.log(densities(last, Z, y).sum(1)).mean(), abs=1e-10
    )


@given(seed=st.integers(0, 999), gamma=st.sampled_from([0, 0.5, 1]), lam=st.floats(0.02, 0.2))
def test_fast_fits_meet_the_optimality_conditions(seed, gamma, lam):
    Z, y, start = two_lines(seed)
    factors = np.linspace(0, 2, 12)[::-1]
    fit = fit_mixture(Z, y, lam, start, gamma=gamma, penalty_weights=factors, tol=1e-9)
    assert fit.converged
    resp = densities(fit, Z, y) / densities(fit, Z, y).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(fit.responsibilities, resp, atol=1e-9)
    errors = (y[:, None] - fit.intercepts - Z @ fit.coef.T) / fit.sigmas
    gradient = (resp * errors).T @ Z / len(y)
    limit = lam * np.outer(fit.weights**gamma, factors)
    active = fit.coef != 0
    np.testing.assert_allclose(gradient[active], (limit * np.sign(fit.coef))[active], atol=1e-6)
    assert (np.abs(gradient) <= limit + 1e-6).all()
    np.testing.assert_allclose((resp * errors).mean(axis=0), 0, atol=1e-6)
    np.testing.assert_allclose((resp * errors).T @ y, resp.sum(axis=0) * fit.sigmas, rtol=1e-5)
    norms = np.abs(fit.coef) @ factors / fit.sigmas
    multipliers = resp.mean(axis=0) / fit.weights - lam * gamma * fit.weights ** (gamma - 1) * norms
    assert np.ptp(multipliers) < 1e-5


def test_repeated_and_empty_columns_change_nothing():
    Z, y, start = two_lines(1)
    plain = fit_mixture(Z, y, 0.05, start)
    padded = fit_mixture(np.hstack([Z, Z, np.zeros((80, 2)), np.ones((80, 1))]), y, 0.05, start)
    assert padded.converged
    assert padded.objective == pytest.approx(plain.objective, abs=1e-8)


def test_fast_solver_is_not_troubled_by_offsets():
    Z, y, start = two_lines(2)
    plain = fit_mixture(Z, y, 0.05, start)
    moved = fit_mixture(Z + 1e4, 7 * y + 50, 0.05, start)
    np.testing.assert_allclose(moved.coef, 7 * plain.coef, atol=1e-4)
    np.testing.assert_allclose(moved.responsibilities, plain.responsibilities, atol=1e-4)


@pytest.mark.parametrize("driver, tolerance", [("exact", 1e-6), ("stock", 0.02)])
def test_unpenalized_mixture_matches_flexmix(reference, driver, tolerance):
    data = pd.read_csv(reference / "flexmix" / "data.csv")
    recorded = pd.read_csv(reference / "flexmix" / "fits.csv").query("driver == @driver")
    fit = fit_mixture(data[["X1", "X2", "X3"]], data.y, 0, np.eye(2)[data.start - 1], tol=1e-10)
    ours = np.column_stack([fit.intercepts, fit.coef, fit.sigmas, fit.weights])
    np.testing.assert_allclose(ours, recorded.loc[:, "intercept":"weight"], atol=tolerance)
    assert -fit.objective == pytest.approx(
        recorded.loglik.iloc[0] / len(data), abs=tolerance**2 + 1e-9
    )


def test_vectorised_exponential():
    x = -np.concatenate([[0], np.logspace(-12, 3, 500)])
    np.testing.assert_allclose([_exp_of_negative(v) for v in x], np.exp(x), rtol=0, atol=1e-13)


def test_not_converging_is_not_silent():
    Z, y, start = two_lines(0)
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert not fit_mixture(Z, y, 0.05, start, max_iter=2).converged


@pytest.mark.parametrize(
    "change, message",
    [
        ({"lam": -1}, "lam"),
        ({"gamma": 2}, "gamma"),
        ({"solver": "quick"}, "solver"),
        ({"y": np.full(80, np.nan)}, "NaN"),
        ({"y": np.ones(80)}, "constant"),
        ({"y": np.arange(5)}, "shapes"),
        ({"responsibilities": np.ones((80, 2))}, "sum to 1"),
        ({"penalty_weights": np.ones(3)}, "penalty_weights"),
    ],
)
def test_bad_input(change, message):
    Z, y, _ = two_lines(0)
    with pytest.raises(InputError, match=message):
        fit_mixture(**{"Z": Z, "y": y, "lam": 0.1} | change)


@given(st.permutations(range(4)))
def test_label_matching_undoes_a_permutation(order):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(50, 3))
    y = rng.normal(size=50)
    fit = MixtureParameters(np.full(4, 0.25), np.zeros(4), rng.normal(size=(4, 3)), np.ones(4))
    np.testing.assert_allclose(
        np.exp(Model().log_joint(fit, Rows.plain(Z, y))), densities(fit, Z, y)
    )
    shuffled = fit.reorder(np.array(order))
    found = match_labels(
        *(Model().responsibilities(one, Rows.plain(Z, y)) for one in (shuffled, fit))
    )
    np.testing.assert_array_equal(shuffled.reorder(found).coef, fit.coef)
