import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from penalized import DataWarning, Draws, InputError, bootstrap
from penalized._data.layout import SOLE
from penalized._data.training import read_training

GRID = np.arange(100.0, 164)


def draws_of(functions, grid=GRID, mask=None):
    """Draws (B, C, *shape) on a grid."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, *functions.shape[2:]))
    layout, _ = read_training(X, rng.normal(size=20), grid, None, mask)
    scalars = dict.fromkeys(("weight", "sigma", "intercept"), np.ones(functions.shape[:2]))
    scalars["covariate_coef"] = np.empty((*functions.shape[:2], 0))
    return Draws(layout, {SOLE: functions}, scalars, functions.mean(axis=0))


def noisy(truth, sd, seed=0):
    return truth + np.random.default_rng(seed).normal(0, sd, (1000, *np.shape(truth)))


def test_a_stretch_is_found_where_no_point_is_sure():
    truth = np.stack([1.0 * ((GRID >= 110) & (GRID < 130)), 0 * GRID])
    draws = draws_of(noisy(truth, 1.0))
    assert not draws.band().sign.any()
    (row,) = draws.regions().itertuples()
    assert (row.component, row.sign) == (0, 1)
    assert 107 <= row.start <= 113 < 126 <= row.stop <= 132
    np.testing.assert_array_equal(
        draws.region_map(), [(row.start <= GRID) & (row.stop >= GRID), 0 * GRID]
    )
    # A difference has twice the variance, and must also stand out among all the windows.
    (gap,) = draws_of(noisy(truth, 0.7)).regions(between=(1, 0)).itertuples()
    assert (gap.component, gap.sign) == ("1 minus 0", -1)
    assert gap.upper < 0


@given(seed=st.integers(0, 1000), prob=st.sampled_from([0.8, 0.95]))
def test_claims_are_disjoint_and_hold_at_once(seed, prob):
    # Each point has its sign in 99.4% of the draws, but all 64 at once in only two thirds.
    functions = noisy((-1.0) ** np.arange(64)[None], 0.4, seed)
    found = draws_of(functions).regions(prob)
    holding = True
    claimed = 0
    weights = np.r_[0.5, np.ones(62), 0.5]
    for row in found.itertuples():
        inside = (row.start <= GRID) & (row.stop >= GRID)
        means = np.average(functions[:, 0, inside], axis=1, weights=weights[inside])
        assert row.effect == pytest.approx(means.mean())
        holding = holding & (row.sign * means > 0)
        claimed = claimed + inside
    assert len(found) > 2
    assert np.max(claimed) == 1
    assert np.mean(holding) >= prob


def test_effect_is_the_mean_over_an_uneven_falling_grid():
    grid = np.linspace(3, 1, 30) ** 2
    draws = draws_of(noisy(np.stack([grid, 0 * grid]), 0.01), grid)
    rows = draws.effect(1, 9)
    np.testing.assert_allclose(rows.effect, [5, 0], atol=1e-3)
    assert rows.sign.tolist() == [1, 0]
    assert (rows.start[0], rows.stop[0]) == (1, 9)
    with pytest.raises(InputError, match="No grid point lies from 20 to 30"):
        draws.effect(20, 30)
    with pytest.raises(InputError, match="two different components"):
        draws.effect(1, 9, between=(0, 2))


def test_images_give_boxes_inside_the_mask():
    truth = np.zeros((1, 12, 12))
    mask = np.indices((12, 12)).sum(axis=0) < 20
    truth[0, 2:6, 5:9] = -1
    draws = draws_of(noisy(truth, 0.8) * mask, (np.arange(12.0),) * 2, mask)
    (row,) = draws.regions().itertuples()
    assert (row.start, row.stop, row.sign) == ((2, 5), (5, 8), -1)
    np.testing.assert_array_equal(draws.region_map(), truth)
    assert draws.effect((2, 5), (5, 8)).effect.item() == pytest.approx(row.effect)


def test_the_bootstraps_regions_come_with_a_warning(em, smooth):
    with pytest.warns(DataWarning, match="wrong more often than they claim"):
        assert len(bootstrap(em, smooth.X, smooth.y, n_resamples=100).regions())


def test_equal_functions_seldom_have_a_region_of_difference():
    # Under a flat prior, the draws lie round an estimate as the estimate lies round the truth.
    rng = np.random.default_rng(0)
    estimates = rng.normal(size=(60, 2, 64))
    found = [
        draws_of(noisy(one, 1.0, k)).regions(between=(0, 1)) for k, one in enumerate(estimates)
    ]
    assert np.mean([len(table) > 0 for table in found]) < 0.12
