"""Kernels that are compiled one by one, cached, and linked when they are first called.

This module, `cache.py` and `calls.py` hold all that uses parts of Numba that are not public.
"""

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any, get_args, get_origin

import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin, register_jitable, type_callable

from penalized._compiled import cache, calls
from penalized._compiled.fingerprint import Types, describe_function
from penalized._compiled.plain import OPTIONS
from penalized._signals import uninterrupted

_OPTIONS = OPTIONS | {"no_cfunc_wrapper": True}  # That is only for passing a kernel as a value.
_SCALARS: dict[object, numba.types.Type] = {
    None: numba.none,
    bool: numba.boolean,
    int: numba.int64,
    float: numba.float64,
}
_kernels: dict[str, "_Kernel"] = {}
_inlined: set[object] = set()


def link(
    function: FunctionType, stand_in: Callable[..., object], entry: bool, allocates: bool
) -> Callable[..., object]:
    """Make kernels that call `stand_in` reach `function`, and return how Python calls it."""
    compiled = _Kernel(function, entry, allocates)
    _kernels[compiled.name] = compiled
    typer = partial(compiled.type_call)
    vars(typer)["pysig"] = inspect.signature(function)
    type_callable(stand_in)(lambda _: typer)
    lower_builtin(stand_in, numba.types.VarArg(numba.types.Any))(compiled.lower)
    return compiled.run


def inline(function: Callable[..., object]) -> None:
    """Make kernels that call `function` copy it in."""
    _inlined.add(function)
    register_jitable(**_OPTIONS, _nrt=False, forceinline=True)(function)


def compile_callees() -> None:
    """Compile every kernel that those in memory could call, whether or not a run reached it."""
    done: set[bytes] = set()
    while waiting := set().union(*cache.callees.values()) - done:
        for reference in sorted(waiting):
            _address_of(reference)
        done |= waiting


class _Dispatcher(CPUDispatcher):
    """Numba's dispatcher, with this package's cache, and held to the annotated return type."""

    def __init__(self, owner: "_Kernel", **options: bool) -> None:
        super().__init__(owner.function, targetoptions={"nopython": True, **_OPTIONS, **options})
        self._returns = owner.returns
        self._cache = cache.KernelCache(owner.name, lambda: f"{options} {owner.describe()}")

    def compile(self, sig: Any) -> Any:
        # An interruption inside LLVM's callbacks would be lost, and leave code half made.
        with uninterrupted(), cache.collecting_references():
            return super().compile(self._returns(*sig) if self._returns else sig)


class _Kernel:
    """A compiled function, as other kernels see it."""

    def __init__(self, function: FunctionType, entry: bool, allocates: bool) -> None:
        self.function = function
        self.name = _name_of(function)
        self.returns = _numba_type(function.__annotations__.get("return", object))
        self.for_python = self.for_kernels = _Dispatcher(self, _nrt=allocates)
        if not entry:
            self.for_kernels = _Dispatcher(self, _nrt=allocates, no_cpython_wrapper=True)

    def run(self, *arguments: object) -> object:
        """Call the kernel from Python."""
        try:
            return self.for_python(*arguments)
        except calls.CalleeFailed:
            raise calls.failure() from None

    def describe(self) -> str:
        return f"{describe_function(self.function, _describe_callee)} -> {self.returns}"

    def compile(self, types: Types) -> Any:
        """Return Numba's result of compiling the function for these types."""
        self.for_kernels.compile(types)
        return self.for_kernels.overloads[types]

    def type_call(self, *types: numba.types.Type) -> Signature:
        """Type a call. A callee that returns arrays must be compiled now, to learn their types."""
        plain = tuple(map(numba.types.unliteral, types))
        return (self.returns or self.compile(plain).signature.return_type)(*plain)

    def lower(
        self, context: BaseContext, builder: ir.IRBuilder, call: Signature, values: list[ir.Value]
    ) -> ir.Value:
        if not (self.returns or context.enable_nrt):
            raise numba.TypingError(f"{self.name} returns arrays, so its caller must allocate.")
        return calls.emit_call(context, builder, cache.refer_to(self.name, call.args), call, values)


def _name_of(function: FunctionType) -> str:
    return f"{function.__module__}.{function.__name__}"


def _numba_type(annotation: object) -> numba.types.Type | None:
    """Return the type of a scalar or a tuple of scalars, and None for anything else."""
    if get_origin(annotation) is tuple:
        members = [_numba_type(member) for member in get_args(annotation)]
        return numba.types.Tuple(members) if all(members) else None
    return _SCALARS.get(annotation)


def _describe_callee(function: FunctionType) -> str:
    """Describe as much of a callee as its caller's machine code depends on."""
    if function in _inlined:
        return describe_function(function, _describe_callee)
    if not (callee := _kernels.get(_name_of(function))):
        raise TypeError(f"A kernel calls {function.__name__}, which is not compiled.")
    return f"{callee.name} -> {callee.returns or callee.describe()}"


def _address_of(reference: bytes) -> int:
    name, types = cache.follow(reference)
    result = _kernels[name].compile(types)
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


_CALLBACK = calls.serve_addresses(_address_of)
