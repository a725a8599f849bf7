"""Read a Touchstone file of version 1 or 2.

scikit-rf's `Touchstone` class converts the numbers. Its `Network` is avoided, since that tries to
unpickle the file. The text is first checked and brought to the plain layout that scikit-rf reads
correctly: no comments, no information block, and the ports in the file's own order.
"""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.realization import Array
from ...numerics.warning import filtered
from ..variables import ResponseSamples, Variables, as_frd
from .text import NUMBER, filled_lines, require_lines

_SUFFIX = re.compile(r"(?i)\.(?:[ghsyz]([0-9]{1,6})p|ts)(\.txt|\.gz)?$")
_VERSION_2 = re.compile(r"(?im)^[ \t]*+\[version\][ \t]*+2")
_DATA = re.compile(rf"{NUMBER}(?: {NUMBER})*+", re.I)
_MODE = re.compile(r"S[0-9]{1,6}|[DC][0-9]{1,6},[0-9]{1,6}")
# HFSS writes the port impedances of each sample as a comment of numbers, on one line or several.
_PORT_IMPEDANCES = re.compile(
    rf"(?im)^! port impedance((?: ?{NUMBER})++(?:\n!(?: ?{NUMBER})++$)*+)$"
)
_MUST = "hold numbers, with decimal points and only spaces between them. A comment starts with !"
_OPTIONS = (("ghz", "hz", "khz", "mhz"), tuple("syzgh"), ("ma", "db", "ri"))  # the default first
_NOISE_COUNT = 5  # the numbers in a line of noise parameters
_TWO_PORT_COUNT = 9  # the numbers in a sample of a two-port


def is_touchstone(path: Path, head: str) -> bool:
    """Return whether the extension, or the first lines of text, mark a Touchstone file."""
    return bool(_SUFFIX.search(path.name) or _VERSION_2.search(head))


def read_touchstone(text: str, path: Path, notes: list[str]) -> Variables:
    """Return the S-parameters, with their reference impedance and any mixed-mode port names."""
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
    lines, parameter, modes = _checked_lines(text)
    ports = _port_count(lines, path)
    lines = _plain_version_2(lines, ports) if version_2 else _plain_version_1(lines, ports)
    source = io.StringIO("\n".join(lines))
    source.name = f"data.s{ports}p"
    try:
        with filtered(), np.errstate(all="ignore"):
            read = Touchstone(source)
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise ValueError(
            f"it is cut short, or is not the Touchstone file of a {ports}-port ({error})"
        ) from error
    _check_sample_count(read, lines, version_2)
    values, z0 = read.s, _reference_impedance(text, read.z0)
    if modes:
        z0 = _mixed_mode_reference(modes, z0)
    if parameter != "s":
        try:
            with filtered(), np.errstate(all="ignore"):
                # Version 1 stores these parameters normalised to the reference impedance.
                values = getattr(network, f"{parameter}2s")(values, z0 if version_2 else 1.0)
        except Exception as error:
            raise ValueError(
                f"its {parameter.upper()}-parameters have no S-parameters ({error})"
            ) from error
        notes.append(f"its {parameter.upper()}-parameters were converted to S-parameters")
    if np.imag(z0).any() or (z0 != z0[0]).any():
        notes.append(
            "its reference impedance is complex or changes with frequency, so a model of it is no "
            "circuit's. Renormalise it to a resistance first, with scikit-rf's Network.renormalize"
        )
    samples = ResponseSamples(2 * np.pi * read.f, np.moveaxis(values, 0, 2), z0.T)
    return as_frd(samples, InputName=modes, OutputName=modes)


def _checked_lines(text: str) -> tuple[list[str], str, list[str]]:
    """Return the lines for scikit-rf, the kind of parameter, and the names of mixed-mode ports.

    The option line always says S, so that scikit-rf converts nothing. The mixed-mode order is
    taken out, so that it does not reorder the ports.
    """
    lines: list[str] = []
    modes: list[str] = []
    parameter = section = ""
    for number, line in filled_lines(text):
        line = line.partition("!")[0].strip()
        if section == "[begin information" and not line.lower().startswith("[end information]"):
            continue
        if line.startswith("["):
            section, _, rest = line.lower().partition("]")
            line = f"{section}] {rest.strip()}".strip()
        if not line or section.endswith(" information"):
            section = section.replace("[end information", "")
        elif line.startswith("#"):
            if not parameter:  # the standard ignores any later option line
                unit, parameter, form, reference = _options(line, number)
                lines.append(f"# {unit} s {form} r {reference}")
        elif section == "[mixed-mode order" and not line[0].isdigit():
            modes += line.rpartition("]")[2].upper().replace(", ", ",").split()
        elif line.startswith("["):
            lines.append(line)
        else:
            require_lines([(number, line)], _DATA, _MUST)
            lines.append(line.lower().replace("d", "e"))
    if section == "[begin information":
        raise ValueError("it has [Begin Information] and no [End Information]: add that line")
    if not parameter:
        raise ValueError("it has no option line to state its units: add one, as # GHz S MA R 50")
    return lines, parameter, modes


def _options(line: str, number: int) -> list[str]:
    """Return the unit, parameter, format and reference. They come in any order, or are left out."""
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


def _port_count(lines: list[str], path: Path) -> int:
    """Return the number of ports that the file states, or else its extension."""
    stated = re.search(r"(?m)^\[number of ports\] ([0-9]{1,6})$", "\n".join(lines))
    found = stated or _SUFFIX.search(path.name)
    if not (found and found[1] and int(found[1])):
        raise ValueError("it states no number of ports: give it an extension such as .s2p")
    ports = int(found[1])
    if sum(map(_count, lines)) <= ports * (ports + 1):
        raise ValueError(f"it has too few numbers for one sample of a {ports}-port")
    return ports


def _count(line: str) -> int:
    """Return how many numbers a line of data has, and 0 for any other line."""
    return 0 if line[0] in "#[" else line.count(" ") + 1


def _plain_version_1(lines: list[str], ports: int) -> list[str]:
    """Remove a two-port's noise parameters, and mark the rest as version 2.

    In version 1, scikit-rf takes whatever follows a fall in frequency for noise parameters. It
    would drop samples of a sweep that is not sorted.
    """
    data = [line for line in lines if _count(line)]
    if ports != 2 or _count(data[0]) != _TWO_PORT_COUNT:
        return lines
    samples = [line for line in data if _count(line) == _TWO_PORT_COUNT]
    noise = data[len(samples) :]
    top = max(float(line.split()[0]) for line in samples)
    if noise and ({*map(_count, noise)} != {_NOISE_COUNT} or float(noise[0].split()[0]) > top):
        raise ValueError("it is cut short, or a line has not the 9 numbers of a two-port's sample")
    return ["[Version] 2.0", *(line for line in lines if _count(line) != _NOISE_COUNT)]


def _plain_version_2(lines: list[str], ports: int) -> list[str]:
    """Put each sample on a line of its own. Version 2 allows a line break between any numbers.

    For a triangular matrix the two-port order is fixed as well, since scikit-rf would transpose
    the stored triangle before it fills in the other.
    """
    is_triangle = any(re.match(r"\[matrix format\] (lower|upper)", line) for line in lines)
    if "[network data]" in lines:
        start = lines.index("[network data]") + 1
        end = next((k for k in range(start, len(lines)) if not _count(lines[k])), len(lines))
        numbers = " ".join(lines[start:end]).split()
        size = 1 + (ports * (ports + 1) if is_triangle else 2 * ports**2)
        samples = [" ".join(numbers[k : k + size]) for k in range(0, len(numbers), size)]
        lines = [*lines[:start], *samples, *lines[end:]]
    if not is_triangle:
        return lines
    rest = [line for line in lines if not line.startswith("[two-port data order]")]
    return ["[Version] 2.0", "[Two-Port Data Order] 12_21", *rest]


def _check_sample_count(read: Any, lines: list[str], version_2: bool) -> None:
    """Raise unless scikit-rf found as many samples as the file has.

    Version 2 states the number. In version 1 each sample starts a line with its frequency, and
    only such a line has an odd count of numbers.
    """
    stated = read.frequency_nb if version_2 else sum(_count(line) % 2 for line in lines)
    if read.noise is not None and not version_2:
        stated -= len(read.noise) if read.noise.shape[1] == _NOISE_COUNT else 0
    if stated not in (None, len(read.f)) or not len(read.f):
        raise ValueError(
            f"it is cut short, or is not the Touchstone file of a {read.rank}-port: its numbers "
            f"make {len(read.f)} samples, and it lists {stated}"
        )


def _reference_impedance(text: str, stated: Array) -> Array:
    """Return the reference impedance, with a row for each sample and a column for each port.

    It is `stated`, from the option line or [Reference], unless a field solver has written a
    comment of port impedances with each sample. Such a comment has a real and an imaginary part
    for each port, or for each entry of a matrix whose diagonal is used. A single comment in a
    file with several samples is only a remark.
    """
    (samples, ports), z0 = stated.shape, stated
    comments = "\n".join(line for _, line in filled_lines(text.lower()))
    blocks = [re.findall(NUMBER, block) for block in _PORT_IMPEDANCES.findall(comments)]
    blocks = [block for block in blocks if len(block) in (2 * ports, 2 * ports**2)]
    if len(blocks) == samples:
        rows = [np.array([x.replace("d", "e") for x in block], float) for block in blocks]
        z0 = np.array(
            [row.view(complex)[:: 1 if len(row) == 2 * ports else ports + 1] for row in rows]
        )
    elif blocks[1:]:
        raise ValueError(
            f"it is cut short: it has {samples} samples, {len(blocks)} port impedances"
        )
    if not (np.isfinite(z0) & (z0 != 0) & (z0.real >= 0)).all():
        raise ValueError("its reference impedance must be positive: correct the option line")
    return z0


def _mixed_mode_reference(modes: list[str], z0: Array) -> Array:
    """Return the reference impedance of each mixed-mode port, from those of the single ports.

    A differential port such as "D1,2" has its two ports in series, so 2 z0. A common-mode port
    "C1,2" has them in parallel, so z0 / 2. A single-ended port "S3" keeps its own.
    """
    ports = z0.shape[1]
    members = [[int(k) - 1 for k in re.findall("[0-9]{1,6}", mode)] for mode in modes]
    is_complete = len(set(modes)) == len(modes) == ports and all(map(_MODE.fullmatch, modes))
    if not is_complete or {k for member in members for k in member} != set(range(ports)):
        raise ValueError(
            f"its [Mixed-Mode Order] is {' '.join(modes)[:60]!r}, and must have one name for each "
            f"of its {ports} ports, such as D1,2 C1,2 S3"
        )
    factors = [{"D": 2.0, "C": 0.5, "S": 1.0}[mode[0]] for mode in modes]
    return np.column_stack([z0[:, member].mean(axis=1) for member in members]) * factors
