"""Counts, zeros, censored rows and random slopes, through the whole job and the command line."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import PoissonRegressor

from penalized import DataWarning, FlexibleMixtureRegression, InputError
from wbfmr_bayes import compare, load, save
from wbfmr_bayes._report.main_figure import main_picture

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")

T = np.linspace(0, 1, 16)
COVARIANCE = np.exp(-np.abs(T[:, None] - T) / 0.15)
WEIGHTS = np.sin(2 * np.pi * T) / np.sqrt(
    np.sin(2 * np.pi * T) @ COVARIANCE @ np.sin(2 * np.pi * T)
)
SHORT = {"prior": "sparse_laplace", "n_resamples": 0, "num_warmup": 200, "num_samples": 500}


def draw(n, seed=0):
    """Curves, an index of variance 1, standard normal noise, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 16)) @ np.linalg.cholesky(COVARIANCE).T
    return X, X @ WEIGHTS, rng.normal(size=n), rng


def size_of(fit, X, s):
    return np.polyfit(s, np.trapezoid(X * fit.coef_functions_[0], T), 1)[0]


def holds(result, name, truth):
    row = result.best_posterior.draws_.intervals(0.995).loc[name, 0]
    return row.lower < truth < row.upper and row.upper - row.lower < 1.5 * abs(truth)


def reloaded(result, folder):
    """Check what every result must do, and return it as it loads."""
    assert result.best.n_groups_ == 1
    assert result.best_posterior.converged_
    assert len(result.regions)
    assert not any("best model does not reproduce" in note for note in result.warnings)
    save(result, folder / "fit.nc")
    back = load(folder / "fit.nc")
    assert back.summary() == result.summary()
    assert "nan" not in result.summary()
    assert "The response against the index" in back.to_html()
    assert np.isfinite(back.sample_prior_predictive(5)["prior_predictive"]["y"]).all()
    return back


@pytest.mark.slow
def test_counts_with_an_exposure(tmp_path):
    X, s, _, rng = draw(200)
    time = rng.uniform(1, 6, 200)
    y = rng.poisson(time * np.exp(0.5 + 0.6 * s) * rng.gamma(4, 0.25, 200))
    result = compare(X, y, exposure=time, n_refits=0, **SHORT)
    best = reloaded(result, tmp_path).best
    said = result.summary(brief=True)
    assert "negative binomial counts" in said
    assert "the log of the mean of y per unit of exp" in said
    assert any("square roots of the counts" in note for note in result.warnings)
    assert holds(result, "overdispersion", 0.25)
    assert (best.family_, best.power_) == ("count", 0)
    told = PoissonRegressor(alpha=0).fit(s[:, None], y / time, time)  # It knows the true index.
    assert size_of(result.best_posterior, X, s) == pytest.approx(told.coef_[0], rel=0.1)
    np.testing.assert_array_equal(result.memberships.response, y)
    np.testing.assert_allclose(best.predict(X, exposure=time), time * best.predict(X, exposure=1))
    lower, upper = best.predict_interval(X, exposure=time)
    assert not (upper % 1).any()
    assert np.mean((lower <= y) & (y <= upper)) == pytest.approx(0.93, abs=0.04)
    assert best.score(X, y, exposure=time) > best.score(X, y, exposure=time[::-1]) + 0.3
    with pytest.warns(DataWarning, match="over 3 times the fit's largest"):
        best.predict_interval(X, exposure=100)
    with pytest.raises(InputError, match="need theirs"):
        best.predict(X)


def test_whole_numbers_are_tried_as_counts_unless_that_is_ruled_out():
    X, s, _, rng = draw(150)
    y = rng.poisson(np.exp(1 + 0.6 * s))
    assert (
        FlexibleMixtureRegression(n_refits=0).fit(X, y).description_
        == "one group with Poisson counts"
    )
    assert (
        FlexibleMixtureRegression(1, family="normal", n_refits=0).fit(X, y).family_ == "continuous"
    )
    assert (
        FlexibleMixtureRegression(1, family="count", n_refits=0).fit(X, np.rint(20 + s)).family_
        == "count"
    )


@pytest.mark.slow
def test_a_pile_of_zeros(tmp_path):
    X, s, e, rng = draw(200)
    dose = pd.DataFrame({"dose": rng.normal(size=200)})
    chances = expit(1.5 * dose.dose - 1).to_numpy()
    y = (5 + s + 0.6 * e) * (rng.random(200) > chances)
    result = compare(X, y, covariates=dose, n_refits=0, **SHORT)
    best = reloaded(result, tmp_path).best
    said = result.summary()
    assert "a pile of zeros apart that depends on covariates" in said
    assert best.has_zeros_
    assert "--floor" not in said
    assert "add too little" not in said
    assert holds(result, "zero_share", chances.mean())
    assert holds(result, "log odds of 0: dose", 1.5)
    assert size_of(result.best_posterior, X, s) == pytest.approx(1, rel=0.15)
    np.testing.assert_allclose(best.predict_zeros(X, dose), chances, atol=0.15)
    assert np.abs(best.predict(X, dose) - (1 - chances) * (5 + s)).mean() < 0.35
    np.testing.assert_array_equal(best.predict_interval(X, dose)[0][chances > 0.2], 0)
    floored = FlexibleMixtureRegression(limits=(0, None), n_refits=0).fit(X, y)
    assert floored.has_zeros_
    assert any("given as a floor" in note for note in floored.notes_)
    assert not FlexibleMixtureRegression(n_refits=0).fit(X, np.maximum(s + 0.5 * e, 0)).has_zeros_


def test_zeros_among_negative_responses_are_a_pile_in_any_units():
    X, s, e, rng = draw(120)
    y = (s + 0.3 * e) * (rng.random(120) > 0.3)
    fits = [FlexibleMixtureRegression(n_refits=0).fit(X, unit * y) for unit in (0.01, 100)]
    assert all(fit.has_zeros_ and fit.n_groups_ == 1 for fit in fits)
    # A change of units rescales the density of every row, the zeros included.
    small, large = (fit.evidence_.table.set_index("model").log_likelihood for fit in fits)
    assert (small - large)["one group"] == pytest.approx(120 * np.log(1e4), abs=0.01)


def test_a_pile_does_not_hide_groups_or_lend_its_effect_to_the_others():
    X, s, e, rng = draw(120)
    y = (2 + 0.4 * s + 4 * (rng.random(120) < 0.4) + 0.3 * e) * (rng.random(120) > 0.3)
    fit = FlexibleMixtureRegression(n_refits=0).fit(X, y)
    assert fit.has_zeros_
    assert fit.n_groups_ == 2
    fit = FlexibleMixtureRegression(n_refits=0).fit(
        X, (20 + e) * (rng.random(120) > expit(2.5 * s))
    )
    assert "ignores the curves but for its zeros" in fit.description_


def test_the_end_of_a_follow_up_is_no_ceiling():
    X, s, e, _ = draw(120)
    months = np.ceil(np.exp(2.3 + 0.5 * s + 0.4 * e))
    fit = FlexibleMixtureRegression(1).fit(X, months.clip(None, 12), censored=months > 12)
    assert np.sum(months == 12) >= 3
    assert fit.predict_interval(X)[1].max() > 20


@pytest.mark.slow
def test_times_to_an_event(tmp_path):
    X, s, e, rng = draw(200)
    times = np.exp(1 + 0.6 * s + 0.4 * e)
    ends = rng.uniform(0.5, 6, 200)
    y = np.minimum(times, ends)
    censored = times > ends
    result = compare(X, y, censored=censored, response_transform="log", **SHORT)
    best = reloaded(result, tmp_path).best
    assert size_of(result.best_posterior, X, s) == pytest.approx(0.6, rel=0.15)
    naive = FlexibleMixtureRegression(1, response_transform="log", n_refits=0).fit(X, y)
    assert size_of(naive, X, s) < 0.45
    assert any("censored responses as exact" in note for note in result.warnings)
    assert result.held_out.concordance["best"] > 0.75
    assert result.held_out.coverage.isna().all()
    assert "pairs in the right order" in result.summary(brief=True)
    lower, upper = best.predict_interval(X)
    assert np.mean((lower < times) & (times < upper)) == pytest.approx(0.9, abs=0.06)


def visits(of_time, of_index):
    """50 subjects × 5 visits: curves, responses, times, ids, the index and which are last."""
    X, s, e, rng = draw(250)
    b, c = np.repeat(rng.normal(size=(2, 50)), 5, axis=1)
    time = np.tile(np.arange(5.0), 50)
    y = s * (1 + of_index * c) + 0.6 * b + (of_time * c - 0.3) * time + 0.3 * e
    return X, y, pd.DataFrame({"time": time}), np.arange(250) // 5, s, time == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "sds, name", [((0.4, 0), "slope sd: time"), ((0, 0.4), "index_slope_sd")], ids=["time", "index"]
)
def test_slopes_that_vary_by_subject(tmp_path, sds, name):
    X, y, U, ids, s, last = visits(*sds)
    result = compare(X[~last], y[~last], covariates=U[~last], ids=ids[~last], n_refits=0, **SHORT)
    best = reloaded(result, tmp_path).best
    assert "varies by subject" in best.description_
    assert holds(result, name, 0.4)
    assert size_of(result.best_posterior, X, s) == pytest.approx(1, rel=0.15)
    new = X[last], U[last]
    known = best.predict(*new, subjects=1.0 * ids[last])
    strangers = best.predict(*new)
    assert np.std(known - y[last]) < 0.55
    assert np.std(strangers - y[last]) > 0.7
    np.testing.assert_array_equal(best.predict(*new, subjects=ids[last] + 50), strangers)
    lower, upper = best.predict_interval(*new, subjects=ids[last])
    assert np.mean((lower < y[last]) & (y[last] < upper)) > 0.8
    assert np.mean(upper - lower) < 2


@pytest.mark.slow
def test_heavy_tails_go_with_limits_and_with_visits():
    X, s, _, rng = draw(200)
    y = s + 0.3 * rng.standard_t(2, 200) + 0.5 * np.repeat(rng.normal(size=50), 4)
    ids = np.arange(200) // 4
    none = {"prior": (), "n_resamples": 0, "n_refits": 0, "n_components": 1}
    with pytest.warns(DataWarning, match="the EM and its posteriors have normal errors"):
        result = compare(
            X, y.clip(None, 1.5), ids=ids, family="student_t", limits=(None, 1.5), **none
        )
    assert "heavy-tailed" in result.best.description_
    assert "ceiling" in result.best.description_
    assert result.em.family == "normal"


@pytest.mark.parametrize(
    "settings, given, message",
    [
        ({"family": "count"}, {"y": lambda y: y + 0.5}, "whole numbers.*is 0.5 in"),
        ({"family": "count"}, {"y": lambda y: y - 1}, "whole numbers.*is -1 in"),
        ({"family": "count", "limits": (0, None)}, {}, "limits.*counts are taken as exact"),
        ({"family": "count", "response_transform": "log"}, {}, "a link of its own"),
        ({"family": "count"}, {"censored": lambda y: y > 3}, "counts are taken as exact"),
        (
            {"family": "binary"},
            {"y": lambda y: y > 2, "censored": lambda y: y > 3},
            "a yes or a no",
        ),
        ({"family": "normal"}, {"exposure": np.ones_like}, "is for counts"),
        ({"family": "student_t"}, {"exposure": np.ones_like}, "is for counts"),
        ({}, {"exposure": lambda y: y}, "above 0, but is 0 in"),
        ({}, {"exposure": lambda y: y[1:] + 1}, "one value for each of the 30 rows"),
        ({}, {"censored": lambda y: y}, "1 for 'this or more'.*is 2 in"),
        ({}, {"censored": lambda y: y > 0}, "the reverse of an event's status"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(settings, given, message):
    y = np.arange(30.0) % 6
    arguments = {"y": y} | {name: make(y) for name, make in given.items()}
    with pytest.raises(InputError, match=message):
        FlexibleMixtureRegression(**settings).fit(draw(30)[0], **arguments)


def write(name, X, **columns):
    pd.DataFrame(X, columns=T).assign(**columns).to_csv(name, index=False)


def predicted(wbfmr, *flags):
    said = wbfmr("predict", "out/fit.nc", "new.csv", *flags, "--out", "p.csv", "--force").err
    return pd.read_csv("p.csv"), said


@pytest.mark.slow
def test_the_command_line_forecasts_a_known_id(wbfmr):
    X, y, U, ids, _, last = visits(0.4, 0)
    write("data.csv", X[~last], y=y[~last], time=U.time[~last].to_numpy(), id=ids[~last])
    write("new.csv", X[last], time=4, id=ids[last])
    flags = "--response", "y", "--id", "id", "--covariate", "time", "--components", "1"
    flags += "--refits", "0"
    wbfmr("fit", "data.csv", *flags, "--out", "out")
    table, said = predicted(wbfmr)
    assert np.std(table.prediction - y[last]) < 0.55
    assert "Forecast 50 rows" in said
    table, said = predicted(wbfmr, "--new-subjects")
    assert np.std(table.prediction - y[last]) > 1
    assert "Forecast" not in said
    write("new.csv", X[last], time=4)  # Rows are then numbered, which are no ids.
    np.testing.assert_array_equal(predicted(wbfmr)[0].prediction, table.prediction)


def test_the_command_line_reads_counts_and_their_exposure(wbfmr):
    X, s, _, rng = draw(80)
    days = rng.integers(1, 9, 80)
    y = rng.poisson(days * np.exp(0.6 * s))
    write("new.csv", X, y=y, days=days)
    flags = "--response", "y", "--family", "count", "--exposure", "days", "--out", "out"
    assert "Poisson counts" in wbfmr("fit", "new.csv", *flags).out
    table = predicted(wbfmr)[0]
    best = load("out/fit.nc").best
    np.testing.assert_allclose(table.prediction, best.predict(X, exposure=days))
    np.testing.assert_array_equal(table.upper, best.predict_interval(X, exposure=days)[1])
    write("new.csv", X)
    assert (
        "'days' (the model's exposure)" in wbfmr("predict", "out/fit.nc", "new.csv", expect=2).err
    )


@pytest.mark.slow
def test_censored_cells_are_a_column_of_sides(wbfmr):
    X, s, e, _ = draw(80)
    y = np.round(5 + s + 0.5 * e, 3)
    sides = 1 * (y > 6.5) - (y < 4)
    cut = y.clip(4, 6.5)
    cells = [{-1: "<4", 0: value, 1: "≥ 6.5"}[side] for value, side in zip(cut, sides, strict=True)]
    write("new.csv", X, cells=cells, y=cut, side=sides, wrong=np.where(sides, "x", "0"))
    fit = "fit", "new.csv", "--components", "1", "--refits", "0", "--out", "out", "--force"
    fit += ("--response",)
    assert (
        f"Took {np.count_nonzero(sides)} cells of 'cells' as censored" in wbfmr(*fit, "cells").err
    )
    table = predicted(wbfmr)[0]
    relation = main_picture(load("out/fit.nc")._result).figure.axes[-1]
    wbfmr(*fit, "y", "--censored", "side")
    pd.testing.assert_frame_equal(predicted(wbfmr)[0], table)
    assert table.prediction.min() < 3.5
    assert "triangles are censored" in relation.get_xlabel()
    assert "is 'x', and must be 1" in wbfmr(*fit, "y", "--censored", "wrong", expect=2).err
