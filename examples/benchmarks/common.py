"""What the benchmarks share: the SLICOT rows, timing, pyMOR set-up and Markdown tables."""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import controlmr as mr

SLICOT_ROWS = [
    ("build", 10),
    ("build", 30),
    ("heat-cont", 4),
    ("pde", 2),
    ("beam", 12),
    ("CDplayer", 12),
    ("iss", 20),
]


def slicot(data: Path, name: str) -> Any:
    return mr.load(data / "slicot" / f"{name}.mat")


def timed(
    call: Callable[..., Any], *args: Any, repeat: int = 1, **keywords: Any
) -> tuple[Any, float]:
    """The result of a call, and the least of its wall-clock times."""
    seconds = []
    for _ in range(repeat):
        began = time.perf_counter()
        result = call(*args, **keywords)
        seconds.append(time.perf_counter() - began)
    return result, min(seconds)


def to_pymor(sys: Any) -> Any:
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel

    set_log_levels({"pymor": "ERROR"})
    return LTIModel.from_matrices(sys.A, sys.B, sys.C)


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table. Floats get four significant digits, and None an empty cell."""

    def line(cells: Sequence[Any]) -> str:
        texts = ("" if c is None else f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells)
        return f"| {' | '.join(texts)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def peak_gigabytes() -> float:
    """The most memory that this process has held. On Linux, ru_maxrss includes the parent's."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
