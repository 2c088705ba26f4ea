"""Trying numbers of components, and fitting the best to all rows.

The default criterion needs only the sample, so only its winner sees all rows. The classical ones
count every row, so each of their candidates does.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import Rows, WeightedData, nearby
from emtool.errors import InputError, OutsideDomain, RunError
from emtool.fitting import rules
from emtool.fitting.choosing.candidates import Candidate, far_rows, judged, on_all_rows
from emtool.fitting.choosing.criterion import GROUPS
from emtool.fitting.choosing.ladder import numbers_to_try
from emtool.fitting.choosing.proposals import Proposals
from emtool.fitting.convergence.converge import FitResult
from emtool.fitting.options import FitOptions
from emtool.fitting.sample import distinct_rows, search_sample, with_all_of
from emtool.fitting.search.search import Search, Solution
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer

_EXAMINED_CELLS = 10_000_000


class ChosenMixture(NamedTuple):
    candidates: list[Candidate]  # by their number of components
    best: Candidate
    fit: FitResult  # the best one's
    sample: WeightedData
    search: Search  # which gave the candidates' solutions
    evidence: float  # the number of rows that the criterion counted


class Selection:
    def __init__(
        self,
        family: Family,
        rows: Rows,
        options: FitOptions,
        on_step: Callable[[str], None] = lambda text: None,
        found: Callable[[Candidate], None] = lambda candidate: None,
    ) -> None:
        self._rows = rows
        self._options = options
        self._on_step = on_step
        self._found = found
        self._family = family.guarded(nearby(rows), options.reg_covar)
        self._rng = np.random.default_rng(options.seed)
        asked = options.components
        self._sample = search_sample(rows, asked[-1] if asked else rules.SAMPLED_FOR, self._rng)
        self._is_whole = len(np.unique(self._sample.rows)) == rows.n
        self._top = self._highest()

    def choice(self) -> ChosenMixture:
        try:
            return self._choice()
        except OutsideDomain as error:
            raise RunError(
                f"batch EM cannot go on: {error}; remove extreme rows or redundant columns, or "
                "add --reg-covar 1e-6"
            ) from None

    def _highest(self) -> int:
        """The most components that are asked for, and that the rows can fill."""
        rows = self._rows
        asked = self._options.components
        fillable = max(1, int(rows.total // rules.LEAST_ROWS))
        wanted = asked[-1] if asked else min(rules.MOST_COMPONENTS, fillable)
        distinct = distinct_rows(self._sample.data)
        if distinct < wanted and not self._is_whole:
            more = rows.sample(_EXAMINED_CELLS // rows.width + 1, np.random.default_rng(0))
            distinct = max(distinct, distinct_rows(more.data))
        if asked and (g := asked[0]) > distinct:
            raise InputError(
                f"{g} components need at least {g} rows, not {distinct}; lower --components"
                if distinct == rows.n
                else f"{g} components need {g} distinct rows, and the rows examined have only "
                f"{distinct}; lower --components"
            )
        return min(wanted, distinct)

    def _choice(self) -> ChosenMixture:
        proposals = self._scouted()
        candidates = list[Candidate]()
        criteria = dict[int, float]()
        asked = self._options.components
        numbers = asked or numbers_to_try(criteria, proposals.promising, self._top)
        for g in (g for g in numbers if g <= self._top):
            self._on_step(f"K = {g}, searching")
            candidates.append(candidate := self._candidate(proposals, g))
            criteria[g] = candidate.criterion
            self._found(candidate)
        candidates.sort(key=lambda candidate: candidate.g)
        best = min(candidates, key=lambda candidate: candidate.criterion)
        if (fit := best.fit) is None:
            family, fit = self._on_all_rows(proposals.finalist(best.solution))
            best = replace(best, family=family, fit=fit)
        candidates = [best if each.g == best.g else each for each in candidates]
        evidence = proposals.judge.rows if self._options.criterion == GROUPS else self._rows.total
        return ChosenMixture(candidates, best, fit, proposals.sample, proposals.search, evidence)

    def _proposals(self, sample: WeightedData) -> Proposals:
        return Proposals(self._family, sample, self._options, self._rng)

    def _scouted(self) -> Proposals:
        """If only the sample judges, it first gets the rows that are far from a rough fit."""
        proposals = self._proposals(self._sample.data)
        on_sample = self._options.criterion == GROUPS
        if on_sample or not self._options.components:
            self._on_step("a first look")
            rough = proposals.scout(self._top)
            if on_sample and rough and (wider := self._with_far_rows(proposals.widened(rough))):
                (proposals := self._proposals(wider)).scout(self._top)
        return proposals

    def _candidate(self, proposals: Proposals, g: int) -> Candidate:
        searched, solution, criterion = proposals.best(g)
        if self._options.criterion == GROUPS:
            return Candidate(searched, searched.family, searched.log_likelihood, criterion)
        solutions = [solution]
        if g > 1 and (wider := self._with_far_rows(solution)):
            each = Scorer(*solution[:2], self._options.jobs).responsibilities(wider)
            solutions += filter(None, [self._proposals(wider).bettered(solution, each)])
        fits = (self._on_all_rows(each) for each in solutions)
        candidates = (judged(searched, *fit, self._rows, self._options) for fit in fits)
        return min(candidates, key=lambda candidate: candidate.criterion)

    def _with_far_rows(self, solution: Solution) -> WeightedData | None:
        if self._is_whole:
            return None
        self._on_step(f"K = {solution.g}, looking for far rows")
        far = far_rows(Scorer(*solution[:2], self._options.jobs), self._rows)
        return far and with_all_of(self._sample, far, self._rows).data

    def _on_all_rows(self, solution: Solution) -> tuple[Family, FitResult]:
        def on_pass(number: int) -> None:
            self._on_step(f"K = {solution.g}, pass {number}")

        return on_all_rows(solution, self._rows, self._options, on_pass)
