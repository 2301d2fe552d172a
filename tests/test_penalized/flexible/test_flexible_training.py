"""The best fit's shrinkage and predictions, and data that the flexible model cannot describe."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from penalized import DataWarning, FlexibleMixtureRegression
from penalized._estimators.flexible import best_of
from penalized._flexible.fitting.predictor import Blend, Outcomes, Pair, Predictor
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.parts import INDEX
from penalized._inference.forecast import Forecast


def draw(n, seed=0):
    """Curves, an index of variance 1, standard normal noise, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 16)).cumsum(axis=1)
    return X, (X[:, 11] - X[:, 3]) / np.sqrt(8), rng.normal(size=n), rng


def test_the_line_is_a_lasso():
    X, s, e, _ = draw(80)
    best = best_of(FlexibleMixtureRegression().fit(X, y := s + 0.5 * e))
    line = best.predictor.line
    sample = best.mixture.layout.read(X, y, None, None)
    inputs = Inputs(line.design.blocks, sample)
    columns = [t.column for t in line.terms if t.part == INDEX]
    Z = np.array([inputs[c] / np.linalg.norm(c.numbers) for c in columns]).T
    penalty = np.abs(Z.T @ (y - line.mean(sample))).mean() / len(y)
    reference = Lasso(penalty, tol=1e-12, max_iter=100_000).fit(Z, y)
    assert len(columns) > 1
    assert penalty > 1e-4
    np.testing.assert_allclose(line.mean(sample), reference.predict(Z), atol=1e-3)


def test_few_subjects_are_predicted_about_as_well_as_by_one_component():
    ratios = []
    for X, s, e, _ in (draw(1030, seed) for seed in range(6)):
        y = s + 0.5 * e
        model = FlexibleMixtureRegression().fit(X[:30], y[:30])
        single = model.em_.set_params(n_components=1).fit(X[:30], y[:30])
        errors = [np.std(fit.predict(X[30:]) - y[30:]) for fit in (model, single)]
        ratios.append(errors[0] / errors[1])
    assert np.mean(ratios) < 1.05


def test_the_blend_finds_the_better_fit_and_widens_narrow_intervals():
    _, s, e, _ = draw(4000)
    fit, line = (Forecast(m, m - 0.8225, m + 0.8225, -((s + e - m) ** 2) / 2) for m in (s, 0.5 * s))
    pair = Pair(fit, line, np.ones(4000))
    blend = Blend.tuned(pair, Outcomes(s + e, np.zeros(4000)), is_binary=False)
    assert blend.weight == pytest.approx(1, abs=0.08)
    assert blend.widening > 1.7
    joined = blend.join(pair)
    assert np.mean((joined.lower < s + e) & (s + e < joined.upper)) == pytest.approx(0.9, abs=0.005)
    far = Blend(1.0).join(Predictor(None, None, reach=1.0)._paired(fit, line)).means - line.means
    np.testing.assert_allclose(far, np.clip(0.5 * s, -1, 1))


def test_a_row_on_which_the_two_fits_contradict_each_other_is_named(recwarn):
    X, s, e, _ = draw(500)
    y = np.tanh(2 * s) + 0.1 * e
    model = FlexibleMixtureRegression(n_refits=0).fit(X[:200], y[:200])
    recwarn.clear()
    new = X[200:].copy()
    model.predict(new)
    assert not recwarn.list
    new[7] = X[s > 1].mean(axis=0) * 5
    for predict in (model.predict, model.predict_interval):
        with pytest.warns(DataWarning, match=r"Do not rely on .* for row 7 \(counted"):
            predict(new)


def test_one_wild_response_is_named_and_does_not_ruin_predictions():
    X, s, e, _ = draw(1200)
    y = 100 + 10 * s + 4 * e
    y[5] *= 100
    with pytest.warns(DataWarning, match=f"1 response \\({y[5]:g}\\)"):
        model = FlexibleMixtureRegression().fit(X[:200], y[:200])
    assert np.sqrt(np.mean((model.predict(X[200:]) - y[200:]) ** 2)) < 4.6


@pytest.mark.slow
def test_a_u_with_no_slope_is_found():
    for X, s, e, _ in (draw(200, seed) for seed in range(6)):
        model = FlexibleMixtureRegression(n_refits=0).fit(X, y := s**2 + 0.3 * e)
        assert np.std(y - model.predict_groups(X)[:, 0]) < 0.5 * y.std()


def test_responses_that_the_log_cannot_take_are_warned_of():
    X, s, e, _ = draw(100)
    model = FlexibleMixtureRegression(n_refits=0).fit(X, np.exp(s + 0.3 * e))
    with pytest.warns(DataWarning, match="no place for 2 responses"):
        model.membership(X[:3], [0.0, -1.0, 1.0])


def test_copies_of_rows_are_not_groups():
    X, s, e, _ = draw(100)
    with pytest.warns(DataWarning, match="100 rows are exact copies"):
        model = FlexibleMixtureRegression(n_refits=0).fit(X.repeat(2, 0), (s + 0.5 * e).repeat(2))
    assert model.n_groups_ == 1
    assert "copies of others" in model.evidence_.summary()


def test_a_response_without_error_is_named():
    X = draw(100)[0]
    with pytest.warns(DataWarning, match="without error"):
        FlexibleMixtureRegression(n_refits=0).fit(X, X.mean(axis=1))


@pytest.mark.parametrize("rule", ["middle", "corners"])
def test_groups_that_the_covariates_show_are_not_hidden(rule):
    X, s, e, rng = draw(200)
    z = rng.normal(size=200)
    b = rng.random(200) < 0.5
    y = s + 3 * (np.abs(z) < 0.6 if rule == "middle" else (z > 0) ^ b) + 0.3 * e
    model = FlexibleMixtureRegression(n_refits=0).fit(X, y, covariates=np.column_stack([z, b]))
    assert model.n_groups_ == 1
    assert "changes with the covariates" in model.description_


def test_groups_that_differ_in_a_covariates_effect_are_said_to():
    X, s, e, rng = draw(200)
    treated, responds = rng.random((2, 200)) < [[0.5], [0.35]]
    model = FlexibleMixtureRegression(n_refits=0).fit(
        X, s + 3 * treated * responds + 0.4 * e, covariates=1.0 * treated
    )
    assert "different effects of the covariates" in model.description_
    assert "times the slope" not in model.description_


@pytest.mark.slow
def test_experts_that_only_shape_the_errors_are_not_called_a_varying_relation(script):
    X, y = script("benchmarks/weak.py").draw("skewed errors", 3000, 4005)
    words = FlexibleMixtureRegression(n_refits=0).fit(X, y).description_
    assert words == "one group with right-skewed errors and an irregular shape of the errors"
