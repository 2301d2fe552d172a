"""Compilation on the command line: announcing it, caching it, and sharing it with a spare core."""

import os
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path

from penalized._compiled import KERNELS, MOST_BYTES, before_compiling, cache_folder, note
from wbfmr_bayes._cli.terminal import say

_CACHE_WARNING = "Error (reading|writing) persistent compilation cache entry"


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
                setup = ["import gc, sys", "gc.disable()", f"sys.path[:] = {sys.path!r}"]
                command = [sys.executable, "-c", "; ".join([*setup, *ahead])]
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
    statements = [f"import penalized._rehearsal as r; r.rehearse_scoring({is_plain})"]
    statements.append("import matplotlib.font_manager")  # Its first import lists the fonts.
    if with_dictionary:
        statements.append(
            "import wbfmr_bayes._samplers.dictionary.rehearsal as r; r.rehearse_sampler()"
        )
    return statements


def cache_compilations() -> None:
    """Keep what JAX compiles between runs, unless the user has set JAX's cache.

    Only environment variables and a warning handler are set, so this does not import JAX.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or not (folder := cache_folder("jax")):
        return
    if not os.access(folder, os.R_OK | os.W_OK):
        note(f"JAX's code is not cached, since {folder} cannot be read and written.")
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(MOST_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # JAX 0.10.1 logs a screenful of false errors about the processor for each entry that it loads.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    warnings.filterwarnings("always", _CACHE_WARNING)
    warnings.showwarning = partial(_empty_if_damaged, folder, warnings.showwarning)


def _empty_if_damaged(
    folder: Path, show: Callable[..., None], warning: object, *rest: object
) -> None:
    """Empty the cache if JAX's `warning` says that it failed; pass other warnings to `show`.

    JAX goes on without the entry, but never overwrites one that is damaged. And one entry that
    lacks its time of last use, as after a kill, keeps JAX from adding any other.
    """
    if not re.match(_CACHE_WARNING, str(warning)):
        show(warning, *rest)
        return
    for entry in folder.glob("[!.]*"):  # JAX's lock is a hidden file.
        with suppress(OSError):
            if entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink()
