"""Columns whose cells are vectors: lists of numbers, or Spark's dense and sparse vectors.

Spark stores a vector as a struct. A dense one has all its entries in "values". A sparse one has its
length in "size", and lists some entries in "indices" and "values"; the others are 0.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.support.arrays import Data

MISSING_LENGTH = -1
"""The length that a missing cell is given."""
_SPARK_FIELDS = {"type", "size", "indices", "values"}


def _is_spark_vector(cell_type: pa.DataType) -> bool:
    return pa.types.is_struct(cell_type) and {field.name for field in cell_type} == _SPARK_FIELDS


def _is_list(cell_type: pa.DataType) -> bool:
    return (
        pa.types.is_list(cell_type)
        or pa.types.is_large_list(cell_type)
        or pa.types.is_fixed_size_list(cell_type)
    )


def is_vector(cell_type: pa.DataType) -> bool:
    """Say whether cells of this type are vectors of numbers."""
    if _is_spark_vector(cell_type):
        cell_type = cell_type.field("values").type
    if not _is_list(cell_type):
        return False
    entry_type = cell_type.value_type
    return pa.types.is_integer(entry_type) or pa.types.is_floating(entry_type)


def lengths(cells: pa.Array) -> np.ndarray:
    """Return the length of each of n vectors, (n,), or `MISSING_LENGTH` for a missing cell."""
    if not _is_spark_vector(cells.type):
        return np.asarray(pc.fill_null(pc.list_value_length(cells), MISSING_LENGTH))
    sizes = pc.struct_field(cells, "size")
    has_size = np.asarray(sizes.is_valid())
    dense_lengths = lengths(pc.struct_field(cells, "values"))
    return np.where(has_size, pc.fill_null(sizes, MISSING_LENGTH), dense_lengths)


def as_matrix(cells: pa.Array, width: int) -> Data:
    """Stack n vectors of length `width` to (n, width), with a row of NaN for a missing cell."""
    is_spark = _is_spark_vector(cells.type)
    values = pc.struct_field(cells, "values") if is_spark else cells
    float_type = pa.float32() if values.type.value_type == pa.float32() else pa.float64()
    # The stored entries of all cells, end to end.
    entries = pc.cast(values.flatten(), float_type, safe=False).to_numpy(zero_copy_only=False)
    n_stored = lengths(values)
    is_missing = n_stored == MISSING_LENGTH
    is_dense = ~is_missing

    matrix = np.zeros((len(cells), width), entries.dtype)
    if is_spark:
        indices = pc.struct_field(cells, "indices")
        is_sparse = lengths(indices) != MISSING_LENGTH
        entries_per_row = n_stored.clip(0)
        row_of_entry = np.repeat(np.arange(len(cells)), entries_per_row)
        in_sparse_row = np.repeat(is_sparse, entries_per_row)
        sparse_columns = np.asarray(indices.flatten())
        matrix[row_of_entry[in_sparse_row], sparse_columns] = entries[in_sparse_row]
        is_dense &= ~is_sparse
        entries = entries[~in_sparse_row]
    matrix[is_dense] = entries.reshape(-1, width)
    matrix[is_missing] = np.nan
    return matrix
