"""No modules of the package import each other in a circle, even late or for types alone."""

import ast
from graphlib import TopologicalSorter

from tests.support import ROOT


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from ((f"{node.module}.{name.name}", node.module) for name in node.names)
        elif isinstance(node, ast.Import):
            yield from ((name.name, name.name) for name in node.names)


def test_there_is_no_import_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "neuroverdict").rglob("*.py")
    }
    graph = {
        module: {inner if inner in paths else outer for inner, outer in imported(path)} - {module}
        for module, path in paths.items()
    }
    order = list(TopologicalSorter(graph).static_order())
    assert "neuroverdict.streaming.front_end" in order
