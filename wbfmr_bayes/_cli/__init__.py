"""The `wbfmr` command. Nothing heavy is imported until a command runs."""

import atexit
import gc
import io
import sys
import warnings

from penalized._internal import InputError

# Imports create millions of objects that are never freed. By default the garbage collector scans
# them again and again, and for another second at exit. So `main` raises the collector's threshold,
# and freezes the objects before exit.
_GC_THRESHOLD = 100_000


def main() -> None:
    """Run the command line. Bad input ends it with one message and the exit status 2."""
    from wbfmr_bayes._cli.commands import app
    from wbfmr_bayes._cli.options import refuse_repeats

    # This package's warnings are gathered in the result, and printed once, at the end.
    warnings.simplefilter("ignore")
    for stream in (sys.stdout, sys.stderr):  # A name may hold what the terminal cannot show.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    thresholds = gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)
    try:
        refuse_repeats(sys.argv[1:])
        app(prog_name="wbfmr")
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("Out of memory. Use fewer draws, a coarser grid or a tighter mask.")
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    finally:
        gc.set_threshold(*thresholds)


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
