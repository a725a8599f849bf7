"""A Touchstone file, read by scikit-rf. Its `Network` is avoided, since it tries to unpickle."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.warning import filtered
from ..variables import ResponseSamples, Variables, as_frd
from .text import NUMBER, filled_lines, require_lines

_SUFFIX = re.compile(r"(?i)\.(?:[ghsyz]([0-9]{1,6})p|ts)(\.txt|\.gz)?$")
_VERSION_2 = re.compile(r"(?im)^ *+\[version\] *+2")
_DATA = re.compile(rf"{NUMBER}(?: {NUMBER})*+", re.I)
_MUST = "hold numbers, with decimal points and only spaces between them. A comment starts with !"
_OPTIONS = (("ghz", "hz", "khz", "mhz"), tuple("syzgh"), ("ma", "db", "ri"))  # the default first
_NOISE, _TWO_PORT = 5, 9  # numbers in a line of noise parameters, and in one of a two-port's data


def is_touchstone(path: Path, head: str) -> bool:
    return bool(_SUFFIX.search(path.name) or _VERSION_2.search(head))


def read_touchstone(text: str, path: Path, notes: list[str]) -> Variables:
    """The S-parameters, with their reference impedance."""
    try:
        with filtered():
            from skrf import network
            from skrf.io import Touchstone
    except ImportError:
        raise ImportError(
            "it is a Touchstone file, which needs the rf extra: pip install 'controlmr[rf]', "
            "which brings scikit-rf"
        ) from None
    version_2 = bool(_VERSION_2.search(text))
    lines, parameter = _checked_lines(text)
    ports = _ports(lines, path)
    lines = _version_2(lines) if version_2 else _version_1(lines, ports)
    source = io.StringIO("\n".join(lines))
    source.name = f"data.s{ports}p"
    try:
        with filtered(), np.errstate(all="ignore"):
            read = Touchstone(source)
            values, z0 = read.s, read.z0
            if parameter != "s":  # version 1 stores them normalised to the reference
                values = getattr(network, f"{parameter}2s")(values, z0 if version_2 else 1.0)
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise ValueError(
            f"it is cut short, or is not the Touchstone file of a {ports}-port ({error})"
        ) from error
    _check_samples(read, lines, version_2)
    if parameter != "s":
        notes.append(f"its {parameter.upper()}-parameters were converted to S-parameters")
    if np.imag(z0).any() or (z0 != z0[0]).any():
        notes.append(
            "its reference impedance is complex or changes with frequency, so a model of it is no "
            "circuit's. Renormalise it to a resistance first, with scikit-rf's Network.renormalize"
        )
    return as_frd(ResponseSamples(2 * np.pi * read.f, np.moveaxis(values, 0, 2), z0.T))


def _checked_lines(text: str) -> tuple[list[str], str]:
    """The lines with single spaces, and the kind of parameter. scikit-rf is told that it is S."""
    lines, parameter = [], ""
    for number, line in filled_lines(text):
        line = line if line.startswith("!") else line.partition("!")[0].strip()
        if line.startswith("#"):
            if parameter:
                continue
            unit, parameter, form, reference = _options(line, number)
            line = f"# {unit} s {form} r {reference}"
        elif line[0] not in "![":
            require_lines([(number, line)], _DATA, _MUST)
            line = line.lower().replace("d", "e")
        lines.append(line)
    if not parameter:
        raise ValueError("it has no option line to state its units: add one, as # GHz S MA R 50")
    return lines, parameter


def _options(line: str, number: int) -> list[str]:
    """The unit, parameter, format and reference, which may come in any order or be left out."""
    words = line[1:].lower()
    reference = re.search(rf"(?<![a-z])r((?: {NUMBER})++)", words)
    rest = (words.replace(reference[0], " ") if reference else words).split()
    chosen = [next((word for word in rest if word in known), known[0]) for known in _OPTIONS]
    if not set(rest) <= set(chosen):
        raise ValueError(
            f"line {number} is {line[:60]!r}, and must be like # GHz S MA R 50. A comment starts "
            "with !"
        )
    return [*chosen, reference[1] if reference else "50"]


def _ports(lines: list[str], path: Path) -> int:
    stated = re.search(r"(?im)^\[number of ports\] ?([0-9]{1,6})$", "\n".join(lines))
    found = stated or _SUFFIX.search(path.name)
    if not (found and found[1] and int(found[1])):
        raise ValueError("it states no number of ports: give it an extension such as .s2p")
    ports = int(found[1])
    if sum(map(_count, lines)) <= ports * (ports + 1):
        raise ValueError(f"it has too few numbers for one sample of a {ports}-port")
    return ports


def _count(line: str) -> int:
    """How many numbers a line of data has."""
    return 0 if line[0] in "!#[" else line.count(" ") + 1


def _version_1(lines: list[str], ports: int) -> list[str]:
    """scikit-rf takes whatever follows a fall in a two-port's frequency for noise parameters."""
    data = [line for line in lines if _count(line)]
    if ports != 2 or _count(data[0]) != _TWO_PORT:
        return lines
    samples = [line for line in data if _count(line) == _TWO_PORT]
    noise = data[len(samples) :]
    top = max(float(line.split()[0]) for line in samples)
    if noise and ({*map(_count, noise)} != {_NOISE} or float(noise[0].split()[0]) > top):
        raise ValueError("it is cut short, or a line has not the 9 numbers of a two-port's sample")
    return ["[Version] 2.0", *(line for line in lines if _count(line) != _NOISE)]


def _version_2(lines: list[str]) -> list[str]:
    """scikit-rf would transpose a two-port's triangle before it fills in the other."""
    if not any(re.match(r"(?i)\[matrix format\] (lower|upper)", line) for line in lines):
        return lines
    rest = [line for line in lines if not line.lower().startswith("[two-port data order]")]
    return ["[Version] 2.0", "[Two-Port Data Order] 12_21", *rest]


def _check_samples(read: Any, lines: list[str], version_2: bool) -> None:
    """In version 1 each sample starts a line, which alone has an odd count of numbers."""
    stated = read.frequency_nb if version_2 else sum(_count(line) % 2 for line in lines)
    if read.noise is not None and not version_2:
        stated -= len(read.noise) if read.noise.shape[1] == _NOISE else 0
    if stated not in (None, len(read.f)) or read.z0.shape != read.s.shape[:2]:
        raise ValueError(
            f"it is cut short, or is not the Touchstone file of a {read.rank}-port: its numbers "
            f"make {len(read.f)} samples, and it lists {stated}"
        )
    if not (np.isfinite(read.z0) & (read.z0 != 0) & (read.z0.real >= 0)).all():
        raise ValueError("its reference impedance must be positive: correct the option line")
