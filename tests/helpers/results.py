"""Read a results folder, in order to compare it with another."""

from pathlib import Path

import pandas as pd


def numbers(folder):
    """The logged rows in a fixed order, without their seconds and their columns of lists."""
    rows = pd.read_parquet(f"{folder}/metrics").drop(columns=["seconds", "weights", "eigenvalues"])
    return rows.sort_values(["run_id", "iteration"]).reset_index(drop=True)


def stamps(folder):
    """When each of the folder's files was last written."""
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("*/[!.]*.*")}
