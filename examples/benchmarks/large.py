"""Time and memory on large sparse models: `python large.py DATA_FOLDER`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from common import markdown, peak_gigabytes
from scipy import sparse

import controlmr as mr

RAIL, RAIL_TEMPERATURES = "rail_1357", "rail_1357, with temperatures as outputs"
CONVECTION = "2-D convection and diffusion"
SIDES = (100, 178, 317)
GROWTH_SIDES = (100, 317, 563, 1000)
PEER_STATES = 110_000  # above this, pyMOR is left out for the time that it takes
CASES = [
    (RAIL, "hinf_reduce", 10),
    (RAIL_TEMPERATURES, "positive_reduce", 10),
    (CONVECTION, "hinf_reduce", 10),
    *((side, "positive_reduce", 6) for side in SIDES),
]


def convection(side: int = 100) -> Any:
    """A square with a flow across it, heated on a strip upstream and measured on one downstream."""

    def line(speed: float) -> Any:
        diffusion, drift = (side + 1.0) ** 2, speed * (side + 1) / 2
        bands = [diffusion + drift, -2 * diffusion, diffusion - drift]
        return sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(side, side))

    along = np.linspace(0, 1, side)
    heated, measured = (np.repeat(abs(along - x) < 0.1, side)[:, None] * 1.0 for x in (0.2, 0.8))
    E, A = sparse.eye_array(side**2), sparse.kronsum(line(10), line(30))
    return mr.descriptor(E, A, heated, measured.T / side**2, sparse=True)


def model(data: Path, which: str | int) -> Any:
    if isinstance(which, int):
        return mr.gallery.heat_2d(which)
    if which == CONVECTION:
        return convection()
    rail = mr.load(data / "other" / "rail_1357.mat", sparse=True)
    if which == RAIL:
        return rail
    # The benchmark's outputs are differences of temperatures, which no positive model can follow.
    return rail.with_(C=rail.C.with_(matrix=abs(rail.C.matrix)))


def row(data: Path, which: str | int, reducer: str, order: int) -> list[Any]:
    """One reduction of one model."""
    large = model(data, which)
    began = time.process_time()
    report = getattr(mr, reducer)(large, order, full_output=True)[1]
    seconds = time.process_time() - began
    report.verify()
    return [
        "2-D heat" if isinstance(which, int) else which,
        f"{large.order:,}",
        f"`{reducer}`",
        order,
        report.error,
        f"{report.bound / report.error:.4f}",
        report.lower_bound,
        f"{report.first_stage_error:.0e}",
        f"{seconds:.0f}",
        f"{peak_gigabytes():.2f}",
    ]


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process of its own, so that the peak memory is its own too."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def table(data_folder: str | Path) -> str:
    rows = [alone(row, Path(data_folder), *case) for case in CASES]
    header = ["Model", "States", "Reducer", "Order", "Error", "Bound over error", "Floor"]
    return markdown([*header, "First stage", "CPU time (s)", "Memory (GB)"], rows)


def certified(side: int) -> tuple[list[Any], float]:
    """The figures and the time of `hinf_reduce` to order 6."""
    plate = mr.gallery.heat_2d(side)
    began = time.process_time()
    report = mr.hinf_reduce(plate, 6, full_output=True)[1]
    seconds = time.process_time() - began
    share = report.first_stage_error / mr.norm(report.reduced, "inf")
    figures = [report.error, report.lower_bound, f"{report.bound / report.error:.7f}"]
    return [*figures, f"{share:.0e}", f"{seconds:.1f}", f"{peak_gigabytes():.2f}"], seconds


def peer(side: int) -> float:
    """The time of pyMOR's balanced truncation to the same order, with its default solvers."""
    from pymor.core.logger import set_log_levels
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    plate = mr.gallery.heat_2d(side)
    began = time.process_time()
    BTReductor(plate).reduce(6)
    return time.process_time() - began


def growth_table(sides: Sequence[int] = GROWTH_SIDES) -> str:
    """How time and memory grow on the 2-D heat model, and the time against that of pyMOR."""
    rows = []
    for side in sides:
        figures, seconds = alone(certified, side)
        other = alone(peer, side) if side**2 <= PEER_STATES else None
        against = [f"{other:.1f}", f"{seconds / other:.2f}"] if other else [None, None]
        rows.append([f"{side**2:,}", *figures, *against])
    header = ["States", "Error", "Floor", "Bound over error", "First stage over peak"]
    return markdown([*header, "CPU time (s)", "Memory (GB)", "`BTReductor` (s)", "Ratio"], rows)


if __name__ == "__main__":
    print(table(sys.argv[1]), growth_table(), sep="\n\n")
