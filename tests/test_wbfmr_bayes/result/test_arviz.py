"""The installed ArviZ's own functions, on each posterior and on the comparison."""

import warnings
from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning

from penalized import InputError
from wbfmr_bayes import compare

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]
SHORT = {
    "n_resamples": 50,
    "n_refits": 0,
    "num_chains": 2,
    "num_warmup": 50,
    "num_samples": 100,
    "j0": 0,
}


def bent_study():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 8))
    return X, np.exp(0.5 * X[:, :4].sum(axis=1) / 2 + rng.normal(0, 0.15, 150)) - 2


@pytest.fixture(scope="module")
def bent():
    """One bent group that the EM takes for two components, with chains too short to converge."""
    X, y = bent_study()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = compare(X, y, n_components=(1, 2), **SHORT)
    assert (result.best.n_groups_, result.em.n_components_) == (1, 2)
    return result


def test_arviz_takes_each_posterior(bent):
    posteriors = bent.posteriors | {"best": bent.best_posterior}
    for name, posterior in posteriors.items():
        data = posterior.to_arviz()
        sigmas = az.summary(data, var_names=["sigma"], round_to=6)["mean"].to_numpy(float)
        np.testing.assert_allclose(sigmas, posterior.draws_.sigmas.mean(axis=0), rtol=1e-4)
        own = posterior.diagnostics_.table.r_hat["sigma"]
        np.testing.assert_allclose(az.rhat(data)["sigma"], own)
        loo = az.loo(data)
        elpd = loo.elpd_loo if az.__version__ < "1" else loo.elpd
        assert elpd == pytest.approx(bent.loo.elpd[name], abs=1)
        az.plot_trace(data, var_names=["sigma"])
        assert plt.gcf().axes[-1].lines
        plt.close("all")
    ranked = az.compare({name: posterior.to_arviz() for name, posterior in posteriors.items()})
    assert ranked.index[0] == bent.loo.index[0] == "best"


def test_the_comparisons_bands_are_arvizs_of_one_dataset(result):
    draws = result.to_arviz().posterior["coef_function"]
    assert draws.dims == ("chain", "draw", "method", "component", "grid")
    assert draws["method"].values.tolist() == ["em", "laplace", "sparse_laplace", "best"]
    for method, table in result.coefficients.groupby("method"):
        ends = draws.sel({"method": method}).quantile([0.025, 0.975], ("chain", "draw"))
        np.testing.assert_allclose(ends.values.reshape(2, -1).T, table[["lower", "upper"]], 1e-6)


def test_repeated_draws_do_not_pass_for_independent_ones(result):
    data = result.to_arviz()
    assert data.constant_data["n_draws"].values.tolist() == [200, 2000, 2000, 2000]
    sizes = az.ess(data)["coef_function"].sel({"method": "em"})
    assert sizes.median() == pytest.approx(200, rel=0.25)


def test_arviz_summarises_and_plots_the_methods_together(bent):
    with pytest.warns(ConvergenceWarning):
        data = bent.to_arviz()
    assert data.constant_data["converged"].values.tolist() == [True, False, False, False]
    means = az.summary(data, coords={"grid": [0.0]}, round_to=6)["mean"]
    twin = means[[label for label in means.index if "[laplace" in label]].to_numpy(float)
    np.testing.assert_allclose(twin, bent.posteriors["laplace"].coef_functions_[:, 0], atol=1e-4)
    best = means[[label for label in means.index if "[best" in label]].to_numpy(float)
    np.testing.assert_allclose(best, [bent.best_posterior.coef_functions_[0, 0], np.nan], atol=1e-4)
    az.plot_forest(data, coords={"component": [0]}, combined=True)
    assert plt.gcf().axes
    plt.close("all")


def test_a_result_without_draws_says_so(result):
    with pytest.raises(InputError, match="no draws"):
        replace(result, bootstrap=None, posteriors={}).to_arviz()


def test_chains_that_failed_their_checks_claim_no_sign(bent):
    table = bent.table.set_index("method")
    with pytest.warns(ConvergenceWarning, match="have not converged"):
        band = bent.posteriors["sparse_laplace"].band(kind="simultaneous")
    assert band.sign.any()  # So there is a claim for the table and the report to withhold.
    assert table.excludes_zero["em"].any()
    assert not table.excludes_zero[["laplace", "sparse_laplace"]].any()
    assert bent.to_html().count("<td>no claim</td>") == 4
    bars = [[line for line in ax.lines if line.get_linewidth() == 4] for ax in bent.plot()[:, 0]]
    assert list(map(bool, bars)) == [True, False, False]
    plt.close("all")


def test_the_papers_model_as_the_best_repeats_its_row(result):
    assert result.loo.loc["best"].equals(result.loo.loc["sparse_laplace"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ceiling", "ratings"])
def test_the_ranking_does_not_depend_on_the_units_of_the_response(kind):
    X, y = bent_study()
    y = np.minimum(y, np.quantile(y, 0.7)) if kind == "ceiling" else np.round(4 * y).clip(None, -2)
    gaps = []
    for unit in (1.0, 1024.0):
        elpd = compare(X, unit * y, n_components=1, **SHORT).loo.elpd
        gaps.append(elpd["best"] - elpd["laplace"])
    assert gaps[0] == pytest.approx(gaps[1], abs=3)


@pytest.mark.slow
def test_the_papers_model_is_scored_by_the_probability_of_each_count():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 8))
    exposure = rng.uniform(1, 20, 150)
    y = rng.poisson(exposure * np.exp(-1.5 + 0.4 * X[:, :4].sum(axis=1)))
    result = compare(X, y, exposure=exposure, n_components=1, **SHORT)
    twin = result.posteriors["laplace"]
    draws = twin.draws_
    means = draws.intercepts + np.trapezoid(draws.coef_functions * X, twin.grid_)
    lower, upper = (np.sqrt(np.maximum(y + step, 0) / exposure) for step in (-0.5, 0.5))
    errors = stats.norm(means, draws.sigmas)
    masses = errors.cdf(upper) - np.where(y > 0, errors.cdf(lower), 0)
    weights = -twin.idata_["log_likelihood"]["y"].values.reshape(len(masses), -1)
    by_hand = logsumexp(weights, axis=0, b=masses) - logsumexp(weights, axis=0)
    assert result.loo.elpd["laplace"] == pytest.approx(by_hand.sum(), abs=2)
    assert result.loo.index[0] == "best"


@pytest.mark.slow
def test_a_best_model_without_a_common_scale_is_left_out_with_the_reason():
    X, y = bent_study()
    ids = np.arange(150) // 3
    y = y + np.random.default_rng(1).normal(0, 0.3, 50)[ids]
    result = compare(X, np.minimum(y, np.quantile(y, 0.8)), ids=ids, n_components=1, **SHORT)
    assert result.loo.loc["best"].isna().all()
    assert "The best model is left out" in result.to_html()
