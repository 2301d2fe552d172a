"""The decorators that compile a function. docs/developing.md says which to choose.

Kernels take their arguments by position. They are compiled by `linked.py`, or by `plain.py` if the
installed Numba does not allow that.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from types import FunctionType
from typing import ParamSpec, TypeVar, cast

import numba

from penalized._compiled.notices import note
from penalized._compiled.plain import compile_plainly

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_failures: list[Exception] = []


@contextmanager
def _recording_failure() -> Iterator[None]:
    """Record any error inside the block as a reason to compile plainly, and go on."""
    try:
        yield
    except Exception as error:
        _failures.append(error)


with _recording_failure():
    from penalized._compiled import linked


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

        @wraps(function)
        def call(*arguments: object) -> object:
            if can_link():
                return run_linked(*arguments)
            return compile_plainly(function)(*arguments)

        with _recording_failure():
            run_linked = linked.link(cast(FunctionType, function), call, entry, allocates)
        return cast(Callable[Arguments, Result], call)

    return decorate


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let kernels copy in a small function, for which a call would cost more than the work.

    It may not make arrays. Called from Python, it runs as Python.
    """
    with _recording_failure():
        linked.inline(function)
    return function


def compile_callees() -> None:
    """Compile every kernel that those in memory could call, whether or not a run reached it."""
    if can_link():
        linked.compile_callees()


@cache
def can_link() -> bool:
    """Return whether linked kernels work with the installed Numba. If not, say so in a note.

    This tries them on a sum that uses all their parts. A real kernel's failure to reach a callee
    would come too late, when it had already changed its arguments.
    """
    with _recording_failure():
        run = linked.link(cast(FunctionType, _trial), lambda: None, entry=True, allocates=True)
        if (found := run(3.0)) != 7:
            raise ArithmeticError(f"a trial kernel gave {found} in place of 7")
    if _failures:
        note(
            f"Numba {numba.__version__} does not work as this package expects ({_failures[0]!r}). "
            "Its code is compiled plainly instead, which takes minutes in every run."
        )
    return not _failures


@inlined
def _one_more(x: float) -> float:
    return x + 1


@kernel()
def _twice(x: float) -> float:
    return 2 * x


def _trial(x: float) -> float:
    return _one_more(_twice(x))
