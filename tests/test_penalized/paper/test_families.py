"""t errors, limits, transforms, binary responses and repeated rows, in the EM."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from penalized import WaveletMixtureRegression as EM
from penalized._data.units import Subjects
from penalized._paper.model.family import Binary, Normal, StudentT
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.parameters import MixtureParameters
from penalized._paper.model.weights import LogitGate
from penalized._paper.solver.core import make_problem, soft_labels
from penalized._paper.solver.fit import parameters_of, run_from

MODELS = {
    "t": Model(StudentT()),
    "t, gate": Model(StudentT(), LogitGate(np.array([3.0, 2.0]))),
    "limits": Model(Normal((-1.2, 0.6))),
    "binary, gate": Model(Binary(), LogitGate(np.array([3.0, 2.0]))),
    "visits": Model(repeated=True),
    "visits, gate": Model(gate=LogitGate(np.array([3.0, 2.0])), repeated=True),
    "visits, limits": Model(Normal((-np.inf, 0.6)), repeated=True),
    "visits, binary": Model(Binary(), repeated=True),
}


@pytest.mark.parametrize(
    ("response", "settings"),
    [
        ("censored", {"limits": (-2, 1)}),
        ("yes", {"family": "binary"}),
        ("heavy", {"family": "student_t"}),
        ("visits", {}),
        ("yes_visits", {"family": "binary"}),
    ],
)
def test_one_component_without_a_penalty_is_rs(reference, response, settings):
    data = pd.read_csv(reference / "families" / "data.csv").sample(frac=1, random_state=0)
    known = pd.read_csv(reference / "families" / "fits.csv", index_col=0).loc[response]
    X = data.filter(like="X").to_numpy()
    ids = data.id if "visits" in response else None
    em = EM(1, j0=0, lam=0, **settings).fit(
        X, data[response], covariates=data[["age"]], subjects=ids
    )

    weights = np.r_[0.5, np.ones(6), 0.5] / 7
    assert em.converged_
    np.testing.assert_allclose(em.coef_functions_[0] * weights, known.filter(like="X"), atol=2e-4)
    shape = em.df_ if response == "heavy" else em.subject_sds_[0]
    found = [em.intercepts_[0], em.covariate_coefs_[0, 0], em.sigmas_[0], shape]
    np.testing.assert_allclose(found, known[["intercept", "age", "sigma", "shape"]], atol=3e-4)
    n = data.id.nunique() if ids is not None else len(data)
    count = 10 + (response[:3] != "yes") + (known["shape"] > 0)
    assert em.bic_ == pytest.approx(count * np.log(n) - 2 * known.loglik, abs=1e-4)
    score = em.score(X, data[response], data[["age"]], subjects=ids)
    assert n * score == pytest.approx(known.loglik, abs=1e-4)


def small_problem(model, seed):
    rng = np.random.default_rng(seed)
    subjects = Subjects(rng.integers(1, 5, 60)) if model.repeated else Subjects.one_each(150)
    Z = rng.normal(size=(subjects.starts[-1], 6))
    G = np.column_stack([np.ones(len(subjects)), rng.normal(size=len(subjects))])
    rows = Rows(Z, G[:, : len(model.gate.ridge)], Z[:, 0], subjects)
    size = 3 if model.is_binary else 0.7
    truth = MixtureParameters(
        np.array([0.6, 0.4]),
        np.array([0.2, -0.2]),
        size * np.eye(2, 6),
        np.ones(2) if model.is_binary else np.array([0.3, 0.2]),
        np.array([[0.0, 1.0], [0.0, -1.0]])[:, : rows.G.shape[1]],
        np.full(2, 0.3 if model.is_student else 1.5 * model.repeated),
    )
    return truth, rows._replace(y=model.simulate(truth, rows, rng))


def objective(model, fit, rows, lam):
    weights = model.weights(fit, rows).mean(axis=0)
    penalty = lam * weights @ np.abs(fit.coef / fit.sigmas[:, None]).sum(axis=1)
    ridge = np.sum(model.gate.ridge * fit.gate**2) / 2
    return penalty + (ridge - model.log_likelihood(fit, rows).sum()) / len(rows.G)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(2))
def test_the_objective_never_rises_and_ends_at_a_minimum(name, seed):
    model = MODELS[name]
    lam = 0.02
    _, rows = small_problem(model, seed)
    problem = make_problem(model, rows, np.ones((2, 6)), 1.0)
    start = soft_labels(np.random.default_rng(seed).integers(2, size=len(rows.G)), 2)
    runs = [run_from(problem, start, lam, "fast", 1e-9, k) for k in [*range(1, 40), 3000]]
    values = [objective(model, parameters_of(run.state), rows, lam) for run in runs]
    np.testing.assert_allclose([run.objective for run in runs], values, atol=1e-8)
    assert np.diff(values).max() < 1e-9
    assert values[-1] < values[0] - 0.005

    fit = parameters_of(runs[-1].state)
    rng = np.random.default_rng(0)
    assert runs[-1].status == 0
    assert fit.coef.any()
    for _ in range(40):
        a, b, c, d = 1e-4 * rng.normal(size=(4, 2)) * (rng.random((4, 1)) < 0.5)
        nearby = MixtureParameters(
            fit.weights,
            fit.intercepts + a,
            fit.coef + b[:, None] * np.eye(6)[rng.integers(6)],
            fit.sigmas * (1 + c * (not model.is_binary)),
            fit.gate,
            fit.shapes * (1 + (d[0] if model.is_student else d)),
        )
        assert objective(model, nearby, rows, lam) > values[-1] - 1e-9


@given(st.integers(0, 10**6), st.booleans(), st.floats(0.01, 60))
def test_a_subjects_likelihood_is_the_integral_over_its_intercept(seed, binary, variance):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    sigma = 1 if binary else rng.uniform(0.2, 2)
    model = Model(Binary() if binary else Normal((-1, 0.5)), repeated=True)
    means = rng.normal(0, 2, n)
    y = model.family.record(means + rng.normal(0, 2, n))
    one = np.ones(1)
    fit = MixtureParameters(one, 0 * one, one[None], sigma * one, shapes=variance * one)
    rows = Rows(means[:, None], np.empty((1, 0)), y, Subjects(np.array([n])))

    u = np.linspace(-15, 15, 30001)
    centres = means + sigma * np.sqrt(variance) * u[:, None]
    law = stats.norm(centres, sigma)
    logs = np.select([y == -1, y == 0.5], [law.logcdf(y), law.logsf(y)], law.logpdf(y))
    if binary:
        logs = special.log_expit((2 * y - 1) * centres)
    expected = special.logsumexp(logs.sum(axis=1) + stats.norm.logpdf(u)) + np.log(1e-3)
    assert model.log_likelihood(fit, rows)[0] == pytest.approx(expected, abs=1e-7)
