"""Writing a file whole or not at all."""

import os
from pathlib import Path
from uuid import uuid4

from penalized._errors import InputError


def write_whole(path: Path, contents: bytes) -> None:
    """Write `contents` to a draft beside `path`, which takes its place once it is on the disk.

    If that fails, the `OSError` names `path`, and any earlier file is as it was.
    """
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file.")
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
