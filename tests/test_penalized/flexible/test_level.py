"""The shared level's algebra and likelihood, against dense formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from penalized._data import Sample, SharedLevels
from penalized._flexible.model import Inputs, Level, LevelPrior, Nodes, Response
from penalized._flexible.model.data import Data
from penalized._flexible.search.observed import covariates_of
from penalized._flexible.search.starts import line

SOURCES = st.sampled_from([(3, 0, 0), (9, 4, 0), (0, 0, 12), (3, 0, 20), (14, 3, 5)])


def levels_of(rng, n, sites, years, days):
    """Rows with up to two crossed sets of clusters, and uneven times with ties, in any order."""
    counts = {"site": sites, "year": years}
    clusters = {name: rng.integers(count, size=n) for name, count in counts.items() if count}
    time = rng.choice(rng.uniform(0, 30, days), n) if days else None
    return SharedLevels.read(pd.DataFrame(clusters) if clusters else None, time, n)


def dense_covariance(levels, prior):
    same = [labels[:, None] == labels for labels in levels.clusters.values()]
    if levels.time is not None:
        same.append(np.exp(-np.abs(levels.time[:, None] - levels.time) / prior.range))
    return np.einsum("k,kij->ij", prior.sds**2, np.array(same, float))


def random_level(rng, levels, n):
    nodes = Nodes(levels)
    weights = rng.uniform(0.3, 3, n)
    parameters = nodes.start + rng.normal(0, 0.5, len(nodes.start))
    return Level.of(nodes, parameters, weights, weights * rng.normal(size=n))


@given(st.integers(0, 1000), SOURCES)
def test_the_posterior_is_that_of_a_gaussian_process(seed, sources):
    rng = np.random.default_rng(seed)
    levels = levels_of(rng, 30, *sources)
    level = random_level(rng, levels, 30)
    weights = level.precision.weights
    K = dense_covariance(levels, level.prior)
    gain = K @ np.linalg.inv(K + np.diag(1 / weights))
    assert_allclose(level.means, gain @ (level.pulls / weights), atol=1e-6)
    assert_allclose(level.precision.variances, np.diag(K - gain @ K), atol=1e-6)
    log_ratio = np.linalg.slogdet(np.eye(30) + K * weights)[1]
    assert level.precision.log_ratio == pytest.approx(log_ratio, abs=1e-5)


@given(st.integers(0, 1000), SOURCES)
def test_standard_normal_values_give_the_posteriors_covariance(seed, sources):
    rng = np.random.default_rng(seed)
    precision = random_level(rng, levels_of(rng, 30, *sources), 30).precision
    units = np.eye(len(precision.nodes.gaps))
    gaps = np.array([precision.from_standard(unit) for unit in units])
    assert_allclose(gaps.T @ gaps, precision.solve(units), atol=1e-8)
    assert_allclose(np.sum(gaps**2, axis=0), precision.node_variances, atol=1e-8)
    assert_allclose([precision.standardise(gap) for gap in gaps], units, atol=1e-6)


@given(st.integers(0, 1000), SOURCES)
def test_new_rows_are_kriged(seed, sources):
    rng = np.random.default_rng(seed)
    levels = levels_of(rng, 30, *sources)
    level = random_level(rng, levels.take(np.arange(20)), 20)
    weights = level.precision.weights
    K = dense_covariance(levels, level.prior)
    gain = K[20:, :20] @ np.linalg.inv(K[:20, :20] + np.diag(1 / weights))
    means, variances = level.predict(levels.take(np.arange(20, 30)), level.pulls)
    assert_allclose(means, gain @ (level.pulls / weights), atol=1e-6)
    assert_allclose(variances, np.diag(K[20:, 20:] - gain @ K[:20, 20:]), atol=1e-6)


@given(st.integers(0, 1000), SOURCES)
def test_whitening_gives_generalised_least_squares(seed, sources):
    rng = np.random.default_rng(seed)
    levels = levels_of(rng, 30, *sources)
    level = random_level(rng, levels, 30)
    weights = level.precision.weights
    X = np.column_stack([np.ones(30), rng.normal(size=(30, 2))])
    inverse = np.linalg.inv(dense_covariance(levels, level.prior) + np.diag(1 / weights))
    white = level.whiten(X)
    assert_allclose(white.T * weights @ white, X.T @ inverse @ X, rtol=0.02, atol=0.05)


@given(st.integers(0, 1000), SOURCES)
def test_independent_innovations_give_the_priors_covariance(seed, sources):
    rng = np.random.default_rng(seed)
    levels = levels_of(rng, 30, *sources)
    prior = random_level(rng, levels, 30).prior
    units = np.eye(len(prior.links))
    values = np.array([prior.from_innovations(unit) for unit in units])
    root = prior.nodes.at_rows(values)
    assert_allclose(root.T @ root, dense_covariance(levels, prior), atol=1e-6)
    assert_allclose(prior.innovations(values), units, atol=1e-8)
    assert_allclose(values @ np.transpose([prior.pull(unit) for unit in units]), units, atol=1e-8)


@pytest.mark.parametrize("sources", [(10, 0, 0), (12, 6, 0), (0, 0, 40), (6, 0, 25)])
def test_a_normal_fit_maximises_the_exact_marginal_likelihood(sources):
    rng = np.random.default_rng(1)
    n = 150
    levels = levels_of(rng, n, *sources)
    nodes = Nodes(levels)
    truth = dense_covariance(levels, LevelPrior(nodes, nodes.start + 0.7))
    u, level = rng.multivariate_normal(np.zeros(n), truth + 0.3 * np.eye(n), 2)
    sample = replace(Sample({}, u[:, None], u + level), levels=levels)
    data = Data(Inputs({}, sample), Response.learn(sample.y), False)
    fit = line(data, {}, covariates_of(data.inputs))
    X = np.column_stack([np.ones(n), u, *([] if levels.time is None else [levels.time])])

    def exact(parameters):
        prior = LevelPrior(nodes, parameters[1:])
        covariance = dense_covariance(levels, prior) + np.exp(2 * parameters[0]) * np.eye(n)
        weighted = np.linalg.solve(covariance, X)
        coef = np.linalg.solve(X.T @ weighted, weighted.T @ data.values)
        density = stats.multivariate_normal(X @ coef, covariance).logpdf(data.values)
        return -density - prior.log_hyperprior - data.log_jacobian

    best = optimize.minimize(exact, np.r_[-1, nodes.start], method="L-BFGS-B")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.15)
    assert_allclose(fit.level.prior.parameters, best.x[1:], atol=0.25)
