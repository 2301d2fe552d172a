"""Where compiled code is kept between runs, and the bound on its size."""

import os
from contextlib import suppress
from pathlib import Path

# All kernels together take about 10 MB, so this holds many releases and kinds of processor.
MOST_BYTES = 200 * 10**6


def cache_folder(name: str) -> Path | None:
    """Return the folder `name` of the cache, made if need be, or None if there can be none.

    The cache is in `NUMBA_CACHE_DIR` if that is set. Otherwise it is in the user's cache folder,
    or beside the package for a user who has no home.
    """
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        roots = [given]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        roots = [home] if os.path.isabs(home) else []
        roots.append(str(Path(__file__).with_name("__pycache__")))
    for root in roots:
        with suppress(OSError):
            (folder := Path(root, "wbfmr-bayes", name)).mkdir(parents=True, exist_ok=True)
            return folder
    return None


def prune(folder: Path) -> None:
    """Delete the files that were used longest ago, until `folder` holds at most `MOST_BYTES`."""
    files = []
    for path in folder.iterdir():
        with suppress(OSError):  # Another run may be pruning too.
            status = path.stat()
            files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
