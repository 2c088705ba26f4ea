"""Batch EM's time over auto's, to convergence from the same start"""

from statistics import median

from benchmarks.common import overlapping, print_header, print_row, shared_start, timed
from emtool import GaussianMixture
from emtool.fitting.options import FitOptions

SIZES = (30_000, 100_000, 1_000_000)


def main() -> None:
    everything = overlapping(SIZES[-1])
    print_header("model", *(f"n = {n:,}" for n in SIZES))
    for family in ("tied", "diag", "full"):
        cells = []
        for n in SIZES:
            rows, ratios = everything[:n], []
            for seed in range(5):
                options = shared_start(rows, family, 12, seed) | {
                    "tol": FitOptions.tol,
                    "max_iter": 1000,
                }
                batch, auto = (
                    timed(
                        GaussianMixture(algorithm=algorithm, random_state=seed, **options).fit, rows
                    )
                    for algorithm in ("em", "auto")
                )
                ratios.append(batch / auto)
            cells.append(f"{median(ratios):.2f}")
        print_row(family, *cells)
