"""Open and decompress files, enforce the size limits, and import the optional readers.

Any failure becomes an `InputError` with a message for the user.
"""

import bz2
import codecs
import gzip
import importlib
import io
import lzma
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from penalized._errors import InputError
from penalized._memory import require_memory

GIB = 2**30
MAX_TABLE_BYTES = 4 * GIB
MAX_COLUMNS = 1_000_000
MAX_IMAGE_BYTES = 64 * GIB
SMALLER = "Save a file with only the rows and columns that you need."

_CHUNK = 2**24
_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[Path], io.BufferedIOBase]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
}


def first_bytes(path: Path) -> bytes:
    """Return a file's first 128 bytes, and refuse a file that is absent, unreadable or empty."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        if not path.exists():
            raise InputError(f"The file {path} does not exist.")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or device. Save the data to a file first.")
        with path.open("rb") as file:
            start = file.read(128)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from error
    if not start:
        raise InputError(f"{path.name} is empty.")
    return start


def check_size(name: str, n_bytes: int, *, memory_per_byte: float) -> None:
    """Refuse a table that is past the limit, or that could not be parsed in the free memory."""
    if n_bytes > MAX_TABLE_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_TABLE_BYTES / GIB:g} GiB of data, which is the limit "
            f"for a table. {SMALLER}"
        )
    require_memory(n_bytes * memory_per_byte, f"Reading {name}", SMALLER)


def check_width(name: str, n_columns: int) -> None:
    """Refuse a table with more columns than the limit."""
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. Each subject "
            "needs a row of its own; give images with --images."
        )


def read_bytes(path: Path) -> bytes:
    """Return a file's content, decompressed if it is gzip, bzip2 or xz."""
    check_size(path.name, path.stat().st_size, memory_per_byte=3)
    start = first_bytes(path)
    for magic, open_compressed in _DECOMPRESSORS.items():
        if start.startswith(magic):
            content = io.BytesIO()
            with reading(path.name, "a compressed file"), open_compressed(path) as file:
                # These formats do not state their full size reliably, so watch it grow.
                while chunk := file.read(_CHUNK):
                    content.write(chunk)
                    check_size(path.name, content.tell(), memory_per_byte=3)
            return content.getvalue()
    with reading(path.name, "a file"):
        return path.read_bytes()


def is_utf8(path: Path) -> bool:
    """Return whether a file is text in UTF-8, which text in any other encoding seldom is."""
    try:
        return "\0" not in read_bytes(path).decode()
    except UnicodeError:
        return False


def python_encoding(stated: str) -> str:
    """Return Python's name for the encoding of --encoding, or refuse it."""
    try:
        "".encode(stated)  # Codecs that are not for text, such as hex, fail here.
        return codecs.lookup(stated).name
    except (LookupError, UnicodeError):
        raise InputError(
            f"--encoding {stated} is not a known text encoding. Examples are utf-8, cp1252, "
            "cp1251, mac-roman and shift-jis."
        ) from None


def optional(module: str, extra: str, what: str) -> ModuleType:
    """Import and return an optional module, or say which `extra` to install for files of `what`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise InputError(
            f"To read or write {what}, install the `{extra}` extra (pip install {package})."
        ) from error


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into one message."""
    try:
        with warnings.catch_warnings():
            # They concern styles, extensions and classes that play no part here.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{name} is damaged or too large for the free memory.") from error
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{name} cannot be read as {kind} ({detail}). It may be damaged or cut short: "
            "save or copy it again."
        ) from error
