import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from penalized import (
    FlexibleMixtureRegression,
    FPCMixtureRegression,
    InputError,
    WaveletMixtureRegression,
    simulate,
)
from penalized._paper.fitting import shifts
from penalized._paper.search.task import Fit


def relative_error(estimate, truth):
    return min(np.linalg.norm(e - truth) for e in (estimate, estimate[::-1])) / np.linalg.norm(
        truth
    )


@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
@parametrize_with_checks(
    [WaveletMixtureRegression(), FPCMixtureRegression(), FlexibleMixtureRegression(n_refits=0)],
    expected_failed_checks=lambda _: {
        "check_estimators_pickle": "its data have a wholly missing curve, which is refused"
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "model",
    [
        WaveletMixtureRegression(),
        WaveletMixtureRegression(j0=0, solver="paper"),
        WaveletMixtureRegression(j0=0, adaptive=True, n_shifts=4),
        WaveletMixtureRegression(j0=0, boundary="symmetric", wavelet="db4", gamma=0.5),
        WaveletMixtureRegression(2, j0=0, criterion="cv", adaptive=True),
        WaveletMixtureRegression(2, j0=0, criterion="icl"),
        FPCMixtureRegression(),
    ],
    ids=str,
)
def test_recovers_the_smooth_setting(model):
    data = simulate("smooth", 300, 50, 0.95, random_state=0)
    fit = clone(model).fit(data.X, data.y, data.grid)
    assert fit.n_components_ == 2
    assert fit.converged_
    assert relative_error(fit.coef_functions_, data.coef_functions) < 0.3
    np.testing.assert_allclose(fit.sigmas_, data.sigma, rtol=0.3)
    assert fit.weights_[0] >= fit.weights_[1]
    np.testing.assert_array_equal(fit.labels_, fit.membership(data.X, data.y).argmax(axis=1))


def test_predictions_and_bic_follow_the_model(em, smooth):
    means = em.intercepts_ + np.trapezoid(smooth.X[:, None] * em.coef_functions_, smooth.grid)
    joint = em.weights_ * norm.pdf(smooth.y[:, None], means, em.sigmas_)
    np.testing.assert_allclose(em.predict_components(smooth.X), means, atol=1e-10)
    np.testing.assert_allclose(em.predict(smooth.X), means @ em.weights_, atol=1e-10)
    np.testing.assert_allclose(em.responsibilities_, joint / joint.sum(1, keepdims=True), atol=1e-8)
    loglik = np.log(joint.sum(axis=1)).sum()
    assert em.score(smooth.X, smooth.y) == pytest.approx(loglik / 100)
    assert em.bic_ == pytest.approx(
        -2 * loglik + np.log(100) * (np.count_nonzero(em._mixture.parameters.coef) + 5)
    )


@pytest.mark.parametrize(
    "settings", [{}, {"solver": "paper"}, {"adaptive": True, "n_shifts": 2}], ids=str
)
def test_units_change_results_only_by_those_units(smooth, settings):
    plain = WaveletMixtureRegression(**settings).fit(smooth.X, smooth.y, smooth.grid)
    X = 1e-3 * smooth.X + 20
    y = 500 * smooth.y - 7
    moved = WaveletMixtureRegression(**settings).fit(X, y, 850 + 200 * smooth.grid)
    assert (moved.j0_, moved.lam_) == (plain.j0_, pytest.approx(plain.lam_))
    np.testing.assert_allclose(
        moved.coef_functions_ * 1e-3 * 200 / 500, plain.coef_functions_, atol=1e-5
    )
    np.testing.assert_allclose(moved.predict(X), 500 * plain.predict(smooth.X) - 7, atol=1e-4)
    np.testing.assert_allclose(moved.sigmas_, 500 * plain.sigmas_, rtol=1e-6)
    assert moved.bic_ == pytest.approx(plain.bic_ + 200 * np.log(500), abs=1e-4)


def test_twenty_seeds_give_the_same_components_in_the_same_order():
    data = simulate("smooth", 150, 32, 0.99, random_state=3)
    fits = [WaveletMixtureRegression(random_state=seed).fit(data.X, data.y) for seed in range(20)]
    assert all(np.array_equal(fit.labels_, fits[0].labels_) for fit in fits)
    assert fits[0].n_components_ == 2


def test_works_in_scikit_learns_tools(em, smooth):
    frame = pd.DataFrame(smooth.X).add_prefix("t")
    pipeline = make_pipeline(StandardScaler(with_std=False), WaveletMixtureRegression(j0=0))
    name = "waveletmixtureregression__n_components"
    search = GridSearchCV(pipeline, {name: [1, 2]}, cv=3).fit(frame, smooth.y)
    assert search.best_params_ == {name: 2}
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(em)).predict(smooth.X), em.predict(smooth.X)
    )
    with pytest.raises(InputError, match="same order"):
        clone(em).fit(frame, smooth.y).predict(frame.iloc[:, ::-1])


def test_summary_and_plot(em):
    from matplotlib.figure import Figure

    assert f"BIC {em.bic_:.1f}" in em.summary()
    assert f"{em.sigmas_[1]:.4g}" in em.summary()
    ax = Figure().subplots()
    assert em.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), em.coef_functions_[1])


def test_summary_counts_the_coefficients_behind_the_bic(smooth):
    fit = WaveletMixtureRegression(2, j0=0, n_shifts=4).fit(smooth.X, smooth.y)
    counts = [int(line.split()[2]) for line in fit.summary().splitlines()[3:5]]
    assert sum(counts) + 5 == fit.selection_.query("selected").n_parameters.item() < 32


def test_a_fit_keeps_no_curve_and_ignores_edits_to_its_attributes(smooth):
    fit = WaveletMixtureRegression(2, j0=0).fit(smooth.X, smooth.y)
    assert smooth.X[3, 5].tobytes() not in pickle.dumps(fit)
    before = fit.predict(smooth.X)
    fit.weights_[:] = [1, 0]
    np.testing.assert_array_equal(fit.predict(smooth.X), before)


def test_an_unfinished_fit_warns(smooth):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fit = WaveletMixtureRegression(2, j0=0, solver="paper", max_iter=3).fit(smooth.X, smooth.y)
    assert not fit.converged_


def test_principal_components_are_those_of_the_smoothed_curves(smooth):
    from scipy.interpolate import make_lsq_spline
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LinearRegression

    knots = np.r_[0, 0, 0, np.linspace(0, 1, 8), 1, 1, 1]
    smoothed = make_lsq_spline(smooth.grid, smooth.X.T, knots)(smooth.grid).T
    scores = PCA(0.9).fit_transform(smoothed)
    fit = FPCMixtureRegression(1, n_basis=10).fit(smooth.X, smooth.y)
    assert fit.n_scores_ == scores.shape[1]
    expected = LinearRegression().fit(scores, smooth.y).predict(scores)
    np.testing.assert_allclose(fit.predict(smooth.X), expected, atol=1e-8)


def test_shifts_are_label_matched(smooth, monkeypatch):
    model = WaveletMixtureRegression(2, j0=0, n_shifts=4)
    plain = clone(model).fit(smooth.X, smooth.y)
    search = shifts.search

    def swapped(*arguments):
        found = search(*arguments)
        (fit,) = found.fits
        turned = Fit(fit.parameters.reorder(np.array([1, 0])), fit.responsibilities[:, ::-1])
        return replace(found, fits=[turned])

    monkeypatch.setattr(shifts, "search", swapped)
    np.testing.assert_allclose(model.fit(smooth.X, smooth.y).coef_functions_, plain.coef_functions_)


def test_shifts_lower_the_error():
    errors = np.zeros(2)
    for seed in range(12):
        data = simulate("bumpy", random_state=seed)
        for k, n_shifts in enumerate((1, 8)):
            fit = WaveletMixtureRegression(2, j0=5, n_shifts=n_shifts).fit(data.X, data.y)
            errors[k] += relative_error(fit.coef_functions_, data.coef_functions) ** 2
    assert errors[1] < 0.85 * errors[0]
