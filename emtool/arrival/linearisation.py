"""The Jacobian J at one point, on a Krylov subspace that grows by one pass at a time.

A product J·v is a difference of F along v. Lengths are measured by ⟨Δφ, Δs⟩ if the model knows its
natural parameter φ. That length has no units, half its square is in nats a row, and J is symmetric
in it. For any other model, each entry of a move is measured against that entry's own size.

SciPy's Krylov solvers would do for any one question. Here the gain, the damped steps and the rate
share one subspace, since each of its directions costs a pass.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from emtool.arrival.em_map import EMMap, Point
from emtool.errors import OutsideDomain
from emtool.models.base import Theta
from emtool.support.arrays import Floats

LONGEST_REACH = 1e6
"""No step is worth more EM steps than this, as a difference cannot resolve a slower direction."""

_PROBE_LENGTH = 1e-6
"""A difference's step. Its errors from curvature and from rounding are then both about as large.
It is longer if θ itself is coarsely rounded, as a mean of 1e9 with a deviation of 1 is."""
_MOST_PROBES = 5
_NEGLIGIBLE_LENGTH = 1e-12
"""A shorter residual is rounding."""
_LEAST_RELATIVE_SIZE = 1e-2
"""Without φ, an entry near 0 is measured against this share of a typical entry."""
_MOST_DIRECTIONS = 60
_MOST_STORED_NUMBERS = 1 << 26
_RATE_RESIDUAL = 1e-3
"""If (I − J) x = r is solved this well for a random r, no slower direction is left to find."""
_RATE_RESIDUAL_WITHOUT_NATURAL = 1e-7
"""J is then not symmetric, and a slow direction may be a very small part of r."""


class _Probe(NamedTuple):
    """A short move along some vector, before any pass has been spent on it."""

    move: Floats
    theta: Theta  # T(s + move)
    dual: Floats  # the covector whose product with a vector is its inner product with the move
    length: float
    vector_length: float


class Solution(NamedTuple):
    """An answer to (I − J) x = r within the subspace."""

    coordinates: Floats  # of x, (m,)
    gain: float  # ½ ⟨r, x⟩, which for r = h is what Newton's step gains a row
    error: float  # the residual's length
    relative_error: float  # that length over r's


class Linearisation:
    """J at `point`, as far as it is known. The subspace has m nearly orthonormal directions."""

    def __init__(self, em_map: EMMap, point: Point) -> None:
        self.point = point
        self._map = em_map
        self._model = em_map.model
        if self._model.knows_natural:
            self._phi = self._model.natural(point.theta, point.s).copy()
        self._probe_length = max(_PROBE_LENGTH, sqrt(self._model.rounding(point.theta.parameters)))
        sizes = np.maximum(np.abs(point.s), np.abs(point.s_bar))
        typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        self._sizes = sizes + _LEAST_RELATIVE_SIZE * typical

        # Each of these has a row for each direction v.
        self._directions: Floats = np.empty((0, len(point.s)))
        self._duals = self._directions
        self._images = self._directions  # J·v
        self._projected: Floats = np.empty((0, 0))
        """J within the subspace, (m, m)."""
        self._gram_inverse = self._projected
        self.rate = 0.0
        """J's largest eigenvalue in the subspace. It rises towards the true one as that grows."""

    def newton_step(self, reach: float) -> Floats:
        """The statistic after Newton's step, damped to `reach` EM steps, and then one EM step."""
        coordinates = self._solve_within(self.point.h, reach)
        return self.point.s_bar + coordinates @ self._images

    def solve(self, right: Floats, is_good: Callable[[Solution], bool]) -> Solution:
        """Grow the subspace until the solution of (I − J) x = `right` is good, or it must stop."""
        first = self._probe(right)
        right_length = first.vector_length if first else 0.0
        while True:
            coordinates = self._solve_within(right, LONGEST_REACH)
            growth = 1 + self._damping(LONGEST_REACH)
            residual = right + coordinates @ (self._images - growth * self._directions)
            probe = self._probe(residual) if len(coordinates) else first
            error = probe.vector_length if probe else 0.0
            gain = 0.5 * float(coordinates @ (self._duals @ right))
            if probe is None or error < _NEGLIGIBLE_LENGTH:
                return Solution(coordinates, gain, 0.0, 0.0)
            solution = Solution(coordinates, gain, error, error / right_length)
            if is_good(solution) or not self._can_grow():
                return solution
            self._add(probe)

    def find_rate(self) -> float:
        """Look beyond the directions that h leads to, and return J's largest eigenvalue."""
        noise = np.random.default_rng(0).normal(size=len(self.point.s))
        knows_natural = self._model.knows_natural
        probe = self._probe(noise * (self.point.s_bar if knows_natural else self._sizes))
        if probe is None or self._map.passes_left < 1:
            return self.rate
        # Nearly all of the noise may lie in directions that J erases. So the search begins at J·v.
        image = self._image_of(probe)
        enough = _RATE_RESIDUAL if knows_natural else _RATE_RESIDUAL_WITHOUT_NATURAL
        self.solve(image, lambda solution: solution.relative_error < enough)
        return self.rate

    def refined_rate(self) -> float:
        """Measure the rate again by a central difference along the slowest direction: 2 passes."""
        values, vectors = np.linalg.eig(self._projected)
        slowest = vectors[:, values.real.argmax()].real
        move = sqrt(self._probe_length) / 10 * slowest @ self._directions
        s = self.point.s
        ahead = self._map.full_pass(self._model.T(s + move)).s_bar
        behind = self._map.full_pass(self._model.T(s - move)).s_bar
        dual = slowest @ self._duals
        return float(dual @ (ahead - behind) / (2 * dual @ move))

    def _can_grow(self) -> bool:
        has_room = 3 * self._directions.size < _MOST_STORED_NUMBERS
        return has_room and len(self._directions) < _MOST_DIRECTIONS and self._map.passes_left >= 1

    def _damping(self, reach: float) -> float:
        """What is added to I − J. At a saddle it turns the step round, so that it leads away."""
        return 2 * max(0.0, self.rate - 1) + 1 / reach

    def _solve_within(self, right: Floats, reach: float) -> Floats:
        """Solve the damped system in the subspace, leaving a residual that is orthogonal to it."""
        identity = np.eye(len(self._projected))
        matrix = (1 + self._damping(reach)) * identity - self._projected
        within = self._gram_inverse @ (self._duals @ right)
        return np.asarray(np.linalg.solve(matrix, within), float)

    def _image_of(self, probe: _Probe) -> Floats:
        """J times the probe's direction. This costs a pass."""
        return (self._map.full_pass(probe.theta).s_bar - self.point.s_bar) / probe.length

    def _add(self, probe: _Probe) -> None:
        self._images = np.vstack([self._images, self._image_of(probe)])
        self._directions = np.vstack([self._directions, probe.move / probe.length])
        self._duals = np.vstack([self._duals, probe.dual / probe.length])
        self._gram_inverse = np.asarray(np.linalg.pinv(self._duals @ self._directions.T), float)
        self._projected = self._gram_inverse @ (self._duals @ self._images.T)
        self.rate = max(0.0, float(np.linalg.eigvals(self._projected).real.max()))

    def _probe(self, vector: Floats) -> _Probe | None:
        """Find a move along the vector of about the probe's length. This costs M-steps only.

        The result is None if the vector has no length, as when T does not depend on it. Raises
        OutsideDomain if T is undefined even very near the point.
        """
        relative_length = float(np.linalg.norm(vector / self._sizes))
        if not relative_length > 0:
            return None
        share = self._probe_length / relative_length
        # A move that φ hardly notices must still stay short beside the statistic itself.
        largest_share = 1000 * share
        probe = None
        for _ in range(_MOST_PROBES):
            try:
                probe = self._probe_at(share * vector, share)
            except OutsideDomain:
                share /= 100
                largest_share = share
                continue
            if probe is None:
                return None
            wanted = min(largest_share, share * self._probe_length / probe.length)
            if 0.1 < wanted / share < 10:
                return probe
            share = wanted
        if probe is None:
            raise OutsideDomain("T is undefined right beside Ŝ")
        return probe

    def _probe_at(self, move: Floats, share: float) -> _Probe | None:
        s = self.point.s + move
        theta = self._model.T(s)
        if self._model.knows_natural:
            dual = self._model.natural(theta, s) - self._phi
        else:
            dual = move / self._sizes**2
        squared_length = float(dual @ move)
        if not squared_length > 0:
            return None
        length = sqrt(squared_length)
        return _Probe(move, theta, dual, length, length / share)
