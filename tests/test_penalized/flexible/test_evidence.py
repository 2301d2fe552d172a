import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from penalized import InputError, WaveletMixtureRegression, assess_groups
from penalized._data.sample import Sample
from penalized._flexible.verdict.comparison import GroupComparison
from penalized._flexible.verdict.resampling import shuffle_curves
from penalized._parallel import reporting_to

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")


@pytest.fixture(scope="module")
def draw(script):
    kinds = script("benchmarks/group_kinds.py")
    return lambda kind, n=200: kinds.draw(kind, 0, n, points=16)


def assess(X, y, covariates=None, n_resamples=0, **settings):
    em = WaveletMixtureRegression(**settings).fit(X, y, covariates=covariates)
    return em, assess_groups(em, X, y, covariates, n_resamples=n_resamples)


@pytest.mark.parametrize(
    "kind, words",
    [
        ("skewed", "right-skewed"),
        ("left-skewed", "left-skewed"),
        ("t1.5", "heavy-tailed"),
        ("outliers", "a few outliers"),
        ("curved", "a bent relation"),
        ("fanning", "fans out"),
        ("lognormal", "on the log scale"),
        ("interaction", "a slope that varies"),
    ],
)
def test_one_awkward_group_is_not_taken_for_two(draw, kind, words):
    em, evidence = assess(*draw(kind, 300))
    assert em.n_components_ > 1
    assert "assess_groups" in em.summary()
    assert evidence.verdict == "not supported"
    assert evidence.margin < 0
    assert evidence.rival.startswith("one group")
    assert words in evidence.rival
    assert evidence.rival in evidence.summary()
    assert "does not rule groups out" in evidence.summary()


@pytest.mark.parametrize("kind", ["crossing", "one flat", "opposite", "two levels", "crossing, t3"])
def test_two_groups_are_supported(draw, kind):
    em, evidence = assess(*draw(kind, 300))
    bics = evidence.table.set_index("model").bic
    assert evidence.verdict == "supported"
    assert evidence.table.n_components[0] == 2
    assert evidence.margin == pytest.approx(bics.drop("mixture").min() - bics["mixture"])
    entropy = stats.entropy(em.responsibilities_, base=em.n_components_, axis=1).mean()
    assert evidence.entropy == pytest.approx(1 - entropy)
    assert evidence.p_value is None


@pytest.mark.parametrize(
    "kind, count, words",
    [
        ("levels, bent", 2, r"the same relation, 1\.[123] higher in group 1"),
        ("levels, U-shaped", 2, r".*, 1\.[123] higher (on average )?in group 1"),
        ("ratio, saturating", 2, r"the same relation, 2\.[123] times as high"),
        ("crossing, skewed", 2, "different functions"),
        ("one part differs", 2, "functions that differ in part"),
        ("three levels, bent", 3, "the same relation, .* in group 1, .* in group 2"),
    ],
)
def test_groups_that_bend_or_skew_are_found_and_counted(draw, kind, count, words):
    _, evidence = assess(*draw(kind, 300))
    assert (evidence.verdict, evidence.n_groups) == ("supported", count)
    assert re.match(words, evidence.difference)
    assert evidence.difference in evidence.summary()
    assert f"There are {count} groups" in evidence.summary()
    steps = evidence.steps.set_index("n_groups")
    assert steps.margin[count] >= steps.needed[count]


def test_a_third_group_that_leads_only_a_little_is_not_counted(draw, monkeypatch):
    def small_third_step(comparison, fit):
        return min(lead(comparison, fit), 3.0 if fit.n_groups == 3 else np.inf)

    lead = GroupComparison.lead
    monkeypatch.setattr(GroupComparison, "lead", small_third_step)
    _, evidence = assess(*draw("three levels, bent", 300))
    assert (evidence.verdict, evidence.n_groups, evidence.is_lower_bound) == ("supported", 2, True)
    assert re.search(
        r"There are at least 2 groups: 2 groups \w+ one by .*; "
        r"3 groups lead the best fit with fewer by 3.0, where \d+ is needed",
        evidence.summary(),
    )


def test_three_groups_need_the_lead_of_both_steps(draw):
    _, evidence = assess(*draw("three levels, bent", 300))
    assert evidence.n_groups == 3
    assert evidence.needed == evidence.steps.needed.sum() > 20


def test_regimes_that_the_curves_show_are_one_group(draw):
    em, evidence = assess(*draw("larger of two", 300))
    assert em.n_components_ > 1
    assert evidence.verdict != "supported"
    assert evidence.n_groups == 1


def test_the_mixture_gets_its_chance_on_the_log_scale(draw):
    X, y = draw("crossing")
    _, evidence = assess(X, np.exp(1.2 * y))
    assert evidence.verdict == "supported"
    assert evidence.table.scale[0] == "log"


def test_groups_that_share_a_function_pay_for_it_once(draw):
    em, evidence = assess(*draw("opposite"))
    assert evidence.verdict == "supported"
    assert "differ only in slope" in evidence.headline
    assert evidence.table.n_parameters[0] < em.selection_.query("selected").n_parameters.item() - 2


def test_groups_that_owe_nothing_to_the_curves_are_not_supported(draw):
    rng = np.random.default_rng(0)
    _, evidence = assess(draw("normal")[0], rng.normal(size=200) + 6 * (rng.random(200) < 0.4))
    assert evidence.verdict != "supported"
    assert "2 groups that ignores the curves" in evidence.rival
    assert "The response itself does look grouped" in evidence.headline


def test_a_difference_that_a_covariate_shows_is_not_hidden(draw):
    X, y = draw("normal", 300)
    sex = np.random.default_rng(1).choice(["f", "m"], 300)
    y = np.where(sex == "f", y, 0.2 * y)
    assert assess(X, y)[1].verdict == "supported"
    evidence = assess(X, y, pd.DataFrame({"sex": sex}))[1]
    assert evidence.verdict != "supported"
    assert "covariate" in evidence.rival


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["by sex", "product", "both", "wave", "step", "faulty", "limit"])
def test_what_can_be_seen_is_not_called_hidden(kind, seed):
    rng = np.random.default_rng(seed)
    n = 600 if kind == "faulty" else 200
    X = rng.normal(size=(n, 16)).cumsum(axis=1) / 2
    s, u = (
        (index - index.mean()) / index.std() for index in (X[:, 4:8].sum(1), X[:, 14] - X[:, 9])
    )
    z, e = rng.normal(size=(2, n))
    g, h = rng.random((2, n)) < 0.5
    y = {
        "by sex": np.where(g, s, u),
        "product": s + 2 * g * z,
        "both": s + 3 * g * h,
        "wave": s + np.sin(2 * z),
        "step": s + 2 * (z > 0),
    }.get(kind, s) + 0.3 * e
    covariates = np.column_stack([g, h, z])
    if kind == "faulty":
        X[: n // 20] *= 5
    if kind == "limit":
        y = np.where(y < -0.6, 1.2, 3 + y)
    assert assess(X, y, covariates, j0=2)[1].verdict != "supported"


def test_groups_are_found_beside_covariates(draw):
    X, y = draw("crossing")
    U = np.random.default_rng(1).normal(size=(200, 3))
    assert assess(X, y + U[:, 0], U)[1].verdict == "supported"


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"criterion": "cv"},
        {"criterion": "icl"},
        {"criterion": "validation"},
        {"adaptive": True, "n_shifts": 2},
        {"n_components": 1},
        {"n_components": 3},
        {"solver": "paper", "lam": 100},
    ],
    ids=str,
)
def test_the_verdict_does_not_hang_on_the_settings(draw, settings):
    for kind, verdict in (("crossing", "supported"), ("curved", "not supported")):
        X, y = draw(kind)
        held_out = {"validation": draw(kind, 80)} if "validation" in settings.values() else {}
        em = WaveletMixtureRegression(j0=2, **settings).fit(X, y, **held_out)
        assert assess_groups(em, X, y).verdict == verdict


def test_several_predictors_with_an_image(draw):
    image = np.random.default_rng(0).normal(size=(200, 4, 4))
    for kind, verdict in (("crossing", "supported"), ("skewed", "not supported")):
        X, y = draw(kind)
        both = {"curve": X, "image": image}
        y = y + image[:, :2, :2].mean(axis=(1, 2))
        assert assess(both, y, wavelet="haar")[1].verdict == verdict


def test_units_do_not_change_the_margin(draw):
    X, y = draw("crossing")
    plain = assess(X, y)[1]
    moved = assess(1e-4 * X + 3, 1e5 * y)[1]
    assert moved.margin == pytest.approx(plain.margin, abs=0.1)


@pytest.mark.parametrize("n", [4, 9, 16])
@pytest.mark.parametrize("kind", ["normal", "counts", "binary"])
def test_tiny_samples_get_a_verdict(draw, kind, n):
    X, y = draw("normal", n) if kind == "binary" else draw(kind, n)
    evidence = assess(X, 1.0 * (y > np.median(y)) if kind == "binary" else y, n_resamples=2, j0=0)[
        1
    ]
    assert evidence.verdict != "supported"
    assert evidence.headline in evidence.summary()


@pytest.mark.slow
def test_the_resampling_tests(draw):
    stages = []
    with reporting_to(lambda name, steps: stages.append((name, steps)) or (lambda done: None)):
        em, groups = assess(*draw("opposite", 150), n_resamples=19, n_components=(1, 2), j0=2)
    assert (groups.verdict, groups.p_value, groups.curves_p_value) == ("supported", 0.05, 0.05)
    assert stages[-2:] == [("Test of groups", 19), ("Test of curves", 19)]
    X, y = draw("skewed", 150)
    em, single = assess(X, y, n_resamples=19, n_components=(1, 2), j0=2)
    assert single.p_value > 0.05
    assert single.curves_p_value == 0.05
    assert assess_groups(em, X, y, n_resamples=19, n_jobs=2).p_value == single.p_value
    assert assess(X, y[::-1], n_resamples=19, n_components=(1, 2), j0=2)[1].curves_p_value > 0.05


def test_a_test_that_fails_withholds_support(draw, monkeypatch):
    monkeypatch.setattr("penalized._flexible.verdict.weigh.one_group_p_value", lambda *_: 0.2)
    evidence = assess(*draw("crossing"), n_resamples=9, n_components=2, j0=2)[1]
    assert evidence.verdict == "undecided"
    assert "does not confirm" in evidence.summary()


def test_shuffled_curves_keep_what_they_share_with_covariates():
    rng = np.random.default_rng(0)
    U = rng.normal(5, 1, (2000, 1))
    own = rng.normal(size=(2000, 1))
    X = np.hstack([3 * U + own, own])
    shuffled = shuffle_curves(Sample({"X": X}, U, np.zeros(2000)), rng).predictors["X"]
    assert np.polyfit(U[:, 0], shuffled[:, 0], 1)[0] == pytest.approx(3, abs=0.1)
    assert abs(np.corrcoef(shuffled[:, 1], own[:, 0])[0, 1]) < 0.1


def test_bad_input_is_named(em, smooth):
    with pytest.raises(InputError, match="not the data"):
        assess_groups(em, smooth.X, smooth.y[::-1])
    with pytest.raises(InputError, match="n_resamples"):
        assess_groups(em, smooth.X, smooth.y, n_resamples=-1)
