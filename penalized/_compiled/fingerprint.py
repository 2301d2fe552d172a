"""Descriptions of all that a kernel's machine code depends on, from which its cache key is made.

They are taken from the functions in memory and not from their files, since an upgrade may have
replaced those after the import.
"""

import dis
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import llvmlite
import numba
import numpy as np

Types = tuple[numba.types.Type, ...]

# The settings of Numba that change the code that it makes.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_TOOLS = [
    sys.version,
    *(library.__version__ for library in (numba, llvmlite, np)),
    *(
        hashlib.sha256(f.read_bytes()).hexdigest()
        for f in sorted(Path(__file__).parent.glob("*.py"))
    ),
]


def describe_tools() -> str:
    """Describe the compiler: the libraries' versions, Numba's settings and this folder's code."""
    return repr([*_TOOLS, *(getattr(numba.config, name) for name in _SETTINGS)])


def describe_function(
    function: FunctionType, describe_callee: Callable[[FunctionType], str]
) -> str:
    """Describe a function's code, and the value of every global name that it reads.

    Numba builds those values into the machine code. `describe_callee` describes the functions among
    them.

    A value that cannot be described raises a TypeError, since a change in it would go unnoticed.
    """

    def describe(value: object) -> str:
        if isinstance(value, CodeType):
            known = globals_read(value, function).items()
            shape = (value.co_code, value.co_argcount, value.co_names, value.co_varnames)
            return describe((*shape, value.co_consts, *known))
        if isinstance(value, tuple):
            return f"{describe(type(value))}({', '.join(map(describe, value))})"
        if isinstance(value, frozenset):
            return describe(tuple(sorted(map(describe, value))))
        if isinstance(value, slice):  # From Python 3.14, a slice of constants is a constant.
            return f"slice{describe((value.start, value.stop, value.step))}"
        if isinstance(value, np.ndarray):
            return f"{value.dtype}{value.shape}{value.tolist()}"
        if isinstance(value, FunctionType):
            return describe_callee(value)
        if isinstance(value, type) and issubclass(value, tuple):
            defaults = tuple(getattr(value, "_field_defaults", {}).items())
            return _describe_class(value) + "".join(map(describe, defaults))
        if isinstance(value, ModuleType) and value.__name__ in ("math", "numpy"):
            return value.__name__
        if isinstance(value, int | float | str | bytes | np.generic | None):
            return repr(value)
        raise TypeError(f"The kernel {function.__name__} reads {value!r}, which cannot be cached.")

    if function.__closure__ or function.__defaults__:
        raise TypeError(f"The kernel {function.__name__} may not have a closure or defaults.")
    return describe(function.__code__)


def globals_read(code: CodeType, function: FunctionType) -> dict[str, object]:
    """Return the global values that `code`, which is `function`'s or lies within it, reads."""
    names = {op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL"}
    scope = function.__globals__
    return {name: scope[name] for name in sorted(names) if name in scope}


def describe_type(numba_type: numba.types.Type) -> str:
    """Describe an argument's type. Numba's own name for a named tuple leaves out its fields."""
    if isinstance(numba_type, numba.types.BaseNamedTuple):
        members = ", ".join(map(describe_type, numba_type))
        return f"{_describe_class(numba_type.instance_class)}({members})"
    return str(numba_type)


def _describe_class(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}{getattr(kind, '_fields', '')}"
