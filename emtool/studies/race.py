"""Tuning within an allowance of passes: heats on a spread of settings, and then duels."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from math import inf, log, sqrt
from statistics import fmean, stdev
from typing import NamedTuple, Protocol

Setting = tuple[int, ...]

_HEATS_SHARE, _LEAST_PASSES, _LEAST_FIELD, _FINALISTS = 1 / 3, 16, 4, 4
_STARTS, _TELLING = (2, 4, 8, 16), 4
_PATIENCE = 2  # a run is cut short at this many times the passes of the one to beat
_MARGIN = 0.2  # in ln(passes): about the noise between two runs from one start
_LEAST_GAIN = 0.02  # in ln(passes): checks come once a pass, so less means nothing
_GREATEST_LEAD = log(3)  # one start cannot count for more than this in a duel
_HOPELESS = 100  # times the budget: the score of a run that diverges or makes no progress


class Settings(Protocol):
    def spread(self, count: int) -> Sequence[Setting]:
        """About `count` settings that cover the grid, or all if there are no more."""

    def neighbours(self, setting: Setting) -> Sequence[Setting]: ...


class Shortlist(NamedTuple):
    """Settings between which to choose, with no search beyond them."""

    settings: Sequence[Setting]

    def spread(self, count: int) -> Sequence[Setting]:
        return list(dict.fromkeys(self.settings))

    def neighbours(self, setting: Setting) -> Sequence[Setting]:
        return []


class Attempt(NamedTuple):
    passes: float
    """Up to ε, or to the end of a run that did not reach it."""
    reached: bool
    progress: float
    """The share of the way to ε, on a logarithmic scale; 0 if the run diverged."""
    spent: float
    """All its passes, with those that showed ε to last."""


class Winner(NamedTuple):
    setting: Setting
    spent: float
    tried: frozenset[Setting]


def progress(first: float, last: float, epsilon: float) -> float:
    return log(first / last) / log(first / epsilon) if epsilon < last <= first < inf else 0.0


def projected(attempt: Attempt, budget: float) -> float:
    """The passes to ε if a run that was cut short went on at its average rate."""
    if attempt.reached:
        return max(attempt.passes, 1.0)
    worst = _HOPELESS * budget
    return min(worst, max(attempt.passes, 1.0) / attempt.progress) if attempt.progress else worst


def race(
    settings: Settings,
    attempt: Callable[[Setting, int, float], Attempt],
    allowance: float,
    budget: float,
    least_field: int = _LEAST_FIELD,
) -> Winner:
    """The best setting found. `attempt(setting, start, passes)` makes one run.

    The heats run a spread of settings briefly from one start. Their winner is then challenged by
    the runners-up and by its own neighbours, on more and more shared starts. A challenger that
    falls clearly behind is dropped at once, so most of the allowance goes to close contests.
    """
    contest = _Race(settings, attempt, allowance, budget)
    contest.heats(least_field)
    with suppress(_AllowanceSpent):
        for stage, starts in enumerate(_STARTS):
            contest.duels(starts, (allowance - contest.spent) / (len(_STARTS) - stage))
        # What is left goes to farther settings, as the leader may be only a local optimum.
        contest.duels(_STARTS[-1], inf, moves=2)
        contest.rivals += settings.spread(int(allowance))
        contest.duels(_STARTS[-1], inf)
    return Winner(contest.leader, contest.spent, frozenset(each for each, _ in contest.runs))


class _AllowanceSpent(Exception):
    pass


class _Race:
    def __init__(
        self,
        settings: Settings,
        attempt: Callable[[Setting, int, float], Attempt],
        allowance: float,
        budget: float,
    ) -> None:
        self._settings, self._attempt = settings, attempt
        self._allowance, self._budget = allowance, budget
        self.runs: dict[tuple[Setting, int], tuple[float, Attempt]] = {}
        """By setting and start: the passes that the run was allowed, and how it went."""
        self.spent = 0.0
        self.rivals: list[Setting] = []
        self.leader: Setting = ()

    def _run(self, setting: Setting, start: int, cap: float) -> Attempt:
        attempt = self._attempt(setting, start, cap)
        self.runs[setting, start] = cap, attempt
        self.spent += max(1.0, attempt.spent)
        return attempt

    def heats(self, least_field: int) -> None:
        share = _HEATS_SHARE * self._allowance
        field = self._settings.spread(max(least_field, int(share / _LEAST_PASSES)))
        cap, needs = min(self._budget, max(_LEAST_PASSES, share / len(field))), {}
        for setting in field:
            attempt = self._run(setting, 0, cap)
            needs[setting] = projected(attempt, self._budget)
            cap = min(cap, _PATIENCE * needs[setting]) if attempt.reached else cap
        self.rivals = sorted(needs, key=needs.__getitem__)[:_FINALISTS]
        self.leader = self.rivals[0]

    def _needs(self, setting: Setting, start: int, cap: float) -> float:
        allowed, attempt = self.runs.get((setting, start), (0.0, None))
        if attempt is None or (not attempt.reached and allowed < cap):
            left = self._allowance - self.spent
            if left > 1:
                attempt = self._run(setting, start, min(cap, left))
            if attempt is None or (left < cap and not attempt.reached):
                raise _AllowanceSpent
        return projected(attempt, self._budget)

    def _lag(self, challenger: Setting, start: int) -> float:
        """ln of its passes over the leader's."""
        to_beat = self._needs(self.leader, start, self._budget)
        own = self._needs(challenger, start, min(self._budget, _PATIENCE * to_beat))
        return max(-_GREATEST_LEAD, min(_GREATEST_LEAD, log(own / to_beat)))

    def _wins(self, challenger: Setting, starts: int) -> bool:
        lags = []
        for start in range(1, starts + 1):
            lags.append(self._lag(challenger, start))
            if sum(lags) > _MARGIN * sqrt(start):
                return False
            # Where runs vary little, a few show that it cannot gain enough.
            if start >= _TELLING and fmean(lags) - 2 * stdev(lags) / sqrt(start) > -_LEAST_GAIN:
                return False
        return fmean(lags) < -_LEAST_GAIN

    def _known_lag(self, challenger: Setting) -> float:
        """The mean over the duels' runs so far. An untried challenger counts as level."""
        lags = []
        for start in count(1):
            both = [self.runs.get((setting, start)) for setting in (challenger, self.leader)]
            if not all(both):
                break
            own, to_beat = (projected(run[1], self._budget) for run in both if run)
            lags.append(log(own / to_beat))
        return sum(lags) / len(lags) if lags else 0.0

    def duels(self, starts: int, share: float, moves: int = 1) -> None:
        """Against all earlier rivals, and the settings within `moves` of the leader."""
        end, beaten = self.spent + share, {self.leader}
        while self.spent < end:
            near = [self.leader]
            for _ in range(moves):
                near = [there for here in near for there in self._settings.neighbours(here)] + near
            self.rivals = list(dict.fromkeys([*self.rivals, *near]))
            waiting = [setting for setting in self.rivals if setting not in beaten]
            if not waiting:
                return
            challenger = min(waiting, key=self._known_lag)
            beaten.add(challenger)
            if self._wins(challenger, starts):
                self.leader = challenger
