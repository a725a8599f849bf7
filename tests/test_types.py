"""The declared types agree with the real signatures, and a type checker reads them as intended."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_overloads, get_type_hints

import pytest

import controlmr as mr
from controlmr.fitting.request import Request
from controlmr.pipeline.options import CHECKS, MEASURE_OPTIONS

PUBLIC = {name: getattr(mr, name) for name in mr.__all__ if callable(getattr(mr, name))}
REDUCERS = [name for name in PUBLIC if name.endswith(("_reduce", "balred"))]
OVERLOADED = ["coprime_factors", "descriptor", "is_ifni", "norm", "second_order"]


def parameters(name):
    return inspect.signature(PUBLIC[name]).parameters


def names(function, kind):
    return [p.name for p in inspect.signature(function).parameters.values() if p.kind is kind]


@pytest.mark.parametrize("name", OVERLOADED)
def test_each_overload_has_the_real_arguments(name):
    real, positional = PUBLIC[name], inspect.Parameter.POSITIONAL_OR_KEYWORD
    overloads = get_overloads(inspect.unwrap(real))
    assert len(overloads) >= 2
    for overload in overloads:
        assert inspect.signature(overload).parameters.keys() == parameters(name).keys()
        assert names(overload, positional) == names(real, positional)


def allows(hint, value):
    hint = getattr(hint, "__value__", hint)  # NumPy 2.5 declares ArrayLike by a `type` statement
    if get_origin(hint) in (Union, UnionType):
        return any(allows(member, value) for member in get_args(hint))
    if get_origin(hint) is Literal:
        return value in get_args(hint)
    return isinstance(value, int | float if hint is float else get_origin(hint) or hint)


@pytest.mark.parametrize("name", REDUCERS)
def test_each_default_has_its_declared_type(name):
    hints = get_type_hints(PUBLIC[name])

    for key, parameter in inspect.signature(PUBLIC[name]).parameters.items():
        assert parameter.default is parameter.empty or allows(hints[key], parameter.default), key


@pytest.mark.parametrize("name", sorted(set(REDUCERS) - {"modal_reduce"}))
def test_the_declared_methods_are_those_that_are_accepted(name):
    systems = [mr.gallery.heat_chain(2)] * (2 if name == "controller_reduce" else 1)
    with pytest.raises(ValueError, match="method must be one of") as refusal:
        PUBLIC[name](*systems, 1, "other")
    accepted = re.findall(r"'(\w+)'", str(refusal.value))[:-1]
    assert tuple(accepted) == get_args(get_type_hints(PUBLIC[name])["method"])


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"Report"}))
def test_no_named_argument_is_untyped(name):
    for key, parameter in inspect.signature(inspect.unwrap(PUBLIC[name])).parameters.items():
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            assert parameter.annotation not in (parameter.empty, Any, "Any"), key


def entries(name):
    """The type line and the text of each parameter in a reducer's docstring."""
    listed = re.search(r"Parameters\n-+\n((?:.+\n)+)", inspect.getdoc(PUBLIC[name]))[1]
    return {e.split()[0]: " ".join(e.split()) for e in re.findall(r"\S.*\n(?: .*\n)+", listed)}


# Where a shared option means something more, or something else, than in the other reducers.
OWN_TEXT = {
    "balred": {"band", "output_weight", "relative"},
    "controller_reduce": {
        *("alpha", "fastest", "init", "keep_feedthrough", "match_dc", "n_jobs"),
        *("output_weight", "relative", "tol"),
    },
    "coprime_balred": {"full_output", "tol"},
    "h2_reduce": {"keep_feedthrough"},
    "ifni_reduce": {"band", "tol"},
    "modal_reduce": {"band", "match_dc", "orders"},
    "positive_reduce": {"init", "match_dc", "tol"},
}
OWN_DECLARATION = {"ifni_reduce": {"band"}, "positive_reduce": {"init"}}


@pytest.mark.parametrize("option", ["orders", *CHECKS, "T0", "parametric", "time_varying"])
def test_reducers_agree_on_the_text_type_and_default_of_an_option(option):
    takers = [name for name in REDUCERS if option in parameters(name)]
    texts = {entries(name)[option] for name in takers if option not in OWN_TEXT.get(name, ())}
    assert len(texts) == 1
    usual = [parameters(n)[option] for n in takers if option not in OWN_DECLARATION.get(n, ())]
    assert len({(each.annotation, each.default) for each in usual}) == 1
    absent = {field.name: field.default for field in fields(Request)} | MEASURE_OPTIONS
    if option in CHECKS and option in absent:
        assert usual[0].default == absent[option]


@pytest.mark.parametrize("name", REDUCERS)
def test_every_option_reaches_its_check(name):
    systems = [mr.gallery.heat_chain(2)] * (2 if name == "controller_reduce" else 1)
    for option in parameters(name).keys() & CHECKS.keys() - {"tol"}:
        with pytest.raises((TypeError, ValueError), match=option):
            PUBLIC[name](*systems, 1, **{option: object()})


def test_jedi_completes_every_option_and_shows_its_text():
    jedi = pytest.importorskip("jedi")
    settings = {
        "project": jedi.Project(Path(__file__).parents[1]),
        "environment": jedi.InterpreterEnvironment(),
    }
    for name in ("hinf_reduce", "controller_reduce"):  # one of each decorator
        script = jedi.Script(f"import controlmr as mr\nmr.{name}(", **settings)
        completed = {each.name[:-1] for each in script.complete() if each.name.endswith("=")}
        assert completed == parameters(name).keys()
        (signature,) = script.get_signatures()
        (hover,) = script.help(2, 4)
        assert all(f"\n{each.name} : " in hover.docstring() for each in signature.params)


PROGRAM = """
from typing import assert_type

import control
import numpy as np

import controlmr as mr

G = control.StateSpace([[0, 1], [-2, -0.5]], [[0], [1]], [[1, 0]], 0)
Model = control.StateSpace
assert_type(mr.hinf_reduce(G, 1, band=(0, np.inf), output_weight=G), Model)
assert_type(mr.balred(G, 1, "matchdc", full_output=True), tuple[Model, mr.Report])
assert_type(mr.h2_reduce(G, tol=0.1, full_output=True), tuple[Model, mr.Report])
assert_type(mr.passive_reduce(G, range(2), norm=2), list[Model])
assert_type(mr.modal_reduce(G, np.arange(2), full_output=True), tuple[list[Model], list[mr.Report]])
assert_type(mr.controller_reduce(G, G, 1, full_output=True)[1].full_error, float | None)
assert_type(mr.norm(G, "inf"), float)
assert_type(mr.norm(G, full_output=True)[1].bound, float | None)
assert_type(mr.controller_reduce(G, G, [1], "balanced"), list[Model])
assert_type(mr.coprime_balred(sys=G, orders=[1], side="left"), list[Model])
assert_type(mr.positive_reduce.__name__, str)
mr.explore(G, reducer=mr.hinf_reduce)
mr.ifni_reduce(G, 1, full_output=bool(input()))
mr.DelayStateSpace([[0, 1], [-2, -0.5]], [[0], [1]], [[1, 0]], Ad=np.eye(2), delay=1)
mr.hinf_reduce(G, 1, mach_dc=True)  # flagged
mr.hinf_reduce(G, 1, match_dc="yes")  # flagged
mr.hinf_reduce(G, 1, "hankel")  # flagged
mr.balred(G, 1, match_dc=True)  # flagged
mr.controller_reduce(G, G, 1, nmea=1)  # flagged
mr.balred(G, "1")  # flagged
"""


def test_mypy_accepts_the_right_calls_and_flags_the_wrong_ones(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nignore_missing_imports = True\nfollow_imports = silent\n"
        f"mypy_path = {Path(__file__).parents[1]}\n"
        "[mypy-control.*]\nfollow_untyped_imports = True\n"
        # These take most of the time, and no public signature that is tried here names them.
        "[mypy-cvxpy.*,matplotlib.*,pymor.*,skrf.*,pandas.*,pytest.*,matio.*,IPython.*]\n"
        "follow_imports = skip\nfollow_imports_for_stubs = True\n"
    )
    command = [sys.executable, "-m", "mypy", "--config-file", "mypy.ini", "program.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    flagged = {int(line) for line in re.findall(r"^program.py:(\d+): error", output, re.M)}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert flagged == {number for number, line in lines if line.endswith("# flagged")}, output
