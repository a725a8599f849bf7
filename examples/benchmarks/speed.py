"""Run times, as ratios against a peer in the same run."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import control
import numpy as np
from common import SLICOT_ROWS, markdown, peak_gigabytes, slicot, timed, to_pymor
from scipy.linalg import block_diag

import controlmr as mr


def _pymor_with_error(plant: Any, order: int) -> float:
    from pymor.reductors.bt import BTReductor

    model = to_pymor(plant)
    return (model - BTReductor(model).reduce(order)).hinf_norm()


def _control_with_error(plant: Any, order: int) -> float:
    return control.norm(plant - control.balred(plant, order), "inf")


def _with_report(plant: Any, order: int) -> Any:
    return mr.hinf_reduce(plant, order, full_output=True)[1]


def slicot_table(data: Path) -> str:
    calls = (_with_report, _pymor_with_error, _control_with_error, mr.balred, control.balred)
    plants = [(slicot(data, name), order) for name, order in SLICOT_ROWS]
    times = np.array([[timed(call, *row, repeat=3)[1] for call in calls] for row in plants])
    rows = [
        [*label, *(f"{t:.3f}" for t in row)]
        for label, row in zip(
            [*SLICOT_ROWS, ("all", None)], [*times, times.sum(axis=0)], strict=True
        )
    ]
    header = ["`hinf_reduce`", "pyMOR, with error", "python-control, with error"]
    header = ["Model", "Order", *header, "`mr.balred`", "`control.balred`"]

    ours, pymor, control_time, balred, control_balred = times.sum(axis=0)
    iss, orders = plants[-1][0], list(range(2, 22, 2))
    ten, their_ten = (timed(call, iss, orders, repeat=3)[1] for call in (mr.balred, control.balred))
    ratios = [
        ["`hinf_reduce` over pyMOR's truncation and error norm", ours / pymor],
        ["`hinf_reduce` over `control.balred` and `control.norm`", ours / control_time],
        ["`mr.balred` over `control.balred`", balred / control_balred],
        ["the same, for ten orders of iss", ten / their_ten],
    ]
    shown = ([label, f"{ratio:.2f}"] for label, ratio in ratios)
    return f"{markdown(header, rows)}\n\n{markdown(['Total time', 'Ratio'], shown)}"


def structure(modes: int = 60, channels: int = 8) -> Any:
    """Modes of 2% damping that fade slowly, with colocated forces and positions."""
    k = np.arange(1, modes + 1)
    omega = 1.5 * k**0.9
    primes = [n for n in range(2, 100) if all(n % d for d in range(2, n))][:channels]
    shapes = np.sin(np.outer(k, np.pi * np.sqrt(primes) % np.pi)) * np.sqrt(omega)[:, None]
    A = block_diag(*[[[0, 1], [-w * w, -0.04 * w]] for w in omega])
    return control.ss(A, np.kron(shapes, [[0], [1]]), np.kron(shapes.T, [[1, 0]]), 0)


def _gallery(name: str, *arguments: int) -> Any:
    return getattr(mr.gallery, name)(*arguments)


def _measured(make: Callable[[], Any], order: int) -> dict[str, Any]:
    plant = make()
    mr.hinf_reduce(mr.gallery.heat_chain(4), 1)  # whatever is loaded at first use
    began = time.process_time()
    report = mr.hinf_reduce(plant, order, full_output=True)[1]
    return {
        "seconds": time.process_time() - began,
        "megabytes": round(1000 * peak_gigabytes()),
        "states": plant.nstates,
        **{name: getattr(report, name) for name in ("error", "bound", "lower_bound")},
    }


def _alone(make: Callable[[], Any], order: int) -> SimpleNamespace:
    """One reduction in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return SimpleNamespace(**pool.submit(_measured, make, order).result())


def size_table(_: Path) -> str:
    cases = [(("penzl_fom",), 10), (("heated_rod", 100), 2), (("heated_rod", 1000), 2)]
    runs = [_alone(partial(_gallery, *model), order) for model, order in cases]
    rows = [
        [
            f"`{model[0]}`",
            run.states,
            order,
            run.error,
            run.bound,
            f"{run.seconds:.1f}",
            run.megabytes,
        ]
        for (model, order), run in zip(cases, runs, strict=True)
    ]
    table = markdown(["Model", "States", "Order", "Error", "Bound", "Seconds", "Peak MB"], rows)
    ratio = runs[2].seconds / runs[1].seconds
    return f"{table}\n\nThe rod takes {ratio:.1f} times as long at 1000 states as at 100."


def growth_table(_: Path) -> str:
    """How a plain fit grows with the order and the channels, on a structure of 200 states."""
    rows = []
    for channels, order in product((1, 4, 20), (10, 40, 100)):
        run = _alone(partial(structure, 100, channels), order)
        ratio = f"{run.error / run.lower_bound:.2f}"
        rows.append([channels, order, ratio, f"{run.seconds:.1f}", run.megabytes])
    return markdown(["Channels", "Order", "Error over floor", "Seconds", "Peak MB"], rows)


def harder_table(data: Path) -> str:
    """High orders and many channels, against python-control's truncation and its error norm."""
    cases = [("iss", slicot(data, "iss"), 60, mr.hinf_reduce)]
    cases += [("eight channels", structure(), order, mr.hinf_reduce) for order in (20, 40)]
    cases += [("eight channels", structure(), 20, mr.ifni_reduce)]
    rows = []
    for name, plant, order, reducer in cases:
        (_, report), seconds = timed(reducer, plant, order, full_output=True)
        error, baseline = timed(_control_with_error, plant, order, repeat=3)
        ratios = f"{report.error / error:.2f}", f"{seconds / baseline:.0f}"
        rows.append([name, f"`{reducer.__name__}`", order, report.error, f"{seconds:.1f}", *ratios])
    header = ["Model", "Reducer", "Order", "Error", "Seconds"]
    return markdown([*header, "Error over python-control's", "Time over python-control's"], rows)
