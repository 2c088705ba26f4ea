"""Turning squares of LANES × LANES numbers over, in registers."""

from collections.abc import Iterator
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
from emtool.kernels.tiles import Place, Value, index, least, onward, write


def _write(builder: Any, vectors: list[Value], target: Any, i: Value, j: Value) -> None:
    for row, vector in zip(onward(builder, i, LANES), vectors, strict=True):
        emit_store(builder, target(row, j), vector)


def _squares(builder: Any, source: Any, height: Value, width: Value) -> Iterator[Any]:
    """Inside two loops over source[:height, :width]: a square's place, and its transpose."""
    with (
        cgutils.for_range_slice(builder, index(0), height, index(LANES)) as (i, _),
        cgutils.for_range_slice(builder, index(0), width, index(LANES)) as (j, _),
    ):
        rows = [emit_load(builder, source(k, j)) for k in onward(builder, i, LANES)]
        yield i, j, emit_transposed(builder, rows)


@instruction(types.none)
def write_transposed(builder: Any, target: Any, source: Any, height: Value, width: Value) -> None:
    """target ← source[:height, :width]ᵀ, with both sides rounded up to whole vectors."""
    for i, j, vectors in _squares(builder, source, height, width):
        _write(builder, vectors, target, j, i)


@instruction(types.none)
def add_transposed(builder: Any, target: Any, source: Any, height: Value, width: Value) -> None:
    """As `write_transposed`, but adding."""
    for i, j, vectors in _squares(builder, source, height, width):
        write(builder, [[x] for x in vectors], target, Place(onward(builder, j, LANES), [i]))


@instruction(types.none)
def gather_both_ways(
    builder: Any, by_row: Any, by_feature: Any, r: Value, data: Any, p: Value, centre: Any,
    rows: Any, last: Value,
) -> None:  # fmt: skip
    """by_row[r : r + LANES] ← data[rows[r : r + LANES]] − centre, and by_feature ← its transpose.

    Both get p + 1 features, padded, with 0 for the data past its end. Rows after `last` repeat it.
    """
    zero = index(0)
    places = onward(builder, r, LANES)
    held = [least(builder, k, last) for k in places]
    starts = [data(builder.load(rows(k)), zero) for k in held]

    def square(j: Value, load: Any) -> None:
        origin = emit_load(builder, centre(zero, j))
        vectors = [builder.fsub(load(builder.gep(start, [j])), origin) for start in starts]
        _write(builder, vectors, by_row, r, j)
        _write(builder, emit_transposed(builder, vectors), by_feature, j, r)

    whole = builder.and_(p, index(-LANES))
    with cgutils.for_range_slice(builder, zero, whole, index(LANES)) as (j, _):
        square(j, lambda address: emit_load(builder, address))
    rest = builder.sub(p, whole)
    # A load of no lanes still waits for its memory, so it is aimed at the row and not past its end.
    back = builder.select(builder.icmp_signed("==", rest, zero), builder.neg(whole), zero)
    square(whole, lambda address: emit_load_first(builder, builder.gep(address, [back]), rest))
