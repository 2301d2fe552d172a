"""Quick ways to a number, against the slow ways."""

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from wbfmr_bayes._samplers.common.screen import worst_points
from wbfmr_bayes._samplers.gibbs.matrix import RegressionMatrix


@pytest.mark.parametrize("seed", range(4))
def test_the_screen_finds_the_points_that_arviz_finds_worst(seed):
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(4, (60, 4, 301))
    draws = np.array([lfilter([1], [1, -rng.uniform(-0.3, 0.8)], one) for one in noise])
    draws[::3] *= rng.random((20, 4, 301)) < 0.5  # Ties, as in sparse draws.
    draws[::7, 0] *= 1.3
    draws *= rng.lognormal(size=(60, 1, 1))
    kept = worst_points(draws)
    mcse = array_stats.mcse(draws)
    badness = [array_stats.rhat(draws), -array_stats.ess(draws, method="bulk"), mcse]
    badness += [-array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), mcse / draws.std((1, 2))]
    assert len(kept) <= 10
    assert all(values.argmax() in kept for values in badness)


@pytest.mark.parametrize("size, tolerance", [(1.0, 1e-4), (1e6, 1e-7)])
@pytest.mark.parametrize("n_components", [1, 2])
def test_single_precision_is_used_only_where_it_is_harmless(size, tolerance, n_components):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(151, 1024)) / 8
    D = size * rng.exponential(size=(n_components, 1024))
    labels = rng.integers(n_components, size=151)
    with jax.enable_x64(True):
        columns = RegressionMatrix.of(jax.numpy.array(X))
        found = columns.cross_products(jax.numpy.array(D[labels] if n_components > 1 else D))
        errors = np.abs(np.asarray(found) - (X * D[labels]) @ X.T)[labels[:, None] == labels]
    assert columns.fine is not None
    assert errors.max() < tolerance
