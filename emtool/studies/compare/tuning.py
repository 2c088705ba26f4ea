"""Tuning one algorithm on one problem, from starts that never score it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import nan, sqrt
from typing import NamedTuple

from emtool.algorithms.launch import Algo
from emtool.errors import InputError
from emtool.running.task import Context
from emtool.studies.compare.case import Case
from emtool.studies.compare.entrants import GUESSES, Entrant
from emtool.studies.compare.trial import (
    MEAN_FIELD,
    Trial,
    TrialLog,
    final_likelihood,
    run_trial,
    score,
)
from emtool.studies.race import Attempt, Effort, Setting, progress, race

_RUNS = 75
# From the last size's winner, the runs fall as 1/√n beyond a size at which they are cheap.
_CHEAP_SIZE = 10_000
_LEAST_RUNS = 20
_DUEL_SHARE = 0.4
_SHARE_WHILE_FAR = 1 / 3


@dataclass(frozen=True)
class Tuner:
    first: Trial  # with the first tuning seed
    entrant: Entrant
    allowance: float
    """The most passes that it may take."""
    last_winner: Setting | None = None
    """At the next smaller size of the same problem."""


class Tuned(NamedTuple):
    setting: Setting
    spent: float
    edges: list[str]


def _effort_for(tuner: Tuner, case: Case) -> Effort:
    effort = Effort(tuner.allowance, _RUNS, _DUEL_SHARE)
    if tuner.last_winner is not None:
        share = min(1.0, sqrt(_CHEAP_SIZE / case.n))
        effort = effort._replace(runs=max(_LEAST_RUNS, share * _RUNS))
    if case.problem.is_random:
        # Half of a run only shows that it stays within ε, and a part of a run shows only noise.
        effort = effort._replace(runs=2 * effort.runs, duel_share=1.0)
    if tuner.entrant.samples or case.problem.is_random:
        # Noise can keep a run far from ε for ever. A run without noise is only slow.
        effort = effort._replace(share_while_far=_SHARE_WHILE_FAR)
    return effort


def tune(tuner: Tuner, cases: Mapping[str, Case], context: Context) -> Tuned:
    first = replace(tuner.first, tuning=True)
    grid = tuner.entrant.grid(first.settings, cases[first.case].n)
    effort = _effort_for(tuner, cases[first.case])
    n_attempts = 0

    def attempt(setting: Setting, start: int, passes: float) -> Attempt:
        nonlocal n_attempts
        n_attempts += 1
        context.checkpoint(min(1.0, n_attempts / effort.runs))
        trial = _aimed(replace(first, seed=first.seed + start), cases, context)
        trial = replace(
            trial, algo=grid.algo_at(setting), rules=replace(trial.rules, passes=passes)
        )
        try:
            return _attempt(trial, run_trial(trial, cases, context))
        except InputError:
            if grid.is_within(setting):
                raise
            return Attempt(0.0, False, 0.0, 0.0)  # the algorithm refuses a value that we made up

    guesses = [grid.nearest(guess) for guess in GUESSES]
    winner = race(grid, attempt, effort, first.rules.passes, guesses, leader=tuner.last_winner)
    return Tuned(winner.setting, winner.spent, grid.open_edges(winner.setting, winner.tried))


def _aimed(trial: Trial, cases: Mapping[str, Case], context: Context) -> Trial:
    """Under `--score likelihood`, tuning aims at batch EM's likelihood from the same start."""
    if trial.rules.score == MEAN_FIELD:
        return trial
    remembered = cases[trial.case].remembered
    key = "batch EM", trial.seed, trial.rules
    if key not in remembered:
        batch_em = replace(trial, algo=Algo("em"), best=nan, tuning=False)
        remembered[key] = final_likelihood(run_trial(batch_em, cases, context))
    return replace(trial, best=remembered[key])


def _attempt(trial: Trial, outcome: TrialLog) -> Attempt:
    rules = trial.rules
    checks = outcome["checks"]
    result = score(outcome, rules, trial.best)
    way = 0.0
    if result.status == "ran out":
        first, last = (
            rules.distance(checks["h_sq"][k], checks["neg_w"][k], trial.best) for k in (0, -1)
        )
        way = progress(first, last, rules.epsilon)
    return Attempt(result.passes, result.status == "reached", way, outcome["end"]["passes"])
