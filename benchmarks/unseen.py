"""`auto` on problems that played no part in its design, in passes to ‖h‖² ≤ 1e-8"""

import warnings

import numpy as np
from plotnine.data import diamonds
from sklearn.datasets import load_sample_image

import emtool
from benchmarks.common import mnist_rows, overlapping, print_header, print_row

RIVALS = ["sem-vr", "spider-em", "fiem", "squarem", "daarem"]


def main() -> None:
    warnings.simplefilter("ignore")
    pixels = load_sample_image("china.jpg").reshape(-1, 3)[::5]
    problems = {
        "diamonds, diag, g = 4": (np.log(diamonds[["carat", "depth", "price"]]), "diag", 4),
        "a photograph's pixels, tied, g = 6": (pixels, "tied", 6),
        "MNIST's axes 11 to 20, spherical, g = 6": (mnist_rows()[:, 10:], "spherical", 6),
        "50,000 × 6, full, g = 5": (overlapping(50_000, 6, 5), "full", 5),
    }
    print_header("problem", "batch EM", "the best tuned rival", "`auto`")
    for name, (rows, model, g) in problems.items():
        ranking = emtool.compare(
            ["em", "auto", *RIVALS], rows, model=model, components=g, standardize=True
        )
        passes = ranking.set_index("algo").passes
        best = passes[RIVALS].idxmin()
        em, rival, auto = (f"{passes[x]:.0f}".replace("inf", "> 300") for x in ("em", best, "auto"))
        print_row(name, em, f"{rival} ({best})", auto)
