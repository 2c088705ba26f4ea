"""Solving small positive definite systems by a square-root-free Cholesky factorisation."""

from emtool.kernels.jit import kernel
from emtool.kernels.simd import LANES, fma, load, splat, splat_at, store
from emtool.support.arrays import Floats

SPARE_COLUMNS = 3 * LANES
"""Rows are combined four vectors at a time, which may run three past the last column."""


@kernel
def solve(system: Floats, right_at: int, right_end: int, factors: Floats) -> bool:
    """Turn [Σ | B] into [U | Σ⁻¹B], or return False if Σ is not positive definite.

    Only Σ's upper triangle counts. B lies in columns right_at:right_end, and det Σ is the
    product of U's diagonal. `factors` is scratch space, (1, p).
    """
    p = system.shape[0]
    for i in range(p):
        for j in range(i - i % LANES, right_end, 4 * LANES):
            a, b = load(system, i, j), load(system, i, j + LANES)
            c, d = load(system, i, j + 2 * LANES), load(system, i, j + 3 * LANES)
            for k in range(i):
                x = splat_at(system, k, i) * splat_at(factors, 0, k)
                a, b = fma(x, load(system, k, j), a), fma(x, load(system, k, j + LANES), b)
                c = fma(x, load(system, k, j + 2 * LANES), c)
                d = fma(x, load(system, k, j + 3 * LANES), d)
            store(system, i, j, a)
            store(system, i, j + LANES, b)
            store(system, i, j + 2 * LANES, c)
            store(system, i, j + 3 * LANES, d)
        if not 0.0 < system[i, i] < 1e300:
            return False
        factors[0, i] = -1.0 / system[i, i]
    for i in range(p - 1, -1, -1):
        for j in range(right_at, right_end, 2 * LANES):
            low = high = splat(0.0)
            for k in range(p - 1, i, -1):
                factor = splat_at(system, i, k)
                low = fma(factor, load(system, k, j), low)
                high = fma(factor, load(system, k, j + LANES), high)
            scale = splat_at(factors, 0, i)
            store(system, i, j, (low - load(system, i, j)) * scale)
            store(system, i, j + LANES, (high - load(system, i, j + LANES)) * scale)
    return True
