"""A monitored 150-epoch SPIDER-EM run on one core"""

from benchmarks import contenders
from benchmarks.common import interleaved, mnist_rows, print_header, print_row, shared_start, timed
from emtool.support.machine import core_count


def whole_run() -> float:
    """Loading the data, the start, 151 monitored rows, writing them and reading them back."""
    import emtool

    return timed(lambda: emtool.run("spider-em", "mnist-pca20", jobs=1))


def main() -> None:
    rows = mnist_rows()
    start = shared_start(rows, "tied", 12)
    with contenders.pinned_process(1) as one, contenders.pinned_process(core_count()) as every:
        one.submit(whole_run).result()
        for process in (one, every):
            process.submit(contenders.prepare, "scikit-learn", rows, start).result()
        seconds = interleaved(
            {
                "run": lambda: one.submit(whole_run).result(),
                "one": lambda: one.submit(contenders.seconds_per_iteration).result(),
                "every": lambda: every.submit(contenders.seconds_per_iteration).result(),
            },
            rounds=9,
        )
    peer = min(seconds["one"], seconds["every"])
    print_header("the run, s", "a scikit-learn tied iteration, s", "the run in such iterations")
    print_row(f"{seconds['run']:.2f}", f"{peer:.3f}", f"{seconds['run'] / peer:.1f}")
