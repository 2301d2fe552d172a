"""The rules against degenerate fits reject those, leave sound ones, and say when they decided."""

import numpy as np
import pytest

from penalized import DataWarning, WaveletMixtureRegression, simulate
from penalized._data.ties import ties_of
from penalized._paper.model import Model, Rows
from penalized._paper.model.latent import PLAIN
from penalized._paper.search.rules import (
    ADMISSIBLE,
    NARROW,
    OVERFULL,
    TIED,
    VANISHED,
    Context,
    judge,
)
from penalized._paper.solver.core import COLLAPSED, CONVERGED, make_problem, state_for

SPREAD = np.linspace(0, 1, 100)
RATINGS = np.arange(100) % 5.0
CEILING = np.r_[np.ones(20), SPREAD[:80]]


def state_of(y):
    rows = Rows.plain(np.zeros((100, 10)), y)
    return state_for(make_problem(Model(), rows, np.ones((2, 10)), 1.0))


def context_of(y):
    empty = np.empty((10, 0)), np.empty((0, 0)), np.empty(0)
    return Context(ties_of(y), 2, 100, *empty, PLAIN, 0.0, 0.0, False)


@pytest.mark.parametrize(
    "y, size, coefficients, sigma, status, expected",
    [
        (SPREAD, 20, 8, 1, CONVERGED, ADMISSIBLE),
        (SPREAD, 20, 0, 1, COLLAPSED, VANISHED),
        (SPREAD, 20, 9, 1, CONVERGED, OVERFULL),
        (SPREAD, 20, 3, 0.09, CONVERGED, NARROW),
        (SPREAD, 25, 3, 0.09, CONVERGED, ADMISSIBLE),
        (CEILING, 39, 0, 0.5, CONVERGED, TIED),
        (CEILING, 41, 0, 0.5, CONVERGED, ADMISSIBLE),
        (RATINGS, 50, 0, 0.2, CONVERGED, TIED),
        (RATINGS, 50, 0, 0.3, CONVERGED, ADMISSIBLE),
        (np.sort(RATINGS), 30, 0, 0.4, CONVERGED, TIED),
        (np.sort(RATINGS), 30, 0, 0.6, CONVERGED, ADMISSIBLE),
    ],
)
def test_each_rule(y, size, coefficients, sigma, status, expected):
    """The first `size` subjects make a component, beside one with σ = 1."""
    state = state_of(y)
    state.resp[0, :size] = state.resp[1, size:] = 1
    state.phi[0, :coefficients] = 1
    state.rho[0] = 1 / sigma
    assert judge(context_of(y), state, status) == expected


def test_a_pile_of_zero_counts_is_not_excused_as_rounding():
    y = np.r_[np.zeros(30), np.cumsum(np.resize([1, 2, 3], 35)).repeat(2)]
    state = state_of(y)
    state.resp[0, :32] = state.resp[1, 32:] = 1
    state.rho[:] = 1 / 1.5, 1 / 10
    assert judge(context_of(y), state, CONVERGED) == TIED


@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
def test_a_rating_scale_is_fitted_like_its_nudged_self():
    data = simulate("smooth", 200, 128, random_state=2)
    y = np.round(1.5 * data.y / data.y.std())
    nudged = y + 0.01 * (np.arange(200) == 0)
    fit, other = (WaveletMixtureRegression(j0=0).fit(data.X, values) for values in (y, nudged))
    assert fit.n_components_ == 2
    assert fit.sigmas_.max() < 0.6
    np.testing.assert_allclose(fit.coef_functions_, other.coef_functions_, atol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_group_that_covariates_overfill_is_warned_of(seed):
    data = simulate("smooth", 100, 128, random_state=seed, n_components=1)
    rng = np.random.default_rng(seed)
    signal = data.X @ data.coef_functions[0]
    y = signal / signal.std() + 5 * (np.arange(100) < 15) + 0.3 * rng.normal(size=100)
    with pytest.warns(DataWarning, match="A rule, not the data.*Fewer covariates"):
        WaveletMixtureRegression().fit(data.X, y, covariates=rng.normal(size=(100, 6)))


def test_a_winner_against_the_cap_is_warned_of():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 64))
    y = X @ rng.normal(size=64) / 8 + 0.1 * rng.normal(size=300)
    with pytest.warns(DataWarning, match="stands against that cap"):
        WaveletMixtureRegression(1).fit(X[:100], y[:100])
    assert WaveletMixtureRegression(1).fit(X, y).notes_ == []


def test_duplicate_and_empty_components_are_named():
    data = simulate("smooth", 100, 128, random_state=0)
    with pytest.warns(DataWarning, match="Not all 6 components"):
        fit = WaveletMixtureRegression(6).fit(data.X, data.y)
    (note,) = (note for note in fit.notes_ if note.startswith("Not all"))
    gaps = np.abs(fit.coef_functions_[:, None] - fit.coef_functions_).max(axis=2)
    twins = np.argwhere(np.triu(gaps < 0.01, 1))
    empty = set(range(6)) - set(fit.labels_)
    assert len(twins)
    assert all(f"{r} and {s} are all but identical" in note for r, s in twins)
    assert empty
    assert all(f"component {r} is empty" in note for r in empty)
