"""Fitting each number of components in turn, until enough have been tried."""

from collections.abc import Callable, Iterator
from itertools import count
from math import inf

import numpy as np

from emtool.errors import InputError, OutsideDomain, RunError
from emtool.fitting.candidates import Candidate, far_rows, on_all_rows
from emtool.fitting.options import FitOptions
from emtool.fitting.proposals import Proposals
from emtool.fitting.sample import distinct_rows, search_sample, with_all_of
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.rows import Rows, nearby

USUAL_TOP, HIGHEST = 9, 50
"""Left to itself, `fit` tries up to the first, and on towards the second while it sees a gap."""
_EXAMINED_CELLS = 10_000_000


class TooFewRows(InputError):
    """There are fewer distinct rows than components."""


class Selection:
    def __init__(
        self,
        family: Family,
        rows: Rows,
        options: FitOptions,
        on_step: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._rows, self._options, self._on_step = rows, options, on_step
        self._family = family.guarded(nearby(rows), options.reg_covar)
        self._rng, asked = np.random.default_rng(options.seed), options.components
        self._sample = search_sample(rows, asked[-1] if asked else USUAL_TOP, self._rng)
        self._is_whole = len(np.unique(self._sample.rows)) == rows.n
        self._proposals = Proposals(self._family, self._sample.data, options, self._rng)
        self._last_gap = -1

    def candidates(self) -> Iterator[Candidate]:
        """Raises TooFewRows on reaching a number of components that the rows cannot fill."""
        rows, asked, best = self._rows, self._options.components, (inf, 0)
        distinct = distinct_rows(self._sample.data)
        if distinct < (asked[-1] if asked else HIGHEST) and not self._is_whole:
            more = rows.sample(_EXAMINED_CELLS // rows.width + 1, np.random.default_rng(0))
            distinct = max(distinct, distinct_rows(more.data))
        for g in asked or count(1):
            if g > distinct:
                raise TooFewRows(
                    f"{g} components need at least {g} rows, not {distinct}; lower --components"
                    if distinct == rows.n
                    else f"{g} components need {g} distinct rows, and the rows examined have only "
                    f"{distinct}; lower --components"
                )
            try:
                candidate = self._candidate(g)
            except OutsideDomain as error:
                raise RunError(
                    f"batch EM cannot go on: {error}; remove extreme rows or redundant columns, or "
                    "add --reg-covar 1e-6"
                ) from None
            yield candidate
            best = min(best, (candidate.criterion, g))
            if not asked and self._is_enough(g, best[1], distinct):
                return

    def _candidate(self, g: int) -> Candidate:
        rows, options = self._rows, self._options
        self._on_step(f"K = {g}, searching")
        solutions = [solution := self._proposals.best(g)]
        if g > 1 and not self._is_whole:
            self._on_step(f"K = {g}, looking for far rows")
            scorer = Scorer(solution.family, solution.parameters, options.jobs)
            if far := far_rows(scorer, rows):
                sample = with_all_of(self._sample, far, rows).data
                wider = Proposals(self._family, sample, options, self._rng)
                if better := wider.bettered(solution, scorer.responsibilities(sample)):
                    solutions.append(better)

        def on_pass(number: int) -> None:
            self._on_step(f"K = {g}, pass {number}")

        candidates = (on_all_rows(each, rows, options, on_pass) for each in solutions)
        return min(candidates, key=lambda candidate: candidate.criterion)

    def _is_enough(self, g: int, best: int, distinct: int) -> bool:
        if g >= min(HIGHEST, distinct, max(1, self._rows.total // 3)):
            return True
        if (g >= best + 3 or g >= USUAL_TOP) and self._proposals.sees_gap():
            self._last_gap = g
        # Passes over all rows are dear, so a large table does not go far past its best.
        far_enough = g >= USUAL_TOP or (not self._is_whole and g >= best + 3)
        # One more after the last gap, to see the criterion turn.
        return far_enough and not (g <= self._last_gap + 1 and g < best + USUAL_TOP)
