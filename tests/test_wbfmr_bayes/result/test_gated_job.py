"""A gate and the held-out errors, through the posteriors, the report, storage and the commands."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from penalized import simulate
from penalized._paper.uncertainty import validation
from wbfmr_bayes import compare, load, save

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data(script):
    """Weights that follow age, site and the curves."""
    X, _, V, _, function = script("benchmarks/prediction.py").draw_gated("covariates", 200, 3)
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 64)
    odds = 0.15 * (V.age.to_numpy() - 50) + np.trapezoid(X * function, t)
    labels = rng.random(200) < expit(odds)
    y = np.trapezoid(X * np.where(labels[:, None], np.sin(np.pi * t), -np.sin(2 * np.pi * t)), t)
    return X[:, ::2], y + rng.normal(0, y.std() / 4, 200), V


@pytest.fixture(scope="module")
def gated(data):
    X, y, V = data
    short = {"n_resamples": 100, "num_warmup": 100, "num_samples": 500}
    return compare(X, y, gate=V, gate_curves=True, n_components=2, j0=0, **short)


@pytest.mark.parametrize("prior", ["laplace", "sparse_laplace"])
def test_a_posteriors_draws_give_its_likelihood_and_intervals(gated, data, prior):
    X, y, V = data
    post = gated.posteriors[prior]
    draws = post.draws_
    grid = post.grid_
    odds = draws.gate_intercepts[:, 1:] + np.trapezoid(X * draws.gate_functions[:, 1:], grid)
    second = expit(odds + draws.gate_coefs[:, 1] @ np.stack([V.age, V.site == "b"]))
    weights = np.stack([1 - second, second], axis=1)
    means = draws.intercepts[..., None] + np.trapezoid(X * draws.coef_functions[:, :, None], grid)
    each = norm(means, draws.sigmas[..., None])
    stored = post.idata_["log_likelihood"]["y"].values.reshape(-1, 200)
    np.testing.assert_allclose(stored, np.log((weights * each.pdf(y)).sum(axis=1)), atol=1e-7)
    np.testing.assert_allclose(draws.weights, weights.mean(axis=2), atol=1e-8)
    np.testing.assert_allclose(post.predict_weights(X, gate=V), weights.mean(axis=0).T, atol=1e-8)
    upper = post.predict_interval(X, gate=V, prob=0.8)[1]
    np.testing.assert_allclose((weights * each.cdf(upper)).sum(axis=1).mean(axis=0), 0.9, atol=0.01)
    assert post.converged_
    assert post.diagnostics_.table.r_hat[["gate: age", "gate_function"]].any()


def test_the_report_gives_odds_ratios_and_says_regimes(gated):
    ages = gated.odds_ratios.query("covariate == 'age'").set_index("method")
    truth = np.exp(0.15 * np.sign(gated.em.gate_coefs_[1, 0]))
    assert len(ages) == 3
    assert ((ages.lower < truth) & (truth < ages.upper)).all()
    assert ages.estimate["em"] == pytest.approx(np.exp(gated.em.gate_coefs_[1, 0]))
    text = gated.summary()
    page = gated.to_html()
    assert f"{ages.estimate['sparse_laplace']:.2f}"[:3] in text
    assert "may only trace a bend" in text
    assert "function for component 1" in page
    assert "Tuned outside the folds" in page
    assert gated.held_out.rmse.idxmin() == "chosen model"
    assert "predicts worse" not in text


def test_a_gate_is_saved_whole(gated, data, tmp_path):
    X, _, V = data
    path = tmp_path / "fit.nc"
    save(gated, path)
    loaded = load(path)
    for name in ("held_out", "odds_ratios", "scalars"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(gated, name))
    for pair in zip(*([r.em, *r.posteriors.values()] for r in (gated, loaded)), strict=True):
        np.testing.assert_array_equal(*(fit.predict_interval(X, gate=V) for fit in pair))
    np.testing.assert_array_equal(*(r.bootstrap.gate_band().upper for r in (gated, loaded)))
    assert loaded.em.gate_curves
    assert loaded.summary() == gated.summary()


def test_a_file_from_before_intervals_still_gives_them(reference):
    folder = reference / "format_1"
    em = load(folder / "adaptive_with_shifts.nc")
    X = np.load(folder / "others.npz")["curves"]
    lower, upper = em.predict_interval(X)
    below = norm.cdf(np.stack([lower, upper])[..., None], em.predict_components(X), em.sigmas_)
    assert (np.abs(np.diff(below @ em.weights_, axis=0) - 0.945) < 0.045).all()
    assert load(folder / "fit.nc").held_out.rmse.notna().all()


def test_separation_is_warned_of():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 4))
    v = np.arange(120) % 2
    y = np.where(v, 5 + X[:, 0], -X[:, 1]) + rng.normal(0, 0.1, 120)
    result = compare(X, y, gate=v, n_components=2, prior=(), n_resamples=0, n_refits=0)
    assert any("separates the components perfectly" in note for note in result.warnings)


def test_gates_on_the_command_line(wbfmr, data):
    X, y, V = data
    V = V.assign(site=V.site.map({"a": 1, "b": 7}))
    pd.concat([V.assign(y=y), pd.DataFrame(X)], axis=1).to_csv("data.csv", index=False)
    flags = "--gate age --gate site --categorical site --covariate age --gate-curves --j0 0"
    wbfmr("fit", "data.csv", "--response", "y", *flags.split(), "--out", "out")
    em = load("out/fit.nc").em
    V = V.astype({"site": str})
    assert em.gate_names_ == ["age", "site[7]"]
    assert em.covariate_names_ == ["age"]
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["gated"]
    assert len(summary["held_out"]) == 6
    assert len(summary["odds_ratios"]) == 2
    np.testing.assert_allclose(
        pd.read_csv("out/gate_functions.csv").estimate, em.gate_functions_[1], atol=1e-9
    )
    rows = pd.read_csv(
        io.StringIO(wbfmr("predict", "out/fit.nc", "data.csv", "--prob", 0.5, "--method", "em").out)
    )
    np.testing.assert_allclose(
        rows[["lower", "upper"]].T, em.predict_interval(X, V[["age"]], gate=V, prob=0.5), atol=1e-9
    )
    np.testing.assert_allclose(rows.weight_1, em.predict_weights(X, V[["age"]], gate=V)[:, 1])


def test_a_gate_on_the_curves_helps_the_ems_prediction_of_fat(script, shared_data):
    X, y, grid = script("benchmarks/real_data.py").read(shared_data, "tecator")
    settings = {"j0": 2, "n_components": 3, "gate_curves": True, "prior": (), "n_resamples": 0}
    errors = compare(X, y, grid, **settings).held_out.rmse
    assert errors["chosen model"] < 0.7 * errors["PLS"]


def test_a_collapse_in_a_fold_is_counted(em, smooth, monkeypatch):

    def fail_once(fit, *rest, failed=[], **options):  # noqa: B006
        if len(fit.parameters.weights) == 2 and not failed:
            return failed.append(fit)
        return refit(fit, *rest, **options)

    refit = validation.refit
    monkeypatch.setattr(validation, "refit", fail_once)
    result = compare(smooth.X, smooth.y, em=em, prior=(), n_resamples=0, n_jobs=1)
    assert result.held_out.n_scored["chosen model"] == 80
    assert "cover 80 of the 100" in result.summary()


def test_a_gates_covariate_with_a_direct_effect_gets_it_in_the_best_model(wbfmr):
    data = simulate("smooth", 150, 16, 0.9, 0, n_components=1)
    age = np.linspace(-1, 1, 150)
    table = pd.DataFrame(data.X).assign(y=data.y + 2 * data.y.std() * age, age=age / 1e4)
    table.to_csv("data.csv", index=False)
    printed = wbfmr(
        "fit", "data.csv", *["--response", "y", "--gate", "age", "--j0", "0", "--out", "a"]
    ).out
    said = load("a/fit.nc").summary(warnings=False)
    assert "exp of" in said
    assert not re.search(r"\binf\b", said + printed)
    errors = load("a/fit.nc").held_out.rmse
    assert "a direct effect" in printed
    assert errors["best"] < 0.7 * errors["one component"]
