"""The flexible model's density and its maximisation, against independent formulas and fits."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression

from penalized._data.sample import Sample
from penalized._data.units import Subjects
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column, ColumnKind, Inputs
from penalized._flexible.model.data import Data
from penalized._flexible.model.experts import ExpertMixture
from penalized._flexible.model.features import Feature
from penalized._flexible.model.johnson import LIGHTEST
from penalized._flexible.model.likelihood import bend
from penalized._flexible.model.parts import (
    BEND,
    INDEX,
    LINEAR,
    MEAN,
    SCALE,
    SKEW,
    SPREAD,
    SPREAD_FAN,
    SPREAD_SKEW,
    SPREAD_TAIL,
    TAIL,
    WEIGHT,
)
from penalized._flexible.model.response import Response
from penalized._flexible.model.terms import Term
from penalized._flexible.search.starts import line

# The likelihood reads a term's part and form, and never its feature.
term_of = partial(Term, Feature.LEVEL)

FORMS = {
    "exact": lambda y: y,
    "ratings": lambda y: np.round(2 * y),
    "ceiling": lambda y: y.clip(None, 0.3),
    "binary": lambda y: 1.0 * (y > 0),
}


def data_of(y, Z=None, power=1.0, subjects=None):
    """The data, and a column for each of Z's."""
    Z = np.empty((len(y), 0)) if Z is None else Z - Z.mean(axis=0)
    sample = Sample({}, Z, y, subjects=subjects or Subjects.one_each(len(y)))
    data = Data(Inputs({}, sample), Response.learn(y, power), sample.subjects.repeated)
    return data, [Column(ColumnKind.COVARIATE, np.array([j])) for j in range(Z.shape[1])]


def one_line(y, Z, power=1.0, subjects=None):
    data, columns = data_of(y, Z, power, subjects)
    return line(data, dict.fromkeys(columns, 1.0), [])


def forecast_of(fit):
    return ExpertMixture(fit.data.response, fit.at.parts)


def check_gradient(data, terms, theta, step, **tolerance):
    def at(theta):
        return Candidate.of(data, [t._replace(value=v) for t, v in zip(terms, theta, strict=True)])

    numeric = [
        (at(theta + h).log_likelihood - at(theta - h).log_likelihood) / (2 * step)
        for h in step * np.eye(len(terms))
    ]
    np.testing.assert_allclose(at(theta).scores(terms).sum(axis=1), numeric, **tolerance)


@given(seed=st.integers(0, 999), form=st.sampled_from(list(FORMS)))
def test_scores_are_the_gradient(seed, form):
    rng = np.random.default_rng(seed)
    knots = (-0.3, 0.1, 0.4)
    data, (a, b, c) = data_of(FORMS[form](rng.normal(size=40)), rng.normal(size=(40, 3)))
    terms = [
        *(term_of(INDEX, 0, a), term_of(INDEX, 0, b, expert=0), term_of(INDEX, 0, b, expert=1)),
        *(term_of(MEAN), term_of(MEAN, form=LINEAR), term_of(MEAN, form=BEND, knots=knots)),
        *(
            term_of(MEAN, 0, c, LINEAR, expert=1),
            term_of(SCALE, expert=0),
            term_of(SCALE, form=LINEAR),
        ),
        *(term_of(SCALE, form=BEND, knots=knots, expert=1), term_of(TAIL), term_of(SKEW, expert=1)),
        *(term_of(WEIGHT, expert=1), term_of(WEIGHT, 0, c, expert=1)),
    ]
    check_gradient(data, terms, rng.uniform(-0.3, 0.3, len(terms)), 1e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_scores_are_the_gradient_with_repeated_rows(form):
    rng = np.random.default_rng(0)
    subjects = Subjects(np.resize([1, 4, 2], 18))
    y, z = rng.normal(size=(2, 42)) + subjects.spread(rng.normal(size=18))
    data, (a,) = data_of(FORMS[form](y), z[:, None], subjects=subjects)
    terms = [
        *(
            term_of(part)
            for part in (SPREAD, SPREAD_TAIL, SPREAD_SKEW, SPREAD_FAN, MEAN, TAIL, SKEW)
        ),
        *(term_of(INDEX, 0, a), term_of(MEAN, form=LINEAR, expert=1), term_of(SCALE, form=LINEAR)),
        *(term_of(SPREAD, expert=1), term_of(WEIGHT, expert=1)),
    ]
    check_gradient(data, terms, rng.uniform(-0.3, 0.3, len(terms)), 0.01, atol=0.02)


def test_a_bend_is_a_natural_spline_that_is_straight_beyond_its_knots():
    knots = np.array([-1.0, 0.5, 1.2])
    s = np.linspace(-1, 1.2, 50)
    spline = CubicSpline(knots, bend(knots, *knots)[0], bc_type="natural")
    np.testing.assert_allclose(bend(s, *knots), [spline(s), spline(s, 1)], atol=1e-12)
    values, slopes = bend(np.array([-9.0, 1.2, 101.2]), *knots)
    assert values[0] == 0
    assert values[2] - values[1] == pytest.approx(100)
    np.testing.assert_allclose(slopes, [0, 1, 1])


def test_a_mixture_is_its_naive_density():
    rng = np.random.default_rng(0)
    y, z = rng.normal(size=(2, 30))
    data, (a,) = data_of(y, z[:, None])
    terms = [term_of(MEAN, 0.5, a), term_of(MEAN, 1.0, expert=1), term_of(SCALE, -0.4, expert=1)]
    fit = Candidate.of(data, [*terms, term_of(WEIGHT, np.log(1 / 3), expert=1)])
    mean = y.mean() + y.std() * 0.5 * (z - z.mean())
    sd = y.std()
    each = 0.75 * stats.norm.pdf(y, mean, sd), 0.25 * stats.norm.pdf(y, mean + sd, sd / np.exp(0.4))
    assert fit.log_likelihood == pytest.approx(np.log(sum(each)).sum())
    np.testing.assert_allclose(fit.at.responsibilities, each / sum(each))


def test_a_line_with_repeated_rows_is_lme(reference):
    data = pd.read_csv(reference / "families" / "data.csv")
    known = pd.read_csv(reference / "families" / "fits.csv", index_col=0).loglik["visits"]
    subjects = Subjects(data.groupby("id").size().to_numpy())
    fit = one_line(data.visits.to_numpy(), data.filter(regex="X|age").to_numpy(), 1.0, subjects)
    assert fit.log_likelihood == pytest.approx(known, abs=0.01)
    assert fit.n_parameters == 12
    forecast = forecast_of(fit)
    rng = np.random.default_rng(0)
    simulated = np.array([forecast.simulate(subjects, rng) for _ in range(50)])
    resid = pd.Series(simulated[0] - forecast.means()[0])
    assert resid.groupby(data.id).var().mean() < 0.35 * resid.var()
    assert np.mean(simulated < forecast.quantile(0.8)) == pytest.approx(0.8, abs=0.02)


def test_heavy_tails_are_johnsons():
    y = np.random.default_rng(0).standard_t(3, 50)
    fit = Candidate.of(data_of(y)[0], [term_of(TAIL, 0.4)])
    root = np.sqrt(LIGHTEST * np.expm1(0.4))
    expected = stats.johnsonsu(0, 1 / root, y.mean(), y.std() / root).logpdf(y).sum()
    assert fit.log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize("tail, skew", [(0.5, 0.6), (-0.7, -0.4)])
def test_quantiles_means_and_simulation_follow_the_density(tail, skew):
    terms = [
        term_of(TAIL, tail),
        term_of(SKEW, skew),
        term_of(WEIGHT, -1, expert=1),
        term_of(MEAN, 2, expert=1),
    ]
    data = data_of(np.linspace(-1, 1, 4000))[0]
    forecast = forecast_of(Candidate.of(data, terms))

    def density(y):
        point = Inputs({}, Sample({}, np.empty((1, 0)), np.array([y])))
        return np.exp(Candidate.of(Data(point, data.response, False), terms).log_likelihood)

    low, high = (forecast.quantile(p)[0] for p in (0.15, 0.95))
    assert quad(density, low, high)[0] == pytest.approx(0.8)
    y = forecast.simulate(data.subjects, np.random.default_rng(0))
    assert np.mean((low < y) & (y < high)) == pytest.approx(0.8, abs=0.02)
    mean = (forecast.weights * forecast.means()).sum(axis=0)[0]
    assert mean == pytest.approx(y.mean(), abs=0.08 * y.std())


@pytest.mark.parametrize("power", [1, 0, 0.5])
def test_a_line_is_least_squares_with_the_jacobian(power):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(80, 3))
    y = np.exp(Z @ [0.5, -0.2, 0.1] + rng.normal(0, 0.3, 80))
    z, slope = {1: (y, 1), 0: (np.log(y), 1 / y), 0.5: (y**0.5, 0.5 / y**0.5)}[power]
    rss = np.linalg.lstsq(np.column_stack([np.ones(80), Z]), z)[1].item()
    loglik = np.sum(np.log(slope)) - 40 * np.log(2 * np.pi * np.e * rss / 80)
    fit = one_line(y, Z, power)
    assert fit.bic == pytest.approx(5 * np.log(80) - 2 * loglik + 2 * 5 * 6 / 74, abs=0.02)


def test_a_ceiling_is_a_tobit_model():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(150, 2))
    y = np.minimum(Z @ [1, -0.5] + rng.normal(0, 0.5, 150), 0.5)
    cut = y[y < 0.5].max()

    def loss(theta):
        model = stats.norm(theta[0] + Z @ theta[1:3], np.exp(theta[3]))
        return -np.where(y == 0.5, model.logsf(cut), model.logpdf(y)).sum()

    fit = one_line(y, Z)
    assert fit.log_likelihood == pytest.approx(-minimize(loss, np.zeros(4)).fun, abs=0.01)
    simulated = forecast_of(fit).simulate(fit.data.subjects, rng)
    assert np.mean(simulated == 0.5) == pytest.approx(np.mean(y == 0.5), abs=0.08)


def test_two_values_are_a_logistic_regression():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(200, 2))
    y = 1.0 * (Z @ [1, 0.5] + rng.logistic(size=200) > 0.5)
    expected = LogisticRegression(C=1e9, tol=1e-9).fit(Z, y).predict_proba(Z)[:, 1]
    np.testing.assert_allclose(forecast_of(one_line(y, Z)).means()[0], expected, atol=0.005)


def test_simulated_ratings_are_ratings():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(200, 1))
    fit = one_line(np.clip(np.round(3 + Z[:, 0] + rng.normal(0, 0.5, 200)), 1, 5), Z)
    assert set(forecast_of(fit).simulate(fit.data.subjects, rng)) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize(
    "gap, weight, slope, n_groups",
    [
        (2.0, 0.5, 0, 1),  # Equal normal experts have one mode up to a gap of 2 σ,
        (2.5, 0.5, 0, 1),  # a dip of 13% at 2.5 σ,
        (2.6, 0.5, 0, 2),  # and of 17% at 2.6 σ.
        (9.0, 0.06, 0, 1),
        (9.0, 0.08, 0, 2),
        (9.0, 0.5, 5, 2),
        (9.0, 0.5, 50, 1),  # A covariate leaves few subjects in doubt.
    ],
)
def test_experts_are_groups_only_if_they_give_two_modes(gap, weight, slope, n_groups):
    data, (a,) = data_of(np.linspace(0, 1, 100), np.linspace(-1, 1, 100)[:, None])
    odds = term_of(WEIGHT, np.log(weight / (1 - weight)), expert=1)
    fit = Candidate.of(
        data, [term_of(MEAN, gap, expert=1), odds, term_of(WEIGHT, slope, a, expert=1)]
    )
    assert fit.n_groups == n_groups
