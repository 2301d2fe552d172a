"""Each kind of response, through the posteriors, the report, storage and the commands."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from penalized import WaveletMixtureRegression
from wbfmr_bayes import BayesianWaveletMixture, compare, load, save

pytestmark = pytest.mark.filterwarnings(
    "ignore::penalized.DataWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
T = np.linspace(0, 1, 16)
FUNCTIONS = np.stack([-np.sin(2 * np.pi * T), np.sin(np.pi * T)])
SHORT = {"n_resamples": 40, "num_chains": 2, "num_warmup": 100, "num_samples": 250, "j0": 1}


def draw(visits, C=2):
    rng = np.random.default_rng(0)
    ids = np.arange(200) % (200 // visits)
    X = rng.normal(size=(200, 16))
    age = rng.normal(size=200)[ids]
    labels = (rng.logistic(2 * age)[ids] > 0) * (C - 1)
    signal = 5 * np.trapezoid(X * FUNCTIONS[labels], T)
    noise = rng.normal(size=200) + (visits > 1) * rng.normal(size=200)[ids]
    return X, signal + 0.25 * noise, ids, age


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["t, gate, log", "ceiling, visits", "binary, visits"])
def test_the_whole_job(kind, tmp_path):
    X, y, ids, age = draw(4 if "visits" in kind else 1, 1 if "binary" in kind else 2)
    given = {"n_components": 2, "limits": (None, 0.6)}
    if "ceiling" in kind:
        y = np.minimum(y, 0.6)
    elif "binary" in kind:
        y = np.where(np.random.default_rng(1).logistic(3 * y) > 0, "yes", "no")
        given = {"n_components": 1, "family": "binary"}
    else:
        y = np.exp(y + 6 * (np.arange(200) == 7))
        given = {"n_components": 2, "family": "student_t", "response_transform": "log", "gate": age}
    result = compare(X, y, ids=ids, **given, **SHORT)

    assert not [note for note in result.warnings if "failed, and its results" in note]
    assert len(result.memberships) == 200 == result.held_out.n_scored.min()
    assert result.held_out.log_score["chosen model"] > result.held_out.log_score["mean"] + 0.1
    gate = given.get("gate")
    for post in result.posteriors.values():
        assert np.corrcoef(post.predict(X, gate=gate), result.em.predict(X, gate=gate))[0, 1] > 0.9
        logs = post.idata_["log_likelihood"]["y"].values.reshape(500, -1)
        assert logs.shape[1] == len(set(ids))
        score = post.score(X, y, gate=gate, subjects=ids)
        assert np.log(np.exp(logs).mean(axis=0)).mean() == pytest.approx(score)
        replicates = post.idata_["posterior_predictive"]["y"].values
        if "ceiling" in kind:
            assert np.mean(replicates == 0.6) == pytest.approx(np.mean(y == 0.6), abs=0.05)
            np.testing.assert_allclose([post.sigmas_, post.subject_sds_], 0.25, atol=0.1)
    said = {
        "t, gate, log": ["scale of the log of y", "degrees of freedom", "outlying subject", "(7"],
        "ceiling, visits": ["ceiling of 0.6 are censored", "200 rows are from 50 subjects"],
        "binary, visits": ["log odds that y is 'yes'", "Held-out log loss"],
    }
    assert all(words in result.summary() for words in said[kind]), result.summary()

    save(result, tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    assert loaded.summary() == result.summary()
    assert loaded.memberships.equals(result.memberships)
    assert loaded.em.score(X, y, gate=gate, subjects=ids) == result.em.score(
        X, y, gate=gate, subjects=ids
    )
    assert ("random intercept" in loaded.to_html()) == ("visits" in kind)


@pytest.mark.slow
def test_nuts_agrees_with_gibbs_on_repeated_rows():
    X, y, ids, _ = draw(4, 1)
    em = WaveletMixtureRegression(1, j0=1).fit(X, y, subjects=ids)
    lengths = {"num_chains": 1, "num_warmup": 200}
    nuts, gibbs = (
        BayesianWaveletMixture(sampler=sampler, num_samples=draws, **lengths).fit(X, y, init=em)
        for sampler, draws in (("nuts", 2400), ("gibbs", 8000))
    )
    error = np.hypot(*(one.diagnostics_.table.mcse["coef_function", 0] for one in (nuts, gibbs)))
    assert error < 0.02  # The tolerance below is then four Monte Carlo errors.
    np.testing.assert_allclose(nuts.subject_sds_, gibbs.subject_sds_, rtol=0.05)
    np.testing.assert_allclose(nuts.coef_functions_, gibbs.coef_functions_, atol=0.08)


def write(y, ids, X):
    pd.DataFrame({"id": ids, "y": y} | dict(enumerate(X.T))).to_csv("data.csv", index=False)
    flags = ["--response", "y", "--id", "id", "--j0", "1", "--refits", "0"]
    return ["fit", "data.csv", *flags, "--out", "out"]


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.slow
def test_repeated_ids_are_subjects_unless_rows_are_independent(wbfmr):
    X, y, ids, _ = draw(4)
    command = write(y, ids, X)
    wbfmr(*command)
    assert (summary()["n_samples"], summary()["n_subjects"]) == (200, 50)
    fitted = pd.read_csv("out/memberships.csv")
    again = pd.read_csv(io.StringIO(wbfmr("predict", "out/fit.nc", "data.csv").out))
    np.testing.assert_allclose(again.responsibility_0, fitted.responsibility_0)
    assert "as independent" in wbfmr(*command, "--force", "--rows", "independent").err
    assert summary()["bic"] == pytest.approx(WaveletMixtureRegression(j0=1).fit(X, y).bic_)
    old = compare(X, y, ids=ids, rows="independent", j0=1, prior=(), n_resamples=0, n_refits=0)
    assert old.em.bic_ == pytest.approx(summary()["bic"])
    assert "150 rows repeat" in old.warnings[0]


@pytest.mark.slow
def test_compare_keeps_a_fits_subjects_and_joins_no_missing_ids():
    X, y, ids, _ = draw(4, 1)
    quick = {"prior": (), "n_resamples": 0, "n_refits": 0}
    em = WaveletMixtureRegression(1, j0=1).fit(X, y, subjects=ids)
    assert "from 50 subjects" in compare(X, y, em=em, **quick).summary()
    unnamed = compare(X, y, ids=[None] * 4 + [*ids[4:]], n_components=1, j0=1, **quick)
    assert "from 54 subjects" in unnamed.summary()


def test_text_labels_on_the_command_line(wbfmr):
    X, y, ids, _ = draw(1, 1)
    ill = np.random.default_rng(1).logistic(3 * y) > 0
    command = write(np.where(ill, "case", "control"), ids, X)
    assert "--family binary" in wbfmr(*command, expect=2).err
    assert "that y is 'case'" in wbfmr(*command, "--family", "binary", "--event", "case").out
    table = pd.read_csv(io.StringIO(wbfmr("predict", "out/fit.nc", "data.csv").out))
    assert table.prediction.between(0, 1).all()
    assert np.corrcoef(table.prediction, ill)[0, 1] > 0.5
    assert summary()["response"]["labels"] == ["control", "case"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda y: y + 0.2 * stats.t(1.5).rvs(200, random_state=1), "heavy-tailed|outliers"),
        (lambda y: np.minimum(y, 0.5), "a ceiling at 0.5"),
        (lambda y: np.exp(y) * (y > -0.8), "a floor at 0"),
        (lambda y: 1 * (np.random.default_rng(1).logistic(3 * y) > 0), "log odds"),
    ],
    ids=["t", "ceiling", "log", "binary"],
)
def test_the_best_model_needs_no_option(wbfmr, change, words):
    X, y, ids, _ = draw(1, 1)
    *_, model, advice, _ = wbfmr(*write(change(y), ids, X)).out.splitlines()
    assert re.search(words, model)
    assert advice.startswith("Next. Test whether" if words == "log odds" else "Next. See which")
