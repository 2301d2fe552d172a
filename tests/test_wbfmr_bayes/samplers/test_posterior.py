import copy
import pickle
from dataclasses import replace

import arviz_stats
import jax
import numpy as np
import pytest
from scipy.stats import norm
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from penalized import InputError, WaveletMixtureRegression
from wbfmr_bayes import BayesianWaveletMixture, PriorSettings, compare
from wbfmr_bayes._models.priors import parameters_from
from wbfmr_bayes._samplers.common import compiled_chains
from wbfmr_bayes._samplers.common.diagnostics import diagnose
from wbfmr_bayes._samplers.common.starts import starting_points
from wbfmr_bayes._samplers.dictionary import chains as dictionary_chains
from wbfmr_bayes._samplers.gibbs import chains as fixed_chains

short_chains = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SHORT = {"num_chains": 2, "num_warmup": 20, "num_samples": 40}


@pytest.mark.parametrize("prior", ["laplace", "sparse_laplace"])
def test_idata_serves_a_users_own_arviz_calls(result, smooth, prior):
    post = result.posteriors[prior]
    draws = post.idata_["posterior"]
    assert draws["coef_function"].dims == ("chain", "draw", "component", "grid")
    assert draws["sigma"].dtype == np.float64
    assert post.converged_
    np.testing.assert_array_equal(draws["grid"], smooth.grid)
    assert len(arviz_stats.summary(post.idata_, var_names=["weight", "sigma", "intercept"])) == 6
    ours = post.diagnostics_.table.loc["coef_function"]
    np.testing.assert_allclose(
        arviz_stats.rhat(post.idata_)["coef_function"].max("grid"), ours.r_hat
    )
    np.testing.assert_allclose(
        arviz_stats.ess(post.idata_)["coef_function"].min("grid"), ours.ess_bulk
    )

    one = draws.to_dataset().isel(chain=1, draw=7)
    means = one.intercept.values + np.trapezoid(
        smooth.X[:, None] * one.coef_function.values, smooth.grid
    )
    by_hand = np.log(norm.pdf(smooth.y[:, None], means, one.sigma) @ one.weight.values)
    np.testing.assert_allclose(post.idata_["log_likelihood"]["y"][1, 7], by_hand, atol=1e-8)
    replicated = post.idata_["posterior_predictive"]["y"].mean(("chain", "draw"))
    np.testing.assert_allclose(replicated, post.predict(smooth.X), atol=0.12 * smooth.y.std())
    np.testing.assert_array_equal(post.labels_, post.membership(smooth.X, smooth.y).argmax(axis=1))


def test_sparse_bands_are_narrower_and_near_the_truth(result, smooth):
    twin, sparse = (result.posteriors[prior] for prior in ("laplace", "sparse_laplace"))
    truth = min(
        (smooth.coef_functions, smooth.coef_functions[::-1]),
        key=lambda f: np.abs(f - sparse.coef_functions_).sum(),
    )
    band = sparse.band()
    wide = twin.band()
    # Coverage is a rate over data sets, which benchmarks/band_coverage.py measures.
    assert np.linalg.norm(sparse.coef_functions_ - truth) < 0.35 * np.linalg.norm(truth)
    assert np.mean(band.upper - band.lower) < np.mean(wide.upper - wide.lower) / 2
    inclusion = sparse.inclusion_probabilities_
    levels = sparse.wavelet_levels_
    assert inclusion.shape == (2, 32)
    assert (inclusion[:, levels <= 1].max(axis=1) > 0.99).all()
    assert twin.inclusion_probabilities_ is None


@pytest.mark.slow
@short_chains
@pytest.mark.parametrize(
    "prior, sampler", [("laplace", "gibbs"), ("sparse_laplace", "gibbs"), ("laplace", "nuts")]
)
def test_chains_start_at_and_round_the_em_fit(em, smooth, monkeypatch, prior, sampler):
    class Started(Exception):
        pass

    def stop(chains, *_):
        raise Started(chains)

    monkeypatch.setattr(fixed_chains, "run_chains", stop)
    with pytest.raises(Started) as caught:
        BayesianWaveletMixture(prior, basis="fixed", sampler=sampler, num_chains=3).fit(
            smooth.X, smooth.y, init=em
        )
    starts = []
    for chain in caught.value.args[0]:
        with jax.enable_x64(True):
            sites = chain.kernel.postprocess_fn((chain.data,), {})(chain.state.z)
            starts.append(parameters_from(jax.device_get(sites)))
    for name, value in vars(em._mixture.parameters).items():
        np.testing.assert_allclose(getattr(starts[0], name), value, atol=1e-9)
    gaps = [
        np.linalg.norm(start.coef - starts[0].coef) / np.linalg.norm(starts[0].coef)
        for start in starts[1:]
    ]
    assert all(0.01 < gap < 0.7 for gap in gaps)
    assert gaps[0] != gaps[1]


@pytest.mark.slow
@short_chains
@pytest.mark.parametrize("basis", ["dictionary", "fixed"])
def test_relabelling_mends_swapped_chains(em, smooth, monkeypatch, basis):
    def swap_two(*arguments):
        starts = starting_points(*arguments)
        return [start.reorder(np.array([k % 2, 1 - k % 2])) for k, start in enumerate(starts)]

    for module in (dictionary_chains, fixed_chains):
        monkeypatch.setattr(module, "starting_points", swap_two)
    post = BayesianWaveletMixture(
        "sparse_laplace", basis=basis, num_warmup=100, num_samples=300, thinning=4
    ).fit(smooth.X, smooth.y, init=em)
    assert post.diagnostics_.r_hat < 1.03
    np.testing.assert_array_equal(
        post.idata_["sample_stats"]["relabelled"].mean("draw"), [0, 1, 0, 1]
    )


@pytest.mark.slow
def test_the_report_warns_of_chains_in_different_modes(monkeypatch):
    """Three lines, two components: a chain keeps whichever line it starts with to itself."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 32))
    lines = np.arange(100) % 3
    y = 10.0 * (lines - 1) + rng.normal(0, 0.2, 100)
    em = WaveletMixtureRegression(2, j0=0, lam=0.5).fit(X, y)
    mirrored = replace(em._mixture.parameters, intercepts=-em._mixture.parameters.intercepts)
    starts = [em._mixture.parameters, mirrored]
    monkeypatch.setattr(dictionary_chains, "starting_points", lambda *_: starts)

    with pytest.warns(ConvergenceWarning, match="settled in different modes"):
        result = compare(
            X, y, em=em, prior="sparse_laplace", n_resamples=150, n_refits=0, num_chains=2
        )
    assert result.recommended == "em"
    assert result.posteriors["sparse_laplace"].diagnostics_.r_hat > 1.5
    page = result.to_html()
    assert "cannot be trusted" in page
    assert "different modes" in page
    assert "Laplace chains pass their checks" not in page
    assert "longer chains will not choose" in page
    assert result.regions.empty


def test_chains_go_on_until_they_pass_or_the_budget_ends(em, smooth, monkeypatch):
    monkeypatch.setattr(compiled_chains.CompiledChains, "most_first_thinning", 1)
    monkeypatch.setattr("wbfmr_bayes._samplers.dictionary.setup._ITERATIONS", 1)
    post = BayesianWaveletMixture("sparse_laplace", num_samples=500)
    assert post.fit(smooth.X, smooth.y, init=em).converged_
    assert post.thinning_ > 1
    monkeypatch.setattr("wbfmr_bayes._samplers.common.budget.Purpose.budget", lambda *_: 0.0)
    with pytest.warns(ConvergenceWarning, match="have not converged"):
        assert post.fit(smooth.X, smooth.y, init=em).thinning_ == 1


def test_diagnostics_do_not_depend_on_units(result):
    idata = result.posteriors["laplace"].idata_
    layout = result.em._mixture.layout
    tiny = idata.copy()
    tiny["posterior"] = idata["posterior"].to_dataset() * 1e-18
    usual, scaled = (diagnose(tree, layout).table for tree in (idata, tiny))
    np.testing.assert_allclose(scaled.mcse_ratio, usual.mcse_ratio, rtol=1e-6)
    np.testing.assert_allclose(scaled.mcse, 1e-18 * usual.mcse, rtol=1e-6)


@short_chains
@pytest.mark.parametrize("basis", ["dictionary", "fixed"])
def test_seeds_workers_and_units(em, smooth, basis):
    def draws(X=smooth.X, y=smooth.y, init=em, **settings):
        post = BayesianWaveletMixture("sparse_laplace", basis=basis, **SHORT, **settings)
        return post.fit(X, y, init=init).draws_.coef_functions

    first = draws(n_jobs=1)
    assert not jax.config.jax_enable_x64
    assert jax.numpy.ones(1).dtype == np.float32
    np.testing.assert_array_equal(draws(n_jobs=2), first)
    assert not np.allclose(draws(random_state=1), first)
    np.testing.assert_allclose(
        draws(10 * smooth.X + 3, 50 * smooth.y - 1, clone(em)), 5 * first, atol=1e-3
    )


@short_chains
def test_priors_are_open_to_the_user(em, smooth):
    priors = PriorSettings(sigma_df=1e6, sigma_scale=0.8, decay=(2, 2))
    post = BayesianWaveletMixture("sparse_laplace", priors=priors, **SHORT).fit(
        smooth.X, smooth.y, init=em
    )
    np.testing.assert_allclose(post.sigmas_, 0.8 * smooth.y.std(), rtol=0.01)
    assert post.basis_ == "fixed"
    assert (post.idata_["standardised"]["decay"] == 2).all()
    with pytest.raises(InputError, match="decay"):
        PriorSettings(decay=(2, 1))


@short_chains
def test_shifts_are_pooled_but_checked_apart(smooth):
    em = WaveletMixtureRegression(2, j0=0, n_shifts=2)
    post = BayesianWaveletMixture("sparse_laplace", basis="fixed", **SHORT)
    post.fit(smooth.X, smooth.y, init=em)
    assert len(post.draws_) == 160
    assert not hasattr(em, "labels_")
    assert np.abs(post.coef_functions_ - post.em_.coef_functions_).mean() < 0.15
    sigma = post.idata_["posterior"]["sigma"].sel(component=0).values
    worst = min(arviz_stats.base.array_stats.ess(chains) for chains in (sigma[:2], sigma[2:]))
    assert post.diagnostics_.table.loc[("sigma", 0), "ess_bulk"] == pytest.approx(worst)


def test_pickle_summary_and_plot(result, smooth):
    post = result.posteriors["sparse_laplace"]
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(post)).predict(smooth.X), post.predict(smooth.X)
    )
    assert f"{post.sigmas_[0]:.4g}" in post.summary()
    assert len(post.plot().collections) == 2
    assert copy.copy(post).model_data(smooth.X, smooth.y).Z.shape == (100, 32)


@pytest.mark.parametrize(
    "settings, grid, message",
    [
        ({"prior": "normal"}, None, "prior must be"),
        ({"prior": "sparse_laplace", "sampler": "nuts"}, None, "NUTS cannot"),
        ({"basis": "dictionary"}, None, "not the twin"),
        ({"basis": "atoms"}, None, "basis must be"),
        (
            {
                "prior": "sparse_laplace",
                "basis": "dictionary",
                "priors": PriorSettings(rate_mean=1),
            },
            None,
            "Only basis='fixed' has rate_mean",
        ),
        ({"num_chains": 0}, None, "num_chains"),
        ({"num_samples": 10**9}, None, "GB of memory"),
        ({}, np.arange(32), "not the one that the EM used"),
    ],
)
def test_bad_settings_are_named(em, smooth, settings, grid, message):
    with pytest.raises(InputError, match=message):
        BayesianWaveletMixture(**settings).fit(smooth.X, smooth.y, grid, init=em)


@pytest.mark.slow
@short_chains
@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
@parametrize_with_checks(
    [BayesianWaveletMixture(num_chains=1, num_warmup=5, num_samples=10)],
    expected_failed_checks=lambda _: {
        "check_estimators_pickle": "its data have a wholly missing curve, which is refused"
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
