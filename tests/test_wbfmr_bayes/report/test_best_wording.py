"""The sentences on the best model claim no more than its fit holds."""

import re

import numpy as np
import pandas as pd
import pytest

from penalized._flexible.model.features import Feature
from wbfmr_bayes import FlexiblePosterior, compare, load, save

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::penalized.DataWarning")]

# These leave out the compared methods that a sentence does not need.
SPARSE = {"prior": "sparse_laplace", "n_resamples": 0, "n_refits": 0}
NONE = {"prior": (), "n_resamples": 0, "n_refits": 0}


def draw(seed, n=200):
    """White curves, indexes of variance 1 on their two halves, normal noise, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 16))
    return X, X[:, 2:6].sum(axis=1) / 2, X[:, 10:14].sum(axis=1) / 2, rng.normal(size=n), rng


def test_a_weak_effect_elsewhere_is_not_called_none_or_of_the_same_shape():
    X, s, u, e, rng = draw(0)
    y = np.where(rng.random(200) < 0.3, 10 + 0.6 * u + 2 * e, 3 * s + 0.7 * e)
    first = compare(X, y, **NONE).summary(brief=True).splitlines()[0]
    assert "slopes of their own on a shared index" in first
    assert "a slope near zero" in first


def test_weights_that_follow_a_covariate_are_not_called_a_changing_relation():
    X, s, _, e, rng = draw(0)
    age = rng.normal(size=200)
    y = 2 * s + 4 * age - 5 * (rng.logistic(size=200) < 2 * age - 0.5) + 0.7 * e
    result = compare(X, y, covariates=pd.DataFrame({"age": age}), **NONE)
    said = result.summary(brief=True)
    assert result.best.n_groups_ == 2
    assert Feature.SWITCH_BY_COVARIATE in result._result.best.fit.features
    assert "weights that depend on covariates" in said
    assert "relation that changes" not in said
    assert "Membership is predicted from the covariates" in said
    assert "regimes" not in said


def test_groups_whose_weights_follow_the_curves_may_be_only_regimes():
    X, s, u, e, rng = draw(0, 400)
    y = s + 5 * (rng.logistic(size=400) < 1.5 * u - 0.5) + 0.5 * e
    said = compare(X, y, gate_curves=True, **NONE).summary(brief=True)
    assert "They may be only regimes" in said
    assert "Membership is predicted from the curves" in said


def test_one_group_is_not_called_unbeaten_where_the_response_alone_is_grouped():
    X, _, _, e, rng = draw(0)
    said = compare(X, 5 * (rng.random(200) < 0.35) + e, **NONE).summary()
    assert "The response itself does look grouped" in said
    assert "The answers take the subjects as one group" in said


@pytest.mark.parametrize("slope", [-1, 1])
def test_an_effect_that_is_reversed_for_a_minority_is_said_to_be(slope):
    X, s, _, e, rng = draw(0)
    few = rng.random(200) < 0.25
    result = compare(X, np.where(few, slope, 3) * s + 0.7 * e, covariates=1.0 * few, **SPARSE)
    said = result.summary(brief=True)
    shares = [int(x) / 100 for x in re.findall(r"the other way for about (\d+)%", said)]
    assert "The mean effect is positive" in said
    assert shares == pytest.approx([few.mean()] * (slope < 0), abs=0.05)


def test_a_level_and_a_spread_each_name_their_scale():
    X, s, _, e, rng = draw(0)
    high = rng.random(200) < 0.4
    y = np.exp(0.6 * s + 1.5 * high + np.where(high, 0.25, 0.1) * e)
    assert re.search(
        r"in the response’s units and 2\.\d times the spread \(on the log scale\) in group 1",
        compare(X, y, **NONE).summary(brief=True),
    )


def test_a_group_with_its_own_index_rises_along_its_function():
    X, s, u, e, rng = draw(0, 300)
    other = rng.random(300) < 0.4
    index = np.where(other, 0.7 * u - s, s)
    result = compare(X, index + 0.3 * index**2 + other + 0.27 * e, **NONE)
    summaries = result._result.answering.estimates.summaries
    assert Feature.FUNCTION_PART in summaries.fit.features
    for own, function in zip(summaries.indexes, result.best.coef_functions_, strict=True):
        assert np.corrcoef(own, X @ function)[0, 1] > 0.95


def test_three_groups_of_which_two_share_a_function_are_not_all_called_different():
    X, s, u, e, rng = draw(0, 300)
    group = rng.choice(3, 300)
    y = 2 * np.tanh(np.where(group == 2, u, s)) + 2.5 * (group == 1) + 0.27 * e
    said = compare(X, y, **NONE).summary(brief=True)
    assert "3 groups" in said
    assert "functions that are not all alike" in said


@pytest.mark.parametrize("bend", [0, 0.5], ids=["the paper's model", "a flexible one"])
def test_the_groups_that_users_see_are_the_posteriors(bend, tmp_path):
    X, s, _, e, rng = draw(1)
    high = rng.random(200) < 0.4
    y = (s + bend * s**2) * (1 + high) + 4 * high + 0.4 * e
    result = compare(X, y, **SPARSE)
    post = result.best_posterior
    assert isinstance(post, FlexiblePosterior) == bool(bend)
    shares = result.memberships.filter(like="group_probability").to_numpy()
    np.testing.assert_array_equal(shares, post.responsibilities_)
    assert not np.array_equal(shares, result.best.responsibilities_)
    expected = [shares[post.labels_ == r].mean(axis=0) for r in (0, 1)]
    np.testing.assert_allclose(result.classification, expected)
    assert "their mean probability of group 1" in result.to_html()

    (gap,) = result._result.answering.differences.gaps
    assert gap != result._result.best.fit.differences.gaps[0]
    sign = 1 if np.mean(post.labels_ == high) > 0.5 else -1
    assert sign * gap.level == pytest.approx(4 + np.mean(s + bend * s**2), abs=0.25)
    if bend:
        assert gap.level == pytest.approx(post.differences().estimate[0])
    else:
        assert gap.slope**sign == pytest.approx(2, rel=0.15)
    assert f"{abs(gap.level):.2g} " in result.summary(brief=True).splitlines()[0]
    save(result, tmp_path / "fit.nc")
    back = load(tmp_path / "fit.nc")
    assert back.summary() == result.summary()
    assert back.best.evidence_.difference == result.best.evidence_.difference


def test_a_gates_covariate_that_moves_only_the_response_has_no_clear_odds_ratio():
    X, s, _, e, rng = draw(0)
    dose = rng.normal(size=200)
    y = s + 2 * (rng.random(200) < 0.4) + 0.8 * dose + 0.4 * e
    result = compare(X, y, gate=pd.DataFrame({"dose": dose}), num_chains=2, thinning=2, **SPARSE)
    assert len(result.odds_ratios)
    assert result.odds_ratios.lower.isna().all()
    assert any("Do not report its odds ratios" in note for note in result.warnings)
    odds = result.best_posterior.draws_.intervals().loc["gate: dose", 1]
    assert odds.lower < 0 < odds.upper


def test_one_yes_or_no_for_each_subject_brings_no_advice_to_test_for_groups():
    X, s, _, e, _ = draw(0, 48)
    advice = compare(X, s + e > 0, family="binary", **NONE).summary(brief=True).splitlines()[-1]
    assert advice.startswith("Next. Test whether the curves matter")


def test_a_true_gate_is_not_taken_for_an_effect_on_the_response():
    X, s, _, e, rng = draw(0, 120)
    age = rng.normal(size=120)
    y = s + 2 * (rng.logistic(size=120) < 2 * age) + 0.4 * e
    result = compare(X, y, gate=pd.DataFrame({"age": age}), **NONE)
    assert Feature.ADJUSTMENT in result._result.best.fit.features
    assert len(result.odds_ratios)
    assert not any("odds ratios" in note for note in result.warnings)
