import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from penalized._errors import DataWarning, InputError
from penalized._long import curves_from_long

NAN = np.nan


def arrange(positions, grid=None):
    """Curves from each subject's positions, on the line 2t + 1."""
    rows = [(name, t, 2 * t + 1) for name, own in positions.items() for t in own]
    table = pd.DataFrame(rows, columns=["who", "t", "x"])
    return curves_from_long(table, id="who", position="t", value="x", grid=grid)


@pytest.mark.filterwarnings("error")
def test_a_shared_uneven_grid_is_kept_with_its_gaps():
    curves, grid = arrange({"b": [7, 0, 1, 3], "a": [0, 3, 7], "007": [0, 1, 3, 7]})
    assert list(curves.index) == ["b", "a", "007"]
    assert_array_equal(grid, [0, 1, 3, 7])
    assert_array_equal(curves, [[1, 3, 7, 15], [1, NAN, 7, 15], [1, 3, 7, 15]])


@pytest.mark.filterwarnings("error")
def test_positions_that_differ_by_rounding_are_one():
    curves, grid = arrange({"a": [0.1, 0.2, 0.3], "b": [0.1, 0.2, 3 * 0.1]})
    assert_array_equal(grid, [0.1, 0.2, 0.3])
    assert_allclose(curves, [[1.2, 1.4, 1.6]] * 2)


def test_own_grids_are_interpolated_but_not_extrapolated():
    own = {"a": [0, 0.7, 2.2, 3.1, 4], "b": [0.5, 1.1, 1.9, 2.7, 3.5], "c": [0, 0.2, 1.3, 2.9, 4]}
    with pytest.warns(DataWarning, match="3 of 3 curves .* 5 points .* In 1 of them, 2 points"):
        curves, grid = arrange(own)
    assert_array_equal(grid, [0, 1, 2, 3, 4])
    assert_allclose(curves, [[1, 3, 5, 7, 9], [NAN, 3, 5, 7, NAN], [1, 3, 5, 7, 9]])


def test_one_subject_off_the_grid_adds_no_gaps_to_the_others():
    with pytest.warns(DataWarning, match="1 of 9 curves"):
        curves, grid = arrange({name: [0, 1, 4] for name in "abcdefgh"} | {"z": [0, 1.5, 4]})
    assert_array_equal(grid, [0, 1, 4])
    assert_allclose(curves, [[1, 3, 9]] * 9)


def test_a_mostly_unobserved_curve_is_not_filled():
    own = {"ends": [0, 0.5, 19.5, 20], "hole": [0, *np.arange(6.5, 20), 20]}
    with pytest.warns(DataWarning, match="In 1 of them, 19 points"):
        curves, grid = arrange(own, grid=np.arange(21))
    assert_array_equal(curves.loc["ends"], [1, *[NAN] * 19, 41])
    assert_allclose(curves.loc["hole"], 2 * grid + 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": [0, 0, 0, 1]}, "Subject a has more than one row at t = 0"),
        ({"t": [0, NAN, 0, 1]}, "'t' is empty at index 1"),
        ({"who": ["a", "a", None, "b"]}, "'who' is empty at index 2"),
        ({"x": [1, 2, "high", 4]}, "'high' at index 2"),
        ({"x": [1, 2, 3, np.inf]}, "'inf' at index 3"),
        ({"who": list("abcd")}, "single row"),
        ({"t": pd.date_range("2020-01-01", periods=4)}, "Convert it to numbers"),
    ],
)
def test_bad_tables(change, message):
    table = pd.DataFrame({"who": list("aabb"), "t": [0, 1, 0, 1], "x": [1, 2, 3, 4]} | change)
    with pytest.raises(InputError, match=message):
        curves_from_long(table, id="who", position="t", value="x")


def test_a_given_grid_must_ascend():
    with pytest.raises(InputError, match="ascending"):
        arrange({"a": [0, 1]}, grid=[1, 0])
