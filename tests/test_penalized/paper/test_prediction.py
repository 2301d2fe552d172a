import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.cross_decomposition import PLSRegression

from penalized import InputError, WaveletMixtureRegression, simulate
from penalized._data import Folds
from penalized._paper.uncertainty import validation
from penalized._paper.uncertainty.baselines import _by_factors
from penalized._paper.uncertainty.prediction import Predictive


def test_one_unpenalized_component_gives_the_textbook_interval():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 4))
    new = 3 * rng.normal(size=(5, 4))
    y = X @ [1, 2, 0, -1] + rng.normal(size=30)
    A, B = (np.column_stack([np.ones(len(Z)), Z]) for Z in (X, new))
    coef, (rss,), *_ = np.linalg.lstsq(A, y)
    spread = np.sqrt(rss / 25 * (1 + np.diag(B @ np.linalg.inv(A.T @ A) @ B.T)))
    em = WaveletMixtureRegression(1, j0=0, lam=0, wavelet="haar").fit(X, y)
    np.testing.assert_allclose(
        em.predict_interval(new, prob=0.8), stats.t(25, B @ coef, spread).interval(0.8), atol=1e-6
    )
    with pytest.raises(InputError, match="prob must be"):
        em.predict_interval(new, prob=90)


def test_intervals_are_quantiles_of_the_mixture(em, smooth):
    exact = replace(Predictive.of(em._mixture), error=None)
    ends = exact.interval(em._read(smooth.X, None, None), 0.9)
    for end, share in zip(ends, (0.05, 0.95), strict=True):
        below = stats.norm.cdf(end[:, None], em.predict_components(smooth.X), em.sigmas_)
        np.testing.assert_allclose(below @ em.weights_, share, atol=1e-8)


def test_intervals_cover_new_subjects_where_plugging_in_does_not():
    ours = []
    plugged = []
    for seed in range(12):
        data = simulate("bumpy", 540, 64, 0.9, seed, n_components=1)
        em = WaveletMixtureRegression(1, j0=4).fit(data.X[:40], data.y[:40])
        X = data.X[40:]
        y = data.y[40:]
        lower, upper = em.predict_interval(X)
        ours.append(np.mean((lower <= y) & (y <= upper)))
        plugged.append(np.mean(np.abs(y - em.predict(X)) < 1.645 * em.sigmas_))
    assert np.mean(plugged) < 0.85 < np.mean(ours) < 0.95


def test_pls_predictions_are_scikit_learns(smooth):
    X = smooth.X[:70]
    y = smooth.y[:70]
    nested = _by_factors(X, y, smooth.X[70:], 6)
    for k in (1, 4):
        expected = PLSRegression(k, scale=False).fit(X, y).predict(smooth.X[70:])
        np.testing.assert_allclose(nested[:, k - 1], expected, atol=1e-9)


def validate(em, X, y, ids=None):
    ids = [str(k) for k in (range(len(y)) if ids is None else ids)]
    sample = em._read(X, y, None)
    return validation.cross_validate(em._mixture, sample, Folds.of(sample, ids, 0), 1, 0)


def test_held_out_errors_are_those_of_new_subjects():
    data = simulate("smooth", 2300, 32, 0.95, 0)
    X = data.X[:300]
    y = data.y[:300]
    new = data.X[300:]
    truth = data.y[300:]
    em, single = (WaveletMixtureRegression(C, j0=0).fit(X, y) for C in (2, 1))
    table = validate(em, X, y)
    for model, fit in (("chosen model", em), ("one component", single)):
        rmse = np.sqrt(np.mean((fit.predict(new) - truth) ** 2))
        assert table.rmse[model] == pytest.approx(rmse, rel=0.15)
        assert table.log_score[model] == pytest.approx(fit.score(new, truth), abs=0.15)
    assert table.rmse["chosen model"] > 2 * em.sigmas_.max()  # No response chose its component.
    assert table.rmse["mean"] == pytest.approx(y.std(), rel=0.02)
    assert table.coverage.between(0.85, 0.95).all()
    assert (table.n_scored == 300).all()


@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
def test_repeated_rows_cannot_vouch_for_each_other():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 64)).repeat(3, axis=0)
    y = rng.normal(size=40).repeat(3)
    scans = X + rng.normal(0, 0.01, X.shape)
    for curves, ids in ((X, None), (scans, np.arange(120) // 3)):
        em = WaveletMixtureRegression(1, j0=0).fit(curves, y)
        assert validate(em, curves, y, ids).rmse.min() > 0.9 * y.std()
    assert validate(em, scans, y).rmse["PLS"] < 0.7 * y.std()


def test_threads_leave_the_warning_filters_as_they_were(em, smooth):
    before = list(warnings.filters)
    sample = em._read(smooth.X, smooth.y, None)
    for _ in range(3):
        validation.cross_validate(em._mixture, sample, Folds.of(sample, None, 0), 2, 0)
    assert warnings.filters == before
