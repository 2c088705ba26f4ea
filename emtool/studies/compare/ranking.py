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

from emtool.studies.compare.entrants import AIDS
from emtool.studies.compare.trial import LIKELIHOOD, Rules, Score, TrialLog, final_likelihood, score
from emtool.studies.dependence import CHOICES, LOOSER, Variation
from emtool.studies.estimates import median_estimate
from emtool.studies.pairs import (
    FAILURE_BUDGETS,
    Pairing,
    geometric_mean,
    paired,
)
from emtool.support.arrays import Floats

WORSE = 1e-3
"""Nats a row below the best from the same start, beyond which a run has ended in a worse place."""

_UNREMARKABLE = {
    "step_decay": 0,
    "replacement": True,
    "sweep": False,
    "double_count": False,
    "warmup_epochs": 0,
    "average": False,
}
_CLOCK_TICK = 1e-6


def censored(scores: Iterable[Score]) -> Floats:
    """A run that diverged or ran out counts as longer than any that reached ε."""
    return np.array([x.passes if x.status == "reached" else inf for x in scores])


def _with_ends(name: str) -> list[str]:
    return [name, f"{name}_low", f"{name}_high"]


def with_aids(name: str, aids: Collection[str]) -> str:
    """Such as "EM + warm-up"."""
    listed = ", ".join(aid for aid in AIDS.values() if aid in aids)
    return f"{name} + {listed}" if listed else name


@dataclass
class Entry:
    """One algorithm on one problem."""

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
    outcomes: Sequence[TrialLog]
    """One for each scoring start."""
    by_step_size: dict[float, Sequence[TrialLog]] = field(default_factory=dict)

    @property
    def settings_text(self) -> str:
        """As it would stand in brackets after the algorithm's name."""
        return ",".join(
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.settings.items()
            if value is not None and value != _UNREMARKABLE.get(name)
        )


def labels_of(entries: Sequence[Entry]) -> dict[str, str]:
    """By algorithm, in the order of entry, with the aids that it had in any of these.

    Two that declare one label also show their names.
    """
    declared = {entry.algo: entry.label for entry in entries}
    uses = Counter(declared.values())
    return {
        algo: with_aids(f"{label} ({algo})" if uses[label] > 1 else label, aids_of(algo, entries))
        for algo, label in declared.items()
    }


def aids_of(algo: str, entries: Iterable[Entry]) -> set[str]:
    return {aid for entry in entries if entry.algo == algo for aid in entry.aids}


@dataclass(frozen=True)
class Comparison:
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
    reduced: bool
    reused: int = 0
    as_published: "Comparison | None" = None
    """The same algorithms, tuned and scored without help."""

    @property
    def comparisons(self) -> "list[Comparison]":
        """Itself alone, where a study of several sizes has one for each."""
        return [self]

    @cached_property
    def captions(self) -> dict[str, str]:
        """Each problem's size and model, and its ε if they differ."""
        if len(set(self.epsilons.values())) == 1:
            return self.shapes
        return {name: f"{x}, ε = {self.epsilons[name]:.3g}" for name, x in self.shapes.items()}

    @cached_property
    def labels(self) -> dict[str, str]:
        return labels_of(self.entries)

    @property
    def tolerance(self) -> float:
        """A run that ends within the ε of `--score likelihood` is not called worse."""
        return max(WORSE, *self.epsilons.values()) if self.rules.score == LIKELIHOOD else WORSE

    @property
    def epsilon_text(self) -> str:
        first, *others = set(self.epsilons.values())
        return "each problem's ε" if others else f"{first:.3g}"

    def on(self, problem: str, algos: Iterable[str] | None = None) -> list[Entry]:
        entries = {entry.algo: entry for entry in self.entries if entry.problem == problem}
        return [entries[algo] for algo in (entries if algos is None else algos)]

    def best_found(self, problem: str, among: Iterable[str] | None = None) -> Floats:
        """The highest final likelihood from each start, of all algorithms or of these."""
        finals = [list(map(final_likelihood, entry.outcomes)) for entry in self.on(problem, among)]
        return np.fmax.reduce([self.references.get(problem, [nan] * self.starts), *finals])

    def scores(self, problem: str, outcomes: Sequence[TrialLog], best: Floats) -> list[Score]:
        rules = replace(self.rules, epsilon=self.epsilons[problem])
        return [score(outcome, rules, x) for outcome, x in zip(outcomes, best, strict=False)]

    @cached_property
    def scored_runs(self) -> pd.DataFrame:
        """A row for each scoring run."""
        rows = []
        for entry in self.entries:
            best = self.best_found(entry.problem)
            for start, result in enumerate(self.scores(entry.problem, entry.outcomes, best)):
                outcome = entry.outcomes[start]
                gap = best[start] - final_likelihood(outcome)
                rows.append(
                    {
                        "problem": entry.problem,
                        "algo": entry.algo,
                        "start": start,
                        "status": result.status,
                        "passes": result.passes,
                        "seconds": result.seconds,
                        "neg_w": (outcome["checks"]["neg_w"] or [nan])[-1],
                        "neg_w_gap": inf if np.isnan(gap) else gap,
                        "retreats": result.retreats,
                        "worse": bool(gap > self.tolerance),
                        "k_opt": result.m_steps,
                        "reached": result.status == "reached",
                    }
                )
        return pd.DataFrame(rows)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """As runs.csv has them."""
        return self.scored_runs.drop(columns="reached")

    @property
    def arriving(self) -> list[str]:
        """The algorithms that reached ε in at least half of their runs, the best first."""
        return list(self.overall.index[self.overall.reached >= 0.5])

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each problem and algorithm, the fewest passes first within a problem."""
        groups = self.scored_runs.groupby(["problem", "algo"])
        rows = []
        for entry in self.entries:
            runs = groups.get_group((entry.problem, entry.algo))
            reached = runs.reached
            passes = median_estimate(runs.passes.where(reached, inf))
            rows.append(
                {
                    "problem": entry.problem,
                    "algo": entry.algo,
                    "settings": entry.settings_text,
                    "passes": passes.value,
                    "passes_low": passes.low,
                    "passes_high": passes.high,
                    "seconds": np.median(runs.seconds.where(reached, inf)),
                    "reached": reached.mean(),
                    "neg_w_gap": np.median(runs.neg_w_gap),
                    "tuning_passes": entry.tuning_passes,
                    "retreats": runs.retreats.median(),
                    "worse": runs.worse.mean(),
                }
            )
        order = {name: k for k, name in enumerate(self.captions)}
        rows.sort(key=lambda row: (order[row["problem"]], row["passes"], -row["reached"]))
        return pd.DataFrame(rows)

    def ranking_on(self, problem: str) -> pd.DataFrame:
        return self.ranking[self.ranking.problem == problem]

    @cached_property
    def _known_costs(self) -> dict[Any, Floats]:
        return {}

    def _costs_on(self, problem: str, algo: str, among: Sequence[str]) -> Floats:
        """Passes and seconds, (2, starts). Only the algorithms `among` set the likelihood's aim."""
        key = problem, algo, frozenset(among if self.rules.score == LIKELIHOOD else ())
        if key not in self._known_costs:
            (entry,) = self.on(problem, [algo])
            scores = self.scores(problem, entry.outcomes, self.best_found(problem, among))
            self._known_costs[key] = np.transpose([self._cost(each) for each in scores])
        return self._known_costs[key]

    def _cost(self, run: Score) -> tuple[float, float]:
        """A failed run counts as FAILURE_BUDGETS budgets, at its own seconds for a pass."""
        passes = max(run.passes, 1.0)
        seconds = max(run.seconds, _CLOCK_TICK)
        if run.status == "reached":
            return passes, seconds
        penalty = FAILURE_BUDGETS * self.rules.passes
        return penalty, penalty * seconds / passes

    def _costs(
        self, algo: str, among: Sequence[str], problems: Iterable[str], in_seconds: bool
    ) -> Floats:
        """(problems, starts)."""
        passes, seconds = np.stack([self._costs_on(x, algo, among) for x in problems], axis=1)
        return seconds if in_seconds else passes

    def pairing(
        self, algo: str, other: str, problem: str | None = None, in_seconds: bool = False
    ) -> Pairing:
        """It reads no third algorithm's runs."""
        both = (algo, other)
        problems = [problem] if problem else self.captions
        return paired(*(self._costs(each, both, problems, in_seconds) for each in both))

    @cached_property
    def _looser(self) -> "Comparison":
        """The same runs, scored by the looser ε. They have passed it on their way."""
        return replace(self, epsilons={name: LOOSER * x for name, x in self.epsilons.items()})

    def under(self, choice: Variation) -> "Comparison | None":
        """With that help and that ε, if there are such runs. The unit is the caller's to heed."""
        if self.rules.helped:
            comparison = self.as_published if choice.as_published else self
        else:
            comparison = self if choice.as_published else None
        return comparison._looser if comparison and choice.looser else comparison

    def under_each_choice(self, algo: str, other: str) -> dict[Variation, Pairing]:
        """Their pairing under every choice for which there are runs, this comparison's first."""
        pairings = {}
        for choice in CHOICES:
            comparison = self.under(choice)
            if comparison and {algo, other} <= comparison.labels.keys():
                pairings[choice] = comparison.pairing(algo, other, in_seconds=choice.in_seconds)
        return pairings

    def ends_below(self, algo: str, other: str) -> int:
        """From how many starts it ends in a worse place than the other."""
        return sum(
            final_likelihood(theirs) - final_likelihood(ours) > self.tolerance
            for name in self.captions
            for ours, theirs in zip(
                *(x.outcomes for x in self.on(name, (algo, other))), strict=True
            )
        )

    @cached_property
    def overall(self) -> pd.DataFrame:
        """By algorithm, the fewest passes first: their geometric mean, and the share reached.

        The order follows from each one's own runs, and agrees with the ratios of the pairs.
        """
        return self._overall(in_seconds=False)

    @cached_property
    def overall_in_seconds(self) -> pd.DataFrame:
        return self._overall(in_seconds=True)

    def _overall(self, in_seconds: bool) -> pd.DataFrame:
        means = [geometric_mean(self._costs(x, (), self.captions, in_seconds)) for x in self.labels]
        reached = self.scored_runs.groupby("algo").reached.mean()
        table = pd.DataFrame(means, list(self.labels))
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
        rows = [
            (algo, other, *choice, *pairing.ratio, pairing.verdict)
            for algo, other in permutations(self.overall.index, 2)
            for choice, pairing in self.under_each_choice(algo, other).items()
        ]
        names = ["algo", "other", *Variation._fields, *_with_ends("ratio"), "verdict"]
        return pd.DataFrame(rows, columns=names)

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """Passes over the fewest from the same start: a column for each algorithm."""
        cost = self.runs.passes.clip(lower=1).where(self.scored_runs.reached, inf)
        table = self.runs.assign(cost=cost).pivot(
            index=["problem", "start"], columns="algo", values="cost"
        )
        return table.div(table.min(axis=1), axis=0).fillna(inf)
