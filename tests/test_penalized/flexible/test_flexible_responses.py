"""Counts, zeros, censored rows and random slopes, against R's fits and naive formulas."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp

from penalized._data.response import NO_LIMITS
from penalized._data.sample import Sample
from penalized._data.units import Subjects
from penalized._flexible.fitting.histories import Histories
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.censoring import censor_like
from penalized._flexible.model.columns import Column, ColumnKind, Inputs
from penalized._flexible.model.data import Data
from penalized._flexible.model.experts import ExpertMixture
from penalized._flexible.model.features import Feature
from penalized._flexible.model.level_fitting import fit_terms
from penalized._flexible.model.parts import (
    INDEX,
    LINEAR,
    MEAN,
    SCALE,
    SECOND_SLOPE,
    SLOPE,
    SPREAD,
    TAIL,
    ZERO,
)
from penalized._flexible.model.response import Response
from penalized._flexible.model.terms import Term
from penalized._flexible.search.starts import line
from penalized._inference.held_out import concordance

# The likelihood reads a term's part and form, and never its feature.
term_of = partial(Term, Feature.LEVEL)

COLUMNS = [Column(ColumnKind.COVARIATE, np.array([j])) for j in range(4)]
A, B = COLUMNS[:2]


@pytest.fixture(scope="module")
def table(reference):
    return pd.read_csv(reference / "responses" / "data.csv")


@pytest.fixture(scope="module")
def like_r(reference, table):
    """Fit a line with `more` terms, check it against R's, and return it with R's other number."""
    fits = pd.read_csv(reference / "responses" / "fits.csv", index_col=0)

    def fit(model, response, y, more=(), **details):
        sample = Sample({}, table[["X1", "X2", "X3", "visit"]].to_numpy(), y.to_numpy(), **details)
        data = Data(Inputs({}, sample), response, sample.subjects.repeated)
        own = fit_terms(
            data, [*line(data, {}, COLUMNS[: 3 + sample.subjects.repeated]).terms, *more]
        )
        assert own.log_likelihood == pytest.approx(fits.loglik[model], abs=0.01)
        slopes = [response.unit * term.value for term in own.terms[1:4]]
        np.testing.assert_allclose(slopes, fits.loc[model, "X1":"X3"], atol=0.003)
        return own, pytest.approx(fits.other[model], rel=0.02)

    return fit


def test_counts_are_glm_and_glm_nb(like_r, table):
    counts = Response.of_counts(has_exposure=True), table["count"] / table.exposure
    like_r("poisson", *counts, exposure=table.exposure.to_numpy())
    more = [term_of(TAIL, 0.5)]
    fit, other = like_r("negative binomial", *counts, more, exposure=table.exposure.to_numpy())
    assert fit.terms[-1].value ** 2 == other


def test_censored_times_on_the_log_scale_are_survreg(like_r, table):
    sides = table.censored.to_numpy(float)
    response = Response.learn(table.time.to_numpy(), 0.0, NO_LIMITS, sides)
    fit, scale = like_r("times", response, table.time, censored=sides)
    assert response.unit * np.exp(fit.terms[-1].value) == scale


def test_a_pile_of_zeros_is_a_logistic_and_a_linear_model(like_r, table):
    response = Response.with_zeros(table.zeros.to_numpy(), 1.0, NO_LIMITS, np.zeros(len(table)))
    fit, slope = like_r("zeros", response, table.zeros, [term_of(ZERO, 0, A)])
    assert fit.terms[-1].value == slope


def test_random_slopes_and_a_known_subjects_forecast_are_lme(like_r, table, reference):
    subjects = Subjects(table.groupby("id").size().to_numpy())
    response = Response.learn(table.slopes.to_numpy())
    more = [term_of(SLOPE, 0.0), term_of(SLOPE, 0.2, COLUMNS[3])]
    fit, sd = like_r("slopes", response, table.slopes, more, subjects=subjects)
    assert response.unit * abs(fit.terms[-1].value) == sd
    known = ExpertMixture(response, Histories.of(fit).given(fit.at.parts, subjects.of_row))
    expected = pd.read_csv(reference / "responses" / "subject_fits.csv").fitted
    np.testing.assert_allclose(known.means()[0], expected, atol=0.01)


def with_visits(response, y, rng):
    subjects = Subjects(np.array([1, 4, 2, 3]))
    sample = Sample({}, rng.normal(size=(10, 2)), y, subjects=subjects)
    return Data(Inputs({}, sample), response, True)


EFFECTS = [
    *(
        term_of(INDEX, 1, B),
        term_of(MEAN, 0.2),
        term_of(MEAN, 0.5, form=LINEAR),
        term_of(SPREAD, -0.5),
    ),
    *(term_of(SLOPE, 0.5, A), term_of(SLOPE, 0.2), term_of(SECOND_SLOPE, 0.4, form=LINEAR)),
]


@given(seed=st.integers(0, 999))
def test_normal_random_effects_are_a_multivariate_normal(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=10)
    data = with_visits(Response.learn(y), y, rng)
    a, b = data.inputs.sample.covariates.T
    ids = data.subjects.of_row
    loadings = np.column_stack([np.full(10, np.exp(-0.5)), 0.5 * a + 0.2, 0.4 * b])
    covariance = loadings @ loadings.T * (ids[:, None] == ids) + np.exp(-2) * np.eye(10)
    naive = stats.multivariate_normal(y.mean() + y.std() * (0.2 + 0.5 * b), y.var() * covariance)
    found = Candidate.of(data, [*EFFECTS, term_of(SCALE, -1.0)]).log_likelihood
    assert found == pytest.approx(naive.logpdf(y), abs=1e-8)


@pytest.mark.parametrize("size", [4, 6, 7])
def test_counts_with_zeros_and_random_effects_are_their_naive_integral(size):
    rng = np.random.default_rng(size)
    y = 1.0 * rng.poisson(3, 10) * (np.arange(10) % 3 > 0)
    data = with_visits(Response.of_counts(has_zeros=True), y, rng)
    terms = [*EFFECTS[:size], term_of(TAIL, 0.4), term_of(ZERO, -1.0)]
    a, b = data.inputs.sample.covariates.T
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    u, v, w = (axis.reshape(-1, 1) for axis in np.meshgrid(nodes, nodes, nodes))
    means = (
        0.2
        + 0.5 * b
        + np.exp(-0.5) * u
        + (size > 4) * v * (0.5 * a + 0.2)
        + (size > 6) * w * 0.4 * b
    )
    chances = stats.nbinom.pmf(y, 1 / 0.16, 1 / (1 + 0.16 * np.exp(means)))
    logs = data.subjects.total(np.log(expit(1) * chances + expit(-1) * (y == 0)), 1)
    mass = (
        np.prod(np.meshgrid(weights, weights, weights), axis=0).reshape(-1, 1) / weights.sum() ** 3
    )
    fit = Candidate.of(data, terms)
    assert fit.log_likelihood == pytest.approx(logsumexp(logs, 0, mass).sum(), abs=0.01)
    for j, term in enumerate(terms):
        ends = (
            [*terms[:j], term._replace(value=term.value + h), *terms[j + 1 :]]
            for h in (0.05, -0.05)
        )
        slope = np.subtract(*(Candidate.of(data, own).log_likelihood for own in ends)) / 0.1
        assert fit.scores([term]).sum() == pytest.approx(slope, abs=0.05)


@pytest.mark.parametrize("tail", [0.0, 0.7])
def test_forecasts_of_counts_with_zeros_are_scipys(tail):
    exposure = np.tile([0.5, 3.0], 4000)
    sample = Sample({}, np.empty((8000, 0)), np.ones(8000), exposure=exposure)
    data = Data(Inputs({}, sample), Response.of_counts(True, True), False)
    fit = Candidate.of(
        data, [term_of(MEAN, 1.5), term_of(TAIL, tail), term_of(ZERO, np.log(1 / 4))]
    )
    forecast = ExpertMixture(data.response, fit.at.parts)
    mean = np.exp(1.5) * exposure
    counts = stats.nbinom(tail**-2, 1 / (1 + tail**2 * mean)) if tail else stats.poisson(mean)
    for p in (0.1, 0.5, 0.95):
        expected = counts.ppf((p - 0.2) / 0.8) if p > 0.2 else 0
        np.testing.assert_allclose(forecast.quantile(p) * exposure, expected)
    np.testing.assert_allclose(forecast.means()[0] * exposure, 0.8 * mean)
    y = forecast.simulate(data.subjects, np.random.default_rng(0)) * exposure
    assert y.mean() == pytest.approx(0.8 * mean.mean(), rel=0.03)
    assert np.mean(y == 0) == pytest.approx(0.2 + 0.8 * counts.pmf(0).mean(), abs=0.015)


def test_a_pile_of_zeros_may_lie_among_the_other_responses():
    y = np.r_[0, 0, 0, stats.norm.ppf(np.linspace(0.01, 0.99, 50)) + 1]
    response = Response.with_zeros(y, 1.0, NO_LIMITS, np.zeros(53))
    fit = Candidate.of(
        Data(Inputs({}, Sample({}, np.empty((53, 0)), y)), response, False), [term_of(ZERO)]
    )
    forecast = ExpertMixture(response, fit.at.parts)
    others = stats.norm(1, y[3:].std())
    found = [forecast.quantile(p)[0] for p in (0.02, 0.3, 0.9)]
    np.testing.assert_allclose(found, [others.ppf(0.04), 0, others.ppf(0.8)], atol=1e-6)
    assert fit.log_likelihood == pytest.approx(
        53 * np.log(0.5) + others.logpdf(y[3:]).sum() - 3 * np.log(np.diff(np.unique(y)).min())
    )


def test_simulated_responses_are_censored_as_often_as_the_real_ones():
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(size=(2, 2000)) * [[1], [2]]
    for side in (1, -1):
        y = side * np.minimum(times, ends)
        sides = side * (times > ends)
        sample = Sample({}, np.empty((2000, 0)), y, censored=1.0 * sides)
        new, sides = censor_like(sample, side * rng.exponential(size=(20, 2000)), rng)
        assert side * sides.mean() == pytest.approx(1 / 3, abs=0.03)
        assert side * new.mean() == pytest.approx(2 / 3, abs=0.03)


def test_concordance_counts_only_pairs_whose_order_is_known():
    sample = Sample({}, np.empty((4, 0)), np.array([1.0, 2, 3, 4]))
    predicted = np.array([1.0, 9, 3, 3])
    assert concordance(predicted, sample) == 3.5 / 6
    assert concordance(predicted, replace(sample, censored=np.array([0, 1.0, 0, 0]))) == 3.5 / 4


@pytest.mark.parametrize("censored", [[0, 1], [-1, 0], [-1, 1]])
def test_concordance_orders_a_censored_row_and_an_event_at_the_same_time(censored):
    sample = Sample({}, np.empty((2, 0)), np.array([5.0, 5]))
    predicted = np.array([1.0, 2])
    assert np.isnan(concordance(predicted, sample))
    assert concordance(predicted, replace(sample, censored=np.array(censored))) == 1
