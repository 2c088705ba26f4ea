"""Stopping an algorithm that would go on for ever without ever spending its budget.

A budget is checked when the algorithm pauses, and is spent by E-steps. So there are two ways to
escape it: to pause for ever without an E-step, and to work for ever without a pause.
"""

from emtool.errors import Stuck

_MOST_CALLS = 100_000
"""An algorithm may pause, or make an M-step, this many times in a row without using the data."""
_MOST_PASSES = 5000
"""One update may outspend the whole budget, but only up to this many passes or `_MOST_CALLS`."""


class Watchdog:
    """Follows one path, whose observations number n. Work is in conditional expectations."""

    def __init__(self, n: int) -> None:
        self.budget = 0.0
        """All the work that the run may do, if its driver knows that."""
        self._n = n
        self._work_at_pause = 0
        self._idle_pauses = 0
        self._work_at_call = 0
        self._idle_calls = 0
        self._calls_since_pause = 0

    def is_idle_after_pause(self, work: int) -> bool:
        """Note a pause, and say whether the algorithm has long stopped using the data."""
        self._idle_pauses = self._idle_pauses + 1 if work == self._work_at_pause else 0
        self._work_at_pause = work
        self._idle_calls = 0
        self._calls_since_pause = 0
        return self._idle_pauses > _MOST_CALLS

    def note_call(self, work: int) -> None:
        """Note a call to either map, and raise Stuck if the present update will not end."""
        self._idle_calls = self._idle_calls + 1 if work == self._work_at_call else 0
        self._work_at_call = work
        self._calls_since_pause += 1
        if self._idle_calls > _MOST_CALLS:
            raise Stuck("one update goes on making M-steps without using the data")
        spent = work - self._work_at_pause
        is_long = self._calls_since_pause > _MOST_CALLS or spent > _MOST_PASSES * self._n
        if is_long and spent > self.budget:
            raise Stuck("one update has spent more than the whole budget, and has not ended")
