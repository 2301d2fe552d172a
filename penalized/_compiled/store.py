"""The cache's entries: one file each, named by a digest of all that the entry depends on.

There is no index that two runs could both edit. A file appears whole or not at all, and starts
with the checksum of its contents, so one that is damaged reads as missing and is written again.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from penalized._compiled.folder import MOST_BYTES, cache_folder, is_trusted

KERNELS = "kernels"


def read_entry(name: str) -> bytes | None:
    """Return what was stored under `name`, or None if it is missing, damaged or not trusted."""
    if not (folder := cache_folder(KERNELS)):
        return None
    try:
        if not is_trusted(folder / name):
            return None
        checksum, _, contents = (folder / name).read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != _checksum(name, contents):
        return None
    with suppress(OSError):
        os.utime(folder / name)  # Pruning spares what was used lately.
    return contents


def write_entry(name: str, contents: bytes) -> None:
    """Store `contents` under `name`. On a full or read-only disk, the run goes on without it."""
    if not (folder := cache_folder(KERNELS)):
        return
    draft = folder / f".{uuid4().hex}.part"
    with suppress(OSError):
        try:
            draft.touch(mode=0o644)
            draft.write_bytes(_checksum(name, contents) + b"\n" + contents)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
        _prune(folder)


def _prune(folder: Path) -> None:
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


def _checksum(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).hexdigest().encode()
