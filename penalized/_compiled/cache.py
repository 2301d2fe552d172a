"""The cache of one kernel, as Numba's dispatcher uses it."""

import base64
import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from numba.core import serialize, sigutils
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from penalized._compiled.fingerprint import Types, describe_tools, describe_type
from penalized._compiled.notices import announce_compilation, note
from penalized._compiled.store import read_entry, write_entry

# The references that each kernel in memory holds to its callees, by the name of its entry.
callees: dict[str, set[bytes]] = {}
# The references that the kernel which this thread is compiling has made so far.
_references: ContextVar[set[bytes] | None] = ContextVar("references", default=None)


@contextmanager
def collecting_references() -> Iterator[None]:
    """Take the references that are made inside the block as those of one kernel."""
    token = _references.set(set())
    try:
        yield
    finally:
        _references.reset(token)


def refer_to(name: str, argument_types: Types) -> bytes:
    """Return the reference by which the kernel that is being compiled calls the kernel `name`."""
    reference = base64.b64encode(pickle.dumps((name, argument_types)))
    if (references := _references.get()) is not None:
        references.add(reference)
    return reference


def follow(reference: bytes) -> tuple[str, Types]:
    """Return the name and the argument types from which `refer_to` made `reference`."""
    return pickle.loads(base64.b64decode(reference))


class KernelCache(NullCache):
    """Keeps a kernel's machine code under a key that changes with anything that went into it.

    If the key cannot be made, or the code cannot be loaded or saved, the kernel is compiled as if
    there were no cache.
    """

    def __init__(self, name: str, describe: Callable[[], str]) -> None:
        self._name = name
        self._describe = describe

    def load_overload(self, sig: object, target_context: BaseContext) -> CompileResult | None:
        """Return the cached kernel, or None, upon which Numba compiles it and calls for a save."""
        with _noting_failure():
            target_context.refresh()
            entry = self._entry(sig, target_context)
            if contents := read_entry(entry):
                code, callees[entry] = pickle.loads(contents)
                return CompileResult._rebuild(target_context, *code)
        announce_compilation()
        return None

    def save_overload(self, sig: object, result: CompileResult) -> None:
        with _noting_failure():
            entry = self._entry(sig, result.target_context)
            callees[entry] = _references.get() or set()
            if not result.library.has_dynamic_globals:  # Those are addresses in this process.
                write_entry(entry, serialize.dumps((result._reduce(), callees[entry])))

    def _entry(self, signature: object, context: BaseContext) -> str:
        arguments = [describe_type(one) for one in sigutils.normalize_signature(signature)[0]]
        key = (self._describe(), arguments, describe_tools(), context.codegen().magic_tuple())
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"


@contextmanager
def _noting_failure() -> Iterator[None]:
    """Turn any error inside the block into a note, since a run needs no cache."""
    try:
        yield
    except Exception as error:
        note(f"Some code cannot be cached, and is compiled in every run ({error!r}).")
