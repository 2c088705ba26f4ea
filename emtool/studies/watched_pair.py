"""One draw of the synthetic mixture, on which ‖h‖² can be watched at every iterate."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf, sqrt

import numpy as np

from emtool.algorithms.batches import Batches
from emtool.algorithms.launch import Algo, launch
from emtool.algorithms.path import SamplePath
from emtool.algorithms.tuning import Tuning
from emtool.errors import OutsideDomain
from emtool.models.base import CE_COUNT, M_STEPS
from emtool.models.families import gaussian_family
from emtool.models.quadrature import Watch, approximate_h_sq
from emtool.models.scalar_pair import ScalarPairModel
from emtool.options.tables import Options
from emtool.running.data import draw_synthetic
from emtool.running.monitor import Budget, Row
from emtool.running.task import Context
from emtool.studies.lasting import LASTING_PASSES, Stay
from emtool.support.arrays import Floats, Indices

_ABOVE = -1
"""What a watch's `entry_counts` hold while the path is above its threshold."""


class WatchedPair:
    """The paper's mixture of two scalar Gaussians, on n rows drawn from one seed.

    A quadrature gives ‖h‖² without a pass over the data, so every iterate can be checked.
    """

    def __init__(self, problem: Options, n: int, seed: int, context: Context) -> None:
        data = draw_synthetic({**problem, "n": n, "data_seed": seed}).data
        start = gaussian_family(problem["model"], 1).checked(problem["init"], "init")
        model = ScalarPairModel(data, start)
        self._start = model.theta_of(start)
        self._model = model
        self._seed = seed
        self._context = context
        self.s_init = model.full_pass(self._start).s_bar
        self.watch = Watch.of(data[:, 0])
        self.after_em_step = model.full_pass(model.T(self.s_init)).s_bar

        # The quadrature's error in ‖h‖ grows with the gap between the means. The bound is a
        # hundred times the error at the start, plus the rounding that is all there is near the end.
        exact_norm = float(np.linalg.norm(self.after_em_step - self.s_init))
        error_at_start = abs(exact_norm - sqrt(self.h_sq(self.s_init)))
        self._error_bound = 1e-13 + 100 * error_at_start

    def h_sq(self, s: Floats) -> float:
        """‖h(s)‖², by quadrature."""
        return approximate_h_sq(self.watch, self._model.core, s)

    def path(
        self, tuning: Tuning, s_init: Floats | None = None, batches: Batches | None = None
    ) -> SamplePath:
        """A new run on this draw, from `s_init` or else from the problem's own Ŝ_init."""
        s_init = self.s_init if s_init is None else s_init
        return SamplePath(self._model, self._start, s_init, tuning, self._seed, batches)

    def first_hits(
        self, algo: Algo, path: SamplePath, epsilons: Sequence[float], budget: Budget
    ) -> list[Row]:
        """Run the algorithm, and return a row for the first iterate within each ε.

        `epsilons` go from the largest down. The quadrature screens every iterate, and a full pass
        decides on those that it lets by.
        """
        hits: list[Row] = []
        budget.limit(path)
        with suppress(OutsideDomain):  # a path that diverges never reaches ε
            for _ in launch(algo, path):
                for epsilon in epsilons[len(hits) :]:
                    threshold = (sqrt(epsilon) + self._error_bound) ** 2
                    path.watch = self.watch._replace(threshold=threshold)
                    if self.h_sq(path.reported) > threshold:
                        break
                    exact_h_sq = path.h_sq()
                    if exact_h_sq > epsilon:
                        break
                    hits.append(_row(path, epsilon, exact_h_sq))
                if len(hits) == len(epsilons) or budget.share_spent(path) >= 1:
                    break
                self._context.checkpoint(0.0)
        misses = [_row(path, epsilon, None) for epsilon in epsilons[len(hits) :]]
        return hits + misses

    def lasting_hit(self, algo: Algo, path: SamplePath, epsilon: float, budget: Budget) -> Row:
        """Run the algorithm, and return a row for the iterate from which it stays within ε.

        Every iterate is checked, by quadrature. A stay must begin within the budget, but may go on
        beyond it. A noisy path crosses ε very often, so the compiled loop does not stop there: it
        notes in the watch where the path last entered ε, and goes on.
        """
        watch = self.watch._replace(threshold=epsilon, stops=False, entry_counts=np.full(2, _ABOVE))
        path.watch = watch
        n = self._model.n
        stay = Stay()
        hit = {}
        entry_ce = _ABOVE  # the conditional expectations up to the start of the present stay
        is_over_budget = False

        budget.limit(path)
        with suppress(OutsideDomain):
            for _ in launch(algo, path):
                # The compiled loop sees inner steps only, so show the watch this iterate too.
                watch.is_triggered(self._model.core, path.reported)
                latest_entry_ce = int(watch.entry_counts[CE_COUNT])
                is_within = latest_entry_ce != _ABOVE
                if latest_entry_ce != entry_ce:  # the path has crossed ε since the last pause
                    if is_over_budget:
                        break
                    entry_ce = latest_entry_ce
                    stay = Stay()
                    stay.check(entry_ce / n, is_within)
                    hit = _row_at(path, epsilon, watch.entry_counts)

                stay.check(path.passes, is_within)
                if stay.has_lasted:
                    exact_h_sq = float(np.square(path.evaluate(watch.entry).h).sum())
                    return hit | {"reached": True, "h_sq": exact_h_sq}
                is_over_budget = budget.share_spent(path) >= 1
                if is_over_budget and not is_within:
                    break

                # Pause soon enough that no stay can last and end unseen.
                earliest_entry_ce = entry_ce if is_within else path.ce_count
                path.pause_ce = earliest_entry_ce + LASTING_PASSES * n
                path.pause_rows = inf
                path.pause_iteration = inf
                if not is_over_budget:
                    budget.limit(path)
                self._context.checkpoint(0.0)
        return _row(path, epsilon, None)


def _row(path: SamplePath, epsilon: float, h_sq: float | None) -> Row:
    """A trial's row at the path's present iterate. `h_sq` is None if ε was not reached."""
    return {
        "epsilon": epsilon,
        "k_opt": path.iteration,
        "k_ce_minus_n": path.ce_count - path.opening_ce,
        "reached": h_sq is not None,
        "h_sq": h_sq,
        "seconds": path.seconds,
    }


def _row_at(path: SamplePath, epsilon: float, counts: Indices) -> Row:
    """A trial's row at an earlier iterate since the last pause, whose work counters were `counts`.

    Each iterate since that pause made one M-step. Time is taken to be in proportion to the work.
    """
    iterations_since = path.m_steps - int(counts[M_STEPS])
    ce_count = int(counts[CE_COUNT])
    return _row(path, epsilon, None) | {
        "k_opt": path.iteration - iterations_since,
        "k_ce_minus_n": ce_count - path.opening_ce,
        "seconds": path.seconds * ce_count / max(1, path.ce_count),
    }
