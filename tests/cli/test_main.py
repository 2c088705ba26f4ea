"""The command starts quickly, and says so where it cannot run."""

import subprocess
import sys


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from emtool.cli.main import invoke\n"
        "for line in ([], ['--help'], ['run', '--help'], ['fit', '--help']): invoke(line)\n"
        "assert not {'numba', 'pandas', 'matplotlib', 'numpy'} & set(sys.modules)"
    )
    assert "Usage: emtool run" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_unsupported_surroundings_get_one_line(refused, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert "unset NUMBA_DISABLE_JIT" in refused("run")
    monkeypatch.setitem(sys.modules, "fcntl", None)
    assert "WSL" in refused("fit y.csv")
