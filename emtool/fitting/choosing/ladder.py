"""Which numbers of components to try, when none is given.

Trying every number would be slow. So the search climbs a ladder whose rungs grow farther apart,
and then bisects around the best rung.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping

from emtool.fitting.rules import REACH_PAST_BEST, RUNG_GROWTH


def rungs(top: int) -> list[int]:
    """List the ladder's numbers: 1 to 8, then 10, 12, 15, 18, 22 and so on, ending at `top`."""
    ladder = [1]
    while ladder[-1] < top:
        step = max(1, int(RUNG_GROWTH * ladder[-1]))
        ladder.append(min(top, ladder[-1] + step))
    return ladder


def numbers_to_try(
    criteria: Mapping[int, float], promising: Callable[[], int | None], top: int
) -> Iterator[int]:
    """Yield numbers of components, up to `top`, until the best one's neighbours have been tried.

    The rungs around the best so far come first. Next comes any number that `promising` suggests,
    and last the midpoints between the best and its nearest tried neighbours.

    The caller must enter each number's criterion in `criteria` before it asks for the next.
    """
    ladder = rungs(top)
    while True:
        best = min(criteria, key=criteria.__getitem__, default=1)
        untried = [g for g in _rungs_around(best, ladder) if g not in criteria]
        if untried:
            yield untried[0]
        elif suggested := promising():
            yield suggested
        elif midpoint := _midpoint_beside(best, criteria):
            yield midpoint
        else:
            return


def _rungs_around(best: int, ladder: list[int]) -> list[int]:
    """The rungs from the last one below `best` to the first one that is far enough past it."""
    first = max(0, bisect_left(ladder, best) - 1)
    last = bisect_left(ladder, best + REACH_PAST_BEST)
    return ladder[first : last + 1]


def _midpoint_beside(best: int, tried: Collection[int]) -> int | None:
    """The middle of the wider gap between `best` and its tried neighbours, if there is a gap."""
    below = max((g for g in tried if g < best), default=best)
    above = min((g for g in tried if g > best), default=best)
    farther = above if above - best >= best - below else below
    if abs(farther - best) <= 1:
        return None
    return (best + farther) // 2
