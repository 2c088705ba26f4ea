"""The two products of the Gaussian E-step, for users' compiled families.

The features of a point z are (1, z_1 … z_p, then z_i z_j for i ≤ j, row by row). With z_0 = 1,
they are all the products z_i z_j for 0 ≤ i ≤ j ≤ p, which is how they are computed here.

Unlike emtool's own kernels, these functions allocate their results.
"""

import numba
import numpy as np

from emtool.kernels.product import TILE_ROWS, add_pair_products, add_polynomials
from emtool.kernels.simd import LANES
from emtool.support.arrays import Floats, Indices


@numba.njit
def _padded(values: Floats, rows_of_ones: int, row_multiple: int, column_multiple: int) -> Floats:
    """A copy of a matrix under some rows of ones, filled out with zeros to these multiples."""
    height, width = values.shape
    padded_height = -(-(rows_of_ones + height) // row_multiple) * row_multiple
    padded_width = -(-width // column_multiple) * column_multiple
    out = np.zeros((padded_height, padded_width))
    for i in range(rows_of_ones + height):
        for j in range(width):
            out[i, j] = values[i - rows_of_ones, j] if i >= rows_of_ones else 1.0
    return out


@numba.njit
def _index_pairs(size: int) -> Indices:
    """All (i, j) with 0 ≤ i ≤ j < size, row by row, as the columns of a (2, pairs) array."""
    pairs = np.empty((2, size * (size + 1) // 2), np.int64)
    k = 0
    for i in range(size):
        for j in range(i, size):
            pairs[0, k] = i
            pairs[1, k] = j
            k += 1
    return pairs


@numba.njit
def quadratic_forms(coefficients: Floats, points: Floats) -> Floats:
    """Evaluate g quadratic polynomials at m points.

    This is the product with which emtool's own Gaussians get their log-densities. Call it from
    Python, or from compiled code such as a family's `log_densities`.

    The features of a point z are 1, then z_1 … z_p, and then z_i z_j for i ≤ j, row by row. That
    makes (p + 1)(p + 2) / 2 of them. For p = 2 they are (1, z_1, z_2, z_1², z_1 z_2, z_2²).

    Parameters
    ----------
    coefficients : ndarray of shape (g, n_features)
        A polynomial in each row, with a coefficient for each feature. Each product z_i z_j comes
        only once, so for zᵀAz with a symmetric A its coefficient is 2 A_ij if i < j.
    points : ndarray of shape (p, m)
        A point in each column, as in the `columns` that a family is given.

    Returns
    -------
    ndarray of shape (g, m)
        Entry (k, r) is the dot product of coefficients[k] with the features of point r.

    Raises
    ------
    ValueError
        If `coefficients` does not have a column for each feature.

    See Also
    --------
    feature_sums : Weighted sums of the same features.

    Examples
    --------
    Here is 1 + z_1 z_2 at the points (1, 2) and (3, 4):

    >>> import numpy as np
    >>> import emtool
    >>> coefficients = np.array([[1.0, 0, 0, 0, 1, 0]])
    >>> points = np.array([[1.0, 3], [2, 4]])
    >>> emtool.quadratic_forms(coefficients, points)
    array([[ 3., 13.]])
    """
    z = _padded(points, 1, 1, LANES)  # with z_0 = 1 on top
    pairs = _index_pairs(1 + len(points))
    n_features = pairs.shape[1]
    if coefficients.shape[1] != n_features:
        raise ValueError("there must be a coefficient for each feature")
    table = _padded(coefficients, 0, TILE_ROWS, 1)
    m = points.shape[1]
    out = np.zeros((len(table), z.shape[1]))
    # Every feature is a pair, so there is no linear part, and the pairs begin at column 0.
    add_polynomials(out, len(out), m, table, z, 0, 0, pairs[0], pairs[1], n_features)
    return out[: len(coefficients), :m]


@numba.njit
def feature_sums(weights: Floats, points: Floats) -> Floats:
    """Sum the quadratic features of m points, once with each of g rows of weights.

    With responsibilities for weights, this gives each component's mass and its first and second
    moments, as sums. Call it from Python, or from compiled code such as a family's `statistics`.

    The features of a point z are 1, then z_1 … z_p, and then z_i z_j for i ≤ j, row by row. That
    makes (p + 1)(p + 2) / 2 of them. For p = 2 they are (1, z_1, z_2, z_1², z_1 z_2, z_2²).

    Parameters
    ----------
    weights : ndarray of shape (g, m)
        In each row, a weight for each point. Weights may be negative, and need not sum to 1.
    points : ndarray of shape (p, m)
        A point in each column, as in the `columns` that a family is given.

    Returns
    -------
    ndarray of shape (g, n_features)
        Row k is the sum over r of weights[k, r] times the features of point r.

    Raises
    ------
    ValueError
        If `weights` does not have a column for each point.

    See Also
    --------
    quadratic_forms : Polynomials in the same features.

    Examples
    --------
    Here are Σ 1, Σ z and Σ z² over the three points 1, 2 and 3 on a line:

    >>> import numpy as np
    >>> import emtool
    >>> emtool.feature_sums(np.ones((1, 3)), np.array([[1.0, 2, 3]]))
    array([[ 3.,  6., 14.]])
    """
    z = _padded(points, 1, 1, LANES)  # with z_0 = 1 on top
    pairs = _index_pairs(1 + len(points))
    if weights.shape[1] != points.shape[1]:
        raise ValueError("there must be a weight for each point")
    table = _padded(weights, 0, TILE_ROWS, LANES)
    n_features = pairs.shape[1]
    # `add_pair_products` needs a spare column if the number of features is odd.
    out = np.zeros((len(table), n_features + 1))
    add_pair_products(out, len(out), 0, table, z, z.shape[1], pairs[0], pairs[1], n_features)
    return out[: len(weights), :n_features]
