"""pLSA beside scikit-learn's NMF, and the mixed models beside R's lme4"""

import subprocess
import tracemalloc
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.special import expit
from sklearn.decomposition import NMF

import emtool
from benchmarks.common import interleaved, print_header, print_row, settle, timed
from emtool.support.files import bundled

_MIXED = {"target": "y", "group": "group"}


def corpus(documents: int, words: int, length: int, topics: int) -> scipy.sparse.csr_array:
    """Words with Zipf's frequencies, each document drawn from one topic."""
    rng = np.random.default_rng(0)
    odds = rng.gamma(0.5, size=(topics, words)) / np.arange(10, words + 10)
    drawn = [rng.choice(words, (documents // topics, length), p=x / x.sum()) for x in odds]
    cells = np.repeat(np.arange(documents), length), np.ravel(drawn)
    return scipy.sparse.csr_array((np.ones(documents * length), cells), (documents, words))


def our_pass(counts: scipy.sparse.csr_array) -> float:
    settle()
    return emtool.run("em", counts, model="plsa", components=20, epochs=12).seconds.diff().median()


def nmf_iteration(counts: scipy.sparse.csr_array) -> float:
    options = {"beta_loss": "kullback-leibler", "solver": "mu", "init": "random", "tol": 0}
    long, short = (NMF(20, max_iter=count, **options) for count in (6, 1))
    return (timed(long.fit, counts) - timed(short.fit, counts)) / 5


def topics() -> None:
    counts = corpus(4000, 10_000, 250, 20)
    ours, theirs = interleaved({x: partial(x, counts) for x in (our_pass, nmf_iteration)}).values()
    print_header("pLSA, K = 20", "a pass, ms", "Kullback-Leibler NMF, ms", "ratio")
    row = f"{counts.nnz:,} non-zeros", f"{1e3 * ours:.1f}", f"{1e3 * theirs:.0f}"
    print_row(*row, f"{theirs / ours:.1f}×")


def memory() -> None:
    austen = scipy.sparse.load_npz(bundled("data/austen-words.npz"))
    algos = "em", "spider-em", "iem", "fiem"
    print_header("peak MB, K = 6", "non-zeros", "dense MB", *algos)
    for copies in (1, 10):
        counts, peaks = scipy.sparse.block_diag([austen] * copies, "csr"), []
        for algo in algos:
            run = partial(emtool.run, algo, counts, model="plsa", components=6, epochs=2)
            run()  # compiles
            tracemalloc.start()
            run()
            peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
            tracemalloc.stop()
        dense = f"{8 * np.prod(counts.shape) / 1e6:.1f}"
        print_row(f"`topics` × {copies}", f"{counts.nnz:,}", dense, *peaks)


def grouped(groups: int, binary: bool) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    group, (x, w) = np.repeat(np.arange(groups), 8), rng.normal(size=(2, 8 * groups))
    intercepts, slopes = (rng.normal(size=(groups, 2)) @ [[1, 0.2], [0, 0.5]])[group].T
    line = 0.5 + intercepts + x - w / 2
    y = 1 * (rng.random(len(x)) < expit(line)) if binary else rng.normal(line + slopes * x)
    return pd.DataFrame({"group": group, "x": x, "w": w, "y": y})


def whole_call(algo: str, table: pd.DataFrame, **options: object) -> tuple[float, float]:
    """Its seconds, from the DataFrame on, and its log-likelihood."""
    emtool.run(algo, table, **_MIXED, **options)  # compiles; a few rows would skip some kernels
    started = perf_counter()
    log = emtool.run(algo, table, **_MIXED, **options)
    return perf_counter() - started, log.neg_w.iloc[-1] * table.group.nunique()


def mixed() -> None:
    linear, binary = grouped(100_000, False), grouped(10_000, True)
    with TemporaryDirectory() as folder:
        files = Path(folder, "linear.csv"), Path(folder, "binary.csv")
        linear.to_csv(files[0], index=False)
        binary.to_csv(files[1], index=False)
        printed = subprocess.check_output(["Rscript", Path(__file__).with_name("lme4.R"), *files])
    ours = {
        "`mixed`, 100,000 groups: `auto`, 12 passes": whole_call(
            "auto", linear, model="mixed", random="x", passes=12
        ),
        "`mixed-logit`, 10,000 groups: `saem`, 50 × 10 draws": whole_call(
            "saem", binary, model="mixed-logit", epochs=50
        ),
    }
    print_header("groups of 8 rows", "s", "lme4, s", "ratio", "log-likelihood, ours − lme4's")
    theirs = np.array(printed.split(), float).reshape(2, 2)
    for (name, (seconds, value)), (peer, best) in zip(ours.items(), theirs, strict=True):
        print_row(
            name, f"{seconds:.2f}", f"{peer:.1f}", f"{peer / seconds:.1f}×", f"{value - best:+z.4f}"
        )


def main() -> None:
    for table in (topics, memory, mixed):
        table()
        print()
