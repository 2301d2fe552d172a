"""What users get from each kind of response, and from subjects with several rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import KFold

from penalized import DataWarning, FPCMixtureRegression, InputError, assess_groups, bootstrap
from penalized import WaveletMixtureRegression as EM
from penalized._data.folds import split_subjects
from penalized._data.response import ResponseSettings
from penalized._data.training import read_training
from penalized._estimators.wavelet import read_again
from penalized._flexible.fitting.describe import describe
from penalized._flexible.verdict.resampling import shuffle_curves
from penalized._flexible.verdict.weigh import weigh_groups

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")


@pytest.fixture(scope="module")
def draw(script):
    """Curves of 16 points."""
    module = script("benchmarks/families.py")
    module.T = np.linspace(0, 1, 16)
    module.FUNCTIONS = np.stack([-np.sin(2 * np.pi * module.T), np.sin(np.pi * module.T)])
    return lambda kind, C, seed=500: module.draw(kind, C, seed)


def line(n=200, seed=0):
    """Curves, a signal of variance 1, and noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 16)).cumsum(axis=1)
    return X, stats.zscore(X[:, :8].mean(axis=1) - X[:, 8:].mean(axis=1)), rng.normal(size=n)


def test_t_errors_name_the_outliers_and_give_them_no_component():
    X, s, e = line()
    far = np.arange(200) % 14 == 0
    y = s + 0.3 * e + far * np.resize([5, -7, 9], 200)
    em, normal = (EM(j0=1, family=family).fit(X, y) for family in ("student_t", "normal"))
    assert em.n_components_ == 1 < normal.n_components_
    assert em.df_ < 3
    assert em.outliers_[far].all()
    assert em.outliers_[~far].sum() <= 1
    assert "Outlying: rows 0, 14, " in em.summary()
    assert not normal.outliers_.any()
    assert np.std(em.predict(X) - s) < 0.1


def test_under_t_errors_the_mixture_may_have_outliers_as_its_rival_does(draw):
    X, y, *_ = draw("outliers", 2)
    evidence = assess_groups(EM((1, 2), j0=0, family="student_t").fit(X, y), X, y)
    assert evidence.verdict == "supported"
    assert "2 groups with a few outliers" in evidence.headline


@pytest.mark.parametrize("Estimator", [EM, FPCMixtureRegression])
def test_a_ceiling_is_advised_and_then_undoes_the_bias(Estimator):
    X, s, e = line(400)
    y = np.minimum(s + 0.4 * e, 0.5)
    with pytest.warns(DataWarning, match=r"limits=\(None, 0.5\) or --ceiling 0.5"):
        plain = Estimator(1).fit(X, y)
    em = Estimator(1, limits=(None, 0.5)).fit(X, y)
    sizes = [np.trapezoid(X * fit.coef_functions_[0], fit.grid_).std() for fit in (plain, em)]
    assert sizes[0] < 0.8
    assert abs(sizes[1] - 1) < 0.1
    assert not em.notes_

    means = em.intercepts_[0] + np.trapezoid(X * em.coef_functions_[0], em.grid_)
    a = (0.5 - means) / em.sigmas_[0]
    recorded = 0.5 - em.sigmas_[0] * (a * stats.norm.cdf(a) + stats.norm.pdf(a))
    np.testing.assert_allclose(em.predict(X), recorded, atol=1e-6)
    lower, upper = em.predict_interval(X)
    assert upper.max() == 0.5
    assert 0.88 < np.mean((lower <= y) & (y <= upper)) < 0.97


@pytest.mark.parametrize("name", ["log", "sqrt"])
def test_a_transform_is_the_fit_of_transformed_responses_in_their_own_units(name):
    X, s, e = line()
    z = 5 + s + 0.4 * e
    y, slope = (np.exp(z), np.exp(-z)) if name == "log" else (z**2, 0.5 / z)
    em = EM(1, j0=1, response_transform=name).fit(X, y)
    plain = EM(1, j0=1).fit(X, z)
    np.testing.assert_allclose(em.coef_functions_, plain.coef_functions_, atol=1e-6)
    assert em.bic_ == pytest.approx(plain.bic_ - 2 * np.log(slope).sum())
    assert em.score(X, y) == pytest.approx(plain.score(X, z) + np.log(slope).mean())
    mean = plain.predict(X)
    variance = plain.sigmas_[0] ** 2
    back = np.exp if name == "log" else np.square
    expected = np.exp(mean + variance / 2) if name == "log" else mean**2 + variance
    np.testing.assert_allclose(em.predict(X), expected, rtol=1e-6)
    np.testing.assert_allclose(em.predict_interval(X), back(plain.predict_interval(X)), rtol=1e-6)
    assert f"scale of the {'log' if name == 'log' else 'square root'} of" in em.summary()


@pytest.mark.parametrize("power", [-1, 0, 0.5, 1])
def test_the_criterion_finds_the_power(power):
    X, s, e = line(300)
    z = 4 + s + 0.15 * e
    y = z ** (1 / power) if power else np.exp(z)
    em = EM((1, 2), j0=1, response_transform="auto").fit(X, y)
    assert (em.power_, em.n_components_) == (power, 1)
    assert np.corrcoef(em.predict(X), y)[0, 1] > 0.95
    if power == 1:
        assert em.bic_ == pytest.approx(EM(1, j0=1).fit(X, y).bic_ + np.log(300))


def test_zeros_take_the_log_only_as_a_floor():
    X, s, e = line(400)
    y = np.exp(s + 0.3 * e) * (s + 0.3 * e > -0.7)
    with pytest.raises(InputError, match="--floor 0"):
        EM(1, response_transform="log").fit(X, y)
    em = EM(1, j0=1, response_transform="log", limits=(0, None)).fit(X, y)
    assert em.sigmas_[0] == pytest.approx(0.3, abs=0.05)
    assert em.predict_interval(X)[0].min() == 0


def test_labels_give_probabilities_and_a_warning_on_groups():
    X, s, _ = line(400)
    yes = np.random.default_rng(1).logistic(2 * s) > 0
    with pytest.warns(DataWarning, match="--family binary"):
        EM(1, j0=1).fit(X, yes)
    with pytest.raises(InputError, match="family='binary'"):
        EM(1).fit(X, labels := np.where(yes, "well", "ill"))
    with pytest.warns(DataWarning, match="barely identifies"):
        em = EM(j0=1, family="binary").fit(X, labels)
    assert em.classes_.tolist() == ["ill", "well"]
    assert em.n_components_ == 1
    assert np.abs(em.predict(X) - stats.logistic.cdf(2 * s)).mean() < 0.06
    assert assess_groups(em, X, labels).verdict != "supported"
    turned = EM(1, j0=1, family="binary").fit(X, pd.Categorical(labels, ["well", "ill"]))
    np.testing.assert_allclose(turned.predict(X), 1 - em.predict(X), atol=1e-5)
    with pytest.raises(InputError, match="'other'"):
        em.score(X[:2], ["ill", "other"])


def test_a_gate_identifies_a_binary_mixture():
    X, s, e = line(600)
    second = np.random.default_rng(1).logistic(4 * e) > 0
    yes = np.random.default_rng(2).logistic(np.where(second, 4, -4) * s) > 0
    em = EM((1, 2), j0=1, family="binary").fit(X, yes, gate=e)
    assert em.gated_
    assert adjusted_rand_score(second, em.labels_) > 0.6
    assert not em.notes_


def test_replicate_scans_are_averaged():
    X, s, e = line(40)
    rng = np.random.default_rng(1)
    ids = rng.permutation(np.repeat(np.arange(40), 3))
    scans = X[ids] + 0.01 * rng.normal(size=(120, 16))
    y = s + 0.5 * e
    with pytest.warns(DataWarning, match="120 rows repeat both id and response.* into 40 rows"):
        em = EM().fit(scans, y[ids], subjects=ids)
    assert em.n_components_ == 1
    assert em.sigmas_[0] == pytest.approx(0.5, abs=0.12)
    assert em.responsibilities_.shape == (120, 1)
    assert not em.subject_sds_.any()
    means = pd.DataFrame(scans).groupby(ids).mean().to_numpy()
    np.testing.assert_allclose(em.coef_functions_, EM(1).fit(means, y).coef_functions_, atol=1e-5)


@pytest.mark.parametrize(
    ("y", "settings", "n_rows"),
    [
        ([1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], {}, 11),
        ([1, 1, 2, 3, 4, 5, 6, 7, 11, 11, 10, 11], {"limits": (None, 11)}, 11),
        ([1, 1, 2, 3, 1, 2, 3, 3, 2, 2, 1, 3], {}, 12),
        ([0, 0, 1, 1, 0, 1, 0, 0, 1, 1, 1, 1], {"family": "binary"}, 12),
        ([0, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1], {"family": "binary"}, 6),
    ],
)
def test_ties_that_come_by_chance_stay_visits(y, settings, n_rows):
    ids = np.arange(12) // 2
    response = ResponseSettings(**settings)
    _, sample = read_training(line(12)[0], y, None, None, None, None, ids, response)
    assert len(sample) == n_rows
    assert sample.y[sample.origin].tolist() == y


@pytest.mark.parametrize("kind", ["visits", "visits, ceiling"])
@pytest.mark.slow
def test_a_subjects_visits_go_together(draw, kind):
    X, y, ids, labels, settings = draw(kind, 2)
    order = np.random.default_rng(0).permutation(len(y))
    X = X[order]
    y = y[order]
    ids = np.char.add("s", ids.astype(str))[order]
    labels = labels[order]
    em = EM((1, 2), j0=0, **settings).fit(X, y, subjects=ids)
    assert adjusted_rand_score(labels, em.labels_) > 0.85
    assert pd.Series(em.labels_).groupby(ids).nunique().max() == 1
    np.testing.assert_allclose(em.membership(X, y, subjects=ids), em.responsibilities_)
    assert (np.abs(np.log(em.subject_sds_ / em.sigmas_)) < 0.5).all()
    assert assess_groups(em, X, y).verdict == "supported"
    with pytest.raises(InputError, match="not the data"):
        bootstrap(em, X, y, subjects=np.roll(ids, 1))


def test_the_bootstrap_and_the_folds_go_by_subject():
    X, s, e = line(240)
    ids = np.arange(240) // 8
    y = s + e[ids] + 0.2 * e[::-1]
    em = EM(1, j0=1, criterion="cv").fit(X, y, subjects=ids)
    draws = bootstrap(em, X, y, n_resamples=200)
    assert draws.intercepts.std() == pytest.approx(e[:30].std() / np.sqrt(30), rel=0.25)
    lower, upper = em.predict_interval(X)
    assert np.mean(upper - lower) == pytest.approx(3.4 * np.std(y - s), rel=0.15)

    sample = read_training(X, y, None, None, None, None, ids)[1]
    assert sorted(np.hstack([test for _, test in split_subjects(sample, 5, None, 0)])) == [
        *range(30)
    ]
    with pytest.raises(InputError, match="one subject on both sides"):
        split_subjects(sample, KFold(7), None, 0)
    moved = shuffle_curves(sample, np.random.default_rng(0)).predictors["X"][:, 0].reshape(30, 8)
    assert sorted(map(tuple, moved)) == sorted(map(tuple, X[:, 0].reshape(30, 8)))


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("skewed levels", "levels that are not normal"),
        ("t3", "heavy-tailed"),
        ("noisy levels", "noise that varies with a subject’s level"),
        ("noisy subjects", "noise that differs between subjects"),
    ],
)
@pytest.mark.slow
def test_the_rival_has_subjects_too(draw, kind, words):
    X, y, ids, *_ = draw(f"visits, {kind}", 1)
    em = EM((1, 2), j0=0).fit(X, y, subjects=ids)
    evidence, comparison = weigh_groups(*read_again(em, X, y, None, None, ids), 0, None, 0)
    # Several rivals fit such data about equally. The true kind must be one, and beat a plain line.
    rivals = {}
    for fit in sorted(comparison.found.fits, key=lambda fit: fit.bic):
        rivals.setdefault(describe(fit, fit, fit.groups, "curves").whole, fit.bic)
    true = min(bic for text, bic in rivals.items() if text.startswith("one") and words in text)
    assert evidence.verdict == "not supported"
    assert true < rivals["one group with normal errors"]


@pytest.mark.parametrize(
    "settings", [{"adaptive": True}, {"n_shifts": 2}, {"solver": "paper"}, {"gate_curves": True}]
)
def test_repeated_rows_go_with_the_other_settings(draw, settings):
    X, y, ids, labels, _ = draw("visits", 2)
    em = EM(2, j0=0, **settings).fit(X, y, subjects=ids)
    assert em.converged_
    assert adjusted_rand_score(labels, em.labels_) > 0.85
    assert bootstrap(em, X, y, n_resamples=10).subject_sds.min() > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"family": "student_t", "limits": (None, 99)},
            "'student_t' cannot be combined with limits",
        ),
        ({"family": "binary", "limits": (0, 1)}, "'binary' cannot be combined with limits"),
        ({"family": "binary", "response_transform": "log"}, "combined with response_transform"),
        ({"family": "student_t"}, "cannot be combined with subjects"),
        ({"family": "binary"}, "two values, but it has 40"),
        ({"family": "poisson"}, "family must be one of"),
        ({"limits": 60}, "must be a pair"),
        ({"limits": (2, 1)}, "must be below"),
        ({"limits": (None, 1)}, "above its ceiling, 1, in row"),
        ({"response_transform": "auto"}, "negative response in rows"),
    ],
)
def test_what_cannot_work_is_refused_by_name(settings, message):
    X, y, _ = line(40)
    with pytest.raises(InputError, match=message):
        EM(**settings).fit(X, y, subjects=np.arange(40) // 2)
