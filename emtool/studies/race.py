"""Tuning within an allowance of passes: heats on a spread of settings, and then duels."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from math import inf, log, sqrt
from statistics import fmean, stdev
from typing import NamedTuple, Protocol

Setting = tuple[int, ...]

_HEATS_SHARE = 1 / 4
_HEAT_PASSES = 16
_LEAST_FIELD = 4
_FINALISTS = 3
_STARTS = (3, 6, 12)
_TELLING = 4  # starts, from which their spread can be judged
_LONGEST_COUNTED_RUN = 25  # passes; longer runs do not raise the allowance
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


class Effort(NamedTuple):
    """What one race may spend."""

    passes: float
    """At most."""
    runs: float = inf
    """Within that, the passes of so many of the leader's runs."""
    duel_share: float = 1.0
    """Of the budget, for one run. A run that needs more is judged by how far it has got."""
    share_while_far: float = 1.0
    """Of `runs`, while no run has reached ε and the leader's would not within the budget."""
    least_field: int = _LEAST_FIELD
    """The settings that the heats try in any case."""


def race(
    settings: Settings,
    attempt: Callable[[Setting, int, float], Attempt],
    effort: Effort,
    budget: float,
    guesses: Sequence[Setting] = (),
    leader: Setting | None = None,
) -> Winner:
    """The best setting found. `attempt(setting, start, passes)` makes one run.

    The heats run a spread of settings briefly from one start. Their winner is then challenged by
    the runners-up and by its own neighbours, on more and more shared starts. A challenger that
    falls clearly behind is dropped at once, so most of the allowance goes to close contests.

    The `guesses` open the heats, and the first is a challenger however it fares there. A given
    `leader` takes the place of the heats.
    """
    contest = _Race(settings, attempt, effort, budget)
    if leader is None:
        contest.heats(guesses)
    else:
        contest.leader = leader
        contest.rivals += guesses
    with suppress(_AllowanceSpent):
        for starts in _STARTS:
            contest.duels(starts)
        # What is left goes to farther settings, as the leader may be only a local optimum.
        contest.duels(_STARTS[-1], moves=2)
        contest.rivals += settings.spread(int(effort.passes))
        contest.duels(_STARTS[-1])
    tried = {contest.leader, *(setting for setting, _ in contest.runs)}
    return Winner(contest.leader, contest.spent, frozenset(tried))


class _AllowanceSpent(Exception):
    pass


class _Race:
    def __init__(
        self,
        settings: Settings,
        attempt: Callable[[Setting, int, float], Attempt],
        effort: Effort,
        budget: float,
    ) -> None:
        self._settings = settings
        self._attempt = attempt
        self._effort = effort
        self._budget = budget
        self._longest = max(min(budget, _HEAT_PASSES), effort.duel_share * budget)
        self.runs: dict[tuple[Setting, int], tuple[float, Attempt]] = {}
        """By setting and start: the passes that the run was allowed, and how it went."""
        self.spent = 0.0
        self.rivals: list[Setting] = []
        self.leader: Setting = ()

    def _allowance(self) -> float:
        """In passes. It follows what the leader's runs need, and shrinks if they are far from ε."""
        own = [run for (setting, _), (_, run) in self.runs.items() if setting == self.leader]
        if not own:
            return self._effort.passes
        lengths = [x.spent if x.reached else projected(x, self._budget) for x in own]
        runs = self._effort.runs
        if lengths[-1] > self._budget and not any(x.reached for _, x in self.runs.values()):
            runs *= self._effort.share_while_far
        return min(self._effort.passes, runs * min(fmean(lengths), _LONGEST_COUNTED_RUN))

    def _run(self, setting: Setting, start: int, cap: float) -> Attempt:
        attempt = self._attempt(setting, start, cap)
        self.runs[setting, start] = cap, attempt
        self.spent += max(1.0, attempt.spent)
        return attempt

    def heats(self, guesses: Sequence[Setting]) -> None:
        least = self._effort.least_field
        count = min(self._effort.runs, self._effort.passes / _HEAT_PASSES)
        cap = min(self._budget, _HEAT_PASSES)
        needs: dict[Setting, float] = {}
        for setting in dict.fromkeys([*guesses, *self._settings.spread(max(least, int(count)))]):
            attempt = self._run(setting, 0, cap)
            needs[setting] = projected(attempt, self._budget)
            if attempt.reached:
                cap = min(cap, _PATIENCE * needs[setting])
            self.leader = min(needs, key=needs.__getitem__)
            if len(needs) >= least and self.spent > _HEATS_SHARE * self._allowance():
                break
        self.rivals = [*guesses[:1], *sorted(needs, key=needs.__getitem__)[:_FINALISTS]]
        # Heats that end far short of ε reward a quick start, which says less than a good guess.
        has_arrived = self.runs[self.leader, 0][1].reached
        if guesses and not has_arrived and self.runs[guesses[0], 0][1].progress:
            self.leader = guesses[0]

    def _needs(self, setting: Setting, start: int, cap: float) -> float:
        allowed, attempt = self.runs.get((setting, start), (0.0, None))
        if attempt is None or (not attempt.reached and allowed < cap):
            left = self._allowance() - self.spent
            if left > 1:
                attempt = self._run(setting, start, min(cap, left))
            if attempt is None or (left < cap and not attempt.reached):
                raise _AllowanceSpent
        return projected(attempt, self._budget)

    def _lag(self, challenger: Setting, start: int) -> float:
        """ln of its passes over the leader's."""
        to_beat = self._needs(self.leader, start, self._longest)
        own = self._needs(challenger, start, min(self._longest, _PATIENCE * to_beat))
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

    def duels(self, starts: int, moves: int = 1) -> None:
        """Against all earlier rivals, and the settings within `moves` of the leader."""
        beaten = {self.leader}
        while True:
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
