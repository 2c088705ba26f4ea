"""Fitting each variant of a family, such as full or tied covariances, with K components.

Giving every variant many starts would be slow. So only the *searched* variants get them all. The
*refitted* variants then start from those results. policy.py says which variant is which.
"""

from math import ceil

import numpy as np

from emtool.errors import OutsideDomain
from emtool.fitting.policy import CovarianceCandidates
from emtool.fitting.search.search import Search, Solution, likeliest
from emtool.models.mixture.family import Family
from emtool.support.arrays import Floats

MOVE_ROUNDS = 4
"""The most rounds of moving a component to a better place, when no other fit offers a start."""
_SPLITS_FOR_SEARCHED = 2
"""How many ways of splitting a component are tried, to grow a searched variant by one."""
_SPLITS_FOR_REFITTED = 1
"""How many ways of splitting a component are tried, to grow a refitted variant by one."""


class VariantFitter:
    """Fits the variants for one K after another, and keeps its fits as starts for the next K.

    A start is a matrix of responsibilities, (n, g). `n_init` is the number of starts by k-means.
    """

    def __init__(
        self, search: Search, variants: CovarianceCandidates, n_init: int, rng: np.random.Generator
    ) -> None:
        self._search = search
        self._variants = variants
        self._n_init = n_init
        self._rng = rng
        self._rough_fits: dict[int, list[Solution]] = {}
        """By K, the one rough fit that scouting gave."""
        self._searched_fits: dict[int, list[Solution]] = {}
        """By K, the best fit of each searched variant."""
        self._fits_to_grow: list[Solution] = []
        """For the latest K, the best fit of each refitted variant that grows from its own fits."""

    def add_rough_fit(self, solution: Solution) -> None:
        """Keep a rough fit, so that it can be pruned into a start for its own K or a lower one."""
        self._rough_fits[solution.g] = [solution]

    def has_searched(self, g: int) -> bool:
        return g in self._searched_fits

    def best_fits(self, g: int) -> list[Solution]:
        """Find the best fit of each variant that may be chosen, in the order of preference.

        Raises OutsideDomain if no start gives a valid mixture.
        """
        # For the same K, a searched fit replaces the rough one.
        earlier_fits = self._rough_fits | self._searched_fits
        starts = self._fresh_starts(g, has_earlier_fits=bool(earlier_fits))
        kmeans_start = starts[0]
        starts += self._starts_by_growing(g)
        starts += self._starts_by_pruning(g, earlier_fits)

        searched = self._fit_searched_variants(g, starts)
        if not earlier_fits:
            searched = [self._search.improved(fit, MOVE_ROUNDS) for fit in searched]
        elif not self._variants.refitted:
            searched = [self._search.improved(fit, 1) for fit in searched]
        self._searched_fits[g] = searched

        refitted = self._fit_refitted_variants(g, searched, kmeans_start)
        best_by_variant = self._likeliest_by_variant(refitted + searched)
        self._fits_to_grow = [
            best_by_variant[family] for family in self._variants.grown if family in best_by_variant
        ]
        # If the user has fixed the variant, none is preferred, and the searched one stands.
        return list(best_by_variant.values()) or searched

    def _fresh_starts(self, g: int, has_earlier_fits: bool) -> list[Floats]:
        """Make starts that owe nothing to other fits. Those by k-means come first."""
        partition = self._variants.partition
        if partition is None:
            # Earlier fits give starts too, so half as many by k-means are then enough.
            n_starts = ceil(self._n_init / 2) if has_earlier_fits else self._n_init
            return self._search.partitions(g, n_starts)

        # The family has its own way to partition rows, for groups that k-means does not see.
        starts = self._search.partitions(g, self._n_init)
        if g > 1:
            standardised_rows = self._search.views[0]
            for _ in range(self._n_init):
                labels = partition(standardised_rows, g, self._rng)
                starts.append(np.eye(g)[labels])
        return starts

    def _starts_by_growing(self, g: int) -> list[Floats]:
        """Make starts by adding a component to each searched fit with g − 1."""
        # A start where rows crowd is left to the refitted variants that grow, if there are any.
        try_crowd = not self._variants.grown
        starts = []
        for smaller in self._searched_fits.get(g - 1, []):
            starts += self._search.grown(smaller, _SPLITS_FOR_SEARCHED, crowd=try_crowd)
        return starts

    def _starts_by_pruning(self, g: int, earlier_fits: dict[int, list[Solution]]) -> list[Floats]:
        """Make starts by pruning the nearest earlier fits that have g components or more."""
        large_enough = [k for k in earlier_fits if k >= g]
        if g == 1 or not large_enough:
            return []
        starts = []
        for larger in earlier_fits[min(large_enough)]:
            parameters = self._search.pruned(larger, g)
            # One pass turns the parameters into responsibilities.
            pruned = self._search.fitted(larger.family, parameters, passes=1)
            if pruned is not None:
                starts.append(pruned.responsibilities)
        return starts

    def _fit_searched_variants(self, g: int, starts: list[Floats]) -> list[Solution]:
        """Find each searched variant's best fit from all starts. One that fails is left out."""
        guide = self._variants.guide
        if guide is not None and g > 1:
            guide_fit = self._search.best(guide, starts)
            if guide_fit is not None:
                starts = [guide_fit.responsibilities, *starts]

        attempts = [self._search.best(family, starts) for family in self._variants.searched]
        fits = [fit for fit in attempts if fit is not None]
        if not fits:
            raise OutsideDomain("no start gave a valid mixture")
        return fits

    def _fit_refitted_variants(
        self, g: int, searched: list[Solution], kmeans_start: Floats
    ) -> list[Solution]:
        """Fit each refitted variant from its one start, and grow some from their fit with g − 1."""
        jobs = []
        for refit in self._variants.refitted:
            if refit.source is None:
                start = kmeans_start
            else:
                # The list is shorter than the index expects if a searched variant has failed.
                source = min(refit.source, len(searched) - 1)
                start = searched[source].responsibilities
            jobs.append((refit.family, start))

        for latest in self._fits_to_grow:
            if latest.g == g - 1:
                starts = self._search.grown(latest, _SPLITS_FOR_REFITTED)
                jobs += [(latest.family, start) for start in starts]

        return [fit for fit in self._search.fit_all(jobs) if fit is not None]

    def _likeliest_by_variant(self, fits: list[Solution]) -> dict[Family, Solution]:
        """Pick the likeliest fit of each preferred variant that has one, in their order."""
        best_by_variant = {}
        for family in self._variants.preferred:
            best = likeliest(fit for fit in fits if fit.family is family)
            if best is not None:
                best_by_variant[family] = best
        return best_by_variant
