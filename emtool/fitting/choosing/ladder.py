"""Which numbers of components to try, when none is given."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping

from emtool.fitting.rules import REACH, RUNG


def rungs(top: int) -> list[int]:
    """1 to 8, then 10, 12, 15, 18, 22 and so on."""
    found = [1]
    while found[-1] < top:
        found.append(min(top, found[-1] + max(1, int(RUNG * found[-1]))))
    return found


def numbers_to_try(
    criteria: Mapping[int, float], promising: Callable[[], int | None], top: int
) -> Iterator[int]:
    """Rungs around the best so far, then any that the scout prefers, then halfway to the nearest.

    The caller enters each number's criterion before it asks for the next.
    """
    ladder = rungs(top)
    while True:
        best = min(criteria, key=criteria.__getitem__, default=1)
        first = bisect_left(ladder, best) - 1
        last = bisect_left(ladder, best + REACH)
        around = [g for g in ladder[max(0, first) : last + 1] if g not in criteria]
        below = max((g for g in criteria if g < best), default=best)
        above = min((g for g in criteria if g > best), default=best)
        if g := next(iter(around), None) or promising():
            yield g
        elif max(best - below, above - best) > 1:
            yield (best + (above if above - best >= best - below else below)) // 2
        else:
            return
