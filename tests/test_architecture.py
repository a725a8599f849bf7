"""Imports point one way, the forms keep to their contract, and the reading guides are true."""

import ast
import inspect
import re
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import controlmr
from controlmr.pipeline.form import Form
from controlmr.plants.plant import Plant

ROOT = Path(controlmr.__file__).parent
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


GRAPH = imports(ROOT)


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


def subclasses(kind):
    found = {each for each in kind.__subclasses__() if each.__module__.startswith("controlmr.")}
    return found.union(*map(subclasses, found))


FORMS = {form.__name__: form for form in subclasses(Form)}
PLANTS = {plant.__name__ for plant in subclasses(Plant)} - {"CorePlant", "FittedPlant"}


@pytest.mark.parametrize("name", sorted(FORMS))
def test_a_form_knows_no_kind_of_plant_but_the_one_that_it_declares(name):
    source = inspect.getsource(inspect.getmodule(FORMS[name]))
    declared = {FORMS[name].__annotations__.get("plant")}
    assert len(PLANTS) > 5 and set(re.findall(r"\w+", source)) & PLANTS <= declared
    assert not re.search(r"isinstance\((self\.)?plant\b", source)


def missing_from(guide, folder):
    """The modules and folders that a reading guide names, but that do not exist.

    A name is looked up in the package itself, and from each package above it.
    """
    places = [folder, *(parent for parent in folder.parents if parent.is_relative_to(ROOT))]
    names = re.findall(r"`([\w./]+(?:\.py|/))`", guide)
    return [name for name in names if not any((place / name).exists() for place in places)]


@pytest.mark.parametrize(
    "package",
    sorted(path.parent.relative_to(ROOT).as_posix() for path in ROOT.rglob("__init__.py")),
)
def test_a_reading_guide_names_only_modules_that_exist(package):
    folder = ROOT / package
    guide = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    assert missing_from(guide, folder) == []
    # A module named without its `.py` would escape that check, so a bare name must be in the code.
    # Any other word goes in double backticks.
    assert set(re.findall(r"(?<!`)`([a-z_0-9]+)`", guide)) - defined_names() == set()


@cache
def defined_names():
    """The names of the package's functions, arguments and attributes."""
    text = "".join(path.read_text("utf-8") for path in ROOT.rglob("*.py"))
    return {*re.findall(r"def (\w+)", text), *re.findall(r"\b(\w++)(?:: | = )", text)}


def test_a_guide_that_names_a_lost_module_is_found():
    guide = "`form.py`, `gone.py`, `lost/` and `fitting/optimiser/`"
    assert missing_from(guide, ROOT / "pipeline") == ["gone.py", "lost/"]
