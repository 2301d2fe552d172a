"""Hold the named vectors and matrices of formats that store types, and make a table of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from penalized._errors import InputError
from penalized._wording import quoted
from wbfmr_bayes._reading.formats.files import check_width
from wbfmr_bayes._reading.numbers import tidy
from wbfmr_bayes._reading.table import Table, fold, is_numbered

_MOST_LAYERS = 20


@dataclass(frozen=True, eq=False)
class Variable:
    """A named vector or matrix from an R, MATLAB, Parquet, SPSS, Stata or SAS file."""

    name: str
    values: np.ndarray  # (n,) or (n, width); numbers, or an object array of str
    columns: list[str] | None = None  # a matrix's column names
    rows: list[str] | None = None
    is_factor: bool = False
    labels: dict[float | str, str] = field(default_factory=dict)
    grid: np.ndarray | None = None  # if the matrix carries its own
    path: tuple[str, ...] = ()  # the names of the objects that enclose it

    @property
    def is_matrix(self) -> bool:
        return self.values.ndim == 2 and self.values.shape[1] > 1  # R's scale() gives one column.


def slices_of(array: Variable, names: list[str] | None) -> list[Variable]:
    """Return a matrix for each layer of an array with three axes, such as one for each channel.

    `names` labels the layers. An array with more than `_MOST_LAYERS` of them gives no matrices.
    """
    count = array.values.shape[2]
    labels = names or list(map(str, range(1, count + 1)))
    return [
        replace(array, name=f"{array.name}.{label}", values=array.values[..., k])
        for k, label in enumerate(labels if count <= _MOST_LAYERS else ())
    ]


def table_of(file: str, variables: Sequence[Variable], notes: list[str]) -> Table:
    """Return a table of variables whose rows agree, with each matrix spread over columns."""
    if not variables or not len(variables[0].values):
        raise InputError(f"{file} has no rows of data.")
    ordinals = np.arange(len(variables[0].values))
    alone = sum(v.is_matrix for v in variables) == 1
    table = Table(file, [], [], ordinals + 1, ordinals, notes=notes)
    factors = set()
    for one in variables:
        name = tidy(one.name)
        at = len(table.names)
        if one.is_matrix and name in table.matrices:
            raise InputError(f"{file} has two matrices named {quoted(name)}. Choose with --sheet.")
        if one.is_matrix:
            table.matrices[name] = list(range(at, at + one.values.shape[1]))
            table.names.extend(_matrix_names(name, one.values.shape[1], one.columns, alone=alone))
            table.columns.extend(one.values.T)
            continue
        table.names.append(name)
        table.columns.append(one.values.ravel())
        table.labels.update({at: one.labels} if one.labels else {})
        factors |= {at} if one.is_factor else set()
    check_width(file, len(table.names))
    return replace(table, factors=frozenset(factors))


def _matrix_names(matrix: str, width: int, labels: list[str] | None, *, alone: bool) -> list[str]:
    """Return the names in the table of a matrix's columns, from its own `labels` or by number.

    `alone` says that it is the table's only matrix, so that numeric labels need no prefix.
    """
    if labels is None or len(set(labels)) < width:
        return [f"{matrix}_{number}" for number in range(1, width + 1)]
    if all(fold(label).startswith(fold(matrix)) for label in labels):
        return labels
    if alone and all(map(is_numbered, labels)):
        return labels
    return [f"{matrix}.{label}" for label in labels]  # As R's write.csv names them.
