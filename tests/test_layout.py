"""The tests mirror the package's folders, and share code only through helpers and fixtures."""

import ast

import pytest

from tests.helpers.samples import ROOT

TESTS = ROOT / "tests"


def imported_test_files(source):
    """The names that this source imports which are those of test files or of conftest.py."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module:
            names += node.module.split(".")
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                names += alias.name.split(".")
    return [name for name in names if name.startswith("test_") or name == "conftest"]


def test_nothing_imports_from_a_test_file():
    for path in TESTS.rglob("*.py"):
        assert not imported_test_files(path.read_text()), f"{path}: share it in tests/helpers"


@pytest.mark.parametrize(
    "source",
    [
        "import tests.fitting.test_fit",
        "from tests.fitting.test_fit import BASE",
        "from tests.fitting import test_fit",
        "def late():\n    from . import test_fit",
    ],
)
def test_every_form_of_such_an_import_is_seen(source):
    assert imported_test_files(source) == ["test_fit"]


def test_each_folder_of_tests_is_a_package_that_mirrors_one_of_emtools():
    for path in TESTS.rglob("test_*.py"):
        assert (ROOT / "emtool" / path.parent.relative_to(TESTS)).is_dir(), path
        assert (path.parent / "__init__.py").exists(), path
