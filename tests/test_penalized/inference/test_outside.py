"""The description of groups by columns that were kept out of the fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from penalized import InputError
from penalized._data import Sample, SharedLevels
from penalized._inference import checked_columns, description_table


def unsure_groups(rng, n):
    """True groups, and their exact probabilities given one noisy measurement."""
    groups = rng.integers(2, size=n)
    chance = expit(1.5 * (rng.normal(1.5 * groups) - 0.75))
    return groups, np.column_stack([1 - chance, chance])


def ids_of(n):
    return list(map(str, range(n)))


def describe(columns, memberships, clusters=None, gaps=False):
    n = len(memberships)
    sample = Sample({}, np.empty((n, 0)), np.zeros(n))
    sample = replace(sample, levels=SharedLevels.read(clusters, None, n))
    return description_table(checked_columns(columns, ids_of(n)), memberships, sample, 0.95, gaps)


def test_gaps_are_unbiased_and_their_intervals_cover():
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(200):
        groups, memberships = unsure_groups(rng, 300)
        age = np.where(rng.random(300) < 0.1, np.nan, rng.normal(50 + 5 * groups, 8))
        rows.append(describe({"age": age}, memberships, gaps=True))
    table = pd.concat(rows)
    assert table.estimate.mean() == pytest.approx(5, abs=0.35)  # By assigned group, it is 2.7.
    assert 0.92 <= ((table.lower < 5) & (table.upper > 5)).mean() < 0.99


def test_the_gap_is_that_of_stepmix():
    """The number is from StepMix 3.0, by `by_stepmix` in benchmarks/known_groups.py."""
    rng = np.random.default_rng(1)
    groups, memberships = unsure_groups(rng, 200)
    table = describe({"age": rng.normal(50 + 5 * groups, 8)}, memberships, gaps=True)
    assert_allclose(table.estimate, [5.234846], rtol=1e-6)


def test_sure_groups_get_their_plain_means_and_shares():
    rng = np.random.default_rng(2)
    groups = rng.integers(3, size=90)
    columns = pd.DataFrame({"age": rng.normal(size=90), "sex": rng.choice(["f", "m"], 90)})
    table = describe(columns, np.eye(3)[groups])
    age = table[table.column == "age"]
    for row in age.itertuples():
        own = columns.age[groups == row.group]
        assert_allclose([row.lower, row.upper], stats.ttest_1samp(own, 0).confidence_interval())
    shares = pd.crosstab(columns.sex, groups, normalize="columns")
    assert_allclose(table[table.column == "sex"].estimate, shares.to_numpy().ravel())


def test_false_findings_are_held_over_many_columns_and_with_clusters():
    rng = np.random.default_rng(3)
    sites = np.arange(300) // 15
    found = {"told": [], "untold": []}
    for _ in range(60):
        groups = (rng.random(300) < rng.choice([0.15, 0.85], 20)[sites]).astype(int)
        columns = rng.normal(size=(20, 5))[sites] + rng.normal(size=(300, 5))
        for name, clusters in (("told", sites), ("untold", None)):
            found[name].append(describe(columns, np.eye(2)[groups], clusters).p_value.min() < 0.05)
    assert np.mean(found["told"]) <= 0.1
    assert np.mean(found["untold"]) > 0.5


def test_one_group_or_an_empty_one_gives_no_test():
    columns = {"age": np.arange(20.0)}
    one = describe(columns, np.ones((20, 1)))
    assert one.estimate.tolist() == pytest.approx([9.5])
    assert one.p_value.isna().all()
    assert describe(columns, np.tile([0.7, 0.3], (20, 1))).estimate.isna().all()


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"age": range(29)}, "a row for each of the fit's 30"),
        ({"age": [np.nan] * 30}, "'age' has no values"),
        ({"age": [np.inf] * 30}, "'age' is infinite"),
        ({"name": list(map(str, range(30)))}, "30 categories"),
        ({"born": pd.date_range("2000", periods=30)}, "holds dates"),
    ],
)
def test_columns_that_cannot_be_described_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        checked_columns(columns, ids_of(30))


def test_columns_in_another_order_are_warned_of():
    table = pd.DataFrame({"age": np.arange(30.0)})
    with pytest.warns(UserWarning, match="in another order"):
        checked_columns(table.sample(frac=1, random_state=0), ids_of(30))


def test_a_rare_category_that_a_small_group_lacks_is_no_finding():
    groups = (np.arange(150) < 22).astype(int)
    is_ill = np.isin(np.arange(150), range(30, 41))
    table = describe({"ill": is_ill}, np.eye(2)[groups]).query("level == 'True'")
    cases = stats.hypergeom(150, 11, 22)
    exact = cases.pmf(0) + cases.sf(int(2 * cases.mean()))
    assert table.p_value.iloc[0] == pytest.approx(exact, abs=0.03)
    assert table.upper.iloc[1] > 0.1


@pytest.mark.parametrize("size", [1.0, 40.0])
def test_a_rare_event_given_as_a_number_is_seldom_found_to_differ(size):
    rng = np.random.default_rng(4)
    memberships = np.eye(2)[1 * (np.arange(200) < 30)]
    tables = [describe({"death": size * (rng.random(200) < 0.05)}, memberships) for _ in range(40)]
    table = pd.concat(tables)
    assert (table.p_value <= 0.05).mean() <= 0.1
    if size == 1:
        assert (table.lower >= 0).all()
        assert (table.upper > 0).all()


def test_a_group_whose_weights_all_but_cancel_gets_no_mean():
    memberships = np.where(np.arange(60)[:, None] < 30, [0.8, 0.2], [0.2, 0.8])
    age = np.r_[np.linspace(45, 55, 30), np.linspace(55, 65, 8), [np.nan] * 22]
    table = describe({"age": age}, memberships)
    assert table.estimate.isna().tolist() == [False, True]
    assert table.p_value.isna().all()
