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

_ROUND_COST = 2
"""A round of sampling, with the full pass that ends it, costs about this many EM steps."""
_INNER_LOOPS_AN_EPOCH = 5
"""An inner loop covers a fifth of the rows. Longer ones gather more error than they gain."""


class GuardedRun:
    """One run of an algorithm on one model, which always holds the last good θ.

    The run has converged when an exact EM step changes the mean log-likelihood by less than `tol`.
    That change is the same in any units. The run also ends after `max_passes` full passes, or if
    the model would lose digits at θ. A failure of batch EM itself raises OutsideDomain.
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

        self.theta = start
        self.full = model.full_pass(start)
        self._keeps_digits = True
        self.log_likelihood = self.full.neg_w()
        self.history = [self.log_likelihood]
        """The last good log-likelihood after each full pass."""
        self.converged = False
        self.algo = ""
        """The algorithm that `run` has used."""
        self.retreats: list[str] = []
        """A sentence for each step that was taken back."""

    @property
    def parameters(self) -> Parameters:
        return self.theta.parameters

    def stepped(self) -> Parameters:
        """Return θ after one more M-step."""
        return self.model.T(self.full.s_bar).parameters

    def run(self, algo: str, seed: int = 0, near: bool = False) -> None:
        """Run an algorithm with settings that follow from the size of the problem.

        `near` says that the start is near an optimum, which only `auto` takes into account.
        """
        if algo == "auto":
            sampling_pays = batch_size(self.model.n, self.model.least_batch) > 0
            self.algo = "spider-em" if sampling_pays else "em"
            self._run_auto(seed, near)
        else:
            self.algo = algo
            self.run_with(algo, self._default_tuning(algo), seed)

    def _default_tuning(self, algo: str) -> Tuning:
        if not traits_of(algo).samples:
            return Tuning()
        n = self.model.n
        b = min(n, max(ceil(sqrt(n)), self.model.least_batch))
        step_size = 1.0 if algo == "iem" else 0.1
        return Tuning(b, step_size, inner_steps=1 + ceil(n / b / _INNER_LOOPS_AN_EPOCH))

    def run_with(self, algo: str, tuning: Tuning, seed: int = 0) -> None:
        """Run a named algorithm under the guard, starting with these settings.

        After a bad step, it goes back to the last good point with a smaller step size. Once the
        steps are too small to repay a round of sampling, batch EM takes over.
        """
        path = SamplePath(self.model, self.theta, self.full.s_bar, tuning, seed)
        guard = Guard(path, self.theta, self.full, self._tol, most_retreats=self._max_passes)
        while not self._is_over():
            try:
                self._run_until_stalled(algo, path, guard)
                guard.rewind()
            except (OutsideDomain, Setback) as trouble:
                if algo == "em" or not guard.retreat():
                    raise OutsideDomain(str(trouble)) from None
                if self._em_steps_a_round(algo, guard.tuning) < _ROUND_COST:
                    algo = "em"
                    remedy = "batch EM"
                else:
                    remedy = f"step size {guard.tuning.step_size:.3g}"
                self.retreats.append(f"{trouble}; went back to the last good point with {remedy}")

    def _run_until_stalled(self, algo: str, path: SamplePath, guard: Guard) -> None:
        """Launch the algorithm from the last good point, and follow it until progress stalls.

        A launch starts from s̄(θ), so its first full pass always measures an exact EM step. A
        stalled run is thus tested for convergence by launching it again.
        """
        last_iteration = path.iteration
        for point in _full_passes(algo, path):
            is_em_step = guard.is_em_step(point)
            gain = point.neg_w - self.log_likelihood
            try:
                guard.review(point)
            finally:
                self._record(guard.best)
            self.converged = is_em_step and self._keeps_digits and abs(gain) < self._tol

            em_steps = self._em_steps_worth(algo, path.tuning, path.iteration - last_iteration)
            has_stalled = not is_em_step and gain < self._tol * em_steps
            if self._is_over() or has_stalled:
                return
            last_iteration = path.iteration

    def _em_steps_a_round(self, algo: str, tuning: Tuning) -> float:
        """Estimate how many exact EM steps the iterations between two full passes are worth."""
        if traits_of(algo).nested:
            return self._em_steps_worth(algo, tuning, tuning.inner_steps)
        return self._em_steps_worth(algo, tuning, self.model.n / tuning.batch_size)

    def _em_steps_worth(self, algo: str, tuning: Tuning, iterations: float) -> float:
        """Estimate how many exact EM steps cover the same ground as this many iterations."""
        # An iteration of iEM renews only its batch's share of the statistic.
        share = tuning.batch_size / self.model.n if algo == "iem" else 1.0
        return tuning.step_size * iterations * share

    def _run_auto(self, seed: int, near: bool) -> None:
        """Run `auto`, which takes its own bad steps back and so needs no guard.

        From a start that is `near` an optimum, its opening with Online EM could only do harm, and
        is left out.
        """
        if self._is_over():
            return
        path = SamplePath(self.model, self.theta, self.full.s_bar, Tuning(), seed)
        path.retreats = self.retreats
        if near:
            self._reuse_first_pass(path)
        else:
            self._explore(path)
        for _ in refine(path):
            assert path.latest is not None
            self._record(path.latest)
            self.converged = self._keeps_digits and self._em_gain(path.latest) < self._tol
            if self._is_over():
                break

    def _reuse_first_pass(self, path: SamplePath) -> None:
        """Put the path at the start itself, if an s with T(s) = θ is known, to save a pass."""
        s = self.model.statistic_behind(self.parameters)
        if s is not None:
            path.s[:] = s
            path.latest = Evaluation(s, self.theta, self.full, seconds=0.0)
            self.history.pop()  # the first round of `refine` records this pass again

    def _explore(self, path: SamplePath) -> None:
        """Run `auto`'s opening with Online EM, and undo it if the likelihood has fallen."""
        pauses = list(explore(path))
        if pauses and path.evaluate().neg_w < self.log_likelihood:
            path.s[:] = self.full.s_bar
            path.retreats.append("Online EM lost ground; went back to the start")

    def _em_gain(self, point: Evaluation) -> float:
        """Estimate what an EM step from this point would gain, without another pass."""
        next_s = point.full.s_bar
        return self.model.gain((point.theta, point.s), (self.model.T(next_s), next_s))

    def _record(self, point: Evaluation) -> None:
        """Count a full pass, after which this is the last good point."""
        self.theta = point.theta
        self.full = point.full
        self.log_likelihood = point.neg_w
        self._keeps_digits = self.model.keeps_digits(self.parameters)
        self.history.append(self.log_likelihood)
        self._on_pass()

    def _is_over(self) -> bool:
        return self.converged or len(self.history) >= self._max_passes or not self._keeps_digits


def _full_passes(algo: str, path: SamplePath) -> Iterator[Evaluation]:
    """Launch the algorithm and yield its full passes. If it makes none, make one every epoch."""
    rows_between_passes = inf if traits_of(algo).nested else path.model.n
    passes_seen = path.full_passes
    for _ in launch(algo, path):
        if path.full_passes > passes_seen:
            assert path.latest is not None
            yield path.latest
        elif path.rows_selected >= path.pause_rows:
            yield path.evaluate()
        else:
            continue
        passes_seen = path.full_passes
        path.pause_rows = path.rows_selected + rows_between_passes
