"""Checks of plain arguments, with messages that name them."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from penalized._errors import InputError
from penalized._types import RandomState


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_number(
    name: str, value: object, low: float, high: float, *, closed: bool = True
) -> float:
    number = float(value) if isinstance(value, Real) else np.nan
    if not (np.isfinite(number) and (low <= number <= high if closed else low < number < high)):
        ends = "[]" if closed else "()"
        raise InputError(
            f"{name} must be a finite number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}."
        )
    return number


def one_or_several(name: str, value: object) -> list[object]:
    """A setting that one value fixes and several values search."""
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f"{name} is empty: give one value or several.")
    return values


def as_floats(name: str, values: Any) -> np.ndarray:
    """A float64 array; not a copy if `values` is one already."""
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse; dense data is required. Use .toarray().")
    try:
        nullable = hasattr(values, "isna") and np.any(np.asarray(values.isna()))
        array = values.to_numpy(na_value=np.nan) if nullable else np.asarray(values)
        if array.dtype.kind == "c":
            raise ValueError("Complex data not supported")
        floats = array.astype(float, copy=False)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    return np.where(values.mask, np.nan, floats) if np.ma.is_masked(values) else floats


def as_seed(random_state: RandomState) -> int:
    """One integer from which every task derives its own stream."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    return check_count("random_state", random_state, least=0)
