"""Fetching the rows of a coming batch while the present one is being computed.

A core has few loads in flight at once, so a burst of prefetches stalls as long as the misses
would. Addresses are queued instead, and the softmax, which leaves memory idle, works them off.

Indices into the queue are cast to unsigned, which spares Numba's test for a negative index.
"""

import numpy as np

from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.simd import prefetch
from emtool.support.arrays import Data, Indices

_CAPACITY = 2048  # addresses in a queue
_LINE_BYTES = 64  # the size of a cache line
_MOST_LINES_PER_ROW = 8  # of a wider row, only the start is fetched
_PREFETCHES_PER_TURN = 3


def new_queue() -> Indices:
    """An empty queue. Entry 0 holds the number of addresses, which follow it."""
    return np.zeros(1 + _CAPACITY, np.int64)


@subroutine
def enqueue_rows(queue: Indices, matrix: Data, batch: Indices, width: int) -> None:
    """Queue the first `width` cells of each row matrix[batch], as far as the queue has room.

    An empty matrix or batch adds nothing.
    """
    if not (len(matrix) and len(batch)):
        return
    base = np.int64(matrix.ctypes.data)
    row_bytes = matrix.strides[0]
    count = queue[0]

    # Consecutive rows, as in a sweep, share cache lines. They are queued as one range.
    if batch[-1] - batch[0] == len(batch) - 1:
        free = queue[count + 1 :]
        start = base + batch[0] * row_bytes
        lines = min(len(batch) * row_bytes // _LINE_BYTES + 1, len(free))
        for j in range(lines):
            free[j] = start + j * _LINE_BYTES
        queue[0] = count + lines
        return

    # Otherwise queue the first line of every row, then the second line of every row, and so on.
    wanted_bytes = width * matrix.itemsize
    bits = base | row_bytes | _LINE_BYTES
    alignment = int(bits & -bits)  # the largest power of two that divides all three
    latest_start = _LINE_BYTES - alignment  # how far into a cache line a row can begin
    span = min(latest_start + wanted_bytes, _MOST_LINES_PER_ROW * _LINE_BYTES)
    for offset in range(0, span, _LINE_BYTES):
        rows = min(len(batch), _CAPACITY - count)
        free = queue[count + 1 :]
        start = base + min(offset, wanted_bytes - 1)
        for j in range(rows):
            free[j] = start + batch[j] * row_bytes
        count += rows
    queue[0] = count


@inlined
def enqueue_range(queue: Indices, matrix: Data, start: int, stop: int) -> None:
    """Queue the rows matrix[start:stop] in place of whatever is queued, unless it has no rows."""
    if len(matrix):
        row_bytes = matrix.strides[0]
        count = min(_CAPACITY, (stop - start) * row_bytes // _LINE_BYTES)
        queue[0] = count
        end = np.int64(matrix.ctypes.data) + start * row_bytes + count * _LINE_BYTES
        # The queue is worked off from its last entry, so the addresses go in backwards.
        for j in range(count):
            queue[1 + j] = end - j * _LINE_BYTES


@inlined
def work_off(queue: Indices, count: int) -> int:
    """Prefetch a few of the `count` queued addresses. Returns how many are left."""
    if count < _PREFETCHES_PER_TURN:
        return count
    for k in range(_PREFETCHES_PER_TURN):
        prefetch(queue[np.uint64(count - k)])
    return count - _PREFETCHES_PER_TURN


@inlined
def work_off_the_rest(queue: Indices) -> None:
    """Prefetch all that is still queued. A softmax over few components is too short to do so."""
    for k in range(queue[0]):
        prefetch(queue[np.uint64(k + 1)])
    queue[0] = 0


@inlined
def prefetch_rows(matrix: Data, batch: Indices) -> None:
    """Prefetch the start of each row at once. This suits batches of a few narrow rows."""
    for i in batch:
        prefetch(np.int64(matrix.ctypes.data) + i * matrix.strides[0])
