"""The `wbfmr` command. Nothing heavy is imported until a command runs."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from penalized._errors import InputError
from wbfmr_bayes._cli.stopping import stopping_on_signals

# The garbage collector waits for this many new objects, which is more than the imports create.
_GC_THRESHOLD = 2_000_000


def main() -> None:
    """Run the command line. Bad input ends it with one message and the exit status 2."""
    from wbfmr_bayes._cli.commands import app
    from wbfmr_bayes._cli.options import refuse_repeats

    # This package's warnings are gathered in the result, and printed once, at the end.
    warnings.simplefilter("ignore")
    for stream in (sys.stdout, sys.stderr):  # A name may hold what the terminal cannot show.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        refuse_repeats(sys.argv[1:])
        with stopping_on_signals(), _collecting_seldom():
            app(prog_name="wbfmr")
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("Out of memory. Use fewer draws, a coarser grid or a tighter mask.")
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Keep the garbage collector from scanning what is imported inside the block.

    Imports create over a million objects that are never freed. To scan them would take more than a
    second during a run, and another at exit.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)  # Python's last collection, at exit, skips frozen objects.
    try:
        yield
    finally:
        # These two calls move every object to the oldest generation without scanning any.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
