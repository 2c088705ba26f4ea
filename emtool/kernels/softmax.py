"""The exponential and the softmax, a vector of rows at a time."""

from math import factorial, log

from emtool.arrays import Floats, Indices
from emtool.kernels.jit import inlined, kernel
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

# Below this the result is 0. Smaller values would breed subnormal products, which are very slow.
_UNDERFLOW = -600.0
_LOG2_E = 1 / log(2)
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
# Adding this rounds to an integer and leaves it, with the exponent bias, in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
# Taylor's series to degree 12 is within 2e-16 on |r| ≤ ln(2)/2.
_C = tuple(1 / factorial(degree) for degree in range(13))


@inlined
def exp(x: Vector) -> Vector:
    """e^x = 2^k e^r for x ≤ 700, to a few units in the last place."""
    bounded = where_less(x, splat(_UNDERFLOW), splat(_UNDERFLOW), x)
    rounded = fma(bounded, splat(_LOG2_E), splat(_ROUNDER))
    k = rounded - splat(_ROUNDER)
    r = fma(k, splat(-_LN2_LOW), fma(k, splat(-_LN2_HIGH), bounded))
    square = r * r
    even, odd = fma(splat(_C[12]), square, splat(_C[10])), splat(_C[11])
    even, odd = fma(even, square, splat(_C[8])), fma(odd, square, splat(_C[9]))
    even, odd = fma(even, square, splat(_C[6])), fma(odd, square, splat(_C[7]))
    even, odd = fma(even, square, splat(_C[4])), fma(odd, square, splat(_C[5]))
    even, odd = fma(even, square, splat(_C[2])), fma(odd, square, splat(_C[3]))
    even, odd = fma(even, square, splat(_C[0])), fma(odd, square, splat(_C[1]))
    value = fma(odd, r, even) * low_bits_as_exponent(rounded)
    return where_less(x, splat(_UNDERFLOW), splat(0.0), value)


@kernel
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
        peak, total = load(normalisers, 0, r), splat(0.0)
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
