"""`FlexibleMixtureRegression`, as a user meets it."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from penalized import (
    DataWarning,
    FlexibleMixtureRegression,
    InputError,
    WaveletMixtureRegression,
    assess_groups,
)

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")


@pytest.fixture(scope="module")
def draw(script):
    kinds = script("benchmarks/group_kinds.py")
    return lambda kind, n=300, seed=0: kinds.draw_labelled(kind, seed, n, points=16)


def plain(n, seed=0):
    """White curves, their index of variance 1, its function, and normal noise."""
    rng = np.random.default_rng(seed)
    function = np.sin(np.linspace(0, 2 * np.pi, 16))
    X = rng.normal(size=(n, 16))
    function /= np.linalg.norm(function)
    return X, X @ function, function, rng.normal(size=n)


def size_of(model, X, s, group=0):
    """The slope of a group's integral on the true index."""
    integral = np.trapezoid(X * model.coef_functions_[group], model.grid_)
    return np.polyfit(s, integral, 1)[0]


def test_two_levels_of_a_bent_relation(draw):
    X, y, groups = draw("levels, bent", 2300)
    model = FlexibleMixtureRegression().fit(X[:300], y[:300])
    assert model.n_groups_ == 2
    assert re.search(r"the same relation, 1\.[123] higher in group 1", model.summary())
    np.testing.assert_array_equal(*model.coef_functions_)
    np.testing.assert_allclose(model.membership(X[:300], y[:300]), model.responsibilities_)
    np.testing.assert_allclose(model.weights_, [0.65, 0.35], atol=0.06)
    assert model.evidence_.summary() == assess_groups(model.em_, X[:300], y[:300]).summary()

    X = X[300:]
    y = y[300:]
    groups = groups[300:]
    assert adjusted_rand_score(groups, model.membership(X, y).argmax(axis=1)) > 0.85
    each = model.predict_groups(X)
    assert np.std(y - each[np.arange(2000), groups]) < 0.33
    mixed = (each * model.predict_weights(X)).sum(axis=1)
    assert model.line_weight_ < 0.15
    assert np.std(model.predict(X) - mixed) < 0.06
    lower, upper = model.predict_interval(X)
    assert np.mean((lower < y) & (y < upper)) == pytest.approx(0.9, abs=0.03)
    assert model.score(X, y) > model.em_.score(X, y) + 0.15


def test_one_line_has_the_function_and_the_score_of_a_regression():
    X, s, _, e = plain(300)
    model = FlexibleMixtureRegression(n_refits=0).fit(X, 7 - 3 * s + 0.5 * e)
    assert model.description_ == "one group with normal errors"
    assert model.monotone_.all()
    assert size_of(model, X, s) == pytest.approx(-3, rel=0.08)
    resid = 7 - 3 * s + 0.5 * e - model.predict_groups(X)[:, 0]
    expected = stats.norm(0, resid.std()).logpdf(resid).mean()
    assert model.score(X, 7 - 3 * s + 0.5 * e) == pytest.approx(expected, abs=1e-3)


def test_a_monotone_function_has_the_mean_slope_and_a_u_has_none():
    X, s, _, e = plain(400)
    rising = FlexibleMixtureRegression(n_refits=0).fit(X, 4 * np.tanh(s) + 0.2 * e)
    assert size_of(rising, X, s) == pytest.approx(np.mean(4 / np.cosh(s) ** 2), rel=0.08)
    bowl = FlexibleMixtureRegression(response_transform=None, n_refits=0).fit(
        X, 5 * (s + 0.2) ** 2 + e
    )
    assert rising.monotone_.all()
    assert not bowl.monotone_.any()
    assert abs(size_of(bowl, X, s)) == pytest.approx(1 / s.std(), rel=0.08)
    assert "sign has no meaning" in bowl.summary()


def test_a_small_group_does_not_shrink_the_large_ones_function():
    X, s, _, e = plain(110)
    y = s + 0.3 * e + 6 * (np.arange(110) < 16)
    noise = np.random.default_rng(1).normal(size=(110, 6))
    model = FlexibleMixtureRegression(n_refits=0).fit(X, y, covariates=noise)
    assert np.bincount(model.labels_).tolist() == [94, 16]
    assert size_of(model, X, s) == pytest.approx(1, rel=0.1)


def test_predictions_are_in_the_responses_units_and_stay_tame():
    X, s, _, e = plain(2300)
    y = np.exp(0.7 * s + 0.35 * e)
    model = FlexibleMixtureRegression().fit(X[:300], y[:300])
    assert (model.n_groups_, model.power_) == (1, 0)
    assert np.mean(model.predict(X[300:]) / np.exp(0.7 * s[300:] + 0.35**2 / 2)) == pytest.approx(
        1, abs=0.05
    )
    bent = FlexibleMixtureRegression(response_transform=None).fit(
        X[:300], (s + 0.4 * s**2 + 0.3 * e)[:300]
    )
    steps = np.diff(bent.predict(np.outer([10, 20, 30], X[s.argmax()])))
    assert "bent" in bent.description_
    assert steps[0] == pytest.approx(steps[1], rel=0.02)


def test_a_fixed_number_of_groups_is_given_with_a_warning(draw):
    X, y, _ = draw("skewed", 150)
    with pytest.warns(
        DataWarning, match="2 groups because that was asked for, and not by the evidence"
    ):
        model = FlexibleMixtureRegression(2, n_refits=0).fit(X, y)
    assert model.responsibilities_.shape == (150, 2)
    assert model.evidence_.verdict != "supported"
    with pytest.warns(DataWarning, match="not by the evidence, which gives 2"):
        assert FlexibleMixtureRegression(1, n_refits=0).fit(*draw("crossing")[:2]).n_groups_ == 1


def test_a_restricted_model_makes_no_false_groups(draw):
    X, y, _ = draw("gamma")
    model = FlexibleMixtureRegression(family="normal", response_transform=None, n_refits=0).fit(
        X, y
    )
    assert (model.n_groups_, model.power_) == (1, 1)
    assert "skewed" not in model.description_


def test_a_binary_response_gives_probabilities():
    X, s, _, _ = plain(1000)
    y = np.where(2 * s + np.random.default_rng(1).logistic(size=1000) > 0, "yes", "no")
    model = FlexibleMixtureRegression().fit(X, y)
    assert model.classes_.tolist() == ["no", "yes"]
    assert model.n_groups_ == 1
    assert np.abs(model.predict(X) - 1 / (1 + np.exp(-2 * s))).mean() < 0.05
    assert size_of(model, X, s) == pytest.approx(2, rel=0.2)
    assert set(np.ravel(model.predict_interval(X))) == {0, 1}


def test_limits_are_kept_and_do_not_flatten_the_function():
    X, s, _, e = plain(300)
    model = FlexibleMixtureRegression(limits=(None, 0.3)).fit(X, np.minimum(s + 0.3 * e, 0.3))
    assert model.predict(X).max() <= 0.3 + 1e-12
    assert model.predict_interval(X)[1].max() == 0.3
    assert size_of(model, X, s) == pytest.approx(1, rel=0.1)


@pytest.mark.slow
def test_visits_share_a_group():
    X, s, _, e = plain(320)
    rng = np.random.default_rng(1)
    ids = np.resize(np.arange(80), 320)
    high = rng.random(80) < 0.4
    level = rng.normal(0, 0.3, 80)
    y = s + 0.4 * s**2 + 2.5 * high[ids] + level[ids] + 0.3 * e
    model = FlexibleMixtureRegression(n_refits=0).fit(X, y, subjects=ids)
    assert adjusted_rand_score(high[ids], model.labels_) > 0.9
    np.testing.assert_allclose(model.membership(X, y, subjects=ids), model.responsibilities_)
    assert adjusted_rand_score(high, model.membership(X[:80], y[:80]).argmax(axis=1)) > 0.8
    lower, upper = model.predict_interval(X)
    assert np.mean((lower < y) & (y < upper)) == pytest.approx(0.9, abs=0.06)


def test_a_gate_predicts_the_group():
    X, s, _, e = plain(400)
    rng = np.random.default_rng(1)
    age = pd.DataFrame({"age": rng.normal(50, 10, 400)})
    chance = 1 / (1 + np.exp(-(age.age - 55) / 8))
    y = s + 0.4 * s**2 + 2 * (rng.random(400) < chance) + 0.3 * e
    model = FlexibleMixtureRegression(n_refits=0).fit(X, y, gate=age)
    assert "weights that depend on covariates" in model.description_
    assert np.abs(model.predict_weights(X, gate=age)[:, 1] - chance).mean() < 0.05


def test_several_predictors_with_an_image():
    X, s, _, e = plain(300)
    rng = np.random.default_rng(1)
    image = rng.normal(size=(300, 4, 4))
    high = rng.random(300) < 0.4
    index = s + image[:, :2, :2].sum(axis=(1, 2)) / 2
    model = FlexibleMixtureRegression(n_refits=0).fit(
        {"curve": X, "scan": image}, index + 2 * high + 0.3 * e
    )
    scan = model.coef_functions_["scan"]
    assert scan.shape == (2, 4, 4)
    assert scan[0, :2, :2].mean() == pytest.approx(8, rel=0.15)
    assert model.plot().get_legend().get_texts()[1].get_text() == "Group 1"
    assert [ax.get_title() for ax in model.plot(predictor="scan")] == ["Group 0", "Group 1"]
    plt.close("all")


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"n_groups": 0}, "n_groups"),
        ({"family": "poisson"}, "family"),
        ({"response_transform": "log"}, "negative response"),
        ({"n_groups": 12}, "degenerate|too few"),
    ],
)
def test_bad_settings_are_named(settings, message):
    X, s, _, e = plain(20)
    with pytest.raises(InputError, match=message):
        FlexibleMixtureRegression(**settings).fit(X, s + e)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bike", "seoul_bike", "school"])
def test_known_groups_are_found_in_real_data(script, shared_data, name):
    (row,) = script("benchmarks/groups.py").real(shared_data, name, n_refits=0)
    assert row["verdict"] == "supported"
    assert float(row["agreement"]) >= 0.6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["victoria", "victoria_midweek", "gasoline", "canadian_weather"])
def test_none_are_claimed_where_none_are_known(script, shared_data, name):
    X, y, grid = script("benchmarks/real_data.py").read(shared_data, name)
    em = WaveletMixtureRegression().fit(X, y, grid)
    assert assess_groups(em, X, y).verdict != "supported"
