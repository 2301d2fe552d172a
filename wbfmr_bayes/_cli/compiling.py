"""Compilation on the command line: announcing it, caching it, and sharing it with a spare core."""

import os
import re
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path

from penalized._internal import KERNELS, before_compiling, cache_folder, prune
from wbfmr_bayes._cli.terminal import say

_DAMAGED_ENTRY_WARNING = "Error reading persistent compilation cache entry for '(.+?)'"


def is_cached() -> bool:
    """Return whether kernels that are compiled now can be cached for the next run."""
    return (folder := cache_folder(KERNELS)) is not None and os.access(folder, os.W_OK)


@contextmanager
def announcing_compilation(ahead: Sequence[str] = ()) -> Iterator[None]:
    """Tell the user once if a kernel is compiled inside the block, and start to run `ahead`.

    Numba compiles one function at a time in a process. So `ahead` holds Python statements for a
    second process, which fills the cache with kernels that this one will need later. If that
    fails, they are compiled here when they are first called.
    """
    with ExitStack() as stack:

        @cache
        def announce() -> None:
            if not is_cached():
                say("Compiling. Set NUMBA_CACHE_DIR to a writable folder to do this only once.")
                return
            say("Compiling for this machine. This happens once; later runs start at once.")
            if ahead and sys.executable:
                program = "; ".join(
                    ["import gc, sys", "gc.disable()", f"sys.path[:] = {sys.path!r}"]
                )
                command = [sys.executable, "-c", "; ".join([program, *ahead])]
                quiet = subprocess.DEVNULL
                with suppress(OSError):
                    child = stack.enter_context(
                        subprocess.Popen(command, stdin=quiet, stderr=quiet)
                    )
                    stack.callback(child.terminate)

        with before_compiling(announce):
            yield


def work_ahead(is_plain: bool, with_dictionary: bool) -> list[str]:
    """Return Python statements that compile what a job needs after its solver, in order of need.

    `is_plain` says whether the model is the paper's, and `with_dictionary` whether the dictionary's
    sampler will run.
    """
    statements = [f"import penalized._internal as p; p.rehearse_scoring({is_plain})"]
    statements.append("import matplotlib.font_manager")  # Its first import lists the fonts.
    if with_dictionary:
        statements.append("import wbfmr_bayes._dictionary.rehearsal as r; r.rehearse_sampler()")
    return statements


def cache_compilations() -> None:
    """Keep what JAX compiles between runs, unless the user has set JAX's cache.

    Only environment variables and a warning handler are set, so this does not import JAX.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or not (folder := cache_folder("jax")):
        return
    prune(folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    warnings.filterwarnings("always", _DAMAGED_ENTRY_WARNING)
    warnings.showwarning = partial(_drop_damaged, folder, warnings.showwarning)


def _drop_damaged(folder: Path, show: Callable[..., None], warning: object, *rest: object) -> None:
    """Delete the cache entry that a JAX `warning` calls damaged; pass other warnings to `show`.

    JAX compiles the function again, but would never overwrite the damaged entry.
    """
    if not (found := re.match(_DAMAGED_ENTRY_WARNING, str(warning))):
        show(warning, *rest)
        return
    for entry in folder.glob(f"{found[1]}-*"):
        with suppress(OSError):
            entry.unlink()
