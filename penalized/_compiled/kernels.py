"""The decorators that compile a function. docs/architecture.md says which to choose.

Kernels run without the GIL, and their sums are free to vectorise. They take arguments by position.
"""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast, get_args, get_origin

import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin, register_jitable, type_callable

from penalized._compiled import cache, calls
from penalized._compiled.fingerprint import Types, describe_function

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # It is only for passing a kernel as a value.
}
_SCALARS: dict[object, numba.types.Type] = {
    None: numba.none,
    bool: numba.boolean,
    int: numba.int64,
    float: numba.float64,
}
_kernels: dict[str, "_Kernel"] = {}
_inlined: set[object] = set()


def kernel(
    *, entry: bool = False, allocates: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a decorator that compiles a function once, when it is first reached, and caches it.

    An `entry` is called from Python, and so is compiled with the code that unpacks Python's
    objects. Any other kernel can be called from Python too, but is then compiled a second time.
    Only a kernel that `allocates` may make arrays, or receive them from a callee. The others count
    no references to their arrays, which makes them quicker to compile and to run.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        if numba.config.DISABLE_JIT:
            return function
        compiled = _Kernel(cast(FunctionType, function), entry, allocates)
        _kernels[compiled.name], dispatcher = compiled, compiled.for_python

        @wraps(function)
        def call(*arguments: object) -> object:
            try:
                return dispatcher(*arguments)
            except calls.CalleeFailed:
                raise calls.failure() from None

        typer = partial(compiled.type_call)
        vars(typer)["pysig"] = inspect.signature(function)
        type_callable(call)(lambda _: typer)
        lower_builtin(call, numba.types.VarArg(numba.types.Any))(compiled.lower)
        return cast(Callable[Arguments, Result], call)

    return decorate


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let kernels copy in a small function, for which a call would cost more than the work.

    It may not make arrays. Called from Python, it runs as Python.
    """
    _inlined.add(function)
    register_jitable(**_OPTIONS, _nrt=False, forceinline=True)(function)
    return function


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
        return super().compile(self._returns(*sig) if self._returns else sig)


class _Kernel:
    """A compiled function, as other kernels see it."""

    def __init__(self, function: FunctionType, entry: bool, allocates: bool) -> None:
        self.function, self.name = function, _name_of(function)
        self.returns = _numba_type(function.__annotations__.get("return", object))
        self.for_python = self.for_kernels = _Dispatcher(self, _nrt=allocates)
        if not entry:
            self.for_kernels = _Dispatcher(self, _nrt=allocates, no_cpython_wrapper=True)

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
