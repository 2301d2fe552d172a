"""The one way in which work runs in parallel, and reports its progress."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from penalized._errors import InputError

Result = TypeVar("Result")
# Given a stage's name and its number of steps, returns the function that counts steps done.
Reporter = Callable[[str, int], Callable[[int], None]]

_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def reporting_to(reporter: Reporter | None) -> Iterator[None]:
    """Send the progress of the work inside the block to `reporter`."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


def start_stage(name: str | None, steps: int) -> Callable[[int], None]:
    """Announce a stage, and return the function that counts its steps."""
    reporter = _reporter.get()
    return reporter(name, steps) if reporter and name else lambda steps: None


def count_workers(n_jobs: int | None) -> int:
    """How many tasks would run at once in this process."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    return min(effective_n_jobs(n_jobs), cpu_count())


def run_tasks(
    tasks: Sequence[Callable[[], Result]],
    n_jobs: int | None,
    stage: str | None = None,
    **backend: str,
) -> list[Result]:
    """Run tasks through joblib, and return their results in order.

    The kernels release the GIL, so threads are the default; `joblib.parallel_config` overrides it.
    A task carries its own seed, so that results do not depend on who runs it. It also carries its
    data: joblib would scatter array arguments to single Dask workers, and lose them with one.
    """
    advance = start_stage(stage, len(tasks))
    streams = get_active_backend()[0].supports_return_generator
    parallel = Parallel(
        n_jobs,
        return_as="generator" if streams else "list",
        # Processes share large arrays. Numba would compile each kernel again for read-only ones.
        mmap_mode="c",
        **(backend or {"prefer": "threads"}),
    )
    results = []
    with one_thread():
        for result in parallel(delayed(task)() for task in tasks):
            results.append(result)
            advance(1)
    return results


def one_thread() -> AbstractContextManager[object]:
    """Return a context in which BLAS uses one thread, so that results do not depend on cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded to be found.)

    return ThreadpoolController()
