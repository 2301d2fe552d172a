"""The models and kernels, against answers found another way."""

from dataclasses import replace
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpyro import handlers
from numpyro.distributions import MultivariateStudentT
from numpyro.infer import MCMC
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp

from penalized import WaveletMixtureRegression
from wbfmr_bayes import BayesianWaveletMixture, BlockedGibbs, laplace_model, sparse_laplace_model
from wbfmr_bayes._models.priors import PriorSettings, model_data, sites_at
from wbfmr_bayes._samplers.gibbs.noise import UNIFORMS_PER_GAMMA, Noise


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("settings", [{}, {"gamma": 0.0}, {"adaptive": True}], ids=str)
def test_the_ems_coefficients_are_the_twins_conditional_mode(smooth, settings):
    em = WaveletMixtureRegression(2, j0=0, **settings).fit(smooth.X, smooth.y)
    sample = em._read(smooth.X, smooth.y, None)
    data = model_data(em._mixture.shifts[0], em._mixture.design, sample, PriorSettings())
    sites = sites_at(em._mixture.parameters, data, sparse=False)
    density = jax.vmap(lambda phi: log_density(laplace_model, (data,), {}, sites | {"phi": phi})[0])
    steps = 1e-4 * np.eye(sites["phi"].size).reshape(-1, *sites["phi"].shape)
    peak, *around = density(sites["phi"] + np.concatenate([0 * steps[:1], steps, -steps]))
    assert sites["phi"].any()
    assert max(around) < peak


@pytest.mark.slow
def test_gibbs_and_nuts_agree_on_the_twin(result, em, smooth):
    nuts = BayesianWaveletMixture(sampler="nuts", num_chains=2, num_warmup=300, num_samples=700)
    nuts.fit(smooth.X, smooth.y, init=em)
    assert {"diverging", "energy"} <= set(nuts.idata_["sample_stats"].data_vars)
    assert nuts.diagnostics_.divergences == 0
    assert nuts.diagnostics_.bfmi > 0.3
    for name, power in product(("coef_function", "sigma", "weight", "intercept"), (1, 2)):
        pair = [
            post.idata_["posterior"][name].values ** power
            for post in (nuts, result.posteriors["laplace"])
        ]
        errors = [array_stats.mcse(draws, chain_axis=0, draw_axis=1) for draws in pair]
        assert (np.abs(pair[0].mean((0, 1)) - pair[1].mean((0, 1))) < 4.5 * np.hypot(*errors)).all()

    page = replace(result, posteriors={"laplace": nuts}).to_html()
    assert "Divergences: 0" in page
    assert "Smallest BFMI" in page
    assert "distributions of energy" in page


@pytest.mark.slow
@pytest.mark.parametrize("n", [7, 14], ids=["among subjects", "condensed"])
def test_gibbs_gives_the_models_inclusion_probabilities(script, n):
    data = script("benchmarks/calibration.py").small_problem(n, 4, C=1)
    y = data.Z @ [1.2, 0, 0, -1.5] + np.random.default_rng(1).normal(0, 0.6, n)
    data = jax.tree.map(jnp.array, data._replace(y=y, U=data.U[:, :1], fixed_scale=0.3))
    patterns = np.array(list(product([0, 1], repeat=4)))

    def log_weights(key):
        """Of all 16 patterns: shares and rates come from the model's prior, τ from its slab, and
        the coefficients and σ integrate to a multivariate t."""
        model_key, tau_key = jax.random.split(key)
        prior = handlers.trace(handlers.seed(sparse_laplace_model, model_key)).get_trace(data)
        tau = (
            2 * prior["slab"]["fn"].base_dist.scale[0] ** 2 * jax.random.exponential(tau_key, (4,))
        )

        def one(pattern):
            K = jnp.eye(n) + data.fixed_scale**2 + (data.Z * tau * pattern) @ data.Z.T
            marginal = MultivariateStudentT(
                data.sigma_df, 0, data.sigma_scale * jnp.linalg.cholesky(K)
            )
            return prior["included"]["fn"].log_prob(pattern[None]) + marginal.log_prob(data.y)

        return jax.vmap(one)(patterns)

    keys = jax.random.split(jax.random.key(0), 40_000)
    evidence = logsumexp(jax.lax.map(log_weights, keys, batch_size=500), axis=0)
    exact = np.exp(evidence - logsumexp(evidence)) @ patterns

    mcmc = MCMC(
        BlockedGibbs(sparse_laplace_model), num_warmup=200, num_samples=60_000, progress_bar=False
    )
    mcmc.run(jax.random.key(1), data)
    assert np.ptp(exact) > 0.25
    np.testing.assert_allclose(mcmc.get_samples()["included"][:, 0].mean(axis=0), exact, atol=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior, size",
    [
        ("laplace", "wide"),
        ("laplace", "gated"),
        ("sparse_laplace", "wide"),
        ("dictionary", "wide"),
        ("dictionary", "gated"),
        ("dictionary", "visits+limits"),
        ("dictionary", "visits+binary"),
        ("laplace", "visits+limits"),
    ],
)
def test_quick_simulation_based_calibration(script, prior, size):
    calibration = script("benchmarks/calibration.py")
    thinning = 8 if size in calibration.FAMILIES else 5  # Latent variables slow the chains.
    ranks = pd.DataFrame(
        [row for batch in (0, 1) for row in calibration.ranks(prior, size, batch, thinning)]
    )
    p_values = ranks.groupby("quantity")["rank"].agg(calibration.uniformity)
    assert p_values.min() > 0.01 / len(p_values)


@pytest.mark.parametrize("shape", [0.3, 1.0, 40.0])
def test_gamma_draws(shape):
    draws = Noise(jax.random.key(0), 20_000 * UNIFORMS_PER_GAMMA).gamma(jnp.full(20_000, shape))
    assert stats.kstest(np.asarray(draws), stats.gamma(shape).cdf).pvalue > 0.01
