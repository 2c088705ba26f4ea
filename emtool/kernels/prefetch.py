"""Fetching the rows of a coming batch while the present one is being computed.

A core has few loads in flight at once, so a burst of prefetches stalls as long as the misses
would. Addresses are queued instead, and the softmax, which leaves memory idle, works them off.
"""

import numpy as np

from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.simd import prefetch
from emtool.support.arrays import Data, Indices

_CAPACITY = 2048
_LINE = 64
_PER_TURN = 3


def new_queue() -> Indices:
    """Entry 0 holds the number of addresses, which follow it."""
    return np.zeros(1 + _CAPACITY, np.int64)


@subroutine
def enqueue_rows(queue: Indices, matrix: Data, batch: Indices, width: int) -> None:
    """`width` cells from the start of as many rows as fit. An empty matrix is left alone."""
    if not (len(matrix) and len(batch)):
        return
    base = np.int64(matrix.ctypes.data)
    size = matrix.strides[0]
    count = queue[0]
    if batch[-1] - batch[0] == len(batch) - 1:  # neighbours, as in a sweep, which share lines
        free = queue[count + 1 :]
        start = base + batch[0] * size
        lines = min(len(batch) * size // _LINE + 1, len(free))
        for j in range(lines):
            free[j] = start + j * _LINE
        queue[0] = count + lines
        return
    reach = width * matrix.itemsize
    bits = base | size | _LINE
    latest = _LINE - int(bits & -bits)  # how far into a cache line a row can begin
    for offset in range(0, min(latest + reach, 8 * _LINE), _LINE):
        rows = min(len(batch), _CAPACITY - count)
        free = queue[count + 1 :]
        start = base + min(offset, reach - 1)
        for j in range(rows):
            free[j] = start + batch[j] * size
        count += rows
    queue[0] = count


@inlined
def enqueue_range(queue: Indices, matrix: Data, start: int, stop: int) -> None:
    """Consecutive rows, in place of whatever is queued. An empty matrix is left alone."""
    if len(matrix):
        size = matrix.strides[0]
        queue[0] = count = min(_CAPACITY, (stop - start) * size // _LINE)
        end = np.int64(matrix.ctypes.data) + start * size + count * _LINE
        for j in range(count):  # they are worked off from the last
            queue[1 + j] = end - j * _LINE


@inlined
def work_off(queue: Indices, count: int) -> int:
    """Prefetch a few of the `count` queued addresses. Returns how many are left."""
    if count < _PER_TURN:
        return count
    for k in range(_PER_TURN):
        prefetch(queue[np.uint64(count - k)])
    return count - _PER_TURN


@inlined
def work_off_the_rest(queue: Indices) -> None:
    """What a softmax over few components was too short for."""
    for k in range(queue[0]):
        prefetch(queue[np.uint64(k + 1)])
    queue[0] = 0


@inlined
def prefetch_rows(matrix: Data, batch: Indices) -> None:
    """At once, for batches of a few narrow rows."""
    for i in batch:
        prefetch(np.int64(matrix.ctypes.data) + i * matrix.strides[0])
