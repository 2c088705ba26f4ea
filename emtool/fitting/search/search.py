"""Looking for a good mixture on a few thousand rows: many starts, and then moves of components."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import OutsideDomain
from emtool.fitting.policy import policy_for
from emtool.fitting.search import moves
from emtool.fitting.search.cuts import find_cuts
from emtool.fitting.search.kmeans import Lloyd, choose_seeds
from emtool.models.mixture.family import Family
from emtool.models.principal import principal_components
from emtool.models.resolution import Resolution
from emtool.support.arrays import Floats, Parameters
from emtool.support.threads import mapped

TOL = 1e-4
"""Mean log-likelihoods that differ by less than this count as equal, and EM stops there."""
PASSES = 100
"""The most EM passes for one start."""
_TRIAL_PASSES = 15
"""Every start gets this many passes, before the unpromising ones are given up."""
_PASSES_AFTER_REMOVAL = 4
"""After a component is taken out, the others get this many passes to take over its rows."""
_LLOYD_ITERATIONS = 10
_CELLS_FOR_THREADS = 3000
"""A sample with no more cells than this is searched on one thread."""
_MOST_COORDINATES = 63
"""With more coordinates than this, k-means and the moves work on principal components."""
_SOFTNESS = 0.3
"""Where EM hardly leaves a hard partition, each row's responsibilities are first moved this far
towards the components' weights. On five public tables of categorical columns, 0.3 found better
optima than 0 or 0.1, and as good ones as 0.6."""


class Solution(NamedTuple):
    """A mixture that has been fitted to the sample."""

    family: Family
    parameters: Parameters
    log_likelihood: float
    """The weighted mean of `log_densities`."""
    responsibilities: Floats  # (n, g)
    log_densities: Floats  # (n,)
    settled: bool
    """Whether EM converged before its passes ran out."""

    @property
    def g(self) -> int:
        return self.responsibilities.shape[1]


class Search:
    """The tools for finding a good mixture on one sample: starts, short runs of EM, and moves.

    EM works on the sample's own cells. k-means and the moves need geometry, so they work on points:
    the coordinates that each term gives to its cells. A start is either θ or responsibilities,
    (n, g).
    """

    def __init__(
        self, family: Family, sample: WeightedData, rng: np.random.Generator, threads: int
    ) -> None:
        self.sample = sample
        self._rng = rng
        self._weights = sample.weights_of()
        self._threads = threads if sample.values.size > _CELLS_FOR_THREADS else 1
        self._softens_starts = all(term.softens_starts for term in family.fittable_terms)

        points = _points_of(family, sample)
        self._noise_variance = Resolution.of(points).rounding_variance
        self._scale = np.maximum(points.spread, np.sqrt(self._noise_variance))
        self._is_observed = ~np.isnan(points.values)
        self._points = np.nan_to_num(points.values - points.centre)

    @cached_property
    def views(self) -> list[Floats]:
        """Four versions of the points, (n, p) each, on which k-means takes turns.

        The first is standardised, so that no wide column decides every partition. The second is
        whitened, so that no long axis does. The third has its tails drawn in, so that outliers do
        not take every seed. The last keeps the proportions in which the data was given.
        """
        shares = self._weights / self._weights.sum()
        centred = self._points - shares @ self._points
        deviations = np.sqrt(shares @ centred**2 + self._noise_variance)
        standardised = centred / deviations

        noise = np.diag(self._noise_variance / deviations**2 + 1e-9)
        variances, axes = np.linalg.eigh((standardised.T * shares) @ standardised + noise)
        whitened = standardised @ (axes / np.sqrt(variances))

        drawn_in = np.arcsinh(self._points / self._scale)
        as_given = self._points / self._scale.max()
        return [standardised, whitened, drawn_in, as_given]

    @cached_property
    def _crowds(self) -> moves.Crowds:
        return moves.find_crowds(self._points / self._scale, self._noise_variance / self._scale**2)

    def reweighted(self, sample: WeightedData, rng: np.random.Generator) -> "Search":
        """Return a search on a sample that has the same rows as this one, with other weights."""
        other = copy(self)
        other.sample = sample
        other._rng = rng
        other._weights = sample.weights_of()
        return other

    def partitions(self, g: int, count: int) -> list[Floats]:
        """Return `count` starts from k-means, as responsibilities, or a single one if g is 1."""
        n_starts = count if g > 1 else 1
        starts = []
        for attempt in range(n_starts):
            view = self.views[attempt % len(self.views)]
            seeds = choose_seeds(view, self._weights, g, self._rng)
            lloyd = Lloyd(view, np.zeros(view.shape[1]), g, self._weights)
            lloyd.iterate(view[seeds], _LLOYD_ITERATIONS)
            starts.append(np.eye(g).take(lloyd.labels, axis=0))
        return starts

    def fitted(
        self, family: Family, start: Floats | Parameters, passes: int = PASSES
    ) -> Solution | None:
        """Run batch EM on the sample from one start. Returns None if the mixture degenerates."""
        if self._softens_starts and not isinstance(start, dict):
            component_weights = self._weights @ start / self.sample.total
            start = start + _SOFTNESS * (component_weights - start)
        try:
            theta, history, by_row, _ = family.batch_em(
                self.sample, start, TOL, passes, by_row=True
            )
        except OutsideDomain:
            return None
        if not np.isfinite(history[-1]):
            return None

        # A model is not judged by the density of what it conditions on, such as regressors.
        given = policy_for(family).unjudged_log_density(theta.parameters, self.sample.values)
        return Solution(
            family,
            theta.parameters,
            log_likelihood=history[-1] - np.sum(self._weights * given) / self.sample.total,
            responsibilities=by_row.responsibilities,
            log_densities=by_row.log_densities - given,
            settled=len(history) < passes,
        )

    def mapped(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        """Apply `work` to every job, on the search's threads."""
        return mapped(work, jobs, self._threads)

    def fit_all(
        self, jobs: Sequence[tuple[Family, Floats | Parameters]], passes: int = PASSES
    ) -> list[Solution | None]:
        """Return what `fitted` gives for each pair of a family and a start."""

        def fit(job: tuple[Family, Floats | Parameters]) -> Solution | None:
            family, start = job
            return self.fitted(family, start, passes)

        return self.mapped(fit, jobs)

    def best(self, family: Family, starts: Sequence[Floats]) -> Solution | None:
        """Return the likeliest fit from these starts, or None if all of them degenerate.

        Every start gets a few passes, and only the likeliest third go on.
        """
        trials = self.fit_all([(family, start) for start in starts], _TRIAL_PASSES)
        leaders = _distinct_leaders(trials, 1 + len(starts) // 3)
        unsettled = [(family, leader.parameters) for leader in leaders if not leader.settled]
        continued = iter(self.fit_all(unsettled))
        # The leaders keep their order, which decides among equals.
        finished = [leader if leader.settled else next(continued) for leader in leaders]
        return likeliest(finished)

    def grown(self, solution: Solution, n_splits: int, crowd: bool = True) -> list[Floats]:
        """Return starts with one more component, as responsibilities, (n, g + 1).

        Up to `n_splits` of them split a component. One puts the new component on the least likely
        row, and with `crowd` one puts it where rows lie closer than the mixture expects.
        """
        points = self._imputed_points(solution)
        responsibilities = solution.responsibilities
        log_densities = solution.log_densities
        cuts = find_cuts(points, self._weights, responsibilities, self._noise_variance)
        starts = [moves.split(points, responsibilities, cut) for cut in cuts[:n_splits]]
        starts.append(moves.add_at_worst_row(points, responsibilities, log_densities, self._scale))
        if crowd:
            starts.append(moves.add_at_crowd(self._crowds, responsibilities, log_densities))
        return starts

    def _imputed_points(self, solution: Solution) -> Floats:
        """Return the points, with each gap filled from the means of that row's components."""
        if not self.sample.has_gaps:
            return self._points
        weights = solution.responsibilities.T * self._weights
        means = (weights @ self._points) / (weights @ self._is_observed + 1e-100)
        return np.where(self._is_observed, self._points, solution.responsibilities @ means)

    def pruned(self, solution: Solution, g: int) -> Parameters:
        """Return θ with only the g components that are needed most."""
        kept = moves.most_needed(self._weights, solution.responsibilities, g)
        return solution.family.selected(solution.parameters, kept)

    def improved(self, solution: Solution, rounds: int, n_splits: int = 2) -> Solution:
        """Move a little-needed component elsewhere, up to `rounds` times, while that gains.

        If no move gains, the result is the very object that was given.
        """
        if solution.g == 1:
            return solution
        for _ in range(rounds):
            starts = self._starts_with_one_moved(solution, n_splits)
            winner = likeliest([solution, self.best(solution.family, starts)])
            if winner is None or winner is solution:
                break
            solution = winner
        return solution

    def _starts_with_one_moved(self, solution: Solution, n_splits: int) -> list[Floats]:
        """Take out each of the two least needed components in turn, and add a new one."""
        family = solution.family
        g = solution.g
        ranking = moves.least_needed_first(self._weights, solution.responsibilities)
        starts = []
        for removed in ranking[: min(2, g - 1)]:
            others = family.selected(solution.parameters, np.delete(np.arange(g), removed))
            if smaller := self.fitted(family, others, _PASSES_AFTER_REMOVAL):
                starts += self.grown(smaller, n_splits)
        return starts


def _points_of(family: Family, sample: WeightedData) -> WeightedData:
    """Return the terms' coordinates for the sample, or principal components if those are many."""
    values = np.hstack(
        [term.coordinates(sample.values[:, term.columns]) for term in family.fittable_terms]
    )
    points = WeightedData(values, weights=sample.weights, has_gaps=sample.has_gaps)
    if points.width > _MOST_COORDINATES and not family.has_target:
        return WeightedData(principal_components(values - points.centre), weights=sample.weights)
    return points


def _distinct_leaders(solutions: Iterable[Solution | None], count: int) -> list[Solution]:
    """Return up to `count` of the likeliest solutions, best first, and no two equally likely."""
    remaining = [solution for solution in solutions if solution]
    leaders: list[Solution] = []
    while len(leaders) < count:
        leader = likeliest(remaining)
        if leader is None:
            break
        leaders.append(leader)
        clearly_worse = leader.log_likelihood - TOL
        remaining = [other for other in remaining if other.log_likelihood < clearly_worse]
    return leaders


def likeliest(solutions: Iterable[Solution | None]) -> Solution | None:
    """Return the solution with the highest likelihood, or None if there is none.

    A later one must win by more than TOL, so that rounding cannot choose between two finds of the
    same optimum.
    """
    best = None
    for solution in solutions:
        if solution and (best is None or solution.log_likelihood > best.log_likelihood + TOL):
            best = solution
    return best
