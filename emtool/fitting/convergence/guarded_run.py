"""Running `auto`, or a named algorithm under the guard, until the likelihood converges."""

from collections.abc import Callable, Iterator
from math import ceil, inf, sqrt

from emtool.algorithms.auto import batch_size, explore, refine
from emtool.algorithms.guard import Guard
from emtool.algorithms.launch import launch
from emtool.algorithms.lookup import traits_of
from emtool.algorithms.path import Evaluation, SamplePath
from emtool.algorithms.tuning import Tuning
from emtool.errors import OutsideDomain, Setback
from emtool.models.base import Model, Theta
from emtool.support.arrays import Parameters

# A round of sampling with its full pass costs about this many EM steps.
_ROUND_COST = 2


class GuardedRun:
    """Holds the last good θ.

    It has converged when an exact EM step changes the mean log-likelihood by less than `tol`.
    That change is the same in any units. It also ends if the model would lose digits at θ.
    A failure of batch EM itself raises OutsideDomain.
    """

    def __init__(
        self,
        model: Model,
        start: Theta,
        tol: float,
        max_passes: int,
        on_pass: Callable[[], None] = lambda: None,
    ) -> None:
        self.model = model
        self._tol = tol
        self._max_passes = max_passes
        self._on_pass = on_pass
        self._theta = start
        self._full = model.full_pass(start)
        self.log_likelihood = self._full.neg_w()
        self.history = [self.log_likelihood]
        """The last good log-likelihood after each full pass."""
        self.converged = False
        self._keeps_digits = True
        self.algo = ""
        """The one that `run` has used."""
        self.retreats: list[str] = []

    @property
    def parameters(self) -> Parameters:
        return self._theta.parameters

    def stepped(self) -> Parameters:
        return self.model.T(self._full.s_bar).parameters

    def run(self, algo: str, seed: int = 0, near: bool = False) -> None:
        """With settings that follow from the size of the problem."""
        n = self.model.n
        least = self.model.least_batch
        self.algo = algo
        if algo == "auto":
            self.algo = "spider-em" if batch_size(n, least) else "em"
            self._run_auto(seed, near)
            return
        # Inner loops cover a fifth of the rows: longer ones gather more error than they gain.
        size = min(n, max(ceil(sqrt(n)), least))
        tuning = Tuning(size, 1.0 if algo == "iem" else 0.1, inner_steps=1 + ceil(n / size / 5))
        self.run_with(algo, tuning if traits_of(algo).samples else Tuning(), seed)

    def run_with(self, algo: str, tuning: Tuning, seed: int = 0) -> None:
        path = SamplePath(self.model, self._theta, self._full.s_bar, tuning, seed)
        guard = Guard(path, self._theta, self._full, self._tol, most_retreats=self._max_passes)
        while not self._is_over():
            try:
                self._attempt(algo, path, guard)
                guard.rewind()
            except (OutsideDomain, Setback) as trouble:
                if algo == "em" or not guard.retreat():
                    raise OutsideDomain(str(trouble)) from None
                tuning = guard.tuning
                remedy = f"step size {guard.tuning.step_size:.3g}"
                epoch = self.model.n / tuning.batch_size
                length = tuning.inner_steps if traits_of(algo).nested else epoch
                if self._em_steps_worth(algo, tuning, length) < _ROUND_COST:
                    algo = "em"
                    remedy = "batch EM"
                self.retreats.append(f"{trouble}; went back to the last good point with {remedy}")

    def _run_auto(self, seed: int, near: bool) -> None:
        """It guards itself. From a start that is `near` an optimum, Online EM could only harm."""
        if self._is_over():
            return
        path = SamplePath(self.model, self._theta, self._full.s_bar, Tuning(), seed)
        path.retreats = self.retreats
        if near and (s := self.model.statistic_behind(self.parameters)) is not None:
            path.s[:] = s
            path.latest = Evaluation(s, self._theta, self._full, 0.0)
            self.history.pop()  # the first round finds this pass made
        elif not near and list(explore(path)) and path.evaluate().neg_w < self.log_likelihood:
            path.s[:] = self._full.s_bar
            path.retreats.append("Online EM lost ground; went back to the start")
        for _ in refine(path):
            assert path.latest is not None
            self._record(path.latest)
            self.converged = self._keeps_digits and self._em_gain(path.latest) < self._tol
            if self._is_over():
                break

    def _em_gain(self, point: Evaluation) -> float:
        after = point.full.s_bar
        return self.model.gain((point.theta, point.s), (self.model.T(after), after))

    def _record(self, point: Evaluation) -> None:
        self._theta = point.theta
        self._full = point.full
        self.log_likelihood = point.neg_w
        self._keeps_digits = self.model.keeps_digits(self.parameters)
        self.history.append(self.log_likelihood)
        self._on_pass()

    def _is_over(self) -> bool:
        return self.converged or len(self.history) >= self._max_passes or not self._keeps_digits

    def _em_steps_worth(self, algo: str, tuning: Tuning, iterations: float) -> float:
        """Roughly how many exact EM steps cover the same ground."""
        share = tuning.batch_size / self.model.n if algo == "iem" else 1.0
        return tuning.step_size * iterations * share

    def _attempt(self, algo: str, path: SamplePath, guard: Guard) -> None:
        """Go on from the last good point until progress stalls."""
        iteration = path.iteration
        for point in _full_passes(algo, path):
            # A launch starts from s̄(θ), so its first full pass always measures an exact EM step.
            exact = guard.is_em_step(point)
            gain = point.neg_w - self.log_likelihood
            try:
                guard.review(point)
            finally:
                self._record(guard.best)
            self.converged = exact and self._keeps_digits and abs(gain) < self._tol
            worth = self._em_steps_worth(algo, path.tuning, path.iteration - iteration)
            if self._is_over() or (not exact and gain < self._tol * worth):
                return
            iteration = path.iteration


def _full_passes(algo: str, path: SamplePath) -> Iterator[Evaluation]:
    """The algorithm's own full passes, or one an epoch if it makes none."""
    interval = inf if traits_of(algo).nested else path.model.n
    passes = path.full_passes
    for _ in launch(algo, path):
        if path.full_passes > passes:
            assert path.latest is not None
            yield path.latest
        elif path.rows_selected >= path.pause_rows:
            yield path.evaluate()
        else:
            continue
        passes = path.full_passes
        path.pause_rows = path.rows_selected + interval
