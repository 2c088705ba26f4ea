"""The two products of the Gaussian E-step, for users' compiled families.

The features of a point z are (1, z_1 … z_p, then z_i z_j for i ≤ j, row by row).
"""

import numba
import numpy as np

from emtool.kernels.product import TILE_ROWS, add_pair_products, add_polynomials
from emtool.kernels.simd import LANES
from emtool.support.arrays import Floats, Indices


@numba.njit
def _padded(values: Floats, above: int, rows: int, columns: int) -> Floats:
    """Under `above` rows of ones, and with zeros up to multiples of these sizes."""
    height, width = values.shape
    out = np.zeros((-(-(above + height) // rows) * rows, -(-width // columns) * columns))
    for i in range(above + height):
        for j in range(width):
            out[i, j] = values[i - above, j] if i >= above else 1.0
    return out


@numba.njit
def _pairs(size: int) -> Indices:
    out = np.empty((2, size * (size + 1) // 2), np.int64)
    at = 0
    for i in range(size):
        for j in range(i, size):
            out[0, at] = i
            out[1, at] = j
            at = at + 1
    return out


@numba.njit
def quadratic_forms(coefficients: Floats, points: Floats) -> Floats:
    """(g, features) and (p, m) → (g, m): each row of coefficients times each point's features."""
    z = _padded(points, 1, 1, LANES)
    pairs = _pairs(1 + len(points))
    if coefficients.shape[1] != pairs.shape[1]:
        raise ValueError("there must be a coefficient for each feature")
    table = _padded(coefficients, 0, TILE_ROWS, 1)
    m = points.shape[1]
    out = np.zeros((len(table), z.shape[1]))
    add_polynomials(out, len(out), m, table, z, 0, 0, pairs[0], pairs[1], pairs.shape[1])
    return out[: len(coefficients), :m]


@numba.njit
def feature_sums(weights: Floats, points: Floats) -> Floats:
    """(g, m) and (p, m) → (g, features): the points' features, summed with each row of weights."""
    z = _padded(points, 1, 1, LANES)
    pairs = _pairs(1 + len(points))
    if weights.shape[1] != points.shape[1]:
        raise ValueError("there must be a weight for each point")
    each = _padded(weights, 0, TILE_ROWS, LANES)
    count = pairs.shape[1]
    out = np.zeros((len(each), count + 1))
    add_pair_products(out, len(out), 0, each, z, z.shape[1], pairs[0], pairs[1], count)
    return out[: len(weights), :count]
