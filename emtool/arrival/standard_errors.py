"""Standard errors from the two maps.

The limit solves mean s̄_i(T(s)) = s, so its variance is (I − J)⁻¹ Cov(s̄_i) (I − J)⁻ᵀ / n, and T's
derivative carries that to θ. This is a sandwich estimate: it holds even if the model is not true.

s̄ depends on s only through θ. So T's derivative is applied first, and J is then needed only on the
free parameters. It is taken there by central differences, at two passes for each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emtool.arrival.em_map import EMMap, Point
from emtool.arrival.identification import flat_gap
from emtool.models.base import Model, Theta
from emtool.support.arrays import Floats, row_chunks

_LEAST_STEP = 1e-5
"""A difference's step, in standard deviations of a row's statistic."""
_LEAST_VARIANCE = 1e-6
"""A direction in which the rows vary less, relative to the entries' sizes, is stepped as if so."""
_LARGEST_ROUNDING = 1e-8
"""A number is measured in units so large that rounding moves its slope by no more than this."""
_LEAST_SINGULAR_VALUE = 1e-6
"""A combination of the numbers that T moves by fewer units is fixed, as the sum of weights is."""
_LEAST_LOADING = 1e-3
"""A number is not identified if a flat direction of unit length moves it by more units."""


class Errors(NamedTuple):
    """What the data say about m numbers that describe θ."""

    standard_errors: Floats  # (m,)
    is_unidentified: np.ndarray  # (m,)
    n_free: int
    """How many of the numbers can vary on their own."""


def standard_errors(em_map: EMMap, limit: Point, numbers: Callable[[Theta], Floats]) -> Errors:
    """Find the standard errors of `numbers(θ)` at EM's limit. Raises OutsideDomain.

    The numbers must hold all of θ that s̄ depends on.
    """
    model = em_map.model

    def after_m_step(s: Floats) -> Floats:
        return numbers(model.T(s))

    def after_em_step(s: Floats) -> Floats:
        return after_m_step(em_map.full_pass(model.T(s)).s_bar)

    moves, variances = _principal_moves(model, limit)
    step = max(_LEAST_STEP, model.rounding(limit.theta.parameters) ** (1 / 3))
    slopes = _derivative(after_m_step, limit.s, moves, step)
    rounding = np.finfo(float).eps * np.abs(numbers(limit.theta)) / step
    units = np.maximum(np.linalg.norm(slopes, axis=1), rounding / _LARGEST_ROUNDING)
    units[units == 0] = 1.0
    slopes /= units[:, None]

    # The r free directions of the numbers are the columns of `basis`, (m, r).
    basis, lengths, combinations = np.linalg.svd(slopes, full_matrices=False)
    is_free = lengths > _LEAST_SINGULAR_VALUE
    basis = basis[:, is_free]
    images = _derivative(after_em_step, limit.s, combinations[is_free] @ moves, step)
    jacobian = basis.T @ (images / units[:, None]) / lengths[is_free]
    noise = basis.T @ slopes * np.sqrt(variances)

    flat, projector = _flat_directions(jacobian, em_map.total)
    identity = np.eye(len(jacobian))
    # Along a flat direction I − J has no inverse. The numbers that it leaves alone need none.
    response = np.linalg.solve(identity - jacobian + projector, identity - projector)
    errors = units * np.linalg.norm(basis @ response @ noise, axis=1) / np.sqrt(em_map.total)
    errors[np.linalg.norm(slopes, axis=1) < _LEAST_SINGULAR_VALUE] = 0.0
    loadings = np.linalg.norm(basis @ flat, axis=1)
    return Errors(errors, loadings > _LEAST_LOADING, len(jacobian))


def _derivative(
    function: Callable[[Floats], Floats], s: Floats, moves: Floats, step: float
) -> Floats:
    """Differentiate the function along each of k moves of s. The result is (m, k)."""
    changes = [function(s + step * move) - function(s - step * move) for move in moves]
    return np.transpose(changes) / (2 * step)


def _principal_moves(model: Model, limit: Point) -> tuple[Floats, Floats]:
    """Find a move along each principal axis of the rows' statistics, and their variance in moves.

    A move is one standard deviation long, so a short step keeps a narrow component's variance
    positive. It is longer only where the rows hardly vary, as along a ridge.
    """
    squares, covariance = _row_moments(model, limit)
    sizes = np.sqrt(np.maximum(squares, limit.s**2))
    entries = np.flatnonzero(sizes)  # The others are padding.
    sizes = sizes[entries]
    variances, axes = np.linalg.eigh(covariance[np.ix_(entries, entries)] / np.outer(sizes, sizes))
    squared_lengths = variances.clip(_LEAST_VARIANCE)
    moves = np.zeros((len(entries), len(limit.s)))
    moves[:, entries] = (axes * np.sqrt(squared_lengths)).T * sizes
    return moves, variances.clip(0) / squared_lengths


def _row_moments(model: Model, limit: Point) -> tuple[Floats, Floats]:
    """The rows' mean square of each entry of s̄_i, and n times the covariance of their mean.

    A whole weight stands for so many rows. Any other is a sampling weight, which counts twice.
    """
    weights = np.ones(model.n) if model.row_weights is None else model.row_weights
    are_repeats = not (weights % 1).any()
    counts = weights if are_repeats else weights**2
    size = len(limit.s)
    squares = np.zeros(size)
    covariance = np.zeros((size, size))
    for rows in row_chunks(len(weights), size):
        statistics = model.own_row_statistics(limit.theta.packed, np.arange(rows.start, rows.stop))
        squares += weights[rows] @ np.square(statistics)
        deviations = (statistics - limit.s_bar) * np.sqrt(counts[rows, None])
        covariance += deviations.T @ deviations
    total = weights.sum()
    return squares / total, covariance / (total - 1)


def _flat_directions(jacobian: Floats, total: float) -> tuple[Floats, Floats]:
    """An orthonormal basis, (r, k), of J's flat directions, and J's own projector on them."""
    from scipy.linalg import schur

    def is_flat(real: float, imaginary: float) -> bool:
        return 1 - real < flat_gap(total)

    _, right, k = schur(jacobian, sort=is_flat)
    _, left, _ = schur(jacobian.T, sort=is_flat)
    right = right[:, :k]
    left = left[:, :k]
    return right, right @ np.linalg.solve(left.T @ right, left.T)
