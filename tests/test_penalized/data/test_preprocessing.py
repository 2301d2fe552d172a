"""Steps of preprocessing, on curves that have nothing to scale."""

import numpy as np
import pytest

from penalized import InputError
from penalized._data import read_training
from penalized._data.preprocessing import parse_steps


@pytest.mark.parametrize("steps", ["snv", "d1,snv", "d2,snv", "smooth,snv"])
def test_snv_refuses_a_flat_curve_after_any_filter_but_takes_a_lacking_one(steps):
    rng = np.random.default_rng(0)
    X = {name: rng.normal(size=(40, 32)) for name in "abcd"}
    y = rng.normal(size=40)
    X["a"][2] = np.nan
    assert len(read_training(X, y, None, None, None, steps=parse_steps(steps))[1]) == 40
    X["b"][3] = 0.73
    with pytest.raises(InputError, match="b, which is flat"):
        read_training(X, y, None, None, None, steps=parse_steps(steps))
