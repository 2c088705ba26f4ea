"""Solving small positive definite systems by a square-root-free Cholesky factorisation."""

from math import nan

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, fma, load, splat, splat_at, store
from emtool.support.arrays import Floats


@kernel
def solve(system: Floats, right_at: int, right_end: int, factors: Floats) -> bool:
    """Turn [Σ | B] into [U | Σ⁻¹B], or return False if Σ is not positive definite.

    Only Σ's upper triangle counts. B lies in columns right_at:right_end, and det Σ is the
    product of U's diagonal. `factors` is scratch space, (1, p).
    """
    p = system.shape[0]
    for i in range(p):
        for j in range(i - i % LANES, right_end, LANES):
            row = load(system, i, j)
            for k in range(i):
                row = fma(splat_at(system, k, i) * splat_at(factors, 0, k), load(system, k, j), row)
            store(system, i, j, row)
        if not 0.0 < system[i, i] < 1e300:
            return False
        factors[0, i] = -1.0 / system[i, i]
    for i in range(p - 1, -1, -1):
        for j in range(right_at, right_end, LANES):
            row = splat(0.0)
            for k in range(p - 1, i, -1):
                row = fma(splat_at(system, i, k), load(system, k, j), row)
            store(system, i, j, (row - load(system, i, j)) * splat_at(factors, 0, i))
    return True


@inlined
def invert_in_place(matrix: Floats, size: int) -> float:
    """Of a few rows, by Gauss-Jordan. Returns the determinant, or NaN if it is not definite."""
    determinant = 1.0
    for k in range(size):
        pivot = matrix[k, k] if 0.0 < matrix[k, k] < 1e300 else nan
        determinant = determinant * pivot
        matrix[k, k] = 1.0
        scale = 1.0 / pivot
        for j in range(size):
            matrix[k, j] *= scale
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant
