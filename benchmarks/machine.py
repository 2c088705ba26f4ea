"""This machine's rates, and how near the kernels come"""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np

from benchmarks.common import interleaved, mnist_rows, print_header, print_row, timed
from emtool.datasets.rows import WeightedData
from emtool.kernels import softmax
from emtool.models.families import gaussian_family
from emtool.models.gaussian import features
from emtool.models.use import Use
from emtool.support.machine import core_count


def main() -> None:
    rows, g, cores = mnist_rows(), 12, core_count()
    large = np.tile(rows, (200, 1))  # 1.9 GB, beyond any cache
    square = np.ones((2000, 2000))
    with ThreadPoolExecutor(cores) as threads:
        work = {
            "multiply": lambda: square @ square,
            "read": lambda: list(threads.map(np.max, np.array_split(large, cores))),
        }
        cases = [("tied", rows), ("full", rows), ("diag", rows), ("tied", large)]
        for family, data in cases:
            kind = gaussian_family(family, rows.shape[1])
            start = kind.random_start(rows, g, "kwedlo", 0)
            model = kind.model(WeightedData(data), start, Use(cores, benchmarking=True))
            theta = model.theta_of(start)
            work[family, len(data)] = partial(model.full_pass, theta)
        seconds = interleaved({key: partial(_best_of, each) for key, each in work.items()})
    flops, rate = 2 * 2000**3 / seconds["multiply"], large.nbytes / seconds["read"]
    print(
        f"BLAS multiplies at {flops / 1e9:.0f} GFLOP/s;",
        f"NumPy reads memory at {rate / 1e9:.1f} GB/s.",
    )
    print(f"Compiled code: {_instruction_mix()}.\n")
    print_header("full pass", "n", "GFLOP/s", "of BLAS", "GB/s", "of memory")
    for family, data in cases:
        (n, p), time = data.shape, seconds[family, len(data)]
        products = {"tied": 0, "diag": p, "full": p * (p + 1) // 2}[family]
        useful = 4 * n * g * (1 + p + products) / time  # the two matrix products, as if dense
        speed = data.nbytes / time
        print_row(
            family,
            f"{n:,}",
            f"{useful / 1e9:.0f}",
            f"{useful / flops:.0%}",
            f"{speed / 1e9:.1f}",
            f"{speed / rate:.0%}",
        )


def _best_of(work: Callable[[], object]) -> float:
    """Repeats for half a second, by when the previous contender's threads have gone idle."""
    times = [timed(work)]
    while sum(times) < 0.5:
        times.append(timed(work))
    return min(times)


def _instruction_mix() -> str:
    """Packed against scalar multiply-adds in the hot kernels, from their assembly."""
    parts, none = [], np.arange(0)
    block, table = features.Features.of(np.zeros(1), none, none), np.zeros((4, 8))
    examples = {
        features.add_logits: (block, table, 1, table),
        features.accumulate: (block, features.Scatters.of(1, 1, True), table, 1, table),
        softmax.softmax: (table, 1, 1, 1.0, table, none),
    }
    for kernel, arguments in examples.items():
        signature = tuple(map(numba.typeof, arguments))
        fresh = numba.njit(signature, error_model="numpy")(kernel.py_func)  # not from the cache
        assembly = next(iter(fresh.inspect_asm().values()))
        packed = len(re.findall(r"vfn?madd\d+pd|fmla\s+v", assembly))
        scalar = len(re.findall(r"vfn?madd\d+sd|fmadd\s+d", assembly))
        wide = len(re.findall(r"vfn?madd\d+pd.*zmm", assembly))
        parts.append(
            f"{kernel.__name__} has {packed} packed multiply-adds "
            f"({wide} of 512 bits) and {scalar} scalar"
        )
    return "; ".join(parts)
