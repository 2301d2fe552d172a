import re

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from penalized import DataWarning, WaveletMixtureRegression, simulate
from penalized._data.layout import Layout
from wbfmr_bayes import compare, load, save
from wbfmr_bayes._result.places import stretches


def test_table_follows_its_definitions(result):
    em = result.em
    post = result.posteriors["sparse_laplace"]
    row = result.table.query("method == 'sparse_laplace' and component == 1").iloc[0]
    band = post.band()
    other = result.bootstrap.band()
    estimate = em.coef_functions_[1]
    lower = band.lower[1]
    upper = band.upper[1]
    scale = max(np.sqrt(np.mean(fit.coef_functions_**2)) for fit in (em, post))
    assert row.distance == pytest.approx(
        np.sqrt(np.mean((post.coef_functions_[1] - estimate) ** 2)) / scale
    )
    assert row.em_inside_band == np.mean((lower <= estimate) & (estimate <= upper))
    assert row.membership_agreement == np.mean(em.labels_ == post.labels_) > 0.9
    heights = np.linspace(-8, 8, 20_001)[:, None]
    ours, theirs = ((b.lower[1] <= heights) & (heights <= b.upper[1]) for b in (band, other))
    assert row.band_overlap == pytest.approx(
        (ours & theirs).sum() / (ours | theirs).sum(), abs=0.005
    )
    assert len(result.coefficients) == 4 * 2 * 32
    assert len(result.memberships) == 100


def test_loo_is_arvizs(result):
    for prior, post in result.posteriors.items():
        assert result.loo.elpd[prior] == pytest.approx(arviz_stats.loo(post.idata_).elpd, abs=0.3)
    assert result.loo.elpd.is_monotonic_decreasing
    assert result.loo.elpd_diff.iloc[1] == pytest.approx(result.loo.elpd.diff().iloc[1])


def test_stretches():
    assert stretches(np.arange(7.0)[::-1], np.array([1, 1, -1, 0, 0, 1, 1])) == [
        (1, 0, 1),
        (-1, 4, 4),
        (1, 5, 6),
    ]


def test_summary_is_true_of_the_numbers(result):
    text = result.summary()
    em = result.em
    assert "with {} and {} subjects".format(*np.bincount(em.labels_)) in text
    gap = em.baselines_.query("model == 'one component'").bic.item() - em.bic_
    assert f"Against one component, the BIC is better by {gap:.1f}" in text
    assert "Report the sparse Laplace bands" in text
    assert result.warnings == []
    stated = [float(value) for value in re.findall(r"R-hat at most ([\d.]+\d)", text)]
    actual = [
        result.posteriors[prior].diagnostics_.r_hat for prior in ("sparse_laplace", "laplace")
    ]
    assert all(0 <= said - true < 0.001 for said, true in zip(stated, actual, strict=True))


def test_the_papers_model_falls_back_on_the_bootstrap_to_locate_an_effect():
    rng = np.random.default_rng(1)
    grid = np.arange(100.0, 116)
    X = rng.normal(size=(200, 16))
    y = X[:, 4:8].sum(axis=1) - X[:, 12] + rng.normal(0, 0.1, 200)
    result = compare(X, y, grid, prior=(), n_components=1, wavelet="haar", j0=3)
    assert result.best.description_ == "one group with normal errors"
    assert "is positive from 104 to 107; negative at 112" in result.summary()


def test_components_that_the_data_do_not_support_are_doubted():
    data = simulate("smooth", 100, 32, random_state=0, n_components=1)
    forced = compare(data.X, data.y, prior=(), n_resamples=0, n_components=2)
    assert forced.evidence.verdict == "not supported"
    assert forced.evidence.headline in forced.summary()
    assert "and not by the evidence" in forced.warnings[0]
    assert forced.summary().startswith("Hidden groups. Hidden groups are not supported")
    assert "one group with normal errors" in forced.summary()
    assert "n_components=(1, 2, 3)" in forced.summary()
    skewed = np.random.default_rng(0).lognormal(size=100)
    result = compare(data.X, skewed, prior=(), n_resamples=0)
    assert "1 note on the methods compared" in result.summary()
    assert "such as its skew" in result.to_html()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_predictive_check_warns_even_from_short_chains(smooth):
    y = np.random.default_rng(0).lognormal(size=100)
    short = {"num_chains": 2, "num_warmup": 20, "num_samples": 40, "n_resamples": 0}
    result = compare(smooth.X, y, n_components=1, prior="laplace", **short)
    (note,) = (note for note in result.warnings if "does not reproduce" in note)
    assert not result.posteriors["laplace"].converged_
    assert "skewness" in note
    assert "not converged" in note


def test_one_fixed_group_against_the_verdict_is_said_and_no_refit_is_advised(smooth):
    options = {"prior": (), "n_resamples": 0, "j0": 0}
    single = compare(smooth.X, smooth.y, n_components=1, **options)
    assert single.evidence.verdict == "supported"
    assert single.best.n_groups_ == 1
    assert single.summary(brief=True).count("1 group, a number that the data do not support") == 3
    logged = compare(smooth.X, np.exp(1.2 * smooth.y / smooth.y.std()), **options)
    assert (logged.best.n_groups_, logged.best.power_) == (2, 0)
    assert "response_transform" not in logged.summary(brief=True)


def test_too_few_resamples_and_repeated_ids_are_warned_of(em, smooth):
    with pytest.warns(DataWarning, match="50 rows repeat an earlier id"):
        result = compare(
            smooth.X, smooth.y, ids=np.arange(100) // 2, em=em, prior=(), n_resamples=5
        )
    assert result.recommended is None
    assert "too few for 95% bands" in result.summary()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("fitted", [False, True])
def test_compare_reads_its_data_once(em, smooth, monkeypatch, fitted):
    check = Layout.check
    calls = []
    monkeypatch.setattr(Layout, "check", lambda *given: calls.append(1) or check(*given))
    short = {"n_resamples": 20, "num_chains": 2, "num_warmup": 5, "num_samples": 10}
    result = compare(smooth.X, smooth.y, em=em if fitted else clone(em), **short)
    assert len(result.posteriors) == 2
    assert len(result.bootstrap) == 20
    assert len(calls) == 1


def test_the_em_survives_a_failed_sampler(em, smooth, monkeypatch):
    monkeypatch.setattr("wbfmr_bayes._samplers.paper.sample_posterior", lambda *_, **__: 1 / 0)
    with pytest.warns(RuntimeWarning, match="sampler failed"):
        result = compare(smooth.X, smooth.y, em=em, prior="laplace", n_resamples=20)
    assert len(result.bootstrap) == 20
    assert "division by zero" in result.warnings[0]


def test_a_wide_band_does_not_flatten_the_estimates(result):
    axes = result.plot()
    assert axes.shape == (3, 2)
    assert "cut off" in axes[2, 0].get_title()
    estimates = [fit.coef_functions_ for fit in (result.em, *result.posteriors.values())]
    assert all(np.ptp(ax.get_ylim()) < 3.5 * np.ptp(estimates) for ax in axes.flat)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_everything_at_once_through_every_stage(tmp_path):
    """Curves with a gap, a masked volume, a category and shifts; saved, loaded and reported."""
    rng = np.random.default_rng(0)
    n = 120
    X = {"$a/b$": rng.normal(size=(n, 10)), "scan": rng.normal(size=(n, 3, 4, 5))}
    covariates = pd.DataFrame({"age": rng.normal(50, 10, n), "site": rng.choice(["<x>", "y"], n)})
    labels = rng.random(n) < 0.4
    y = (
        np.where(labels, X["$a/b$"].mean(1) + 8, X["scan"][:, :2].mean((1, 2, 3)))
        + 0.05 * covariates.age
    )
    y += rng.normal(0, 0.05, n)
    X["$a/b$"][0, 3] = np.nan
    options = {
        "grid": {"$a/b$": np.arange(10, 0, -1) ** 1.5},
        "mask": {"scan": np.indices((3, 4, 5)).sum(0) < 8},
    }
    em = WaveletMixtureRegression(2, j0=0, n_shifts=2, adaptive=True, wavelet="haar")
    with pytest.warns(DataWarning, match="1 missing point"):
        result = compare(
            X,
            y,
            covariates=covariates,
            em=em,
            n_resamples=30,
            num_chains=2,
            num_warmup=50,
            num_samples=60,
            **options,
        )
    assert set(result.posteriors) == {"laplace", "sparse_laplace"}
    age = result.scalars.query("parameter == 'age'")
    assert len(age) == 6
    assert np.allclose(age.estimate, 0.05, atol=0.01)
    assert (age.lower < age.upper).all()

    save(result, tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    X["$a/b$"][0, 3] = 0
    before, after = ([r.em, *r.posteriors.values()] for r in (result, loaded))
    for pair in zip(before, after, strict=True):
        np.testing.assert_array_equal(*(fit.predict(X, covariates) for fit in pair))
    assert loaded.to_html() == result.to_html()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_the_twin_of_an_adaptive_fit_is_not_ranked():
    data = simulate("bumpy", 100, 64, 0.8, random_state=0)
    short = {"n_resamples": 150, "num_chains": 2, "num_warmup": 50, "num_samples": 100}
    result = compare(data.X, data.y, n_components=2, j0=4, adaptive=True, **short)
    assert result.loo.loc["laplace"].isna().all()
    assert result.loo.index[0] == "sparse_laplace"
    assert "uses the responses twice" in result.to_html()
    assert "ranks the" not in result.summary()
    assert "The twin is left out" in result.to_html()


def test_the_summary_names_the_regions(result):
    text = result.summary()
    regions = result.regions
    assert set(regions.component) == {0, 1, "0 minus 1"}
    assert "mean effect over that stretch" in text
    for row in regions.itertuples():
        assert f"{row.start:.2f}–{row.stop:.2f}" in text
    bars = [line for line in result.plot()[1, 0].lines if line.get_linewidth() == 4]
    own = regions[regions.component == 0]
    assert min(bar.get_xdata()[0] for bar in bars) == own.start.min()


def test_a_weak_signal_is_warned_of():
    data = simulate("bumpy", 100, 64, 0.6, random_state=0, n_components=1)
    result = compare(data.X, data.y, n_components=1, prior=(), n_resamples=100)
    assert any("signal is weak" in note for note in result.warnings)
