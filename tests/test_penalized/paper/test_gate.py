import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import expit, log_softmax, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score

from penalized import (
    DataWarning,
    FPCMixtureRegression,
    InputError,
    WaveletMixtureRegression,
    assess_groups,
    bootstrap,
    simulate,
)
from penalized._paper.model.logit import Gate, solve_gate
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.weights import LogitGate
from penalized._paper.solver.core import make_problem, soft_labels
from penalized._paper.solver.fit import parameters_of, run_from


@pytest.fixture(scope="module")
def draw(script):
    return script("benchmarks/prediction.py").draw_gated


def test_with_no_penalty_the_fit_is_flexmixs(reference):
    data, recorded = (pd.read_csv(reference / "flexmix" / f"gate_{k}.csv") for k in ("data", "fit"))
    X = data.filter(like="X").to_numpy()
    V = data[["age", "site"]]
    em = WaveletMixtureRegression(3, j0=0, lam=0, wavelet="haar").fit(X, data.y, gate=V)
    recorded = recorded.iloc[[(recorded.intercept - a).abs().idxmin() for a in em.intercepts_]]
    means = recorded.intercept.to_numpy() + X @ recorded.filter(regex=r"b\d").to_numpy().T
    np.testing.assert_allclose(em.predict_components(X, gate=V), means, atol=1e-3)
    np.testing.assert_allclose(em.sigmas_, recorded.sigma, atol=1e-4)
    odds = recorded[["gate", "age", "site"]].to_numpy()
    ours = np.column_stack([em.gate_intercepts_, em.gate_coefs_])
    np.testing.assert_allclose(ours, odds - odds[0], rtol=2e-3, atol=1e-4)
    loglik = recorded.loglik.iloc[0]
    assert em.bic_ == pytest.approx(-2 * loglik + np.log(400) * (3 * 6 + 2 * 3), abs=1e-3)


@given(seed=st.integers(0, 1000), C=st.integers(2, 4), sharp=st.booleans())
def test_the_m_step_reaches_a_stationary_point(seed, C, sharp):
    rng = np.random.default_rng(seed)
    Gt = np.vstack([np.ones(60), rng.normal(size=(3, 60))])
    c = rng.uniform(0, 0.8, C)
    resp = softmax(rng.normal(size=(C, 4)) @ Gt * (50 if sharp else 1), axis=0)
    ridge = np.array([0.01, 0.16, np.inf, 0.16])
    used = [0, 1, 3]
    theta = np.zeros((C, 4))
    log_pi = np.full((C, 60), -np.log(C))
    for _ in range(2):
        solve_gate(Gate(Gt, ridge), theta, log_pi, resp, c)

    def objective(flat):
        logs = log_softmax(flat.reshape(C, 3) @ Gt[used], axis=0)
        penalty = np.sum(ridge[used] * flat.reshape(C, 3) ** 2) / 2
        return np.sum(c[:, None] * np.exp(logs) - resp * logs) + penalty

    assert theta[:, used].all()
    assert not theta[:, 2].any()
    assert np.abs(approx_fprime(theta[:, used].ravel(), objective, 1e-7)).max() < 1e-3


@pytest.mark.parametrize("solver", ["fast", "paper"])
@pytest.mark.parametrize("gamma", [0, 0.5, 1])
def test_the_objective_is_the_stated_one_and_never_rises(draw, solver, gamma):
    X, y, V, labels, _ = draw("covariates", 120, 0)
    Z = X[:, 4::8]
    y = y / y.std()
    G = np.column_stack([np.ones(120), (V.age - 50) / 10])
    ridge = np.array([0.01, 0.16])
    start = soft_labels(np.where(V.site == "a", labels, 0), 2)
    problem = make_problem(
        Model(gate=LogitGate(ridge**-0.5)), Rows.plain(Z, y, G), np.ones((2, 8)), gamma
    )
    runs = [run_from(problem, start, 0.02, solver, 1e-12, count) for count in range(1, 30)]
    assert np.diff([run.objective for run in runs]).max() < 1e-10
    fit = parameters_of(runs[-1].state)
    weights = softmax(G @ fit.gate.T, axis=1)
    residuals = (y[:, None] - fit.means(Z)) / fit.sigmas
    density = (weights * np.exp(-(residuals**2) / 2) / fit.sigmas / np.sqrt(2 * np.pi)).sum(axis=1)
    lasso = 0.02 * weights.mean(axis=0) ** gamma @ (np.abs(fit.coef).sum(axis=1) / fit.sigmas)
    by_hand = -np.log(density).mean() + lasso + np.sum(ridge * fit.gate**2) / 240
    assert runs[-1].objective == pytest.approx(by_hand)
    assert by_hand < runs[0].objective - 0.1


@pytest.mark.parametrize(
    "settings",
    [{}, {"criterion": "cv"}, {"adaptive": True, "n_shifts": 2}, {"solver": "paper"}],
    ids=str,
)
def test_effects_are_recovered_in_their_own_units(draw, settings):
    X, y, V, labels, _ = draw("covariates", 500, 1)
    em = WaveletMixtureRegression(2, j0=0, **settings).fit(X, y, gate=V)
    sign = 1 if np.mean(em.labels_ == labels) > 0.5 else -1
    assert em.gated_
    assert em.gate_names_ == ["age", "site[b]"]
    assert not em.gate_functions_.any()
    columns = np.column_stack([V.age, V.site == "b"])
    oracle = LogisticRegression(C=1e6, max_iter=1000).fit(columns, labels).coef_[0]
    np.testing.assert_allclose(sign * em.gate_coefs_, [[0, 0], oracle], rtol=0.25)
    odds = em.gate_intercepts_[1] + columns @ em.gate_coefs_[1]
    weights = em.predict_weights(X, gate=V)
    np.testing.assert_allclose(weights[:, 1], expit(odds))
    np.testing.assert_allclose(weights.mean(axis=0), em.weights_, atol=0.005)
    np.testing.assert_allclose(
        em.predict(X, gate=V), (weights * em.predict_components(X, gate=V)).sum(axis=1)
    )
    draws = bootstrap(em, X, y, gate=V, n_resamples=40)
    ages = draws.gate_coefs[:, 1, 0]
    assert ages.mean() == pytest.approx(em.gate_coefs_[1, 0], abs=0.01)
    known_labels = np.sum(weights.prod(axis=1) * (V.age - V.age.mean()) ** 2) ** -0.5
    assert 0.8 * known_labels < ages.std() < 2.5 * known_labels


@pytest.mark.parametrize("kind", [WaveletMixtureRegression, FPCMixtureRegression])
def test_the_gates_function_gives_the_log_odds(draw, kind):
    X, y, _, _, truth = draw("curves", 300, 0)
    grid = np.linspace(0, 5, 64)
    em = kind(2, gate_curves=True).fit(3 * X + 1, y, grid)
    odds = em.gate_intercepts_[1] + np.trapezoid((3 * X + 1) * em.gate_functions_[1], grid)
    np.testing.assert_allclose(em.predict_weights(3 * X + 1)[:, 1], expit(odds), atol=1e-9)
    assert abs(np.corrcoef(odds, X @ truth)[0, 1]) > 0.9


@pytest.mark.parametrize("lam", [None, 0])
def test_separated_groups_give_a_finite_gate(lam):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 4))
    v = rng.normal(size=120)
    y = np.where(v > 0, 5 + X[:, 0], -X[:, 1]) + rng.normal(0, 0.1, 120)
    em = WaveletMixtureRegression(2, lam=lam).fit(X, y, gate=v)
    assert em.converged_
    assert 5 < abs(em.gate_coefs_[1, 0]) < 1000
    assert adjusted_rand_score(v > 0, em.labels_) == 1


def test_a_useless_gate_is_dropped_aloud(em, smooth):
    v = np.random.default_rng(0).normal(size=100)
    with pytest.warns(DataWarning, match="did not earn its parameters"):
        fit = WaveletMixtureRegression(2, j0=0).fit(smooth.X, smooth.y, gate=v)
    assert not fit.gated_
    assert fit.selection_.gated.any()
    assert fit.gate_coefs_.tolist() == [[0], [0]]
    np.testing.assert_array_equal(fit.predict(smooth.X, gate=v), em.predict(smooth.X))
    with pytest.warns(DataWarning, match="needs two components"):
        WaveletMixtureRegression(1, j0=0, gate_curves=True).fit(smooth.X, smooth.y)


def test_bad_gates_are_named(draw):
    X, y, V, *_ = draw("covariates", 150, 0)
    em = WaveletMixtureRegression(2, j0=0).fit(X, y, gate=V)
    for call, message in (
        (lambda: em.predict(X), r"used gate covariates \(age, site\)"),
        (lambda: em.predict(X, gate=V.assign(site="c")), "gate covariate 'site' has the level 'c'"),
        (lambda: bootstrap(em, X, y, gate=V[::-1]), "not the data"),
        (lambda: em.fit(X, y, gate=V.assign(twice=2 * V.age)), "'twice' is collinear"),
        (lambda: em.set_params(gate_curves="no").fit(X, y), "True or False"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_the_verdict_credits_a_gate(draw):
    X, y, V, *_ = draw("covariates", 150, 0)
    gated, plain = (
        assess_groups(WaveletMixtureRegression(j0=0).fit(X, y, gate=v), X, y, gate=v)
        for v in (V, None)
    )
    assert gated.verdict == "supported"
    assert "depend on covariates" in gated.headline
    assert gated.table.bic[0] < plain.table.bic[0] - 5


@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
def test_a_direct_effect_of_the_gates_covariate_is_not_groups():
    data = simulate("smooth", 200, 32, 0.9, 0, n_components=1)
    v = np.linspace(-1, 1, 200)
    y = data.y + 1.5 * data.y.std() * v
    em = WaveletMixtureRegression(j0=0).fit(data.X, y, gate=v)
    evidence = assess_groups(em, data.X, y, gate=v)
    assert em.gated_
    assert evidence.verdict == "not supported"
    assert "direct effect" in evidence.rival


def test_on_growth_the_gate_finds_sex_and_the_constant_fit_warns(shared_data, script):
    X, y, grid = script("benchmarks/real_data.py").read(shared_data, "growth")
    em = WaveletMixtureRegression(2, gate_curves=True).fit(X, y, grid)
    assert adjusted_rand_score(pd.read_csv(shared_data / "growth.csv").group, em.labels_) > 0.7
    with pytest.warns(DataWarning, match="Component 1 may only be fitting noise"):
        WaveletMixtureRegression(2).fit(X, y, grid)


@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
@pytest.mark.parametrize("seed", range(3))
def test_an_interaction_with_the_gates_covariate_is_not_groups(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 16))
    v = rng.normal(size=200)
    first, second = X.reshape(200, 2, 8).sum(axis=2).T / np.sqrt(8)
    y = second + 0.7 * v * first + rng.normal(0, 0.3, 200)
    em = WaveletMixtureRegression(j0=0, wavelet="haar").fit(X, y, gate=v)
    evidence = assess_groups(em, X, y, gate=v)
    assert em.gated_
    assert evidence.verdict == "not supported"
    assert "a function that changes with the covariates" in evidence.rival


@pytest.mark.parametrize("lam", [None, 0])
def test_intervals_stay_in_the_component_that_a_sure_gate_names(lam):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 4))
    v = np.arange(150) % 2
    y = 10 * v + X[:, 0] + rng.normal(0, 0.3, 150)
    with pytest.warns(DataWarning, match="report only their direction"):
        em = WaveletMixtureRegression(2, lam=lam).fit(X, y, gate=v)
    assert np.ptp(em.predict_interval(X, gate=v, prob=0.95), axis=0).max() < 2


def test_a_wild_gate_value_is_named(smooth):
    v = np.r_[9999, np.linspace(-1, 1, 99)]
    with pytest.warns(DataWarning) as caught:
        WaveletMixtureRegression(2, j0=0).fit(smooth.X, smooth.y, gate=v)
    assert any("has 9999, where" in str(one.message) for one in caught)


def test_a_regimes_line_is_not_followed_far_outside_its_curves():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 8)) + 3 * rng.normal(size=(200, 1))
    y = np.where(X.mean(axis=1) > 0, 6 + X[:, 0] - X[:, 1], X[:, 2] - X[:, 3])
    y += rng.normal(0, 0.3, 200)
    em = WaveletMixtureRegression(2, j0=0, lam=0, gate_curves=True).fit(X, y)
    new = np.vstack([X[:50], X[:5] + 300 * rng.normal(size=(5, 8))])
    with pytest.warns(DataWarning):
        found = em.predict_components(new)
        lower, upper = em.predict_interval(new)
        mean = em.predict(new)
    own, others = (np.column_stack([np.ones(len(curves)), curves]) for curves in (X, new))
    for r, shares in enumerate(em.responsibilities_.T):
        inverse = np.linalg.inv(own.T * shares @ own)
        line = inverse @ (own.T * shares) @ y
        centre = np.average(y, weights=shares)
        spread = np.average((own @ line - centre) ** 2, weights=shares)
        variance = em.sigmas_[r] ** 2 * shares.sum() / (shares.sum() - 9)
        excess = np.maximum(np.sum(others @ inverse * others, axis=1) - 1, 0)
        kept = spread / (spread + variance * excess)
        assert (kept[:50] == 1).all()
        assert kept[50:].max() < 0.2
        np.testing.assert_allclose(found[:, r], centre + kept * (others @ line - centre), atol=0.02)
    assert ((lower < mean) & (mean < upper))[50:].all()
