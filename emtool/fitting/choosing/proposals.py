"""The best mixture that a sample gives for each number of components, among a family's variants."""

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import OutsideDomain
from emtool.fitting.choosing.criterion import GROUPS, Judge
from emtool.fitting.choosing.ladder import rungs
from emtool.fitting.convergence.converge import Plan, converge
from emtool.fitting.options import FitOptions
from emtool.fitting.policy import policy_for
from emtool.fitting.rules import LEAN_FROM, LEAST_ROWS_WHEN_SCOUTING, RUNG, STAND_IN_FROM
from emtool.fitting.search.search import PASSES, TOL, Search, Solution, likeliest
from emtool.models.mixture.family import Family
from emtool.support.arrays import Floats

_MOVE_ROUNDS = 4
_WIDENING_PASSES = 3
_SCOUTING_PASSES = 5
_SAME_CRITERION = 1e-3


class Proposals:
    """Each search also starts from the nearest earlier ones, with fewer and more components."""

    def __init__(
        self, family: Family, sample: WeightedData, options: FitOptions, rng: np.random.Generator
    ) -> None:
        self.sample = sample
        self._options = options
        self._rng = rng
        automatic = options.model == "auto"
        by_groups = options.criterion == GROUPS
        policy = policy_for(family)
        self._real_candidates = policy.candidates(automatic)
        self._real = self._real_candidates.by_variant()
        family, data = policy.stand_in(sample, STAND_IN_FROM if by_groups else None)
        self._candidates = policy_for(family).candidates(automatic)
        self._variants = self._candidates.by_variant()
        if by_groups and policy.n_continuous >= LEAN_FROM:
            self._candidates = self._candidates.lean or self._candidates
        self.search = Search(family, data, rng, options.jobs)
        self.judge = Judge(options.criterion, sample, self._variants.values())
        self._leaders: dict[int, list[Solution]] = {}
        self._scouted: dict[int, list[Solution]] = {}
        self._criterion_by_k: dict[int, float] = {}
        """The criterion of each K that was searched, and of the scout's best."""
        self._grown: list[Solution] = []

    def scout(self, top: int) -> Solution | None:
        """Rough fits on all rungs, by pruning too many components (Figueiredo and Jain 2002).

        Growing from 1 is not enough: a grid of clusters looks like one cloud until most of them
        have a component. Returns the best of them.
        """
        search = self.search
        family = self._candidates.searched[-1]
        each = max(LEAST_ROWS_WHEN_SCOUTING, policy_for(family).rows_to_scout)
        solution = best = None
        for g in (g for g in rungs(top)[::-1] if g * each <= self.sample.total):
            starts = [search.pruned(solution, g)] if solution else search.partitions(g, 4)
            jobs = [(family, start) for start in starts]
            if solution := likeliest(search.each(jobs, _SCOUTING_PASSES)):
                self._scouted[g] = [solution]
                joined = self.judge.joined(solution)
                surplus = joined * (joined <= RUNG * g)  # as a rung may overshoot by that much
                hope = self.judge(solution, joined - surplus)
                if hope < min(self._criterion_by_k.values(), default=np.inf):
                    self._criterion_by_k = {g - surplus: hope}
                    best = solution
        return best

    def promising(self) -> int | None:
        """The number of components whose rough fit is best, if it beats every searched one."""
        g = min(self._criterion_by_k, key=self._criterion_by_k.__getitem__, default=None)
        return None if g in self._leaders else g

    def best(self, g: int) -> tuple[Solution, Solution, float]:
        """As the search has it; as the criterion judged it; and that criterion."""
        searched = judged = self._refitted(*self._searched(g))
        k, criterion = self._least(searched)
        if g == 1 and self.sample.has_gaps and self.search.sample is self.sample:
            # If it is left half way, a component of a few rows will seem to gain the rest.
            single = self.finalist(searched[k])
            searched = [single]
            judged = [single]
            k = 0
            criterion = self.judge(single)
        self._criterion_by_k[g] = criterion
        if self._options.criterion != GROUPS and self.search.sample is not self.sample:
            k, criterion = self._least(judged := [self.widened(each) for each in searched])
        return searched[k], judged[k], criterion

    def finalist(self, solution: Solution) -> Solution:
        """In the best variant, where the search could not tell: on a stand-in, or with gaps.

        With gaps its few passes leave correlations far from their best.
        """
        if self.search.sample is self.sample and not self.sample.has_gaps:
            return solution
        variants = [
            family
            for family in self._real_candidates.preferred
            if family.statistic_size(solution.g, False) < self.sample.values.size
        ]
        tried = [self._refit(solution, family) for family in variants] or [self.widened(solution)]
        return tried[self._least(tried)[0]]

    def _least(self, solutions: list[Solution]) -> tuple[int, float]:
        """The place and the value of the best criterion. Among equals, the first stands."""
        values = np.array(self.search.mapped(self.judge, solutions))
        k = int(np.argmax(values < values.min() + _SAME_CRITERION))
        return k, float(values[k])

    def bettered(self, solution: Solution, responsibilities: Floats) -> Solution | None:
        """Moving the components of another sample's solution, which gives these on this one."""
        search = self.search
        present = search.fitted(self._variants[solution.family.variant], responsibilities)
        rounds = min(responsibilities.shape[1], 3 * _MOVE_ROUNDS)
        better = present and search.improved(present, rounds)
        return None if better is None or better is present else self.widened(better)

    def _searched(self, g: int) -> tuple[list[Solution], Floats]:
        """The best of all starts for each variant that gets them, and one start by k-means."""
        search = self.search
        candidates = self._candidates
        count = self._options.n_init
        fewer = self._leaders.get(g - 1, [])
        known = self._scouted | self._leaders
        halved = known and not candidates.partition
        starts = search.partitions(g, -(-count // 2) if halved else count)
        if candidates.partition and g > 1:
            labels = (candidates.partition(search.views[0], g, self._rng) for _ in range(count))
            starts += [np.eye(g)[each] for each in labels]
        for leader in fewer:
            starts += search.grown(leader, 2, crowd=not candidates.grown)
        for more in known.get(min((k for k in known if k >= g > 1), default=0), []):
            pruned = search.fitted(more.family, search.pruned(more, g), 1)
            starts += [pruned.responsibilities] if pruned else []
        if candidates.guide and g > 1 and (x := search.best(candidates.guide, starts)):
            starts = [x.responsibilities, *starts]
        tried = (search.best(family, starts) for family in candidates.searched)
        if not (found := [each for each in tried if each]):
            raise OutsideDomain("no start gave a valid mixture")
        if not (candidates.refitted and known):
            found = [search.improved(x, 1 if known else _MOVE_ROUNDS) for x in found]
        self._leaders[g] = found
        return found, starts[0]

    def _refitted(self, found: list[Solution], plain: Floats) -> list[Solution]:
        """The best of each variant that may be chosen, in the order of preference."""
        candidates = self._candidates
        jobs = []
        for family, source in candidates.refitted:
            start = plain if source is None else found[min(source, len(found) - 1)].responsibilities
            jobs.append((family, start))
        for fewer in (each for each in self._grown if each.g + 1 == found[0].g):
            jobs += [(fewer.family, start) for start in self.search.grown(fewer, 1)]
        solutions = [each for each in (*self.search.each(jobs), *found) if each]
        best = {
            family: likeliest(x for x in solutions if x.family is family)
            for family in candidates.preferred
        }
        self._grown = [each for family in candidates.grown if (each := best[family])]
        return [each for each in best.values() if each] or found

    def widened(self, solution: Solution) -> Solution:
        """From the stand-in back to all columns."""
        if self.search.sample is self.sample:
            return solution
        return self._refit(solution, self._real[solution.family.variant])

    def _refit(self, solution: Solution, family: Family) -> Solution:
        """On the real columns. It keeps the solution's responsibilities."""
        threads = self._options.jobs
        is_narrow = self.search.sample is self.sample
        algo, passes = ("auto", PASSES) if is_narrow else ("em", _WIDENING_PASSES)
        start = solution.parameters
        if not (is_narrow and family.variant == solution.family.variant):
            start = family.start_from(self.sample, solution.responsibilities, threads)
        fit = converge(family, self.sample, start, Plan(algo, TOL, passes, 0, threads, near=True))
        return solution._replace(
            family=family, parameters=fit.parameters, log_likelihood=fit.history[-1]
        )
