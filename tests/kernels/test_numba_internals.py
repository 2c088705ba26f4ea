"""emtool works with another release of Numba, and leaves users' compiled code alone."""

from collections import namedtuple
from pathlib import Path

import numba
import pytest

import emtool
from emtool.kernels import internals
from tests.helpers.processes import printed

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


def test_the_tested_numba_gets_the_quick_way():
    assert (numba.version_info.short == internals.TESTED_VERSION) == internals.AS_TESTED


@pytest.mark.slow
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
