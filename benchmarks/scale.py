"""Data beyond memory: `fit` and `predict` on mapped float32 files of 20 columns

Needs Linux, and about 5 GB of disk in emtool's cache folder.
"""

import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import emtool
from benchmarks.common import EMTOOL, overlapping, print_header, print_row
from emtool.datasets.cache import cache_folder

SIZES = (1_000_000, 5_000_000, 50_000_000)
CHUNK = 1_000_000


def watched(*arguments: object, out: object = subprocess.DEVNULL) -> tuple[str, str]:
    """A command's seconds, and the peak of its anonymous memory in MB, sampled every 5 ms."""
    started, peak = time.perf_counter(), 0
    quiet = {"stdout": out, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*EMTOOL, *map(str, arguments)], **quiet) as process:
        while process.poll() is None:
            with suppress(OSError, TypeError):  # it has just ended
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = max(peak, int(re.search(r"RssAnon:\s+(\d+)", status)[1]))
            time.sleep(0.005)
    assert process.returncode == 0, arguments
    return f"{time.perf_counter() - started:.1f}", f"{peak * 1024 / 1e6:.0f}"


def write_rows(path: Path, n: int) -> None:
    rows = np.lib.format.open_memmap(path, "w+", np.float32, (n, 20))
    for start in range(0, n, CHUNK):
        rows[start : start + CHUNK] = overlapping(CHUNK, draw=start)
    rows.flush()


def main() -> None:
    cache_folder().mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=cache_folder()) as scratch:
        data, model, labels = (
            Path(scratch, name) for name in ("rows.npy", "model.json", "labels.csv")
        )
        fit = ["--components", 12, "--out", model]
        write_rows(data, CHUNK)
        watched("fit", data, *fit)  # compiles
        print_header(
            "rows",
            "EM epoch, ns a row",
            "SPIDER-EM epoch, ns a row",
            "fit, s",
            "fit, MB",
            "fit, in EM passes",
            "predict, s",
            "predict, MB",
        )
        for n in SIZES:
            write_rows(data, n)
            fitting = watched("fit", data, *fit)
            predicting = watched("predict", model, data, "--out", labels)
            costs = []
            for algo in ("em", "spider-em"):
                rows = emtool.run(algo, data, model="full", init=model, epochs=2)
                per_epoch = (rows.seconds.iloc[-1] - rows.seconds[0]) / rows.epoch.iloc[-1]
                costs.append(f"{per_epoch / n * 1e9:.0f}")
            passes = float(fitting[0]) / (float(costs[0]) * n / 1e9)
            print_row(f"{n:,}", *costs, *fitting, f"{passes:.1f}", *predicting)
        print()
        print_header("5,000,000 rows", "file, GB", "fit, s", "fit, MB")
        write_rows(data, 5 * CHUNK)
        table = pa.table({f"x{k}": column for k, column in enumerate(np.load(data).T)})
        pyarrow.csv.write_csv(table, data.with_suffix(".csv"))
        pyarrow.parquet.write_table(table, data.with_suffix(".parquet"))
        for suffix, more in (
            (".csv", []),
            (".parquet", []),
            (".npy", ["--standardize", "--pca", 10]),
        ):
            file = data.with_suffix(suffix)
            size = f"{file.stat().st_size / 1e9:.2f}"
            print_row(" ".join(map(str, [suffix, *more])), size, *watched("fit", file, *fit, *more))
