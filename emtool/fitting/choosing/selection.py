"""Trying numbers of components, and fitting the best to all rows.

The default criterion needs only the sample, so only its winner is fitted to all rows. The classical
criteria count every row, so each of their candidates is.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import Rows, WeightedData, nearby
from emtool.errors import InputError, OutsideDomain, RunError
from emtool.fitting import rules
from emtool.fitting.choosing.candidates import (
    Candidate,
    find_far_rows,
    fit_to_all_rows,
    judge_on_all_rows,
)
from emtool.fitting.choosing.criterion import GROUPS
from emtool.fitting.choosing.ladder import numbers_to_try
from emtool.fitting.choosing.proposals import Proposals
from emtool.fitting.convergence.converge import FitResult
from emtool.fitting.options import FitOptions
from emtool.fitting.sample import distinct_rows, search_sample, with_extra_rows
from emtool.fitting.search.search import Search, Solution
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer

_EXAMINED_CELLS = 10_000_000
"""If the sample has too few distinct rows, more are looked for among this many cells."""


class ChosenMixture(NamedTuple):
    """The result of a selection, with what is needed to say how sure it is."""

    candidates: list[Candidate]
    """One for each number of components that was tried, in rising order."""
    best: Candidate
    fit: FitResult
    """The best candidate's fit to all rows."""
    sample: WeightedData
    search: Search
    """The search that gave the candidates' solutions."""
    evidence: float
    """The number of rows that the criterion counted."""


class Selection:
    """Chooses the number of components and the family's variant for some rows.

    `on_step` is told in a few words what is being done, and `on_candidate` is given each candidate
    as it is finished.
    """

    def __init__(
        self,
        family: Family,
        rows: Rows,
        options: FitOptions,
        on_step: Callable[[str], None] = lambda text: None,
        on_candidate: Callable[[Candidate], None] = lambda candidate: None,
    ) -> None:
        self._rows = rows
        self._options = options
        self._on_step = on_step
        self._on_candidate = on_candidate
        self._judges_on_sample = options.criterion == GROUPS
        self._family = family.guarded(nearby(rows), options.reg_covar)
        self._rng = np.random.default_rng(options.seed)

        self._sample = search_sample(rows, options.planned_components, self._rng)
        self._sample_has_all_rows = len(np.unique(self._sample.rows)) == rows.n
        self._highest_g = self._find_highest_g()

    def choice(self) -> ChosenMixture:
        """Try the numbers of components, and return the best with its fit to all rows."""
        try:
            return self._choose()
        except OutsideDomain as error:
            raise RunError(
                f"batch EM cannot go on: {error}; remove extreme rows or redundant columns, or "
                "add --reg-covar 1e-6"
            ) from None

    def _find_highest_g(self) -> int:
        """Find the most components to try, given that each needs a distinct row.

        Raises InputError if even the lowest number that the user asked for is too high.
        """
        rows = self._rows
        asked = self._options.components
        if asked:
            wanted = asked[-1]
        else:
            fillable = max(1, int(rows.total // rules.LEAST_ROWS_A_COMPONENT))
            wanted = min(rules.MOST_COMPONENTS, fillable)

        n_distinct = distinct_rows(self._sample.data)
        if n_distinct < wanted and not self._sample_has_all_rows:
            larger_sample = rows.sample(_EXAMINED_CELLS // rows.width + 1, np.random.default_rng(0))
            n_distinct = max(n_distinct, distinct_rows(larger_sample.data))

        if asked and asked[0] > n_distinct:
            g = asked[0]
            if n_distinct == rows.n:
                raise InputError(
                    f"{g} components need at least {g} rows, not {n_distinct}; lower --components"
                )
            raise InputError(
                f"{g} components need {g} distinct rows, and the rows examined have only "
                f"{n_distinct}; lower --components"
            )
        return min(wanted, n_distinct)

    def _choose(self) -> ChosenMixture:
        """Scout, make the candidates, and see that the best one is fitted to all rows."""
        proposals = self._scout()
        candidates = self._make_candidates(proposals)
        best = min(candidates, key=lambda candidate: candidate.criterion)

        fit = best.fit
        if fit is None:
            family, fit = self._fit_to_all_rows(proposals.finalist(best.solution))
            best = replace(best, family=family, fit=fit)
            candidates = [best if other.g == best.g else other for other in candidates]

        evidence = proposals.judge.evidence if self._judges_on_sample else self._rows.total
        return ChosenMixture(candidates, best, fit, proposals.sample, proposals.search, evidence)

    def _proposals_on(self, sample: WeightedData) -> Proposals:
        return Proposals(self._family, sample, self._options, self._rng)

    def _scout(self) -> Proposals:
        """Set up the search and make its rough fits, unless K is given and the criterion classical.

        A criterion that sees only the sample could miss a rare cluster. So for that criterion, any
        rows that lie far from the best rough fit join the sample, and scouting begins again.
        """
        proposals = self._proposals_on(self._sample.data)
        if self._options.components and not self._judges_on_sample:
            return proposals

        self._on_step("a first look")
        rough = proposals.scout(self._highest_g)
        if self._judges_on_sample and rough is not None:
            enlarged_sample = self._sample_with_far_rows(proposals.widen(rough))
            if enlarged_sample is not None:
                proposals = self._proposals_on(enlarged_sample)
                proposals.scout(self._highest_g)
        return proposals

    def _make_candidates(self, proposals: Proposals) -> list[Candidate]:
        """Make a candidate for each K that the user or else the ladder gives, sorted by K."""
        candidates = []
        # `numbers_to_try` reads this as it fills, to decide on the next number.
        criteria: dict[int, float] = {}
        asked = self._options.components
        numbers = asked or numbers_to_try(criteria, proposals.promising, self._highest_g)
        for g in numbers:
            if g > self._highest_g:
                continue
            self._on_step(f"K = {g}, searching")
            candidate = self._make_candidate(proposals, g)
            candidates.append(candidate)
            criteria[g] = candidate.criterion
            self._on_candidate(candidate)
        return sorted(candidates, key=lambda candidate: candidate.g)

    def _make_candidate(self, proposals: Proposals, g: int) -> Candidate:
        """Make the candidate with g components. For a classical criterion, fit it to all rows."""
        proposal = proposals.best(g)
        searched = proposal.searched
        if self._judges_on_sample:
            return Candidate(searched, searched.family, searched.log_likelihood, proposal.criterion)

        starts = [proposal.judged]
        if g > 1:
            improved = self._improve_with_far_rows(proposal.judged)
            if improved is not None:
                starts.append(improved)

        rivals = []
        for start in starts:
            family, fit = self._fit_to_all_rows(start)
            rivals.append(judge_on_all_rows(searched, family, fit, self._rows, self._options))
        return min(rivals, key=lambda candidate: candidate.criterion)

    def _improve_with_far_rows(self, solution: Solution) -> Solution | None:
        """Move components on a sample that includes the far rows; None if that gains nothing."""
        enlarged_sample = self._sample_with_far_rows(solution)
        if enlarged_sample is None:
            return None
        responsibilities = self._scorer(solution).responsibilities(enlarged_sample)
        return self._proposals_on(enlarged_sample).improve(solution, responsibilities)

    def _sample_with_far_rows(self, solution: Solution) -> WeightedData | None:
        """Add to the sample the rows that lie far from the solution; None if there are none."""
        if self._sample_has_all_rows:
            return None
        self._on_step(f"K = {solution.g}, looking for far rows")
        far_rows = find_far_rows(self._scorer(solution), self._rows)
        if far_rows is None:
            return None
        return with_extra_rows(self._sample, far_rows, self._rows).data

    def _scorer(self, solution: Solution) -> Scorer:
        return Scorer(solution.family, solution.parameters, self._options.jobs)

    def _fit_to_all_rows(self, solution: Solution) -> tuple[Family, FitResult]:
        def on_pass(number: int) -> None:
            self._on_step(f"K = {solution.g}, pass {number}")

        return fit_to_all_rows(solution, self._rows, self._options, on_pass)
