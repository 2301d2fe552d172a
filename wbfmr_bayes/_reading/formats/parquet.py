"""Read Parquet files."""

from pathlib import Path

import numpy as np
from pyarrow import ChunkedArray, parquet, types

from penalized._memory import require_memory
from wbfmr_bayes._reading.formats.files import SMALLER, check_size, check_width, reading
from wbfmr_bayes._reading.formats.variables import Variable, table_of
from wbfmr_bayes._reading.table import Table


def read_parquet(path: Path) -> Table:
    """Return the table in a Parquet file. A column of equally long lists becomes a matrix."""
    with reading(path.name, "a Parquet file"), parquet.ParquetFile(path) as file:
        metadata = file.metadata
        check_width(path.name, metadata.num_columns)
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        check_size(path.name, sum(group.total_byte_size for group in groups), memory_per_byte=2)
        # Repeated values take almost no room in the file, and eight bytes each here.
        n_values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
        require_memory(24 * n_values, f"Reading {path.name}", SMALLER)
        data = file.read()
        variables = [
            Variable(
                name, _values(column.combine_chunks()), is_factor=types.is_dictionary(column.type)
            )
            for name, column in zip(data.column_names, data.columns, strict=True)
        ]
    return table_of(path.name, variables, [])


def _values(column: ChunkedArray) -> np.ndarray:
    """Return a column as numbers, as a matrix if it holds equally long lists, or as text."""
    kind = column.type
    # With nulls, integers would become floats, and long ids would lose digits.
    if types.is_floating(kind) or (types.is_integer(kind) and not column.null_count):
        return column.to_numpy(zero_copy_only=False)
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = column.value_lengths().drop_null().unique().to_pylist()
        numeric = types.is_floating(kind.value_type) or types.is_integer(kind.value_type)
        if numeric and len(lengths) == 1 and lengths[0]:
            matrix = np.full((len(column), lengths[0]), np.nan)
            present = column.is_valid().to_numpy(zero_copy_only=False)
            cells = column.flatten().to_numpy(zero_copy_only=False)
            matrix[present] = cells.reshape(-1, lengths[0])
            return matrix
    texts = ["" if cell is None else str(cell) for cell in column.to_pylist()]
    if types.is_boolean(kind):
        texts = [text.upper() for text in texts]
    return np.array(texts, dtype=object)
