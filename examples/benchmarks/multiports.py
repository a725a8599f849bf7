"""Passive multiports for the stress test, and the textbook's fit to them, by NumPy and SciPy alone.

The circuits are in units in which the band of interest ends near 1 rad/s and the ports have 1 ohm.
"""

from __future__ import annotations

from typing import NamedTuple

import control
import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

KINDS = {"lines": "scattering", "plane": "impedance", "package": "scattering"}
"""What is drawn, and the form in which it is sampled."""


def multiport(rng: np.random.Generator, kind: str) -> control.StateSpace:
    """Return coupled transmission lines, a power plane or a package, with up to 12 ports."""
    if kind == "plane":
        return _plane(rng)
    wires = int(rng.choice([1, 1, 2, 2, 3, 4, 6]))
    cells = int(rng.integers(4, 2 + 24 // wires)) if kind == "lines" else 2
    coupling = rng.uniform(0.05, 0.4) ** np.abs(np.subtract.outer(range(wires), range(wires)))
    delays = (
        rng.uniform(0.3, 1.2, wires) if kind == "package" else np.full(wires, rng.uniform(0.5, 1))
    )
    levels = np.sqrt(delays * 10 ** rng.uniform(-0.25, 0.25, wires))
    L, C = (
        coupling * np.outer(levels, levels),
        np.linalg.inv(coupling) * np.outer(*[delays / levels] * 2),
    )
    branches = np.kron(np.eye(cells + 1, cells) - np.eye(cells + 1, cells, -1), np.eye(wires))
    ports = np.kron(np.eye(cells + 1)[:, [0, -1]], np.eye(wires))
    loss = 10 ** rng.uniform(-3.5, -1.5)
    # A resistor beside each inductor makes the loss grow with frequency, as the skin effect does.
    G = ports @ ports.T + loss * branches @ branches.T
    C, L = np.kron(np.eye(cells + 1), C), np.kron(np.eye(cells), L)
    return 2 * _impedance(C, G, L, loss, branches, ports) - np.eye(2 * wires)


def _plane(rng: np.random.Generator) -> control.StateSpace:
    """Return the impedance of a grid of LC cells, with a regulator and a decoupling capacitor."""
    rows, columns = rng.integers(3, 6, 2)
    along, across = (np.eye(k, k - 1) - np.eye(k, k - 1, -1) for k in (rows, columns))
    nodes = np.eye(rows * columns)
    grid = [np.kron(along, np.eye(columns)), np.kron(np.eye(rows), across)]
    branches = np.hstack([*grid, nodes[:, :1]])
    C = np.diag(rng.uniform(0.8, 1.2, len(nodes)) + 20 * nodes[-1])
    L = np.diag(rng.uniform(1, 3, branches.shape[1]))
    ports = nodes[:, rng.permutation(len(nodes))[: rng.choice([1, 2, 3, 4, 6, 8, 12])]]
    loss = 10 ** rng.uniform(-2, -1)
    return _impedance(C, loss * nodes, L, loss, branches, ports)


def _impedance(C, G, L, resistance, branches, ports) -> control.StateSpace:
    """C v' = -G v - branches i + ports u, and L i' = branches' v - resistance i."""
    E, B = block_diag(C, L), np.vstack([ports, np.zeros((len(L), ports.shape[1]))])
    A = np.block([[-G, -branches], [branches.T, -resistance * np.eye(len(L))]])
    return control.ss(np.linalg.solve(E, A), np.linalg.solve(E, B), B.T, 0)


class Rival(NamedTuple):
    """A model's response at the samples, and its greatest gain at any frequency."""

    values: np.ndarray
    peak: float


def textbook_fits(
    omega: np.ndarray, values: np.ndarray, order: int, scattering: bool
) -> list[Rival]:
    """Return passive models of at most this order, one for each of several numbers of poles.

    Each is a vector fit that is made passive, then truncated, and then made passive again.
    """
    s, ports, rivals = 1j * omega / omega[-1], values.shape[1], []
    for pairs in (1, 2, 3, 5, 8, 12, 18):
        if 2 * pairs * ports > 160 or 4 * pairs > len(s):
            break
        A, B = (np.kron(M, np.eye(ports)) for M in _vector_fitting(s, values, pairs))
        C, rival = _enforced(A, B, s, values, scattering)
        if len(A) > order:
            rival = _enforced(*_truncated(A, B, C, order), s, values, scattering)[1]
        rivals.append(rival)
    return rivals


def _real(rows: np.ndarray) -> np.ndarray:
    return np.vstack([rows.real, rows.imag])


def _states(A: np.ndarray, B: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return [(sI - A)^-1 B; I] at each s."""
    poles, V = np.linalg.eig(A)
    states = V @ (np.linalg.solve(V, B) / (s[:, None] - poles)[:, :, None])
    return np.hstack([states, np.ones((len(s), 1, 1)) * np.eye(B.shape[1])])


def _vector_fitting(s: np.ndarray, values: np.ndarray, pairs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return A and b whose eigenvalues are the poles that Gustavsen and Semlyen's method finds."""
    poles = np.quantile(s.imag[s.imag > 0], (np.arange(pairs) + 0.5) / pairs) * (1j - 0.02)
    entries = values[:, *np.triu_indices(values.shape[1])]
    for _ in range(12):
        blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
        A, b = block_diag(*blocks), np.vstack([np.eye(len(block), 1) for block in blocks])
        b = b * np.sqrt(-np.diag(A))[:, None]
        basis = _states(A, b, s)[:, :, 0]
        span = np.linalg.qr(_real(basis))[0]
        rows = [_real(basis * entry[:, None]) for entry in entries.T]
        rows = np.vstack([each - span @ (span.T @ each) for each in rows])
        zeros = np.linalg.eigvals(A - b * np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0])
        zeros = zeros[zeros.imag >= 0]
        poles = 1j * zeros.imag - np.maximum(abs(zeros.real), 1e-6)
    return A, b


def _truncated(A, B, C, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the A and B of balanced truncation."""
    factors = []
    for a, b in ((A, B), (A.T, C.T)):
        squares, U = np.linalg.eigh(solve_continuous_lyapunov(a, -b @ b.T))
        factors.append(U * np.sqrt(squares.clip(0)))
    U, sigma, Vt = np.linalg.svd(factors[1].T @ factors[0])
    kept = slice(min(order, (sigma > 1e-7 * sigma[0]).sum()))
    left, right = factors[1] @ U[:, kept], factors[0] @ Vt[kept].T
    return (left / sigma[kept]).T @ A @ right, (left / sigma[kept]).T @ B


def _nearest_passive(G: np.ndarray, scattering: bool) -> np.ndarray:
    if scattering:
        U, sigma, Vh = np.linalg.svd(G)
        return (U * sigma.clip(max=1)[:, None]) @ Vh
    levels, V = np.linalg.eigh(G + G.conj().swapaxes(1, 2))
    return G - (V * levels.clip(max=0)[:, None] / 2) @ V.conj().swapaxes(1, 2)


def _enforced(A, B, s, values, scattering: bool) -> tuple[np.ndarray, Rival]:
    """Fit C and D by least squares, passive on a grid by ADMM. A uniform loss removes the rest."""
    poles = np.linalg.eigvals(A)
    near = abs(poles.imag[:, None] + np.outer(poles.real, np.linspace(-2, 2, 9)))
    grid = 1j * np.unique([0, *np.geomspace(1e-4, 1e5, 120), *near.ravel().round(7)])
    F, watched, ports, weight = _states(A, B, s), _states(A, B, grid), B.shape[1], 0.03

    def rows(at_samples: np.ndarray, on_grid: np.ndarray) -> np.ndarray:
        stack = np.concatenate([at_samples, weight * on_grid]).swapaxes(1, 2)
        return _real(stack.reshape(-1, stack.shape[2]))

    inverse = np.linalg.pinv(rows(F, watched), 1e-11)
    aim = dual = np.zeros((len(grid), ports, ports))
    for _ in range(25):
        X = (inverse @ rows(values, aim - dual)).T
        aim = _nearest_passive(X @ watched + dual, scattering)
        dual = dual + X @ watched - aim
    fine = np.interp(np.arange(0, len(grid) - 1, 0.2), range(len(grid)), grid)
    G = X @ _states(A, B, fine)
    excess = np.linalg.norm(G - _nearest_passive(G, scattering), 2, (1, 2)).max()
    fit = X @ F / (1 + excess) if scattering else X @ F + excess * np.eye(ports)
    return X[:, : len(A)], Rival(fit, float(np.linalg.norm(G, 2, (1, 2)).max()))
