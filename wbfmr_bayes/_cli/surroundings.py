"""The contexts in which the command line runs a job: progress bars and a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import joblib
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from penalized._errors import InputError
from penalized._parallel import reporting_to


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show a progress bar on standard error for each stage that starts inside the block."""
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as progress:

        def start(name: str, steps: int) -> Callable[[int], None]:
            task = progress.add_task(name, total=steps)
            return lambda done: progress.advance(task, done)

        with reporting_to(start):
            yield


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at `address`, if there is one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the `dask` extra (pip install distributed).") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler at {address}: {error}") from None
    with client, joblib.parallel_config(backend="dask"):
        yield
