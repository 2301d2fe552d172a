"""Pandas labels that belie pairing by position, curves far out of range, and NaN voxels."""

import numpy as np
import pandas as pd
import pytest

from penalized import DataWarning, InputError, WaveletMixtureRegression
from penalized._data.training import read_training


def fit(X, y):
    return WaveletMixtureRegression(1, j0=0).fit(X, y)


@pytest.mark.parametrize("wrap", [lambda X: X, lambda X: {"a": X.rename(columns=str)}])
def test_columns_are_matched_by_their_labels(smooth, wrap):
    X = pd.DataFrame(smooth.X, columns=850 + 2 * np.arange(32))
    em = fit(wrap(X), smooth.y)
    np.testing.assert_array_equal(em.predict(wrap(X.iloc[:, ::-1])), em.predict(wrap(X)))
    with pytest.warns(DataWarning, match="run from 851 to 913, and the fit's from 850 to 912"):
        em.predict(wrap(X.rename(columns=lambda name: name + 1)))


def test_indexes_in_different_orders_are_named(smooth):
    ids = [f"s{k}" for k in range(100)]
    X = pd.DataFrame(smooth.X, ids)
    y = pd.Series(smooth.y, ids)
    assert not fit(X, y).notes_
    with pytest.warns(DataWarning, match="X and y have the same index .*'s2' is beside 's10'"):
        fit(X, y.sort_index())


def test_outlying_curves_are_named_at_fit_and_prediction(smooth):
    X = smooth.X.copy()
    X[7, 16] = 50 * X[:, 16].std()
    with pytest.warns(DataWarning, match=r"in 1 row: row 7 .* at 0\.516"):
        fit(X, smooth.y)
    em = fit(smooth.X / 10 + 0.5, smooth.y)
    for factor in (100, 0.01):
        with pytest.warns(DataWarning, match="in 100 rows.*other units"):
            em.predict(factor * (smooth.X / 10 + 0.5))


def test_real_curves_are_not_called_outlying(script, shared_data):
    real = script("benchmarks/real_data.py")
    far = {}
    for name in real.RESPONSES:
        X, y, grid = real.read(shared_data, name)
        far[name] = [
            note for note in read_training(X, y, grid, None, None)[1].notes if "Far" in note
        ]
    (night,) = far.pop("nhanes")  # One person was more active at 3 a.m. than most are at noon.
    assert "in 1 row" in night
    assert not any(far.values())


def test_images_take_the_voxels_that_all_share():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 8, 8))
    y = X[:, 2:5, 2:5].sum(axis=(1, 2)) + rng.normal(size=60)
    edged = X.copy()
    edged[np.arange(60), 0, np.arange(60) % 8] = np.nan
    with pytest.warns(
        DataWarning, match=r"8 voxels missing in some images.* the 56 that all share"
    ):
        em = fit(edged, y)
    assert not em.coef_functions_[0, 0].any()
    edged[0, 7, 7] = np.nan
    with pytest.warns(DataWarning, match="Filled 1 missing voxel in 1 image"):
        np.testing.assert_allclose(em.predict(edged), em.predict(X), atol=0.5)
    edged[3, :6] = np.nan
    with pytest.raises(InputError, match=r"More than half of the image .* row 3"):
        fit(edged, y)
