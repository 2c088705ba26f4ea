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


class _Winner(NamedTuple):
    case: Case
    entrant: Entrant
    tuned: Tuned
    algo: Algo
    """With the tuned settings."""


@dataclass(frozen=True)
class Campaign:
    """Its results are by the cases' keys."""

    ladders: Sequence[Ladder]
    settings: Options
    options: Options
    rules: Mapping[str, Rules]
    work: Resumable

    @cached_property
    def cases(self) -> dict[str, Case]:
        return {case.key: case for ladder in self.ladders for case in ladder}

    def without_help(self) -> "Campaign":
        return replace(self, rules={k: replace(x, helped=False) for k, x in self.rules.items()})

    def entries(self, entrants: Sequence[Entrant], vary_step_size: bool) -> dict[str, list[Entry]]:
        winners = self._winners(entrants)
        groups = [self._from_starts(winner.case, winner.algo) for winner in winners]
        scored = list(map(self._entry, winners, self._outcomes(groups, "Scoring")))
        if vary_step_size:
            self._vary_step_sizes(winners, scored)
        entries: dict[str, list[Entry]] = {key: [] for key in self.cases}
        for winner, entry in zip(winners, scored, strict=True):
            entries[winner.case.key].append(entry)
        return entries

    def references(self) -> dict[str, list[float]]:
        """Batch EM's final likelihood from each start, where that is the score."""
        keys = [key for key, rules in self.rules.items() if rules.score == LIKELIHOOD]
        groups = [self._from_starts(self.cases[key], Algo("em")) for key in keys]
        runs = zip(keys, self._outcomes(groups, "Batch EM"), strict=True)
        return {key: list(map(final_likelihood, outcomes)) for key, outcomes in runs}

    def _winners(self, entrants: Sequence[Entrant]) -> list[_Winner]:
        """Size by size, as each begins from the winner of the one before.

        The problems' largest sizes come in one round, so that all cores have long tasks together.
        """
        latest: dict[tuple[str, str], Tuned] = {}
        winners = []
        for rung in range(-max(map(len, self.ladders)), 0):
            cases = [ladder[rung] for ladder in self.ladders if len(ladder) >= -rung]
            pairs = [(case, entrant.on(case)) for case in cases for entrant in entrants]
            tuners = [
                self._tuner(case, entrant, latest.get((case.name, entrant.algo.title)))
                for case, entrant in pairs
                if entrant.size > 1
            ]
            found = iter(self._map(tune, tuners, "Tuning", self._tuner_identity, lambda x: x.first))
            for case, entrant in pairs:
                untuned = Tuned((0,) * len(entrant.axes), 0.0, [])
                setting, spent, edges = next(found) if entrant.size > 1 else untuned
                tuned = latest[case.name, entrant.algo.title] = Tuned(tuple(setting), spent, edges)
                algo = entrant.grid(self.settings, case.n).algo_at(tuned.setting)
                winners.append(_Winner(case, entrant, tuned, algo))
        return winners

    def _tuner(self, case: Case, entrant: Entrant, last: Tuned | None) -> Tuner:
        first_start = TUNING_SEEDS + self.options["starts"] // TUNING_SEEDS * TUNING_SEEDS
        first = self._trial(case, entrant.algo, first_start)
        allowance = self.options["effort"] * first.rules.passes
        return Tuner(first, entrant, allowance, last.setting if last else None)

    def _entry(self, winner: _Winner, outcomes: list[TrialLog]) -> Entry:
        case, entrant, tuned, algo = winner
        return Entry(
            problem=case.name,
            algo=algo.title,
            label=algo.label,
            aids=entrant.aids_in(tuning_for(algo, self.settings, case.n)),
            samples=entrant.samples,
            settings=concrete(algo, self.settings, case.n),
            tuning_passes=tuned.spent,
            edges=tuned.edges,
            outcomes=outcomes,
        )

    def _vary_step_sizes(self, winners: list[_Winner], entries: list[Entry]) -> None:
        """Fill in each entry's `by_step_size`, if it reached ε and γ was tuned."""
        places = []
        groups = []
        for (case, entrant, _, algo), entry in zip(winners, entries, strict=True):
            rules = self.rules[case.key]
            passes = censored(score(x, rules, final_likelihood(x)) for x in entry.outcomes)
            step_sizes = entrant.axes.get("step_size", ())
            if len(step_sizes) < 2 or np.isinf(passes).all():
                continue
            entry.by_step_size[entry.settings["step_size"]] = entry.outcomes[:_SENSITIVITY_STARTS]
            budget = min(rules.passes, SENSITIVITY_PATIENCE * float(np.median(passes)))
            for varied in (algo.using({"step_size": x}) for x in step_sizes):
                step_size = concrete(varied, self.settings, case.n)["step_size"]
                if step_size not in entry.by_step_size:
                    trials = self._from_starts(case, varied)[:_SENSITIVITY_STARTS]
                    groups.append([replace(x, rules=replace(rules, passes=budget)) for x in trials])
                    places.append((entry, step_size))
        for (entry, step_size), runs in zip(
            places, self._outcomes(groups, "Varying γ"), strict=True
        ):
            entry.by_step_size[step_size] = runs

    def _trial(self, case: Case, algo: Algo, start: int) -> Trial:
        seed = self.options.get("seed", 0) + start
        return Trial(case.key, algo, self.settings, seed, self.rules[case.key])

    def _from_starts(self, case: Case, algo: Algo) -> list[Trial]:
        return [self._trial(case, algo, start) for start in range(self.options["starts"])]

    def _outcomes(self, groups: list[list[Trial]], title: str) -> list[list[TrialLog]]:
        # Start by start, so that a slow spell of the machine costs all algorithms alike.
        places = sorted(
            (
                (trial.case, start, place)
                for place, x in enumerate(groups)
                for start, trial in enumerate(x)
            )
        )
        trials = [groups[place][start] for _, start, place in places]
        done = self._map(run_trial, trials, title, self._identity, lambda trial: trial)
        outcomes: list[list[TrialLog]] = [[] for _ in groups]
        for (_, _, place), outcome in zip(places, done, strict=True):
            outcomes[place].append(outcome)
        return outcomes

    def _map(
        self,
        work: Work,
        tasks: Sequence[Any],
        title: str,
        identity: Callable[[Any], Any],
        trial_of: Callable[[Any], Trial],
    ) -> list[Any]:
        """A cluster is sent only the cases that these tasks use."""
        cases = {key: self.cases[key] for key in {trial_of(task).case for task in tasks}}
        if not all(rules.helped for rules in self.rules.values()):
            title += ", as published"

        def is_interpreted(task: Any) -> bool:
            trial = trial_of(task)
            family = cases[trial.case].problem.model.family
            return bool(trial.algo.plugin) or isinstance(family, Plugin)

        return self.work.map(work, tasks, cases, title, identity, is_interpreted)

    def _identity(self, trial: Trial) -> Any:
        case = self.cases[trial.case]
        algo = trial.algo
        how = algo.name, source_digest(algo.plugin), concrete(algo, self.settings, case.n)
        return case.identity, how, trial.seed, trial.rules

    def _tuner_identity(self, tuner: Tuner) -> Any:
        entrant = tuner.entrant
        first = self._identity(replace(tuner.first, algo=entrant.first))
        grid = entrant.algo.given, [*entrant.axes.items()], entrant.closed, entrant.held
        return first, grid, self.settings, tuner.allowance, tuner.last_winner
