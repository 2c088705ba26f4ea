"""Reading a results folder."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from emtool.errors import InputError
from emtool.store.layout import COMPLEXITY, METRICS, read_table
from emtool.store.runs import RunRecord, read_record

_RUN_COLUMNS = (
    "run_id",
    "problem_id",
    "setting_id",
    "label",
    "status",
    "diverged_at",
    "cause",
    "data_sha256",
    "neg_f_init",
    "neg_w_init",
    "parameters",
    "remaining_nats",
    "em_rate",
    "still_moving",
)


@dataclass(frozen=True)
class Results:
    """The contents of a results folder, as three pandas DataFrames.

    `emtool.load` returns one. `emtool.run` with `out`, and the commands `run`, `complexity` and
    `reproduce`, fill such a folder. A table is empty if the folder holds nothing of its kind.

    Below, Ŝ is an algorithm's current statistic, T the M-step, and h the mean field: the change
    that one step of batch EM would make to Ŝ. ‖h‖² is 0 at a fixed point of EM.

    Attributes
    ----------
    metrics : pandas.DataFrame
        A row for each logged iterate of each run. A run is logged at iteration 0, at the first
        iteration of each epoch (or every `log_every` iterations), and at its end. The columns:

        run_id, algo, dataset, seed
            Which run the row belongs to.
        setting_id
            Shared by runs that differ only in the seed. Group by this rather than by `algo`.
        iteration, epoch, outer_loop
            The updates of Ŝ, the epochs and the outer steps so far.
        ce_count, m_steps
            The work so far, in conditional expectations and M-steps, without monitoring.
        h_sq
            The exact ‖h‖², after any `standardize` or `pca`.
        neg_w
            The mean log-likelihood with its constant, as scikit-learn's `score`.
        seconds
            The algorithm's own time so far, without compilation or monitoring.
        weights, eigenvalues
            The components' weights and their covariances' eigenvalues, if the model has them.

    runs : pandas.DataFrame
        A row for each run. The columns:

        run_id, setting_id
            As in `metrics`.
        problem_id
            Shared by runs with the same data, model and start.
        label
            What figures call the algorithm.
        status
            "finished", "diverged", "interrupted", or "running" (also after a crash).
        diverged_at, cause
            The iteration whose Ŝ left the domain of T, and how.
        neg_f_init, neg_w_init
            The mean log-likelihood at the starting parameters, and one EM step later.
        parameters
            A dict of the model's parameters at the last logged iterate.
        remaining_nats, still_moving
            The estimated gain still to come in the total log-likelihood. If `still_moving`, no
            optimum was found close by, and it is only a lower bound.
        em_rate
            The factor by which an EM step there shrinks the distance to the optimum, from 0 to 1.
        algo, dataset, seed, batch_size, step_size, ...
            A column for each resolved setting, null where the algorithm does not use it.
        data_sha256, emtool_version
            A hash of the data, and the version that made the run.

    complexity : pandas.DataFrame
        A row for each trial of `emtool complexity`, which counts the work until ‖h‖² ≤ ε. The
        columns:

        algo, preset, n, epsilon, trial
            Which trial the row is.
        k_opt, k_ce_minus_n
            The iterations, and the conditional expectations less any opening pass, up to the hit
            or to where the trial stopped.
        reached, h_sq
            Whether the trial hit ε, and the exact ‖h‖² there.
        hit
            "first" if any iterate within ε is a hit, or "stays" if the run must remain there.
        batch_size, step_size, inner_steps, seconds
            The trial's settings and time.
        setting_id, label, reduced
            What one curve over n and ε shares, the algorithm's name in figures, and whether the
            trial is from `--quick`.

    See Also
    --------
    emtool.load : Read a results folder.
    emtool.run : Run algorithms, and store the runs in the folder `out`.

    Examples
    --------
    >>> import emtool
    >>> _ = emtool.run(["em", "spider-em"], "mnist-pca20", epochs=3, repeats=2, out="notebook")
    >>> results = emtool.load("notebook")
    >>> len(results.runs)
    4

    `run_id` joins a run's settings to its metrics, here to its last ‖h‖²:

    >>> last_h_sq = results.metrics.groupby("run_id").h_sq.last()
    >>> summary = results.runs.join(last_h_sq, on="run_id")
    >>> summary = summary[["algo", "seed", "step_size", "status", "h_sq"]]
    """

    metrics: pd.DataFrame
    """A row for each logged iterate: the work so far, ‖h‖² and the log-likelihood."""
    runs: pd.DataFrame
    """A row for each run: its settings, status and final parameters."""
    complexity: pd.DataFrame
    """A row for each complexity trial: the work that it took to reach ε."""


def _parquet_files(folder: Path) -> list[Path]:
    """The folder's finished files. The name of an unfinished one begins with a dot."""
    return sorted(path for path in folder.glob("*.parquet") if not path.name.startswith("."))


def _read_frame(paths: list[Path], schema: pa.Schema) -> pd.DataFrame:
    tables = [read_table(path, schema) for path in paths]
    return pa.concat_tables([schema.empty_table(), *tables]).to_pandas()


def read_metrics(folder: Path, run_ids: Collection[str] | None = None) -> pd.DataFrame:
    """Read the logged iterates of the given runs, or of all runs."""
    paths = _parquet_files(folder / "metrics")
    if run_ids is not None:
        # A part is named RUN_ID.NUMBER.parquet.
        paths = [path for path in paths if path.name.split(".")[0] in run_ids]
    return _read_frame(paths, METRICS)


def runs_table(records: list[RunRecord]) -> pd.DataFrame:
    """A row for each record, with a column for each of its settings."""
    if not records:
        return pd.DataFrame(columns=[*_RUN_COLUMNS, "algo", "reduced"])
    rows = []
    for record in records:
        row = {key: record.get(key) for key in _RUN_COLUMNS}
        row |= record["settings"]
        row["emtool_version"] = record.get("versions", {}).get("emtool")
        rows.append(row)
    return pd.DataFrame(rows)


def read_results(folder: Path) -> Results:
    """Read a whole results folder, which other processes may still be writing to."""
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; name the --out folder of run, complexity or reproduce")
    # A run's record is written before its rows. So if the rows are read first, each has a record.
    metrics = read_metrics(folder)
    records = [read_record(path) for path in sorted((folder / "runs").glob("[!.]*.json"))]
    complexity = _read_frame(_parquet_files(folder / "complexity"), COMPLEXITY)
    if metrics.empty and complexity.empty and not records:
        if (folder / "compare" / "ranking.csv").exists():
            raise InputError(f"{folder} holds a comparison only; see {folder / 'compare'}")
        raise InputError(f"{folder} holds no results; fill it with run, complexity or reproduce")
    return Results(metrics, runs_table(records), complexity)
