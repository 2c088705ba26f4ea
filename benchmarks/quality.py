"""The right clusters: adjusted Rand index and seconds, beside the peers"""

import subprocess
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import emtool
from benchmarks import labelled
from benchmarks.common import print_header, print_row
from emtool.support.arrays import Floats

Result = tuple[np.ndarray, float]
"""The rows' labels, and the fit's seconds."""


def ours(rows: Floats) -> Result:
    started = perf_counter()
    model = emtool.fit(rows)
    return model.predict(rows), perf_counter() - started


def mclust(rows: Floats) -> Result:
    with TemporaryDirectory() as folder:
        pd.DataFrame(rows).to_csv(file := Path(folder, "rows.csv"), index=False)
        printed = subprocess.check_output(["Rscript", Path(__file__).with_name("mclust.R"), file])
    numbers = np.array(printed.split(), float)
    return numbers[1:], numbers[0]


def scikit_learn(rows: Floats) -> Result:
    """The best BIC over 1 to 9 components and its four covariance types."""
    started = perf_counter()
    with threadpool_limits(1):
        fits = []
        for g, family in product(range(1, 10), ("full", "tied", "diag", "spherical")):
            with suppress(ValueError):  # a covariance has collapsed
                fits.append(GaussianMixture(g, covariance_type=family, random_state=0).fit(rows))
        model = min(fits, key=lambda each: each.bic(rows))
    return model.predict(rows), perf_counter() - started


CONTENDERS = {"emtool": ours, "mclust": mclust, "scikit-learn": scikit_learn}


def scores(fit: Callable[[Floats], Result], table: pd.DataFrame) -> tuple[float, int, float]:
    """The adjusted Rand index, the number of clusters, and seconds."""
    labels, seconds = fit(table.drop(columns="label").to_numpy(float))
    return adjusted_rand_score(table.label, labels), len(set(labels)), seconds


def main() -> None:
    warnings.simplefilter("ignore")
    for shape in ((1500, 40), (200, 100)):  # compiles
        ours(np.random.default_rng(0).normal(size=shape))
    tables, results = labelled.groups(), []
    print_header("data", "n × p", "classes", *(f"{name}: ARI (K)" for name in CONTENDERS))
    for name, table in tables["unseen"].items():
        results.append([scores(fit, table) for fit in CONTENDERS.values()])
        shape, classes = f"{len(table):,} × {table.shape[1] - 1}", str(table.label.nunique())
        print_row(name, shape, classes, *(f"{ari:z.2f} ({k})" for ari, k, _ in results[-1]))
    aris, _, times = np.transpose(results)
    print_header("", "mean ARI", "emtool's lead [95 %]", "its wins and losses by 0.05", "seconds")
    for name, ari, seconds in zip(CONTENDERS, aris, times, strict=True):
        leads = aris[0] - ari
        low, high = stats.ttest_1samp(leads, 0).confidence_interval()
        paired = f"{leads.mean():+.3f} [{low:+.3f}, {high:+.3f}]"
        counts = f"{(leads > 0.05).sum()} and {(leads < -0.05).sum()}"
        lead = ("-", "-") if name == "emtool" else (paired, counts)
        print_row(name, f"{ari.mean():.3f}", *lead, f"{seconds.sum():.0f}")
    tuned = [scores(ours, table)[0] for table in tables["tuning"].values()]
    print(f"\nOn the {len(tuned)} tuning tables emtool's mean ARI is {np.mean(tuned):.3f}.")
