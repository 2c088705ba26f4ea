"""Looking for a good mixture on a few thousand rows: many starts, then splits and merges."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.rows import WeightedData
from emtool.errors import OutsideDomain
from emtool.fitting.policy import policy_for
from emtool.fitting.search import moves
from emtool.fitting.search.kmeans import Lloyd, seeds
from emtool.models.mixture.family import Family
from emtool.models.principal import principal_components
from emtool.models.resolution import Resolution
from emtool.support.arrays import Floats, Parameters
from emtool.support.threads import mapped

TOL = 1e-4
PASSES = 100
_TRIAL_PASSES = 15
_LLOYD_ITERATIONS = 10
_CELLS_FOR_THREADS = 3000
_MOST_COORDINATES = 63
# A start moves each row this far towards the weights. Tried on five public tables of levels, 0.3
# found better optima than 0 or 0.1, and as good ones as 0.6.
_SOFTNESS = 0.3


class Solution(NamedTuple):
    family: Family
    parameters: Parameters
    log_likelihood: float
    responsibilities: Floats  # (n, g)
    log_densities: Floats
    settled: bool

    @property
    def g(self) -> int:
        return self.responsibilities.shape[1]


class Search:
    """EM sees the sample's cells. k-means and the splits see each term's coordinates for them."""

    def __init__(
        self, family: Family, sample: WeightedData, rng: np.random.Generator, threads: int
    ) -> None:
        self.sample = sample
        self._rng = rng
        self._weights = sample.weights_of()
        self._threads = threads if sample.values.size > _CELLS_FOR_THREADS else 1
        self._softness = _SOFTNESS * all(term.softens_starts for term in family.fittable_terms)
        values = np.hstack(
            [x.coordinates(sample.values[:, x.columns]) for x in family.fittable_terms]
        )
        points = WeightedData(values, None, sample.weights, sample.has_gaps)
        if points.width > _MOST_COORDINATES and not family.has_target:
            points = WeightedData(
                principal_components(values - points.centre), None, sample.weights
            )
        self._noise = Resolution.of(points).rounding_variance
        self._scale = np.maximum(points.spread, np.sqrt(self._noise))
        self._seen = ~np.isnan(points.values)
        self._points = np.nan_to_num(points.values - points.centre)

    @cached_property
    def views(self) -> list[Floats]:
        """The rows as k-means sees them, in turn.

        Standardised, lest one wide column decide every partition; whitened, lest one long axis do
        so; with the tails drawn in, lest outliers take every seed; and as given.
        """
        shares = self._weights / self._weights.sum()
        z = self._points - shares @ self._points
        scale = np.sqrt(shares @ z**2 + self._noise)
        z /= scale
        values, axes = np.linalg.eigh((z.T * shares) @ z + np.diag(self._noise / scale**2 + 1e-9))
        given = self._points / self._scale.max()
        return [z, z @ (axes / np.sqrt(values)), np.arcsinh(self._points / self._scale), given]

    @cached_property
    def _crowds(self) -> moves.Crowds:
        return moves.crowds(self._points / self._scale, self._noise / self._scale**2)

    def reweighted(self, sample: WeightedData, rng: np.random.Generator) -> "Search":
        """On the same rows."""
        other = copy(self)
        other.sample = sample
        other._rng = rng
        other._weights = sample.weights_of()
        return other

    def partitions(self, g: int, count: int) -> list[Floats]:
        """Responsibilities to start from, by k-means."""
        found = []
        for attempt in range(count if g > 1 else 1):
            view = self.views[attempt % len(self.views)]
            lloyd = Lloyd(view, np.zeros(view.shape[1]), g, self._weights)
            lloyd.iterate(view[seeds(view, self._weights, g, self._rng)], _LLOYD_ITERATIONS)
            found.append(np.eye(g).take(lloyd.labels, axis=0))
        return found

    def fitted(
        self, family: Family, start: Floats | Parameters, passes: int = PASSES
    ) -> Solution | None:
        if self._softness and not isinstance(start, dict):
            start = start + self._softness * (self._weights @ start / self.sample.total - start)
        try:
            theta, history, rows, _ = family.batch_em(self.sample, start, TOL, passes, by_row=True)
        except OutsideDomain:
            return None
        if not np.isfinite(history[-1]):
            return None
        given = policy_for(family).unjudged_log_density(theta.parameters, self.sample.values)
        value = history[-1] - np.sum(self._weights * given) / self.sample.total
        each = rows.responsibilities, rows.log_densities - given
        return Solution(family, theta.parameters, value, *each, len(history) < passes)

    def mapped(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
        return mapped(work, jobs, self._threads)

    def each(
        self, jobs: Sequence[tuple[Family, Floats | Parameters]], passes: int = PASSES
    ) -> list[Solution | None]:
        return self.mapped(lambda job: self.fitted(job[0], job[1], passes), jobs)

    def best(self, family: Family, starts: Sequence[Floats]) -> Solution | None:
        """All starts get a few passes, and the likeliest third go on."""
        tried = self.each([(family, start) for start in starts], _TRIAL_PASSES)
        leading: list[Solution] = []
        while len(leading) <= len(starts) // 3 and (top := likeliest(tried)):
            leading.append(top)
            tried = [x for x in tried if x and x.log_likelihood < top.log_likelihood - TOL]
        further = iter(self.each([(family, x.parameters) for x in leading if not x.settled]))
        return likeliest(x if x.settled else next(further) for x in leading)

    def _filled(self, solution: Solution) -> Floats:
        """The points, with the means of a row's components in its gaps."""
        if not self.sample.has_gaps:
            return self._points
        weights = solution.responsibilities.T * self._weights
        means = (weights @ self._points) / (weights @ self._seen + 1e-100)
        return np.where(self._seen, self._points, solution.responsibilities @ means)

    def grown(self, solution: Solution, count: int, crowd: bool = True) -> list[Floats]:
        """Starts with one more component: by splits, on the least likely rows, and on a crowd."""
        points = self._filled(solution)
        each = solution.responsibilities
        cuts = moves.cuts(points, self._weights, each, self._noise)
        logs = solution.log_densities
        starts = [moves.split(points, each, cut) for cut in cuts[:count]]
        starts.append(moves.reseeded(points, each, logs, self._scale))
        return [*starts, moves.on_a_crowd(self._crowds, each, logs)] if crowd else starts

    def pruned(self, solution: Solution, g: int) -> Parameters:
        """With only the g components that are needed most."""
        kept = moves.most_needed(self._weights, solution.responsibilities, g)
        return solution.family.selected(solution.parameters, kept)

    def improved(self, solution: Solution, rounds: int, splits: int = 2) -> Solution:
        """Move a component from where it is least needed, for as long as that gains."""
        family = solution.family
        g = solution.g
        for _ in range(rounds if g > 1 else 0):
            spare = moves.dispensable(self._weights, solution.responsibilities)[: min(2, g - 1)]
            kept = (family.selected(solution.parameters, np.delete(np.arange(g), k)) for k in spare)
            fewer = (self.fitted(family, parameters, 4) for parameters in kept)
            starts = [start for each in fewer if each for start in self.grown(each, splits)]
            winner = likeliest([solution, self.best(family, starts)])
            if winner is None or winner is solution:
                break
            solution = winner
        return solution


def likeliest(solutions: Iterable[Solution | None]) -> Solution | None:
    """One optimum found twice is not told apart by rounding: the first stands."""
    best = None
    for solution in solutions:
        if solution and (best is None or solution.log_likelihood > best.log_likelihood + TOL):
            best = solution
    return best
