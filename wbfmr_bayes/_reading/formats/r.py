"""Read R's .RData and .rds files.

The `rdata` package parses them. Its conversion to pandas is not used, because it fails on matrix
columns and on unrelated objects in a workspace.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wbfmr_bayes._reading.formats.files import check_size, optional, reading
from wbfmr_bayes._reading.formats.gathering import gather
from wbfmr_bayes._reading.formats.variables import Variable, slices_of
from wbfmr_bayes._reading.table import ROW_NAMES, Table
from wbfmr_bayes._reading.types import Request

if TYPE_CHECKING:
    from rdata.parser import RObject

WORKSPACE_MAGIC = tuple(b"RD%c%c" % (form, version) for form in b"XAB" for version in b"23")
OBJECT_MAGIC = (b"X\n\x00\x00", b"B\n\x02\x00", b"B\n\x03\x00", b"A\n2\n", b"A\n3\n")
_VECTORS = {"LGL", "INT", "REAL", "STR"}
# These are the classes of curves in the packages fda.usc, fds and rainbow.
_CURVE_CLASSES = {"fdata", "fds", "fts", "sfts"}
_LATIN1_FLAG = 1 << 2
# R's codes for those types
_STRING = 9
_RAW = 24

# A name and the parsed R object that it names.
_Members = list[tuple[str, "RObject"]]


def read_r(file: str, content: bytes, request: Request, expected: Collection[str]) -> Table:
    """Return one table from the data frames, lists and arrays in a decompressed R file."""
    check_size(file, len(content), memory_per_byte=4)
    with reading(file, "an R data file"):
        root = _parse(content)
        if content.startswith(WORKSPACE_MAGIC):
            variables = [one for name, item in _pairs(root) for one in _walk(name, item, ())]
        elif _members(root) and not _CURVE_CLASSES & set(_classes(root)):
            variables = _member_variables(root, ())
        else:
            variables = _walk("X", root, ())
    return gather(file, variables, request, expected)


def _parse(content: bytes) -> RObject:
    """Return the file's root object. If rdata cannot parse it, try again allowing raw vectors."""
    parser = optional("rdata.parser", "r", "R data files")
    try:
        return parser.parse_data(content).object
    except NotImplementedError:
        if (start := content.find(b"X\n", 0, 8)) < 0:
            raise
    base = optional("rdata.parser._xdr", "r", "R data files").ParserXDR

    def parse_object(self: Any, *arguments: Any, **keywords: Any) -> RObject:
        """Parse a raw vector, which rdata does not know, as a string, which has the same layout."""
        at = self.file.tell()
        if not any(arguments[2:]) and not keywords.get("info_int"):
            with self.file.getbuffer() as buffer:
                buffer[at + 3] = _STRING if buffer[at + 3] == _RAW else buffer[at + 3]
        return base.parse_R_object(self, *arguments, **keywords)

    lenient = type("Lenient", (base,), {"parse_R_object": parse_object})
    options = {"expand_altrep": True, "altrep_constructor_dict": parser.DEFAULT_ALTREP_MAP}
    return lenient(memoryview(content)[start + 2 :], **options).parse_all().object


def _walk(name: str, item: RObject, path: tuple[str, ...]) -> list[Variable]:
    """Return the vectors and matrices in an R object, at any depth.

    `path` names the objects that enclose it. Curves of fda.usc and fds keep their grids.
    """
    attributes = _attributes(item)
    members = dict(_members(item))
    if {"data", "argvals"} <= set(members) and "dim" in _attributes(members["data"]):
        (curves,) = _walk(name, members["data"], path)
        return [replace(curves, grid=np.asarray(members["argvals"].value).astype(float))]
    if _CURVE_CLASSES & set(_classes(item)) and {"x", "y"} <= set(members):
        (curves,) = _walk(name, members["y"], path)
        grid = np.asarray(members["x"].value, float)
        return [
            replace(curves, values=curves.values.T, rows=curves.columns, columns=None, grid=grid)
        ]
    if item.info.type.name == "VEC":
        items = [_resolved(one) for one in item.value]
        is_curves = "row.names" not in attributes and not members and len(items) > 1
        if is_curves and all(one.info.type.name in ("INT", "REAL") for one in items):
            return _stacked(name, items, path)
        return _member_variables(item, (*path, name))
    shape = tuple(attributes["dim"].value) if "dim" in attributes else (-1,)
    if item.info.type.name not in _VECTORS or len(shape) > 3:
        return []
    values = _values(item, attributes).reshape(shape, order="F")
    rows = _dimension_names(item, 0)
    columns = _dimension_names(item, 1) if len(shape) > 1 else None
    if len(shape) == 3:
        array = Variable(name, values, columns, rows, path=path)
        return slices_of(array, _dimension_names(item, 2))
    codes = attributes.get("labels")
    labels = {}
    if codes and item.info.type.name in ("INT", "REAL") and (texts := _names(codes)):
        labels = dict(zip(codes.value.tolist(), texts, strict=True))
    is_factor = "levels" in attributes
    return [Variable(name, values, columns, rows or _names(item), is_factor, labels, path=path)]


def _member_variables(item: RObject, path: tuple[str, ...]) -> list[Variable]:
    """Return the variables in the members of a data frame or named list.

    A data frame's columns all take its row names, whatever names they have themselves, and the row
    names become a variable too.
    """
    stored = _attributes(item).get("row.names")
    found = []
    for name, member in _members(item):
        own = _walk(name, member, path)
        found += _as_column(name, own) if stored and "data.frame" in _classes(member) else own
    if not stored or not found:
        return found
    names = np.arange(1.0, len(found[0].values) + 1)
    rows = None
    if not np.ma.is_masked(stored.value):  # R stores 1, 2, … as NA and their count.
        names = _values(stored, {})
        rows = [str(name).removesuffix(".0") for name in names]
    return [replace(one, rows=rows, path=path) for one in [*found, Variable(ROW_NAMES, names)]]


def _as_column(name: str, inner: list[Variable]) -> list[Variable]:
    """Return the variables of a data frame that is a column of another.

    They become one matrix if they are all numeric vectors with a digit in their names.
    """
    own = [one for one in inner if one.name != ROW_NAMES]
    is_numbered = all(re.search(r"\d", one.name) and one.values.ndim == 1 for one in own)
    if len(own) < 2 or not is_numbered or any(one.values.dtype == object for one in own):
        return own
    return [Variable(name, np.column_stack([one.values for one in own]), [one.name for one in own])]


def _stacked(name: str, rows: list[RObject], path: tuple[str, ...]) -> list[Variable]:
    """Return a list of curves as one matrix, or nothing if their lengths or names differ."""
    names = [_names(row) for row in rows]
    if len({len(row.value) for row in rows}) > 1 or any(own != names[0] for own in names):
        return []
    return [Variable(name, np.stack([_values(row, {}) for row in rows]), names[0], path=path)]


def _members(item: RObject) -> _Members:
    """Return the named members of a data frame or list, and an empty list for any other object."""
    if item.info.type.name != "VEC" or (names := _names(item)) is None:
        return []
    return list(zip(names, map(_resolved, item.value), strict=True))


def _names(item: RObject) -> list[str] | None:
    return _strings(attributes["names"]) if "names" in (attributes := _attributes(item)) else None


def _classes(item: RObject) -> list[str]:
    return _strings(attributes["class"]) if "class" in (attributes := _attributes(item)) else []


def _values(item: RObject, attributes: dict[str, RObject]) -> np.ndarray:
    """Return an R vector as floats with NaN where a value is missing, or as text with '' there.

    Strings, factors, logicals, dates and 64-bit integers become text.
    """
    if item.info.type.name == "STR":
        return np.array(_strings(item), dtype=object)
    classes = _classes(item)
    if "integer64" in classes:  # These are stored in the bits of doubles.
        integers = np.asarray(item.value).view(np.int64)
        absent = np.iinfo(np.int64).min
        return np.array(["" if i == absent else str(i) for i in integers.tolist()], dtype=object)
    numbers = np.ma.filled(item.value.astype(float), np.nan)
    # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
    numbers = np.where(np.isnan(numbers), np.nan, numbers)
    if "na_values" in attributes:  # haven keeps the missing values that SPSS declares.
        numbers[np.isin(numbers, attributes["na_values"].value)] = np.nan
    if "na_range" in attributes:
        low, high = attributes["na_range"].value
        numbers[(low <= numbers) & (numbers <= high)] = np.nan
    if "levels" in attributes:
        labels = np.array(["", *_strings(attributes["levels"])], dtype=object)
        return labels[np.nan_to_num(numbers).astype(int)]
    if item.info.type.name == "LGL":
        labels = np.array(["FALSE", "TRUE", ""], dtype=object)
        return labels[np.nan_to_num(numbers, nan=2).astype(int)]
    if "Date" in classes:
        dates = np.floor(numbers).astype("datetime64[D]").astype(str)
        return np.where(np.isnan(numbers), "", dates).astype(object)
    return numbers


def _dimension_names(item: RObject, axis: int) -> list[str] | None:
    """Return the names along one axis of a matrix or array, or None if it has none."""
    dimnames = _attributes(item).get("dimnames")
    if dimnames is None or dimnames.value[axis].info.type.name != "STR":
        return None
    return [label.strip() for label in _strings(dimnames.value[axis])]


def _resolved(item: RObject) -> RObject:
    """Return the object that an item refers to, or the item itself if it is no reference."""
    return item.referenced_object or item


def _attributes(item: RObject) -> dict[str, RObject]:
    return dict(_pairs(item.attributes))


def _pairs(node: RObject | None) -> _Members:
    """Return the name and value of each item in an R pairlist, which is a linked list."""
    pairs = []
    while node is not None and node.info.type.name == "LIST":
        assert node.tag is not None
        pairs.append((_string(_resolved(node.tag).value), _resolved(node.value[0])))
        node = node.value[1]
    return pairs


def _strings(item: RObject) -> list[str]:
    return [_string(element) for element in item.value]


def _string(item: RObject) -> str:
    """Decode one R string. R's NA becomes the empty string."""
    raw = item.value or b""
    try:
        return raw.decode("latin-1" if item.info.gp & _LATIN1_FLAG else "utf-8")
    except UnicodeDecodeError:  # R before version 4.2 wrote unmarked cp1252 on Windows.
        return raw.decode("cp1252", errors="backslashreplace")
