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
from emtool.running.monitor import shortfall_of
from emtool.running.task import Context
from emtool.studies.compare.case import Case
from emtool.studies.dependence import LOOSER
from emtool.studies.lasting import LASTING_PASSES, Stay
from emtool.support.arrays import Floats

MEAN_FIELD = "mean-field"
LIKELIHOOD = "likelihood"
MOST_RETREATS = 20
"""After this many retreats, each of which halves it, the step size is a millionth of its start."""
_SLACK = 1.0  # nats over all rows that the likelihood may fall without a retreat, as in SQUAREM
_SETTLED = 1e-16  # a run has stopped moving once ‖h‖² is this share of its largest value
_CLOSELY_DRAWN_PASSES = 20  # up to here a scoring run's curve has a point at every pass
_OVERFLOWED_H_SQ = 1e300  # what is logged for a ‖h‖² that is not finite
_CHECKED = ("passes", "seconds", "retreats", "m_steps", "h_sq", "neg_w")

TrialLog = dict[str, Any]
"""What one run logged, as it is stored. The keys are:

checks: for each name in _CHECKED, a list with its value at each check.
end: the fields of a `Score` at the run's end, which is its score if it did not reach ε.
is_random: whether the E-step is Monte Carlo.
start: `h_sq` and `neg_w` before any work. Empty while tuning, or if they are not defined.
cause: why the run diverged, or None.
the fields of a `Shortfall`: only for a scoring run that did not diverge.
"""


@dataclass(frozen=True)
class Rules:
    """What a run must reach, within how many passes, and whether it gets help.

    The repr goes into stored fingerprints, so the class and its fields must keep their names.
    """

    score: str  # MEAN_FIELD or LIKELIHOOD
    epsilon: float
    passes: float
    helped: bool

    def distance(self, h_sq: float, neg_w: float, best: float) -> float:
        """What must fall to ε. `best` is the likelihood to aim at, if that is the score."""
        return h_sq if self.score == MEAN_FIELD else best - neg_w


@dataclass(frozen=True)
class Trial:
    """The task of running one algorithm from one start."""

    case: str  # its key
    algo: Algo
    settings: Options
    """The settings to use wherever the algorithm's own values leave them open."""
    seed: int  # of the start and of the batches
    rules: Rules
    best: float = nan
    """The likelihood to aim at, if that is the score. With NaN, the run goes on while it moves."""
    tuning: bool = False
    """Whether the run is for tuning, which wants only its score and no curve of the likelihood."""
    estimates_shortfall: bool = False
    """Whether to find out, after the run, how far it is from its limit."""


class Score(NamedTuple):
    """A run's work up to where it reached ε, or else up to its end."""

    status: str  # reached, ran out, diverged, or diverged in the warm-up
    passes: float
    seconds: float
    retreats: int
    m_steps: int  # the paper's K_Opt


class _Arrival:
    """Applies the rule of `Stay` within a budget of passes.

    A retreat ends a stay, as it is no step of the method.
    """

    def __init__(self, budget: float, is_random: bool) -> None:
        self.stay = Stay(is_random)
        self._budget = budget
        self._retreats = 0.0

    def is_decided(self, passes: float, retreats: float, within: bool) -> bool:
        """Note the next check, and say whether the run has now either reached ε or run out."""
        if retreats > self._retreats:
            self.stay.check(passes, False)
        self._retreats = retreats
        # A stay may go on beyond the budget, but must begin less than a pass after it.
        in_time = self.stay.began is not None or passes < self._budget + 1
        self.stay.check(passes, within and in_time)
        has_run_out = self.stay.began is None and passes >= self._budget
        return self.stay.has_lasted or has_run_out


def score(outcome: TrialLog, rules: Rules, best: float = nan) -> Score:
    """Score a finished run by its checks. `best` is the likelihood to aim at, if that counts."""
    checks = outcome["checks"]
    arrival = _Arrival(rules.passes, outcome["is_random"])
    for k, passes in enumerate(checks["passes"]):
        distance = rules.distance(checks["h_sq"][k], checks["neg_w"][k], best)
        if arrival.is_decided(passes, checks["retreats"][k], distance <= rules.epsilon):
            break
    if not arrival.stay.has_lasted:
        return Score(**outcome["end"])

    hit = checks["passes"].index(arrival.stay.began)
    return Score(
        status="reached",
        passes=checks["passes"][hit],
        seconds=checks["seconds"][hit],
        retreats=checks["retreats"][hit],
        m_steps=checks["m_steps"][hit],
    )


def final_likelihood(outcome: TrialLog) -> float:
    """The run's last −W, or NaN if it diverged: a collapsing component can have any likelihood."""
    # The end of a run that reached ε is logged as "ran out" too. Only `score` tells them apart.
    return outcome["checks"]["neg_w"][-1] if outcome["end"]["status"] == "ran out" else nan


class Beginning(NamedTuple):
    """A path that has done no work yet, with its starting θ and the full pass there."""

    path: SamplePath
    start: Theta
    at_start: FullPass


def begin(algo: Algo, settings: Options, case: Case, seed: int, context: Context) -> Beginning:
    model, start = case.build(seed, context.cancel)
    at_start = model.full_pass(start)
    path = SamplePath(model, start, at_start.s_bar, tuning_for(algo, settings, case.n), seed)
    return Beginning(path, start, at_start)


def run_trial(trial: Trial, cases: Mapping[str, Case], context: Context) -> TrialLog:
    """Make one run and return its log. This function's name goes into the stored fingerprints."""
    return _Run(trial, cases[trial.case], context).execute()


class _Iterate(NamedTuple):
    """The first iterate after a whole pass of work, with the work up to it."""

    s: Floats
    passes: float
    seconds: float
    retreats: int
    m_steps: int
    ce_count: int


class _Measurement(NamedTuple):
    """An iterate's full pass, its ‖h‖², and its −W, which is NaN where it is not wanted."""

    point: Evaluation
    h_sq: float
    neg_w: float


class _Run:
    """A trial in progress, checked free of charge at the first iterate after each pass of work.

    A check costs us a pass, and while ε is far most can be left out. A stay lasts three passes, so
    a check in every third meets it. The iterates in between are kept, and are checked only if the
    next check is near ε.
    """

    def __init__(self, trial: Trial, case: Case, context: Context) -> None:
        self._trial = trial
        self._context = context
        self._path, start, at_start = begin(trial.algo, trial.settings, case, trial.seed, context)
        may_retreat = trial.rules.helped and not trial.algo.tunes_itself
        most_retreats = MOST_RETREATS if may_retreat else 0
        self._guard = Guard(self._path, start, at_start, _SLACK / case.n, most_retreats)
        self._path.review = self._guard.review
        self._path.pause_ce = 0
        self._path.watchdog.budget = trial.rules.passes * case.n

        self._aim_is_unknown = trial.rules.score == LIKELIHOOD and isnan(trial.best)
        budget = trial.rules.passes
        is_random = self._path.model.is_random
        if self._aim_is_unknown:
            # ε may turn out to be met at the very end of the budget, so leave room for that stay.
            budget = Stay(is_random).end(budget + 1)
        self._arrival = _Arrival(budget, is_random)

        self._checks: dict[str, list[float]] = {name: [] for name in _CHECKED}
        self._last_evaluated: tuple[Evaluation, int] | None = None
        """The latest iterate with a full pass, and its `ce_count`. A retreat may salvage it."""
        self._unchecked: list[_Iterate] = []
        self._check_due = 0.0
        """The passes at which the next check is due."""

    def execute(self) -> TrialLog:
        """Run to the end, and start again after each retreat."""
        path = self._path
        start = {} if self._trial.tuning else self._measure_start()
        status = None
        cause = None
        while status is None:
            try:
                self._follow()
                status = "ran out"
            except (OutsideDomain, Setback) as trouble:
                if not self._retreat(trouble):
                    status = "diverged in the warm-up" if path.warming_up else "diverged"
                    cause = str(trouble)

        end = Score(status, path.passes, path.seconds, self._guard.retreats, path.m_steps)
        log = {
            "checks": self._checks,
            "end": end._asdict(),
            "is_random": path.model.is_random,
            "start": start,
            "cause": cause,
        }
        if self._trial.estimates_shortfall and cause is None and self._last_evaluated:
            point, _ = self._last_evaluated
            log |= shortfall_of(path, self._context, point.s)._asdict()
        return log

    def _measure_start(self) -> dict[str, float]:
        """Measure where the curves begin. This is no check: only what a run yields is scored."""
        try:
            return {"h_sq": self._path.h_sq(), "neg_w": self._path.evaluate().full.neg_w()}
        except OutsideDomain:
            return {}

    def _retreat(self, trouble: BaseException) -> bool:
        """Take the path back to a good point, and say whether it can go on from there."""
        # A check is an exact pass, which no algorithm with a Monte Carlo E-step may profit from.
        may_salvage = isinstance(trouble, OutsideDomain) and not self._path.model.is_random
        if may_salvage:
            self._evaluate_last_valid()
        self._unchecked.clear()
        self._check_due = 0.0
        with self._path.timed():
            if may_salvage and self._last_evaluated:
                point, ce_count = self._last_evaluated
                self._guard.salvage(point, ce_count)
            return self._guard.retreat()

    def _evaluate_last_valid(self) -> None:
        """Make a full pass at the latest unchecked iterate that lies in the domain of T, if any."""
        for iterate in reversed(self._unchecked):
            with suppress(OutsideDomain):
                self._last_evaluated = (self._path.evaluate(iterate.s), iterate.ce_count)
                return

    def _follow(self) -> None:
        """Launch the algorithm, and check it until the run is decided or a step goes wrong."""
        path = self._path
        try:
            for _ in launch(self._trial.algo, path):
                if path.ce_count >= path.pause_ce:
                    self._keep_iterate(path.passes)
                    check_is_free = path.has_evaluated(path.reported)
                    if check_is_free or path.passes >= self._check_due:
                        is_over = self._check()
                        if is_over:
                            return
                    path.pause_ce = (floor(path.passes) + 1) * path.model.n
                self._context.checkpoint(self._context.progress)
                wait_for_compiler()
        except Idle:
            # A plug-in may rest once it has converged. It then stays where it is, so check that
            # point now, and again as if a whole stay had passed.
            self._keep_iterate(path.passes)
            self._check()
            self._keep_iterate(self._arrival.stay.end(path.passes))
            self._check()
            if not (self._arrival.stay.has_lasted or self._aim_is_unknown):
                raise

    def _keep_iterate(self, passes: float) -> None:
        path = self._path
        iterate = _Iterate(
            s=path.reported.copy(),
            passes=passes,
            seconds=path.seconds,
            retreats=self._guard.retreats,
            m_steps=path.m_steps,
            ce_count=path.ce_count,
        )
        self._unchecked.append(iterate)

    def _check(self) -> bool:
        """Check the latest iterate, and those before it if ε is near. True if the run is over."""
        latest = self._unchecked[-1]
        measurement = self._measure(latest)
        is_near = self._is_near(measurement)
        if is_near:
            for skipped in self._unchecked[:-1]:
                self._record(skipped, self._measure(skipped))
        self._unchecked.clear()
        self._last_evaluated = (measurement.point, latest.ce_count)

        is_drawn_closely = not self._trial.tuning and latest.passes < _CLOSELY_DRAWN_PASSES
        # Kept iterates are about a pass apart, so half a pass short of a stay picks every third.
        passes_to_next = 0 if is_near or is_drawn_closely else LASTING_PASSES - 0.5
        self._check_due = min(latest.passes + passes_to_next, self._trial.rules.passes)
        return self._record(latest, measurement)

    def _is_near(self, measurement: _Measurement) -> bool:
        """Whether a stay may be under way, so that no check can be left out."""
        if self._aim_is_unknown:
            return True
        trial = self._trial
        # The report also scores the scoring runs by a looser ε.
        epsilon = trial.rules.epsilon if trial.tuning else LOOSER * trial.rules.epsilon
        return trial.rules.distance(measurement.h_sq, measurement.neg_w, trial.best) <= epsilon

    def _measure(self, iterate: _Iterate) -> _Measurement:
        point = self._path.evaluate(iterate.s)
        h_sq = self._path.h_sq(iterate.s)
        needs_likelihood = self._trial.rules.score == LIKELIHOOD or not self._trial.tuning
        return _Measurement(
            point=point,
            h_sq=h_sq if h_sq < inf else _OVERFLOWED_H_SQ,
            neg_w=point.full.neg_w() if needs_likelihood else nan,
        )

    def _record(self, iterate: _Iterate, measurement: _Measurement) -> bool:
        """Log one check, and say whether the run is over."""
        h_sq = measurement.h_sq
        neg_w = measurement.neg_w
        values = iterate._asdict() | {"h_sq": h_sq, "neg_w": neg_w}
        for name, column in self._checks.items():
            column.append(values[name])

        rules = self._trial.rules
        if self._aim_is_unknown:
            within = h_sq <= _SETTLED * max(self._checks["h_sq"])
        else:
            within = rules.distance(h_sq, neg_w, self._trial.best) <= rules.epsilon
        return self._arrival.is_decided(iterate.passes, iterate.retreats, within)
