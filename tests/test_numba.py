"""Another Numba, users' own compiled code, and changed source."""

import os
import subprocess
import sys
import zipfile
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from samples import ROOT

import emtool
from emtool.kernels import internals

# A release of Numba in which some private names have changed, made as its modules are imported.
RENAMING = """
import re, sys
from importlib.machinery import SourceFileLoader

def renamed(loader, name, get_code=SourceFileLoader.get_code):
    if name.partition(".")[0] != "numba":
        return get_code(loader, name)
    source = loader.get_source(name)
    changed = re.sub(rf"\\b({sys.argv[1]})\\b", r"\\1_2", source)
    return get_code(loader, name) if changed == source else compile(changed, loader.path, "exec")

SourceFileLoader.get_code = renamed
"""
RUN = """
import emtool
from emtool.kernels.internals import AS_TESTED

rows = emtool.run("spider-em", "synthetic", n=500, epochs=3)
print(AS_TESTED, rows.neg_w.iloc[-1])
"""


def printed(*arguments, **variables):
    environment = os.environ | variables
    return subprocess.check_output([sys.executable, *arguments], env=environment, text=True).split()


def test_the_tested_numba_gets_the_quick_way():
    assert (numba.version_info.short == internals.TESTED_VERSION) == internals.AS_TESTED


def test_renamed_private_parts_cost_only_time():
    names = "_impl|magic_tuple|_final_module|_nrt|global_compiler_lock"
    quick, neg_w = printed("-c", RENAMING + RUN, names, NUMBA_CACHE_DIR="kernels")
    expected = emtool.run("spider-em", "synthetic", n=500, epochs=3).neg_w.iloc[-1]
    assert quick == "False" and float(neg_w) == pytest.approx(expected, rel=1e-12)
    assert list(Path("kernels").rglob("*.nbi"))  # Numba's own cache took over


def test_users_compiled_code_is_left_alone():
    emtool.run("spider-em", "synthetic", n=100, epochs=1)
    settings = namedtuple("Settings", "m_step look_ahead update_s")(1, 2.0, 4)
    assert numba.njit(lambda c: c.m_step + c.look_ahead + c.update_s)(settings) == 7

    @numba.njit
    def lifted(x):
        with numba.objmode(y="float64"):
            y = float(str(x))
        return 2 * y

    assert lifted(1.5) == 3


PROBE = """
from emtool.kernels.jit import kernel

@kernel
def release():
    return {}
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
