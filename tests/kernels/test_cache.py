"""The cache of machine code never goes stale, and its failures cost only time."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.helpers.processes import printed
from tests.helpers.samples import ROOT

pytestmark = pytest.mark.slow

PROBE = """
from emtool.kernels.jit import kernel

@kernel
def release():
    return {}
"""

KERNEL = """
from emtool.kernels.jit import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(2), twice(0.25), len(twice.stats.cache_hits))
"""
CALLER = """
@kernel
def more(x):
    return twice(x) + 1

print(more(3), len(more.stats.cache_hits))
"""


def test_changed_source_in_a_zip_never_runs_old_machine_code():
    job = "import emtool.kernels.probe as p; print('.zip' in p.__file__, p.release())"
    variables = {"PYTHONPATH": "lib.zip", "XDG_CACHE_HOME": str(Path.cwd())}
    for release in "12":
        with zipfile.ZipFile("lib.zip", "w") as packed:
            for source in (ROOT / "emtool").rglob("*.py"):
                packed.write(source, source.relative_to(ROOT))
            packed.writestr("emtool/kernels/constant.py", f"RELEASE = {release}")
            imported = "from emtool.kernels.constant import RELEASE"
            packed.writestr("emtool/kernels/probe.py", imported + PROBE.format("RELEASE"))
        assert printed("-c", job, **variables) == ["True", release]


def test_a_changed_kernel_outside_the_package_is_compiled_again():
    for release in ("1.5", "2.5"):
        Path("job.py").write_text(PROBE.format(release) + "print(release())")
        assert printed("job.py", NUMBA_CACHE_DIR="kernels") == [release]


def test_a_full_damaged_or_mixed_up_cache_costs_a_recompilation():
    Path("job.py").write_text(KERNEL)

    def output(limit="unlimited"):
        command = ["sh", "-c", f'ulimit -f {limit}; exec "$0" job.py', sys.executable]
        environment = os.environ | {"NUMBA_CACHE_DIR": "kernels"}
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert [output(1), output(), output()] == ["4 0.5 0", "4 0.5 0", "4 0.5 2"]
    first, second = Path("kernels").rglob("*.nbc")
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-9])
    assert output() == "4 0.5 0"


def test_a_cached_kernel_finds_or_recompiles_the_one_that_it_calls():
    Path("job.py").write_text(KERNEL.partition("print")[0] + CALLER)

    def output():
        environment = os.environ | {"NUMBA_CACHE_DIR": "kernels"}
        return subprocess.check_output([sys.executable, "job.py"], env=environment, text=True)

    assert [output(), output()] == ["7 0\n", "7 1\n"]
    (callee,) = Path("kernels").rglob("*twice*.nbc")
    callee.unlink()
    assert output() == "7 1\n" and callee.exists()
