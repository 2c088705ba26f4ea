"""Whole commands, with and without compiled kernels on disk"""

import os
import subprocess
from functools import partial
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.common import EMTOOL, print_header, print_row, timed
from emtool.support.files import bundled

COMMANDS = {
    "--help": ["--help"],
    "run --algo spider-em --dataset mnist-pca20": ["run", "--algo", "spider-em", "--force"],
    "fit mnist-pca20.npy --components 12": [
        "fit",
        bundled("data/mnist-pca20.npy"),
        "--components",
        "12",
    ],
}


def first_and_later(line: list) -> tuple[float, float]:
    with TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        command = partial(
            subprocess.run, line, cwd=folder, env=environment, check=True, capture_output=True
        )
        cold, *warm = (timed(command) for _ in range(6))
    return cold, median(warm)


def main() -> None:
    print_header("emtool …", "first time, s", "afterwards, s")
    for name, arguments in COMMANDS.items():
        print_row(f"`{name}`", *(f"{x:.1f}" for x in first_and_later([*EMTOOL, *arguments])))
