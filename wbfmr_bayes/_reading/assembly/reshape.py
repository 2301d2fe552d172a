"""Transpose a table that has a column for each subject."""

import numpy as np

from penalized._errors import InputError
from wbfmr_bayes._reading.numbers import Notation
from wbfmr_bayes._reading.table import ROW_NAMES, Table, fold


def transpose(table: Table, id_name: str | None) -> Table:
    """Return the table transposed, so that its header becomes the first column.

    The old first column gives the new names, unless the table has row names as text in a later
    column. The new first column is called `id_name`, unless another column has that name.
    """
    used = [
        j
        for j, name in enumerate(table.names)
        if j and name != ROW_NAMES and (name or any(table.texts(j)))
    ]
    if not used:
        raise InputError(f"{table.file} has a single column, so --transposed leaves no subjects.")
    place = table.names.index(ROW_NAMES) if ROW_NAMES in table.names else 0
    has_names = place > 0 and table.columns[place].dtype == object
    names = table.texts(place if has_names else 0)
    used = [0, *used] if has_names else used
    cells = np.array([[table.names[j], *table.texts(j)] for j in used], object)
    is_free = id_name and fold(id_name) not in map(fold, [table.names[0], *names])
    corner = ROW_NAMES if has_names else table.names[0]
    return Table(
        table.file,
        [str(id_name) if is_free else corner, *names],
        list(cells.T),
        np.array(used) + 1,
        np.arange(len(used)),
        table.notation if table.columns[used[0]].dtype == object else Notation(stated=True),
        notes=table.notes,
        transposed=True,
    )
