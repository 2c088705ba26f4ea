"""A linear model of the mean field h on the span of the last few exact passes.

The gradient of −W along a move Δs is ⟨Δφ, h⟩, where φ is the natural parameter. So ⟨Δφ, Δs⟩ is a
metric that no change of units alters, and in it −⟨Δφ, Δh⟩ has the eigenvalues 1 − λ, where λ are
EM's rates of convergence.
"""

from collections import deque

import numpy as np

from emtool.algorithms.path import Evaluation
from emtool.models.base import Model
from emtool.support.arrays import Floats

_POINTS = 5
_DEPENDENT = 1e-4


class Secants:
    def __init__(self, model: Model, first: Evaluation) -> None:
        self._model = model
        self._points = deque([first], _POINTS)

    def add(self, point: Evaluation) -> None:
        self._points.append(point)

    def extrapolated(self, here: Evaluation, reach: float) -> tuple[Floats, Floats, float]:
        """Newton's step in that span, going at most `reach` EM steps along any direction.

        Near a saddle that is the full reach away from it. Returns the new s, its predicted h, and
        the reach that was used.
        """
        others = [point for point in self._points if point is not here]
        if not others:
            return here.s, here.h, reach
        moves = np.array([point.s - here.s for point in others])
        changes = np.array([point.h - here.h for point in others])
        natural = np.array([self._model.natural(point.theta, point.s) for point in (*others, here)])
        duals = natural[:-1] - natural[-1]
        basis = _orthonormal(duals @ moves.T)
        if not len(basis):
            return here.s, here.h, reach
        rates, modes = _symmetric_eigh(-basis @ (duals @ changes.T) @ basis.T)
        times = 1 / np.maximum(rates, 1 / reach)
        weights = (times * (modes.T @ basis @ (duals @ here.h))) @ modes.T @ basis
        return here.s + weights @ moves, here.h + weights @ changes, float(times.max())


def _orthonormal(metric: Floats) -> Floats:
    """Combinations of the moves, a row each, without the nearly dependent ones."""
    lengths = np.diag(metric)
    if not (np.isfinite(metric).all() and (lengths > 0).any()):
        return np.empty((0, len(metric)))
    scale = 1 / np.sqrt(np.where(lengths > 0, lengths, np.inf))
    values, vectors = _symmetric_eigh(metric * scale * scale[:, None])
    kept = values > _DEPENDENT * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


def _symmetric_eigh(matrix: Floats) -> tuple[Floats, Floats]:
    return np.linalg.eigh((matrix + matrix.T) / 2)
