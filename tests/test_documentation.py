"""The public names document their arguments and their sources, and the manual lists its pages."""

import inspect
import re
from pathlib import Path

import pytest

import controlmr as mr
from controlmr import gallery, matlab

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = {name: getattr(mr, name) for name in mr.__all__ if callable(getattr(mr, name))}
for module in (gallery, matlab):
    own = {name: getattr(module, name) for name in module.__all__}
    own = {k: v for k, v in own.items() if getattr(v, "__module__", "").startswith("controlmr")}
    prefix = module.__name__.removeprefix("controlmr.")
    PUBLIC |= {
        f"{prefix}.{name}": item for name, item in own.items() if item not in PUBLIC.values()
    }


def methods(name, kind):
    """The public methods that we wrote. Those that python-control has too are documented there."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("controlmr")]
    theirs = [base for base in kind.__mro__ if base not in ours]
    for key in {key for base in ours for key in vars(base) if not key.startswith("_")}:
        inherited = any(hasattr(base, key) for base in theirs)
        if inspect.isroutine(getattr(kind, key, None)) and not inherited:
            yield f"{name}.{key}", getattr(kind, key)


METHODS = {
    key: method
    for name, item in PUBLIC.items()
    if inspect.isclass(item)
    for key, method in methods(name, item)
}


def documented(item, section):
    """The names in a numpydoc section that have a description."""
    text = inspect.getdoc(item) or ""
    body = re.search(rf"^{section}\n-+\n(.*?)(?=^\S[^\n]*\n-{{3,}}$|\Z)", text, re.M | re.S)
    heads = re.findall(r"^(\S[^\n]*)\n +\S", body[1], re.M) if body else []
    return {name.strip(" *\\") for head in heads for name in head.split(" : ")[0].split(",")}


@pytest.mark.parametrize("name", sorted(PUBLIC | METHODS))
def test_every_argument_is_documented(name):
    item = (PUBLIC | METHODS)[name]
    assert inspect.getdoc(item)
    parameters = inspect.signature(item).parameters
    arguments = {key for key in parameters if key != "self" and not key.startswith("_")}
    described = documented(item, "Attributes" if item is mr.Report else "Parameters")
    assert arguments - described == set()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        properties = {key for key, value in vars(item).items() if isinstance(value, property)}
        assert described - arguments - properties == set()


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_every_public_name_has_an_example_and_a_place_in_the_manual(name):
    assert ">>> " in inspect.getdoc(PUBLIC[name])
    pages = (DOCS / page for page in ("api.md", "matlab.md"))
    assert any(name in page.read_text("utf-8").split() for page in pages)


def cited(item):
    """The entries of a numpydoc References section, each on one line."""
    entries = re.findall(r"^\.\. \[\d+\] (.*(?:\n +\S.*)*)", inspect.getdoc(item), re.M)
    return {" ".join(entry.split()) for entry in entries}


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_reducers_and_structure_tests_cite_the_bibliography(name):
    page = re.sub("[<>]", "", (DOCS / "references.md").read_text("utf-8"))
    assert cited(PUBLIC[name]) <= set(re.findall(r"^- (.*)", page, re.M))
    if re.fullmatch(r"\w+_reduce|\w*balred|balreal|is_\w+|ni_bands", name):
        assert cited(PUBLIC[name])


def test_the_index_lists_every_page():
    sections = ("index", "guide", "reference", "development")
    listed = "".join((DOCS / f"{name}.md").read_text("utf-8") for name in sections).splitlines()
    assert {page.stem for page in DOCS.glob("*.md")} - set(listed) == {"index"}
