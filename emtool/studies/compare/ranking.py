"""The outcome of a comparison, and its tables."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emtool.arrival.shortfall import FAR, Shortfall
from emtool.studies.compare.entrants import AIDS
from emtool.studies.compare.trial import LIKELIHOOD, Rules, Score, TrialLog, final_likelihood, score
from emtool.studies.dependence import CHOICES, LOOSER, Variation
from emtool.studies.estimates import median_estimate
from emtool.studies.pairs import FAILURE_BUDGETS, Pairing, geometric_mean, paired
from emtool.support.arrays import Floats

WORSE = 1e-3
"""A run has ended in a worse place if it is over this many nats a row below its start's best."""

_UNREMARKABLE = {
    "step_decay": 0,
    "replacement": True,
    "sweep": False,
    "double_count": False,
    "warmup_epochs": 0,
    "average": False,
}
"""The values that mean that a setting is not in use, and that `settings_text` leaves out."""
_CLOCK_TICK = 1e-6
"""The fewest seconds that a run counts as, so that ratios and logarithms are finite."""


def censored(scores: Iterable[Score]) -> Floats:
    """Each run's passes, or infinity if it diverged or ran out, so that it counts as longest."""
    return np.array([run.passes if run.status == "reached" else inf for run in scores])


def _with_ends(name: str) -> list[str]:
    """The columns of an estimate and of its interval's ends."""
    return [name, f"{name}_low", f"{name}_high"]


def with_aids(name: str, aids: Collection[str]) -> str:
    """An algorithm's name with the help that tuning chose, such as "EM + warm-up"."""
    listed = ", ".join(aid for aid in AIDS.values() if aid in aids)
    return f"{name} + {listed}" if listed else name


@dataclass
class Entry:
    """The tuned settings and the scoring runs of one algorithm on one problem."""

    problem: str
    algo: str
    label: str
    aids: tuple[str, ...]
    """What tuning added to the algorithm, such as a warm-up."""
    samples: bool | None
    """Whether it uses mini-batches after any warm-up. None if it decides that by itself."""
    settings: dict[str, Any]
    tuning_passes: float
    edges: list[str]
    """The ends of axes at which the tuned setting has the farthest value that was tried."""
    outcomes: Sequence[TrialLog]
    """The log of the run from each scoring start."""
    by_step_size: dict[float, Sequence[TrialLog]] = field(default_factory=dict)
    """The runs from the first few starts at each γ of the grid, if γ was varied."""

    @property
    def settings_text(self) -> str:
        """The settings as they would stand in brackets after the algorithm's name."""
        parts = []
        for name, value in self.settings.items():
            if value is not None and value != _UNREMARKABLE.get(name):
                shown = f"{value:.6g}" if isinstance(value, float) else value
                parts.append(f"{name}={shown}")
        return ",".join(parts)


def labels_of(entries: Sequence[Entry]) -> dict[str, str]:
    """Each algorithm's label, in the order of entry, with the aids that it had in any entry.

    Two algorithms that declare the same label also show their names.
    """
    declared = {entry.algo: entry.label for entry in entries}
    uses = Counter(declared.values())
    labels = {}
    for algo, label in declared.items():
        unique_label = f"{label} ({algo})" if uses[label] > 1 else label
        labels[algo] = with_aids(unique_label, aids_of(algo, entries))
    return labels


def aids_of(algo: str, entries: Iterable[Entry]) -> set[str]:
    return {aid for entry in entries if entry.algo == algo for aid in entry.aids}


@dataclass(frozen=True)
class Comparison:
    """The scoring runs of all algorithms on problems that share a ranking, and their tables.

    The tables are computed from the runs' logs when they are first asked for.
    """

    folder: Path
    entries: list[Entry]
    shapes: dict[str, str]
    """Each problem's size and model in words, by its name."""
    sizes: dict[str, int]
    rules: Rules
    epsilons: dict[str, float]
    """Each problem's ε, which takes the place of that in `rules`."""
    starts: int
    references: dict[str, list[float]]
    """Batch EM's final likelihood from each start, where the likelihood is the score."""
    with_one_start: list[str]
    """The problems whose runs all begin at a start that the user gave."""
    reduced: bool
    """Whether the comparison is from `--quick`."""
    reused: int = 0
    """How many tasks the folder already held."""
    as_published: "Comparison | None" = None
    """The same algorithms, tuned and scored without help."""

    @property
    def comparisons(self) -> "list[Comparison]":
        """This comparison alone, so that callers can treat it like a `Scaling`."""
        return [self]

    @cached_property
    def captions(self) -> dict[str, str]:
        """Each problem's size and model, and its ε if they differ."""
        if len(set(self.epsilons.values())) == 1:
            return self.shapes
        return {
            problem: f"{shape}, ε = {self.epsilons[problem]:.3g}"
            for problem, shape in self.shapes.items()
        }

    @cached_property
    def labels(self) -> dict[str, str]:
        return labels_of(self.entries)

    @property
    def tolerance(self) -> float:
        """The nats a row by which a run may end below the best without being called worse.

        Under `--score likelihood`, a run that ends within ε is never called worse.
        """
        if self.rules.score == LIKELIHOOD:
            return max(WORSE, *self.epsilons.values())
        return WORSE

    @property
    def epsilon_text(self) -> str:
        distinct = set(self.epsilons.values())
        return "each problem's ε" if len(distinct) > 1 else f"{distinct.pop():.3g}"

    def on(self, problem: str, algos: Iterable[str] | None = None) -> list[Entry]:
        """The problem's entries: all of them, or those of `algos` in that order."""
        entries = {entry.algo: entry for entry in self.entries if entry.problem == problem}
        if algos is None:
            return list(entries.values())
        return [entries[algo] for algo in algos]

    def best_found(self, problem: str, among: Iterable[str] | None = None) -> Floats:
        """The highest final likelihood from each start, (starts,), or NaN where there is none.

        All algorithms count, or only those in `among`. Batch EM's reference counts in either case.
        """
        finals = [self.references.get(problem, [nan] * self.starts)]
        for entry in self.on(problem, among):
            finals.append([final_likelihood(outcome) for outcome in entry.outcomes])
        return np.fmax.reduce(finals)

    def scores(self, problem: str, outcomes: Sequence[TrialLog], best: Floats) -> list[Score]:
        """Score the runs from the first starts. `best`, (starts,), is the likelihood to aim at."""
        rules = replace(self.rules, epsilon=self.epsilons[problem])
        return [score(outcome, rules, aim) for outcome, aim in zip(outcomes, best, strict=False)]

    @cached_property
    def scored_runs(self) -> pd.DataFrame:
        """A row for each scoring run."""
        rows = []
        for entry in self.entries:
            best = self.best_found(entry.problem)
            for start, result in enumerate(self.scores(entry.problem, entry.outcomes, best)):
                outcome = entry.outcomes[start]
                likelihoods = outcome["checks"]["neg_w"]
                gap = best[start] - final_likelihood(outcome)
                shortfall = Shortfall.of(outcome)
                row = {
                    "problem": entry.problem,
                    "algo": entry.algo,
                    "start": start,
                    "status": result.status,
                    "passes": result.passes,
                    "seconds": result.seconds,
                    "neg_w": likelihoods[-1] if likelihoods else nan,
                    "neg_w_gap": inf if np.isnan(gap) else gap,
                    "retreats": result.retreats,
                    "worse": bool(gap > self.tolerance),
                    "k_opt": result.m_steps,
                    "reached": result.status == "reached",
                    "remaining_nats": shortfall.remaining_nats,
                    "em_rate": shortfall.em_rate,
                    "stalled": result.status == "reached"
                    and self._is_far(entry.problem, shortfall),
                }
                rows.append(row)
        return pd.DataFrame(rows).astype({"remaining_nats": float, "em_rate": float})

    def _is_far(self, problem: str, shortfall: Shortfall) -> bool:
        """Whether a run ended further from its limit than a nat, and than its ε itself allows."""
        allowed = FAR
        if self.rules.score == LIKELIHOOD:
            allowed += self.epsilons[problem] * self.sizes[problem]
        return (shortfall.remaining_nats or 0.0) > allowed

    def title_of(self, problem: str) -> str:
        """The problem's name and caption, and its difficulty: EM's rate where its runs ended."""
        title = f"{problem}: {self.captions[problem]}"
        rate = self.scored_runs.em_rate[self.scored_runs.problem == problem].dropna().median()
        if np.isnan(rate):
            return title
        # Near 1 it is the distance from 1 that tells.
        digits = int(np.clip(1.7 - np.log10(1 - rate + 1e-9), 2, 6))
        return f"{title}; EM's rate is {rate:.{digits}f}"

    @property
    def arriving(self) -> list[str]:
        """The algorithms that reached ε in at least half of their runs, the best first."""
        return list(self.overall.index[self.overall.reached >= 0.5])

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each problem and algorithm, the fewest passes first within a problem."""
        groups = self.scored_runs.groupby(["problem", "algo"])
        rows = [
            _ranking_row(entry, groups.get_group((entry.problem, entry.algo)))
            for entry in self.entries
        ]
        position = {problem: k for k, problem in enumerate(self.captions)}
        rows.sort(key=lambda row: (position[row["problem"]], row["passes"], -row["reached"]))
        return pd.DataFrame(rows)

    def ranking_on(self, problem: str) -> pd.DataFrame:
        return self.ranking[self.ranking.problem == problem]

    @cached_property
    def _known_costs(self) -> dict[Any, Floats]:
        return {}

    def _costs_on(self, problem: str, algo: str, among: Sequence[str]) -> Floats:
        """The algorithm's passes and seconds from each start, (2, starts).

        Where the likelihood is the score, only batch EM and the algorithms in `among` set its aim.
        """
        aim_setters = frozenset(among) if self.rules.score == LIKELIHOOD else frozenset()
        key = (problem, algo, aim_setters)
        if key not in self._known_costs:
            (entry,) = self.on(problem, [algo])
            scores = self.scores(problem, entry.outcomes, self.best_found(problem, among))
            self._known_costs[key] = np.transpose([self._cost(run) for run in scores])
        return self._known_costs[key]

    def _cost(self, run: Score) -> tuple[float, float]:
        """A run's passes and seconds. A failure counts as FAILURE_BUDGETS budgets at its pace."""
        passes = max(run.passes, 1.0)
        seconds = max(run.seconds, _CLOCK_TICK)
        if run.status == "reached":
            return passes, seconds
        penalty = FAILURE_BUDGETS * self.rules.passes
        return penalty, penalty * seconds / passes

    def _costs(
        self, algo: str, among: Sequence[str], problems: Iterable[str], in_seconds: bool
    ) -> Floats:
        """The algorithm's passes or seconds, (problems, starts). `among` is as in `_costs_on`."""
        by_problem = [self._costs_on(problem, algo, among) for problem in problems]
        passes, seconds = np.stack(by_problem, axis=1)
        return seconds if in_seconds else passes

    def pairing(
        self, algo: str, other: str, problem: str | None = None, in_seconds: bool = False
    ) -> Pairing:
        """Compare two algorithms on one problem, or on all. No third entrant's runs play a part."""
        both = (algo, other)
        problems = [problem] if problem else list(self.captions)
        costs = self._costs(algo, both, problems, in_seconds)
        other_costs = self._costs(other, both, problems, in_seconds)
        return paired(costs, other_costs)

    @cached_property
    def _looser(self) -> "Comparison":
        """The same runs, scored by the looser ε. They have passed it on their way."""
        epsilons = {problem: LOOSER * epsilon for problem, epsilon in self.epsilons.items()}
        return replace(self, epsilons=epsilons)

    def under(self, choice: Variation) -> "Comparison | None":
        """The comparison with the choice's help and ε, or None if there are no such runs.

        Whether to count passes or seconds is left to the caller.
        """
        if self.rules.helped:
            comparison = self.as_published if choice.as_published else self
        else:
            comparison = self if choice.as_published else None
        if comparison is None:
            return None
        return comparison._looser if choice.looser else comparison

    def under_each_choice(self, algo: str, other: str) -> dict[Variation, Pairing]:
        """Compare two algorithms under every choice that has runs, this comparison's own first."""
        pairings = {}
        for choice in CHOICES:
            comparison = self.under(choice)
            if comparison and {algo, other} <= comparison.labels.keys():
                pairings[choice] = comparison.pairing(algo, other, in_seconds=choice.in_seconds)
        return pairings

    def ends_below(self, algo: str, other: str) -> int:
        """The number of starts, over all problems, from which `algo` ends worse than `other`."""
        count = 0
        for problem in self.captions:
            entry, other_entry = self.on(problem, (algo, other))
            for run, other_run in zip(entry.outcomes, other_entry.outcomes, strict=True):
                if final_likelihood(other_run) - final_likelihood(run) > self.tolerance:
                    count += 1
        return count

    @cached_property
    def overall(self) -> pd.DataFrame:
        """A row for each algorithm, the fewest passes first.

        `value`, `low` and `high` estimate the geometric mean of its passes, and `reached` is the
        share of its runs that reached ε. The order follows from each algorithm's own runs, and
        agrees with the ratios of the pairs.
        """
        return self._overall(in_seconds=False)

    @cached_property
    def overall_in_seconds(self) -> pd.DataFrame:
        return self._overall(in_seconds=True)

    def overall_by(self, in_seconds: bool) -> pd.DataFrame:
        """`overall_in_seconds`, or else `overall`."""
        return self.overall_in_seconds if in_seconds else self.overall

    def _overall(self, in_seconds: bool) -> pd.DataFrame:
        means = []
        for algo in self.labels:
            costs = self._costs(algo, among=(), problems=self.captions, in_seconds=in_seconds)
            means.append(geometric_mean(costs))
        reached = self.scored_runs.groupby("algo").reached.mean()
        table = pd.DataFrame(means, index=list(self.labels))
        return table.assign(reached=reached).sort_values("value", kind="stable")

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A row for each ordered pair of algorithms, over all problems."""
        rows = []
        for algo, other in permutations(self.overall.index, 2):
            wins, losses, ratio, verdict = self.pairing(algo, other)
            seconds_ratio = self.pairing(algo, other, in_seconds=True).ratio
            ends_below = self.ends_below(algo, other)
            rows.append((algo, other, wins, losses, *ratio, verdict, ends_below, *seconds_ratio))
        names = ["algo", "other", "wins", "losses", *_with_ends("ratio"), "verdict", "ends_below"]
        return pd.DataFrame(rows, columns=[*names, *_with_ends("seconds_ratio")])

    @cached_property
    def dependence(self) -> pd.DataFrame:
        """A row for each ordered pair of algorithms, under each choice."""
        rows = []
        for algo, other in permutations(self.overall.index, 2):
            for choice, pairing in self.under_each_choice(algo, other).items():
                rows.append((algo, other, *choice, *pairing.ratio, pairing.verdict))
        names = ["algo", "other", *Variation._fields, *_with_ends("ratio"), "verdict"]
        return pd.DataFrame(rows, columns=names)

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """Each run's passes over the fewest from the same start, or infinity if it failed.

        There is a row for each problem and start, and a column for each algorithm.
        """
        runs = self.scored_runs
        cost = runs.passes.clip(lower=1).where(runs.reached, inf)
        costs = runs.assign(cost=cost).pivot(
            index=["problem", "start"], columns="algo", values="cost"
        )
        fewest = costs.min(axis=1)
        return costs.div(fewest, axis=0).fillna(inf)  # NaN is where every algorithm failed


def _ranking_row(entry: Entry, runs: pd.DataFrame) -> dict[str, Any]:
    """Sum up an entry's scored runs. In the medians, a failed run counts as the longest."""
    passes = median_estimate(runs.passes.where(runs.reached, inf))
    return {
        "problem": entry.problem,
        "algo": entry.algo,
        "settings": entry.settings_text,
        "passes": passes.value,
        "passes_low": passes.low,
        "passes_high": passes.high,
        "seconds": np.median(runs.seconds.where(runs.reached, inf)),
        "reached": runs.reached.mean(),
        "neg_w_gap": np.median(runs.neg_w_gap),
        "tuning_passes": entry.tuning_passes,
        "retreats": runs.retreats.median(),
        "worse": runs.worse.mean(),
        "stalled": runs.stalled.mean(),
        "em_rate": runs.em_rate.dropna().median(),
    }
