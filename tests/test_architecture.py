"""Imports point one way: between packages, between the methods' folders, and between modules."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import controlmr

LAYERS = [
    "numerics",
    "wording",
    "lmi",
    "systems",
    "analysis",
    "fitting",
    "report",
    "plants",
    "pipeline",
    "methods",
    "files",
    "gallery",
    "matlab",
]


def imports(root):
    """What each module imports from the package, also inside functions and for type checkers."""
    paths = {path.relative_to(root).with_suffix("").parts: path for path in root.rglob("*.py")}
    graph = {}
    for parts, path in paths.items():
        graph[parts] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*parts[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    inner = (*base, alias.name)
                    candidates = [inner, (*inner, "__init__"), base, (*base, "__init__")]
                    graph[parts].add(next(name for name in candidates if name in paths))
    return graph


GRAPH = imports(Path(controlmr.__file__).parent)


def test_imports_point_up_the_layers():
    pairs = [(a, b) for a in GRAPH for b in GRAPH[a] if a != ("__init__",)]
    assert len(pairs) > 100
    assert [(a, b) for a, b in pairs if LAYERS.index(b[0]) > LAYERS.index(a[0])] == []


def test_no_modules_import_each_other():
    TopologicalSorter(GRAPH).prepare()


def test_no_folders_of_a_package_import_each_other():
    folders = {}
    for module, used in GRAPH.items():
        folders.setdefault(module[:2], set()).update({name[:2] for name in used} - {module[:2]})
    TopologicalSorter(folders).prepare()


def test_a_circle_hidden_in_a_function_is_found(tmp_path):
    (tmp_path / "a.py").write_text("from .b import f")
    (tmp_path / "b.py").write_text("def f():\n    from . import a")
    with pytest.raises(CycleError):
        TopologicalSorter(imports(tmp_path)).prepare()


def test_only_the_wording_has_the_sentences_of_a_bound():
    root, phrases = Path(controlmr.__file__).parent, ("no bound: ", "every constant F")
    found = set()
    for path in root.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = (str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
        if any(phrase in text for text in texts for phrase in phrases):
            found.add(path.name)
    assert found == {"wording.py"}
