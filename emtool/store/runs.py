"""Streaming runs into metrics/ and runs/.

A run's rows go to numbered Parquet parts. A part appears whole and never changes, so the folder
reads at any moment. The record in runs/ says "finished" only after the last part is written.
"""

import glob
from collections.abc import Callable
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

import pyarrow as pa

from emtool.errors import InputError, WriteError
from emtool.store.layout import FLUSH_SECONDS, FORMAT_VERSION, METRICS, locked, write_table
from emtool.support.files import read_json, require_format, require_writable, write_json, writing

RunRecord = dict[str, Any]
"""The contents of runs/<run_id>.json."""
Report = Callable[[dict[str, Any] | None], None]
"""What a run calls with each row that it logs, and with None at its other pauses."""

_RECORD_KEYS = ("run_id", "problem_id", "setting_id", "status", "settings")


def read_record(path: Path) -> RunRecord:
    record = read_json(path)
    require_format(record.get("format_version"), FORMAT_VERSION, path)
    for key in _RECORD_KEYS:
        if key not in record:
            raise InputError(f"{path} lacks {key!r}; delete it, and run that command again")
    return record


class RunStore:
    """The runs of one results folder, which several processes may write at once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        for place in (folder, folder / "metrics", folder / "runs"):
            require_writable(place)

    def _record_path(self, run_id: str) -> Path:
        return self.folder / "runs" / f"{run_id}.json"

    def finished(self, run_id: str) -> RunRecord | None:
        """The record of a run that ended by itself and still has all its rows, or else None."""
        path = self._record_path(run_id)
        if not path.exists():
            return None
        record = read_record(path)
        if record["status"] not in ("finished", "diverged"):
            return None
        parts = (_part_path(self.folder, run_id, k) for k in range(record.get("parts", 0)))
        return record if all(part.exists() for part in parts) else None

    def write(
        self, known: RunRecord, force: bool, cancel: Event, produce: Callable[[Report], RunRecord]
    ) -> RunRecord:
        """Store the run that `produce` performs, unless another process has just done so.

        `known` is the part of the record that is known beforehand, and `produce` returns the rest.
        """
        run_id = known["run_id"]
        with locked(self.folder, run_id, cancel):
            finished_record = None if force else self.finished(run_id)
            if finished_record:
                return finished_record

            record = self._begin(known)
            parts = _PartWriter(self.folder, record)
            try:
                record |= produce(parts.report)
            except KeyboardInterrupt:
                record["status"] = "interrupted"
            except WriteError:  # such as a full disk; the rows so far stay
                raise
            except InputError:  # such as a broken plug-in; it leaves nothing behind
                self._remove_parts(run_id)
                self._record_path(run_id).unlink()
                raise

            parts.flush()
            record["parts"] = parts.count
            write_json(self._record_path(run_id), record)
            if record["status"] == "interrupted":
                raise KeyboardInterrupt
            return record

    def _begin(self, known: RunRecord) -> RunRecord:
        """Record the run as running, and remove the rows of any earlier attempt at it."""
        run_id = known["run_id"]
        record = {"format_version": FORMAT_VERSION, "status": "running", **known}
        record_path = self._record_path(run_id)
        # Looking for old parts lists the whole folder, which a new run must not pay for.
        ran_before = record_path.exists() or _part_path(self.folder, run_id, 0).exists()
        write_json(record_path, record)
        if ran_before:
            self._remove_parts(run_id)
        return record

    def _remove_parts(self, run_id: str) -> None:
        with writing(self.folder):
            for part in (self.folder / "metrics").glob(f"{glob.escape(run_id)}.*.parquet"):
                part.unlink()


def _part_path(folder: Path, run_id: str, number: int) -> Path:
    return folder / "metrics" / f"{run_id}.{number:06d}.parquet"


class _PartWriter:
    """Collects one run's rows, and writes them as a new part every FLUSH_SECONDS."""

    def __init__(self, folder: Path, record: RunRecord) -> None:
        self._folder = folder
        self._last_flush = monotonic()
        self._rows: list[dict[str, Any]] = []
        self._labels = {key: record[key] for key in ("run_id", "setting_id")}
        self._labels |= {key: record["settings"][key] for key in ("algo", "dataset", "seed")}
        self.count = 0

    def report(self, row: dict[str, Any] | None) -> None:
        if row:
            self._rows.append(self._labels | row)
        if monotonic() - self._last_flush > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            path = _part_path(self._folder, self._labels["run_id"], self.count)
            write_table(path, pa.Table.from_pylist(self._rows, METRICS))
            self._rows = []
            self.count += 1
            self._last_flush = monotonic()
