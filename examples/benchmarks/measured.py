"""Fits to measured data beside vector fitting and the Loewner framework, and how the time grows."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import control
import numpy as np
from common import markdown
from scipy.linalg import block_diag

import controlmr as mr

FILES = [
    ("ring_slot.s2p", 4),
    ("ring_slot_measured.s1p", 4),
    ("190ghz_tx_measured.S2P", 16),
    ("Agilent_E5071B.s4p", 84),
]


def _timed(call: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(*args, **keywords), time.process_time() - began


def _errors(model: control.StateSpace, data: Any) -> np.ndarray:
    return np.linalg.norm(model(1j * data.omega, squeeze=False) - data.frdata, 2, (0, 1))


def _peer(data: Any) -> Any:
    from skrf import Frequency, Network
    from skrf.vectorFitting import VectorFitting

    frequency = Frequency.from_f(data.omega / (2 * np.pi), unit="Hz")
    return VectorFitting(Network(frequency=frequency, s=np.moveaxis(data.frdata, 2, 0)))


def _vector_fitting(data: Any, order: int) -> control.StateSpace:
    """scikit-rf's, with a state for each pole and port, and the better of two kinds of start."""
    (pairs, real), models = divmod(order // data.ninputs, 2), []
    for moved in (0, 1):
        fitting = _peer(data)
        fitting.vector_fit(n_poles_real=real + 2 * moved, n_poles_cmplx=pairs - moved)
        models.append(control.ss(*fitting._get_ABCDE()[:4]))
    return min(models, key=lambda model: _errors(model, data).max())


def _loewner(data: Any, order: int) -> control.StateSpace:
    from pymor.core.logger import set_log_levels
    from pymor.reductors.loewner import LoewnerReductor

    set_log_levels({"pymor": "ERROR"})
    top = data.omega[-1]
    reductor = LoewnerReductor(1j * data.omega / top, np.moveaxis(data.frdata, 2, 0))
    A, B, C, _, E = reductor.reduce(r=order).to_abcde_matrices()
    return control.ss(*(top * np.linalg.solve(E, M).real for M in (A, B)), C.real, 0)


def _cell(model: control.StateSpace, data: Any, seconds: float) -> str:
    if model.poles().real.max() >= 0:
        state = "unstable"
    else:
        state = "passive" if mr.is_passive(model, "scattering") else "not passive"
    return f"{_errors(model, data).max():.4g}, {state}, {seconds:.1f} s"


def files_table(data: Path) -> str:
    """The worst error at the samples; and at those that a fit to every second one has not seen."""
    rows = []
    for name, order in FILES:
        samples, cells = mr.load(data / "measured" / name), []
        is_active = np.linalg.norm(samples.frdata, 2, (0, 1)).max() > 1
        for fit in (_vector_fitting, _loewner, mr.hinf_reduce, mr.passive_reduce):
            if fit is mr.passive_reduce and is_active:
                cells.append(None)
                continue
            model, seconds = _timed(fit, samples, order)
            cells.append(_cell(model, samples, seconds))
        half = control.frd(samples.frdata[..., ::2], samples.omega[::2])
        for fit in (_vector_fitting, mr.hinf_reduce):
            cells.append(float(_errors(_timed(fit, half, order)[0], samples)[1::2].max()))
        rows.append([name, order, *cells])
    fits = ["scikit-rf `VectorFitting`", "pyMOR `LoewnerReductor`", "`hinf_reduce`"]
    unseen = ["Unseen samples: `VectorFitting`", "Unseen samples: `hinf_reduce`"]
    return markdown(["File", "Order", *fits, "`passive_reduce`", *unseen], rows)


def _power_network(path: Path) -> Any:
    """The admittance in fdne.txt: after two sizes, each frequency and then its 36 entries."""
    table = np.loadtxt(path)[2:].reshape(-1, 73)
    values = (table[:, 1::2] + 1j * table[:, 2::2]).reshape(-1, 6, 6)
    return control.frd(np.moveaxis(values, 0, 2), table[:, 0])


def multiport_table(data: Path) -> str:
    """Passive fits beside scikit-rf's `auto_fit`, which chooses its order and is not passive."""
    package = mr.load(data / "measured" / "PowerSI_example.S8P")
    cases = [("PowerSI_example.S8P", package, "scattering", order) for order in (48, 64, 184)]
    cases.append(("fdne.txt", _power_network(data / "measured" / "fdne.txt"), "impedance", 96))
    rows = []
    for name, samples, form, order in cases:
        fitting = _peer(samples)
        peer_seconds = _timed(fitting.auto_fit)[1]
        peer = control.ss(*fitting._get_ABCDE()[:4])
        model, seconds = _timed(mr.passive_reduce, samples, order, form=form)
        own = [order, float(_errors(model, samples).max()), f"{seconds:.1f}"]
        other = [peer.nstates, float(_errors(peer, samples).max()), f"{peer_seconds:.1f}"]
        rows.append([name, samples.ninputs, *own, *other, f"{seconds / peer_seconds:.0f}"])
    own = ["Order", "Error of `passive_reduce`", "Seconds"]
    other = ["Order of `auto_fit`", "Its error", "Its seconds"]
    return markdown(["File", "Ports", *own, *other, "Ratio of the times"], rows)


def _network(ports: int, count: int) -> Any:
    """S-parameters of 16 coupled resonators, with noise of 0.001."""
    rng, omega = np.random.default_rng(ports), np.linspace(0.5, 10, count)
    modes = np.linspace(1, 9, 16)
    B = np.kron(rng.normal(size=(16, ports)) * 0.25 / np.sqrt(ports), [[0], [1]])
    A = block_diag(*([[0, w], [-w, -0.02 * w]] for w in modes)) - B @ B.T
    poles, V = np.linalg.eig(A)
    fractions = 1 / (1j * omega - poles[:, None])
    values = np.einsum(
        "pn,nm,nk->pmk", 2 * B.T @ V, np.linalg.solve(V, B), fractions, optimize=True
    )
    noise = rng.normal(size=(*values.shape, 2)) @ [1, 1j] * 1e-3 / np.sqrt(2)
    return control.frd(values - np.eye(ports)[:, :, None] + noise, omega)


def growth_table(_: Path) -> str:
    """Processor seconds at order 32, with the time of one vector fit with 32 poles."""
    rows = []
    for ports, count in [(1, 200), (1, 20_000), (4, 200), (4, 2000), (8, 2000), (8, 20_000)]:
        data = _network(ports, count)
        peer = _peer(data)
        fits = ports**2 * count <= 200_000  # the peer is spared the largest case
        seconds = [_timed(peer.vector_fit, n_poles_real=0, n_poles_cmplx=16)[1] if fits else None]
        results = [_timed(fit, data, 32) for fit in (mr.hinf_reduce, mr.h2_reduce)]
        seconds += [each for _, each in results]
        error = float(_errors(results[0][0], data).max())
        rows.append([ports, count, *(each and f"{each:.1f}" for each in seconds), error])
    header = ["Ports", "Samples", "`VectorFitting` (s)", "`hinf_reduce` (s)", "`h2_reduce` (s)"]
    return markdown([*header, "Error of `hinf_reduce`"], rows)


if __name__ == "__main__":
    for table in (files_table, multiport_table, growth_table):
        print(table(Path(sys.argv[1])), end="\n\n", flush=True)
