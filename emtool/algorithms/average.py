"""The running average of a run's iterates, which any algorithm may report in their place.

It is only reported. The algorithm goes on from its own Ŝ, and never sees it.
"""

from emtool.kernels.jit import inlined
from emtool.kernels.vectors import move_towards
from emtool.support.arrays import Floats, aligned_zeros


@inlined
def add_iterate(average: Floats, s: Floats, k: int) -> None:
    """Take in the k-th iterate, for k from 1.

    Iterate k ends up with a weight that grows as k³. So the early iterates, which are far from the
    optimum, fade without a burn-in that would have to be chosen.
    """
    move_towards(average, s, 4 / (k + 3))


class RunningAverage:
    def __init__(self, s: Floats) -> None:
        self.values = aligned_zeros(len(s))
        self.restart(s, iteration=0)

    def restart(self, s: Floats, iteration: int) -> None:
        """Forget the iterates so far. `s` is the run's Ŝ at that iteration."""
        self.values[:] = s
        self.count = 0
        self._iteration = iteration

    def follow(self, s: Floats, iteration: int) -> None:
        """Catch up with a run that has paused, at most one update later."""
        if iteration > self._iteration:
            add_iterate(self.values, s, self.count + 1)
            self.note_added(1, iteration)
        elif not self.count:
            self.values[:] = s  # an algorithm's opening may move Ŝ, though it is no update

    def note_added(self, count: int, iteration: int) -> None:
        """`values` has taken in so many more iterates, up to that iteration."""
        self.count += count
        self._iteration = iteration
