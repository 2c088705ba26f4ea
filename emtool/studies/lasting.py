"""When a run has reached ε: at the first check from which it stays there for three more passes.

A noisy path dips below ε long before it settles, so its first hit mostly measures luck. A Monte
Carlo E-step leaves a floor of noise, and three passes may be one iterate. Such a run must stay for
as long again as it took to arrive.
"""

from collections.abc import Iterable

LASTING_PASSES = 3
_ROUNDING = 1e-9  # in passes: rounding must not make a stay look too short


class Stay:
    """Follows a run's checks, in order of the passes spent, to see whether it stays within ε."""

    def __init__(self, is_random: bool = False) -> None:
        """`is_random` says that the run has a Monte Carlo E-step."""
        self._is_random = is_random
        self.began: float | None = None
        """The passes at the first check of the present stay, or None while the run is above ε."""
        self.has_lasted = False

    def check(self, passes: float, within: bool) -> None:
        """Note whether the run is within ε after so many passes."""
        if not within:
            self.began = None
        elif self.began is None:
            self.began = passes
        self.has_lasted = self.began is not None and passes >= self.end(self.began) - _ROUNDING

    def end(self, began: float) -> float:
        """The passes at which a stay that `began` then has lasted long enough."""
        length = max(LASTING_PASSES, began) if self._is_random else LASTING_PASSES
        return began + length


def lasting_hit(passes: Iterable[float], within: Iterable[bool]) -> float | None:
    """The passes at which a finished run reached ε, if it did. Both have an item for each check."""
    stay = Stay()
    for passes_so_far, is_within in zip(passes, within, strict=True):
        stay.check(passes_so_far, is_within)
        if stay.has_lasted:
            return stay.began
    return None
