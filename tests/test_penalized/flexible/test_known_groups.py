"""Known groups: their functions, their test, the predicted benefit and the value of a rule."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from penalized import DataWarning, FlexibleMixtureRegression, InputError
from penalized._data import Details, read_training
from penalized._flexible.verdict.known_groups import rule_table

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")


@pytest.fixture(scope="module")
def studies(script):
    return script("tests/reference/studies.py")


def fit(study, n_refits=0, family="auto", **given):
    model = FlexibleMixtureRegression(n_refits=n_refits, family=family)
    return model.fit(study["X"], study["y"], **{"by": study["by"]} | given)


@pytest.fixture(scope="module")
def trial(studies):
    study = studies.trial("benefit varies, bent", 1)
    return study, fit(study, 5, better="higher")


def test_a_benefit_that_rests_on_contradictory_predictions_is_named(studies, recwarn):
    study = studies.trial("benefit varies", 1)
    model = fit(study | {"y": np.exp(study["y"] / study["y"].std())})
    new = study["X"][:10].copy()
    recwarn.clear()
    model.predict_benefit(new)
    assert not recwarn.list
    new[7] = 8 * study["X"][study["y"] > np.quantile(study["y"], 0.8)].mean(axis=0)
    with pytest.warns(DataWarning, match="Do not rely on .* for row 7 ") as caught:
        model.predict_benefit(new)
    assert {warning.filename for warning in caught} == {__file__}


def test_the_contrast_is_found_and_the_prognosis_stays_out_of_it(studies, trial):
    known = trial[1].known_groups_
    assert known.levels == ("placebo", "drug")
    assert known.p_value < 0.001
    new = studies.trial("benefit varies", 0, 2000)["X"]
    by_contrast = studies.index(new, known.contrasts[0])
    slopes = np.linalg.lstsq(
        np.column_stack([studies.index(new, f) for f in (studies.EARLY, studies.LATE)]), by_contrast
    )[0]
    assert_allclose(slopes, [0, 0.8], atol=0.2)


def test_the_benefit_is_the_gap_between_the_levels_predictions(studies, trial):
    model = trial[1]
    new = studies.trial("benefit varies", 0, 500)
    table = model.predict_benefit(new["X"])
    for level in ("placebo", "drug"):
        assert_allclose(table[f"prediction_{level}"], model.predict(new["X"], by=[level] * 500))
    assert_allclose(table.benefit, table.prediction_drug - table.prediction_placebo)
    assert np.corrcoef(table.benefit, new["benefit"])[0, 1] > 0.9
    held = (table.benefit_lower < new["benefit"]) & (new["benefit"] < table.benefit_upper)
    assert held.mean() > 0.8
    assert (table.benefit_upper - table.benefit_lower).mean() < 1.6


def test_a_lower_response_can_be_the_better(trial):
    study, higher = trial
    lower = fit(study | {"y": -study["y"]}, 5, better="lower")
    benefits = [model.predict_benefit(study["X"]).benefit for model in (higher, lower)]
    assert np.corrcoef(*benefits)[0, 1] > 0.9  # It would be negative without `better`.
    rules = [model.known_groups_.rule for model in (higher, lower)]
    assert_allclose(rules[0].value, -rules[1].value, atol=0.06)
    assert (rules[1].gain.iloc[1:] > 0.15).all()


@pytest.mark.slow
def test_the_p_value_is_uniform_under_a_bent_prognosis_and_unequal_errors(studies):
    p_values = []
    for seed in range(30):
        study = studies.trial("equal benefit", seed, 100)
        noise = np.random.default_rng(seed).normal(size=100) * (study["by"] == "drug")
        study["y"] += 0.4 * studies.index(study["X"], studies.EARLY) ** 2 + noise
        p_values.append(fit(study).known_groups_.p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("family", ["binary", "count", "images"])
def test_three_levels_of_which_one_differs(studies, family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(450, 16))
    by = np.array(["a", "b", "c"])[rng.integers(3, size=450)]
    mean = X[:, :4].sum(axis=1) / 3 + (by == "c") * X[:, 12:].sum(axis=1)
    y = {
        "binary": 1.0 * (2 * mean + rng.logistic(size=450) > 0),
        "count": rng.poisson(np.exp(mean / 2)),
        "images": mean + rng.normal(size=450),
    }[family]
    shaped = X.reshape(-1, 4, 4) if family == "images" else X
    known = fit({"X": shaped, "y": y, "by": by}).known_groups_
    assert known.p_value < 0.001
    assert known.contrasts.shape == (2, *shaped.shape[1:])
    of_b, of_c = known.contrasts.reshape(2, 16)[:, 12:].mean(axis=1)
    assert of_c > 3 * abs(of_b)


def test_known_groups_are_no_hidden_ones(studies):
    study = studies.trial("no difference", 0)
    study["y"] += 4 * (study["by"] == "drug") * studies.index(study["X"], studies.LATE)
    assert fit(study, by=None).n_groups_ == 2
    assert fit(study).n_groups_ == 1


@given(seed=st.integers(0, 1000), levels=st.integers(2, 3))
def test_the_rules_value_is_the_augmented_weighted_mean(seed, levels):
    rng = np.random.default_rng(seed)
    by = rng.permutation(np.arange(60) % levels)
    y = rng.normal(size=60)
    X = rng.normal(size=(60, 8))
    layout, sample = read_training(X, y, None, None, None, details=Details(by=by))
    means = rng.normal(size=(levels, 60))
    table = rule_table(means, sample, layout.known)

    def values(given):
        stand_in = means[given, np.arange(60)]
        return stand_in + (given == by) * levels * (y - stand_in)

    of_rule = values(means.argmax(axis=0))
    gains = of_rule - values(np.ones(60, int))
    assert_allclose(table.iloc[0, :2], [of_rule.mean(), stats.sem(of_rule)])
    assert_allclose(table.loc["1", ["gain", "gain_se"]], [gains.mean(), stats.sem(gains)])


@pytest.mark.parametrize(
    "given, message",
    [
        ({"by": ["a"] * 195 + ["b"] * 5}, "at least 10 subjects.*'b' has 5 subjects"),
        ({"by": ["a", "b"] * 99 + ["a", None]}, "row 199"),
        ({"by": ["a"] * 200}, "needs two levels"),
        ({"by": ["a", "b"]}, "200"),
        ({"reference": "sham"}, "'sham' is no level"),
        ({"better": "more"}, "higher"),
        ({"by": None, "better": "lower"}, "give by too"),
        (
            {"by": pd.Series(["a", "b"] * 100, name="arm"), "covariates": {"arm": range(200)}},
            "both a covariate and by",
        ),
    ],
)
def test_bad_levels_are_refused(trial, given, message):
    with pytest.raises(InputError, match=message):
        fit(trial[0], **given)


def test_a_prediction_needs_a_level_that_the_fit_knows(trial):
    study, model = trial
    with pytest.raises(InputError, match=r"'Drug' in row 1 .* It knows 'placebo' and 'drug'"):
        model.predict(study["X"][:2], by=["drug", "Drug"])
    with pytest.raises(InputError, match="Give each row's as by="):
        model.predict(study["X"][:2])


def test_a_crossovers_equal_responses_are_not_replicate_scans():
    rng = np.random.default_rng(0)
    y = rng.normal(size=40)
    y[1] = y[0]
    details = Details(by=["a", "b"] * 20)
    ids = np.arange(20).repeat(2)
    sample = read_training(
        rng.normal(size=(40, 8)), y, None, None, None, None, ids, details=details
    )[1]
    assert sample.known_levels.tolist() == [0, 1] * 20


def test_a_benefit_can_follow_a_covariate(studies):
    study = studies.trial("equal benefit", 2)
    age = np.random.default_rng(0).normal(size=(200, 1))
    y = study["y"] + age[:, 0] * (study["by"] == "drug")
    table = fit(study | {"y": y}, covariates=age).predict_benefit(study["X"], age)
    assert np.polyfit(age[:, 0], table.benefit, 1)[0] == pytest.approx(1, abs=0.2)
