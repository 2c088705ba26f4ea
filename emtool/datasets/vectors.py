"""Columns whose cells are vectors: lists of numbers, or Spark's dense and sparse vectors."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.support.arrays import Data

_LISTS = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)
_SPARKS = {"type", "size", "indices", "values"}


def _is_sparks(kind: pa.DataType) -> bool:
    return pa.types.is_struct(kind) and {field.name for field in kind} == _SPARKS


def is_vector(kind: pa.DataType) -> bool:
    kind = kind.field("values").type if _is_sparks(kind) else kind
    is_list = any(test(kind) for test in _LISTS)
    return is_list and (
        pa.types.is_integer(kind.value_type) or pa.types.is_floating(kind.value_type)
    )


def lengths(cells: pa.Array) -> np.ndarray:
    """−1 for a missing cell."""
    if not _is_sparks(cells.type):
        return np.asarray(pc.fill_null(pc.list_value_length(cells), -1))
    size, values = (pc.struct_field(cells, name) for name in ("size", "values"))
    return np.where(np.asarray(size.is_valid()), pc.fill_null(size, -1), lengths(values))


def as_matrix(cells: pa.Array, width: int) -> Data:
    """Of cells that have this length, or are missing."""
    indices = None
    values = cells
    if _is_sparks(cells.type):
        indices, values = (pc.struct_field(cells, name) for name in ("indices", "values"))
    kind = pa.float32() if values.type.value_type == pa.float32() else pa.float64()
    numbers = pc.cast(values.flatten(), kind, safe=False).to_numpy(zero_copy_only=False)
    counts = lengths(values)
    matrix = np.zeros((len(cells), width), numbers.dtype)
    is_dense = counts >= 0
    if indices is not None:
        is_sparse = lengths(indices) >= 0
        listed = np.repeat(is_sparse, counts.clip(0))
        is_dense = is_dense & ~is_sparse
        rows = np.repeat(np.arange(len(cells)), counts.clip(0))
        matrix[rows[listed], np.asarray(indices.flatten())] = numbers[listed]
        numbers = numbers[~listed]
    matrix[is_dense] = numbers.reshape(-1, width)
    matrix[counts < 0] = np.nan
    return matrix
