"""Imports run one way: in the order of the table in docs/architecture.md, and in no circle."""

import ast
import re
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.helpers.samples import ROOT


def import_graph(package):
    """What each module imports from the package, also inside functions and for type checking.

    The package's own `__init__` is its front door, and gives the others only `__version__`.
    """
    sources = {}
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        sources[name.removesuffix(".__init__")] = path.read_text()
    del sources[package.name]

    graph = {}
    for module, source in sources.items():
        names = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                for alias in node.names:
                    dotted = f"{node.module}.{alias.name}"
                    if dotted != f"{package.name}.__version__":
                        names.add(dotted if dotted in sources else node.module)
        assert package.name not in names, f"{module} imports from the front door"
        graph[module] = names & sources.keys()
    return graph


def upward_imports(graph, layers):
    def height(module):
        return layers.index(module.split(".")[1])

    return [
        (module, imported)
        for module, imports in graph.items()
        for imported in imports
        if height(imported) > height(module)
    ]


def documented_layers():
    page = (ROOT / "docs/architecture.md").read_text()
    table = page.partition("| in `emtool/` |")[2].partition("\n\n")[0]
    return [*re.findall(r"^\| `(\w+)", table, re.MULTILINE), "__main__"]


def test_a_folder_imports_only_from_those_listed_before_it():
    assert upward_imports(import_graph(ROOT / "emtool"), documented_layers()) == []


def test_no_modules_import_each_other():
    graph = import_graph(ROOT / "emtool")
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_an_import_hidden_in_a_function_is_caught_by_both_checks(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    (package / "__init__.py").write_text("")
    (package / "low.py").write_text("def late():\n    from toy import high")
    (package / "high.py").write_text("from toy.low import late")
    graph = import_graph(package)
    assert upward_imports(graph, ["low", "high"]) == [("toy.low", "toy.high")]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()
