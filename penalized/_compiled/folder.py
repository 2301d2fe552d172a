"""Where compiled code is kept between runs, and whether what is there can be trusted."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

import platformdirs

from penalized._compiled.notices import note

# All kernels together take about 10 MB, so this holds many releases and kinds of processor.
MOST_BYTES = 200 * 10**6


def cache_folder(name: str) -> Path | None:
    """Return the folder `name` of the cache, made if need be, or None if there can be none.

    The cache is in `NUMBA_CACHE_DIR` if that is set. Otherwise it is in the user's cache folder,
    or beside the package for a user who has no home. Loading an entry runs code, so a folder that
    other users could write is not used.
    """
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        roots = [Path(given)]
    else:
        roots = [platformdirs.user_cache_path(), Path(__file__).with_name("__pycache__")]
        roots = [root for root in roots if root.is_absolute()]
    for root in roots:
        folder = root / "wbfmr-bayes" / name
        with suppress(OSError):
            for path in (root, folder.parent, folder):
                path.mkdir(mode=0o755, parents=True, exist_ok=True)
            # In a sticky folder, such as /tmp, other users can add files but not replace ours.
            guarded = [folder, folder.parent]
            if not root.stat().st_mode & stat.S_ISVTX:
                guarded.append(root)
            if all(map(is_trusted, guarded)):
                return folder
    return None


def is_trusted(path: Path) -> bool:
    """Return whether only this user and root can write `path`. If not, say so in a note."""
    if sys.platform == "win32":  # Its permissions are not in the mode, and a profile is private.
        return True
    status = path.stat()
    is_ours = status.st_uid in (0, os.geteuid())
    group_writes = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    if is_ours and not (group_writes or status.st_mode & stat.S_IWOTH):
        return True
    note(
        f"Other users can write {path}, so compiled code is not loaded from it. Delete it, or set "
        "NUMBA_CACHE_DIR to a folder that only you can write."
    )
    return False


def _is_own_group(group_id: int) -> bool:
    """Return whether a group is the one that many systems give each user alone."""
    import grp
    import pwd

    try:
        group = grp.getgrgid(group_id)
        user = pwd.getpwuid(os.geteuid())
    except KeyError:
        return False
    return group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}
