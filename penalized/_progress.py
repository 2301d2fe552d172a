"""Progress bars for the stages of a job."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from penalized._parallel import reporting_to


@contextmanager
def progress_bars(shown: bool = True) -> Iterator[None]:
    """Show a progress bar on standard error for each stage that starts inside the block."""
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    console = Console(stderr=True, quiet=not shown)
    with Progress(*columns, console=console, refresh_per_second=4, disable=not shown) as progress:

        def start(name: str, steps: int) -> Callable[[int], None]:
            task = progress.add_task(name, total=steps)
            return lambda done: progress.advance(task, done)

        with reporting_to(start):
            yield
