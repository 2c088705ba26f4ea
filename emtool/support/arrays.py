"""Array types, and the allocation and chunking that every layer shares."""

import ctypes
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Data = NDArray[Any]
"""Observations, (n, p): C-ordered float32 or float64, perhaps mapped from a file."""
Parameters = dict[str, Floats]
"""θ as people read it, by name."""

NO_ROWS = np.empty((0, 0))
NO_VALUES = np.empty(0)
NO_INDICES = np.empty(0, np.int64)
"""The three empty arrays stand in for arguments of a kernel that the caller does not want."""

CHUNK_CELLS = 1 << 20
"""The cells in a chunk of rows: 8 MB in float64."""
_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector load straddles two lines."""
    size = prod(shape)
    padded = np.zeros(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    address = ctypes.addressof(ctypes.c_char.from_buffer(padded.data))
    bytes_to_next_line = -address % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    return padded[start : start + size].reshape(shape)


def row_chunks(n: int, width: int) -> Iterator[slice]:
    """Cut n rows of `width` cells into consecutive ranges of a few megabytes each."""
    step = max(1, CHUNK_CELLS // width)
    for start in range(0, n, step):
        yield slice(start, min(start + step, n))


def sample_rows(data: Data, count: int, rng: np.random.Generator) -> Floats:
    """Copy at most `count` different rows, in file order and float64: (min(n, count), p)."""
    if len(data) > count:
        chosen = rng.choice(len(data), count, replace=False)
        data = data[np.sort(chosen)]
    return np.array(data, dtype=np.float64)
