"""What the flexible model answers when rows share sites, days or curves."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from penalized import DataWarning, FlexibleMixtureRegression, InputError
from penalized._data import Details, Folds, held_out_source, read_training, resample_subjects
from penalized._estimators import best_of
from penalized._flexible.verdict.dependence import _within_p_value, dependence_warnings
from penalized._flexible.verdict.refits import held_out_forecasts, refit_search


@pytest.fixture(scope="module")
def dependent(script):
    return script("tests/reference/studies.py").dependent


def fit(X, y, n_refits=0, **given):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return FlexibleMixtureRegression(n_refits=n_refits).fit(X, y, **given)


def given_in(study):
    return {name: study[name] for name in ("clusters", "time") if name in study}


def warns_of_dependence(model):
    return any("may be false" in note for note in model.notes_)


@pytest.fixture(scope="module")
def sites(dependent):
    study = dependent("8 sites, 0.5", 0, effect=1)
    return study, fit(study["X"], study["y"], 5, clusters=study["clusters"])


@pytest.fixture(scope="module")
def days(dependent):
    study = dependent("days, 0.9", 0, effect=1)
    return study, fit(study["X"], study["y"], time=study["time"])


@pytest.mark.parametrize("kind", ["days, 0.9", "trend", "8 sites, 0.5"])
def test_what_rows_share_is_not_credited_to_the_curves(dependent, kind):
    study = dependent(kind, 0)
    untold = fit(study["X"], study["y"])
    told = fit(study["X"], study["y"], **given_in(study))
    assert "ignores the curves" not in untold.description_
    assert "one group that ignores the curves" in told.description_
    assert warns_of_dependence(untold) == ("time" in study)
    assert not warns_of_dependence(told)


@pytest.mark.parametrize("kind", ["days, 0.5", "30 sites, 0.2"])
def test_groups_are_found_within_sites_and_days(dependent, kind):
    study = dependent(kind, 0, effect=1, gap=3.5)
    model = fit(study["X"], study["y"], **given_in(study))
    assert model.n_groups_ == 2
    assert np.mean(model.labels_ == study["group"]) > 0.92
    again = model.membership(study["X"], study["y"], **given_in(study))
    assert np.mean(again.argmax(axis=1) == model.labels_) > 0.98


def test_a_known_site_is_predicted_with_its_level(sites):
    study, model = sites
    X = study["X"]
    site = study["clusters"]
    unknown = model.predict(X)
    assert_allclose(model.predict(X, clusters=site + 100), unknown)
    assert_allclose(model.predict(X, clusters=1.0 * site), model.predict(X, clusters=site))
    shifts = pd.Series(model.predict(X, clusters=site) - unknown).groupby(site).mean()
    assert_allclose(shifts, pd.Series(study["y"] - unknown).groupby(site).mean(), atol=0.12)
    lower, upper = model.predict_interval(X, clusters=site)
    assert np.mean(upper - lower) == pytest.approx(2 * 1.645 * np.sqrt(0.5), rel=0.12)
    assert np.mean(np.diff(model.predict_interval(X), axis=0)) > 1.15 * np.mean(upper - lower)
    assert model.score(X, study["y"], clusters=site) > model.score(X, study["y"]) + 0.1


def test_a_level_is_less_known_the_further_its_day_is(days):
    study, model = days
    X = np.tile(study["X"].mean(axis=0), (3, 1))
    widths = np.diff(model.predict_interval(X, time=[150.5, 302, 340]), axis=0)[0]
    assert (np.diff(widths) > 0.2).all()
    with pytest.warns(DataWarning, match="far outside"):
        model.predict(X, time=[0, 1, 5000])


def test_dates_and_the_order_of_rows_do_not_matter(days):
    study, model = days
    order = np.random.default_rng(0).permutation(300)
    index = pd.date_range("2020-01-01", periods=300)[order]
    dated = fit(study["X"][order], pd.Series(study["y"][order], index))
    assert any("taken as the time" in note for note in dated.notes_)
    assert np.corrcoef(dated.coef_functions_[0], model.coef_functions_[0])[0, 1] > 0.98
    X = pd.DataFrame(study["X"][order], index)
    assert_allclose(dated.predict(X), dated.predict(X.to_numpy(), time=index))
    with pytest.raises(InputError, match="time must be dates"):
        dated.predict(study["X"], time=study["time"])


def test_rows_with_one_curve_are_a_cluster(dependent):
    study = dependent("shared curves", 0)
    rounding = 1 + 1e-15 * np.random.default_rng(0).normal(size=study["X"].shape)
    model = fit(study["X"] * rounding, study["y"])
    assert any("only 40 distinct curves" in note for note in model.notes_)
    assert "ignores the curves" in model.description_
    assert np.corrcoef(model.predict(study["X"]), study["y"])[0, 1] > 0.6
    assert np.ptp(model.predict(study["X"] + 1e-6)) < 0.5


@pytest.mark.parametrize("by", [None, "response", "sex, then response"])
def test_independent_rows_give_no_warning_however_they_are_sorted(dependent, by):
    study = dependent("independent", 0, effect=0.5)
    sex = np.arange(300) % 2 * (by == "sex, then response")
    order = np.lexsort((study["y"], sex)) if by else np.arange(300)
    assert not warns_of_dependence(fit(study["X"][order], study["y"][order]))


def test_an_index_that_follows_the_rows_is_warned_of_unless_a_covariate_explains_it():
    rng = np.random.default_rng(0)
    age = np.linspace(-2, 2, 100)
    X = rng.normal(0, 0.3, (100, 8)) + age[:, None]
    y = X[:, 2:5].sum(axis=1) + rng.normal(0, 0.3, 100)
    assert any("the fitted index drifts" in note for note in fit(X, y).notes_)
    assert not warns_of_dependence(fit(X, y, covariates=age))
    assert not warns_of_dependence(fit(X, y, clusters=np.arange(100) // 25))


def test_columns_and_orders_that_follow_the_response_give_no_warning(dependent):
    study = dependent("independent", 1, effect=0.5)
    X = study["X"]
    y = study["y"]
    sex = np.arange(300) % 2
    order = np.lexsort((y > 0, sex))
    assert not warns_of_dependence(fit(X[order], y[order] > 0))
    order = np.argsort(y)
    best = best_of(fit(X[order], y[order]))
    candidate = best.fit.evaluate(best.mixture.layout.read(X[order], y[order]))
    unused = {
        "grade": np.array([*"ABCDE"]).repeat(60),
        "scanned": [f"2020-01-0{day}" for day in np.random.default_rng(0).integers(1, 5, 300)],
    }
    assert not dependence_warnings(candidate, unused)


def test_an_unused_column_gets_the_f_test_of_two_nested_regressions():
    rng = np.random.default_rng(0)
    site = rng.integers(6, size=90)
    fitted = np.column_stack([np.ones(90), rng.normal(size=(90, 2)) + site[:, None], site == 0])
    y = rng.normal(size=90) + rng.normal(size=6)[site]
    with_sites = np.column_stack([fitted[:, 1:3], np.eye(6)[site]])
    before, after = (np.linalg.lstsq(matrix, y)[1][0] for matrix in (fitted, with_sites))
    expected = stats.f.sf((before - after) / 4 / (after / 82), 4, 82)
    assert _within_p_value(y, fitted, np.array([*"abcdef"])[site]) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["days, 0.5", "independent"])
def test_a_chance_lead_does_not_make_a_fit_use_the_curves(dependent, kind):
    study = dependent(kind, 11)
    model = fit(study["X"], study["y"], **given_in(study))
    assert 0 < np.diff(model.evidence_.table.bic)[-1] < 6
    assert "ignores the curves" in model.description_


def test_a_covariate_that_names_the_site_does_not_leak_into_its_fold(dependent):
    study = dependent("8 sites, 0.5", 0, 160)
    site = pd.DataFrame({"site": pd.Categorical(study["clusters"])})
    best = best_of(fit(study["X"], study["y"], covariates=site, clusters=site))
    sample = best.mixture.layout.read(study["X"], study["y"], site, details=Details(clusters=site))
    settings = replace(best.settings, n_refits=5)
    refits = refit_search(settings, best.mixture, sample, Folds.of(sample, None, 0), 0)
    table = pd.DataFrame({"y": sample.y, "mean": held_out_forecasts(refits, 160)["best"].means})
    assert table["mean"].notna().all()
    assert table.groupby(study["clusters"]).mean().corr().y["mean"] < 0.5


def test_the_density_at_a_new_site_is_smooth_however_small_the_errors():
    rng = np.random.default_rng(0)
    site = np.arange(80) % 8
    X = rng.normal(size=(80, 8))
    model = fit(X, 5 * rng.normal(size=8)[site] + 0.1 * rng.normal(size=80), clusters=site)
    assert np.ptp([model.score(X[:1], [y]) for y in np.linspace(0, 1, 9)]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["sites and years", "visits in sites", "yes or no, sites", "counts, days"]
)
def test_other_families_and_structures_recover_the_function(script, kind):
    benchmark = script("benchmarks/dependence.py")
    study = benchmark.own_study(kind, 0, 300, 1.0, 0)
    model = fit(study["X"], study["y"], **benchmark.told(kind, study))
    assert model.n_groups_ == 1
    estimate, truth = study["X"] @ model.coef_functions_[0], study["X"] @ study["omega"]
    assert np.corrcoef(estimate, truth)[0, 1] > 0.9
    assert np.polyfit(truth, estimate, 1)[0] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"clusters": ["a"] * 20}, "constant: every row has 'a'"),
        ({"clusters": np.arange(20)}, "different in every row"),
        ({"clusters": [None, *"ab" * 9, "a"]}, "cluster is missing in row 0"),
        ({"clusters": pd.DataFrame({"site": [1, np.nan] * 10})}, "'site' is missing in rows 1, 3"),
        ({"clusters": [1, 2]}, "each of the 20 rows, not 2"),
        ({"clusters": "site"}, "not a column's name"),
        ({"time": np.ones(20)}, "is constant"),
        ({"time": np.arange(20) % 2}, "only two values"),
        ({"time": [*range(19), np.nan]}, "time is missing in row 19"),
        ({"time": [*range(19), np.inf]}, "It is 'inf' in row 19"),
        ({"time": ["03/04/2020"] * 20}, "dates that start with the year"),
        ({"time": np.ones((20, 2))}, "one column"),
    ],
)
def test_bad_clusters_and_times_are_refused(given, message):
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=message):
        FlexibleMixtureRegression().fit(rng.normal(size=(20, 8)), rng.normal(size=20), **given)


def test_new_rows_cannot_have_what_the_fit_had_not(sites, days):
    X = sites[0]["X"]
    with pytest.raises(InputError, match="had no time"):
        sites[1].predict(X, time=np.arange(300))
    with pytest.raises(InputError, match="no cluster 'cluster'"):
        days[1].predict(X, clusters=np.arange(300))


def sample_with(subjects=None, **given):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 8))
    return read_training(X, X[:, 0], None, None, None, None, subjects, details=Details(**given))[1]


def test_folds_and_resamples_keep_clusters_whole():
    site = np.random.default_rng(0).integers(7, size=100)
    sample = sample_with(clusters=site)
    splits = Folds.of(sample, None, 0).splits
    assert len(splits) == 5
    assert not any(set(site[train]) & set(site[test]) for train, test in splits)
    counts = np.bincount(resample_subjects(sample, np.random.default_rng(0)), minlength=100)
    assert (pd.Series(counts).groupby(site).nunique() == 1).all()
    assert counts.max() > 1


def test_folds_and_resamples_keep_time_in_blocks():
    time = np.random.default_rng(0).permutation(100)
    sample = sample_with(time=time)
    assert [np.ptp(time[test]) for _, test in Folds.of(sample, None, 0).splits] == [19] * 5
    counts = np.bincount(time[resample_subjects(sample, np.random.default_rng(0))], minlength=100)
    assert not np.ptp(counts.reshape(10, 10), axis=1).any()
    assert counts.max() > 1


@pytest.mark.parametrize(
    "given",
    [
        {"clusters": np.arange(100) % 3},
        {"clusters": np.arange(100) % 5, "subjects": np.arange(100) // 5},
        {"time": np.arange(100) % 5, "subjects": np.arange(100) // 5},
    ],
    ids=["three sites", "every subject at every site", "every subject at every time"],
)
def test_subjects_are_the_units_where_blocks_cannot_be(given):
    sample = sample_with(**given)
    assert held_out_source(sample) is None
    assert len(Folds.of(sample, None, 0).splits) == 5
    chosen = resample_subjects(sample, np.random.default_rng(0))
    assert 0.5 < len(set(chosen)) / len(sample.subjects) < 0.8
