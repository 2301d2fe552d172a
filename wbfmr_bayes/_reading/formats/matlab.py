"""Read MATLAB's .mat files."""

import struct
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from wbfmr_bayes._reading.formats.files import check_size, first_bytes, optional, reading
from wbfmr_bayes._reading.formats.gathering import gather
from wbfmr_bayes._reading.formats.variables import Variable, slices_of
from wbfmr_bayes._reading.table import Table
from wbfmr_bayes._reading.types import Request


def is_matlab(start: bytes) -> bool:
    """Return whether a file with these first bytes is in MATLAB's format, whoever wrote it."""
    if start.startswith(b"MATLAB") or start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return True
    # Version 4 has no mark, but starts with a type, a shape, a flag and the length of a name.
    headers = [struct.unpack(f"{order}5I", start[:20]) for order in "<>" if len(start) > 20]
    return any(
        kind % 1000 < 53 and kind < 2000 and is_complex < 2 and start[19 + length :][:1] == b"\0"
        for kind, _, _, is_complex, length in headers
        if 1 < length <= 64 and start[20:21].isalpha()
    )


def read_matlab(path: Path, request: Request, expected: Collection[str]) -> Table:
    """Return one table made from the file's arrays, cells of text and structures."""
    from scipy.io import loadmat

    check_size(path.name, path.stat().st_size, memory_per_byte=4)
    with reading(path.name, "a MATLAB file"):
        if first_bytes(path).startswith(b"MATLAB 7.3"):
            objects = optional("pymatreader", "matlab", "MATLAB 7.3 files").read_mat(path)
        else:
            objects = loadmat(path, appendmat=False, simplify_cells=True)
        variables = _walk("", objects, ())
    return gather(path.name, variables, request, expected)


def _walk(name: str, item: object, path: tuple[str, ...]) -> list[Variable]:
    """Return the vectors and matrices in a MATLAB object, at any depth.

    `path` names the structures that enclose the object. What cannot be part of a table is skipped.
    """
    if isinstance(item, np.ndarray) and item.dtype == object and item.size == 1:
        item = item.item()
    if names := getattr(item, "_fieldnames", None):  # This is an instance of a class.
        item = {key: getattr(item, key) for key in names}
    if isinstance(item, list) and item and all(isinstance(row, dict) for row in item):
        item = {key: [row[key] for row in item] for key in item[0]}  # Each is one subject's.
    if isinstance(item, dict):
        if {"data", "axisscale", "label"} <= set(item):
            return _data_set(name, item, path)
        inside = (*path, name) if name else path
        members = ((key, value) for key, value in item.items() if not key.startswith("__"))
        return [one for key, value in members for one in _walk(key, value, inside)]
    if isinstance(item, list) or (
        isinstance(item, np.ndarray) and item.dtype == object and item.ndim
    ):
        # An empty cell is a missing value; cells of unequal lengths are no table.
        cells = [cell if np.size(cell) else np.nan for cell in item]
        if any(isinstance(cell, str) for cell in cells):
            cells = ["" if cell is np.nan else cell for cell in cells]
        item = np.array(cells) if len(set(map(np.shape, cells))) == 1 else None
    if isinstance(item, int | float | str | np.number):  # The file may hold a single subject.
        item = np.array([item])
    if not isinstance(item, np.ndarray) or item.dtype.kind not in "biufU":
        return []
    if item.ndim == 3 and item.dtype.kind != "U":
        return slices_of(Variable(name, item * 1, path=path), None)
    if item.ndim not in (1, 2):
        return []
    return [Variable(name, item.astype(object) if item.dtype.kind == "U" else item * 1, path=path)]


def _data_set(name: str, item: Mapping[str, object], path: tuple[str, ...]) -> list[Variable]:
    """Return the matrix of one of Eigenvector's DataSet objects, with its grid and its labels."""
    data = np.asarray(item["data"], float)

    def along(field: str, axis: int) -> np.ndarray | None:
        """Return the labels or scale in `field` for an axis, or None if they do not fit it."""
        cells = item[field]
        own = cells[axis] if isinstance(cells, list | np.ndarray) and len(cells) > axis else []
        values = np.atleast_1d(own[0] if len(own) else [])
        return values if len(values) == (*data.shape, 1)[axis] else None

    labels = (along("label", axis) for axis in (0, 1))
    rows, columns = (None if own is None else [str(text).strip() for text in own] for own in labels)
    if data.ndim == 1:
        return [Variable(columns[0] if columns else name, data, rows=rows, path=path)]
    grid = along("axisscale", 1)
    return [Variable(name, data, columns, rows, grid=grid, path=path)] if data.ndim == 2 else []
