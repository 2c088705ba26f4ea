"""Going on to EM's limit by damped Newton steps, to reach it or to learn how far it is."""

from math import inf
from typing import NamedTuple

from emtool.arrival.em_map import EMMap, Point
from emtool.arrival.identification import flat_gap
from emtool.arrival.linearisation import LONGEST_REACH, Linearisation, Solution
from emtool.errors import OutsideDomain

_RATE_ERROR = 3e-6
"""A rate that comes from one-sided differences may be off by this much."""
_NEAR_NATS = 0.02
_STEPS_WHEN_NEAR = 6
"""Once so few nats remain, so many steps reach the optimum. Anything that is still predicted after
them is the pull of a prior along a ridge, and gains no likelihood."""
_FLAT_MARGIN = 30
"""A direction that counts as flat may be this much flatter still, and yet lead to a gain."""
_LIKELY_SLOWNESS = 100
"""When the passes have run out, an estimate is believed if it would hold up along a direction
that takes this many EM steps."""
_ROUGH_ERROR = 0.03
"""A step that will be followed by another needs no smaller relative residual than this."""
_FINE_ERROR = 1e-3
"""The relative residual for a model without φ, whose residuals cannot be put in nats."""
_MEASURED_MARGIN = 1000
"""Along a bent ridge, each of many Newton steps gains little. Near a peak, they soon gain this much
less than the tolerance."""
_FIRST_RETREAT = 1000.0
_LEAST_REACH = 2.0
"""A step's reach is the most EM steps that it may cover. After a failure it falls from the first of
these to the second, and then a plain EM step is taken."""
_SLACK = 1.0
"""With floors or priors in T, the likelihood may fall on the way to the fixed point. A step may
lose this many nats if it brings that point nearer."""


class Arrival(NamedTuple):
    """Where a climb ended."""

    point: Point
    gained: float
    """The nats by which the total log-likelihood rose on the way."""
    remaining: float
    """The nats that are estimated to lie beyond `point`, or infinity if that is not known."""
    linearisation: Linearisation
    """The last one that was made, at `point` or just before it."""

    @property
    def is_certain(self) -> bool:
        return self.remaining < inf


def is_saddle(rate: float, n: float) -> bool:
    """Whether EM leaves along some direction, by more than flatness or rounding would explain."""
    return rate > 1 + max(flat_gap(n) / _FLAT_MARGIN, _RATE_ERROR)


def climb(em_map: EMMap, start: Point, tolerance: float, relative: float = 0.0) -> Arrival:
    """Climb until the gain that remains is negligible, or the map's passes are spent.

    Negligible is under `tolerance` nats, plus the share `relative` of the gain so far. Raises
    OutsideDomain if EM itself cannot go on.
    """
    point = start
    reach = LONGEST_REACH
    steps_when_near = 0
    while True:
        gained = em_map.total * (point.neg_w - start.neg_w)
        negligible = tolerance + relative * abs(gained)
        linearisation = Linearisation(em_map, point)
        solution = _solve_for_h(em_map, linearisation, negligible)
        is_peak = not is_saddle(linearisation.rate, em_map.total)
        predicted = _predicted_gain(em_map, solution, negligible) if is_peak else inf
        if predicted < negligible or em_map.passes_left < 2:
            return Arrival(point, gained, predicted, linearisation)
        if predicted < _NEAR_NATS or steps_when_near:
            steps_when_near += 1
        if steps_when_near > _STEPS_WHEN_NEAR and predicted < _NEAR_NATS:
            return Arrival(point, gained, 0.0, linearisation)

        reached, reach_used = _step(em_map, linearisation, reach)
        if not em_map.model.knows_natural and is_peak:
            # Without φ, only the likelihood itself can tell what Newton's step is worth.
            change = em_map.total * (reached.neg_w - point.neg_w)
            was_whole = reach_used * (1 - linearisation.rate) > 1
            is_spent = _MEASURED_MARGIN * abs(change) < tolerance
            if was_whole and solution.relative_error < _ROUGH_ERROR and is_spent:
                return Arrival(reached, gained + change, 0.0, linearisation)
        point = reached
        reach = min(LONGEST_REACH, 8 * reach_used)


def last_step(em_map: EMMap, arrival: Arrival) -> Point:
    """Take the Newton step that an arrival has judged negligible, since it is known already."""
    if em_map.passes_left < 2:
        return arrival.point
    return _tried_step(em_map, arrival.linearisation, LONGEST_REACH) or arrival.point


def _solve_for_h(em_map: EMMap, linearisation: Linearisation, negligible: float) -> Solution:
    """Find Newton's step: roughly if the climb must go on anyway, and otherwise finely."""

    def is_good(solution: Solution) -> bool:
        if not em_map.model.knows_natural:
            return solution.relative_error < _FINE_ERROR
        if em_map.total * solution.gain > negligible:
            return solution.relative_error < _ROUGH_ERROR
        # What is left unexplained must be negligible even if it lies along a flat direction.
        slowness = min(_FLAT_MARGIN / flat_gap(em_map.total), LONGEST_REACH)
        return slowness * _unexplained_nats(em_map, solution) < negligible

    return linearisation.solve(linearisation.point.h, is_good)


def _unexplained_nats(em_map: EMMap, solution: Solution) -> float:
    """What one EM step along the solution's residual would gain."""
    return em_map.total * solution.error**2 / 2


def _predicted_gain(em_map: EMMap, solution: Solution, negligible: float) -> float:
    """The nats that Newton's step should gain, or infinity if the solution does not tell."""
    if not em_map.model.knows_natural:
        is_fixed_point = not solution.error and not len(solution.coordinates)
        return 0.0 if is_fixed_point else inf
    unexplained = _unexplained_nats(em_map, solution)
    gain = abs(em_map.total * solution.gain) + unexplained
    return gain if _LIKELY_SLOWNESS * unexplained < max(gain, negligible) else inf


def _step(em_map: EMMap, linearisation: Linearisation, reach: float) -> tuple[Point, float]:
    """Take the longest step within `reach` that makes progress. Returns the reach that it had."""
    while reach >= _LEAST_REACH and em_map.passes_left >= 2:
        candidate = _tried_step(em_map, linearisation, reach)
        if candidate is not None:
            return candidate, reach
        # A reach far beyond what the slowest direction needs would give the same step again.
        needed = 1 / max(abs(1 - linearisation.rate), 1 / LONGEST_REACH)
        reach = min(reach / 4, needed, _FIRST_RETREAT)
    if em_map.passes_left < 1:
        return linearisation.point, 1.0
    return em_map.at(linearisation.point.s_bar), 1.0


def _tried_step(em_map: EMMap, linearisation: Linearisation, reach: float) -> Point | None:
    """Spend two passes on a step. Returns where it led, or None if that is no progress."""
    try:
        # A plain EM step follows, which brings back any entry that has overshot 0.
        landing = em_map.full_pass(em_map.model.T(linearisation.newton_step(reach)))
        candidate = em_map.at(landing.s_bar)
        return candidate if _is_progress(em_map, linearisation.point, candidate) else None
    except OutsideDomain:
        return None


def _is_progress(em_map: EMMap, before: Point, after: Point) -> bool:
    loss = em_map.total * (before.neg_w - after.neg_w)
    rounding = 1e-13 * em_map.total * abs(before.neg_w)
    if loss <= rounding:
        return True
    if not (em_map.model.knows_natural and loss < _SLACK):
        return False
    return em_map.step_gain(after) < em_map.step_gain(before) / 4
