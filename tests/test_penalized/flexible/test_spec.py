"""`search`, `fit` and `simulate`, as anything that repeats an analysis would use them."""

from dataclasses import replace

import numpy as np
import pytest

from penalized import WaveletMixtureRegression
from penalized._data.folds import Folds
from penalized._data.units import Subjects
from penalized._flexible.fitting.fitted import fit
from penalized._flexible.model.columns import Column, ColumnKind
from penalized._flexible.model.features import Feature
from penalized._flexible.model.spec import simulate
from penalized._flexible.model.terms import Term
from penalized._flexible.search.search import SearchSettings, search
from penalized._inference.forecast import Forecast
from penalized._inference.held_out import error_table, held_out

FUNCTION = np.r_[np.full(4, 4.0), np.zeros(4)]
TRAPEZOID = np.r_[0.5, np.ones(6), 0.5] / 7
EFFECTS = FUNCTION * TRAPEZOID


def two_levels(seed, n=300, gap=4.0):
    """Two groups that share one function, and errors with a standard deviation of 0.4."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 8))
    return X, X @ EFFECTS + gap * (rng.random(n) < 0.3) + rng.normal(0, 0.4, n)


@pytest.fixture(scope="module")
def em():
    return WaveletMixtureRegression((1, 2), j0=0).fit(*two_levels(0))


@pytest.fixture(scope="module")
def specs(em):
    return search(em._read(*two_levels(0), None), SearchSettings(em._mixture, 2, 1, 0)).specs


def test_a_spec_says_what_is_shared_and_what_is_by_group(specs):
    assert {count: spec.n_groups for count, spec in specs.items()} == {1: 1, 2: 2}
    features = specs[2].features
    assert features.own == {Feature.LEVEL, Feature.SHARE}
    assert features.shared == {Feature.LEVEL, Feature.SLOPE, Feature.FUNCTION, Feature.SPREAD}
    assert Feature.FAN not in features


def test_a_spec_fits_other_subjects_and_a_fit_serves_as_a_spec(em, specs):
    first = fit(specs[2], em._read(*two_levels(1, gap=3.0), None))
    sample = em._read(*two_levels(2, n=2000, gap=5.0), None)
    second = fit(first, sample)
    assert np.ptp(first.group_means(sample), axis=1) == pytest.approx(3, abs=0.2)
    assert np.ptp(second.group_means(sample), axis=1) == pytest.approx(5, abs=0.1)
    np.testing.assert_allclose(*second.functions.values(), [FUNCTION] * 2, atol=0.25)


def test_what_the_likelihood_cannot_do_is_refused(em, specs):
    with pytest.raises(ValueError, match="SKEW vary"):
        Term.of(Feature.SKEW, column=Column(ColumnKind.SIZE))
    visits = replace(em._read(*two_levels(1), None), subjects=Subjects(np.full(100, 3)))
    with pytest.raises(ValueError, match="have several rows"):
        fit(specs[1], visits)


def test_simulated_responses_have_the_moments_of_the_fit(em, specs):
    X, y = two_levels(3, n=4000)
    sample = em._read(X, y, None)
    new = simulate(fit(specs[2], sample), sample, np.random.default_rng(0))
    errors = new - X @ EFFECTS
    is_high = errors > 2
    assert abs(np.corrcoef(errors, y - X @ EFFECTS)[0, 1]) < 0.05
    assert is_high.mean() == pytest.approx(0.3, abs=0.03)
    assert errors[is_high].mean() == pytest.approx(4, abs=0.06)
    assert errors[~is_high].std() == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("count", [1, 2])
def test_a_search_of_simulated_responses_prefers_the_spec_that_made_them(em, specs, count):
    sample = em._read(*two_levels(4), None)
    sample = replace(sample, y=simulate(specs[count], sample, np.random.default_rng(1)))
    assert search(sample, SearchSettings(em._mixture, 2, 1, 0)).best().n_groups == count


def test_held_out_errors_match_a_naive_count_and_leave_out_a_failed_fold(em):
    sample = em._read(*two_levels(5, n=50), None)
    folds = Folds.of(sample, None, 0)

    def forecaster(chosen, test):
        means = np.full(len(test), sample.y[chosen].mean())
        forecast = Forecast(means, means - 2, means + 2, -np.abs(means - test.y))
        return {"always": forecast} | ({"mostly": forecast} if 0 in chosen else {})

    forecasts = held_out(forecaster, sample, folds, 1, "Test")
    table = error_table(forecasts, {"always": "", "mostly": "", "never": ""}, sample, folds)
    errors = np.hstack([sample.y[test] - sample.y[train].mean() for train, test in folds.splits])
    assert table.n_scored.tolist() == [50, 40, 0]
    assert table.rmse["always"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert table.log_score["always"] == pytest.approx(-np.abs(errors).mean())
    assert table.coverage["always"] == np.mean(np.abs(errors) <= 2)
