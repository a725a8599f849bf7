"""Write a state-space model as a SPICE subcircuit.

Each state is the voltage of a capacitor, and each entry of A, B, C and D is a voltage-controlled
current source. Each input and each output is the voltage of a 1 ohm resistor.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from control import StateSpace, TransferFunction
from scipy.linalg import cdf2rdf

from ..numerics.frequency.response import FrequencyResponse
from ..numerics.realization import Array, Realization
from ..numerics.statespace.scaling import equilibrated
from ..numerics.warning import warn
from ..numerics.words import a_class, channels
from ..systems.conversion.convert import as_system, is_uncertain, realize
from ..systems.conversion.matrices import real_array
from .paths import destination, write_whole

_FORMS = ("impedance", "admittance", "scattering")
_FEW_ENTRIES = 4  # entries of A for each state, up to which a modal form saves too little to try
_AGREEMENT = 1e-9  # of each entry of the response: a thousandth of what a simulator prints
_NEGLIGIBLE = 1e-6  # of a sample's largest entry: smaller entries need agree only as if this large
_LONGEST_NAME = 60  # characters, which keeps lines short for every simulator


def save_spice(
    path: str | os.PathLike[str],
    sys: StateSpace | TransferFunction,
    form: Literal["impedance", "admittance", "scattering"] = "impedance",
    *,
    z0: float | Sequence[float] | Array | None = None,
    name: str | None = None,
) -> None:
    """Write a system as a SPICE subcircuit.

    It is ``.subckt name p1 ... pn ref``. Port k lies between the pins pk and ref, and its current
    flows into pk. The netlist has only resistors, capacitors, linear controlled sources and 0 V
    sources. Time is in seconds.

    Parameters
    ----------
    path : str or path-like
        Where to write. ``.cir`` is added to a name with no extension. An existing file is replaced
        only once the new one is complete.
    sys : StateSpace or TransferFunction
        A proper continuous-time system with no delay, and one input and one output for each port.
    form : {"impedance", "admittance", "scattering"}
        What `sys` takes to what: currents to voltages, voltages to currents, or the incident
        power waves (v + z0 i) / (2 sqrt(z0)) to the reflected ones.
    z0 : float or sequence of float, optional
        For ``"scattering"``, which needs it: the reference resistance in ohms, or one for each
        port. Data from a Touchstone file has it as ``data.z0``.
    name : str, optional
        The subcircuit's name; by default the file's. Characters other than ASCII letters, digits
        and underscores are replaced.

    See Also
    --------
    passive_reduce : A passive model, which is stable with any passive load.

    Examples
    --------
    >>> import pathlib, tempfile, control, controlmr as mr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mr.save_spice(f"{folder}/rc.cir", control.tf(50, [1e-9, 1]))
    ...     print(pathlib.Path(folder, "rc.cir").read_text())
    * ...
    .subckt rc p1 ref
    ...
    .ends rc
    """
    file = destination(path, sys, "save_spice", ".cir")
    if not isinstance(form, str) or form.lower() not in _FORMS:
        raise ValueError(f"form must be one of {', '.join(map(repr, _FORMS))}; got {form!r}")
    kind = form.lower()
    system = _checked(sys)
    resistances = _resistances(z0, kind, system.ninputs)
    subcircuit = _subcircuit_name(name, file.stem)
    model = _circuit_states(realize(system))
    ports = range(1, model.m + 1)
    lines = [f"* {subcircuit}: {kind} model of order {model.n}, written by controlmr"]
    for k, u, y in zip(ports, system.input_labels, system.output_labels, strict=True):
        reference = f", z0 {resistances[k - 1]:.12g} ohm" if kind == "scattering" else ""
        lines.append(f"* pin p{k}: input {_comment(u)}, output {_comment(y)}{reference}")
    lines.append(f".subckt {subcircuit} {' '.join(f'p{k}' for k in ports)} ref")
    for k in ports:
        lines += _port(k, kind, resistances[k - 1])
    lines += [*_equations(model), f".ends {subcircuit}", ""]
    write_whole(file, lambda stream: stream.write("\n".join(lines).encode("ascii")))


def _checked(sys: object) -> StateSpace:
    """Return the system in state-space form, and refuse one that no such circuit can represent."""
    system = as_system(sys)
    if is_uncertain(system) or realize(system).delays:
        remedy = "sys.nominal" if is_uncertain(system) else "sys.pade(n)"
        raise TypeError(
            f"sys is {a_class(system)}, and save_spice writes plain ones: pass {remedy}"
        )
    if system.dt:
        raise ValueError(
            "sys is a discrete-time system, and a circuit is continuous in time: fit or convert it "
            "to a continuous-time model first"
        )
    if system.ninputs != system.noutputs:
        raise ValueError(
            f"sys has {channels(*system.shape)}, and a circuit has one of each for every port: "
            "select the pairs, or pad it with zeros"
        )
    return system


def _resistances(z0: Any, form: str, ports: int) -> Array:
    """Check `z0`, and return the reference resistance of each port."""
    if form != "scattering":
        if z0 is not None:
            raise ValueError(f'z0 is for form="scattering", and form is {form!r}: leave z0 out')
        return np.ones(ports)
    if z0 is None:
        raise ValueError('form="scattering" needs the reference resistance: pass z0=50 or data.z0')
    values = np.zeros(0) if np.any(np.iscomplex(z0)) else real_array(z0, "z0")
    if values.shape not in ((), (1,), (ports,)) or (values <= 0).any():
        raise ValueError(
            f"z0 must be a resistance above 0, or one for each of the {ports} ports; got {z0!r}"
        )
    return np.broadcast_to(values, ports)


def _subcircuit_name(name: object, default: str) -> str:
    """Return a name that every SPICE accepts, and warn if the user's had to be changed."""
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a str; got {name!r}")
    word = re.sub(r"[^A-Za-z0-9_]", "_", default if name is None else name)[:_LONGEST_NAME]
    word = word if word[:1].isalpha() and word.lower() != "gnd" else f"model_{word}"
    if name not in (None, word):
        warn(f"name is {name!r}, which SPICE cannot take: the subcircuit is called {word}")
    return word


def _comment(text: str) -> str:
    """Replace each character that could end a comment, continue it, or start an expression."""
    return re.sub(r"[^A-Za-z0-9_ ,()\[\]-]", "_", text)[:_LONGEST_NAME]


def _circuit_states(model: Realization) -> Realization:
    """Return the model in the states that the circuit uses.

    The modal form needs about 2n elements for A where a full matrix needs n^2. It is used if its
    response agrees with the model's on a sweep and at each resonance. Otherwise the states are only
    scaled.
    """
    model = equilibrated(model)
    if np.count_nonzero(model.A) <= _FEW_ENTRIES * model.n:
        return model
    with np.errstate(all="ignore"):
        poles, vectors = np.linalg.eig(model.A)
        A, V = cdf2rdf(poles, vectors)
        try:
            modal = replace(model, A=A, B=np.linalg.solve(V, model.B), C=model.C @ V)
            if not modal.is_finite():
                return model
            modal = equilibrated(modal)
            sizes = np.append(np.abs(poles[poles != 0]), [] if poles.any() else 1.0)
            sweep = np.geomspace(sizes.min() / 100, sizes.max() * 100, 40)
            omega = np.append(sweep, 1.0001 * poles.imag[poles.imag > 0])
            exact, found = (FrequencyResponse(one, refined=True)(omega) for one in (model, modal))
        except np.linalg.LinAlgError:
            return model
        size = np.maximum(abs(exact), _NEGLIGIBLE * abs(exact).max(axis=(1, 2), keepdims=True))
        return modal if (abs(found - exact) <= _AGREEMENT * size).all() else model


def _source(into: str, control: str, gain: float) -> str:
    """Return a source that drives `gain` times the voltage of node `control` into node `into`."""
    return f"G{into}_{control} ref {into} {control} ref {gain:.17g}"


def _port(k: int, form: str, z0: float) -> list[str]:
    """Return the elements that tie the pin pk to the input node uk and the output node yk."""
    p, u, y = f"p{k}", f"u{k}", f"y{k}"
    lines = [f"R{u} {u} ref 1", f"R{y} {y} ref 1"]
    if form == "impedance":
        return [*lines, f"V{p} {p} n{k} 0", f"E{p} n{k} ref {y} ref 1", f"F{u} ref {u} V{p} 1"]
    if form == "admittance":
        return [*lines, _source(u, p, 1), _source(p, y, -1)]
    # For the waves u and y, v = sqrt(z0) (u + y) and i = v / z0 - 2 y / sqrt(z0).
    root = np.sqrt(z0)
    return [
        *lines,
        f"R{p} {p} ref {z0:.17g}",
        _source(p, y, 2 / root),
        _source(u, p, 1 / root),
        _source(u, y, -1),
    ]


def _equations(model: Realization) -> Iterator[str]:
    """Yield the elements of x' = A x + B u and y = C x + D u.

    Row i of the state equation is divided by its largest entry r. State i is then the voltage of a
    capacitor of 1/r farad, and the conductances that feed it are at most about 1 S.
    """
    rates = np.abs(model.A).max(axis=1, initial=0.0)
    rates[rates == 0] = rates[rates > 0].min() if rates.any() else 1.0
    A, B = model.A / rates[:, None], model.B / rates[:, None]
    # States as large as the inputs suit SPICE's tolerances.
    size = np.abs(B).max(initial=0.0) or 1.0
    for i, row in enumerate(np.hstack([A, B / size])):
        node = f"x{i + 1}"
        yield f"C{node} {node} ref {1 / rates[i]:.17g}"
        if row[i] < -_AGREEMENT:
            yield f"R{node} {node} ref {-1 / row[i]:.17g}"
            row[i] = 0
        yield from _sources(node, row, model.n)
    for i, row in enumerate(np.hstack([model.C * size, model.D])):
        yield from _sources(f"y{i + 1}", row, model.n)


def _sources(into: str, row: Array, n: int) -> Iterator[str]:
    """Yield the sources of one row of [A B] or [C D], for a model with n states."""
    for j in np.flatnonzero(row):
        yield _source(into, f"x{j + 1}" if j < n else f"u{j - n + 1}", row[j])
