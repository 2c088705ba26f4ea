"""The best mixture that a sample gives for each number of components, K.

`Selection` uses this in three steps:

1. `scout` makes rough fits for many K, which show where to look and serve as starts.
2. `best` is called for one K after another. It fits the family's variants, such as full or tied
   covariances (variants.py), and picks one by the criterion (criterion.py).
3. `finalist` readies the winner for the fit to all rows.

If the sample has many continuous columns, the search runs on a *stand-in*: the same rows, with
principal components in place of those columns. A solution on the stand-in must be *widened*, that
is refitted to the real columns, before it can score any other rows.
"""

from typing import NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.fitting.choosing.criterion import GROUPS, Judge
from emtool.fitting.choosing.ladder import rungs
from emtool.fitting.choosing.variants import MOVE_ROUNDS, VariantFitter
from emtool.fitting.convergence.converge import Plan, converge
from emtool.fitting.options import FitOptions
from emtool.fitting.policy import policy_for
from emtool.fitting.rules import LEAN_FROM, LEAST_ROWS_WHEN_SCOUTING, RUNG_GROWTH, STAND_IN_FROM
from emtool.fitting.search.search import PASSES, TOL, Search, Solution, likeliest
from emtool.models.mixture.family import Family
from emtool.support.arrays import Floats

_SCOUTING_STARTS = 4
"""The number of starts by k-means for a rough fit that has no larger one to prune."""
_SCOUTING_PASSES = 5
"""The most passes of EM for a rough fit."""
_WIDENING_PASSES = 3
"""The most passes of EM on the real columns, for a solution that was found on the stand-in."""
_MOST_IMPROVING_ROUNDS = 3 * MOVE_ROUNDS
"""The most rounds of moving components in a solution that was found on another sample."""
_SAME_CRITERION = 1e-3
"""Criteria that differ by less than this are equal."""


class Proposal(NamedTuple):
    """The best solution for one K. Its two forms differ only if it was widened to be judged."""

    searched: Solution
    """The solution on the search's columns, which may be the stand-in's."""
    judged: Solution
    """The solution to which `criterion` belongs."""
    criterion: float


class Proposals:
    """Proposes a mixture for each K on one sample. Each search also starts from earlier ones."""

    def __init__(
        self, family: Family, sample: WeightedData, options: FitOptions, rng: np.random.Generator
    ) -> None:
        self.sample = sample
        """The sample with its real columns. `search.sample` is either this or the stand-in."""
        self._options = options
        chooses_variant = options.model == "auto"
        by_groups = options.criterion == GROUPS

        policy = policy_for(family)
        self._real_variants = policy.candidates(chooses_variant)
        """The variants of the family on the real columns."""

        search_family, search_rows = policy.stand_in(sample, STAND_IN_FROM if by_groups else None)
        self._has_stand_in = search_rows is not sample
        self.search = Search(search_family, search_rows, rng, options.jobs)

        variants = policy_for(search_family).candidates(chooses_variant)
        self._search_families = variants.by_variant()
        """All the variants on the search's columns, by name, even those that are skipped below."""
        self.judge = Judge(options.criterion, sample, self._search_families.values())

        if by_groups and policy.n_continuous >= LEAN_FROM and variants.lean is not None:
            variants = variants.lean
        self._scouting_family = variants.searched[-1]
        self._fitter = VariantFitter(self.search, variants, options.n_init, rng)

        self._criterion_by_k: dict[int, float] = {}
        """The criterion of each K that was searched, and of the K that scouting found best."""

    def scout(self, top: int) -> Solution | None:
        """Make a rough fit for each rung of the ladder up to `top`, and return the best of them.

        This starts with too many components and prunes them (Figueiredo and Jain 2002). Growing
        from 1 is not enough: a grid of clusters looks like one cloud until most of them have a
        component.
        """
        rows_needed = max(LEAST_ROWS_WHEN_SCOUTING, policy_for(self._scouting_family).rows_to_scout)
        best = None
        rough = None
        for g in reversed(rungs(top)):
            if g * rows_needed > self.sample.total:
                continue
            rough = self._rough_fit(g, larger=rough)
            if rough is None:
                continue
            self._fitter.add_rough_fit(rough)
            suggested_g, criterion = self._judge_rough_fit(rough)
            if criterion < min(self._criterion_by_k.values(), default=np.inf):
                self._criterion_by_k = {suggested_g: criterion}
                best = rough
        return best

    def _rough_fit(self, g: int, larger: Solution | None) -> Solution | None:
        """Run a few passes from a larger fit that is pruned to g components, or from k-means."""
        search = self.search
        if larger is None:
            starts = search.partitions(g, _SCOUTING_STARTS)
            jobs = [(self._scouting_family, start) for start in starts]
            return likeliest(search.fit_all(jobs, _SCOUTING_PASSES))
        return search.fitted(self._scouting_family, search.pruned(larger, g), _SCOUTING_PASSES)

    def _judge_rough_fit(self, rough: Solution) -> tuple[int, float]:
        """Give the K that a rough fit suggests, and the criterion that may be hoped for there.

        A rung can overshoot the true K by one step of the ladder. So if no more components than
        that are joined to others, they are taken for surplus, and are not charged for being joined.
        """
        n_joined = self.judge.count_joined(rough)
        if n_joined <= RUNG_GROWTH * rough.g:
            return rough.g - n_joined, self.judge(rough, n_joined=0)
        return rough.g, self.judge(rough, n_joined)

    def promising(self) -> int | None:
        """Give the K that scouting found best, if it is yet to be searched and beats all others."""
        if not self._criterion_by_k:
            return None
        g = min(self._criterion_by_k, key=self._criterion_by_k.__getitem__)
        return None if self._fitter.has_searched(g) else g

    def best(self, g: int) -> Proposal:
        """Search for mixtures of g components, and propose the variant with the best criterion."""
        fits = self._fitter.best_fits(g)
        index, criterion = self._lowest_criterion(fits)
        solution = fits[index]

        if g == 1 and self.sample.has_gaps and not self._has_stand_in:
            # With gaps, the search stops short of convergence. If the single component were left
            # so, a second one of a few rows would seem to gain all that remained.
            solution = self.finalist(solution)
            criterion = self.judge(solution)
        self._criterion_by_k[g] = criterion

        if self._has_stand_in and self._options.criterion != GROUPS:
            # The classical criteria choose the variant on the real columns.
            widened = [self.widen(fit) for fit in fits]
            index, criterion = self._lowest_criterion(widened)
            return Proposal(searched=fits[index], judged=widened[index], criterion=criterion)
        return Proposal(searched=solution, judged=solution, criterion=criterion)

    def finalist(self, solution: Solution) -> Solution:
        """Choose the solution's variant again on the real columns, if the search could not tell.

        The search cannot tell on a stand-in. Nor can it with gaps, where its few passes leave
        correlations far from their best.
        """
        if not self._has_stand_in and not self.sample.has_gaps:
            return solution
        refits = []
        for family in self._real_variants.preferred:
            # Skip a variant whose statistic has as many entries as the sample has cells.
            if family.statistic_size(solution.g, False) < self.sample.values.size:
                refits.append(self._refit_on_real_columns(solution, family))
        if not refits:
            return self.widen(solution)
        index, _ = self._lowest_criterion(refits)
        return refits[index]

    def improve(self, solution: Solution, responsibilities: Floats) -> Solution | None:
        """Try to better a solution from another sample, by moving its components on this one.

        `responsibilities`, (n, g), are those that the solution gives this sample's rows. The result
        is on the real columns, or is None if no move gains anything.
        """
        family = self._search_families[solution.family.variant]
        refitted = self.search.fitted(family, responsibilities)
        if refitted is None:
            return None
        rounds = min(refitted.g, _MOST_IMPROVING_ROUNDS)
        improved = self.search.improved(refitted, rounds)
        return None if improved is refitted else self.widen(improved)

    def widen(self, solution: Solution) -> Solution:
        """Refit a solution on the stand-in to the real columns, in the same variant."""
        if not self._has_stand_in:
            return solution
        family = self._real_variants.by_variant()[solution.family.variant]
        return self._refit_on_real_columns(solution, family)

    def _refit_on_real_columns(self, solution: Solution, family: Family) -> Solution:
        """Fit this variant to the sample's real columns, starting from the solution.

        The result has new parameters and a new likelihood, but keeps the solution's
        responsibilities and log-densities.
        """
        threads = self._options.jobs
        if self._has_stand_in or family.variant != solution.family.variant:
            start = family.start_from(self.sample, solution.responsibilities, threads)
        else:
            start = solution.parameters

        if self._has_stand_in:
            plan = Plan("em", TOL, _WIDENING_PASSES, threads=threads, near=True)
        else:
            plan = Plan("auto", TOL, PASSES, threads=threads, near=True)

        fit = converge(family, self.sample, start, plan)
        return solution._replace(
            family=family, parameters=fit.parameters, log_likelihood=fit.history[-1]
        )

    def _lowest_criterion(self, solutions: list[Solution]) -> tuple[int, float]:
        """Give the index and the criterion of the best solution. Among equals, the first wins."""
        criteria = np.array(self.search.mapped(self.judge, solutions))
        is_among_best = criteria < criteria.min() + _SAME_CRITERION
        index = int(np.argmax(is_among_best))
        return index, float(criteria[index])
