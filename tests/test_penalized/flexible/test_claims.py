"""A fit is described only by what its data support."""

import numpy as np
import pytest

from penalized import FlexibleMixtureRegression
from penalized._data import Folds, read_training
from penalized._estimators import best_of
from penalized._flexible.fitting import Differences, Gap
from penalized._flexible.model import Feature, Response

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")


@pytest.fixture(scope="module")
def draw(script):
    return script("benchmarks/group_kinds.py").draw


@pytest.mark.parametrize("seed, feature", [(7, Feature.SKEW), (6, Feature.BEND), (10, Feature.FAN)])
def test_a_feature_that_is_kept_by_chance_is_not_named(draw, seed, feature):
    model = FlexibleMixtureRegression(n_refits=0).fit(*draw("normal", [seed, 2], 60))
    assert feature in best_of(model).fit.features
    has_skew = Feature.SKEW in best_of(model).fit.features
    assert model.description_ == ("one group" if has_skew else "one group with normal errors")
    assert model.evidence_.table.set_index("model").description["one group"] == model.description_


@pytest.mark.parametrize("kind, words", [("curved", "a bent relation"), ("skewed", "right-skewed")])
def test_a_strong_feature_is_named(draw, kind, words):
    assert words in FlexibleMixtureRegression(n_refits=0).fit(*draw(kind, 0, 150, 16)).description_


def test_groups_are_not_said_to_differ_only_in_level_while_the_fit_has_more():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(160, 8))
    high = rng.random(160) < 0.4
    y = X[:, 2] + 6 * high + np.where(high, 0.72, 0.5) * rng.normal(size=160)
    model = FlexibleMixtureRegression(n_refits=0).fit(X, y)
    assert Feature.SPREAD in best_of(model).fit.features.own
    assert model.description_.startswith("a mixture of 2 groups that differ in level:")


def test_a_posterior_renumbers_the_clear_differences_and_drops_the_others():
    claimed = Differences("the same relation", (Gap(level=1.2, is_even=True, spread=1.5),))
    assert claimed.words == "the same relation, 1.2 higher and 1.5 times the spread in group 1"
    noise = np.random.default_rng(0).normal(0, 0.1, size=(4000, 2))
    clear = noise + np.array([1, 3])
    doubtful = noise + np.array([1, 1.2])
    assert claimed.given(clear, clear, doubtful, 0.95).words.endswith(", 2 higher in group 1")
    assert claimed.given(doubtful, clear, clear, 0.95).gaps[0].level is None
    assert claimed.given(doubtful, clear, clear, 0.95).gaps[0].spread == pytest.approx(3, rel=0.01)
    assert claimed.given(clear, clear, doubtful, 0.5).gaps[0].spread == pytest.approx(1.2, rel=0.01)
    assert claimed.given(clear, clear, clear, 0.95).gaps[0].slope is None


def test_responses_that_tie_at_the_top_by_rounding_are_no_ceiling():
    y = np.sort(np.random.default_rng(0).normal(size=200))
    rounded = y.round(1)
    assert np.isinf(Response.learn(np.minimum(rounded, rounded[-3])).limits[1])
    assert Response.learn(np.minimum(rounded, rounded[-12])).limits[1] == rounded[-12]
    assert Response.learn(np.clip(y, y[20], y[-3])).limits == (y[20], y[-3])
    assert Response.learn(np.r_[rounded, -99, -99, -99]).limits[0] == -99


def test_outcomes_that_the_curves_all_but_separate_are_warned_of(draw):
    X, _ = draw("normal", 0, 48, 16)
    sharp = X[:, 4] > 0
    blurred = X[:, 4] + 1.2 * np.random.default_rng(1).normal(size=48) > 0
    rare = X[:, 4] + np.random.default_rng(1).normal(size=48) > 2
    for outcome, warns in ((sharp, True), (blurred, False), (rare, False)):
        notes = FlexibleMixtureRegression(n_refits=0).fit(X, outcome).notes_
        assert any("all but separate" in note for note in notes) == warns


@pytest.mark.parametrize("power", [0.5, 0])
def test_a_fit_on_the_scale_of_roots_or_logs_predicts_nothing_negative(draw, power):
    X, y = draw("normal", 0, 100, 16)
    model = FlexibleMixtureRegression().fit(X, np.abs(y + 2.8) ** 2 if power else np.exp(y))
    assert model.power_ == power
    assert model.predict(3 * X).min() >= 0


def test_rows_without_an_id_are_held_out_apart():
    X = np.random.default_rng(0).normal(size=(40, 8))
    sample = read_training(X, X[:, 0], None, None, None, None, None)[1]
    folds = Folds.of(sample, [*["", "NA"] * 15, *"aabbccddee"], 0)
    assert len(np.unique(folds.units)) == 35
