"""Whether other parameters fit the data just as well as those at EM's limit."""

from math import sqrt

from emtool.arrival.em_map import EMMap, Point
from emtool.arrival.linearisation import Linearisation

_LEAST_ROWS_FOR_FLATNESS = 1000
"""Fewer rows tell little even about a model that is identified."""
_SETTLING_ROUNDS = 3
_SETTLING_REACH = 300.0
"""Settling reaches a ridge, but does not wander along it."""
_SETTLING_ERROR = 1e-3


def flat_gap(n: float) -> float:
    """A direction is flat if 1 − rate is below this.

    All n rows then tell less about it than one row would if its hidden values were known.
    """
    return 1 / max(n, _LEAST_ROWS_FOR_FLATNESS)


def may_be_flat(rate: float, n: float) -> bool:
    """Whether a rate could be 1, given that it was measured near the limit and on n rows."""
    return 1 - rate < 1e-3 + 0.5 / sqrt(n)


def settle(em_map: EMMap, point: Point) -> Point:
    """From near the limit, go so close to it that a flat direction's rate is 1 to many digits."""
    for _ in range(_SETTLING_ROUNDS):
        linearisation = Linearisation(em_map, point)
        linearisation.solve(point.h, lambda solution: solution.relative_error < _SETTLING_ERROR)
        landing = em_map.at(linearisation.newton_step(_SETTLING_REACH))
        point = em_map.at(landing.s_bar)
    return point


def is_flat(em_map: EMMap, near_limit: Point) -> bool:
    """Whether the likelihood is flat along some direction at the limit. Raises OutsideDomain."""
    linearisation = Linearisation(em_map, settle(em_map, near_limit))
    if not may_be_flat(linearisation.find_rate(), em_map.total):
        return False
    return abs(1 - linearisation.refined_rate()) < flat_gap(em_map.total)
