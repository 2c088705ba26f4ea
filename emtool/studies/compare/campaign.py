"""Tuning every algorithm on every problem, and then scoring it from other starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emtool.algorithms.catalogue import BUILT_IN
from emtool.algorithms.launch import Algo
from emtool.files import bundled, require_writable
from emtool.options import values
from emtool.options.config import read_yaml, users_layers
from emtool.options.tables import COMPARE, TUNING, Layers, Options, parsed
from emtool.plugins import Plugin
from emtool.running.choice import choose_algorithms
from emtool.running.pools import open_pool
from emtool.running.recipes import source_digest
from emtool.running.task import Context
from emtool.store.documents import Documents
from emtool.studies.compare.grid import Entrant, concrete, enter
from emtool.studies.compare.ranking import Comparison, Entry
from emtool.studies.compare.suite import Case, choose_cases
from emtool.studies.compare.trial import Outcome, Trial, run_trial
from emtool.studies.race import Attempt, Winner, progress, race
from emtool.studies.resumable import Resumable
from emtool.studies.runs import DEFAULT_OUT

TUNING_SEEDS = 1_000_000
"""The tuning starts' seeds begin this far beyond the scoring starts'."""
_USUAL_GRID = 45
_SENSITIVITY_STARTS = 3
_LIMITS = {
    "epsilon": values.positive,
    "passes": values.positive,
    "starts": values.count,
    "effort": values.positive,
    "rows": values.count,
    "problem": values.names,
}


@dataclass(frozen=True)
class Tuner:
    first: Trial  # with the first tuning seed
    points: list[Algo]
    allowance: float


def tune(tuner: Tuner, cases: Mapping[str, Case], context: Context) -> list[float]:
    first, spent = tuner.first, 0.0

    def attempt(setting: int, start: int, passes: float) -> Attempt:
        nonlocal spent
        trial = replace(first, algo=tuner.points[setting], seed=first.seed + start, passes=passes)
        outcome = run_trial(trial, cases, context)
        spent += outcome["passes"]
        context.checkpoint(min(1.0, spent / tuner.allowance))
        h_sq = outcome["curve"]["h_sq"]
        way = progress(h_sq[0], min(h_sq), first.epsilon) if outcome["status"] == "ran out" else 0
        return Attempt(outcome["passes"], outcome["status"] == "reached", way)

    return list(race(len(tuner.points), attempt, tuner.allowance, first.passes))


def compare_command(given: Options, default_out: str = DEFAULT_OUT) -> Comparison:
    asked = users_layers(given, COMPARE).merged()
    config = read_yaml(bundled("configs/compare.yaml"))
    quick = asked.get("quick", False)
    defaults = {k: _LIMITS[k](v) for k, v in config["quick" if quick else "full"].items()}
    options, settings = defaults | asked, parsed(config["settings"], TUNING)
    algos = choose_algorithms(asked.get("algo", ["all"]), Layers({}), BUILT_IN)
    with open_pool(options) as pool:
        cases = {case.name: case for case in choose_cases(asked, defaults, config["problems"])}
        entrants = enter(algos, asked.get("grid", {}), next(iter(cases.values())), settings)
        for case in cases.values():  # so that a bad formula stops nothing midway
            for point in (point for entrant in entrants for point in entrant.points()):
                concrete(point, settings, case.n)
        folder = Path(options.get("out", default_out)) / "compare"
        require_writable(folder.parent)
        work = Resumable(pool, Documents(folder / "work", options.get("force", False)))
        campaign = _Campaign(cases, settings, options, work)
        entries = campaign.scored(campaign.tuned(entrants))
    captions = {name: case.caption for name, case in cases.items()}
    limits = options["epsilon"], options["passes"], options["starts"]
    return Comparison(folder, entries, captions, *limits, quick, work.reused)


@dataclass(frozen=True)
class _Campaign:
    cases: Mapping[str, Case]
    settings: Options
    options: Options
    work: Resumable

    def _trial(self, case: str, algo: Algo, start: int) -> Trial:
        options, seed = self.options, self.options.get("seed", 0) + start
        return Trial(case, algo, self.settings, seed, options["epsilon"], options["passes"])

    def _identity(self, trial: Trial) -> Any:
        case, algo = self.cases[trial.case], trial.algo
        how = algo.name, source_digest(algo.plugin), concrete(algo, self.settings, case.n)
        return case.identity, how, trial.seed, trial.epsilon, trial.passes

    def _interpreted(self, trial: Trial) -> bool:
        family = self.cases[trial.case].problem.model.family
        return bool(trial.algo.plugin) or isinstance(family, Plugin)

    def tuned(self, entrants: list[Entrant]) -> list[tuple[str, Entrant, Winner]]:
        """All get one allowance, which grows with the largest grid."""
        largest = max(_USUAL_GRID, *(entrant.size for entrant in entrants))
        allowance = self.options["effort"] * self.options["passes"] * largest / _USUAL_GRID
        first_start = TUNING_SEEDS + self.options["starts"] // TUNING_SEEDS * TUNING_SEEDS
        pairs = [(case, entrant) for case in self.cases for entrant in entrants]
        tuners = [
            Tuner(self._trial(case, entrant.algo, first_start), entrant.points(), allowance)
            for case, entrant in pairs
            if entrant.size > 1
        ]

        def identity(tuner: Tuner) -> Any:
            return [self._identity(replace(tuner.first, algo=x)) for x in tuner.points], allowance

        winners = iter(
            self.work.map(
                tune, tuners, self.cases, "Tuning", identity, lambda t: self._interpreted(t.first)
            )
        )
        return [
            (case, entrant, Winner(*next(winners)) if entrant.size > 1 else Winner(0, 0.0, 0))
            for case, entrant in pairs
        ]

    def _outcomes(self, groups: list[list[Trial]], title: str) -> list[list[Outcome]]:
        trials = [trial for group in groups for trial in group]
        done = iter(
            self.work.map(run_trial, trials, self.cases, title, self._identity, self._interpreted)
        )
        return [[next(done) for _ in group] for group in groups]

    def scored(self, tuned: list[tuple[str, Entrant, Winner]]) -> list[Entry]:
        starts = range(self.options["starts"])
        best = [(case, entrant.points()[winner.setting]) for case, entrant, winner in tuned]
        scores = self._outcomes(
            [[self._trial(*each, k) for k in starts] for each in best], "Scoring"
        )
        entries, varied = [], []
        for (case, entrant, winner), (_, algo), outcomes in zip(tuned, best, scores, strict=True):
            n = self.cases[case].n
            used = concrete(algo, self.settings, n)
            edges = entrant.edges(algo, self.settings, n)
            entry = Entry(case, algo.title, used, entrant.size, winner, edges, outcomes)
            entries.append(entry)
            step_sizes = entrant.axes.get("step_size", ())
            if len(step_sizes) > 1 and entry.reached:
                varied += [(entry, algo.using({"step_size": gamma})) for gamma in step_sizes]
        few = starts[:_SENSITIVITY_STARTS]
        groups = [[self._trial(entry.problem, algo, k) for k in few] for entry, algo in varied]
        for (entry, algo), runs in zip(varied, self._outcomes(groups, "Varying γ"), strict=True):
            gamma = concrete(algo, self.settings, self.cases[entry.problem].n)["step_size"]
            entry.by_step_size[gamma] = runs
        return entries
