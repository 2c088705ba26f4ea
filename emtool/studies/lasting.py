"""When a run has reached ε: at the first check from which it stays there for three more passes.

A noisy path dips below ε long before it settles, so its first hit mostly measures luck. A Monte
Carlo E-step leaves a floor of noise, and three passes may be one iterate. Such a run must stay for
as long again as it took to arrive.
"""

from collections.abc import Iterable

LASTING_PASSES = 3


class Stay:
    """Follows a run's checks, in order of the passes spent."""

    def __init__(self, is_random: bool = False) -> None:
        self._is_random = is_random
        self.began: float | None = None
        """The passes at the first of the latest unbroken checks within ε."""
        self.has_lasted = False

    def check(self, passes: float, within: bool) -> None:
        if not within:
            self.began = None
        elif self.began is None:
            self.began = passes
        self.has_lasted = self.began is not None and passes >= self.end(self.began) - 1e-9

    def end(self, began: float) -> float:
        """Of a stay that is long enough."""
        return began + max(LASTING_PASSES, began * self._is_random)


def lasting_hit(passes: Iterable[float], within: Iterable[bool]) -> float | None:
    """The passes at which a finished run reached ε, if it did."""
    stay = Stay()
    for check in zip(passes, within, strict=True):
        stay.check(*check)
        if stay.has_lasted:
            return stay.began
    return None
