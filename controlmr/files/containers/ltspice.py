"""Read an AC analysis as LTspice's "Export data as text" writes it.

The first line is "Freq." and the names of the traces. Each further line has a frequency in Hz and
a complex number for each trace, as ``(-3.01e+00dB,-4.5e+01°)`` or as ``5.0e-01,-5.0e-01``. A line
that starts with "Step Information" begins the sweep for another value of a stepped parameter.
"""

from __future__ import annotations

import re

import numpy as np

from ..variables import ResponseSamples, Variables, as_frd
from .text import NUMBER, filled_lines, require_lines

# The degree sign is written in a code page, so any few characters may stand for it.
_VALUE = rf"(?:\({NUMBER}dB,{NUMBER}[^\d\s)]{{0,4}}\)|{NUMBER},{NUMBER})"
_START = re.compile(rf'"?Freq\."?\s.*\n+(?:Step Information.*\n+)?\d\.\d+e[-+]\d+\s+{_VALUE}\s')


def is_ltspice(head: str) -> bool:
    """Return whether a file that starts with this text is LTspice's export of an AC analysis."""
    return bool(_START.match(head.lstrip() + "\n"))


def read_ltspice(text: str) -> Variables:
    """Return the traces as the outputs of one input. Several steps make an array of responses."""
    (_, header), *lines = filled_lines(text)
    traces = header.split()[1:]
    pattern = re.compile(rf"{NUMBER}(?: {_VALUE}){{{len(traces)}}}")
    steps: list[list[list[float]]] = [[]]
    for number, line in lines:
        if line.startswith("Step Information"):
            steps.append([])
            continue
        require_lines([(number, line)], pattern, "hold a frequency and a value for each trace")
        steps[-1].append([float(word) for word in re.findall(NUMBER, line)])
    sweeps = [np.array(rows).T for rows in steps if rows]
    found: Variables = {}
    for k, sweep in enumerate(sweeps, 1):
        x, y = sweep[1::2], sweep[2::2]
        with np.errstate(all="ignore"):  # NaN and inf are refused later
            is_polar = "dB," in text
            response = 10 ** (x / 20) * np.exp(1j * np.radians(y)) if is_polar else x + 1j * y
        samples = ResponseSamples(2 * np.pi * sweep[0], response[:, None])
        found |= as_frd(samples, f"data({k})" if sweeps[1:] else "data", OutputName=traces)
    return found
