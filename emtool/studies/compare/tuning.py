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
"""A race may spend the passes of this many of its leader's runs."""
_CHEAP_SIZE = 10_000
"""Runs are cheap up to this n. Beyond it, a race that begins from the last size's winner gets a
share of _RUNS that falls as 1/√n, down to _LEAST_RUNS."""
_LEAST_RUNS = 20
_DUEL_SHARE = 0.4  # of the budget, for one run of a duel
_SHARE_WHILE_FAR = 1 / 3  # of the runs, for a noisy method that is still far from ε


@dataclass(frozen=True)
class Tuner:
    """The task of tuning one entrant on one case."""

    first: Trial
    """A trial with the first tuning seed, from which all the race's trials are derived."""
    entrant: Entrant
    allowance: float
    """The most passes that the tuning may take."""
    last_winner: Setting | None = None
    """The winner at the next smaller size of the same problem."""


class Tuned(NamedTuple):
    """The winning setting, and the passes that were spent on finding it."""

    setting: Setting
    spent: float
    edges: list[str]
    """The ends of axes at which the winner has the farthest value that was tried."""


def _effort_for(tuner: Tuner, case: Case) -> Effort:
    """What the race may spend, by the case's size and by how noisy the runs are."""
    effort = Effort(tuner.allowance, runs=_RUNS, duel_share=_DUEL_SHARE)
    if tuner.last_winner is not None:
        share = min(1.0, sqrt(_CHEAP_SIZE / case.n))
        effort = effort._replace(runs=max(_LEAST_RUNS, share * _RUNS))
    if case.problem.is_random:
        # With a Monte Carlo E-step, half of a run only shows that it stays within ε, so allow
        # twice the runs. A part of a run shows only noise, so cut none short.
        effort = effort._replace(runs=2 * effort.runs, duel_share=1.0)
    if tuner.entrant.samples or case.problem.is_random:
        # Noise can keep a run far from ε for ever. A run without noise is only slow.
        effort = effort._replace(share_while_far=_SHARE_WHILE_FAR)
    return effort


def tune(tuner: Tuner, cases: Mapping[str, Case], context: Context) -> Tuned:
    """Race the entrant's settings. This function's name goes into the stored fingerprints."""
    first = replace(tuner.first, tuning=True)
    case = cases[first.case]
    grid = tuner.entrant.grid(first.settings, case.n)
    effort = _effort_for(tuner, case)
    n_attempts = 0

    def attempt(setting: Setting, start: int, passes: float) -> Attempt:
        """Run one setting from one tuning start, for at most so many passes."""
        nonlocal n_attempts
        n_attempts += 1
        context.checkpoint(min(1.0, n_attempts / effort.runs))
        trial = _with_aim(replace(first, seed=first.seed + start), cases, context)
        capped_rules = replace(trial.rules, passes=passes)
        trial = replace(trial, algo=grid.algo_at(setting), rules=capped_rules)
        try:
            return _as_attempt(trial, run_trial(trial, cases, context))
        except InputError:
            if grid.is_within(setting):
                raise
            # The algorithm refuses a value that we made up, past the end of an axis.
            return Attempt(passes=0.0, reached=False, progress=0.0, spent=0.0)

    guesses = [grid.nearest(guess) for guess in GUESSES]
    winner = race(grid, attempt, effort, first.rules.passes, guesses, leader=tuner.last_winner)
    return Tuned(winner.setting, winner.spent, grid.open_edges(winner.setting, winner.tried))


def _with_aim(trial: Trial, cases: Mapping[str, Case], context: Context) -> Trial:
    """Under `--score likelihood`, aim the trial at batch EM's likelihood from the same start."""
    if trial.rules.score == MEAN_FIELD:
        return trial
    remembered = cases[trial.case].remembered
    key = ("batch EM", trial.seed, trial.rules)
    if key not in remembered:
        batch_em = replace(trial, algo=Algo("em"), best=nan, tuning=False)
        remembered[key] = final_likelihood(run_trial(batch_em, cases, context))
    return replace(trial, best=remembered[key])


def _as_attempt(trial: Trial, outcome: TrialLog) -> Attempt:
    """Sum up a run for the race, with how far it got if it ran out of passes."""
    rules = trial.rules
    checks = outcome["checks"]
    result = score(outcome, rules, trial.best)
    share_of_way = 0.0
    if result.status == "ran out":
        first_distance = rules.distance(checks["h_sq"][0], checks["neg_w"][0], trial.best)
        last_distance = rules.distance(checks["h_sq"][-1], checks["neg_w"][-1], trial.best)
        share_of_way = progress(first_distance, last_distance, rules.epsilon)
    return Attempt(
        passes=result.passes,
        reached=result.status == "reached",
        progress=share_of_way,
        spent=outcome["end"]["passes"],
    )
