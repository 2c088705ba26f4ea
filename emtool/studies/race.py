"""Tuning within an allowance of passes: heats on a spread of settings, and then duels."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf, log, sqrt
from statistics import fmean, stdev
from typing import NamedTuple, Protocol

Setting = tuple[int, ...]
"""An index on each axis of a grid."""

_HEATS_SHARE = 1 / 4  # of the allowance
_HEAT_PASSES = 16  # the most for one run in the heats
_LEAST_FIELD = 4  # the settings that the heats try in any case
_FINALISTS = 3  # the best settings of the heats, which go on to the duels
_DUEL_STARTS = (3, 6, 12)  # the shared starts in each round of duels
_STARTS_FOR_A_SPREAD = 4  # from this many starts on, the spread of their lags can be judged
_LONGEST_COUNTED_RUN = 25  # passes; longer runs do not raise the allowance
_PATIENCE = 2  # a run is cut short at this many times the passes of the one to beat
_MARGIN = 0.2  # in ln(passes): about the noise between two runs from one start
_LEAST_GAIN = 0.02  # in ln(passes): checks come once a pass, so less means nothing
_GREATEST_LEAD = log(3)  # one start cannot count for more than this in a duel
_HOPELESS = 100  # times the budget: the score of a run that diverges or makes no progress


class Settings(Protocol):
    """The settings that a race may try, such as a `Grid` or a `Shortlist`."""

    def spread(self, count: int) -> Sequence[Setting]:
        """About `count` settings that cover the grid, or all if there are no more."""

    def neighbours(self, setting: Setting) -> Sequence[Setting]:
        """The settings that are one move away."""


class Shortlist(NamedTuple):
    """Settings between which to choose, with no search beyond them."""

    settings: Sequence[Setting]

    def spread(self, count: int) -> Sequence[Setting]:
        return list(dict.fromkeys(self.settings))

    def neighbours(self, setting: Setting) -> Sequence[Setting]:
        return []


class Attempt(NamedTuple):
    """How one run of one setting went."""

    passes: float
    """The passes up to ε, or to the end of a run that did not reach it."""
    reached: bool
    progress: float
    """The share of the way to ε, on a logarithmic scale; 0 if the run diverged."""
    spent: float
    """All the run's passes, including those that showed that it stays within ε."""


class Winner(NamedTuple):
    """The best setting of a race, with the passes that the race spent and the settings it tried."""

    setting: Setting
    spent: float
    tried: frozenset[Setting]


def progress(first: float, last: float, epsilon: float) -> float:
    """The share of the way to ε, on a logarithmic scale, of an error that fell from `first`.

    The result is 0 unless the `last` error lies between `first` and ε.
    """
    if not epsilon < last <= first < inf:
        return 0.0
    return log(first / last) / log(first / epsilon)


def projected_passes(attempt: Attempt, budget: float) -> float:
    """The passes to ε. A run that was cut short is taken to go on at its average rate."""
    passes = max(attempt.passes, 1.0)
    if attempt.reached:
        return passes
    worst = _HOPELESS * budget
    if not attempt.progress:
        return worst
    return min(worst, passes / attempt.progress)


class Effort(NamedTuple):
    """What one race may spend."""

    passes: float
    """The most passes that all its runs may take together."""
    runs: float = inf
    """Within that limit, the race may spend the passes of this many of the leader's runs."""
    duel_share: float = 1.0
    """The share of the budget for one run of a duel. A longer run is judged by its progress."""
    share_while_far: float = 1.0
    """The share of `runs` while no run has reached ε, and the leader would overrun the budget."""
    least_field: int = _LEAST_FIELD
    """The number of settings that the heats try in any case."""


def race(
    settings: Settings,
    attempt: Callable[[Setting, int, float], Attempt],
    effort: Effort,
    budget: float,
    guesses: Sequence[Setting] = (),
    leader: Setting | None = None,
) -> Winner:
    """Search for the setting that reaches ε in the fewest passes.

    `attempt(setting, start, passes)` makes one run of at most so many passes. `budget` is the most
    that any run may take.

    The heats run a spread of settings briefly from one start. Their winner is then challenged by
    the runners-up and by its own neighbours, on more and more shared starts. A challenger that
    falls clearly behind is dropped at once, so most of the allowance goes to close contests.

    The `guesses` open the heats, and the first is a challenger however it fares there. A given
    `leader` takes the place of the heats.
    """
    contest = _Race(settings, attempt, effort, budget)
    if leader is None:
        contest.run_heats(guesses)
    else:
        contest.leader = leader
        contest.rivals += guesses

    with suppress(_AllowanceSpent):
        for n_starts in _DUEL_STARTS:
            contest.run_duels(n_starts)
        # What is left goes to farther settings, as the leader may be only a local optimum.
        contest.run_duels(_DUEL_STARTS[-1], moves=2)
        contest.rivals += settings.spread(int(effort.passes))
        contest.run_duels(_DUEL_STARTS[-1])

    tried = {setting for setting, _ in contest.attempts}
    tried.add(contest.leader)
    return Winner(contest.leader, contest.spent, frozenset(tried))


class _AllowanceSpent(Exception):
    """The race cannot afford the run that it needs next."""


class _Race:
    """A race in progress. The heats run from start 0, and the duels from starts 1, 2 and so on."""

    def __init__(
        self,
        settings: Settings,
        attempt: Callable[[Setting, int, float], Attempt],
        effort: Effort,
        budget: float,
    ) -> None:
        self._settings = settings
        self._make_attempt = attempt
        self._effort = effort
        self._budget = budget
        self._duel_cap = max(min(budget, _HEAT_PASSES), effort.duel_share * budget)
        self.attempts: dict[tuple[Setting, int], Attempt] = {}
        """The latest run of each setting from each start."""
        self._caps: dict[tuple[Setting, int], float] = {}
        """The passes that each of those runs was allowed."""
        self.spent = 0.0
        self.rivals: list[Setting] = []
        self.leader: Setting = ()

    def _allowance(self) -> float:
        """The passes that the whole race may spend, by what the leader's runs have needed.

        The allowance shrinks while those runs are far from ε.
        """
        lengths = []
        for (setting, _), attempt in self.attempts.items():
            if setting == self.leader:
                lengths.append(attempt.spent if attempt.reached else self._projected(attempt))
        if not lengths:
            return self._effort.passes

        n_runs = self._effort.runs
        is_too_slow = lengths[-1] > self._budget
        if is_too_slow and not any(attempt.reached for attempt in self.attempts.values()):
            n_runs *= self._effort.share_while_far
        run_length = min(fmean(lengths), _LONGEST_COUNTED_RUN)
        return min(self._effort.passes, n_runs * run_length)

    def _projected(self, attempt: Attempt) -> float:
        return projected_passes(attempt, self._budget)

    def _run(self, setting: Setting, start: int, cap: float) -> Attempt:
        """Make and charge one run of at most `cap` passes."""
        attempt = self._make_attempt(setting, start, cap)
        self.attempts[setting, start] = attempt
        self._caps[setting, start] = cap
        self.spent += max(1.0, attempt.spent)
        return attempt

    def run_heats(self, guesses: Sequence[Setting]) -> None:
        """Run the guesses and a spread of settings briefly, to find a leader and its rivals."""
        least_field = self._effort.least_field
        affordable_runs = min(self._effort.runs, self._effort.passes / _HEAT_PASSES)
        spread = self._settings.spread(max(least_field, int(affordable_runs)))

        cap = min(self._budget, _HEAT_PASSES)
        needed: dict[Setting, float] = {}
        for setting in dict.fromkeys([*guesses, *spread]):
            attempt = self._run(setting, 0, cap)
            needed[setting] = self._projected(attempt)
            if attempt.reached:
                cap = min(cap, _PATIENCE * needed[setting])
            self.leader = min(needed, key=needed.__getitem__)
            if len(needed) >= least_field and self.spent > _HEATS_SHARE * self._allowance():
                break

        finalists = sorted(needed, key=needed.__getitem__)[:_FINALISTS]
        self.rivals = [*guesses[:1], *finalists]
        # Heats that end far short of ε reward a quick start, which says less than a good guess.
        leader_has_arrived = self.attempts[self.leader, 0].reached
        if guesses and not leader_has_arrived and self.attempts[guesses[0], 0].progress:
            self.leader = guesses[0]

    def _passes_needed(self, setting: Setting, start: int, cap: float) -> float:
        """The projected passes to ε, from a run of up to `cap` passes.

        An earlier run serves if it reached ε or was allowed as much. Raises _AllowanceSpent if the
        allowance cuts a new run short of ε.
        """
        attempt = self.attempts.get((setting, start))
        if attempt is not None and (attempt.reached or self._caps[setting, start] >= cap):
            return self._projected(attempt)

        passes_left = self._allowance() - self.spent
        if passes_left > 1:
            attempt = self._run(setting, start, min(cap, passes_left))
        if attempt is None or (passes_left < cap and not attempt.reached):
            raise _AllowanceSpent
        return self._projected(attempt)

    def _lag(self, challenger: Setting, start: int) -> float:
        """The logarithm of the challenger's passes over the leader's, within ±_GREATEST_LEAD."""
        leader_passes = self._passes_needed(self.leader, start, self._duel_cap)
        cap = min(self._duel_cap, _PATIENCE * leader_passes)
        challenger_passes = self._passes_needed(challenger, start, cap)
        lag = log(challenger_passes / leader_passes)
        return max(-_GREATEST_LEAD, min(_GREATEST_LEAD, lag))

    def _beats_leader(self, challenger: Setting, n_starts: int) -> bool:
        """Hold one duel, start by start, and end it early if the challenger cannot win."""
        lags = []
        for start in range(1, n_starts + 1):
            lags.append(self._lag(challenger, start))
            is_clearly_behind = sum(lags) > _MARGIN * sqrt(len(lags))
            if is_clearly_behind:
                return False
            # Where runs vary little, a few starts show that the challenger cannot gain enough.
            if len(lags) >= _STARTS_FOR_A_SPREAD:
                lowest_likely_lag = fmean(lags) - 2 * stdev(lags) / sqrt(len(lags))
                if lowest_likely_lag > -_LEAST_GAIN:
                    return False
        return fmean(lags) < -_LEAST_GAIN

    def _known_lag(self, challenger: Setting) -> float:
        """The challenger's mean lag over the duels' runs so far, or 0 if it is untried."""
        lags = []
        start = 1
        while (challenger, start) in self.attempts and (self.leader, start) in self.attempts:
            challenger_passes = self._projected(self.attempts[challenger, start])
            leader_passes = self._projected(self.attempts[self.leader, start])
            lags.append(log(challenger_passes / leader_passes))
            start += 1
        return sum(lags) / len(lags) if lags else 0.0

    def _near_leader(self, moves: int) -> list[Setting]:
        """The settings within so many moves of the leader, with repeats."""
        near = [self.leader]
        for _ in range(moves):
            farther: list[Setting] = []
            for setting in near:
                farther += self._settings.neighbours(setting)
            near = farther + near
        return near

    def run_duels(self, n_starts: int, moves: int = 1) -> None:
        """Let each earlier rival, and each setting within `moves` of the leader, challenge once.

        The most promising goes first. A winner takes the lead, and brings in its own neighbours.
        """
        have_duelled = {self.leader}
        while True:
            self.rivals = list(dict.fromkeys([*self.rivals, *self._near_leader(moves)]))
            waiting = [setting for setting in self.rivals if setting not in have_duelled]
            if not waiting:
                return
            challenger = min(waiting, key=self._known_lag)
            have_duelled.add(challenger)
            if self._beats_leader(challenger, n_starts):
                self.leader = challenger
