"""One run of a comparison, and what it scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor, inf, isnan, nan
from typing import Any, NamedTuple

from emtool.algorithms.guard import Guard
from emtool.algorithms.launch import Algo, launch
from emtool.algorithms.path import Evaluation, Path
from emtool.errors import Idle, OutsideDomain, Setback
from emtool.kernels.clock import wait_for_compiler
from emtool.models.base import FullPass, Theta
from emtool.options.tables import Options
from emtool.running.choice import tuning_for
from emtool.running.task import Context
from emtool.studies.compare.suite import Case
from emtool.studies.lasting import Stay

MEAN_FIELD, LIKELIHOOD = "mean-field", "likelihood"
MOST_RETREATS = 20
"""By then the step size is a millionth of what it was."""
_SLACK = 1.0  # nats over all rows that the likelihood may fall without a retreat, as in SQUAREM
_SETTLED = 1e-16  # of its largest ‖h‖²: a run has stopped moving
_CHECKED = ("passes", "seconds", "retreats", "h_sq", "neg_w")

Outcome = dict[str, Any]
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


class _Arrival:
    """The rule of `Stay` within a budget. A retreat ends a stay, as it is no step of the method."""

    def __init__(self, budget: float, is_random: bool) -> None:
        self.stay, self._budget, self._retreats = Stay(is_random), budget, 0.0

    def is_decided(self, passes: float, retreats: float, within: bool) -> bool:
        if retreats > self._retreats:
            self.stay.check(passes, False)
        self._retreats = retreats
        in_time = self.stay.began is not None or passes < self._budget + 1
        self.stay.check(passes, within and in_time)
        return self.stay.has_lasted or (self.stay.began is None and passes >= self._budget)


def score(outcome: Outcome, rules: Rules, best: float = nan) -> Score:
    checks, arrival = outcome["checks"], _Arrival(rules.passes, outcome.get("is_random", False))
    for passes, _, retreats, h_sq, neg_w in zip(*(checks[key] for key in _CHECKED), strict=True):
        if arrival.is_decided(passes, retreats, rules.distance(h_sq, neg_w, best) <= rules.epsilon):
            break
    if not arrival.stay.has_lasted:
        return Score(**outcome["end"])
    k = checks["passes"].index(arrival.stay.began)
    return Score("reached", checks["passes"][k], checks["seconds"][k], checks["retreats"][k])


def final_likelihood(outcome: Outcome) -> float:
    """NaN if the run diverged: a collapsing component can have any likelihood."""
    return outcome["checks"]["neg_w"][-1] if outcome["end"]["status"] == "ran out" else nan


def begin(
    algo: Algo, settings: Options, case: Case, seed: int, context: Context
) -> tuple[Path, Theta, FullPass]:
    model, start = case.build(seed, context.cancel)
    at_start = model.full_pass(start)
    path = Path(model, start, at_start.s_bar, tuning_for(algo, settings, case.n), seed)
    return path, start, at_start


def run_trial(trial: Trial, cases: Mapping[str, Case], context: Context) -> Outcome:
    return _Run(trial, cases[trial.case], context).outcome()


class _Run:
    """It is checked, free of charge, at the first iterate after each whole pass of work."""

    def __init__(self, trial: Trial, case: Case, context: Context) -> None:
        self._trial, self._context = trial, context
        self._path, start, at_start = begin(trial.algo, trial.settings, case, trial.seed, context)
        helped = trial.rules.helped and not trial.algo.tunes_itself
        self._guard = Guard(self._path, start, at_start, _SLACK / case.n, MOST_RETREATS * helped)
        self._path.review, self._path.pause_ce = self._guard.review, 0
        # Where the aim is still unknown, ε may be met at any time up to the end of the budget.
        self._aimless = trial.rules.score == LIKELIHOOD and isnan(trial.best)
        budget, is_random = trial.rules.passes, self._path.model.is_random
        budget = Stay(is_random).end(budget + 1) if self._aimless else budget
        self._arrival = _Arrival(budget, is_random)
        self._checks: dict[str, list[float]] = {key: [] for key in _CHECKED}
        self._checked: tuple[Evaluation, int] | None = None

    def outcome(self) -> Outcome:
        path = self._path
        start = {} if self._trial.tuning else self._at_start()
        status = cause = None
        while not status:
            try:
                self._follow()
                status = "ran out"
            except (OutsideDomain, Setback) as trouble:
                if not self._retreat(trouble):
                    status = "diverged"
                    cause = str(trouble)
        status += " in the warm-up" * (status == "diverged" and path.warming_up)
        end = Score(status, path.passes, path.seconds, self._guard.retreats)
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
        is_random = self._path.model.is_random
        with self._path.timed():
            # A check is exact, and no algorithm with a Monte Carlo E-step may have that.
            if self._checked and isinstance(trouble, OutsideDomain) and not is_random:
                self._guard.salvage(*self._checked)
            return self._guard.retreat()

    def _follow(self) -> None:
        path = self._path
        try:
            for _ in launch(self._trial.algo, path):
                if path.ce_count >= path.pause_ce:
                    if self._check(path.passes):
                        return
                    path.pause_ce = (floor(path.passes) + 1) * path.model.n
                self._context.checkpoint(self._context.progress)
                wait_for_compiler()
        except Idle:  # a plug-in may rest once it has converged, and then stays where it is
            self._check(path.passes)
            self._check(self._arrival.stay.end(path.passes))
            if not (self._arrival.stay.has_lasted or self._aimless):
                raise

    def _check(self, passes: float) -> bool:
        """Whether the run is over."""
        path, trial, checks, rules = self._path, self._trial, self._checks, self._trial.rules
        point, h_sq = path.evaluate(), path.h_sq()
        neg_w = nan if trial.tuning and rules.score == MEAN_FIELD else point.full.neg_w()
        values = passes, path.seconds, self._guard.retreats, h_sq if h_sq < inf else 1e300, neg_w
        for column, value in zip(checks.values(), values, strict=True):
            column.append(value)
        self._checked = point, path.ce_count
        if self._aimless:
            within = h_sq <= _SETTLED * max(checks["h_sq"])
        else:
            within = rules.distance(h_sq, neg_w, trial.best) <= rules.epsilon
        return self._arrival.is_decided(passes, self._guard.retreats, within)
