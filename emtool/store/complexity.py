"""Storing complexity trials: one Parquet file for each setting, n and ε, a row for each trial."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from emtool.store.layout import COMPLEXITY, FLUSH_SECONDS, locked, read_table, write_table
from emtool.support.files import require_writable

Cell = tuple[str, int, float]
"""The setting_id, n and ε that the trials of one file share."""

_WORK_PER_MERGE = 10
"""The least time between two merges, as a multiple of the time that one takes."""


class ComplexityStore:
    """The trials in `complexity/`. New rows wait in memory until they are merged into files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._next_merge = monotonic() + FLUSH_SECONDS
        self._waiting: defaultdict[Cell, list[dict[str, Any]]] = defaultdict(list)
        require_writable(folder)
        require_writable(folder / "complexity")

    def _path(self, setting_id: str, n: int, epsilon: float) -> Path:
        return self._folder / "complexity" / f"{setting_id}-n{n}-eps{epsilon!r}.parquet"

    def _stored(self, cell: Cell) -> pa.Table:
        path = self._path(*cell)
        return read_table(path, COMPLEXITY) if path.exists() else COMPLEXITY.empty_table()

    def trials_done(self, cell: Cell) -> set[int]:
        """The numbers of the trials that this cell's file holds."""
        return set(self._stored(cell)["trial"].to_pylist())

    def read(self, cells: Iterable[Cell]) -> pd.DataFrame:
        return pa.concat_tables([self._stored(cell) for cell in cells]).to_pandas()

    def add(self, rows: list[dict[str, Any]]) -> None:
        """Queue the rows, and merge all that are waiting if a merge is due."""
        for row in rows:
            cell = (row["setting_id"], row["n"], row["epsilon"])
            self._waiting[cell].append(row)
        if monotonic() > self._next_merge:
            self.close()

    def close(self) -> None:
        """Merge waiting rows into their files, under a lock, so that no writer undoes another."""
        began = monotonic()
        with locked(self._folder, "complexity", Event()):
            for cell, rows in self._waiting.items():
                self._merge(cell, rows)
        self._waiting.clear()

        # A merge rewrites whole files. Merging less often as they grow keeps the total time linear.
        ended = monotonic()
        self._next_merge = ended + max(FLUSH_SECONDS, _WORK_PER_MERGE * (ended - began))

    def _merge(self, cell: Cell, rows: list[dict[str, Any]]) -> None:
        """Rewrite the cell's file in order of trial. A new row replaces its trial's old one."""
        new_rows = pa.Table.from_pylist(rows, COMPLEXITY)
        all_rows = pa.concat_tables([new_rows, self._stored(cell)])
        # np.unique sorts the trials and finds the first row of each, which is the new one.
        _, first_rows = np.unique(all_rows["trial"].to_numpy(), return_index=True)
        write_table(self._path(*cell), all_rows.take(first_rows))
