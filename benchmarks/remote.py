"""One fit across a cluster: two one-core workers, beside the local command and Spark

Spark runs if pyspark is installed, and is stopped after 8 iterations.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from benchmarks.common import overlapping, print_header, print_row
from benchmarks.scale import watched
from emtool.datasets.rows import WeightedData
from emtool.models.families import gaussian_family
from emtool.models.use import Use

PART_ROWS, P, G = 125_000, 20, 12
_SPARK = """
import sys, time
from pyspark.ml.clustering import GaussianMixture
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[2]").config("spark.driver.memory", "6g")
spark = spark.config("spark.driver.host", "127.0.0.1").config("spark.ui.enabled", "false")
parts = spark.getOrCreate().read.parquet(sys.argv[1])
started = time.perf_counter()
rows = VectorAssembler(inputCols=parts.columns, outputCol="features").transform(parts)
summary = GaussianMixture(k=12, seed=0, maxIter=8).fit(rows).summary
print(time.perf_counter() - started, summary.logLikelihood / parts.count(), summary.numIter)
"""


@contextmanager
def folder_of(n: int) -> Iterator[Path]:
    with TemporaryDirectory() as name:
        (folder := Path(name, "parts")).mkdir()
        for k in range(n // PART_ROWS):
            rows = pd.DataFrame(overlapping(PART_ROWS, P, G, draw=k)).add_prefix("x")
            rows.to_parquet(folder / f"part-{k}.parquet", use_dictionary=False)
        yield folder


def timed_fit(folder: Path, *more: str) -> tuple[float, float, str, float]:
    """The command's seconds, its mean log-likelihood, its passes and its peak MB."""
    out = folder.parent / "model.json"
    with (printed := folder.parent / "printed").open("w") as stream:
        seconds, peak = watched("fit", folder, "--components", G, "--out", out, *more, out=stream)
    passes = printed.read_text().splitlines()[1].split()[-2]
    return float(seconds), json.loads(out.read_text())["log_likelihood"], passes, float(peak)


def bytes_a_pass() -> tuple[int, int]:
    """What goes to each worker, θ with the start that fixes its coordinates, and from each part."""
    family, data = gaussian_family("full", P), WeightedData(overlapping(5000))
    start = family.identical_components(data, G)
    places = family.model(data, start, Use(careful=True)).places
    return 2 * sum(np.asarray(x).nbytes for x in start.values()), 8 * (1 + len(places))


def main() -> None:
    print_header("rows", "by", "s", "over the local time", "log-likelihood", "passes", "client, MB")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, memory_limit="4GB", **options) as cluster, Client(cluster):
        remote = "--scheduler", cluster.scheduler_address
        for n in (1_000_000, 10_000_000):
            with folder_of(n) as folder:
                for more in ((), remote) if n == 1_000_000 else ():  # compiles
                    timed_fit(folder, *more)
                repeats = 3 if n == 1_000_000 else 1
                runs = [[timed_fit(folder, *x) for x in ((), remote)] for _ in range(repeats)]
                local, ours = (sorted(each)[repeats // 2] for each in zip(*runs, strict=True))
                rows = {"the local command": local, "two workers": ours}
                if n == 1_000_000 and find_spec("pyspark"):
                    command = [sys.executable, "-c", _SPARK, folder]
                    printed = subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True)
                    seconds, value, iterations = printed.split()[-3:]
                    rows["Spark MLlib"] = float(seconds), float(value), iterations, np.nan
                for name, (seconds, value, passes, peak) in rows.items():
                    figures = f"{seconds:.1f}", f"{seconds / local[0]:.2f}×", f"{value:.5f}", passes
                    print_row(f"{n:,}", name, *figures, f"{peak:.0f}".replace("nan", "-"))
    print(
        "\nA pass sends {:,} bytes to each worker, and {:,} from each part.".format(*bytes_a_pass())
    )
