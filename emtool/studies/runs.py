"""A sweep of runs on one problem: plan it, skip what is finished, and store the rest."""

import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from itertools import groupby
from math import inf
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from emtool import __version__
from emtool.algorithms.launch import Algo
from emtool.algorithms.tuning import DEFAULT_DRAWS, Tuning
from emtool.arrival.shortfall import Shortfall
from emtool.catalogue.models import STRUCTURED_MODELS
from emtool.datasets.dataset import Dataset
from emtool.datasets.npy import map_npy
from emtool.datasets.rows import WeightedData
from emtool.errors import InputError
from emtool.models.mixture.family import Family
from emtool.models.mixture.model import may_be_copied
from emtool.options.config import users_layers
from emtool.options.tables import RUN, Layers, Options
from emtool.options.values import at_size
from emtool.running.choice import choose_algorithms, resolved_parameters, tuning_for
from emtool.running.local import LocalPool
from emtool.running.monitor import Budget, Row, RunSpec, execute
from emtool.running.pools import open_pool
from emtool.running.problem import Problem, resolve_problem, with_defaults
from emtool.running.recipes import source_digest
from emtool.running.task import Context, Pool, Work
from emtool.store.runs import Report, RunRecord, RunStore
from emtool.support.arrays import Indices
from emtool.support.files import require_output, user_path
from emtool.support.identity import fingerprint
from emtool.support.machine import memory_limit, require_memory
from emtool.support.plugins import Plugin

DEFAULT_ALGO = ("spider-em",)
DEFAULT_OUT = "results"
BUDGETS = ("epochs", "max_iterations", "passes")
"""The options that limit a run's length."""


@dataclass(frozen=True)
class RequestedRuns:
    """The records of the runs asked for, and how many of them were already there."""

    folder: Path
    records: list[RunRecord]
    reused: int


def run_command(given: Options, default_out: str = DEFAULT_OUT) -> RequestedRuns:
    """Do what `emtool run` asks: plan the runs, and make those that the folder lacks."""
    user = users_layers(given, RUN)
    options = user.merged()
    estimates = user_path(options["estimates"]) if "estimates" in options else None
    if estimates:
        inputs = [options.get(key) for key in ("dataset", "init", "batches")]
        files = [
            Path(name) for name in (*inputs, given.get("config")) if isinstance(name, str | Path)
        ]
        require_output(estimates, *files, flag="--estimates")

    with open_pool(options) as pool:
        problem, specs = plan(user)
        specs = [replace(spec, estimates_shortfall=True) for spec in specs]
        store = RunStore(Path(options.get("out", default_out)))
        runs = carry_out(problem, specs, store, pool, options.get("force", False))
    if estimates:
        from emtool.studies.run_estimates import write_run_estimates

        write_run_estimates(estimates, problem, runs.records)
    return runs


def describe_shortfalls(records: Sequence[RunRecord]) -> list[str]:
    """Say in a line for each algorithm if its runs ended far from their limits, and what to do."""
    lines = []
    for algo, group in groupby(records, lambda record: record["settings"]["algo"]):
        shortfalls = [Shortfall.of(record) for record in group]
        unfinished = [end for end in shortfalls if end.is_far or end.still_moving]
        if not unfinished:
            continue
        worst = max(unfinished, key=lambda end: end.remaining_nats or 0.0)
        subject = algo
        if len(shortfalls) > 1:
            subject = f"in {len(unfinished)} of {len(shortfalls)} runs, {algo}"
        remedy = "give it more epochs" if algo == "auto" else "give it more epochs, or use auto"
        lines.append(f"{subject} has not converged: {_distance_text(worst)}; {remedy}")
    return lines


def _distance_text(end: Shortfall) -> str:
    if not end.is_far:
        return "it is still moving, with no optimum close by"
    assert end.remaining_nats is not None
    nats = f"{end.remaining_nats:,.0f}" if end.remaining_nats >= 10 else f"{end.remaining_nats:.1f}"
    if end.still_moving:
        return f"it is still moving, at least {nats} nats short of its optimum"
    return f"it ended about {nats} nats short of its optimum"


def describe_divergence(record: RunRecord) -> str:
    """Say where and how a run diverged, and what to try instead."""
    settings = record["settings"]
    run = f"{settings['algo']} with seed {settings['seed']}"
    iteration = record["diverged_at"]
    # At iteration 0 no step has been taken, so no step size is to blame.
    if iteration and record.get("diverged_in_warmup"):
        run = f"the Online EM warm-up before {run}"
        smaller_step = settings["warmup_step_size"] / 4
        remedy = f"try --warmup-step-size {smaller_step:.2g}, or --warmup-epochs 0"
    elif iteration and settings["step_size"]:
        smaller_step = settings["step_size"] / 4
        remedy = f"try a smaller step, such as --step-size {smaller_step:.2g}"
    elif settings["model"] in STRUCTURED_MODELS:
        remedy = "check the data, or try another start"
    else:
        remedy = "try --reg-covar 1e-6, or another start"
    return f"{run} diverged at iteration {iteration}: {record['cause']}; {remedy}"


def budget_for(options: Options, n: int) -> Budget:
    epochs = at_size(options.get("epochs", inf), n)
    return Budget(epochs, options.get("max_iterations", inf), options.get("passes", inf))


def plan(user: Layers, reduced: bool = False) -> tuple[Problem, list[RunSpec]]:
    """Resolve the problem, and specify a run for each algorithm and seed.

    `reduced` marks the runs as those of a `--quick` study.
    """
    asked = user.merged()
    algos = choose_algorithms(asked.get("algo", DEFAULT_ALGO), user)
    problem = resolve_problem(user)
    batches = _read_batches(asked, problem.n) if "batches" in asked else None
    asks_budget = any(name in asked for name in BUDGETS)
    problem_id = fingerprint(problem.dataset.digest, problem.settings, reduced)
    layers = with_defaults(user)

    specs = []
    for algo in algos:
        options = layers.merged(algo.name)
        replay = batches if algo.traits.samples else None
        tuning = _checked_tuning(algo, options, problem, replay)
        # Without a budget from the user, a replay goes on until its batches run out.
        is_open_ended = replay is not None and not asks_budget
        budget = Budget() if is_open_ended else budget_for(options, problem.n)
        settings = {
            "algo": algo.title,
            "algo_sha256": source_digest(algo.plugin),
            "algo_parameters": resolved_parameters(algo),
            **problem.settings,
            **_recorded_tuning(algo, tuning),
            "epochs": None if budget.epochs == inf else budget.epochs,
            "max_iterations": options.get("max_iterations"),
            "passes": options.get("passes"),
            "log_every": options.get("log_every"),
            "log_epochs": options.get("log_epochs"),
            "batches_hash": None if replay is None else fingerprint(replay),
            "reduced": reduced,
        }
        setting_id = fingerprint(problem_id, settings, __version__)

        first_seed = options.get("seed", 0)
        for seed in range(first_seed, first_seed + options.get("repeats", 1)):
            record = {
                # Parquet readers skip files whose names begin with an underscore.
                "run_id": f"{algo.name.lstrip('_')}-{setting_id}-s{seed}",
                "problem_id": problem_id,
                "setting_id": setting_id,
                "settings": {**settings, "seed": seed},
                "label": algo.label,
                "data_sha256": problem.dataset.digest,
                "versions": _versions(),
            }
            spec = RunSpec(
                algo=algo,
                model=problem.model,
                tuning=tuning,
                seed=seed,
                budget=budget,
                log_every=settings["log_every"],
                batches=replay,
                record=record,
                log_epochs=settings["log_epochs"],
            )
            specs.append(spec)
    return problem, specs


def _checked_tuning(
    algo: Algo, options: Options, problem: Problem, replay: Indices | None
) -> Tuning:
    """The algorithm's tuning, which must suit the model and any replayed batches, (count, b)."""
    if replay is not None:
        options = options | {"batch_size": replay.shape[1]}
    tuning = tuning_for(algo, options, problem.n)
    if problem.is_random:
        tuning = replace(tuning, draws=tuning.draws or DEFAULT_DRAWS)
    elif tuning.draws:
        raise InputError("--draws is for a model with a Monte Carlo E-step; leave it out")
    if replay is not None and tuning.warmup_batch_size not in (None, tuning.batch_size):
        raise InputError("--batches also serves the warm-up; leave --warmup-batch-size out")
    return tuning


def _recorded_tuning(algo: Algo, tuning: Tuning) -> dict[str, Any]:
    """Every field of the tuning, with None for those that the algorithm does not use."""
    used = algo.settings
    return {name: value if name in used else None for name, value in asdict(tuning).items()}


def _read_batches(options: Options, n: int) -> Indices:
    """Read and check `--batches`: indices of the data's rows, (count, b), one batch a row."""
    source = options["batches"]
    rows = map_npy(Path(source)) if isinstance(source, str) else np.asarray(source)
    if rows.ndim != 2 or rows.dtype.kind not in "iu" or not rows.size:
        raise InputError(
            f"--batches holds {rows.dtype} of shape {rows.shape}; it needs integers, "
            "one batch a row"
        )
    if rows.min() < 0 or rows.max() >= n:
        raise InputError(f"--batches has an index outside the data; use indices from 0 to {n - 1}")
    if options.get("batch_size", rows.shape[1]) != rows.shape[1]:
        raise InputError(f"--batches has {rows.shape[1]} indices a row; leave --batch-size out")
    return np.array(rows, np.int64, order="C")


@cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "numba", "pyarrow")}
    return {"emtool": __version__, "python": platform.python_version(), **packages}


def _bytes_needed(spec: RunSpec, dataset: Dataset) -> int:
    """An estimate of the memory that one run needs beside the data."""
    family = spec.model.family
    g = spec.model.components
    n = len(dataset.data)
    b = spec.tuning.batch_size

    model_bytes = 0 if isinstance(family, Plugin) else family.working_bytes(g, dataset.has_gaps)
    if spec.tuning.sweep and may_be_copied(dataset.data):
        model_bytes += dataset.data.nbytes  # the shuffled copy

    # iEM and FIEM store a code for each row: g numbers, or a whole statistic if cells are missing.
    if dataset.has_gaps and isinstance(family, Family):
        code_width = family.statistic_size(g, True)
    else:
        code_width = g
    stored_numbers = (n + 2 * b) * code_width if spec.algo.traits.stores_rows else 0
    batch_numbers = 4 * b
    return model_bytes + 8 * (stored_numbers + batch_numbers)


def carry_out(
    problem: Problem,
    specs: Sequence[RunSpec],
    store: RunStore,
    pool: Pool,
    force: bool,
    title: str = "Runs",
) -> RequestedRuns:
    """Make and store the runs that are not yet finished, or all of them with `force`."""
    records = {} if force else {spec.run_id: store.finished(spec.run_id) for spec in specs}
    pending = [spec for spec in specs if not records.get(spec.run_id)]
    if pending and isinstance(pool, LocalPool):
        pool = _fit_into_memory(pool, pending, problem.dataset)

    data = WeightedData(problem.dataset.data, has_gaps=problem.dataset.has_gaps)
    interpreted = any(_uses_plugin(spec) for spec in pending)
    is_local = isinstance(pool, LocalPool)
    work: Work = partial(_stream, store, force) if is_local else _collect
    for spec, result in pool.map(work, pending, data, title, interpreted):
        if is_local:
            records[spec.run_id] = result
        else:
            rows, outcome = result
            produce = partial(_replay, rows, outcome)
            records[spec.run_id] = store.write(spec.record, force, Event(), produce)

    in_order = [records[spec.run_id] for spec in specs]
    done = [record for record in in_order if record]
    return RequestedRuns(store.folder, done, reused=len(specs) - len(pending))


def _fit_into_memory(pool: LocalPool, specs: Sequence[RunSpec], dataset: Dataset) -> LocalPool:
    """A pool that makes no more runs at once than the memory holds."""
    bytes_per_run = max(_bytes_needed(spec, dataset) for spec in specs)
    require_memory(bytes_per_run, "a run", "lower --batch-size, or leave out iem and fiem")
    runs_that_fit = memory_limit() // (bytes_per_run + 1)
    return LocalPool(min(pool.cores, runs_that_fit) or 1)


def _uses_plugin(spec: RunSpec) -> bool:
    return isinstance(spec.algo.plugin, Plugin) or isinstance(spec.model.family, Plugin)


def _stream(
    store: RunStore, force: bool, spec: RunSpec, data: WeightedData, context: Context
) -> RunRecord:
    """Make a run in this process, and store its rows as they come."""
    return store.write(spec.record, force, context.cancel, partial(execute, spec, data, context))


def _collect(spec: RunSpec, data: WeightedData, context: Context) -> tuple[list[Row], RunRecord]:
    """Make a run on a worker, which cannot reach the folder and so returns its rows."""
    rows: list[Row] = []

    def keep(row: Row | None) -> None:
        if row:
            rows.append(row)

    outcome = execute(spec, data, context, keep)
    return rows, outcome


def _replay(rows: list[Row], outcome: RunRecord, report: Report) -> RunRecord:
    """Hand a worker's finished run to the store, as if it were being made here."""
    for row in rows:
        report(row)
    return outcome
