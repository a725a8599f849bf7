"""Seeded beams, plates, rotors and circuits in SI units, as the matrices that a tool exports."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

import controlmr as mr

# The cubic beam element, whose unknowns are the deflection and the slope times its length.
_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_INERTIA = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
_TENSION = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]])
_ROUND_COUNTS = np.array([4, 5, 10, 20, 25, 40, 125, 200, 250, 400, 500, 1000])


@dataclass
class Structure:
    """M q'' + D q' + K q = B u; y is C q, or C q' if `velocity`.

    `damping` is as for `second_order`. `rate` is about the lowest elastic frequency, and `rigid`
    the number of rigid-body modes.
    """

    M: Any
    K: Any
    B: np.ndarray
    C: np.ndarray
    damping: Any
    velocity: bool
    rate: float
    rigid: int
    words: list[str]

    @property
    def colocated(self) -> bool:
        return np.array_equal(self.B, self.C.T)

    def system(self, as_sparse: bool) -> Any:
        outputs = {"Cv" if self.velocity else "C": self.C}
        return mr.second_order(
            self.M, self.K, self.B, damping=self.damping, sparse=as_sparse, **outputs
        )


@dataclass
class Circuit:
    """E x' = A x + B u, y = B' x: an impedance by modified nodal analysis."""

    E: Any
    A: Any
    B: np.ndarray
    rate: float
    words: list[str] = field(default_factory=list)

    def system(self, as_sparse: bool) -> Any:
        return mr.descriptor(self.E, self.A, self.B, self.B.T, sparse=as_sparse)


def _decades(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    return 10 ** rng.uniform(low, high, size)


def _typed(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _assembled(element: np.ndarray, count: int) -> Any:
    index = 2 * np.arange(count)[:, None] + np.arange(4)
    places = np.repeat(index, 4, axis=1).ravel(), np.tile(index, 4).ravel()
    return sparse.csr_array((np.tile(element.ravel(), count).astype(float), places))


def _line(count: int, length: float, lumped: bool) -> list[Any]:
    """The integrals of N N, N' N' and N'' N'' along a mesh: mass, tension and bending."""
    h = length / count
    units = np.outer(*[[1, h, 1, h]] * 2)
    inertia = np.diag([0.5, 0, 0.5, 0]) if lumped else _INERTIA / 420
    elements = inertia * h, _TENSION / (30 * h), _BENDING / h**3
    return [_assembled(element * units, count) for element in elements]


def _finished(
    rng: np.random.Generator, M: Any, K: Any, places: np.ndarray, damping: str, **fields: Any
) -> Structure:
    """Add forces and sensors at some of the `places`, and the damping."""
    n, rate = K.shape[0], fields["rate"]

    def picked() -> np.ndarray:
        return 1.0 * (np.arange(n)[:, None] == rng.choice(places, rng.integers(1, 3), False))

    B = picked()
    C = B.T if rng.random() < 0.6 else picked().T
    ratio = _decades(rng, -2.5, -1.3)
    alpha, beta = ratio * rate * (not fields["rigid"]), 0.1 * ratio / rate
    if "typed" in fields["words"]:
        ratio, alpha, beta = (_typed(number, 2) for number in (ratio, alpha, beta))
    value: Any = {"ratio": ratio, "Rayleigh": (alpha, beta), "undamped": None}.get(damping)
    if damping == "dashpot":
        at = rng.choice(places)
        constant = ratio * rate * M.diagonal()[places].sum()
        value = alpha * M + beta * K + sparse.csr_array(([constant], ([at], [at])), (n, n))
    fields["words"].append(damping)
    return Structure(M, K, B, C, value, bool(rng.random() < 0.3), **fields)


def beam(rng: np.random.Generator, count: int, damping: str) -> Structure:
    """An Euler-Bernoulli beam of about so many elements. A compression may buckle it.

    A quarter of the beams are typed: their data are round numbers, so that the entries of K are
    exact decimals of a few digits, which look like those of a file that was saved too briefly.
    """
    length, EI, density = _decades(rng, -1, 1), _decades(rng, 0, 6), _decades(rng, -1, 2)
    if typed := rng.spawn(1)[0].random() > 0.75:
        count = int(_ROUND_COUNTS[abs(np.log(_ROUND_COUNTS / count)).argmin()])
        length, EI, density = 10.0 ** round(np.log10(length)), _typed(EI, 5), _typed(density, 3)
    support = str(rng.choice(["cantilever", "cantilever", "clamped", "free"]))
    lumped = bool(rng.random() < 0.3)
    M, tension, K = _line(count, length, lumped)
    words = [f"{support} beam of {count} elements"] + ["lumped mass"] * lumped
    if support != "free" and rng.random() < 0.35:
        loads = [-5, 0.5, 0.98] + [1.2] * (damping == "Rayleigh")
        load = rng.choice(loads)
        K = K - load * (np.pi / length) ** 2 * (0.25 if support == "cantilever" else 4) * tension
        words.append(f"{load} of the buckling load")
    free = np.arange(2 * (support != "free"), 2 * count + 2 * (support != "clamped"))
    M, K = (X[free][:, free] for X in (density * M, EI * K))
    if typed and "buckling" not in words[-1]:
        K.data = np.array([_typed(entry, 12) for entry in K.data])
        words.append("typed")
    rate = (3.5 if support == "cantilever" else 22.4) * np.sqrt(EI / density) / length**2
    places = np.flatnonzero(free % 2 == 0)[count // 4 :]
    rigid = 2 * (support == "free")
    return _finished(rng, M, K, places, damping, rate=rate, rigid=rigid, words=words)


def plate(rng: np.random.Generator, count: int, damping: str) -> Structure:
    """A steel plate of `count` by 3 bicubic elements, free or clamped along a short edge."""
    length, thickness = _decades(rng, -1, 0.5), _decades(rng, -3, -2)
    clamped, lumped = bool(rng.random() < 0.7), bool(rng.random() < 0.3)
    width, stiffness, density = length * rng.uniform(0.3, 0.9), 1.9e10 * thickness**3, 7850
    along = [X[2 * clamped :, 2 * clamped :] for X in _line(count, length, False)]
    across = _line(3, width, False)
    K = sum(w * sparse.kron(along[k], across[2 - k]) for k, w in enumerate((1, 2, 1)))
    words = [f"{'clamped' if clamped else 'free'} plate of {count} by 3 elements"]
    if clamped and rng.random() < 0.3:
        K = K + 10 / length**2 * sparse.kron(along[1], across[0])
        words.append("in tension")
    masses = _line(count, length, lumped)[0][2 * clamped :, 2 * clamped :]
    M = density * thickness * sparse.kron(masses, _line(3, width, lumped)[0])
    places = np.flatnonzero(np.outer(*(np.arange(X[0].shape[0]) % 2 == 0 for X in (along, across))))
    return _finished(
        rng,
        sparse.csr_array(M),
        sparse.csr_array(stiffness * K),
        places[len(places) // 4 :],
        damping,
        rate=(3.5 if clamped else 22.4) * np.sqrt(stiffness / density / thickness) / length**2,
        rigid=3 * (not clamped),
        words=words + ["lumped mass"] * lumped,
    )


def rotor(rng: np.random.Generator, count: int, damping: str) -> Structure:
    """A spinning shaft with a disk, in two planes, on bearings that may be cross-coupled."""
    length, radius = _decades(rng, -0.5, 0.5), _decades(rng, -2, -1.3)
    EI, density = 1.65e11 * radius**4, 24700 * radius**2
    M, _, K = _line(count, length, False)
    n, mass, disk = 2 * count + 2, density * length, 2 * int(rng.integers(1, count + 1))

    def at(places: list[int], value: float) -> Any:
        return sparse.diags_array(value * np.isin(np.arange(n), places))

    rate, inertia = np.sqrt(EI / density) * 4 / length**2, mass * length**2 * rng.uniform(0.01, 0.1)
    M = density * M + at([disk], mass) + at([disk + 1], inertia)
    spring, ratio = mass * rate**2 * _decades(rng, 0, 1.5), _decades(rng, -2, -1)
    bearings, coupled = at([0, n - 2], spring), damping != "undamped" and rng.random() < 0.4
    turn, planes = np.array([[0, 1], [-1, 0]]), np.eye(2)
    D = sparse.kron(at([disk + 1], 2 * inertia * rate * rng.uniform(0.3, 3)), turn)
    if damping != "undamped":
        D = D + sparse.kron(ratio / rate * (bearings + 0.1 * EI * K), planes)
    K = sparse.kron(EI * K, planes) + sparse.kron(bearings, np.diag([1, rng.uniform(1, 2)]))
    K = K + sparse.kron(0.1 * ratio * coupled * bearings, turn)
    words = [f"rotor of {count} elements"] + ["cross-coupled"] * bool(coupled)
    M, K = sparse.csr_array(sparse.kron(M, planes)), sparse.csr_array(K)
    places = np.flatnonzero(np.arange(2 * n) % 4 < 2)
    kind = "undamped" if damping == "undamped" else "damped"
    found = _finished(rng, M, K, places, kind, rate=rate, rigid=0, words=words)
    found.damping = sparse.csr_array(D)
    return found


def circuit(rng: np.random.Generator, count: int, active: bool = False) -> Circuit:
    """A chain of so many RLC sections with side branches, in ohms, farads and henries.

    Each node of the chain has a capacitor to ground. If no resistor leads there, the impedance has
    a pole at 0. An `active` circuit has a negative resistor in series with its last port.
    """
    farad, henry = (1e-12, 1e-9) if rng.random() < 0.75 else (1e-6, 1e-4)
    ohm, spread = np.sqrt(henry / farad), 1.5 if count < 30 else 0.3
    elements: dict[str, list[tuple[int, int, float]]] = {"R": [], "L": [], "C": []}
    units, nodes = {"R": ohm, "L": henry, "C": farad}, count + 1

    def join(kinds: str, start: int, end: int, loss: float) -> None:
        """Put elements in series between two nodes; node 0 is the ground."""
        nonlocal nodes
        path = [start, *range(nodes + 1, nodes + len(kinds)), end]
        nodes += len(kinds) - 1
        for kind, a, b in zip(kinds, path, path[1:], strict=False):
            value = units[kind] * (loss if kind == "R" else 1) * _decades(rng, 0, spread)
            elements[kind].append((a, b, value))

    grounded = bool(rng.random() < 0.5)
    for node in range(1, count + 2):
        join("C", node, 0, 1)
        if node <= count:
            kinds = ["RL", "RL", "R", "LR"] + ["RC"] * (count < 30 and not grounded)
            join(str(rng.choice(kinds)), node, node + 1, 0.03)
        if rng.random() < 0.3:
            join(str(rng.choice(["RLC", "RC", "CRL"])), node, 0, 0.03)
    if grounded:
        join(str(rng.choice(["R", "RL"])), count + 1, 0, 1)
    ports = [int(node) + 1 for node in rng.choice(count + 1, rng.integers(1, 3), False)]
    if active or rng.random() < 0.4:
        nodes += 1
        elements["R"].append((ports[-1], nodes, ohm * _decades(rng, -2, 0) * (-1 if active else 1)))
        ports[-1] = nodes

    def incidence(pairs: list[Any]) -> Any:
        X = np.zeros((nodes + 1, len(pairs)))
        for k, (a, b, *_) in enumerate(pairs):
            X[a, k], X[b, k] = 1, -1
        return sparse.csr_array(X[1:])

    R, L, C = (incidence(elements[kind]) for kind in "RLC")
    r, inductances, c = (np.array([value for *_, value in elements[kind]]) for kind in "RLC")
    E = sparse.block_diag([(C * c) @ C.T, np.diag(inductances)], format="csr")
    A = sparse.block_array([[-(R * (1 / r)) @ R.T, -L], [L.T, None]], format="csr")
    B = np.pad(incidence([(port, 0) for port in ports]).toarray(), ((0, L.shape[1]), (0, 0)))
    words = [f"circuit of {count} sections", "grounded" if grounded else "floating"]
    return Circuit(E, A, B, 0.1 / np.sqrt(farad * henry), words + ["active"] * active)
