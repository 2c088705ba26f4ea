"""Solving small positive definite systems by a square-root-free Cholesky factorisation."""

from emtool.arrays import Floats
from emtool.kernels.jit import kernel
from emtool.kernels.simd import LANES, fma, load, splat, splat_at, store

SPARE_COLUMNS = LANES
"""Rows are combined two vectors at a time, which may run one vector past the last column."""


@kernel
def solve(system: Floats, right_at: int, right_end: int, factors: Floats) -> bool:
    """Turn [Σ | B] into [U | Σ⁻¹B], or return False if Σ is not positive definite.

    Only Σ's upper triangle counts. B lies in columns right_at:right_end, and det Σ is the
    product of U's diagonal. `factors` is scratch space, (2, p).
    """
    p = system.shape[0]
    for i in range(p):
        for k in range(i):
            factors[0, k] = -system[k, i] * factors[1, k]
        for j in range(i - i % LANES, right_end, 2 * LANES):
            low, high = load(system, i, j), load(system, i, j + LANES)
            for k in range(i):
                factor = splat_at(factors, 0, k)
                low = fma(factor, load(system, k, j), low)
                high = fma(factor, load(system, k, j + LANES), high)
            store(system, i, j, low)
            store(system, i, j + LANES, high)
        if not 0.0 < system[i, i] < 1e300:
            return False
        factors[1, i] = 1.0 / system[i, i]
    for i in range(p - 1, -1, -1):
        for j in range(right_at, right_end, 2 * LANES):
            low = high = splat(0.0)
            for k in range(p - 1, i, -1):
                factor = splat_at(system, i, k)
                low = fma(factor, load(system, k, j), low)
                high = fma(factor, load(system, k, j + LANES), high)
            scale = splat_at(factors, 1, i)
            store(system, i, j, (load(system, i, j) - low) * scale)
            store(system, i, j + LANES, (load(system, i, j + LANES) - high) * scale)
    return True
