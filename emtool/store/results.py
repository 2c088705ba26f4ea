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
)


@dataclass(frozen=True)
class Results:
    """A results folder as three tables. docs/results.md describes their columns."""

    metrics: pd.DataFrame
    """A row for each logged iterate."""
    runs: pd.DataFrame
    """A row for each run: its settings, status and final parameters."""
    complexity: pd.DataFrame
    """A row for each complexity trial."""


def _parquet_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.parquet") if not path.name.startswith("."))


def _frame(paths: list[Path], schema: pa.Schema) -> pd.DataFrame:
    tables = [read_table(path, schema) for path in paths]
    return pa.concat_tables([schema.empty_table(), *tables]).to_pandas()


def read_metrics(folder: Path, run_ids: Collection[str] | None = None) -> pd.DataFrame:
    paths = _parquet_files(folder / "metrics")
    chosen = [path for path in paths if run_ids is None or path.name.split(".")[0] in run_ids]
    return _frame(chosen, METRICS)


def runs_table(records: list[RunRecord]) -> pd.DataFrame:
    rows = [
        {key: record.get(key) for key in _RUN_COLUMNS}
        | record["settings"]
        | {"emtool_version": record.get("versions", {}).get("emtool")}
        for record in records
    ]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*_RUN_COLUMNS, "algo", "reduced"])


def read_results(folder: Path) -> Results:
    if not folder.is_dir():
        cause = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; name the --out folder of run, complexity or reproduce")
    # Metrics first: a run's record is older than its rows, even while others write.
    metrics = read_metrics(folder)
    records = [read_record(path) for path in sorted((folder / "runs").glob("[!.]*.json"))]
    complexity = _frame(_parquet_files(folder / "complexity"), COMPLEXITY)
    if metrics.empty and complexity.empty and not records:
        if (folder / "compare" / "ranking.csv").exists():
            raise InputError(f"{folder} holds a comparison only; see {folder / 'compare'}")
        raise InputError(f"{folder} holds no results; fill it with run, complexity or reproduce")
    return Results(metrics, runs_table(records), complexity)
