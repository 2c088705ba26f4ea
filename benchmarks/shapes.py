"""The estimator's calls over a grid of n, p, g and dtype, six iterations each"""

from itertools import product

from benchmarks.calls import COLUMNS, SIX, compared
from benchmarks.common import overlapping, print_header, print_row

SHAPES = [(100, 2, 2), (2000, 10, 5), (100_000, 2, 3), (20_000, 20, 100), (5000, 100, 4)]
SHAPES += [(600, 500, 2), (5000, 2000, 3)]


def main() -> None:
    print_header("n × p, g", "dtype", "model", *COLUMNS)
    for (n, p, g), dtype, family in product(SHAPES, ("float64", "float32"), ("full", "diag")):
        if family == "diag" or p < 1000:
            rows, options = overlapping(n, p, g).astype(dtype), SIX | {"reg_covar": 1e-3}
            cells = compared(rows, g, family, options, 3 if n * p > 1e5 else 7)
            print_row(f"{n:,} × {p:,}, {g}", dtype, family, *cells)
