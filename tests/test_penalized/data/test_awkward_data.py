"""Data as users have them: each case gives a sound fit or a clear message."""

import numpy as np
import pandas as pd
import pytest

from penalized import (
    DataWarning,
    DegenerateFitError,
    InputError,
    WaveletMixtureRegression,
    simulate,
)
from penalized._data.domain import make_domain


def fit_soundly(X, y, *arguments, **settings):
    fit = WaveletMixtureRegression(**settings).fit(X, y, *arguments)
    assert fit.converged_
    assert np.isfinite(fit.coef_functions_).all()
    assert fit.sigmas_.min() > 0.02 * np.std(y)
    assert fit.responsibilities_.sum(axis=0).min() >= 4
    return fit


def test_two_components_forced_on_one():
    data = simulate("smooth", 100, 32, random_state=0, n_components=1)
    fit = fit_soundly(data.X, data.y, n_components=2)
    assert fit.baselines_.query("model == 'one component'").bic.item() < fit.bic_
    assert fit_soundly(data.X, data.y).n_components_ == 1


def test_six_components_forced_on_two(smooth):
    try:
        assert fit_soundly(smooth.X, smooth.y, n_components=6).n_components_ == 6
    except DegenerateFitError as error:
        assert "Try fewer components" in str(error)
    assert fit_soundly(smooth.X, smooth.y, n_components=range(1, 7)).n_components_ == 2


def test_capped_response(smooth):
    y = np.minimum(smooth.y, np.quantile(smooth.y, 2 / 3))
    with pytest.warns(DataWarning, match="34 of the 100 responses equal"):
        fit = fit_soundly(smooth.X, y)
    assert (fit.responsibilities_[y == y.max()].sum(0) <= fit.responsibilities_.sum(0) / 2).all()


def test_gross_outlier(smooth):
    y = smooth.y.copy()
    y[7] = 1000
    with pytest.warns(DataWarning, match="1 gross outlier .the farthest is 1000"):
        assert WaveletMixtureRegression().fit(smooth.X, y).converged_


def test_float32_curves_with_an_offset(em, smooth):
    fit = fit_soundly((smooth.X + 10_000).astype(np.float32), smooth.y, n_components=2, j0=0)
    np.testing.assert_allclose(fit.coef_functions_, em.coef_functions_, atol=0.03)


@pytest.mark.parametrize("wavelet", ["sym8", "haar"])
def test_constant_and_zero_stretches(smooth, wavelet):
    X = np.hstack([np.zeros((100, 16)), smooth.X, np.full((100, 16), 0.1)])
    assert fit_soundly(X, smooth.y, wavelet=wavelet).n_components_ >= 2


def test_duplicate_rows(em, smooth):
    rows = np.r_[:100, :30]
    fit = fit_soundly(smooth.X[rows], smooth.y[rows], n_components=2, j0=0)
    np.testing.assert_array_equal(fit.labels_[100:], fit.labels_[:30])


def test_twelve_subjects_and_five_points(smooth):
    fit_soundly(smooth.X[:12], smooth.y[:12])
    short = simulate("smooth", 200, 5, 0.95, random_state=0)
    assert fit_soundly(short.X, short.y).coef_functions_.shape == (2, 5)


def test_an_effect_between_the_points_of_an_uneven_grid_is_not_lost():
    grid = np.array(
        [900, 850, 800, 700, 650, 600, 590, 580, 570, 560, 500, 450, 440, 430, 420, 400]
    )
    domain = make_domain("X", (16,), grid, None)
    places = np.linspace(400, 900, domain.working_shape[0])
    between = 1.0 * (np.abs(places - 750) < 20)
    reported = domain.from_working(np.array([between, np.ones(len(places))]))
    curve = np.random.default_rng(0).normal(size=16)
    integral = np.trapezoid(between * np.interp(places, grid[::-1], curve[::-1]), places)
    assert reported[0] @ (curve * domain.weights) == pytest.approx(integral, rel=0.01)
    np.testing.assert_allclose(reported[1], 1)


def test_descending_and_uneven_grids(em, smooth):
    backwards = fit_soundly(smooth.X[:, ::-1], smooth.y, smooth.grid[::-1], n_components=2, j0=0)
    np.testing.assert_allclose(backwards.coef_functions_[:, ::-1], em.coef_functions_, atol=1e-6)
    data = simulate("smooth", 300, 128, 0.95, random_state=0)
    keep = np.r_[0:64, 64:128:4, 127]
    fit = fit_soundly(data.X[:, keep], data.y, data.grid[keep], n_components=2, j0=0)
    errors = [
        np.abs(f - data.coef_functions[:, keep]).mean()
        for f in (fit.coef_functions_, fit.coef_functions_[::-1])
    ]
    assert min(errors) < 0.15


def test_functions_are_right_at_the_ends_of_the_grid():
    X = np.random.default_rng(0).normal(5, 1, (300, 8))
    y = np.trapezoid(X, dx=1 / 7) + np.random.default_rng(1).normal(0, 0.01, 300)
    np.testing.assert_allclose(fit_soundly(X, y).coef_functions_, 1, atol=0.02)


def test_rare_levels_and_holes_in_the_grid_are_warned_of(smooth):
    covariates = {"site": ["a"] * 98 + ["b"] * 2, "weight": np.arange(100.0)}
    with pytest.warns(
        DataWarning, match="'site' has fewer than 4 subjects with 'b' in component 0"
    ):
        fit = fit_soundly(smooth.X, smooth.y, None, covariates, j0=0)
    assert f"{fit.weights_[0]:.4g}" in fit.summary()
    assert "weight (covariate)" in fit.summary()
    with pytest.warns(DataWarning, match="no points between 15 and 50"):
        fit_soundly(smooth.X, smooth.y, np.r_[:16, 50:66], j0=0)


def test_gaps_are_filled_and_counted(smooth):
    X = smooth.X.copy()
    filled = smooth.X.copy()
    X[3, 10], filled[3, 10] = np.nan, (X[3, 9] + X[3, 11]) / 2
    X[5, :2], filled[5, :2] = np.nan, X[5, 2]
    with pytest.warns(DataWarning, match="3 missing points in 2 curves"):
        fit = fit_soundly(X, smooth.y, j0=0)
    assert np.isnan(X).sum() == 3
    np.testing.assert_allclose(
        fit.coef_functions_, fit_soundly(filled, smooth.y, j0=0).coef_functions_, atol=1e-7
    )


def test_covariates_and_two_predictors_are_recovered(script):
    example = script("examples/covariates_and_predictors.py")
    fit = example.em
    assert fit.covariate_names_ == ["age", "site[b]"]
    np.testing.assert_allclose(fit.covariate_coefs_[:, 0], example.effects[:, 0], atol=0.005)
    np.testing.assert_allclose(fit.covariate_coefs_[:, 1], example.effects[:, 1], atol=0.1)
    for name, truth in example.truth.items():
        assert np.linalg.norm(fit.coef_functions_[name] - truth) < 0.3 * np.linalg.norm(truth)
    X = example.X | {"profile": 1e6 * example.X["profile"]}
    rescaled = WaveletMixtureRegression().fit(X, example.y, example.grid, example.covariates)
    np.testing.assert_allclose(
        rescaled.coef_functions_["spectrum"], fit.coef_functions_["spectrum"], atol=1e-5
    )
    with pytest.raises(InputError, match="level 'c'"):
        fit.predict(example.X, example.covariates.assign(site="c"))


@pytest.mark.parametrize("shape", [(30, 24), (12, 14, 10)])
def test_coefficient_images_are_recovered(script, shape):
    X, y, mask, truth, labels = script("examples/images.py").simulate_images(shape)
    fit = WaveletMixtureRegression(2, j0=2).fit(np.where(mask, X, np.nan), y, mask=mask)
    assert np.linalg.norm(fit.coef_functions_ - truth) < 0.6 * np.linalg.norm(truth)
    assert np.mean(fit.labels_ == labels) > 0.8
    assert not fit.coef_functions_[:, ~mask].any()


def spoil(array, index, value):
    array = array.copy()
    array[index] = value
    return array


AGE = np.arange(100.0)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda d: {"y": spoil(d.y, 4, np.nan)}, r"missing \(NaN\) in row 4"),
        (lambda d: {"y": spoil(d.y, 4, np.inf)}, "infinite in row 4"),
        (lambda d: {"y": np.full(100, 0.1)}, "response is constant"),
        (lambda d: {"y": d.y[:-1]}, "100 subjects, 99 responses"),
        (lambda d: {"X": spoil(d.X, (2, 3), np.inf)}, "infinite values, in row 2"),
        (lambda d: {"X": spoil(d.X, np.s_[8, 5:], np.nan)}, "More than half .* row 8"),
        (lambda d: {"X": np.ones((100, 8))}, "same for every subject"),
        (
            lambda d: {"X": spoil(d.X, np.s_[1, 4:], np.nan).reshape(100, 4, 8)},
            "half of the image is missing .* in row 1",
        ),
        (lambda d: {"grid": d.grid[1:]}, "32 points"),
        (lambda d: {"grid": spoil(d.grid, 5, 0)}, "rise or fall"),
        (lambda d: {"covariates": pd.DataFrame({"site": ["a"] * 100})}, "'site' is constant"),
        (
            lambda d: {"covariates": {"age": AGE, "months": 12 * AGE + 1}},
            "'months' is collinear with 'age'",
        ),
        (lambda d: {"covariates": {"age": spoil(AGE, 3, np.nan)}}, "'age' is missing"),
        (lambda d: {"covariates": {"id": AGE.astype(str)}}, "identifier"),
        (lambda d: {"groups": AGE}, "criterion='cv'"),
    ],
)
def test_bad_data_are_named(smooth, change, message):
    with pytest.raises(InputError, match=message):
        WaveletMixtureRegression().fit(**{"X": smooth.X, "y": smooth.y} | change(smooth))


@pytest.mark.parametrize(
    "name, value",
    [
        ("n_components", 0),
        ("j0", 9),
        ("lam", -1),
        ("criterion", "aic"),
        ("boundary", "zero"),
        ("n_jobs", 0),
        ("n_shifts", 0),
    ],
)
def test_bad_settings_are_named(smooth, name, value):
    with pytest.raises(InputError, match=name):
        WaveletMixtureRegression(**{name: value}).fit(smooth.X, smooth.y)


def test_a_job_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("penalized._memory.available_memory", lambda: 5e7)
    data = simulate("smooth", 500, 16_384, random_state=0)
    with pytest.raises(InputError, match=r"GB of memory.*coarser grid"):
        WaveletMixtureRegression().fit(data.X, data.y)
