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
    """At one size: the best method that samples, and the best that only makes full passes."""

    sampler: str
    full_pass: str
    is_won: bool
    """Whether that sampler needs clearly less than every method that only makes full passes."""


def contest(comparison: Comparison, in_seconds: bool = False) -> Contest | None:
    """None unless both kinds were entered."""
    order = (comparison.overall_in_seconds if in_seconds else comparison.overall).index
    samples = {entry.algo: entry.samples for entry in comparison.entries}
    samplers = [algo for algo in order if samples[algo] is True]
    rivals = [algo for algo in order if samples[algo] is False]
    if not (samplers and rivals):
        return None
    pairings = (comparison.pairing(samplers[0], x, in_seconds=in_seconds) for x in rivals)
    return Contest(samplers[0], rivals[0], all(each.verdict == FEWER for each in pairings))


def scaling_table(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """A row for each problem, algorithm and size."""
    tables = []
    for comparison in comparisons:
        runs = comparison.scored_runs
        k_opt = runs.k_opt.where(runs.reached, inf).groupby([runs.problem, runs.algo]).median()
        ranking = comparison.ranking.join(k_opt, on=["problem", "algo"])
        tables.append(ranking.assign(n=ranking.problem.map(comparison.sizes)))
    return pd.concat(tables, ignore_index=True)[[*_COLUMNS, "reached", "settings"]]


@dataclass(frozen=True)
class Scaling:
    comparisons: list[Comparison]
    """One for each problem and size. A problem's smallest comes first."""
    reused: int = 0

    @property
    def folder(self) -> Path:
        return self.comparisons[0].folder

    @property
    def reduced(self) -> bool:
        return self.comparisons[0].reduced

    @property
    def headline(self) -> Variation:
        return Variation(as_published=not self.comparisons[0].rules.helped)

    @cached_property
    def by_problem(self) -> dict[str, dict[int, Comparison]]:
        found: dict[str, dict[int, Comparison]] = {}
        for comparison in self.comparisons:
            ((problem, n),) = comparison.sizes.items()
            found.setdefault(problem, {})[n] = comparison
        return found

    @cached_property
    def labels(self) -> dict[str, str]:
        return labels_of([entry for each in self.comparisons for entry in each.entries])

    def joined(self, table_of: Callable[[Comparison], pd.DataFrame]) -> pd.DataFrame:
        """All comparisons' tables as one, with the columns `problem` and `n`."""
        tables = [
            table_of(comparison).assign(problem=problem, n=n)
            for problem, sizes in self.by_problem.items()
            for n, comparison in sizes.items()
        ]
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return self.joined(lambda comparison: comparison.ranking)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each scoring run, with all of MEASURES."""
        runs = self.joined(lambda comparison: comparison.scored_runs)
        return runs.assign(k_ce_minus_n=np.maximum(runs.passes - 1, 0) * runs.n)

    @cached_property
    def slopes(self) -> pd.DataFrame:
        """Of ln(median) on ln n, over the sizes at which most runs reached ε."""
        rows = [
            (problem, algo, measure, *log_log_slope(runs, measure))
            for (problem, algo), runs in self.runs.groupby(["problem", "algo"], sort=False)
            for measure in MEASURES
        ]
        names = ["problem", "algo", "measure", "slope", "slope_low", "slope_high"]
        return pd.DataFrame(rows, columns=names)

    def contests(self, problem: str, choice: Variation) -> dict[int, Contest]:
        """By size. Empty if there are no runs of both kinds under that choice."""
        found = {}
        for n, comparison in self.by_problem[problem].items():
            varied = comparison.under(choice)
            if varied and (result := contest(varied, choice.in_seconds)):
                found[n] = result
        return found

    def crossover(self, problem: str, choice: Variation) -> int | None:
        """The size from which sampling wins at every larger one that was tried, if there is one."""
        crossover = None
        for n, result in reversed(self.contests(problem, choice).items()):
            if not result.is_won:
                break
            crossover = n
        return crossover
