"""Sums of outer products, with a tile of the result held in registers.

These functions emit LLVM IR, as a tile's size must be known when it is compiled and suit the CPU.
So a Python loop here is unrolled, and only an emitted loop runs with the kernel. See product.py
for what they compute.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from emtool.kernels.simd import (
    LANES,
    emit_fma,
    emit_lane_sums,
    emit_load,
    emit_load_full,
    emit_splat,
    emit_store,
)

Value = Any
"""A value in LLVM IR: a number, a vector or an address that is known only when the kernel runs."""
Tile = list[list[Value]]
"""A small part of a matrix, as rows of vectors."""
OuterProduct = tuple[list[Value], list[Value]]
"""An outer product: the addresses of a column's entries, and a row of vectors."""

index = ir.IntType(64)
"""The type of an index. `index(3)` is the constant 3."""
_ZERO_VECTOR = ir.VectorType(ir.DoubleType(), LANES)(None)


class Place(NamedTuple):
    """Where a tile lies in the result: its rows, and the first column of each of its vectors."""

    rows: list[Value]
    columns: list[Value]


def emit_min(builder: Any, a: Value, b: Value) -> Value:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def emit_indices(builder: Any, first: Value, count: int, step: int = 1) -> list[Value]:
    """The `count` indices first, first + step, first + 2 step, and so on."""
    return [builder.add(first, index(k * step)) for k in range(count)]


def round_down_to_vector(builder: Any, value: Value) -> Value:
    """The largest multiple of LANES, which is a power of two, that is at most `value`."""
    return builder.and_(value, index(-LANES))


def sum_outer_products(
    builder: Any,
    place: Place,
    depth: Value,
    term: Callable[[Place, Value], OuterProduct],
    start: Tile | None = None,
    lanewise: bool = False,
) -> Tile:
    """Emit the loop for start + Σ_{k < depth} term(place, k), and return that tile.

    Each address in a term's column holds one number, which multiplies all lanes. If `lanewise`, it
    holds a vector, which multiplies lane by lane. Without a `start`, the sum begins at zero.
    """
    start = start or zero_tile(place, _ZERO_VECTOR)
    before = builder.block
    test = builder.append_basic_block("test")
    body = builder.append_basic_block("term")
    after = builder.append_basic_block("summed")

    def loop_variable(initial: Value) -> Value:
        variable = builder.phi(initial.type)
        variable.add_incoming(initial, before)
        return variable

    # while k < depth:
    builder.branch(test)
    builder.position_at_end(test)
    k = loop_variable(index(0))
    sums = [[loop_variable(value) for value in row] for row in start]
    builder.cbranch(builder.icmp_signed("<", k, depth), body, after)

    # sums += term(place, k), and k += 1
    builder.position_at_end(body)
    column, vectors = term(place, k)
    for address, row in zip(column, sums, strict=True):
        if lanewise:
            entry = emit_load(builder, address)
        else:
            entry = emit_splat(builder, builder.load(address))
        for vector, total in zip(vectors, row, strict=True):
            total.add_incoming(emit_fma(builder, entry, vector, total), body)
    k.add_incoming(builder.add(k, index(1)), body)
    builder.branch(test)

    builder.position_at_end(after)
    return sums


def zero_tile(place: Place, zero_vector: Value) -> Tile:
    return [[zero_vector] * len(place.columns) for _ in place.rows]


def add_tile(builder: Any, tile: Tile, out: Any, place: Place) -> None:
    """out[place] += tile."""
    for i, row in enumerate(place.rows):
        for j, column in enumerate(place.columns):
            address = out(row, column)
            total = builder.fadd(emit_load_full(builder, address), tile[i][j])
            emit_store(builder, address, total)


def add_lane_sums(builder: Any, tile: Tile, addresses: list[Value]) -> None:
    """Sum the lanes of each vector in a tile that is two vectors wide.

    The two sums of row i are added to the two numbers at addresses[i].
    """
    pair_type = ir.VectorType(ir.DoubleType(), 2)
    vectors = [vector for row in tile for vector in row]
    for first in range(0, len(vectors), LANES):
        sums = emit_lane_sums(builder, vectors[first : first + LANES])
        for k in range(0, LANES, 2):
            row = (first + k) // 2
            address = builder.bitcast(addresses[row], pair_type.as_pointer())
            lanes = ir.VectorType(ir.IntType(32), 2)([k, k + 1])
            pair = builder.shuffle_vector(sums, sums, lanes)
            total = builder.fadd(builder.load(address, align=1), pair)
            builder.store(total, address, align=1)


def loop_in_runs(
    builder: Any, start: Value, stop: Value, sizes: Sequence[int], unit: int, step: int
) -> Iterator[list[Value]]:
    """Cover start:stop, rounded up to a multiple of `unit`, by runs of indices `step` apart.

    For each of the falling `sizes` this emits a loop that goes on while a run of that size fits,
    and yields the run's indices once. What the caller then emits becomes that loop's body.
    """
    cursor = cgutils.alloca_once(builder, index)
    builder.store(start, cursor)
    for size in sizes:
        span = size * step
        # A run fits if its last `unit` indices begin before `stop`.
        bound = builder.sub(stop, index(span - unit))
        with _while_below(builder, cursor, bound):
            first = builder.load(cursor)
            yield emit_indices(builder, first, size, step)
            builder.store(builder.add(first, index(span)), cursor)


@contextmanager
def _while_below(builder: Any, cursor: Value, bound: Value) -> Iterator[None]:
    """Emit a loop around the `with` block, which runs while the index at `cursor` is < `bound`."""
    test = builder.append_basic_block("fits")
    body = builder.append_basic_block("run")
    after = builder.append_basic_block("covered")
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(builder.icmp_signed("<", builder.load(cursor), bound), body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)
