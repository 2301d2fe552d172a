"""Refits of the whole search: the held-out forecasts and the stability that they give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from penalized import DataWarning, FlexibleMixtureRegression, InputError
from penalized._data import Details, Folds, read_training
from penalized._estimators.flexible import best_of
from penalized._flexible.fitting.predictor import Outcomes
from penalized._flexible.verdict.refits import held_out_forecasts, refit_search, tuned_blend
from penalized._flexible.verdict.stability import jaccard_indices, mean_jaccard


def draw(n, seed=0):
    """Curves, an index of variance 1, standard normal noise, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 8))
    return X, X[:, 2:6].sum(axis=1) / 2, rng.normal(size=n), rng


def refits_of(X, y, covariates=None):
    best = best_of(FlexibleMixtureRegression(n_refits=0).fit(X, y, covariates=covariates))
    sample = best.mixture.layout.read(X, y, covariates)
    settings = replace(best.settings, n_refits=5)
    return refit_search(settings, best.mixture, sample, Folds.of(sample, None, 0), 0)


@pytest.fixture(scope="module")
def bent():
    X, s, e, _ = draw(80)
    y = s + 0.4 * s**2 + 0.3 * e
    return X, y, refits_of(X, y)


def test_a_refit_is_the_analysis_that_a_user_would_get_from_its_rows(bent):
    X, y, (refit, *_) = bent
    rows = refit.left_out.rows
    alone = FlexibleMixtureRegression(n_refits=0).fit(X[refit.subjects], y[refit.subjects])
    assert sorted([*rows, *refit.subjects]) == list(range(80))
    assert refit.judgement.margin == pytest.approx(alone.evidence_.margin)
    np.testing.assert_allclose(refit.left_out.pair.fit.means, alone.predict_groups(X[rows])[:, 0])


def test_a_folds_own_responses_do_not_tune_its_forecasts(bent):
    *_, (first, second, *others) = bent
    outcomes = Outcomes(first.left_out.pair.line.means + 5, first.left_out.outcomes.censored)
    changed = replace(first, left_out=replace(first.left_out, outcomes=outcomes))
    before, after = (
        np.array(held_out_forecasts([one, second, *others], 80)["best"]) for one in (first, changed)
    )
    np.testing.assert_array_equal(before[:, first.left_out.rows], after[:, first.left_out.rows])
    assert (after[2] > before[2])[second.left_out.rows].all()


def test_the_refits_tune_the_predictions(bent):
    X, y, refits = bent
    model = FlexibleMixtureRegression().fit(X, y)
    assert model.line_weight_ == pytest.approx(1 - tuned_blend(refits, False).weight)
    assert model.line_weight_ < 0.25


def test_clear_groups_come_back_in_every_refit_that_is_asked_for():
    X, s, e, rng = draw(120)
    y = s + 3 * (rng.random(120) < 0.4) + 0.3 * e
    table = FlexibleMixtureRegression(n_refits=7).fit(X, y).stability_
    assert table.verdict.tolist() == ["supported"] * 7
    assert table.margin.nunique() == 7
    assert table.n_groups.tolist() == [2] * 7
    assert mean_jaccard(table).min() > 0.95


def test_a_group_that_was_forced_on_noise_dissolves():
    X, s, e, _ = draw(100)
    with pytest.warns(DataWarning) as caught:
        model = FlexibleMixtureRegression(3).fit(X, s + 0.5 * e)
    assert any("dissolves" in str(one.message) for one in caught)
    assert (model.stability_.n_groups == 1).all()


def test_a_refit_that_fails_is_counted_and_said():
    X = draw(30)[0]
    with pytest.warns(DataWarning) as caught:
        model = FlexibleMixtureRegression().fit(X, np.arange(30) == 0)
    assert any("No model could be fitted in 1 of 5 refits" in str(one.message) for one in caught)
    assert model.stability_.verdict.tolist().count("failed") == 1
    assert np.isfinite(model.predict(X)).all()


def test_a_response_that_a_folds_scale_rules_out_leaves_the_blend_sound():
    X, s, e, _ = draw(80)
    y = np.r_[-0.1, np.exp(s + 0.2 * e)[1:]]
    refits = refits_of(X, y)
    (left_out,) = (refit.left_out for refit in refits if 0 in refit.left_out.rows)
    assert left_out.response.power == 0
    assert left_out.pair.fit.log_scores[0] == -np.inf
    assert tuned_blend(refits, False).shape_weight >= 0.75
    assert np.isfinite(held_out_forecasts(refits, 80)["best"].log_scores).all()


def test_a_covariate_that_is_constant_in_a_fold_has_no_effect_there():
    X, s, e, _ = draw(60)
    dose = np.r_[0.2, np.full(59, 0.1)]
    refits = refits_of(X, s + 0.5 * e, covariates=dose)
    for forecast in held_out_forecasts(refits, 60).values():
        assert abs(forecast.means[0]) < 3


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=1, max_size=30))
def test_jaccard_indices_are_those_of_sets(pairs):
    labels, others = np.array(pairs).T
    ours = [set(np.flatnonzero(labels == r)) for r in range(3)]
    theirs = [set(np.flatnonzero(others == r)) for r in set(others)]
    expected = [max(len(a & b) / len(a | b) for b in theirs) for a in ours]
    np.testing.assert_allclose(jaccard_indices(labels, others, 3), expected)


@pytest.mark.parametrize(
    "details, count",
    [
        (Details(), 12),
        (Details(time=np.arange(100)), 12),
        (Details(clusters=np.arange(100) % 5), 0),
    ],
    ids=["subjects", "a time", "five sites"],
)
def test_further_training_sets_are_new_and_keep_units_whole(details, count):
    X = draw(100)[0]
    ids = None if details.time is not None else [str(k % 50) for k in range(100)]
    sample = read_training(X, X[:, 0], None, None, None, None, None, details=details)[1]
    folds = Folds.of(sample, ids, 0)
    further = folds.further(sample, 12, 0)
    assert (
        len({tuple(one) for one in (*further, *(train for train, _ in folds.splits))}) == 5 + count
    )
    units = np.arange(100) // 10 if ids is None else np.arange(100) % 50
    for subjects in further:
        assert len(subjects) == 80
        assert (pd.Series(np.isin(range(100), subjects)).groupby(units).nunique() == 1).all()


@pytest.mark.parametrize("count", [3, -1, 5.5])
def test_too_few_refits_are_refused(count):
    with pytest.raises(InputError, match="n_refits"):
        FlexibleMixtureRegression(n_refits=count).fit(*draw(30)[:2])
