"""Read the model objects of MATLAB and Octave into the variables that describe them.

`READERS` has a function for each class. It takes the object's private properties, and returns
either the matrices A to E or one entry "transfer", with a transfer matrix or frequency-response
samples.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ..variables import CLASS, FREQUENCY_UNITS, ResponseSamples, Transfer

Properties = dict[str, Any]

_SPARSE = "a sparse model whose layout is not known: save its matrices, from {}data(sys)"
UNREAD = {
    "uss": "uncertain in named parameters, which controlmr does not hold: save sys.NominalValue, "
    "or usample(sys, n) for a list of models",
    "genss": "made of tunable blocks: save ss(sys), which has their current values",
    "sparss": _SPARSE.format("sparss"),
    "mechss": _SPARSE.format("mechss"),
    **dict.fromkeys(("idfrd", "ufrd", "genfrd"), "of a class that is not read: save frd(sys)"),
    **dict.fromkeys(
        ("idpoly", "idgrey", "pid2", "pidstd2"),
        "of a class that is not read: save ss(sys)",
    ),
}
"""The classes of model that are not read, each with the reason and the remedy."""


def members(model: Any) -> list[Properties]:
    """Return the fields of a model, or of each model of an array. An unknown layout raises."""
    outer = _properties(model)
    if "lti" in outer:
        return [_octave(model.classname, outer)]
    shared = {
        key: outer.get(f"{key}_", outer.get(key))
        for key in ("InputName", "OutputName", "Name", "TimeUnit", "FrequencyUnit")
    }
    fields = []
    for member in _each(outer["Data_"]):
        data = _properties(member)
        delays = _properties(data["Delay"])
        roles = {"Input": "Input", "Output": "Output", "IO": "io", "Internal": "Internal"}
        common = {f"{roles[key]}Delay": value for key, value in delays.items()}
        common |= {CLASS: [model.classname], "Ts": data["Ts"]}
        fields.append(shared | common | READERS[model.classname](shared | data))
    return fields


def _properties(value: Any) -> Properties:
    """Return the fields of an object from mat-io, of an old-style object, or of a struct."""
    if hasattr(value, "properties"):
        return value.properties
    (record,) = np.asarray(value).ravel()
    return {name: record[name] for name in value.dtype.names}


def _each(objects: Any) -> list[Any]:
    return list(objects.ravel("F")) if isinstance(objects, np.ndarray) else [objects]


def _vector(value: Any) -> Any:
    return np.ravel(value) + 0.0


def _grid(entry: Callable[..., tuple[Any, ...]], *cells: Any) -> Properties:
    """Build a transfer matrix by calling `entry` on matching elements of the cell arrays."""
    rows = zip(*cells, strict=True)
    return {"transfer": Transfer([[entry(*e) for e in zip(*row, strict=True)] for row in rows])}


def _ss(data: Properties) -> Properties:
    return {key.upper(): data[key] for key in "abcde"} | {"StateName": data.get("StateName")}


def _tf(data: Properties) -> Properties:
    return _grid(lambda num, den: (_vector(num), _vector(den)), data["num"], data["den"])


def _zpk(data: Properties) -> Properties:
    return _grid(lambda z, p, k: (_vector(z), _vector(p), k + 0.0), *(data[key] for key in "zpk"))


def _pid(data: Properties) -> Properties:
    """Return the transfer function Kp + Ki I + Kd / (Tf + D) of a pid or pidstd object.

    In continuous time I and D are 1/s. In discrete time each is the integrator that the object
    names: forward Euler, backward Euler or trapezoidal.
    """
    gains = {key: np.asarray(data[key]).item() for key in data.keys() & _GAINS}
    Kp, step = gains["Kp"], abs(np.asarray(data["Ts"]).item())
    if "Ti" in gains:  # the standard form
        Ki, Kd, Tf = Kp / gains["Ti"], Kp * gains["Td"], gains["Td"] / gains["N"]
    else:
        Ki, Kd, Tf = gains["Ki"], gains["Kd"], gains["Tf"]
    formulas = {"F": [0, step], "B": [step, 0], "T": [step / 2, step / 2]}
    integral, derivative = (
        np.array(formulas[str(data[key][0])[0]] if step else [0, 1.0])
        for key in ("IFormula", "DFormula")
    )
    pole = np.array([1.0, -1.0 if step else 0.0])
    num, den = _vector(Kp), np.ones(1)
    for top, bottom in ((Ki * integral, pole), (Kd * pole, Tf * pole + derivative)):
        if top.any():
            num = np.polyadd(np.convolve(num, bottom), np.convolve(top, den))
            den = np.convolve(den, bottom)
    return {"transfer": Transfer([[(num, den)]])}


_GAINS = {"Kp", "Ki", "Kd", "Tf", "Ti", "Td", "N"}


def _parameter(structure: Any, *names: str) -> Any:
    """Return the value of an identified parameter, under any of the names that it has had."""
    known = {key.lower(): value for key, value in _properties(structure).items()}
    return _properties(known[next((n for n in names if n in known), names[0])])["Value_"]


def _idss(data: Properties) -> Properties:
    """Return the response to the measured inputs, without the noise model, as ``ss(sys)`` does."""
    matrices = {key.upper(): _parameter(data["Structure"], key) for key in "abcd"}
    return matrices | {"StateName": _properties(data["Structure"]).get("StateName")}


def _idtf(data: Properties) -> Properties:
    def entry(structure: Any) -> tuple[Any, Any]:
        num = _vector(_parameter(structure, "numerator", "num"))
        den = _vector(_parameter(structure, "denominator", "den"))
        if not np.any(data["Ts"]):
            return num, den
        length = max(len(num), len(den))  # ascending powers of 1/z
        return np.pad(num, (0, length - len(num))), np.pad(den, (0, length - len(den)))

    return _identified(data, entry, lambda structure: _parameter(structure, "iodelay").item())


def _idproc(data: Properties) -> Properties:
    """Return the process model Kp (1 + Tz s) exp(-Td s) / d(s).

    The denominator d has any of the factors s, 1 + Tp s and 1 + 2 Zeta Tw s + (Tw s)^2.
    """

    def value(structure: Any, name: str) -> float:
        is_used = hasattr(_properties(structure)[name], "properties")
        return _parameter(structure, name.lower()).item() if is_used else 0.0

    def entry(structure: Any) -> tuple[Any, Any]:
        Kp, Tz, Tw, Zeta = (value(structure, name) for name in ("Kp", "Tz", "Tw", "Zeta"))
        factors = [[value(structure, f"Tp{k}"), 1.0] for k in (1, 2, 3)]
        factors += [[1.0, 0.0]] if np.any(_properties(structure)["Integration"]) else []
        pair = np.array([Tw**2, 2 * Zeta * Tw, 1.0])
        return Kp * np.array([Tz, 1.0]), reduce(lambda a, b: np.convolve(a, b), factors, pair)

    return _identified(data, entry, lambda structure: value(structure, "Td"))


def _identified(
    data: Properties, entry: Callable[[Any], tuple[Any, Any]], delay: Callable[[Any], float]
) -> Properties:
    """Return an identified transfer matrix and its delays, from one structure for each entry."""
    structures = np.atleast_2d(data["Structure"])
    delays = np.array([[delay(one) for one in row] for row in structures])
    return _grid(entry, structures) | {"ioDelay": delays}


_SECONDS = {
    **{"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0},
    **{"minutes": 60.0, "hours": 3600.0, "days": 86400.0, "weeks": 604800.0},
}


def _frd(data: Properties) -> Properties:
    """Return the samples, with frequency in radians per TimeUnit. An empty unit is the default."""

    def unit(key: str) -> str:
        return str(np.ravel(data[key])[0]) if data.get(key) is not None and data[key].size else ""

    name = unit("FrequencyUnit") or unit("FreqUnits") or "rad/TimeUnit"
    scale = {"rad/TimeUnit": 1.0, "cycles/TimeUnit": 2 * np.pi}.get(name) or (
        FREQUENCY_UNITS[name] * _SECONDS[unit("TimeUnit") or "seconds"]
    )
    omega, response = scale * _vector(data["Frequency"]), data["Response"]
    samples = ResponseSamples(omega, response.reshape(*response.shape[:2], len(omega)))
    return {"transfer": samples, "FrequencyUnit": None}


READERS: dict[str, Callable[[Properties], Properties]] = {
    "ss": _ss,
    "tf": _tf,
    "zpk": _zpk,
    "pid": _pid,
    "pidstd": _pid,
    "idss": _idss,
    "idtf": _idtf,
    "idproc": _idproc,
    "frd": _frd,
}


def _octave(classname: str, data: Properties) -> Properties:
    """Return the fields of an ss or tf object of Octave's control package."""
    lti = _properties(data["lti"])
    if any(np.any(value) for key, value in lti.items() if "delay" in key.lower()):
        raise ValueError("delays in an unknown layout")
    if classname == "tf":
        fields = _grid(
            lambda *pair: tuple(_vector(_properties(one)["poly"]) for one in pair),
            data["num"],
            data["den"],
        )
    else:
        fields = _ss(data) | {"StateName": data["stname"]}
    names = {"InputName": lti["inname"], "OutputName": lti["outname"], "Name": lti["name"]}
    static = np.any(lti["tsam"] == -2)  # a gain, which suits either time base
    return fields | names | {CLASS: [classname], "Ts": None if static else lti["tsam"]}
