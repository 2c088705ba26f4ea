"""One run: advance the algorithm, and measure it at the logging points."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

from emtool.algorithms.batches import ReplayedBatches
from emtool.algorithms.launch import Algo, launch
from emtool.algorithms.path import SamplePath
from emtool.algorithms.tuning import Tuning
from emtool.arrival.em_map import Point
from emtool.arrival.shortfall import Shortfall, estimate_shortfall
from emtool.datasets.rows import WeightedData
from emtool.errors import BatchesExhausted, Idle, InputError, OutsideDomain
from emtool.kernels.clock import wait_for_compiler
from emtool.running.recipes import ModelRecipe
from emtool.running.task import Context
from emtool.support.arrays import Floats, Indices

Row = dict[str, Any]


@dataclass(frozen=True)
class Budget:
    """The work that a run may do. The first of the three limits to be reached ends the run."""

    epochs: float = inf
    iterations: float = inf
    passes: float = inf

    def share_spent(self, path: SamplePath) -> float:
        """Return how far the path is towards its nearest limit; 1 or more ends the run."""
        return max(
            path.rows_selected / _in_rows(self.epochs, path),
            path.iteration / self.iterations,
            path.ce_count / _in_rows(self.passes, path),
        )

    def most_work(self, path: SamplePath) -> float:
        """The conditional expectations that it allows, or 0 if it counts only iterations."""
        passes = min(self.passes, 2 * path.draws * self.epochs)
        return passes * path.model.n if passes < inf else 0.0

    def limit(self, path: SamplePath) -> None:
        """Make the path pause no later than where the budget ends."""
        path.pause_rows = min(path.pause_rows, _in_rows(self.epochs, path))
        path.pause_iteration = min(path.pause_iteration, self.iterations)
        path.pause_ce = min(path.pause_ce, _in_rows(self.passes, path))


def _in_rows(multiple: float, path: SamplePath) -> float:
    """Convert epochs or passes to rows."""
    # The factor undoes rounding: 0.07 epochs of 100 rows are 7 rows, not 7.000000000000001.
    return multiple * path.model.n * (1 - 1e-14)


@dataclass(frozen=True)
class RunSpec:
    """All that defines one run, apart from the data."""

    algo: Algo
    model: ModelRecipe
    tuning: Tuning
    seed: int
    budget: Budget
    log_every: int | None
    """The iterations between rows of metrics. None means a row in each epoch."""
    batches: Indices | None
    """Row indices to replay, (number of batches, b). None means that batches are drawn."""
    record: dict[str, Any]
    """The part of runs/<run_id>.json that is known beforehand."""
    log_epochs: tuple[int, ...] | None = None
    """If given, a row that would cost a full pass is logged only in these epochs and at the end."""
    estimates_shortfall: bool = False
    """Whether to find out, after the run, how far it is from its limit."""

    @property
    def run_id(self) -> str:
        return self.record["run_id"]


def execute(
    spec: RunSpec, data: WeightedData, context: Context, report: Callable[[Row | None], None]
) -> dict[str, Any]:
    """Carry out one run, and return the part of its record that was not known beforehand.

    `report` is called with each row of metrics, and with None at pauses between logging points.
    """
    model, start = spec.model.build(data, context.threads, context.cancel)
    s_init, neg_f = model.full_pass(start)
    replay = None if spec.batches is None else ReplayedBatches(spec.batches)
    path = SamplePath(model, start, s_init, spec.tuning, spec.seed, replay)
    path.watchdog.budget = spec.budget.most_work(path)
    outcome: dict[str, Any] = {"status": "finished", "neg_f_init": neg_f(), "parameters": None}

    def log_row() -> None:
        row = _measure(path)
        outcome["parameters"] = path.evaluate().theta.parameters
        outcome["final"] = {
            key: value for key, value in row.items() if isinstance(value, int | float)
        }
        report(row)

    try:
        outcome["neg_w_init"] = path.evaluate().full.neg_w()
        _advance_to_end(spec, path, context, log_row, report)
        if spec.estimates_shortfall:
            outcome |= shortfall_of(path, context)._asdict()
    except OutsideDomain as error:
        outcome |= {
            "status": "diverged",
            "diverged_at": path.iteration,
            "cause": str(error),
            "diverged_in_warmup": path.warming_up,
        }
    if outcome["parameters"] is not None:
        outcome["parameters"] = model.public(outcome["parameters"])
    return outcome | {"warmup_iterations": path.warmup_iterations}


def shortfall_of(path: SamplePath, context: Context, s: Floats | None = None) -> Shortfall:
    """Estimate how far `s`, or else the path's reported Ŝ, is from its limit. It is not charged."""
    end = path.evaluate(s)
    point = Point(end.s, end.theta, end.full.s_bar, end.full.neg_w())
    return estimate_shortfall(
        path.model, point, path.passes, on_pass=lambda: context.checkpoint(context.progress)
    )


def _advance_to_end(
    spec: RunSpec,
    path: SamplePath,
    context: Context,
    log_row: Callable[[], None],
    report: Callable[[Row | None], None],
) -> None:
    """Drive the algorithm from pause to pause until its budget, or its replayed batches, run out.

    The next logging point is a number of selected rows, or with `log_every` an iteration.
    """
    n = path.model.n
    logged_iteration = -1
    next_log_rows = inf
    next_log_iteration = 0.0
    try:
        for _ in launch(spec.algo, path):
            spent = spec.budget.share_spent(path)
            is_last = spent >= 1
            is_due = path.rows_selected >= next_log_rows or path.iteration >= next_log_iteration
            if is_last or is_due:
                if is_last or _is_row_wanted(spec, path):
                    log_row()
                    logged_iteration = path.iteration
                if spec.log_every:
                    next_log_iteration = path.iteration + spec.log_every
                else:
                    next_log_iteration = inf
                    next_log_rows = (path.rows_selected // n + 1) * n  # the next whole epoch
            else:
                report(None)
            if is_last:
                return

            context.checkpoint(spent)
            wait_for_compiler()
            path.pause_rows = next_log_rows
            path.pause_iteration = next_log_iteration
            spec.budget.limit(path)
    except Idle:
        # A plug-in may rest once it has converged. Only a budget of passes needs it to go on.
        if spec.budget.passes < inf:
            raise
        log_row()
    except BatchesExhausted:
        if spec.budget != Budget():  # with no budget, the end of the batches ends the run
            raise InputError(
                f"--batches ran out after {path.iteration} iterations of {spec.algo.title}; "
                "supply more batches, or lower the budget"
            ) from None
        if logged_iteration != path.iteration:
            log_row()


def _is_row_wanted(spec: RunSpec, path: SamplePath) -> bool:
    """Outside `log_epochs`, a row is wanted only if its full pass has been made already."""
    if spec.log_epochs is None or int(path.epoch) in spec.log_epochs:
        return True
    return path.has_evaluated(path.reported)


def _measure(path: SamplePath) -> Row:
    """Return the row of metrics for the present iterate. docs/results.md explains its columns."""
    evaluation = path.evaluate()
    parameters = evaluation.theta.parameters
    weights = parameters.get("weights")
    eigenvalues = path.model.eigenvalues(parameters)
    return {
        "iteration": path.iteration,
        "epoch": path.epoch,
        "outer_loop": path.outer_loop,
        "ce_count": path.ce_count,
        "m_steps": path.m_steps,
        "h_sq": path.h_sq(),
        "neg_w": evaluation.full.neg_w(),
        "seconds": path.seconds,
        "weights": None if weights is None else weights.ravel(),
        "eigenvalues": eigenvalues,
    }
