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


class WatchedPair:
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
        exact = float(np.linalg.norm(self.after_em_step - self.s_init))
        self._margin = 1e-13 + 100 * abs(exact - sqrt(self.h_sq(self.s_init)))

    def h_sq(self, s: Floats) -> float:
        """By quadrature."""
        return approximate_h_sq(self.watch, self._model.core, s)

    def path(
        self, tuning: Tuning, s_init: Floats | None = None, batches: Batches | None = None
    ) -> SamplePath:
        s_init = self.s_init if s_init is None else s_init
        return SamplePath(self._model, self._start, s_init, tuning, self._seed, batches)

    def first_hits(
        self, algo: Algo, path: SamplePath, epsilons: Sequence[float], budget: Budget
    ) -> list[Row]:
        """The quadrature screens every iterate, and a full pass decides on those it lets by."""
        hits: list[Row] = []
        budget.limit(path)
        with suppress(OutsideDomain):  # a path that diverges never reaches ε
            for _ in launch(algo, path):
                for epsilon in epsilons[len(hits) :]:
                    path.watch = self.watch._replace(threshold=(sqrt(epsilon) + self._margin) ** 2)
                    if self.h_sq(path.reported) > path.watch.threshold:
                        break
                    if (h_sq := path.h_sq()) > epsilon:
                        break
                    hits.append(_row(path, epsilon, h_sq))
                if len(hits) == len(epsilons) or budget.share_spent(path) >= 1:
                    break
                self._context.checkpoint(0.0)
        return hits + [_row(path, epsilon, None) for epsilon in epsilons[len(hits) :]]

    def lasting_hit(self, algo: Algo, path: SamplePath, epsilon: float, budget: Budget) -> Row:
        """Every iterate is a check, by quadrature. The stay may go on beyond the budget.

        A noisy path crosses ε very often, so the compiled loop notes the crossings and goes on.
        """
        above = np.full(2, -1)
        path.watch = watch = self.watch._replace(threshold=epsilon, stops=False, entry_counts=above)
        n = self._model.n
        stay = Stay()
        hit = {}
        entered = -1
        late = False
        budget.limit(path)
        with suppress(OutsideDomain):
            for _ in launch(algo, path):
                # The compiled loop sees inner steps only.
                watch.is_triggered(self._model.core, path.reported)
                if watch.entry_counts[CE_COUNT] != entered:
                    if late:
                        break
                    entered = int(watch.entry_counts[CE_COUNT])
                    stay = Stay()
                    stay.check(entered / n, entered >= 0)
                    hit = _row_at(path, epsilon, watch.entry_counts)
                stay.check(path.passes, entered >= 0)
                if stay.has_lasted:
                    h_sq = float(np.square(path.evaluate(watch.entry).h).sum())
                    return hit | {"reached": True, "h_sq": h_sq}
                late = budget.share_spent(path) >= 1
                if late and entered < 0:
                    break
                # Pause soon enough that no stay can last and end unseen.
                path.pause_rows = path.pause_iteration = inf
                path.pause_ce = (path.ce_count if entered < 0 else entered) + LASTING_PASSES * n
                if not late:
                    budget.limit(path)
                self._context.checkpoint(0.0)
        return _row(path, epsilon, None)


def _row(path: SamplePath, epsilon: float, h_sq: float | None) -> Row:
    return {
        "epsilon": epsilon,
        "k_opt": path.iteration,
        "k_ce_minus_n": path.ce_count - path.opening_ce,
        "reached": h_sq is not None,
        "h_sq": h_sq,
        "seconds": path.seconds,
    }


def _row_at(path: SamplePath, epsilon: float, counts: Indices) -> Row:
    """For an iterate since the last pause. Each of those made one M-step, and took equal time."""
    return _row(path, epsilon, None) | {
        "k_opt": path.iteration - (path.m_steps - int(counts[M_STEPS])),
        "k_ce_minus_n": int(counts[CE_COUNT]) - path.opening_ce,
        "seconds": path.seconds * int(counts[CE_COUNT]) / max(1, path.ce_count),
    }
