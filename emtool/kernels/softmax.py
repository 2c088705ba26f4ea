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

# The coefficients of r⁰ … r¹⁰ in a polynomial for e^r. It is Taylor's series, with terms 11 to 14
# traded for Chebyshev's on |r| ≤ ½ ln 2.
_SERIES = (
    1.0, 1.0000000000000067, 0.5000000000000019, 0.16666666666554392,
    0.04166666666648808, 0.008333333385671209, 0.0013888888952317937, 0.0001984117026668817,
    2.4801485479363404e-05, 2.7640182153096115e-06, 2.763264060292086e-07,
)  # fmt: skip


@inlined
def exp(x: Vector) -> Vector:
    """Compute e^x in each lane, for x ≤ 700, as 2^k e^r with a whole k and |r| ≤ ½ ln 2.

    The error is a few units in the last place, plus the effect of x's own rounding.
    """
    rounded = fma(x, splat(_LOG2_E), splat(_ROUNDER))
    k = rounded - splat(_ROUNDER)
    r = fma(k, splat(-_LN_2), x)

    # Horner's rule in r², for the even and the odd powers side by side.
    square = r * r
    even = fma(splat(_SERIES[10]), square, splat(_SERIES[8]))
    odd = splat(_SERIES[9])
    even = fma(even, square, splat(_SERIES[6]))
    odd = fma(odd, square, splat(_SERIES[7]))
    even = fma(even, square, splat(_SERIES[4]))
    odd = fma(odd, square, splat(_SERIES[5]))
    even = fma(even, square, splat(_SERIES[2]))
    odd = fma(odd, square, splat(_SERIES[3]))
    even = fma(even, square, splat(_SERIES[0]))
    odd = fma(odd, square, splat(_SERIES[1]))
    e_to_the_r = fma(odd, r, even)

    two_to_the_k = low_bits_as_exponent(rounded)
    value = e_to_the_r * two_to_the_k
    return where_less(x, splat(_UNDERFLOW), splat(0.0), value)


@subroutine
def softmax(
    logits: Floats, g: int, count: int, weight: float, normalisers: Floats, queue: Indices
) -> None:
    """Replace each column of logits[:g, :count] by `weight` times its softmax.

    `normalisers` is (2, columns). It receives each column's peak, and its sum of exponentials about
    that peak. So a column's log-sum-exp is normalisers[0] + log(normalisers[1]).

    Addresses in the prefetch `queue` are worked off along the way.
    """
    # Find each column's largest logit.
    for r in range(0, count, LANES):
        peak = load(logits, 0, r)
        for component in range(1, g):
            value = load(logits, component, r)
            peak = where_less(peak, value, value, peak)
        store(normalisers, 0, r, peak)

    # Exponentiate about the peak, so that nothing overflows, and sum.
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

    # Scale each column to sum to `weight`.
    for r in range(0, count, LANES):
        scale = splat(weight) / load(normalisers, 1, r)
        for component in range(g):
            store(logits, component, r, load(logits, component, r) * scale)
