"""Groups that overlap, their rival the continuum, and the test of an effect that varies."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from penalized import FlexibleMixtureRegression, WaveletMixtureRegression, assess_groups
from penalized._data import Sample, SharedLevels, Subjects, shuffled_rows, strata_of
from penalized._estimators import mixture_of
from penalized._flexible.model import MEAN, SCALE, continuum, values_of
from penalized._flexible.verdict.comparison import GroupComparison, compare_groups
from penalized._flexible.verdict.variation import Variation

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")


def draw(n, seed=0):
    """Curves of 8 points, two indexes of variance 1, standard normal noise, and the generator."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 8))
    return X, X[:, :4].sum(axis=1) / 2, X[:, 4:].sum(axis=1) / 2, rng.normal(size=n), rng


def evidence_of(X, y, **details):
    return FlexibleMixtureRegression(n_refits=0).fit(X, y, **details).evidence_


@pytest.fixture(scope="module")
def overlapping():
    """The best mixture of two groups with different functions, which give no two modes."""
    X, s, u, e, rng = draw(2500)
    y = np.where(rng.random(2500) < 0.5, s, u) + 0.9 * e
    em = WaveletMixtureRegression().fit(X, y)
    mixture = mixture_of(em)
    comparison = compare_groups(mixture, mixture.layout.read(X, y, None), 1, 0, start=mixture)
    return comparison.mixture, assess_groups(em, X, y)


def test_groups_that_overlap_are_supported(overlapping):
    fit, evidence = overlapping
    assert fit.overlaps
    assert (evidence.verdict, evidence.n_groups) == ("supported", 2)
    assert evidence.effect_varies
    assert evidence.margin == evidence.lead_over_continuum


@pytest.mark.parametrize(
    "shape, truth", [(0, stats.norm()), (1, stats.uniform(-(3**0.5), 12**0.5))]
)
def test_the_continuums_likelihood_is_the_integral_over_positions(overlapping, shape, truth):
    fit, _ = overlapping
    found = continuum.evaluate(fit, values_of(fit.terms), (0, 1), continuum.shapes()[shape])[0]
    first, second = fit.at.parts[:, MEAN]
    weights = fit.weights
    positions = np.linspace(*truth.ppf([1e-9, 1 - 1e-9]), 401)[:, None]
    means = first + (weights[1] + positions * np.sqrt(weights.prod(axis=0))) * (second - first)
    blur = 0.25 * np.sqrt(weights.prod(axis=0)) * (second - first)
    scales = np.hypot(np.exp(fit.at.parts[:, SCALE]), blur)
    given_position = sum(
        weight * stats.norm.pdf(fit.data.values, means, scale)
        for weight, scale in zip(weights, scales, strict=True)
    )
    densities = integrate.simpson(given_position * truth.pdf(positions), x=positions[:, 0], axis=0)
    assert found == pytest.approx(np.log(densities).sum(), abs=0.2)


@given(seed=st.integers(0, 1000), shape=st.integers(0, 5))
def test_the_continuums_gradient_is_its_slope(overlapping, seed, shape):
    fit, _ = overlapping
    theta = values_of(fit.terms)
    step = 1e-6 * np.random.default_rng(seed).normal(size=len(theta))
    above, (_, gradient), below = (
        continuum.evaluate(fit, theta + side * step, (0, 1), continuum.shapes()[shape])
        for side in (1, 0, -1)
    )
    assert (above[0] - below[0]) / 2 == pytest.approx(gradient @ step, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("noise", [0.3, 1.0])
def test_a_continuum_is_not_called_groups_though_two_lines_fit_far_better_than_one(noise):
    X, s, u, e, rng = draw(2000)
    b = rng.normal(size=2000)
    evidence = evidence_of(X, ((1 + b) * s + (1 - b) * u) / 2 + noise * e)
    margins = evidence.table.set_index("model").margin
    assert margins["one group"] > evidence.needed
    assert margins["continuum"] < 0
    assert evidence.verdict == "not supported"
    assert evidence.effect_varies
    assert "more like a continuum than like groups" in evidence.summary()


def test_a_small_study_finds_that_the_effect_varies_and_where():
    X, s, u, e, rng = draw(300)
    X += np.repeat([s, u], 4, axis=0).T  # Places are found through the curves' main directions.
    evidence = evidence_of(X, s + rng.normal(size=300) * u + 0.5 * e)
    assert evidence.verdict != "supported"
    assert evidence.varies_p_value <= 0.02
    (correlations,) = evidence.variation.values()
    assert correlations[4:].min() > np.abs(correlations[:4]).max()


@pytest.mark.parametrize(
    "kind", ["skew", "heavy tails", "fan", "fan at one end", "bend", "hidden bend", "counts"]
)
def test_one_effect_is_not_said_to_vary(kind):
    X, s, u, e, rng = draw(800)
    y = {
        "skew": s + rng.exponential(size=800),
        "heavy tails": s + rng.standard_t(3, 800),
        "fan": s + e * np.exp(0.4 * s),
        "fan at one end": s + e * (0.5 + np.maximum(s, 0) ** 2),
        "bend": s + 0.5 * s**2 + 0.5 * e,
        "hidden bend": s + 0.5 * u**2 + 0.5 * e,
        "counts": rng.poisson(np.exp(2 + 0.7 * s)),
    }[kind]
    evidence = evidence_of(X, y)
    assert evidence.effect_varies is False
    assert not evidence.variation


def test_groups_that_differ_only_in_level_have_one_effect():
    X, s, _, e, rng = draw(200)
    evidence = evidence_of(X, s + 3 * (rng.random(200) < 0.4) + 0.5 * e)
    assert (evidence.verdict, evidence.effect_varies) == ("supported", False)


def test_groups_that_overlap_need_an_effect_that_is_found_to_vary(monkeypatch):
    X, s, u, e, rng = draw(2500)
    y = np.where(rng.random(2500) < 0.5, s, u) + 0.9 * e
    monkeypatch.setattr(GroupComparison, "variation", Variation(0.5))
    evidence = evidence_of(X, y)
    assert evidence.verdict == "undecided"
    assert "its groups overlap" in evidence.doubt


@pytest.mark.parametrize("whole, warns", [(1, True), (100, True), (7, False)])
def test_groups_in_crowded_proportions_come_with_a_warning(whole, warns):
    X, s, _, e, rng = draw(150)
    y = whole * stats.logistic.cdf(0.5 * s + 3 * (rng.random(150) < 0.4) + 0.2 * e)
    model = FlexibleMixtureRegression(2, n_refits=0).fit(X, y)
    assert any("look like proportions" in note for note in model.notes_) == warns


def test_a_yes_or_no_allows_no_test():
    X, s, _, e, _ = draw(100)
    evidence = evidence_of(X, s + e > 0)
    assert (evidence.effect_varies, evidence.varies_p_value) == (None, None)
    assert "varies" not in evidence.summary()


def test_sites_that_differ_in_noise_and_in_curves_do_not_pass_for_a_varying_effect():
    X, s, _, e, rng = draw(400)
    site = rng.integers(5, size=400)
    X[:, 4:] += 2 * (site - 2)[:, None]
    y = s + e * np.where(site % 4, 0.5, 1.5)
    assert evidence_of(X, y).effect_varies
    assert not evidence_of(X, y, clusters=site).effect_varies


@given(seed=st.integers(0, 1000))
def test_subjects_are_exchanged_whole_and_within_their_site(seed):
    rng = np.random.default_rng(seed)
    subjects = Subjects(rng.integers(1, 3, size=30))
    sites = subjects.spread(rng.integers(2, size=30)).astype(str)
    n = len(sites)
    sample = Sample({}, np.empty((n, 0)), np.zeros(n), subjects=subjects)
    sample = replace(sample, levels=SharedLevels({"site": sites}))
    rows = shuffled_rows(sample, strata_of(sample), rng)
    assert sorted(rows) == list(range(n))
    assert (rows != np.arange(n)).any()
    np.testing.assert_array_equal(sites[rows], sites)
    np.testing.assert_array_equal(
        np.diff(subjects.of_row[rows]) == 0, np.diff(subjects.of_row) == 0
    )


def test_a_continuum_cannot_pass_its_nodes_through_clear_groups(script):
    X, y, _ = script("benchmarks/groups.py").draw("opposite", 100, 2008)
    evidence = assess_groups(WaveletMixtureRegression().fit(X, y), X, y)
    assert evidence.verdict == "supported"
    assert evidence.lead_over_continuum > 20  # Without the blur, it is under 3.
