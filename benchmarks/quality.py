"""The right clusters: adjusted Rand index, held-out likelihood and seconds, beside the peers"""

import subprocess
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import emtool
from benchmarks import labelled
from benchmarks.common import print_header, print_row
from emtool.support.arrays import Floats

Result = tuple[np.ndarray, Floats, float]
"""The labels of the rows fitted, the log-densities of other rows, and the fit's seconds."""


def ours(rows: Floats, others: Floats) -> Result:
    started = perf_counter()
    model = emtool.fit(rows)
    seconds = perf_counter() - started
    return model.predict(rows), model.score_samples(others), seconds


def mclust(rows: Floats, others: Floats) -> Result:
    with TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("rows.csv", "others.csv")]
        for file, values in zip(files, (rows, others), strict=True):
            pd.DataFrame(values).to_csv(file, index=False)
        printed = subprocess.check_output(["Rscript", Path(__file__).with_name("mclust.R"), *files])
    numbers = np.array(printed.split(), float)
    return numbers[1 : 1 + len(rows)], numbers[1 + len(rows) :], numbers[0]


def scikit_learn(rows: Floats, others: Floats) -> Result:
    """The best BIC over 1 to 9 components and its four covariance types."""
    started = perf_counter()
    with threadpool_limits(1):
        fits = [
            GaussianMixture(g, covariance_type=family, random_state=0).fit(rows)
            for g in range(1, 10)
            for family in ("full", "tied", "diag", "spherical")
        ]
        model = min(fits, key=lambda each: each.bic(rows))
    seconds = perf_counter() - started
    return model.predict(rows), model.score_samples(others), seconds


CONTENDERS = {"emtool": ours, "mclust": mclust, "scikit-learn": scikit_learn}
_HELD_OUT_UP_TO = 1000


def scores(fit: Callable[[Floats, Floats], Result], table: pd.DataFrame) -> list[float]:
    """ARI and seconds on all rows; the median log-density of a fifth, fitted to the others."""
    rows = table.drop(columns="label").to_numpy(float)
    labels, _, seconds = fit(rows, rows[:2])
    held = np.random.default_rng(0).permutation(len(rows)) % 5 == 0
    density = np.median(fit(rows[~held], rows[held])[1]) if len(rows) <= _HELD_OUT_UP_TO else np.nan
    return [adjusted_rand_score(table.label, labels), density, seconds]


def main() -> None:
    warnings.simplefilter("ignore")
    ours(*[np.random.default_rng(0).normal(size=(1500, 40))] * 2)  # compiles
    titles = (" / ".join(CONTENDERS), "held out, less the peers'", "seconds")
    print_header("data", "n × p", f"ARI: {titles[0]}", *titles[1:])

    def show(name: str, shape: str, ari: Floats, density: Floats, seconds: Floats) -> None:
        lead = " / ".join(f"{density[0] - x:+.2f}" for x in density[1:]).replace("+nan", "-")
        joined = [" / ".join(f"{x:.2f}" for x in values) for values in (ari, seconds)]
        print_row(name, shape, joined[0], lead, joined[1])

    for role, tables in labelled.groups().items():
        results = []
        for name, table in tables.items():
            results.append(np.transpose([scores(fit, table) for fit in CONTENDERS.values()]))
            show(name, f"{len(table):,} × {table.shape[1] - 1}", *results[-1])
        ari, density, seconds = np.transpose(results, (1, 0, 2))
        behind = np.nanmedian(density - density[:, :1], axis=0)
        show(f"**{role}**", f"{len(tables)} sets", ari.mean(axis=0), behind, seconds.sum(axis=0))
