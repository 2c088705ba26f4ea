"""Transposing matrices in registers, a square of LANES × LANES numbers at a time."""

from collections.abc import Callable, Iterator
from typing import Any

from numba.core import cgutils, types

from emtool.kernels.simd import (
    LANES,
    emit_load,
    emit_load_first,
    emit_store,
    emit_transposed,
    instruction,
)
from emtool.kernels.tiles import (
    Place,
    Value,
    add_tile,
    emit_indices,
    emit_min,
    index,
    round_down_to_vector,
)


def _store_square(builder: Any, vectors: list[Value], target: Any, i: Value, j: Value) -> None:
    """target[i : i + LANES, j : j + LANES] ← vectors, one a row."""
    for row, vector in zip(emit_indices(builder, i, LANES), vectors, strict=True):
        emit_store(builder, target(row, j), vector)


def _loop_over_squares(
    builder: Any, source: Any, height: Value, width: Value
) -> Iterator[tuple[Value, Value, list[Value]]]:
    """Emit two loops over source[:height, :width], and yield once inside them.

    What is yielded is a square's first row, its first column, and the rows of its transpose.
    """
    with (
        cgutils.for_range_slice(builder, index(0), height, index(LANES)) as (i, _),
        cgutils.for_range_slice(builder, index(0), width, index(LANES)) as (j, _),
    ):
        rows = [emit_load(builder, source(k, j)) for k in emit_indices(builder, i, LANES)]
        yield i, j, emit_transposed(builder, rows)


@instruction(types.none)
def write_transposed(builder: Any, target: Any, source: Any, height: Value, width: Value) -> None:
    """target ← source[:height, :width]ᵀ, with both sides rounded up to whole vectors."""
    for i, j, vectors in _loop_over_squares(builder, source, height, width):
        _store_square(builder, vectors, target, j, i)


@instruction(types.none)
def add_transposed(builder: Any, target: Any, source: Any, height: Value, width: Value) -> None:
    """target += source[:height, :width]ᵀ, with both sides rounded up to whole vectors."""
    for i, j, vectors in _loop_over_squares(builder, source, height, width):
        tile = [[vector] for vector in vectors]
        place = Place(rows=emit_indices(builder, j, LANES), columns=[i])
        add_tile(builder, tile, target, place)


@instruction(types.none)
def gather_both_ways(
    builder: Any, by_row: Any, by_feature: Any, r: Value, data: Any, p: Value, centre: Any,
    rows: Any, last: Value,
) -> None:  # fmt: skip
    """Copy LANES centred rows of the data into a block, and into that block's transpose.

    by_row[r : r + LANES] ← data[rows[r : r + LANES]] − centre, and by_feature ← by_rowᵀ. `data`
    is (n, p). Both results get p + 1 features, padded to whole vectors, and the data count as 0
    past column p. Any position in `rows` after `last` repeats rows[last].
    """
    zero = index(0)
    positions = [emit_min(builder, k, last) for k in emit_indices(builder, r, LANES)]
    row_starts = [data(builder.load(rows(k)), zero) for k in positions]

    def copy_square(j: Value, load: Callable[[Value], Value]) -> None:
        origin = emit_load(builder, centre(zero, j))
        vectors = [builder.fsub(load(builder.gep(start, [j])), origin) for start in row_starts]
        _store_square(builder, vectors, by_row, r, j)
        _store_square(builder, emit_transposed(builder, vectors), by_feature, j, r)

    # First come the columns that fill whole vectors.
    n_whole = round_down_to_vector(builder, p)
    with cgutils.for_range_slice(builder, zero, n_whole, index(LANES)) as (j, _):
        copy_square(j, lambda address: emit_load(builder, address))

    # The remaining columns, perhaps none, take a masked load. A load of no lanes still waits for
    # its memory, so it is aimed back at the row's start and not past its end.
    n_remaining = builder.sub(p, n_whole)
    none_remain = builder.icmp_signed("==", n_remaining, zero)
    shift = builder.select(none_remain, builder.neg(n_whole), zero)

    def load_remaining(address: Value) -> Value:
        return emit_load_first(builder, builder.gep(address, [shift]), n_remaining)

    copy_square(n_whole, load_remaining)
