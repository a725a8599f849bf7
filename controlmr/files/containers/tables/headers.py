"""Work out from its header what a column of a frequency-response table holds.

`describe_column` finds the quantity, its unit and its sign. It also keeps the words that it does
not understand, because such a word may change the sign or the scale. `unexplained_words` decides
which of those deserve a warning, so the lists of known words need not be complete.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ...variables import FREQUENCY_UNITS

EXAMPLE = "columns=('Hz', 'dB', 'deg') or ('rad/s', 're', 'im')"
"""The example of the argument `columns` that error messages show."""

KINDS = {
    "re": {"re", "real"},
    "im": {"im", "imag", "imaginary"},
    "phase": {"phase", "angle", "ang", "arg", "phi", "ph", "deg", "degree", "degrees"},
    "magnitude": {"magnitude", "mag", "amplitude", "ampl", "amp", "gain", "abs", "db", "modulus"},
    "frequency": {"frequency", "freq", "omega", "f", "w"},
}
"""The words that name each quantity. The first match wins, so "gain phase" is a phase."""

LINEAR = {"abs", "lin", "linear", "ratio", "modulus"}
"""The words that say that a magnitude is not in dB."""

_RADIANS = {"rad", "radian", "radians"}
_NEGATIVE = {"minus", "neg", "negative", "negated"}
_INVERTING = {"loss", "attenuation", "lag", "squared", "power"}  # may invert or square the response
_NEUTRAL = {"in", "of", "part", "unwrapped", "wrapped", "theta", "angular", "speed", "stimulus"}
_UNDERSTOOD = _RADIANS.union(LINEAR, _NEGATIVE, _NEUTRAL, *KINDS.values())
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}

_FREQUENCY_UNIT = re.compile(
    r"(?i)(?<![^\W\d_])([kmgt]?hz|hertz|rpm|rad(?:ians?)?[ /_]*+(?:per[ _]?)?(s|min|h)"
    r"(?:ec|econd|ute|r|our)?)(?![a-z])"
)
_RESCALED = re.compile(r"(?i)log|(?:(?<![a-z])[kmgt][ _]|kilo ?|mega ?|(?:0|[e^]-?\d) ?)h(?:ert)?z")
_RESPONSE_UNIT = re.compile(  # "Ohm" anywhere; one letter only where a unit stands, as in "(mV)"
    rf"(?<![^\W_])([{''.join(_PREFIXES)}]?) ?((?i:ohms?|Ω)(?![^\W_])|[SVAmN](?=[)\]/]|$))", re.M
)
_JOINED = re.compile(  # as in ReS11, FrequencyHz, negImZ or Zreal
    r"(?<![A-Za-z])([Rr]e|[Ii]m|dB|[Ff]req(?:uency)?|[Mm]ag(?:nitude)?|[Gg]ain|[Pp]hase|"
    r"[Aa]ng(?:le)?|[Nn]eg|[Mm]inus|[ZY](?=re|im))(?=[A-Z]|kHz|dB|(?:re(?:al)?|im(?:ag)?)(?![a-z]))"
)
# An impedance analyser writes Z' and Z'' for the real and the imaginary part.
_PRIMES = re.compile(r"(?<![^\W_])[A-Za-z] ?(''|[\"\u2033]|['\u2032])")
# A dash is a minus sign at the start of a line, or where it touches only the word after it.
_MINUS = re.compile(r"^ *- *(?=[\w(|])|(?<=[ (\[_/:])-(?=[^\W\d]|[(°])", re.M)
_TOKEN = re.compile(r"[^\W_]+|[*^%\xd7·]|-(?= ?\w)")
_SYMBOL = re.compile(r"[^\W\d]|[^\W\d]+\d+|ohm|impedance|admittance")  # names a signal: Z, S21, CH2
_RATIO_UNIT = re.compile(r"(?i)[(\[]\s*(\S+/\S+|\w?ohms?|\w?Ω|-|1)\s*[)\]]|(/|in )\w?(ohm|Ω)")


@dataclass(frozen=True)
class Column:
    """What the header says of one column.

    Attributes
    ----------
    name : str
        The header, with its lines joined.
    kind : str
        A key of `KINDS`, or "" for a column that is skipped.
    scale : float
        The factor, with its sign, that takes the numbers to rad/s, radians or a plain number.
    decibels : bool
        Whether the column is a magnitude in dB.
    fault : str
        Why the column cannot be used although its quantity is known, such as a missing unit.
    prefix, unit : str
        The physical unit of a response, such as "m" and "ohm", if the header has one.
    unknown : frozenset of str
        The words and signs that were not understood, in lower case.
    """

    name: str
    kind: str = ""
    scale: float = 1.0
    decibels: bool = False
    fault: str = ""
    prefix: str = ""
    unit: str = ""
    unknown: frozenset[str] = frozenset()


def describe_column(header: str) -> Column:
    """Return what a header says of its column. `header` has a line for each line of the header."""
    name = " ".join(header.split())
    text = _JOINED.sub(r"\1 ", _JOINED.sub(r"\1 ", header[:400]))
    words = set(re.findall("[a-z]+", text.lower()))
    if primes := _PRIMES.search(text):
        words.add("re" if primes[1] in ("'", "\u2032") else "im")
    if "°" in text:
        words.add("deg")
    elif re.search(r"\|.+\|", text):
        words.add("abs")
    radians_per_second = _frequency_unit(text)
    kind = next((kind for kind, known in KINDS.items() if words & known), "")
    kind = kind or ("frequency" if radians_per_second else "phase" if words & _RADIANS else "")
    if not kind:
        return Column(name)

    scale = -1.0 if _MINUS.search(text) or words & _NEGATIVE else 1.0
    text, fault, prefix, unit = _MINUS.sub(" ", text), "", "", ""
    if kind == "frequency":
        scale, text = radians_per_second or 1.0, _FREQUENCY_UNIT.sub(" ", text)
        if not radians_per_second:
            fault = "does not say whether it is in Hz, MHz or rad/s"
    elif kind == "phase":
        degrees = bool(words & {"deg", "degree", "degrees"})
        scale *= np.pi / 180 if degrees else 1.0
        if degrees == bool(words & _RADIANS):
            fault = "does not say whether it is in degrees or radians"
    else:
        is_linear = bool(words & LINEAR or _RATIO_UNIT.search(text))
        is_linear = is_linear and not re.search("(?i)db|log", text)
        if kind == "magnitude" and "db" not in words and not is_linear:
            fault = "does not say whether it is a plain ratio or a ratio in dB"
        if found := _RESPONSE_UNIT.search(text):
            prefix, unit = found[1], found[2] if found[2] in "SVAmN" else "ohm"
            text = f"{text[: found.start()]} {prefix}{unit} {text[found.end() :]}"
    if words & _INVERTING:
        fault = "may hold the response or its inverse, or its square"
    unknown = frozenset(_TOKEN.findall(text.lower())) - _UNDERSTOOD
    decibels = kind == "magnitude" and "db" in words
    return Column(name, kind, scale, decibels, fault, prefix, unit, unknown)


def _frequency_unit(name: str) -> float | None:
    """Return the size in rad/s of the header's unit of frequency, or None if it is not clear.

    "mhz" is not clear, since it may be mHz or MHz. Nor is a unit with a factor, as "1000 Hz".
    """
    found = _FREQUENCY_UNIT.search(name)
    if not found or found[1] == "mhz" or _RESCALED.search(name):
        return None
    if found[1].startswith("mH"):
        return FREQUENCY_UNITS["mHz"]
    unit = (f"rad/{found[2]}" if found[2] else found[1]).lower().replace("hertz", "hz")
    return {key.lower(): size for key, size in FREQUENCY_UNITS.items() if key != "mHz"}[unit]


def in_common_units(columns: list[Column], notes: list[str]) -> list[Column]:
    """Convert the columns whose units differ in their prefix, as mOhm and Ohm, to the plain unit.

    If all the columns with a unit have the same prefix, the response stays in that unit.
    """
    converted = []
    for column in columns:
        prefixes = {other.prefix for other in columns if other.unit == column.unit}
        if len(prefixes) > 1 and column.prefix and not column.decibels:
            factor = _PREFIXES[column.prefix]
            if re.search("mohm|MOHM", column.name):  # a header written in one case
                notes.append(
                    f"the unit of the column {column.name[:60]!r} may be milli or mega, and was "
                    f"read as {factor:g} {column.unit}"
                )
            unknown = column.unknown - {(column.prefix + column.unit).lower()}
            unknown |= {column.unit.lower()}
            column = replace(column, scale=column.scale * factor, unknown=unknown)
        converted.append(column)
    return converted


def unexplained_words(column: Column, partner: Column) -> list[str]:
    """Return the words of a column's header that may change its sign or its scale.

    `partner` is the other column of the same response. A word that both headers have names the
    signal, and is harmless. So is a symbol such as Z or S21, unless the partner has a different
    one. The unit of a magnitude is harmless too, since it is the unit of the whole response.
    """
    own, others = column.unknown - partner.unknown, partner.unknown - column.unknown
    if column.kind == "magnitude" and (unit := _RATIO_UNIT.search(column.name)):
        own -= set(_TOKEN.findall(unit[0].lower())) | {(column.prefix + column.unit).lower()}
    if column.kind == "im" and any(map(_SYMBOL.fullmatch, others)):
        return sorted(own)
    return sorted(word for word in own if not _SYMBOL.fullmatch(word))
