"""Tuning every algorithm on every problem, and then scoring it from other starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emtool.algorithms.launch import Algo
from emtool.options.tables import Options
from emtool.running.choice import tuning_for
from emtool.running.recipes import source_digest
from emtool.running.task import Work
from emtool.studies.compare.case import Case
from emtool.studies.compare.entrants import Entrant
from emtool.studies.compare.ranking import Entry, censored
from emtool.studies.compare.suite import Ladder
from emtool.studies.compare.trial import (
    LIKELIHOOD,
    Rules,
    Trial,
    TrialLog,
    final_likelihood,
    run_trial,
    score,
)
from emtool.studies.compare.tuning import Tuned, Tuner, tune
from emtool.studies.grid import concrete
from emtool.studies.resumable import Resumable
from emtool.support.plugins import Plugin

TUNING_SEEDS = 1_000_000
"""The tuning starts' seeds begin this far beyond the scoring starts'."""
SENSITIVITY_PATIENCE = 2
"""A run with another γ is given up at this many times the passes of the tuned one."""
_SENSITIVITY_STARTS = 3
"""Each other γ is run from only this many of the scoring starts."""


class _Winner(NamedTuple):
    """The result of tuning one entrant on one case."""

    case: Case
    entrant: Entrant
    tuned: Tuned
    algo: Algo
    """The algorithm with its tuned settings."""


@dataclass(frozen=True)
class Campaign:
    """All the runs of a comparison. Its rules and its results are keyed by `Case.key`."""

    ladders: Sequence[Ladder]
    settings: Options
    options: Options
    rules: Mapping[str, Rules]
    work: Resumable

    @cached_property
    def cases(self) -> dict[str, Case]:
        return {case.key: case for ladder in self.ladders for case in ladder}

    def without_help(self) -> "Campaign":
        unhelped = {key: replace(rules, helped=False) for key, rules in self.rules.items()}
        return replace(self, rules=unhelped)

    def entries(self, entrants: Sequence[Entrant], vary_step_size: bool) -> dict[str, list[Entry]]:
        """Tune and score every entrant on every case, and with `vary_step_size` try other γ too."""
        winners = self._tune_all(entrants)
        groups = [self._scoring_trials(winner.case, winner.algo) for winner in winners]
        outcomes = self._run_groups(groups, "Scoring")
        scored = [self._entry(winner, runs) for winner, runs in zip(winners, outcomes, strict=True)]
        if vary_step_size:
            self._vary_step_sizes(winners, scored)

        entries: dict[str, list[Entry]] = {key: [] for key in self.cases}
        for winner, entry in zip(winners, scored, strict=True):
            entries[winner.case.key].append(entry)
        return entries

    def references(self) -> dict[str, list[float]]:
        """Batch EM's final likelihood from each start, where that is the score."""
        keys = [key for key, rules in self.rules.items() if rules.score == LIKELIHOOD]
        groups = [self._scoring_trials(self.cases[key], Algo("em")) for key in keys]
        outcomes = self._run_groups(groups, "Batch EM")
        references = {}
        for key, runs in zip(keys, outcomes, strict=True):
            references[key] = [final_likelihood(run) for run in runs]
        return references

    def _tune_all(self, entrants: Sequence[Entrant]) -> list[_Winner]:
        """Tune in rounds, size by size, as each size begins from the winner of the one before.

        The problems' largest sizes share the last round, so that all cores have long tasks at once.
        """
        winners: list[_Winner] = []
        n_rounds = max(len(ladder) for ladder in self.ladders)
        for rounds_left in range(n_rounds, 0, -1):
            cases = [ladder[-rounds_left] for ladder in self.ladders if len(ladder) >= rounds_left]
            winners += self._tune_round(cases, entrants, earlier=winners)
        return winners

    def _tune_round(
        self, cases: list[Case], entrants: Sequence[Entrant], earlier: list[_Winner]
    ) -> list[_Winner]:
        """Tune every entrant on each of these cases, from its latest winner on the same problem."""
        latest = {(winner.case.name, winner.algo.title): winner.tuned for winner in earlier}
        pairs = [(case, entrant.on(case)) for case in cases for entrant in entrants]
        tuners = []
        for case, entrant in pairs:
            if entrant.size > 1:
                previous = latest.get((case.name, entrant.algo.title))
                tuners.append(self._tuner(case, entrant, previous))
        results = self._map(tune, tuners, "Tuning", self._tuner_identity, lambda tuner: tuner.first)

        winners = []
        for case, entrant in pairs:
            if entrant.size > 1:
                # A stored result comes back from JSON as lists.
                setting, spent, edges = results.pop(0)
                tuned = Tuned(tuple(setting), spent, edges)
            else:
                tuned = Tuned(setting=(0,) * len(entrant.axes), spent=0.0, edges=[])
            algo = entrant.grid(self.settings, case.n).algo_at(tuned.setting)
            winners.append(_Winner(case, entrant, tuned, algo))
        return winners

    def _tuner(self, case: Case, entrant: Entrant, previous: Tuned | None) -> Tuner:
        # The first multiple of TUNING_SEEDS that lies beyond every scoring start.
        first_start = (self.options["starts"] // TUNING_SEEDS + 1) * TUNING_SEEDS
        first = self._trial(case, entrant.algo, first_start)
        allowance = self.options["effort"] * first.rules.passes
        return Tuner(first, entrant, allowance, previous.setting if previous else None)

    def _entry(self, winner: _Winner, outcomes: list[TrialLog]) -> Entry:
        """The entry of a tuned algorithm, whose scoring runs gave these outcomes."""
        algo = winner.algo
        n = winner.case.n
        return Entry(
            problem=winner.case.name,
            algo=algo.title,
            label=algo.label,
            aids=winner.entrant.aids_in(tuning_for(algo, self.settings, n)),
            samples=winner.entrant.samples,
            settings=concrete(algo, self.settings, n),
            tuning_passes=winner.tuned.spent,
            edges=winner.tuned.edges,
            outcomes=outcomes,
        )

    def _vary_step_sizes(self, winners: list[_Winner], entries: list[Entry]) -> None:
        """Fill in each entry's `by_step_size`, if it reached ε and γ was tuned."""
        destinations = []
        groups = []
        for winner, entry in zip(winners, entries, strict=True):
            rules = self.rules[winner.case.key]
            passes = censored(score(run, rules, final_likelihood(run)) for run in entry.outcomes)
            axis = winner.entrant.axes.get("step_size", ())
            if len(axis) < 2 or np.isinf(passes).all():
                continue
            entry.by_step_size[entry.settings["step_size"]] = entry.outcomes[:_SENSITIVITY_STARTS]
            budget = min(rules.passes, SENSITIVITY_PATIENCE * float(np.median(passes)))
            impatient_rules = replace(rules, passes=budget)
            for value in axis:
                varied = winner.algo.using({"step_size": value})
                step_size = concrete(varied, self.settings, winner.case.n)["step_size"]
                if step_size not in entry.by_step_size:
                    trials = self._scoring_trials(winner.case, varied)[:_SENSITIVITY_STARTS]
                    changes: dict[str, Any] = {
                        "rules": impatient_rules,
                        "estimates_shortfall": False,
                    }
                    groups.append([replace(trial, **changes) for trial in trials])
                    destinations.append((entry, step_size))

        outcomes = self._run_groups(groups, "Varying γ")
        for (entry, step_size), runs in zip(destinations, outcomes, strict=True):
            entry.by_step_size[step_size] = runs

    def _trial(self, case: Case, algo: Algo, start: int) -> Trial:
        seed = self.options.get("seed", 0) + start
        return Trial(case.key, algo, self.settings, seed, self.rules[case.key])

    def _scoring_trials(self, case: Case, algo: Algo) -> list[Trial]:
        trials = [self._trial(case, algo, start) for start in range(self.options["starts"])]
        return [replace(trial, estimates_shortfall=True) for trial in trials]

    def _run_groups(self, groups: list[list[Trial]], title: str) -> list[list[TrialLog]]:
        """Run each group's trials, one for each start, and return their logs in the same groups."""
        # Go start by start, so that a slow spell of the machine costs all algorithms alike.
        schedule = []
        for group_index, group in enumerate(groups):
            for start, trial in enumerate(group):
                schedule.append((trial.case, start, group_index))
        schedule.sort()

        trials = [groups[group_index][start] for _, start, group_index in schedule]
        logs = self._map(run_trial, trials, title, self._trial_identity, lambda trial: trial)
        outcomes: list[list[TrialLog]] = [[] for _ in groups]
        for (_, _, group_index), log in zip(schedule, logs, strict=True):
            outcomes[group_index].append(log)
        return outcomes

    def _map(
        self,
        work: Work,
        tasks: Sequence[Any],
        title: str,
        identity: Callable[[Any], Any],
        trial_of: Callable[[Any], Trial],
    ) -> list[Any]:
        """Do `work` on each task whose result is not stored, and return all results in order.

        `trial_of` gives a trial that names the task's case and algorithm.
        """
        # A cluster is sent only the cases that these tasks use.
        used_keys = {trial_of(task).case for task in tasks}
        cases = {key: self.cases[key] for key in used_keys}
        if not all(rules.helped for rules in self.rules.values()):
            title += ", as published"

        def is_interpreted(task: Any) -> bool:
            trial = trial_of(task)
            family = cases[trial.case].problem.model.family
            return bool(trial.algo.plugin) or isinstance(family, Plugin)

        return self.work.map(work, tasks, cases, title, identity, is_interpreted)

    def _trial_identity(self, trial: Trial) -> Any:
        """All that decides a trial's result, by which a stored one is found again."""
        case = self.cases[trial.case]
        algo = trial.algo
        method = (algo.name, source_digest(algo.plugin), concrete(algo, self.settings, case.n))
        return case.identity, method, trial.seed, trial.rules

    def _tuner_identity(self, tuner: Tuner) -> Any:
        """All that decides the result of a tuning, by which a stored one is found again."""
        entrant = tuner.entrant
        first_trial = self._trial_identity(replace(tuner.first, algo=entrant.first))
        grid = (entrant.algo.given, list(entrant.axes.items()), entrant.closed, entrant.held)
        return first_trial, grid, self.settings, tuner.allowance, tuner.last_winner
