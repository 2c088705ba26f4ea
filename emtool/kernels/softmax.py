"""The exponential and the softmax, a vector of rows at a time."""

from math import log

from emtool.kernels.jit import inlined, subroutine
from emtool.kernels.prefetch import work_off
from emtool.kernels.simd import (
    LANES,
    Vector,
    fma,
    load,
    low_bits_as_exponent,
    splat,
    store,
    where_less,
)
from emtool.support.arrays import Floats, Indices

# Below this the result is 0. Smaller values would breed subnormal products, which are very slow.
_UNDERFLOW = -600.0
_LN_2 = log(2)
_LOG2_E = 1 / log(2)
# Adding this rounds to an integer and leaves it, with the exponent bias, in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
# Taylor's series of e^r, with terms 11 to 14 traded for Chebyshev's on |r| ≤ ½ ln 2.
_C = (
    1.0, 1.0000000000000067, 0.5000000000000019, 0.16666666666554392,
    0.04166666666648808, 0.008333333385671209, 0.0013888888952317937, 0.0001984117026668817,
    2.4801485479363404e-05, 2.7640182153096115e-06, 2.763264060292086e-07,
)  # fmt: skip


@inlined
def exp(x: Vector) -> Vector:
    """e^x = 2^k e^r for x ≤ 700. It errs by a few last places, plus as much as x's rounding."""
    rounded = fma(x, splat(_LOG2_E), splat(_ROUNDER))
    r = fma(rounded - splat(_ROUNDER), splat(-_LN_2), x)
    square = r * r
    even = fma(splat(_C[10]), square, splat(_C[8]))
    odd = splat(_C[9])
    even = fma(even, square, splat(_C[6]))
    odd = fma(odd, square, splat(_C[7]))
    even = fma(even, square, splat(_C[4]))
    odd = fma(odd, square, splat(_C[5]))
    even = fma(even, square, splat(_C[2]))
    odd = fma(odd, square, splat(_C[3]))
    even = fma(even, square, splat(_C[0]))
    odd = fma(odd, square, splat(_C[1]))
    value = fma(odd, r, even) * low_bits_as_exponent(rounded)
    return where_less(x, splat(_UNDERFLOW), splat(0.0), value)


@subroutine
def softmax(
    logits: Floats, g: int, count: int, weight: float, normalisers: Floats, queue: Indices
) -> None:
    """Replace each column of logits[:g, :count] by `weight` times its softmax.

    A column's log-sum-exp is normalisers[0] + log(normalisers[1]). Works off the prefetch queue.
    """
    for r in range(0, count, LANES):
        peak = load(logits, 0, r)
        for component in range(1, g):
            value = load(logits, component, r)
            peak = where_less(peak, value, value, peak)
        store(normalisers, 0, r, peak)
    queued = queue[0]
    for r in range(0, count, LANES):
        peak = load(normalisers, 0, r)
        total = splat(0.0)
        for component in range(g):
            value = exp(load(logits, component, r) - peak)
            store(logits, component, r, value)
            total = total + value
            queued = work_off(queue, queued)
        store(normalisers, 1, r, total)
    queue[0] = queued
    for r in range(0, count, LANES):
        scale = splat(weight) / load(normalisers, 1, r)
        for component in range(g):
            store(logits, component, r, load(logits, component, r) * scale)
