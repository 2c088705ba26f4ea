"""Solving small positive definite systems by a square-root-free Cholesky factorisation."""

from math import nan

from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, fma, load, splat, splat_at, store
from emtool.support.arrays import Floats

# A pivot must lie strictly between 0 and this. That test also fails for infinity and NaN.
_PIVOT_LIMIT = 1e300


@kernel
def solve(system: Floats, right_at: int, right_end: int, factors: Floats) -> bool:
    """Turn [Σ | B] into [U | Σ⁻¹B], or return False if Σ is not positive definite.

    `system` has p rows. Σ is (p, p), and only its upper triangle counts. B lies in columns
    right_at:right_end. U is the upper triangle that elimination leaves, and det Σ is the product
    of its diagonal. `factors` is scratch space, (1, p), for −1 over each pivot.
    """
    p = system.shape[0]

    # Eliminate: clear row i left of the diagonal by adding multiples of the rows above it.
    for i in range(p):
        for j in range(i - i % LANES, right_end, LANES):
            row = load(system, i, j)
            for k in range(i):
                multiplier = splat_at(system, k, i) * splat_at(factors, 0, k)
                row = fma(multiplier, load(system, k, j), row)
            store(system, i, j, row)
        if not 0.0 < system[i, i] < _PIVOT_LIMIT:
            return False
        factors[0, i] = -1.0 / system[i, i]

    # Substitute back, from the last row up.
    for i in range(p - 1, -1, -1):
        for j in range(right_at, right_end, LANES):
            known_terms = splat(0.0)
            for k in range(p - 1, i, -1):
                known_terms = fma(splat_at(system, i, k), load(system, k, j), known_terms)
            solution = (known_terms - load(system, i, j)) * splat_at(factors, 0, i)
            store(system, i, j, solution)
    return True


@inlined
def invert_in_place(matrix: Floats, size: int) -> float:
    """Invert matrix[:size, :size], which has only a few rows, by Gauss-Jordan elimination.

    Returns its determinant, or NaN if it is not positive definite.
    """
    determinant = 1.0
    for k in range(size):
        pivot = matrix[k, k] if 0.0 < matrix[k, k] < _PIVOT_LIMIT else nan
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
