"""Models from finite-element and circuit tools: `python structures.py DATA_FOLDER`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from common import markdown, peak_gigabytes
from scipy import sparse
from scipy.io import loadmat
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import controlmr as mr

SIDES, RATIO = (400, 250), 0.01
PLACES = ((70, 90), (250, 170))
LAME, SHEAR, DENSITY = 1.21e11, 8.08e10, 7850.0
OURS, PEER = "`modal_reduce` to 2e4 rad/s, `match_dc`", "METIS, SuperLU and 20 modes by ARPACK"
SOLIDS = [((60, 18, 12), PEER), ((60, 18, 12), OURS), ((103, 30, 20), OURS)]
Case = tuple[Callable[[], tuple[Any, Any]], Any, Any]
"""What gives the model and its bound; frequencies; and the exact response at them."""


def membrane(reducer: Callable[..., Any], data: Path, **options: Any) -> Case:
    """A clamped rectangular membrane with two colocated pairs. Its modes are products of sines."""
    lines = [n * n * sparse.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)) for n in SIDES]
    K, B = sparse.kronsum(1.37 * lines[1], lines[0]), np.zeros((*SIDES, 2))
    angles = [np.pi * np.arange(1, n + 1) / (n + 1) for n in SIDES]
    x, y = ((2 * n * np.sin(angle / 2)) ** 2 for n, angle in zip(SIDES, angles, strict=True))
    modes, shapes = np.sqrt(np.add.outer(x, 1.37 * y).ravel()), np.zeros((2, K.shape[0]))
    for k, (i, j) in enumerate(PLACES):
        B[i, j, k] = 1
        shapes[k] = np.kron(np.sin((i + 1) * angles[0]), np.sin((j + 1) * angles[1]))
    shapes *= 2 / np.sqrt(np.prod(np.add(SIDES, 1)))
    top = options.get("band", (0, 40))[1]
    omega = np.append(np.linspace(0, top, 800), modes[modes < top])
    exact = [(shapes / (modes**2 - w * w + 2j * RATIO * w * modes)) @ shapes.T for w in omega]

    def reduce() -> tuple[Any, Any]:
        M = sparse.identity(K.shape[0])
        large = mr.second_order(M, K, B.reshape(-1, 2), damping=RATIO, sparse=True)
        small, report = reducer(large, full_output=True, **options)
        return small, report.bound

    return reduce, omega, np.array(exact)


def circuit(name: str, data: Path) -> Case:
    stored = loadmat(data / "slicot" / f"{name}.mat")
    E, A, B = stored["E"], stored["A"], stored["B"].toarray() * 1.0
    C = stored["C"].toarray() * 1.0 if "C" in stored else B.T
    omega = np.geomspace(1e-2, 1e3, 400) if name == "peec" else np.geomspace(1e2, 1e10, 200)
    exact = np.array([C @ splu(sparse.csc_array(1j * w * E - A)).solve(B + 0j) for w in omega])

    def reduce() -> tuple[Any, Any]:
        if name == "peec":
            return mr.descriptor(E, A, B, C), None
        return mr.hinf_reduce(mr.descriptor(E, A, B, C, sparse=True), 20, band=(0, 1e10)), None

    return reduce, omega, exact


MEMBRANE = "membrane, 100,000 degrees of freedom"
CASES = [
    (
        MEMBRANE,
        "`modal_reduce` to 20 rad/s, `match_dc`",
        partial(membrane, mr.modal_reduce, band=(0, 20), match_dc=True),
    ),
    (MEMBRANE, "`modal_reduce`, dominant modes", partial(membrane, mr.modal_reduce, orders=20)),
    (
        MEMBRANE,
        "`hinf_reduce` to 20 rad/s",
        partial(membrane, mr.hinf_reduce, orders=20, band=(0, 20)),
    ),
    ("peec, 480 equations", "`descriptor`", partial(circuit, "peec")),
    ("MNA_1, 578 equations, improper", "`hinf_reduce` to 1e10 rad/s", partial(circuit, "MNA_1")),
]


def row(data: Path, index: int) -> list[Any]:
    """One case. It runs in a process of its own, so that the peak memory is its own too."""
    model, call, case = CASES[index]
    reduce, omega, exact = case(data)
    began = time.process_time()
    small, bound = reduce()
    seconds = time.process_time() - began
    errors = exact - small(1j * omega, squeeze=False).transpose(2, 0, 1)
    error, peak = (np.linalg.norm(values, 2, axis=(1, 2)).max() for values in (errors, exact))
    shares = [f"{error / peak:.2g}", bound and f"{bound / peak:.2g}"]
    return [model, call, small.nstates, *shares, f"{seconds:.1f}", f"{peak_gigabytes():.2f}"]


def apart(function: Callable[[Any], Any], items: Any) -> list[Any]:
    """Each call in a new process."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return list(pool.map(function, items))


def table(data: Path) -> str:
    rows = apart(partial(row, Path(data)), range(len(CASES)))
    header = ["Model", "Call", "Order", "Error over peak", "Bound over peak"]
    return markdown([*header, "CPU time (s)", "Memory (GB)"], rows)


def steel_block(bricks: tuple[int, int, int]) -> tuple[Any, Any, Any]:
    """M, K and B of a block of 1 by 0.3 by 0.2 m, clamped at one end and pushed at a far corner."""
    sides, corners = np.array([1.0, 0.3, 0.2]) / bricks, np.array(list(product((0, 1), repeat=3)))
    signs, weight = 2 * corners - 1, sides.prod() / 8
    mass, stiffness = np.zeros((8, 8)), np.zeros((8, 3, 8, 3))
    for point in signs / np.sqrt(3):  # Gauss's rule for the trilinear shape functions
        factors = (1 + signs * point) / 2
        shapes = factors.prod(axis=1)
        slopes = shapes[:, None] / factors * signs / sides
        pairs = np.multiply.outer(slopes, slopes)
        laplacian = np.einsum("ab,ij->aibj", slopes @ slopes.T, np.eye(3))
        stiffness += weight * (LAME * pairs + SHEAR * (pairs.swapaxes(1, 3) + laplacian))
        mass += weight * DENSITY * np.outer(shapes, shapes)
    grid = np.add(bricks, 1)
    cells = np.indices(bricks).reshape(3, -1, 1) + corners.T[:, None]
    dofs = (3 * np.ravel_multi_index(tuple(cells), grid)[:, :, None] + np.arange(3)).ravel()
    gather = sparse.eye_array(3 * grid.prod(), format="csr")[dofs][:, 3 * grid[1:].prod() :]
    each = sparse.eye_array(np.prod(bricks))
    M, K = (
        sparse.csc_array(gather.T @ sparse.kron(each, element, format="csr") @ gather)
        for element in (np.kron(mass, np.eye(3)), stiffness.reshape(24, 24))
    )
    return M, K, np.eye(M.shape[0], 2, 2 - M.shape[0])


def peer_modes(M: Any, K: Any) -> Any:
    """The lowest 20 frequencies by METIS, SuperLU and ARPACK."""
    import pymetis

    graph = sparse.csr_array(abs(K) + abs(K.T))
    graph.setdiag(0)
    graph.eliminate_zeros()
    order = np.array(
        pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0]
    )
    M, K = (sparse.csc_array(matrix[order][:, order]) for matrix in (M, K))
    inverse = LinearOperator(K.shape, splu(K, "NATURAL", 0, options={"SymmetricMode": True}).solve)
    return np.sqrt(np.sort(eigsh(K, 20, M, 0, OPinv=inverse)[0]))


def solid_row(case: tuple[tuple[int, int, int], str]) -> list[Any]:
    bricks, call = case
    M, K, B = steel_block(bricks)
    began, looseness = time.process_time(), None
    if call == PEER:
        frequencies = peer_modes(M, K)
    else:
        block = mr.second_order(M, K, B, damping=RATIO, sparse=True)
        small, report = mr.modal_reduce(block, band=(0, 2e4), match_dc=True, full_output=True)
        frequencies, looseness = np.abs(small.poles()), f"{report.bound / report.error:.3f}"
    costs = [f"{time.process_time() - began:.0f}", f"{peak_gigabytes():.1f}"]
    return [f"{len(B):,}", call, f"{frequencies.min():.7g}", looseness, *costs]


def solid_table(_: Path | None = None) -> str:
    header = ["Degrees of freedom", "Call", "First mode (rad/s)", "Bound over error"]
    return markdown([*header, "CPU time (s)", "Memory (GB)"], apart(solid_row, SOLIDS))


if __name__ == "__main__":
    print(table(Path(sys.argv[1])), solid_table(), sep="\n\n")
