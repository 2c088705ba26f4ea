"""Tuning every algorithm on every problem, and then scoring it from other starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

from emtool.algorithms.catalogue import BUILT_IN
from emtool.algorithms.launch import Algo
from emtool.errors import InputError
from emtool.options.tables import Layers, Options
from emtool.running.choice import choose_algorithms, tuning_for
from emtool.running.pools import open_pool
from emtool.running.recipes import source_digest
from emtool.running.task import Context
from emtool.store.documents import Documents
from emtool.studies.compare.config import load_config
from emtool.studies.compare.entrants import LARGEST_GRID, Entrant, enter
from emtool.studies.compare.ranking import Comparison, Entry
from emtool.studies.compare.suite import Case, choose_cases, require_exact_map
from emtool.studies.compare.trial import (
    LIKELIHOOD,
    MEAN_FIELD,
    Outcome,
    Rules,
    Trial,
    final_likelihood,
    run_trial,
    score,
)
from emtool.studies.grid import concrete
from emtool.studies.race import Attempt, Setting, progress, race
from emtool.studies.resumable import Resumable
from emtool.studies.runs import DEFAULT_OUT
from emtool.support.files import require_writable
from emtool.support.plugins import Plugin

TUNING_SEEDS = 1_000_000
"""The tuning starts' seeds begin this far beyond the scoring starts'."""
_SENSITIVITY_STARTS = 3


@dataclass(frozen=True)
class Tuner:
    first: Trial  # with the first tuning seed
    entrant: Entrant
    allowance: float


class Tuned(NamedTuple):
    setting: Setting
    spent: float
    edges: list[str]


def by_batch_em(trial: Trial) -> Trial:
    """The run whose likelihood is the least that `--score likelihood` aims at."""
    return replace(trial, algo=Algo("em"), best=nan, tuning=False)


def tune(tuner: Tuner, cases: Mapping[str, Case], context: Context) -> Tuned:
    first, spent = replace(tuner.first, tuning=True), 0.0
    grid = tuner.entrant.grid(first.settings, cases[first.case].n)

    @cache
    def from_start(start: int) -> Trial:
        trial = replace(first, seed=first.seed + start)
        if trial.rules.score == MEAN_FIELD:
            return trial
        return replace(trial, best=final_likelihood(run_trial(by_batch_em(trial), cases, context)))

    def attempt(setting: Setting, start: int, passes: float) -> Attempt:
        nonlocal spent
        rules = replace(first.rules, passes=passes)
        trial = replace(from_start(start), algo=grid.algo_at(setting), rules=rules)
        try:
            result = _attempt(trial, run_trial(trial, cases, context))
        except InputError:
            if grid.is_within(setting):
                raise
            result = Attempt(0.0, False, 0.0, 0.0)  # the algorithm refuses a value that we made up
        spent += result.spent
        context.checkpoint(min(1.0, spent / tuner.allowance))
        return result

    winner = race(grid, attempt, tuner.allowance, first.rules.passes)
    return Tuned(winner.setting, winner.spent, grid.open_edges(winner.setting, winner.tried))


def _attempt(trial: Trial, outcome: Outcome) -> Attempt:
    rules, checks = trial.rules, outcome["checks"]
    status, passes, *_ = score(outcome, rules, trial.best)
    way = 0.0
    if status == "ran out":
        first, last = (
            rules.distance(checks["h_sq"][k], checks["neg_w"][k], trial.best) for k in (0, -1)
        )
        way = progress(first, last, rules.epsilon)
    return Attempt(passes, status == "reached", way, outcome["end"]["passes"])


def compare_command(given: Options, scratch: str | None = None) -> Comparison:
    """`scratch` takes the place of the default folder, for a caller that wants only the ranking.

    If it is used, the runs that only the report needs are left out.
    """
    asked, defaults, settings, suite = load_config(given)
    options = defaults | asked
    helped = not options.get("as_published")
    rules = Rules(options.get("score", MEAN_FIELD), options["epsilon"], options["passes"], helped)
    algos = choose_algorithms(asked.get("algo", ["all"]), Layers({}), BUILT_IN)
    is_reported = "out" in options or scratch is None
    with open_pool(options) as pool:
        cases = {case.name: case for case in choose_cases(asked, defaults, suite)}
        for case in cases.values() if rules.score == MEAN_FIELD else ():
            require_exact_map(case)
        # A problem's own ε is for ‖h‖², and gives way to one that the user asks for.
        is_free = rules.score == MEAN_FIELD and "epsilon" not in asked
        own = {name: case.epsilon for name, case in cases.items() if is_free and case.epsilon}
        entering = partial(
            enter, algos, asked.get("grid", {}), next(iter(cases.values())), settings
        )
        entrants = entering(helped)
        for case in cases.values():  # so that a bad formula stops nothing midway
            for entrant in entrants:
                entrant.grid(settings, case.n).spread(LARGEST_GRID)
        folder = Path(options.get("out", scratch or DEFAULT_OUT)) / "compare"
        require_writable(folder.parent)
        work = Resumable(pool, Documents(folder / "work", options.get("force", False)))
        campaign = _Campaign(folder, cases, settings, options, rules, own, work)
        comparison = campaign.compared(entrants, vary_step_size=is_reported)
        if is_reported and helped and len(algos) > 1:
            unhelped = replace(campaign, rules=replace(rules, helped=False))
            as_published = unhelped.compared(entering(False), vary_step_size=False)
            comparison = replace(comparison, as_published=as_published)
    return replace(comparison, reused=work.reused)


@dataclass(frozen=True)
class _Campaign:
    folder: Path
    cases: Mapping[str, Case]
    settings: Options
    options: Options
    rules: Rules
    own_epsilons: Mapping[str, float]
    """Of the problems that do not take the one in `rules`."""
    work: Resumable

    def compared(self, entrants: list[Entrant], vary_step_size: bool) -> Comparison:
        entries = self._scored(self._tuned(entrants), vary_step_size)
        captions = {name: case.caption for name, case in self.cases.items()}
        for name, epsilon in self.own_epsilons.items():
            captions[name] += f", ε = {epsilon:g}"
        return Comparison(
            self.folder,
            entries,
            captions,
            self.rules,
            {name: self._rules_on(name).epsilon for name in self.cases},
            self.options["starts"],
            self._references(),
            [name for name, case in self.cases.items() if case.has_one_start],
            self.options.get("quick", False),
        )

    def _rules_on(self, case: str) -> Rules:
        return replace(self.rules, epsilon=self.own_epsilons.get(case, self.rules.epsilon))

    def _title(self, step: str) -> str:
        return step if self.rules.helped else f"{step}, as published"

    def _trial(self, case: str, algo: Algo, start: int) -> Trial:
        seed = self.options.get("seed", 0) + start
        return Trial(case, algo, self.settings, seed, self._rules_on(case))

    def _identity(self, trial: Trial) -> Any:
        case, algo = self.cases[trial.case], trial.algo
        how = algo.name, source_digest(algo.plugin), concrete(algo, self.settings, case.n)
        return case.identity, how, trial.seed, trial.rules

    def _interpreted(self, trial: Trial) -> bool:
        family = self.cases[trial.case].problem.model.family
        return bool(trial.algo.plugin) or isinstance(family, Plugin)

    def _tuned(self, entrants: list[Entrant]) -> list[tuple[str, Entrant, Tuned]]:
        """All get one allowance, whoever else is entered."""
        allowance = self.options["effort"] * self.rules.passes
        first_start = TUNING_SEEDS + self.options["starts"] // TUNING_SEEDS * TUNING_SEEDS
        pairs = [(name, x.on(case)) for name, case in self.cases.items() for x in entrants]
        tuners = [
            Tuner(self._trial(case, entrant.algo, first_start), entrant, allowance)
            for case, entrant in pairs
            if entrant.size > 1
        ]

        def identity(tuner: Tuner) -> Any:
            entrant = tuner.entrant
            first = self._identity(replace(tuner.first, algo=entrant.first))
            return (
                first,
                entrant.algo.given,
                [*entrant.axes.items()],
                entrant.closed,
                entrant.held,
                self.settings,
                allowance,
            )

        def interpreted(tuner: Tuner) -> bool:
            return self._interpreted(tuner.first)

        title = self._title("Tuning")
        winners = iter(self.work.map(tune, tuners, self.cases, title, identity, interpreted))
        return [
            (case, x, Tuned(*next(winners)) if x.size > 1 else Tuned((0,) * len(x.axes), 0.0, []))
            for case, x in pairs
        ]

    def _outcomes(self, groups: list[list[Trial]], title: str) -> list[list[Outcome]]:
        trials = [trial for group in groups for trial in group]
        title = self._title(title)
        done = iter(
            self.work.map(run_trial, trials, self.cases, title, self._identity, self._interpreted)
        )
        return [[next(done) for _ in group] for group in groups]

    def _from_starts(self, case: str, algo: Algo, most: int | None = None) -> list[Trial]:
        return [self._trial(case, algo, k) for k in range(self.options["starts"])[:most]]

    def _references(self) -> dict[str, list[float]]:
        """Batch EM's final likelihood on each problem from each start, if that is the score."""
        names = list(self.cases) if self.rules.score == LIKELIHOOD else []
        runs = self._outcomes([self._from_starts(name, Algo("em")) for name in names], "Batch EM")
        return {
            name: list(map(final_likelihood, own)) for name, own in zip(names, runs, strict=True)
        }

    def _scored(self, tuned: list[tuple[str, Entrant, Tuned]], vary_step_size: bool) -> list[Entry]:
        best = [
            (case, entrant.grid(self.settings, self.cases[case].n).algo_at(winner.setting))
            for case, entrant, winner in tuned
        ]
        scores = self._outcomes([self._from_starts(*each) for each in best], "Scoring")
        entries, varied = [], []
        for (case, entrant, winner), (_, algo), outcomes in zip(tuned, best, scores, strict=True):
            used = concrete(algo, self.settings, self.cases[case].n)
            aids = entrant.aids_in(tuning_for(algo, self.settings, self.cases[case].n))
            entry = Entry(
                case, algo.title, algo.label, aids, used, winner.spent, winner.edges, outcomes
            )
            entries.append(entry)
            step_sizes = entrant.axes.get("step_size", ()) if vary_step_size else ()
            if len(step_sizes) > 1 and any(self._converged(case, x) for x in outcomes):
                varied += [
                    (entry, algo),
                    *((entry, algo.using({"step_size": x})) for x in step_sizes),
                ]
        groups = [self._from_starts(x.problem, algo, _SENSITIVITY_STARTS) for x, algo in varied]
        for (entry, algo), runs in zip(varied, self._outcomes(groups, "Varying γ"), strict=True):
            gamma = concrete(algo, self.settings, self.cases[entry.problem].n)["step_size"]
            entry.by_step_size[gamma] = runs
        return entries

    def _converged(self, case: str, outcome: Outcome) -> bool:
        return score(outcome, self._rules_on(case), final_likelihood(outcome)).status == "reached"
