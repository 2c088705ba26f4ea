"""A linear model of the mean field h on the span of the last few exact passes.

The gradient of −W along a move Δs is ⟨Δφ, h⟩, where φ is the natural parameter. So ⟨Δφ, Δs⟩ is a
metric that no change of units alters, and in it −⟨Δφ, Δh⟩ has the eigenvalues 1 − λ, where λ are
EM's rates of convergence.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from emtool.algorithms.path import Evaluation
from emtool.models.base import Model
from emtool.support.arrays import Floats

_POINTS_KEPT = 5
# A direction is nearly dependent on the others if its eigenvalue is under this share of the top.
_DEPENDENCE_THRESHOLD = 1e-4


class Extrapolation(NamedTuple):
    """A point that the linear model proposes."""

    s: Floats
    h: Floats  # the mean field at s, as predicted
    reach: float  # the most EM steps that the move to s covers along any direction


class Secants:
    """Remembers the last few exact passes, and extrapolates from the differences between them."""

    def __init__(self, model: Model, first: Evaluation) -> None:
        self._model = model
        self._points = deque([first], maxlen=_POINTS_KEPT)

    def add(self, point: Evaluation) -> None:
        self._points.append(point)

    def extrapolate(self, current: Evaluation, reach: float) -> Extrapolation:
        """Take Newton's step for h = 0 from `current`, within the span of the remembered moves.

        The step goes at most `reach` EM steps along any direction. Near a saddle it goes the full
        reach away from the saddle. Without a usable move, it stays at `current`.
        """
        others = [point for point in self._points if point is not current]
        if not others:
            return Extrapolation(current.s, current.h, reach)

        # Each of Δs, Δh and Δφ has a row for each of the other points.
        delta_s = np.array([point.s - current.s for point in others])
        delta_h = np.array([point.h - current.h for point in others])
        phi = np.array([self._model.natural(point.theta, point.s) for point in others])
        delta_phi = phi - self._model.natural(current.theta, current.s)
        basis = _orthonormal_basis(delta_phi @ delta_s.T)
        if not len(basis):
            return Extrapolation(current.s, current.h, reach)

        # Along a mode, an EM step closes the share 1 − λ of the gap, and Newton's step is worth
        # 1 / (1 − λ) of them.
        shares, modes = _symmetric_eigh(-basis @ (delta_phi @ delta_h.T) @ basis.T)
        em_steps = 1 / np.maximum(shares, 1 / reach)
        gradient = modes.T @ basis @ (delta_phi @ current.h)  # of −W, along each mode
        weights = (em_steps * gradient) @ modes.T @ basis  # of the moves
        return Extrapolation(
            s=current.s + weights @ delta_s,
            h=current.h + weights @ delta_h,
            reach=float(em_steps.max()),
        )


def _orthonormal_basis(metric: Floats) -> Floats:
    """Find combinations of m moves that are orthonormal, given their (m, m) inner products.

    Returns (rank, m), with a combination in each row. Nearly dependent directions are left out.
    """
    squared_lengths = np.diag(metric)
    has_length = squared_lengths > 0
    if not (np.isfinite(metric).all() and has_length.any()):
        return np.empty((0, len(metric)))
    # Scale each move to unit length. A move without a positive length gets the scale 0.
    scale = 1 / np.sqrt(np.where(has_length, squared_lengths, np.inf))
    values, vectors = _symmetric_eigh(metric * scale * scale[:, None])
    kept = values > _DEPENDENCE_THRESHOLD * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


def _symmetric_eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """The rising eigenvalues, and the eigenvectors, of a matrix's symmetric part."""
    return np.linalg.eigh((matrix + matrix.T) / 2)
