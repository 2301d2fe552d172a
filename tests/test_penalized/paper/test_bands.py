from itertools import cycle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning

from penalized import InputError, WaveletMixtureRegression, bootstrap, simulate
from penalized._inference.bands import band_of
from penalized._paper.fitting import refitting as refit


def test_bands_of_independent_normals_have_the_known_widths():
    draws = np.random.default_rng(0).normal(size=(20_000, 30))
    np.testing.assert_allclose(band_of(draws, 0.9, "pointwise")[1], norm.ppf(0.95), rtol=0.05)
    sidak = norm.ppf((1 + 0.9 ** (1 / 30)) / 2)
    np.testing.assert_allclose(band_of(draws, 0.9, "simultaneous")[1], sidak, rtol=0.06)


@given(seed=st.integers(0, 99), zeros=st.floats(0, 1), prob=st.floats(0.5, 0.99))
def test_simultaneous_bands_hold_sparse_draws_whole(seed, zeros, prob):
    rng = np.random.default_rng(seed)
    draws = rng.laplace(size=(300, 20)) * (rng.random((300, 20)) > zeros)
    draws[:, :3] = 0
    (low, high), (lower, upper) = (band_of(draws, prob, k) for k in ("pointwise", "simultaneous"))
    assert (lower <= low).all()
    assert (high <= upper).all()
    assert np.isfinite([lower, upper]).all()
    assert not lower[:3].any()
    assert not upper[:3].any()
    assert ((lower - 1e-12 <= draws) & (draws <= upper + 1e-12)).all(axis=1).mean() >= prob


def test_draws_are_label_matched(em, smooth, monkeypatch):
    """Refits start from the fit's labels and seldom lose them, so every other one is made to."""
    run = refit.run_from
    flips = cycle([1, -1])
    monkeypatch.setattr(
        refit, "run_from", lambda problem, start, *rest: run(problem, start[:: next(flips)], *rest)
    )
    draws = bootstrap(em, smooth.X, smooth.y, n_resamples=100)
    distances = np.linalg.norm(draws.coef_functions[:, :, None] - em.coef_functions_, axis=-1)
    assert len(draws) == 100
    assert (distances.argmin(axis=2) == [0, 1]).all()
    band = draws.band()
    assert band.lower.shape == em.coef_functions_.shape
    assert np.mean((band.lower <= em.coef_functions_) & (em.coef_functions_ <= band.upper)) > 0.95


def test_a_covariates_spread_is_its_standard_error():
    rng = np.random.default_rng(0)
    X = simulate(n_samples=400, n_points=16, random_state=0).X
    age = rng.normal(50, 10, 400)
    y = 0.3 * age + rng.normal(0, 2, 400)
    fit = WaveletMixtureRegression(1, j0=0, lam=10).fit(X, y, covariates=age)
    draws = bootstrap(fit, X, y, age)
    assert draws.covariate_coefs.std() == pytest.approx(2 / (10 * 20), rel=0.15)
    assert not draws.coef_functions.any()
    assert not draws.band(kind="simultaneous").upper.any()


def test_shifted_draws_surround_the_shifted_estimate(smooth):
    fit = WaveletMixtureRegression(2, j0=0, n_shifts=4, adaptive=True).fit(smooth.X, smooth.y)
    draws = bootstrap(fit, smooth.X, smooth.y, n_resamples=200)
    assert np.abs(draws.coef_functions.mean(axis=0) - fit.coef_functions_).mean() < 0.08


def test_failed_resamples_are_counted(smooth):
    # A component of four.
    X = smooth.X[:12]
    y = np.r_[smooth.y[:8], 1 + smooth.y[8:12]]
    fit = WaveletMixtureRegression(2, j0=0).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="bootstrap resamples failed") as caught:
        draws = bootstrap(fit, X, y, n_resamples=200)
    assert draws.n_failed > 0
    assert len(draws) + draws.n_failed == 200
    assert str(caught[0].message).startswith(f"{draws.n_failed} of 200")


def test_other_data_are_refused(em, smooth):
    for X, y in (
        (smooth.X[::-1], smooth.y[::-1]),
        (smooth.X[:50], smooth.y[:50]),
        (2 * smooth.X, smooth.y),
    ):
        with pytest.raises(InputError, match="not the data"):
            bootstrap(em, X, y)
    single = WaveletMixtureRegression(1, j0=0, lam=0.01).fit(smooth.X, smooth.y)
    with pytest.raises(InputError, match="not the data"):
        bootstrap(single, smooth.X, smooth.y[::-1])


def test_a_zero_fit_still_has_a_band():
    data = simulate("smooth", 60, 16, 0.02, random_state=1, n_components=1)
    fit = WaveletMixtureRegression().fit(data.X, data.y)
    band = bootstrap(fit, data.X, data.y, n_resamples=200).band()
    assert not fit.coef_functions_.any()
    assert (band.upper > band.lower).mean() > 0.9


def test_resamples_that_interpolate_are_failures():
    data = simulate("bumpy", random_state=0)
    fit = WaveletMixtureRegression(2, j0=5).fit(data.X, data.y)
    with pytest.warns(ConvergenceWarning, match="resamples failed"):
        draws = bootstrap(fit, data.X, data.y, n_resamples=100)
    assert (draws.sigmas > 0.1 * fit.sigmas_).all()
