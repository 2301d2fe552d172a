"""The dictionary's atoms, its model and its posterior. Calibration is in test_samplers.py."""

from itertools import product

import jax
import joblib
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpyro.infer import MCMC, Predictive
from scipy.stats import norm

from penalized import DataWarning, WaveletMixtureRegression, simulate
from penalized._data.training import read_training
from penalized._data.wavelets import Wavelets
from penalized._paper.model.design import Design
from wbfmr_bayes import (
    BayesianWaveletMixture,
    BlockedGibbs,
    PriorSettings,
    dictionary_model,
    sparse_laplace_model,
)
from wbfmr_bayes._models.atoms import Dictionary, groups_of, profile

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SHORT = {"num_chains": 2, "num_warmup": 100, "num_samples": 200}


def sparse(**settings):
    return BayesianWaveletMixture("sparse_laplace", **SHORT | settings)


@pytest.mark.parametrize("shape, which", [("scaling", 0), ("wavelet", 1)])
def test_atoms_are_the_wavelets_own_shapes(shape, which):
    ours = np.trim_zeros(profile("sym8", shape, 64, 1000))
    theirs = np.trim_zeros(pywt.Wavelet("sym8").wavefun(6)[which])
    assert ours.max() == 1
    np.testing.assert_allclose(ours, theirs / theirs[np.abs(theirs).argmax()], atol=1e-9)


@given(
    shape=st.sampled_from([(13,), (200,), (5, 7), (3, 4, 5)]),
    density=st.sampled_from([1, 4, 2**30]),
    seed=st.integers(0, 100),
)
def test_an_atoms_column_is_its_integral_against_each_subject(shape, density, seed):
    rng = np.random.default_rng(seed)
    X = {"first": rng.normal(size=(6, 8)), "second": rng.normal(size=(6, *shape))}
    layout, sample = read_training(X, rng.normal(size=6), None, None, None)
    design = Design.learn(layout, sample, Wavelets("sym8", 0, "periodic"))
    dictionary = Dictionary(design, "sym8", groups_of(design, density))
    atoms = rng.integers(dictionary.offsets[-1], size=(1, 9))
    heights = rng.normal(size=(1, 9))
    functions = dictionary.functions(atoms, heights)
    by_hand = sum(
        (block.standardise(X[name]) * functions[name]).reshape(6, -1).sum(axis=1)
        for name, block in design.blocks.items()
    )
    np.testing.assert_allclose(
        heights[0] @ dictionary.columns(sample)[atoms[0]], by_hand, atol=1e-9
    )


@pytest.mark.slow
def test_the_model_gives_prior_predictive_draws(em, smooth):
    post = sparse(priors=PriorSettings(expected_atoms=12)).fit(smooth.X, smooth.y, init=em)
    data = post.model_data(smooth.X, smooth.y)
    with jax.enable_x64(True):
        prior = Predictive(dictionary_model, num_samples=500)
        sites = prior(jax.random.key(0), data._replace(y=None))
        assert sites["y"].shape == (500, 100)
        assert sites["included"].sum(axis=-1).mean() == pytest.approx(12, rel=0.1)
        mcmc = MCMC(
            BlockedGibbs(sparse_laplace_model), num_warmup=2, num_samples=3, progress_bar=False
        )
        mcmc.run(jax.random.key(0), data)
        assert mcmc.get_samples()["slab"].shape == (3, 2, 32)


def test_the_bands_do_not_depend_on_the_ems_basis():
    data = simulate("bumpy", 100, 64, 0.95, random_state=0, n_components=1)
    ems = [WaveletMixtureRegression(1, j0=j0).fit(data.X, data.y) for j0 in (0, 5)]
    uppers = [sparse(num_samples=1000).fit(data.X, data.y, init=em).band().upper for em in ems]
    gap = np.linalg.norm(ems[0].coef_functions_ - ems[1].coef_functions_)
    assert np.linalg.norm(uppers[0] - uppers[1]) < 0.3 * gap


def test_a_single_component_has_a_weight_of_exactly_one(smooth):
    em = WaveletMixtureRegression(1, j0=0)
    post = sparse(num_warmup=5, num_samples=100).fit(smooth.X, smooth.y, init=em)
    assert (post.draws_.weights == 1).all()


def test_covariates_an_uneven_grid_and_a_masked_image():
    rng = np.random.default_rng(0)
    n = 150
    grid = np.linspace(1, 4, 20) ** 2
    mask = np.indices((8, 8)).sum(axis=0) < 12
    X = {"curve": rng.normal(size=(n, 20)).cumsum(axis=1), "scan": rng.normal(size=(n, 8, 8))}
    age = rng.normal(50, 10, n)
    y = np.trapezoid(X["curve"] * (grid > 9), grid) / 10 - X["scan"][:, 1:4, 2:5].sum(axis=(1, 2))
    y += 0.1 * age + rng.normal(0, 0.3, n)
    post = sparse(num_samples=500).fit(
        X, y, {"curve": grid}, age, mask={"scan": mask}, init=WaveletMixtureRegression(1)
    )
    assert post.covariate_coefs_.item() == pytest.approx(0.1, abs=0.01)
    assert post.sigmas_.item() == pytest.approx(0.3, rel=0.25)
    assert post.effect(10, 16).effect.item() == pytest.approx(0.1, abs=0.02)
    signs = post.draws_.region_map()["scan"][0]
    assert (signs[1:4, 2:5] == -1).all()
    assert (signs != 0).sum() <= 12
    assert not post.draws_.coef_functions["scan"][:, :, ~mask].any()


def test_a_draws_likelihood_is_that_of_its_function_under_shifts_and_a_mirror(smooth):
    for settings, chains in (({"n_shifts": 2}, 4), ({"boundary": "symmetric"}, 2)):
        em = WaveletMixtureRegression(2, j0=0, **settings)
        post = sparse().fit(smooth.X, smooth.y, init=em)
        assert post.idata_["posterior"].sizes["chain"] == chains
        for chain, draw in product((0, 1), (3, 150)):
            one = post.idata_["posterior"].to_dataset().isel(chain=chain, draw=draw)
            products = smooth.X[:, None] * one.coef_function.values
            means = one.intercept.values + np.trapezoid(products, smooth.grid)
            by_hand = np.log(norm.pdf(smooth.y[:, None], means, one.sigma) @ one.weight.values)
            np.testing.assert_allclose(
                post.idata_["log_likelihood"]["y"][chain, draw], by_hand, atol=1e-8
            )


@pytest.mark.slow
def test_regions_from_a_fixed_basis_warn(em, smooth):
    post = sparse(basis="fixed", num_warmup=20, num_samples=60).fit(smooth.X, smooth.y, init=em)
    with pytest.warns(DataWarning, match="basis='dictionary'"):
        post.regions()


@pytest.mark.filterwarnings("ignore")
def test_chains_run_on_dask(em, smooth):
    distributed = pytest.importorskip("distributed")
    local = sparse().fit(smooth.X, smooth.y, init=em)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(n_workers=1, dashboard_address=None, **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote = sparse().fit(smooth.X, smooth.y, init=em)
        assert cluster.workers[0].state.executed_count > 0
    np.testing.assert_allclose(remote.draws_.sigmas, local.draws_.sigmas)
