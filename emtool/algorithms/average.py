"""The running average of a run's iterates, which any algorithm may report in their place.

The average is only reported. The algorithm goes on from its own Ŝ, and never sees the average.
"""

from emtool.kernels.jit import inlined
from emtool.kernels.vectors import move_towards
from emtool.support.arrays import Floats, aligned_zeros


@inlined
def add_iterate(average: Floats, s: Floats, k: int) -> None:
    """Add the k-th iterate `s` to the average, in place. k counts from 1.

    Iterate k ends up with a weight that grows as k³. So the early iterates, which are far from the
    optimum, fade without a burn-in that would have to be chosen.
    """
    move_towards(average, s, 4 / (k + 3))


class RunningAverage:
    """The average, `values`, of the `count` iterates since the last restart.

    The compiled loop adds its iterates itself and calls `note_added`. Others come through `follow`.
    """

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
            # An algorithm's opening may move Ŝ, though it is no update.
            self.values[:] = s

    def note_added(self, count: int, iteration: int) -> None:
        """Record that `count` more iterates, up to that iteration, have been added to `values`."""
        self.count += count
        self._iteration = iteration
