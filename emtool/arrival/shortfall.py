"""How far short of its limit a run of `run` or `compare` ended. The run is not charged for this."""

from collections.abc import Callable
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from emtool.arrival.climb import climb, is_saddle
from emtool.arrival.em_map import EMMap, Point
from emtool.arrival.linearisation import Linearisation
from emtool.errors import InputError, OutsideDomain
from emtool.models.base import Model

FAR = 1.0
"""A run that could gain more nats than this has not arrived."""

_TOLERANCE = 0.05
_RELATIVE_TOLERANCE = 0.05
"""The estimate is good enough once the part that is only predicted is this small."""

# The estimate gets passes in inverse proportion to their cost, observations × statistic, within
# these limits. It also gets no more than the run's own passes, twice over, and some to spare.
_WORK = 4e8
_LEAST_PASSES = 12
_MOST_PASSES = 300
_SPARE_PASSES = 40


class Shortfall(NamedTuple):
    """The entries of a run's record that say where it ended. None stands for unknown."""

    remaining_nats: float | None = None
    """The gain still to come in the total log-likelihood; only a lower bound if `still_moving`."""
    em_rate: float | None = None
    """The factor by which an EM step near the limit shrinks the distance to it, from 0 to 1."""
    still_moving: bool = False
    """Whether no limit was found nearby, as near a saddle."""

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Shortfall":
        """Read it from a record, which lacks these entries if an earlier release wrote it."""
        return cls(**{name: record[name] for name in cls._fields if name in record})

    @property
    def is_far(self) -> bool:
        return self.remaining_nats is not None and self.remaining_nats > FAR


def estimate_shortfall(
    model: Model, end: Point, passes_of_run: float, on_pass: Callable[[], None]
) -> Shortfall:
    """Climb on from where a run ended, for a few passes, and report what is left to gain."""
    if not model.has_exact_map:
        return Shortfall()
    affordable = np.clip(_WORK / (model.n * len(end.s)), _LEAST_PASSES, _MOST_PASSES)
    em_map = EMMap(model, model.n, min(affordable, _SPARE_PASSES + 2 * passes_of_run), on_pass)
    try:
        with np.errstate(all="ignore"):
            return _climb_from(em_map, end)
    except (OutsideDomain, np.linalg.LinAlgError):
        # EM runs into the edge of T's domain from here, as when a component collapses.
        return Shortfall(still_moving=True)
    except InputError:
        # A plug-in has refused a statistic that its run never gave it.
        return Shortfall()


def _climb_from(em_map: EMMap, end: Point) -> Shortfall:
    if not isfinite(end.neg_w):  # A plug-in's objective may be a mere placeholder.
        return Shortfall(em_rate=min(1.0, Linearisation(em_map, end).find_rate()))
    # One EM step wipes out most of a stochastic algorithm's noise, and any negative mass.
    stepped = em_map.at(end.s_bar)
    arrival = climb(em_map, stepped, _TOLERANCE, _RELATIVE_TOLERANCE)
    rate = arrival.linearisation.find_rate()
    if is_saddle(rate, em_map.total):  # It may be the rounding of a short difference.
        rate = max(0.0, arrival.linearisation.refined_rate())
    is_certain = arrival.is_certain and not is_saddle(rate, em_map.total)

    gained = em_map.total * (arrival.point.neg_w - end.neg_w)
    remaining = gained + arrival.remaining if is_certain else gained
    return Shortfall(max(0.0, float(remaining)), min(1.0, rate), still_moving=not is_certain)
