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
"""For an argument of a kernel that is not wanted."""

CHUNK_CELLS = 1 << 20
_CACHE_LINE = 64


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = prod(shape)
    raw = np.zeros(size + _CACHE_LINE // 8)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE // 8
    return raw[skip : skip + size].reshape(shape)


def row_chunks(n: int, width: int) -> Iterator[slice]:
    """Consecutive row ranges of a few megabytes each."""
    step = max(1, CHUNK_CELLS // width)
    for start in range(0, n, step):
        yield slice(start, min(start + step, n))


def sample_rows(data: Data, count: int, rng: np.random.Generator) -> Floats:
    """At most `count` different rows, in file order and float64."""
    if len(data) > count:
        data = data[np.sort(rng.choice(len(data), count, replace=False))]
    return np.array(data, dtype=np.float64)
