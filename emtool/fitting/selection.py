"""Fitting each number of components in turn, each with its best structure."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from math import inf, log

import numpy as np

from emtool.errors import InputError, OutsideDomain, RunError
from emtool.fitting.ascent import Plan, Summit, ascend
from emtool.fitting.engines import Scorer, start_from
from emtool.fitting.resolution import Resolution
from emtool.fitting.sample import Sample, narrowed, sample_size
from emtool.fitting.search import TOL, Search, Solution, likeliest
from emtool.fitting.structures import (
    DIAGONAL,
    FULL,
    LOOSE,
    SHRUNK,
    SPHERICAL,
    TIED,
    TIGHT,
    Structure,
    criterion_of,
)
from emtool.fitting.survey import Assignments, survey
from emtool.models.families import FAMILIES
from emtool.models.rows import WeightedData
from emtool.models.safeguards import Safeguards
from emtool.options.choices import Choices
from emtool.support.arrays import Parameters
from emtool.support.threads import default_threads

USUAL_TOP, HIGHEST = 9, 50
"""Left to itself, `fit` tries up to the first, and on towards the second while it sees a gap."""
_FAR_ROWS, _MOVE_ROUNDS = 300, 4
_FAMILIAR = (FULL, TIED, DIAGONAL, SPHERICAL, TIGHT, LOOSE)


class TooFewRows(InputError):
    """There are fewer distinct rows than components."""


@dataclass(frozen=True)
class FitOptions(Choices):
    components: range | None = None
    model: str = "auto"
    criterion: str = "blend"
    algo: str = "auto"
    seed: int = 0
    n_init: int = 6
    tol: float = 1e-5
    max_passes: int = 1000
    reg_covar: float = 0.0
    jobs: int = field(default_factory=default_threads)


@dataclass(frozen=True)
class Candidate:
    structure: Structure
    guards: Safeguards
    summit: Summit
    criterion: float

    @property
    def g(self) -> int:
        return len(self.summit.parameters["weights"])


class Selection:
    def __init__(
        self,
        summary: WeightedData,
        options: FitOptions,
        on_step: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._data, self._options, self._on_step = summary, options, on_step
        self.resolution, self._rng = Resolution.of(summary), np.random.default_rng(options.seed)
        top = options.components[-1] if options.components else USUAL_TOP
        self._sample = Sample.of(summary, sample_size(top, summary.data.shape[1]), self._rng)
        self._is_whole = len(np.unique(self._sample.rows)) == len(summary.data)
        self._narrow = None if self._has_target else narrowed(self._sample.summary)
        self._search = self._search_on(self._sample.summary, self._narrow)
        self._leaders: list[Solution] = []
        self._own: Solution | None = None
        self._last_gap = -1

    @property
    def _has_target(self) -> bool:
        return self._options.model != "auto" and FAMILIES[self._options.model].has_target

    def _search_on(self, sample: WeightedData, narrow: WeightedData | None) -> Search:
        options = self._options
        if narrow:
            return Search(narrow, Resolution.of(narrow), 0.0, self._rng, options.jobs)
        return Search(sample, self.resolution, options.reg_covar, self._rng, options.jobs)

    def candidates(self) -> Iterator[Candidate]:
        """Raises TooFewRows on reaching a number of components that the rows cannot fill."""
        asked, best = self._options.components, (inf, 0)
        distinct = self._distinct_rows(asked[-1] if asked else HIGHEST)
        for g in asked or count(1):
            if g > distinct:
                raise TooFewRows(
                    f"{g} components need at least {g} rows, not {distinct}; lower --components"
                    if distinct == len(self._data.data)
                    else f"{g} components need {g} distinct rows, and the rows examined have only "
                    f"{distinct}; lower --components"
                )
            self._on_step(f"K = {g}, searching")
            solutions = self._solutions(g)
            candidate = self._finished(solutions, g)
            yield candidate
            best = min(best, (candidate.criterion, g))
            if not asked and self._is_enough(g, best[1], distinct):
                return

    def _distinct_rows(self, wanted: int) -> int:
        for rows in (self._sample.summary.data, self._data.data[:1_000_000]):
            keys = np.nan_to_num(rows - self._data.centre, nan=0.1234) / np.sqrt(
                self.resolution.floors
            )
            found = len(np.unique(keys @ np.random.default_rng(0).normal(size=keys.shape[1])))
            if found >= wanted or self._is_whole:
                break
        return found

    def _is_enough(self, g: int, best: int, distinct: int) -> bool:
        if g >= min(HIGHEST, distinct, max(1, self._data.total // 3)):
            return True
        gap = g >= best + 3 or g >= USUAL_TOP
        gap = gap and any(cut.plain for cut in self._search.cuts(self._leaders[0]))
        # Passes over all rows are dear, so a large table does not go far past its best.
        far_enough = g >= USUAL_TOP or (not self._is_whole and g >= best + 3)
        self._last_gap = g if gap else self._last_gap
        # One more after the last gap, to see the criterion turn.
        return far_enough and not (g <= self._last_gap + 1 and g < best + USUAL_TOP)

    def _solutions(self, g: int) -> list[Solution]:
        """The best that the sample gives for each structure in question."""
        options, search = self._options, self._search
        automatic = options.model == "auto"
        conditional = not automatic and FAMILIES[options.model].conditional
        fresh = options.n_init if not self._leaders or conditional else -(-options.n_init // 2)
        starts = search.partitions(g, fresh * (1 + conditional), conditional)
        for leader in self._leaders:
            starts += search.grown(leader, 2)
        leading = [SHRUNK, TIED] if automatic else [Structure(options.model)]
        if leading == [FULL] and g > 1:
            # Shrunk covariances have fewer false optima, and so lead to good starts.
            guide = search.best(SHRUNK, starts)
            starts = [guide.shares, *starts] if guide else starts
        found = [each for structure in leading if (each := search.best(structure, starts))]
        if not found:
            raise self._failure("no start gave a valid mixture")
        if not (automatic and self._leaders):
            rounds = 1 if self._leaders else _MOVE_ROUNDS
            found = [search.improved(each, rounds) for each in found]
        self._leaders = found
        if found[0].structure != SHRUNK:  # the user named one, or shrinking gave no mixture
            return found
        shrunk = found[0].shares
        jobs = [(FULL, shrunk), (DIAGONAL, shrunk), (DIAGONAL, starts[0])]
        jobs += [(SPHERICAL, found[-1].shares), (LOOSE, shrunk), (TIGHT, shrunk)]
        if self._own:  # narrow clusters beside wide ones show only without shrinking
            jobs += [(self._own.structure, start) for start in search.grown(self._own, 1)]
        solutions = [each for each in search.each(jobs) if each]
        by_structure = {
            x.structure: likeliest(y for y in solutions if y.structure == x.structure)
            for x in solutions
        }
        self._own = by_structure.get(FULL)
        return [each for each in (*by_structure.values(), *found[1:]) if each]

    def _guards(self, structure: Structure, rows: float, g: int) -> Safeguards:
        return structure.guards(self.resolution, self._options.reg_covar, rows, g)

    def _criterion(
        self, structure: Structure, parameters: Parameters, rows: float, value: float, doubt: float
    ) -> float:
        counts = structure.counts(parameters["weights"], self._data.data.shape[1], rows)
        return criterion_of(self._options.criterion, rows, value, doubt, counts)

    def _widened(self, solution: Solution, sample: WeightedData) -> Solution:
        """From the principal components back to all columns."""
        structure, g = solution.structure, solution.shares.shape[1]
        guards = self._guards(structure, sample.total, g)
        start = start_from(structure.family, sample, solution.shares, guards, self._options.jobs)
        summit = ascend(
            structure.family, sample, start, guards, Plan("em", TOL, 3, 0, self._options.jobs)
        )
        return solution._replace(parameters=summit.parameters, log_likelihood=summit.history[-1])

    def _finished(self, solutions: list[Solution], g: int) -> Candidate:
        rows = self._sample.summary.total
        try:
            if self._narrow:
                solutions = [self._widened(each, self._sample.summary) for each in solutions]
            values = [self._criterion(*x[:2], rows, x.log_likelihood, x.doubt) for x in solutions]
            # Of structures that give the same model, as with one column, the most familiar stands.
            tied = [
                x for x, value in zip(solutions, values, strict=True) if value < min(values) + 1e-3
            ]
            solution = min(tied, key=lambda x: (*_FAMILIAR, x.structure).index(x.structure))
            starts = [solution] if self._is_whole else [solution, *self._for_far_rows(solution)]
            return min((self._on_all_rows(each, g) for each in starts), key=lambda x: x.criterion)
        except OutsideDomain as error:
            raise self._failure(f"batch EM cannot go on: {error}") from None

    def _failure(self, cause: str) -> RunError:
        return RunError(
            f"{cause}; remove extreme rows or redundant columns, or add --reg-covar 1e-6"
        )

    def _for_far_rows(self, solution: Solution) -> list[Solution]:
        """A start that also serves the rows that the sample's mixture explains worst, if any."""
        data, structure, g = self._data, solution.structure, solution.shares.shape[1]
        if g == 1:
            return []
        self._on_step(f"K = {g}, looking for far rows")
        scorer = Scorer(structure.family, solution.parameters, self._options.jobs)
        _, worst, logs = survey(scorer, data, _FAR_ROWS)
        # In a Gaussian's tail these are exponential draws, whose median tells their sum.
        deficits = logs[-1] - logs
        if deficits.sum() < len(logs) * min(np.median(deficits) / log(2), 2.5) + 50:
            return []
        sample = self._sample.with_all_of(data, worst).summary
        narrow = narrowed(sample) if self._narrow else None
        search = self._search_on(sample, narrow)
        present = search.climb(structure, scorer(sample.data, data.has_gaps, logs=False)[0])
        better = present and search.improved(present, min(g, 3 * _MOVE_ROUNDS))
        if better is None or better is present:
            return []
        return [self._widened(better, sample) if narrow else better]

    def _on_all_rows(self, solution: Solution, g: int) -> Candidate:
        data, options, structure, start = (
            self._data,
            self._options,
            solution.structure,
            solution.parameters,
        )
        if structure.pooling * data.data.shape[1] < 0.01 * data.total * start["weights"].min():
            structure = structure._replace(pooling=0)  # so many rows outweigh it
        passes = count(1)
        plan = Plan(options.algo, options.tol, options.max_passes, options.seed, options.jobs, True)
        plan = replace(plan, on_pass=lambda: self._on_step(f"K = {g}, pass {next(passes)}"))
        guards = self._guards(structure, data.total, g)
        summit = ascend(structure.family, data, start, guards, plan)
        doubt = 0.0
        if options.criterion in ("icl", "blend") and g > 1:
            doubt = Assignments.of(
                Scorer(structure.family, summit.parameters, options.jobs), data
            ).doubt
        value = self._criterion(structure, summit.parameters, data.total, summit.history[-1], doubt)
        return Candidate(structure, guards, summit, value)
