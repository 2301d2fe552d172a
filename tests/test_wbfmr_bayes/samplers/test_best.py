"""The answers come from the model that won the verdict."""

import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpyro import handlers
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from penalized import DataWarning, InputError, WaveletMixtureRegression, assess_groups
from penalized._estimators.base import settings_from
from penalized._flexible.model.features import Feature
from penalized._flexible.model.likelihood import Evaluation, evaluate
from penalized._flexible.model.parts import INDEX, SHARED
from penalized._flexible.model.terms import values_of
from wbfmr_bayes import (
    BayesianWaveletMixture,
    FlexiblePosterior,
    PriorSettings,
    compare,
    flexible_model,
    load,
    save,
)
from wbfmr_bayes._api.comparison import comparison_for
from wbfmr_bayes._models.structure import Structure
from wbfmr_bayes._report.cautions import gravest_warnings
from wbfmr_bayes._report.main_figure import main_picture
from wbfmr_bayes._samplers.common.plan import DEFAULT_WARMUP, SamplerSettings
from wbfmr_bayes._samplers.flexible.chain import ChainRunner
from wbfmr_bayes._samplers.flexible.chains import FlexibleChains, sample_best
from wbfmr_bayes._storage import best_posterior

T = np.linspace(0, 1, 16)
COVARIANCE = np.exp(-np.abs(T[:, None] - T) / 0.15)
WEIGHTS = np.sin(2 * np.pi * T) / np.sqrt(
    np.sin(2 * np.pi * T) @ COVARIANCE @ np.sin(2 * np.pi * T)
)
SPARSE = {"prior": "sparse_laplace", "n_resamples": 0}
NONE = {"prior": (), "n_resamples": 0, "n_refits": 0}


def draw(n, seed=0):
    """Curves, an index of variance 1, standard normal noise, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 16)) @ np.linalg.cholesky(COVARIANCE).T
    return X, X @ WEIGHTS, rng.normal(size=n), rng


@pytest.fixture(scope="module")
def levels():
    """Two groups, 1.5 apart on one saturating relation, with a covariate."""
    X, s, e, rng = draw(200)
    high = rng.random(200) < 0.35
    age = rng.normal(50, 10, 200)
    y = 2 * np.tanh(s) + 1.5 * high + 0.03 * age + 0.25 * e
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return compare(X, y, covariates=pd.DataFrame({"age": age}), **SPARSE), X, y, s, high


@pytest.mark.slow
def test_the_posterior_recovers_what_was_simulated(levels):
    result, X, _, s, high = levels
    post = result.best_posterior
    assert isinstance(post, FlexiblePosterior)
    assert post.converged_
    assert np.mean(post.labels_ == high) > 0.97
    assert np.mean(result.memberships.group == high) > 0.97
    gap = post.differences(0.99).set_index("quantity").loc["level"]
    assert gap.lower < 1.5 < gap.upper
    assert gap.upper - gap.lower < 0.3
    age = post.draws_.intervals(0.99).loc["age", 0]
    assert age.lower < 0.03 < age.upper
    assert age.upper - age.lower < 0.015

    # The function has the relation's mean slope, and the trapezoid rule halves its ends' weights.
    truth = np.mean(2 / np.cosh(s) ** 2) * WEIGHTS * 15
    band = post.band()
    assert np.mean((band.lower <= truth) & (truth <= band.upper)) > 0.8
    assert np.polyfit(s, np.trapezoid(X * post.coef_functions_[0], T), 1)[0] == pytest.approx(
        np.mean(2 / np.cosh(s) ** 2), rel=0.07
    )
    link = post.link().query("group == 0 and abs(index) < 1.5")
    np.testing.assert_allclose(
        link.estimate, 2 * np.tanh(link["index"] * s.std() + s.mean()) + 1.5, atol=0.2
    )
    for row in result.regions.itertuples():
        assert row.sign * truth[(row.start <= T) & (row.stop >= T)].mean() > 0
    assert set(result.regions.component) == {0, 1}
    assert set(result.regions.sign) == {-1, 1}


def test_a_sole_group_of_several_experts_has_a_weight_of_exactly_one(levels):
    summaries = levels[0]._result.answering.estimates.summaries
    fit = summaries.fit
    sole = replace(summaries, groups=0 * summaries.groups)
    parts = fit.at.parts + np.random.default_rng(0).normal(size=(200, *fit.at.parts.shape))
    values = np.tile(values_of(fit.terms), (200, 1))
    assert (sole.scalars(values, parts, np.empty((200, 0)))["weight"] == 1).all()


def test_the_first_screen_and_the_tables_are_the_best_models(levels):
    result, _, y, _, _ = levels
    said = result.summary(brief=True)
    assert "hold {} and {} subjects".format(*np.bincount(result.best_posterior.labels_)) in said
    assert "no difference between the groups’ functions" in said
    assert "differ over" not in said
    assert "omponents" not in said
    assert f"RMSE is {result.held_out.rmse['best']:.3f}" in said
    assert "the covariates alone" in said
    assert result.held_out.rmse["best"] < result.held_out.rmse["one component"]
    assert result.held_out.rmse["covariates"] == pytest.approx(y.std(), rel=0.05)
    own = result.coefficients.query("method == 'best' and component == 0")
    np.testing.assert_allclose(own.estimate, result.best_posterior.coef_functions_[0])
    relation = main_picture(result._result).figure.axes[-1]
    drawn = np.concatenate([points.get_offsets()[:, 1] for points in relation.collections[::2]])
    np.testing.assert_allclose(np.sort(drawn), np.sort(y))


@pytest.mark.slow
def test_the_numpyro_model_has_the_kernels_likelihood(levels, script):
    study = script("benchmarks/flexible_calibration.py")
    cases = [levels[0].best_model_data()]
    for kind in ("skew", "fan", "two groups", "ceiling", "binary", "contrast"):
        y = np.random.default_rng(0).normal(size=study.N)
        cases.append(study.observed(study.problem(kind)[1], kind, y))
    for kind in ("counts", "counts, zeros", "zeros", "times"):
        y = np.random.default_rng(0).poisson(1, study.N) / study.EXPOSURES
        y = np.where(y == 0, np.nan, y) if "zeros" in kind else y
        cases.append(study.observed(study.problem(kind)[1], kind, y))
    for data in cases:
        with jax.enable_x64(True):
            sites = handlers.trace(handlers.seed(partial(flexible_model, data), 3)).get_trace()
            expected = float(sites["y"]["fn"].log_prob(data.y))
        heights = np.asarray(sites["included"]["value"]) * np.asarray(sites["slab"]["value"])
        columns = data.terms.columns.copy()
        C = data.n_experts
        n = len(data.y)
        columns[: len(heights)] = data.codes * (heights @ data.atoms.columns)
        at = Evaluation(*np.empty((2, C, 7, n)), np.empty((C, n)), np.empty(n))
        theta = np.r_[data.units, sites["terms"]["value"]]
        found = evaluate(data.terms._replace(columns=columns), theta, data.observations, at)
        assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["shared", "visits"])
def test_the_kernel_is_calibrated(script, kind):
    study = script("benchmarks/flexible_calibration.py")
    # The χ² test assumes independent draws. Those that are 5 sweeps apart are measurably not.
    ranks = pd.DataFrame(study.ranks(kind, 100, 25))
    p_values = ranks.groupby("quantity")["rank"].agg(study.OTHERS["uniformity"])
    assert p_values.min() > 0.01 / len(p_values)


@pytest.mark.slow
@pytest.mark.parametrize("precision", [1, 4])
def test_the_kernel_keeps_the_posterior_only_under_the_right_prior(script, monkeypatch, precision):
    def observed_with_prior(data, kind, y):
        prior = data.prior._replace(precision=precision * data.prior.precision)
        return observed(data._replace(prior=prior), kind, y)

    study = script("benchmarks/flexible_calibration.py")
    observed = study.observed
    monkeypatch.setitem(study.warmed_up.__globals__, "observed", observed_with_prior)
    pairs = pd.DataFrame(study.from_truth("shared", 100, 2))
    p_values = pairs.groupby("quantity")[["truth", "end"]].apply(study.no_drift)
    assert (p_values.min() > 0.01 / len(p_values)) == (precision == 1)


@pytest.mark.slow
def test_prior_predictive_draws_come_on_request(levels, result):
    for one in (comparison_for(shared._result) for shared in (levels[0], result)):
        assert "prior_predictive" not in one._result.best_posterior.idata
        drawn = one.sample_prior_predictive(20)["prior_predictive"]["y"]
        observed = one.best_posterior.idata_["observed_data"]["y"]
        assert drawn.shape == (1, 20, len(observed))
        assert drawn.std() > observed.std()
        assert "prior_predictive" in one.best_posterior.idata_


@pytest.mark.parametrize("many", [2**21, 10])
def test_it_is_saved_whole(levels, tmp_path, monkeypatch, many):
    monkeypatch.setattr(best_posterior, "MANY_VALUES", many)
    result, X, y, _, _ = levels
    save(result, tmp_path / "fit.nc")
    back = load(tmp_path / "fit.nc")
    age = pd.DataFrame({"age": y + 50})
    assert back.summary() == result.summary()
    np.testing.assert_array_equal(
        back.best.predict_interval(X, age), result.best.predict_interval(X, age)
    )
    np.testing.assert_array_equal(
        back.best_posterior.band().upper, result.best_posterior.band().upper
    )


@pytest.mark.parametrize(
    "cost, asked, expected",
    [(1e-5, None, 1000), (0.005, None, 500), (1.0, None, 300), (1.0, 20, 20), (1.0, 1000, 1000)],
)
def test_a_default_warm_up_is_shorter_where_sweeps_are_costly(
    levels, monkeypatch, cost, asked, expected
):
    result = levels[0]._result
    sweeps = []
    lengths = {"num_samples": 4, "num_warmup": asked or DEFAULT_WARMUP}
    plan = replace(result.best_posterior.settings, **lengths).plan()
    monkeypatch.setattr(FlexibleChains, "_sweep_cost", lambda self: cost)
    monkeypatch.setattr(FlexibleChains, "_warm_up", lambda self, count: sweeps.append(count))
    with pytest.warns(ConvergenceWarning):
        sample_best(result.best, result.sample, plan)
    assert sum(sweeps) == expected


def test_the_decay_of_the_heights_mixes_when_there_are_many_atoms(levels):
    result = levels[0]._result
    priors = PriorSettings(expected_atoms=60)
    settings = replace(result.best_posterior.settings, num_chains=2, num_samples=300, priors=priors)
    chains = FlexibleChains(result.best, result.sample, settings.plan())
    draws = chains.run(100, settings.num_samples, 1, "")
    assert draws["standardised"]["n_atoms"].mean() > 20
    assert array_stats.ess(draws["standardised"]["decay"].values[..., 0]) > 35


@pytest.fixture(scope="module")
def crossing(script):
    """Two bent groups, whose functions the search writes as a shared one plus a part for each."""
    X, y, _ = script("benchmarks/group_kinds.py").draw_labelled("crossing, bent", [700, 3], 300)
    result = compare(X, y, **NONE)._result
    assert {t.expert for t in result.best.fit.terms if t.part == INDEX} == {SHARED, 0, 1}
    return result.best, result.sample


@pytest.mark.slow
def test_functions_that_share_nothing_are_sampled_apart(crossing):
    best, sample = crossing
    structure = Structure.of(best, sample, None)
    fit = best.fit.evaluate(sample)
    assert [t.expert for t in structure.start.terms if t.part == INDEX] == [0, 1]
    for own, fitted in zip(structure.start.at.parts, fit.at.parts, strict=True):
        assert np.corrcoef(own[INDEX], fitted[INDEX])[0, 1] == pytest.approx(1)
    assert structure.start.log_likelihood == pytest.approx(fit.log_likelihood, abs=2)


@pytest.mark.slow
def test_chains_start_near_the_fit_when_blocks_add_to_one_index(crossing, monkeypatch):
    monkeypatch.setattr("wbfmr_bayes._models.structure._with_own_indexes", lambda terms, _: terms)
    estimator = BayesianWaveletMixture("sparse_laplace", num_chains=16, n_jobs=1)
    chains = FlexibleChains(*crossing, settings_from(SamplerSettings, estimator).plan())
    draws = chains._on_each_chain(partial(ChainRunner.draw, count=1, sweeps=1))
    starts = np.array([one.log_likelihoods.sum() for one in draws])
    assert starts.min() > chains._structure.start.log_likelihood - 30


def test_the_papers_model_is_sampled_once(result):
    assert result.best_posterior is result.posteriors["sparse_laplace"]
    assert np.mean(result.best.labels_ == result.em.labels_) > 0.9


def test_straight_groups_that_differ_in_slope_are_the_papers_model():
    X, s, e, rng = draw(150)
    result = compare(X, np.where(rng.random(150) < 0.4, -s, s) + 0.3 * e, **NONE)._result
    assert "on a shared index" in result.best.fit.full_description
    assert result.best.is_papers_model


@pytest.mark.slow
def test_one_skewed_group_has_one_function_whatever_becomes_of_the_rejected_components():
    X, s, e, _ = draw(150, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = compare(X, np.exp(0.7 * s + 0.35 * e), n_components=(2, 3), n_refits=0, **SPARSE)
    said = result.summary(brief=True)
    sparse = result.posteriors["sparse_laplace"]
    assert "Not supported" in said
    assert "differ" not in said
    assert "on the log of y" in said
    assert set(result.regions.component) == {0}
    assert "Fit again" not in said
    assert len(sparse.draws_) == 4 * sparse.num_samples
    assert not any("chains" in note for note in gravest_warnings(result._result))


def test_a_fixed_number_that_is_not_supported_is_said_in_every_answer():
    X, s, e, _ = draw(100)
    with pytest.warns(DataWarning, match="because that was asked for"):
        result = compare(X, s + 0.5 * e, n_components=2, **NONE)
    first, *others = result.summary(brief=True).splitlines()[:4]
    assert result.best.n_groups_ == 2
    assert result.best_posterior is None
    assert "still has 2 groups" in first
    assert all("do not support" in line for line in others)


def confounded(seed):
    """The curves follow the square of age, which alone moves the response."""
    X, _, e, rng = draw(100, seed)
    age = rng.uniform(-1.7, 1.7, 100)
    return X + np.outer(age**2, np.sin(np.pi * T)), age**2 + 0.4 * e, age


@pytest.mark.slow
def test_curves_are_not_credited_with_a_covariates_bend():
    X, y, age = confounded(0)
    result = compare(X, y, covariates=age, **SPARSE)
    assert result.best_posterior.converged_
    assert not len(result.regions)
    assert "whole curve" not in result.summary(brief=True)
    assert "Where a relation bends" not in result.summary()  # Only the covariate's effect does.
    assert len(result.posteriors["sparse_laplace"].draws_.regions())
    assert result.held_out.rmse["covariates"] < 0.5 * result.held_out.rmse["mean"]
    p_values = []
    for X, y, age in map(confounded, range(3)):
        em = WaveletMixtureRegression((1, 2), j0=1).fit(X, y, covariates=age)
        p_values.append(assess_groups(em, X, y, age, n_resamples=4).curves_p_value)
    assert np.mean(p_values) > 0.4  # The least that four resamples can give is 0.2.


def test_the_command_line_predicts_from_the_best_model(levels, wbfmr):
    _, X, y, _, high = levels
    y = y - 0.03 * levels[0]._result.sample.covariates[:, 0]
    pd.DataFrame(X, columns=T).assign(y=y).to_csv("data.csv", index=False)
    wbfmr("fit", "data.csv", "--response", "y", "--out", "out")
    saved = load("out/fit.nc")
    summary = json.loads(Path("out/summary.json").read_text())["best"]
    assert summary["group_sizes"] == np.bincount(saved.best.labels_).tolist()
    assert (summary["n_groups"], summary["description"]) == (2, saved.best.description_)
    for method, fit in (((), saved.best), (("--method", "em"), saved.em)):
        wbfmr("predict", "out/fit.nc", "data.csv", *method, "--out", "new.csv", "--force")
        table = pd.read_csv("new.csv")
        np.testing.assert_allclose(table.prediction, fit.predict(X), atol=1e-8)
        np.testing.assert_allclose(table.upper, fit.predict_interval(X)[1], atol=1e-8)
        assert np.mean(table.group == high) > 0.9
    written = pd.read_csv("out/memberships.csv")
    np.testing.assert_allclose(table.group_probability_1, written.group_probability_1, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["days", "contrast"])
def test_the_moves_of_a_shared_level_or_a_contrast_keep_the_posterior(script, kind):
    study = script("benchmarks/flexible_calibration.py")
    pairs = pd.DataFrame(study.from_truth(kind, 100, 1))
    p_values = pairs.groupby("quantity")[["truth", "end"]].apply(study.no_drift)
    assert p_values.min() > 0.01 / len(p_values)


def test_the_posterior_carries_what_the_search_left_out():
    X, s, e, rng = draw(200)
    y = 2 * np.tanh(s) + 3 * (rng.random(200) < 0.35) + 0.25 * e  # No subject's group is in doubt.
    result = compare(X, y, n_refits=0, num_chains=2, **SPARSE)
    assert result._result.best.fit.features.own == {Feature.LEVEL, Feature.SHARE}
    post = result.best_posterior
    spread = post.differences().set_index("quantity").loc["spread"]
    assert spread.lower < 1 < spread.upper
    # The log of a ratio of two standard deviations has this standard error.
    error = np.sqrt(np.sum(1 / (2 * np.bincount(post.labels_))))
    assert np.log(spread.upper / spread.lower) == pytest.approx(2 * 1.96 * error, rel=0.25)
    assert np.ptp(post.coef_functions_, axis=0).max() > 0
    assert "allow for slight bends and differences" in result.summary()


@pytest.mark.slow
def test_the_link_of_a_straight_fit_allows_for_a_slight_bend():
    X, s, e, _ = draw(200, 2)
    short = {"n_refits": 0, "num_chains": 2, "thinning": 2}
    result = compare(X, s + 0.05 * s**2 + 0.5 * e, **SPARSE, **short)
    assert result.best_posterior is result.posteriors["sparse_laplace"]
    link = result.best_posterior.link()
    with pytest.raises(InputError, match="fitted anew"):
        clone(result.best_posterior).link()
    place = s.mean() + s.std() * link["index"]
    assert ((link.lower < place + 0.05 * place**2) & (place + 0.05 * place**2 < link.upper)).all()
    assert np.polyfit(place, link.estimate, 2)[0] == pytest.approx(
        np.polyfit(s, 0.05 * s**2 + 0.5 * e, 2)[0], abs=0.02
    )


def test_the_first_screen_and_the_saved_file_have_the_stability(levels, tmp_path):
    result = levels[0]
    assert "2 groups again in 5 of 5 refits" in result.summary(brief=True).splitlines()[0]
    assert "Jaccard, by group" in result.to_html()
    assert result.held_out.tuned_outside["best"] == "nothing"
    save(result, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.nc").stability, result.stability)
