"""Whole commands when Numba's private parts are not used, beside the same when they are"""

import sys

from benchmarks.common import EMTOOL, print_header, print_row
from benchmarks.process import COMMANDS, first_and_later

PUBLIC = (
    "import emtool.kernels.internals as internals; internals.AS_TESTED = False; "
    "from emtool.cli.main import main; main()"
)


def main() -> None:
    print_header("emtool …", "first time, s", "tested Numba's", "afterwards, s", "tested Numba's")
    for name, arguments in list(COMMANDS.items())[1:]:
        public = first_and_later([sys.executable, "-c", PUBLIC, *arguments])
        tested = first_and_later([*EMTOOL, *arguments])
        times = (time for pair in zip(public, tested, strict=True) for time in pair)
        print_row(f"`{name}`", *(f"{time:.1f}" for time in times))
