"""Finding the files of an earlier result in a folder, and replacing either all of them or none."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from penalized._errors import InputError
from penalized._signals import uninterrupted
from wbfmr_bayes._report.figure_names import ANY_FIGURE
from wbfmr_bayes._storage.netcdf import is_saved_fit

_RESULT_FILE = re.compile(
    r"report\.html|fit\.nc|coefficients\.csv|memberships\.csv|regions\.csv|summary\.json"
    r"|gate_functions\.csv|known_groups\.csv|description\.csv"
    r"|((em|laplace|sparse_laplace)_component|best_(group|level|contrast))\d+"
    r"_(estimate|lower|upper|excludes_zero|regions)\.(npy|nii\.gz)"
    rf"|figures/({ANY_FIGURE})\.svg"
)


def check_folder(folder: Path, force: bool) -> None:
    """Raise an `InputError` if results may not be written to `folder`. Call this before any work.

    An earlier result is refused unless `force` is true. A user's own file that has the name of a
    result is always refused.
    """
    if (figures := folder / "figures").is_file():
        raise InputError(f"Cannot write results to {folder}: {figures} is a file.")
    _refuse_name_clashes(folder, earlier := earlier_result(folder))
    if earlier and not force:
        raise InputError(
            f"{folder} already holds a result ({earlier[0]}). Choose another --out, or pass "
            "--force to replace it."
        )


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """Yield a new, hidden folder within `folder`, and remove it afterwards.

    A `TemporaryDirectory` is private, and on Windows its files would stay so when moved out.
    """
    draft = folder / f".{uuid4().hex}.part"
    try:
        draft.mkdir(parents=True)
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def remove_drafts(folder: Path) -> None:
    """Remove the drafts that a run left in `folder` when it was killed."""
    for draft in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink()


def named_like_results(folder: Path) -> list[str]:
    """Return the paths within `folder` whose names a result could have."""
    files = [*sorted(folder.glob("*")), *sorted(folder.glob("figures/*"))]
    names = (file.relative_to(folder).as_posix() for file in files)
    return [name for name in names if _RESULT_FILE.fullmatch(name)]


def earlier_result(folder: Path) -> list[str]:
    """Return the files of an earlier result in `folder`, and none of the user's own.

    The result's summary.json lists them. Release 0.2.0 and earlier wrote no such list, so their
    files are recognised by name alone. Without a summary, only a saved fit and its report count.
    """
    names = named_like_results(folder)
    listing = None
    with suppress(OSError, ValueError):
        listing = json.loads((folder / "summary.json").read_bytes())
    if isinstance(listing, dict) and {"n_components", "recommended_bands"} <= set(listing):
        names = [name for name in names if name in listing.get("files", names)]
    elif not is_saved_fit(folder / "fit.nc"):
        return []
    else:
        names = ["fit.nc", "report.html"]
    return [name for name in names if (folder / name).is_file()]


def replace_results(folder: Path, draft: Path) -> None:
    """Move the result in `draft` into `folder`. If any move fails, every one is undone.

    A kill cannot be undone. So fit.nc is never missing, and the files go in an order in which the
    summary.json of the moment lists all of them.
    """
    old = earlier_result(folder)
    _refuse_name_clashes(folder, old)
    new = sorted(named_like_results(draft), key=lambda name: name != "summary.json")
    backup = draft / "earlier"
    (backup / "figures").mkdir(parents=True)
    for name in old:
        _duplicate(folder / name, backup / name)
    changed = []
    with uninterrupted():
        try:
            for name in set(old) - set(new):
                (folder / name).unlink()
                changed.append(name)
            for name in new:
                (folder / name).parent.mkdir(exist_ok=True)
                (draft / name).replace(folder / name)
                changed.append(name)
        except OSError as error:
            for name in reversed(changed):
                if name in old:
                    (backup / name).replace(folder / name)
                else:
                    (folder / name).unlink()
            raise InputError(
                f"Cannot replace the results in {folder}, which are left as they were: "
                f"{error.filename2 or error.filename}: {error.strerror}. Close any program that "
                "has that file open."
            ) from None


def _duplicate(source: Path, target: Path) -> None:
    """Give the file `source` the second name `target`, or copy it where there are no hard links."""
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copy2(source, target)


def _refuse_name_clashes(folder: Path, earlier: list[str]) -> None:
    """Refuse a file that is named like a result, but is not among the `earlier` ones."""
    if others := [name for name in named_like_results(folder) if name not in earlier]:
        raise InputError(
            f"{folder / others[0]} is no part of an earlier result, and the results could "
            "overwrite it. Move it, or choose another --out."
        )
