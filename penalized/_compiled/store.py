"""The cache's entries: one file each, named by a digest of all that the entry depends on.

There is no index that two runs could both edit. A file appears whole or not at all, and starts
with the checksum of its contents, so one that is damaged reads as missing and is written again.
"""

import hashlib
import os
from contextlib import suppress
from uuid import uuid4

from penalized._compiled.folder import cache_folder, prune

KERNELS = "kernels"


def read_entry(name: str) -> bytes | None:
    """Return what was stored under `name`, or None if it is missing or damaged."""
    if not (folder := cache_folder(KERNELS)):
        return None
    try:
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
            draft.write_bytes(_checksum(name, contents) + b"\n" + contents)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
        prune(folder)


def _checksum(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).hexdigest().encode()
