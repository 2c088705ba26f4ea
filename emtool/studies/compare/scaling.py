"""A comparison at several sizes: the work against n, its slopes, and where sampling takes over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from emtool.studies.compare.ranking import Comparison, labels_of
from emtool.studies.dependence import Variation
from emtool.studies.estimates import log_log_slope
from emtool.studies.pairs import FEWER

MEASURES = ("k_opt", "k_ce_minus_n", "passes", "seconds")
_COLUMNS = ("problem", "algo", "n", "passes", "passes_low", "passes_high", "k_opt", "seconds")


class Contest(NamedTuple):
    """The best method that samples, against the best that only makes full passes, at one size."""

    sampler: str
    full_pass: str
    is_won: bool
    """Whether that sampler needs clearly less than every method that only makes full passes."""


def contest(comparison: Comparison, in_seconds: bool = False) -> Contest | None:
    """Set the best sampler against the full-pass methods. None unless both kinds were entered."""
    overall = comparison.overall_by(in_seconds)
    # A method that decides by itself whether to sample has None here, and is of neither kind.
    samples = {entry.algo: entry.samples for entry in comparison.entries}
    samplers = [algo for algo in overall.index if samples[algo] is True]
    rivals = [algo for algo in overall.index if samples[algo] is False]
    if not (samplers and rivals):
        return None
    best_sampler = samplers[0]
    is_won = all(
        comparison.pairing(best_sampler, rival, in_seconds=in_seconds).verdict == FEWER
        for rival in rivals
    )
    return Contest(best_sampler, rivals[0], is_won)


def scaling_table(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """A row for each problem, algorithm and size."""
    tables = []
    for comparison in comparisons:
        runs = comparison.scored_runs
        censored_k_opt = runs.k_opt.where(runs.reached, inf)
        median_k_opt = censored_k_opt.groupby([runs.problem, runs.algo]).median()
        ranking = comparison.ranking.join(median_k_opt, on=["problem", "algo"])
        tables.append(ranking.assign(n=ranking.problem.map(comparison.sizes)))
    return pd.concat(tables, ignore_index=True)[[*_COLUMNS, "reached", "settings"]]


@dataclass(frozen=True)
class Scaling:
    """The outcome of `compare` at several sizes."""

    comparisons: list[Comparison]
    """One for each problem and size. A problem's smallest comes first."""
    reused: int = 0
    """How many tasks the folder already held."""

    @property
    def folder(self) -> Path:
        return self.comparisons[0].folder

    @property
    def reduced(self) -> bool:
        return self.comparisons[0].reduced

    @property
    def headline(self) -> Variation:
        """The choices under which the study itself was run."""
        return Variation(as_published=not self.comparisons[0].rules.helped)

    @cached_property
    def by_problem(self) -> dict[str, dict[int, Comparison]]:
        """The comparisons by problem, and then by size."""
        by_problem: dict[str, dict[int, Comparison]] = {}
        for comparison in self.comparisons:
            for problem, n in comparison.sizes.items():  # there is exactly one
                by_problem.setdefault(problem, {})[n] = comparison
        return by_problem

    @cached_property
    def labels(self) -> dict[str, str]:
        entries = [entry for comparison in self.comparisons for entry in comparison.entries]
        return labels_of(entries)

    def joined(self, table_of: Callable[[Comparison], pd.DataFrame]) -> pd.DataFrame:
        """All comparisons' tables as one, with the columns `problem` and `n`."""
        tables = []
        for problem, by_size in self.by_problem.items():
            for n, comparison in by_size.items():
                tables.append(table_of(comparison).assign(problem=problem, n=n))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return self.joined(lambda comparison: comparison.ranking)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each scoring run, with all of MEASURES."""
        runs = self.joined(lambda comparison: comparison.scored_runs)
        passes_after_first = np.maximum(runs.passes - 1, 0)
        return runs.assign(k_ce_minus_n=passes_after_first * runs.n)

    @cached_property
    def slopes(self) -> pd.DataFrame:
        """The slopes of ln(median) on ln n, over the sizes at which most runs reached ε."""
        rows = []
        for (problem, algo), runs in self.runs.groupby(["problem", "algo"], sort=False):
            for measure in MEASURES:
                slope = log_log_slope(runs, measure)
                rows.append((problem, algo, measure, slope.value, slope.low, slope.high))
        names = ["problem", "algo", "measure", "slope", "slope_low", "slope_high"]
        return pd.DataFrame(rows, columns=names)

    def contests(self, problem: str, choice: Variation) -> dict[int, Contest]:
        """The contest at each size that has runs of both kinds of method under that choice."""
        by_size = {}
        for n, comparison in self.by_problem[problem].items():
            varied = comparison.under(choice)
            if varied is None:
                continue
            if result := contest(varied, choice.in_seconds):
                by_size[n] = result
        return by_size

    def crossover(self, problem: str, choice: Variation) -> int | None:
        """The size from which sampling wins at every larger one that was tried, if there is one."""
        crossover = None
        for n, result in reversed(self.contests(problem, choice).items()):
            if not result.is_won:
                break
            crossover = n
        return crossover
