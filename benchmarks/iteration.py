"""One batch EM iteration"""

from contextlib import ExitStack
from importlib.util import find_spec

from benchmarks import contenders
from benchmarks.common import (
    interleaved,
    mnist_rows,
    print_header,
    print_row,
    shared_start,
)
from emtool.support.machine import core_count

PEERS = ("scikit-learn", "gmmx", *["oneDAL"] * bool(find_spec("daal4py")))
SHAPES = {
    "mnist-pca20": (mnist_rows, 12),
}


def main() -> None:
    print_header("data", "model", "emtool, ms", *(f"{peer} over it" for peer in PEERS))
    with ExitStack() as stack:
        processes = {
            (library, cores): stack.enter_context(contenders.pinned_process(cores))
            for library in ("emtool", *PEERS)
            for cores in {core_count() if library == "emtool" else 1, core_count()}
        }
        for name, (make_rows, g) in SHAPES.items():
            rows = make_rows()
            for family in ("tied", "full", "diag"):
                start = shared_start(rows, family, g)
                able = {
                    k: p
                    for k, p in processes.items()
                    if k[0] in ("emtool", "scikit-learn") or family in ("full", "diag")
                }
                scores = [
                    p.submit(contenders.prepare, k[0], rows, start).result()
                    for k, p in able.items()
                ]
                assert max(scores) - min(scores) < 0.01, f"the libraries disagree: {scores}"
                seconds = interleaved(
                    {
                        k: lambda p=p: p.submit(contenders.seconds_per_iteration).result()
                        for k, p in able.items()
                    }
                )
                ours = seconds["emtool", core_count()]
                cells = [f"{1e3 * ours:.2f}"]
                for peer in PEERS:
                    best = min(
                        (t for (library, _), t in seconds.items() if library == peer), default=None
                    )
                    cells.append(f"{best / ours:.1f}×" if best else "-")
                print_row(name, family, *cells)
