"""The groups that `power` plants, and the table of how often they are found."""

import numpy as np
import pandas as pd
import pytest

from penalized import FlexibleMixtureRegression, InputError
from penalized._estimators.flexible import best_of
from penalized._flexible.verdict.power import GroupKind, Planter, Scenario

QUICK = {"n_studies": 2, "progress": False}


def draw(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 8))
    return X, X[:, 2:6].sum(axis=1) / 2, rng.normal(size=n), rng


@pytest.fixture(scope="module")
def pilot():
    X, s, e, _ = draw(80)
    y = 10 + 4 * s + 2 * e
    return FlexibleMixtureRegression(n_refits=0).fit(X, y), X, y


@pytest.mark.parametrize("kind", list(GroupKind))
def test_the_planted_gap_has_the_stated_size_and_direction(pilot, kind):
    model, X, y = pilot
    best = best_of(model)
    planter = Planter.of(best.fit, best.mixture.layout.read(X, y, None), 0.25)
    sample, drawn = planter.draw(Scenario(kind, 3.0, 40_000), np.random.default_rng(0))
    means = best.fit.mean(sample)
    residuals = drawn - means
    variance = np.var(y - model.predict_groups(X)[:, 0])
    assert residuals.mean() == pytest.approx(0, abs=0.05)
    assert residuals.var() / variance == pytest.approx(1 + 0.25 * 0.75 * 3**2, rel=0.05)
    follows_index = np.corrcoef(residuals**2, (means - means.mean()) ** 2)[0, 1]
    assert (follows_index > 0.3) == (kind is GroupKind.SLOPE)
    is_skewed = np.mean(residuals**3) / residuals.std() ** 3 > 0.4
    assert is_skewed == (kind is GroupKind.LEVEL)


def test_power_rises_with_the_difference_and_with_the_subjects(pilot):
    model, X, _ = pilot
    table = model.power(X, [25, 400], kinds="level", differences=[0, 4.5], **QUICK)
    found = table.set_index(["n_subjects", "difference"]).share_found
    assert found[400, 0] == 0
    assert found[25, 4.5] < found[400, 4.5] == 1
    assert (table.lower <= table.share_found).all()
    assert (table.share_found <= table.upper).all()


def test_only_rows_in_doubt_get_all_their_studies(pilot, monkeypatch):
    from penalized._flexible.verdict import power

    def study(em, planter, scenario, number, seed):
        return power.Outcome(number % 5 < scenario.difference, True)

    monkeypatch.setattr(power, "_study", study)
    table = pilot[0].power(pilot[1], kinds="slope", differences=[0, 2, 5], progress=False)
    assert table.n_studies.tolist() == [15, 50, 15]
    assert table.share_found.tolist() == [0, 0.4, 1]
    assert table.n_subjects.tolist() == [80] * 3
    assert (table.lower[1], table.upper[1]) == pytest.approx((0.276, 0.538), abs=1e-3)


def test_a_row_does_not_depend_on_the_others(pilot):
    model, X, _ = pilot
    alone = model.power(X, kinds="function", differences=2.5, **QUICK)
    among = model.power(X, kinds=["slope", "function"], differences=2.5, **QUICK)
    pd.testing.assert_frame_equal(alone, among.tail(1).reset_index(drop=True))


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"n_subjects": 5}, "n_subjects must be a whole number of at least 20"),
        ({"kinds": "shape"}, "kinds must be one of 'level', 'slope', 'function'"),
        ({"differences": -1}, "differences must be a finite number"),
        ({"share": 1}, "share must be"),
        ({"censored": np.zeros(80)}, "give y= too"),
    ],
)
def test_bad_settings_are_refused(pilot, settings, words):
    with pytest.raises(InputError, match=words):
        pilot[0].power(pilot[1], **settings)


def test_a_fit_with_sites_needs_them_again():
    X, s, e, rng = draw(60)
    site = rng.integers(4, size=60)
    model = FlexibleMixtureRegression(n_refits=0).fit(X, s + site + 0.3 * e, clusters=site)
    with pytest.raises(InputError, match="had clusters= or time="):
        model.power(X)
    table = model.power(X, 150, clusters=site, kinds="function", differences=6, **QUICK)
    assert table.share_found[0] == 1


def test_a_censored_fit_needs_its_censoring_again():
    X, s, e, _ = draw(60)
    y = np.minimum(s + 0.5 * e, 0.5)
    model = FlexibleMixtureRegression(n_refits=0).fit(X, y, censored=y == 0.5)
    with pytest.raises(InputError, match="had censored responses"):
        model.power(X)
    table = model.power(X, y=y, censored=y == 0.5, kinds="level", differences=2, **QUICK)
    assert table.gap[0] == pytest.approx(2 * 0.5, rel=0.25)


def test_a_yes_or_no_has_no_power():
    X, s, e, _ = draw(60)
    with pytest.raises(InputError, match="cannot show groups"):
        FlexibleMixtureRegression(n_refits=0).fit(X, s + e > 0).power(X)
