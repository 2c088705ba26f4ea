"""A sweep of runs on one problem: plan it, skip what is finished, and store the rest."""

import platform
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from math import inf
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from emtool import __version__
from emtool.algorithms.tuning import USUAL_DRAWS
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
from emtool.store.runs import RunRecord, RunStore
from emtool.support.arrays import Indices
from emtool.support.identity import fingerprint
from emtool.support.machine import memory_limit, require_memory
from emtool.support.plugins import Plugin

DEFAULT_ALGO = ("spider-em",)
DEFAULT_OUT = "results"
BUDGETS = ("epochs", "max_iterations", "passes")


@dataclass(frozen=True)
class RequestedRuns:
    """The records of the runs asked for, and how many of them were already there."""

    folder: Path
    records: list[RunRecord]
    reused: int


def run_command(given: Options, default_out: str = DEFAULT_OUT) -> RequestedRuns:
    user = users_layers(given, RUN)
    options = user.merged()
    with open_pool(options) as pool:
        problem, specs = plan(user)
        store = RunStore(Path(options.get("out", default_out)))
        return carry_out(problem, specs, store, pool, options.get("force", False))


def describe_divergence(record: RunRecord) -> str:
    settings = record["settings"]
    remedy = "try --reg-covar 1e-6, or another start"
    if record.get("diverged_in_warmup") and record["diverged_at"]:
        return (
            f"the Online EM warm-up before {settings['algo']} with seed {settings['seed']} "
            f"diverged at iteration {record['diverged_at']}: {record['cause']}; try "
            f"--warmup-step-size {settings['warmup_step_size'] / 4:.2g}, or --warmup-epochs 0"
        )
    if settings["step_size"] and record["diverged_at"]:
        remedy = f"try a smaller step, such as --step-size {settings['step_size'] / 4:.2g}"
    return (
        f"{settings['algo']} with seed {settings['seed']} diverged at iteration "
        f"{record['diverged_at']}: {record['cause']}; {remedy}"
    )


def budget_for(options: Options, n: int) -> Budget:
    epochs = at_size(options.get("epochs", inf), n)
    return Budget(epochs, options.get("max_iterations", inf), options.get("passes", inf))


def plan(user: Layers, reduced: bool = False) -> tuple[Problem, list[RunSpec]]:
    asked = user.merged()
    algos = choose_algorithms(asked.get("algo", DEFAULT_ALGO), user)
    problem = resolve_problem(user)
    n = problem.n
    batches = _read_batches(asked, n) if "batches" in asked else None
    problem_id = fingerprint(problem.dataset.digest, problem.settings, reduced)
    layers = with_defaults(user)
    specs = []
    for algo in algos:
        name = algo.name
        options = layers.merged(name)
        replay = batches if algo.traits.samples else None
        if replay is not None:
            options["batch_size"] = replay.shape[1]
        open_ended = replay is not None and not asked.keys() & BUDGETS
        tuning = tuning_for(algo, options, n)
        if tuning.draws and not problem.is_random:
            raise InputError("--draws is for a model with a Monte Carlo E-step; leave it out")
        tuning = replace(tuning, draws=tuning.draws or USUAL_DRAWS) if problem.is_random else tuning
        if replay is not None and tuning.warmup_batch_size not in (None, tuning.batch_size):
            raise InputError("--batches also serves the warm-up; leave --warmup-batch-size out")
        budget = Budget() if open_ended else budget_for(options, n)
        settings = {
            "algo": algo.title,
            "algo_sha256": source_digest(algo.plugin),
            "algo_parameters": resolved_parameters(algo),
            **problem.settings,
            **{k: v if k in algo.settings else None for k, v in asdict(tuning).items()},
            "epochs": None if budget.epochs == inf else budget.epochs,
            "max_iterations": options.get("max_iterations"),
            "passes": options.get("passes"),
            "log_every": options.get("log_every"),
            "log_epochs": options.get("log_epochs"),
            "batches_hash": None if replay is None else fingerprint(replay),
            "reduced": reduced,
        }
        setting_id = fingerprint(problem_id, settings, __version__)
        first = options.get("seed", 0)
        for seed in range(first, first + options.get("repeats", 1)):
            record = {
                # Parquet readers skip files whose names begin with an underscore.
                "run_id": f"{name.lstrip('_')}-{setting_id}-s{seed}",
                "problem_id": problem_id,
                "setting_id": setting_id,
                "settings": {**settings, "seed": seed},
                "label": algo.label,
                "data_sha256": problem.dataset.digest,
                "versions": _versions(),
            }
            every = settings["log_every"]
            epochs = settings["log_epochs"]
            specs.append(
                RunSpec(algo, problem.model, tuning, seed, budget, every, replay, record, epochs)
            )
    return problem, specs


def _read_batches(options: Options, n: int) -> Indices:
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
    family = spec.model.family
    g = spec.model.components
    n = len(dataset.data)
    model = 0 if isinstance(family, Plugin) else family.working_bytes(g, dataset.has_gaps)
    code = family.statistic_size(g, True) if dataset.has_gaps and isinstance(family, Family) else g
    stored = (n + 2 * spec.tuning.batch_size) * code if spec.algo.traits.stores_rows else 0
    if spec.tuning.sweep and may_be_copied(dataset.data):
        model += dataset.data.nbytes
    return model + 8 * (stored + 4 * spec.tuning.batch_size)


def carry_out(
    problem: Problem,
    specs: Sequence[RunSpec],
    store: RunStore,
    pool: Pool,
    force: bool,
    title: str = "Runs",
) -> RequestedRuns:
    records = {} if force else {spec.run_id: store.finished(spec.run_id) for spec in specs}
    pending = [spec for spec in specs if not records.get(spec.run_id)]
    if pending and isinstance(pool, LocalPool):
        needed = max(_bytes_needed(spec, problem.dataset) for spec in pending)
        require_memory(needed, "a run", "lower --batch-size, or leave out iem and fiem")
        pool = LocalPool(min(pool.cores, memory_limit() // (needed + 1)) or 1)
    data = WeightedData(problem.dataset.data, has_gaps=problem.dataset.has_gaps)
    interpreted = any(
        isinstance(part, Plugin) for s in pending for part in (s.algo.plugin, s.model.family)
    )
    local = isinstance(pool, LocalPool)
    work: Work = partial(_stream, store, force) if local else _collect
    for spec, result in pool.map(work, pending, data, title, interpreted):
        if not local:
            result = store.write(spec.record, force, Event(), partial(_replay, *result))
        records[spec.run_id] = result
    done = [record for spec in specs if (record := records[spec.run_id])]
    return RequestedRuns(store.folder, done, len(specs) - len(pending))


def _stream(
    store: RunStore, force: bool, spec: RunSpec, data: WeightedData, context: Context
) -> RunRecord:
    return store.write(spec.record, force, context.cancel, partial(execute, spec, data, context))


def _collect(spec: RunSpec, data: WeightedData, context: Context) -> tuple[list[Any], RunRecord]:
    """On a worker, which cannot reach the folder."""
    rows: list[Row] = []
    outcome = execute(spec, data, context, lambda row: rows.append(row) if row else None)
    return rows, outcome


def _replay(rows: list[Row], outcome: RunRecord, report: Callable[[Row | None], None]) -> RunRecord:
    for row in rows:
        report(row)
    return outcome
