"""Finding the files of an earlier result in a folder, and replacing either all of them or none."""

import json
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from penalized._internal import InputError
from wbfmr_bayes._report.figure_names import ANY_FIGURE
from wbfmr_bayes._storage.netcdf import is_saved_fit

_RESULT_FILE = re.compile(
    r"report\.html|fit\.nc|coefficients\.csv|memberships\.csv|regions\.csv|summary\.json"
    r"|gate_functions\.csv"
    r"|((em|laplace|sparse_laplace)_component|best_group)\d+"
    r"_(estimate|lower|upper|excludes_zero|regions)\.(npy|nii\.gz)"
    rf"|figures/({ANY_FIGURE})\.svg"
)


def check_folder(folder: Path, force: bool) -> None:
    """Raise an `InputError` if results cannot be written to `folder`. Call this before any work.

    An earlier result is refused unless `force` is true. A user's own file that has the name of a
    result is always refused.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write results to {folder}: {nearest} is a file.")
    if (figures := folder / "figures").is_file():
        raise InputError(f"Cannot write results to {folder}: {figures} is a file.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror}.") from None
    _refuse_name_clashes(folder, earlier := earlier_result(folder))
    if earlier and not force:
        raise InputError(
            f"{folder} already holds a result ({earlier[0]}). Choose another --out, or pass "
            "--force to replace it."
        )


def named_like_results(folder: Path) -> list[str]:
    """Return the paths within `folder` whose names a result could have."""
    files = [*sorted(folder.glob("*")), *sorted(folder.glob("figures/*"))]
    names = (file.relative_to(folder).as_posix() for file in files)
    return [name for name in names if _RESULT_FILE.fullmatch(name)]


def earlier_result(folder: Path) -> list[str]:
    """Return the files of an earlier result in `folder`, and none of the user's own.

    The result's summary.json lists them. Release 0.2.0 and earlier wrote no such list, so their
    files are recognised by name alone.
    """
    names, listing = named_like_results(folder), None
    with suppress(OSError, ValueError):
        listing = json.loads((folder / "summary.json").read_bytes())
    if isinstance(listing, dict) and {"n_components", "recommended_bands"} <= set(listing):
        names = [name for name in names if name in listing.get("files", names)]
    elif not is_saved_fit(folder / "fit.nc"):
        return []
    elif listing is not None:
        names.remove("summary.json")
    return [name for name in names if (folder / name).is_file()]


def replace_results(folder: Path, draft: Path) -> None:
    """Move the result in `draft` into `folder`. If any move fails, every one is undone."""
    old, moves, kept = earlier_result(folder), list[tuple[Path, Path]](), draft / "earlier"
    _refuse_name_clashes(folder, old)
    wanted = [(folder / name, kept / name) for name in old]
    wanted += [(draft / name, folder / name) for name in named_like_results(draft)]
    with _uninterrupted():
        try:
            for source, target in wanted:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
                moves.append((source, target))
        except OSError as error:
            for source, target in reversed(moves):
                target.replace(source)
            raise InputError(
                f"Cannot replace the results in {folder}, which are left as they were: "
                f"{error.filename}: {error.strerror}. Close any program that has that file open."
            ) from None


def _refuse_name_clashes(folder: Path, earlier: list[str]) -> None:
    """Refuse a file that is named like a result, but is not among the `earlier` ones."""
    if others := [name for name in named_like_results(folder) if name not in earlier]:
        raise InputError(
            f"{folder / others[0]} is no part of an earlier result, and the results could "
            "overwrite it. Move it, or choose another --out."
        )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, so that it cannot leave old and new files mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, frame: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        raise KeyboardInterrupt
