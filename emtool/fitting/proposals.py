"""The best mixture that a sample gives for each number of components, among a family's variants."""

from dataclasses import replace

import numpy as np

from emtool.errors import OutsideDomain
from emtool.fitting.convergence import Plan, converge
from emtool.fitting.criterion import criterion_of
from emtool.fitting.options import FitOptions
from emtool.fitting.search import TOL, Search, Solution, likeliest
from emtool.models.mixture.family import Family
from emtool.models.rows import WeightedData
from emtool.support.arrays import Floats

_MOVE_ROUNDS, _WIDENING_PASSES = 4, 3
_SAME_CRITERION = 1e-3


class Proposals:
    """Each search starts from the one before, which had one component fewer."""

    def __init__(
        self, family: Family, sample: WeightedData, options: FitOptions, rng: np.random.Generator
    ) -> None:
        self._sample, self._options, self._rng = sample, options, rng
        self._automatic = options.model == "auto"
        self._real = _variants(family, self._automatic)
        family, data = _stand_in(family, sample)
        self._variants = _variants(family, self._automatic)
        self._menu = family.terms[0].menu(self._automatic)
        self._search = Search(family, data, rng, options.jobs)
        self._leaders: list[Solution] = []
        self._grown: Solution | None = None

    def best(self, g: int) -> Solution:
        solutions = self._refitted(*self._searched(g))
        costs = [self._search.assignment_cost(each) for each in solutions]
        solutions, rows = [self._widened(each) for each in solutions], self._sample.total
        counts = [x.family.counts(x.parameters["weights"], rows) for x in solutions]
        values = [
            criterion_of(self._options.criterion, rows, solution.log_likelihood, cost, count)
            for solution, cost, count in zip(solutions, costs, counts, strict=True)
        ]
        return solutions[np.argmax(np.array(values) < min(values) + _SAME_CRITERION)]

    def sees_gap(self) -> bool:
        """Whether a component of the last search plainly holds two groups."""
        return any(cut.plain for cut in self._search.cuts(self._leaders[0]))

    def bettered(self, solution: Solution, responsibilities: Floats) -> Solution | None:
        """Moving the components of another sample's solution, which gives these on this one."""
        search = self._search
        present = search.fitted(self._variants[solution.family.terms[0].variant], responsibilities)
        rounds = min(responsibilities.shape[1], 3 * _MOVE_ROUNDS)
        better = present and search.improved(present, rounds)
        return None if better is None or better is present else self._widened(better)

    def _searched(self, g: int) -> tuple[list[Solution], Floats]:
        """The best of all starts for each variant that gets them, and one start by k-means."""
        search, menu, count = self._search, self._menu, self._options.n_init
        halved = self._leaders and not menu.partition
        starts = search.partitions(g, -(-count // 2) if halved else count)
        if menu.partition and g > 1:
            labels = (menu.partition(search.views[0], g, self._rng) for _ in range(count))
            starts += [np.eye(g)[each] for each in labels]
        for leader in self._leaders:
            starts += search.grown(leader, 2)
        if menu.guide and g > 1 and (x := search.best(self._variants[menu.guide.variant], starts)):
            starts = [x.responsibilities, *starts]
        tried = (search.best(self._variants[term.variant], starts) for term in menu.searched)
        if not (found := [each for each in tried if each]):
            raise OutsideDomain("no start gave a valid mixture")
        if not (menu.refitted and self._leaders):
            found = [search.improved(x, 1 if self._leaders else _MOVE_ROUNDS) for x in found]
        self._leaders = found
        return found, starts[0]

    def _refitted(self, found: list[Solution], plain: Floats) -> list[Solution]:
        """The best of each variant that may be chosen, in the order of preference."""
        menu, jobs = self._menu, []
        for term, source in menu.refitted:
            start = plain if source is None else found[min(source, len(found) - 1)].responsibilities
            jobs.append((self._variants[term.variant], start))
        if self._grown:
            jobs += [(self._grown.family, start) for start in self._search.grown(self._grown, 1)]
        solutions = [each for each in (*self._search.each(jobs), *found) if each]
        best = {
            term: likeliest(x for x in solutions if x.family is self._variants[term.variant])
            for term in menu.preferred
        }
        self._grown = best[menu.grown] if menu.grown else None
        return [each for each in best.values() if each] or found

    def _widened(self, solution: Solution) -> Solution:
        """From the stand-in back to all columns."""
        family, threads = self._real[solution.family.terms[0].variant], self._options.jobs
        if self._search.sample is self._sample:
            return solution
        start = family.start_from(self._sample, solution.responsibilities, threads)
        fit = converge(family, self._sample, start, Plan("em", TOL, _WIDENING_PASSES, 0, threads))
        return solution._replace(
            family=family, parameters=fit.parameters, log_likelihood=fit.history[-1]
        )


def _variants(family: Family, automatic: bool) -> dict[str, Family]:
    menu = family.terms[0].menu(automatic)
    terms = [*menu.searched, *menu.preferred, menu.guide]
    return {term.variant: family.led_by(term) for term in terms if term}


def _stand_in(family: Family, sample: WeightedData) -> tuple[Family, WeightedData]:
    """With fewer columns for the first term, if its own are too many to search among."""
    (lead, *others), narrowed = family.terms, family.terms[0].narrowed(sample)
    if narrowed is None:
        return family, sample
    term, cells = narrowed
    rest = sample.values[:, lead.width :]
    data = WeightedData(np.hstack([cells, rest]), None, sample.weights, bool(np.isnan(rest).any()))
    moved = (replace(x, first=x.first - lead.width + term.width) for x in others)
    return replace(family, terms=(term.guarded(data, 0.0), *moved)), data
