"""Kernels compiled by Numba's public interface alone: slowly, and again in every process."""

from functools import cache
from inspect import unwrap
from types import FunctionType
from typing import Any

import numba

from penalized._compiled.fingerprint import globals_read

# Kernels run without the GIL, and their sums are free to vectorise.
OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}


@cache
def compile_plainly(function: FunctionType) -> Any:
    """Return `function` under `numba.njit`, with every function that it calls compiled likewise."""
    callees = {
        name: compile_plainly(unwrap(value))
        for name, value in globals_read(function.__code__, function).items()
        if isinstance(value, FunctionType)
    }
    copy = FunctionType(function.__code__, function.__globals__ | callees, function.__name__)
    return numba.njit(**OPTIONS)(copy)
