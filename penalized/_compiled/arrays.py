"""Loops over contiguous arrays of any shape, for use in kernels.

Numba's versions of the NumPy functions take longer to compile, and are never cached.
"""

import numpy as np

from penalized._compiled.kernels import inlined


@inlined
def assign(target: np.ndarray, source: np.ndarray) -> None:
    """Copy `source` into `target`, which has the same size."""
    to = target.flat
    of = source.flat
    for i in range(target.size):
        to[i] = of[i]


@inlined
def fill(target: np.ndarray, value: float) -> None:
    """Set every element of `target` to `value`."""
    to = target.flat
    for i in range(target.size):
        to[i] = value


@inlined
def total(values: np.ndarray) -> float:
    """Return the sum of `values`."""
    result = 0.0
    each = values.flat
    for i in range(values.size):
        result += each[i]
    return result


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return the sum of the products of two arrays of one size."""
    result = 0.0
    left = first.flat
    right = second.flat
    for i in range(first.size):
        result += left[i] * right[i]
    return result


@inlined
def count_nonzero(values: np.ndarray) -> int:
    """Return the number of `values` that are not zero."""
    count = 0
    each = values.flat
    for i in range(values.size):
        count += each[i] != 0
    return count
