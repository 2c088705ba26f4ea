"""Looking for a good mixture on a few thousand rows: many starts, then splits and merges."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from emtool.errors import OutsideDomain
from emtool.fitting import moves
from emtool.fitting.kmeans import Lloyd, seeds
from emtool.fitting.resolution import Resolution
from emtool.fitting.structures import Structure
from emtool.models.centred.model import CentredModel
from emtool.models.families import FAMILIES
from emtool.models.rows import WeightedData
from emtool.support.arrays import Floats, Parameters
from emtool.support.threads import mapped

TOL = 1e-4
_PASSES, _TRIAL_PASSES, _LLOYD_ITERATIONS = 100, 15, 10
_CELLS_FOR_THREADS = 3000


class Solution(NamedTuple):
    structure: Structure
    parameters: Parameters
    log_likelihood: float
    doubt: float  # the mean of −ln(a row's largest responsibility)
    shares: Floats  # the responsibilities, (n, g)
    logs: Floats
    rows: Floats  # with any gaps filled by this mixture
    settled: bool


class Search:
    def __init__(
        self,
        sample: WeightedData,
        resolution: Resolution,
        reg_covar: float,
        rng: np.random.Generator,
        threads: int,
    ) -> None:
        self.sample, self._resolution, self._reg_covar, self._rng = (
            sample,
            resolution,
            reg_covar,
            rng,
        )
        self._threads = threads if sample.data.size > _CELLS_FOR_THREADS else 1
        self._weights = sample.weights_of()
        self._scale = np.maximum(sample.spread, np.sqrt(resolution.blur))
        self._centred = np.nan_to_num(sample.data - sample.centre)

    @cached_property
    def _views(self) -> list[Floats]:
        """The rows as k-means sees them, in turn.

        Standardised, lest one wide column decide every partition; whitened, lest one long axis do
        so; with the tails drawn in, lest outliers take every seed; and as given.
        """
        shares, blur = self._weights / self._weights.sum(), self._resolution.blur
        z = self._centred - shares @ self._centred
        scale = np.sqrt(shares @ z**2 + blur)
        z /= scale
        values, axes = np.linalg.eigh((z.T * shares) @ z + np.diag(blur / scale**2 + 1e-9))
        given = self._centred / self._scale.max()
        return [z, z @ (axes / np.sqrt(values)), np.arcsinh(self._centred / self._scale), given]

    def partitions(self, g: int, count: int, conditional: bool = False) -> list[Floats]:
        """Responsibilities to start from. Lines that cross need others than k-means gives."""
        found = []
        for attempt in range(count if g > 1 else 1):
            view = self._views[attempt // (1 + conditional) % len(self._views)]
            if conditional and attempt % 2:
                labels = self._nearest_lines(g)
            else:
                lloyd = Lloyd(view, np.zeros(view.shape[1]), g, self.sample.weights)
                lloyd.iterate(view[seeds(view, self._weights, g, self._rng)], _LLOYD_ITERATIONS)
                labels = lloyd.labels
            found.append(np.eye(g)[labels])
        return found

    def _nearest_lines(self, g: int) -> np.ndarray:
        """Each line goes through a few rows, most of them badly served by the lines before it."""
        z = self._views[0]
        x, y = np.column_stack([np.ones(len(z)), z[:, :-1]]), z[:, -1]
        misses = np.full((len(z), g), inf)
        for k in range(g):
            ranked = np.argsort(-misses.min(axis=1), kind="stable")
            few = self._rng.choice(ranked[: max(1, len(z) * (g - k) // g)], x.shape[1] + 1)
            misses[:, k] = np.abs(y - x @ np.linalg.lstsq(x[few], y[few])[0])
        return misses.argmin(axis=1)

    def climb(
        self, structure: Structure, start: Floats | Parameters, passes: int = _PASSES
    ) -> Solution | None:
        g = len(start["weights"]) if isinstance(start, dict) else start.shape[1]
        guards = structure.guards(self._resolution, self._reg_covar, self.sample.total, g)
        model = CentredModel(structure.family, self.sample, g, guards)
        try:
            theta, history, out, classified = model.ascend(start, TOL, passes, by_row=True)
        except OutsideDomain:
            return None
        if not np.isfinite(history[-1]):
            return None
        rows = out.filled if self.sample.has_gaps else self.sample.data
        value, settled = history[-1], len(history) < passes
        return Solution(
            structure,
            theta.parameters,
            value,
            value - classified,
            out.posteriors,
            out.logs,
            rows,
            settled,
        )

    def best(self, structure: Structure, starts: Sequence[Floats]) -> Solution | None:
        """All starts get a few passes, and the likeliest third go on."""
        tried = mapped(lambda s: self.climb(structure, s, _TRIAL_PASSES), starts, self._threads)
        leading: list[Solution] = []
        while len(leading) <= len(starts) // 3 and (top := likeliest(tried)):
            leading.append(top)
            tried = [x for x in tried if x and x.log_likelihood < top.log_likelihood - TOL]
        return likeliest(
            mapped(
                lambda x: x if x.settled else self.climb(structure, x.parameters),
                leading,
                self._threads,
            )
        )

    def each(self, jobs: Sequence[tuple[Structure, Floats]]) -> list[Solution | None]:
        return mapped(lambda job: self.climb(*job), jobs, self._threads)

    def cuts(self, solution: Solution) -> list[moves.Cut]:
        return moves.cuts(solution.rows, self._weights, solution.shares, self._resolution.blur)

    def grown(self, solution: Solution, count: int) -> list[Floats]:
        """Starts with one more component: by splitting one, and on the least likely rows."""
        rows, shares = solution.rows, solution.shares
        splits = [moves.split(rows, shares, cut) for cut in self.cuts(solution)[:count]]
        return [*splits, moves.reseeded(rows, shares, solution.logs, self._scale)]

    def improved(self, solution: Solution, rounds: int, splits: int = 2) -> Solution:
        """Move a component from where it is least needed, for as long as that gains."""
        structure, g = solution.structure, solution.shares.shape[1]
        family = FAMILIES[structure.family]
        for _ in range(rounds if g > 1 else 0):
            spare = moves.dispensable(self._weights, solution.shares)[: min(2, g - 1)]
            kept = (np.delete(np.arange(g), k) for k in spare)
            fewer = (
                self.climb(structure, family.selected(solution.parameters, x), 4) for x in kept
            )
            starts = [start for each in fewer if each for start in self.grown(each, splits)]
            winner = likeliest([solution, self.best(structure, starts)])
            if winner is solution:
                break
            assert winner is not None
            solution = winner
        return solution


def likeliest(solutions: Iterable[Solution | None]) -> Solution | None:
    """One optimum found twice is not told apart by rounding: the first stands."""
    best = None
    for solution in solutions:
        if solution and (best is None or solution.log_likelihood > best.log_likelihood + TOL):
            best = solution
    return best
