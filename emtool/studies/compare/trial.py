"""One run of a comparison, and what it scores."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import floor, inf, isnan, nan
from typing import Any, NamedTuple

from emtool.algorithms.guard import Guard
from emtool.algorithms.launch import Algo, launch
from emtool.algorithms.path import Evaluation, SamplePath
from emtool.errors import Idle, OutsideDomain, Setback
from emtool.kernels.clock import wait_for_compiler
from emtool.models.base import FullPass, Theta
from emtool.options.tables import Options
from emtool.running.choice import tuning_for
from emtool.running.task import Context
from emtool.studies.compare.case import Case
from emtool.studies.dependence import LOOSER
from emtool.studies.lasting import LASTING_PASSES, Stay
from emtool.support.arrays import Floats

MEAN_FIELD = "mean-field"
LIKELIHOOD = "likelihood"
MOST_RETREATS = 20
"""By then the step size is a millionth of what it was."""
_SLACK = 1.0  # nats over all rows that the likelihood may fall without a retreat, as in SQUAREM
_SETTLED = 1e-16  # of its largest ‖h‖²: a run has stopped moving
_CLOSELY_DRAWN_PASSES = 20  # up to here a scoring run's curve has a point at every pass
_CHECKED = ("passes", "seconds", "retreats", "m_steps", "h_sq", "neg_w")

TrialLog = dict[str, Any]
"""`checks`, with a list for each of _CHECKED; `end`, its score if it did not reach ε; `is_random`,
of its E-step; `start`, the `h_sq` and `neg_w` before any work; and the `cause` of a divergence."""


@dataclass(frozen=True)
class Rules:
    score: str
    epsilon: float
    passes: float
    helped: bool

    def distance(self, h_sq: float, neg_w: float, best: float) -> float:
        """What must fall to ε. `best` is the likelihood to aim at, if that is the score."""
        return h_sq if self.score == MEAN_FIELD else best - neg_w


@dataclass(frozen=True)
class Trial:
    case: str
    algo: Algo
    settings: Options
    """For whatever the algorithm's own values leave open."""
    seed: int  # of the start and of the batches
    rules: Rules
    best: float = nan
    """The likelihood to aim at. Until that is known, a run so scored goes on while it moves."""
    tuning: bool = False
    """Only its score is wanted, and no curve of the likelihood."""


class Score(NamedTuple):
    status: str  # reached, ran out, diverged, or diverged in the warm-up
    passes: float
    seconds: float
    retreats: int
    m_steps: int  # the paper's K_Opt


class _Arrival:
    """The rule of `Stay` within a budget. A retreat ends a stay, as it is no step of the method."""

    def __init__(self, budget: float, is_random: bool) -> None:
        self.stay = Stay(is_random)
        self._budget = budget
        self._retreats = 0.0

    def is_decided(self, passes: float, retreats: float, within: bool) -> bool:
        if retreats > self._retreats:
            self.stay.check(passes, False)
        self._retreats = retreats
        in_time = self.stay.began is not None or passes < self._budget + 1
        self.stay.check(passes, within and in_time)
        return self.stay.has_lasted or (self.stay.began is None and passes >= self._budget)


def score(outcome: TrialLog, rules: Rules, best: float = nan) -> Score:
    checks = outcome["checks"]
    arrival = _Arrival(rules.passes, outcome["is_random"])
    columns = (checks[name] for name in ("passes", "retreats", "h_sq", "neg_w"))
    for passes, retreats, h_sq, neg_w in zip(*columns, strict=True):
        if arrival.is_decided(passes, retreats, rules.distance(h_sq, neg_w, best) <= rules.epsilon):
            break
    if not arrival.stay.has_lasted:
        return Score(**outcome["end"])
    k = checks["passes"].index(arrival.stay.began)
    return Score("reached", *(checks[name][k] for name in Score._fields[1:]))


def final_likelihood(outcome: TrialLog) -> float:
    """NaN if the run diverged: a collapsing component can have any likelihood."""
    return outcome["checks"]["neg_w"][-1] if outcome["end"]["status"] == "ran out" else nan


def begin(
    algo: Algo, settings: Options, case: Case, seed: int, context: Context
) -> tuple[SamplePath, Theta, FullPass]:
    model, start = case.build(seed, context.cancel)
    at_start = model.full_pass(start)
    path = SamplePath(model, start, at_start.s_bar, tuning_for(algo, settings, case.n), seed)
    return path, start, at_start


def run_trial(trial: Trial, cases: Mapping[str, Case], context: Context) -> TrialLog:
    return _Run(trial, cases[trial.case], context).outcome()


class _Iterate(NamedTuple):
    """The first after a whole pass of work."""

    s: Floats
    passes: float
    seconds: float
    retreats: int
    m_steps: int
    ce_count: int


class _Run:
    """It is checked, free of charge, at the first iterate after each whole pass of work.

    A check costs us a pass, and while ε is far most can be left out. A stay lasts three passes, so
    a check in every third meets it. The iterates in between are kept, and are checked only then.
    """

    def __init__(self, trial: Trial, case: Case, context: Context) -> None:
        self._trial = trial
        self._context = context
        self._path, start, at_start = begin(trial.algo, trial.settings, case, trial.seed, context)
        helped = trial.rules.helped and not trial.algo.tunes_itself
        self._guard = Guard(self._path, start, at_start, _SLACK / case.n, MOST_RETREATS * helped)
        self._path.review = self._guard.review
        self._path.pause_ce = 0
        # Where the aim is still unknown, ε may be met at any time up to the end of the budget.
        self._aimless = trial.rules.score == LIKELIHOOD and isnan(trial.best)
        budget = trial.rules.passes
        is_random = self._path.model.is_random
        budget = Stay(is_random).end(budget + 1) if self._aimless else budget
        self._arrival = _Arrival(budget, is_random)
        self._checks: dict[str, list[float]] = {key: [] for key in _CHECKED}
        self._checked: tuple[Evaluation, int] | None = None
        self._unchecked: list[_Iterate] = []
        self._check_due = 0.0
        """In passes."""

    def outcome(self) -> TrialLog:
        path = self._path
        start = {} if self._trial.tuning else self._at_start()
        status = cause = None
        while not status:
            try:
                self._follow()
                status = "ran out"
            except (OutsideDomain, Setback) as trouble:
                if not self._retreat(trouble):
                    status = "diverged in the warm-up" if path.warming_up else "diverged"
                    cause = str(trouble)
        end = Score(status, path.passes, path.seconds, self._guard.retreats, path.m_steps)
        return {
            "checks": self._checks,
            "end": end._asdict(),
            "is_random": path.model.is_random,
            "start": start,
            "cause": cause,
        }

    def _at_start(self) -> dict[str, float]:
        """Where the curves begin. It is no check: an algorithm is scored only by what it yields."""
        try:
            return {"h_sq": self._path.h_sq(), "neg_w": self._path.evaluate().full.neg_w()}
        except OutsideDomain:
            return {}

    def _retreat(self, trouble: BaseException) -> bool:
        # A check is exact, and no algorithm with a Monte Carlo E-step may have that.
        may_salvage = isinstance(trouble, OutsideDomain) and not self._path.model.is_random
        if may_salvage:
            self._evaluate_last_valid()
        self._unchecked.clear()
        self._check_due = 0.0
        with self._path.timed():
            if may_salvage and self._checked:
                self._guard.salvage(*self._checked)
            return self._guard.retreat()

    def _evaluate_last_valid(self) -> None:
        for iterate in reversed(self._unchecked):
            with suppress(OutsideDomain):
                self._checked = self._path.evaluate(iterate.s), iterate.ce_count
                return

    def _follow(self) -> None:
        path = self._path
        try:
            for _ in launch(self._trial.algo, path):
                if path.ce_count >= path.pause_ce:
                    self._keep_iterate(path.passes)
                    is_free = path.has_evaluated(path.reported)
                    if (is_free or path.passes >= self._check_due) and self._check():
                        return
                    path.pause_ce = (floor(path.passes) + 1) * path.model.n
                self._context.checkpoint(self._context.progress)
                wait_for_compiler()
        except Idle:  # a plug-in may rest once it has converged, and then stays where it is
            self._keep_iterate(path.passes)
            self._check()
            self._keep_iterate(self._arrival.stay.end(path.passes))
            self._check()
            if not (self._arrival.stay.has_lasted or self._aimless):
                raise

    def _keep_iterate(self, passes: float) -> None:
        path = self._path
        work = passes, path.seconds, self._guard.retreats, path.m_steps, path.ce_count
        self._unchecked.append(_Iterate(path.reported.copy(), *work))

    def _check(self) -> bool:
        """Check the latest iterate, and those before it if ε is near. Whether the run is over."""
        trial = self._trial
        *skipped, latest = self._unchecked
        point, h_sq, neg_w = self._measured(latest)
        # The report scores the same runs by a looser ε too.
        near = trial.rules.epsilon if trial.tuning else LOOSER * trial.rules.epsilon
        is_near = self._aimless or trial.rules.distance(h_sq, neg_w, trial.best) <= near
        for iterate in skipped if is_near else ():
            self._record(iterate, *self._measured(iterate)[1:])
        self._unchecked.clear()
        self._checked = point, latest.ce_count
        is_drawn_closely = not trial.tuning and latest.passes < _CLOSELY_DRAWN_PASSES
        gap = 0 if is_near or is_drawn_closely else LASTING_PASSES - 0.5
        self._check_due = min(latest.passes + gap, trial.rules.passes)
        return self._record(latest, h_sq, neg_w)

    def _measured(self, iterate: _Iterate) -> tuple[Evaluation, float, float]:
        """Its full pass, its ‖h‖², and its −W if that is wanted."""
        point = self._path.evaluate(iterate.s)
        h_sq = self._path.h_sq(iterate.s)
        needs_likelihood = self._trial.rules.score == LIKELIHOOD or not self._trial.tuning
        return point, h_sq if h_sq < inf else 1e300, point.full.neg_w() if needs_likelihood else nan

    def _record(self, iterate: _Iterate, h_sq: float, neg_w: float) -> bool:
        """Whether the run is over."""
        values = iterate._asdict() | {"h_sq": h_sq, "neg_w": neg_w}
        for name, column in self._checks.items():
            column.append(values[name])
        rules = self._trial.rules
        if self._aimless:
            within = h_sq <= _SETTLED * max(self._checks["h_sq"])
        else:
            within = rules.distance(h_sq, neg_w, self._trial.best) <= rules.epsilon
        return self._arrival.is_decided(iterate.passes, iterate.retreats, within)
