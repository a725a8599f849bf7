"""Benchmark models that are given by a formula."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from control import StateSpace
from scipy import sparse
from scipy.linalg import block_diag

from ..numerics.realization import Array
from ..numerics.scalars import is_integer
from ..systems.delay import DelayStateSpace
from ..systems.equations.sparse import require_pymor


def penzl_fom() -> StateSpace:
    """Penzl's benchmark: three sharp resonances on top of a thousand real poles.

    From T. Penzl, "Algorithms for model reduction of large dynamical systems" (2006).

    Returns
    -------
    StateSpace
        1006 states, one input and one output.

    Examples
    --------
    >>> penzl_fom().nstates
    1006
    """
    resonances = [[[-1.0, w], [-w, -1.0]] for w in (100, 200, 400)]
    A = block_diag(*resonances, np.diag(-np.arange(1.0, 1001)))
    B = np.concatenate([np.full(6, 10.0), np.ones(1000)])[:, None]
    return StateSpace(A, B, B.T, 0, name="penzl_fom")


def flexible_structure(
    modes: int = 50, channels: int = 2, *, damping: float = 0.01, seed: int = 0
) -> StateSpace:
    """A lightly damped structure with a force and a position sensor at the same points.

    The transfer function is the modal sum of ``phi phi' / (s^2 + 2 damping w s + w^2)``, so it
    is negative imaginary at every frequency (A. Lanzon and I. R. Petersen, "Stability robustness
    of a feedback interconnection of systems with negative imaginary frequency response", 2008).
    Mode k lies near ``k**1.5`` rad/s and its shape `phi` is random.

    Parameters
    ----------
    modes : int
        Number of modes. Each has two states.
    channels : int
        Number of points with a force and a sensor.
    damping : float
        Damping ratio of every mode, above 0.
    seed : int
        Seed of the frequencies and the shapes.

    Returns
    -------
    StateSpace
        The structure in modal coordinates.

    Examples
    --------
    >>> structure = flexible_structure(10, channels=3)
    >>> structure.nstates, structure.ninputs, structure.noutputs
    (20, 3, 3)
    """
    _check_count(modes, "modes")
    _check_count(channels, "channels")
    if not isinstance(damping, Real) or not 0 < damping < np.inf:
        raise ValueError(f"damping must be a finite ratio above 0, such as 0.01; got {damping!r}")
    rng = np.random.default_rng(seed)
    frequencies = (np.arange(1, modes + 1) + rng.uniform(-0.3, 0.3, modes)) ** 1.5
    shapes = rng.standard_normal((modes, channels))
    A = block_diag(*(w * np.array([[0, 1], [-1, -2 * damping]]) for w in frequencies))
    B, C = np.zeros((2 * modes, channels)), np.zeros((channels, 2 * modes))
    B[1::2] = shapes / np.sqrt(frequencies)[:, None]
    C[:, ::2] = B[1::2].T
    return StateSpace(
        A,
        B,
        C,
        0,
        inputs=[f"force[{k}]" for k in range(channels)],
        outputs=[f"position[{k}]" for k in range(channels)],
        name="flexible_structure",
    )


def passive_chain(n: int = 100) -> StateSpace:
    """A chain of masses, springs and dampers, from two forces to the velocities there: passive.

    It is the example of Gugercin, Polyuga, Beattie and van der Schaft (2012), with masses and
    stiffnesses of 4 and dampers of 1. The forces act on the first two masses.

    Parameters
    ----------
    n : int
        The number of states, a position and a momentum for each mass: even, and at least 4.

    Returns
    -------
    StateSpace

    Examples
    --------
    >>> passive_chain().shape
    (2, 2)
    """
    _check_count(n, "n", 4)
    if n % 2:
        raise ValueError(f"n must be even, as each mass has two states; got {n}")
    stiffness = -4 * _second_difference(n // 2)
    stiffness[0, 0] = 4  # the first mass is free on one side
    A, B = np.zeros((n, n)), np.zeros((n, 2))
    A[1::2, ::2] = -stiffness
    A[::2, 1::2], A[1::2, 1::2] = np.eye(n // 2) / 4, -np.eye(n // 2) / 4
    B[1, 0] = B[3, 1] = 1
    return StateSpace(A, B, B.T / 4, np.zeros((2, 2)), name="passive_chain")


def heat_chain(n: int = 200) -> StateSpace:
    """Heat flow in a thin rod with cold ends: a positive system.

    The rod is heated at a third of its length and measured at two thirds. At 200 states it is
    the heat equation of Y. Chahlaoui and P. Van Dooren, "A collection of benchmark examples for
    model reduction of linear time invariant dynamical systems" (2002).

    Parameters
    ----------
    n : int
        Number of grid points, and so of states.

    Returns
    -------
    StateSpace
        The finite-difference model.

    Examples
    --------
    >>> heat_chain(50).nstates
    50
    """
    _check_count(n, "n")
    A = 0.01 * (n + 1) ** 2 * _second_difference(n)
    B, C = np.zeros((n, 1)), np.zeros((1, n))
    B[n // 3] = 1
    C[0, max(2 * n // 3 - 1, 0)] = 1
    return StateSpace(A, B, C, 0, inputs="heat", outputs="temperature", name="heat_chain")


def heat_2d(n_side: int) -> Any:
    """Heat flow in a square plate with cold edges: a large, sparse, positive pyMOR model.

    The plate is heated on one square patch, and the mean temperature of another is measured. The
    grid is the usual five-point one. This needs the ``large`` extra.

    Parameters
    ----------
    n_side : int
        Grid points along each side, at least 5. With 317 the model has 100,489 states.

    Returns
    -------
    pymor.models.iosys.LTIModel
        The model, with ``n_side**2`` states, one input and one output.

    Examples
    --------
    >>> heat_2d(30).order
    900
    """
    _check_count(n_side, "n_side", least=5)
    require_pymor("heat_2d")
    from pymor.models.iosys import LTIModel

    line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n_side, n_side)) * (n_side + 1) ** 2
    x = np.arange(1, n_side + 1) / (n_side + 1)
    heated, measured = (1.0 * (abs(x - centre) <= 0.1) for centre in (0.3, 0.7))
    B, C = np.kron(heated, heated)[:, None], np.kron(measured, measured)[None, :]
    A = sparse.kronsum(line, line, format="csc")
    return LTIModel.from_matrices(A, B / B.mean(), C / C.sum(), name="heat_2d")


def heated_rod(n: int = 100) -> DelayStateSpace:
    """A rod whose temperature is fed back to the mirrored point one second later.

    From W. Michiels, E. Jarlebring and K. Meerbergen, "Krylov-based model order reduction of
    time-delay systems" (2011).

    Parameters
    ----------
    n : int
        Number of grid points, and so of states; at least 2.

    Returns
    -------
    DelayStateSpace
        Uniform heating in, mean temperature out.

    Examples
    --------
    >>> rod = heated_rod(20)
    >>> rod.nstates, rod.delays
    (20, (1.0,))
    """
    _check_count(n, "n", least=2)
    gain = 2 * np.diag(np.sin(np.linspace(0, np.pi, n)))
    A = ((n - 1) / np.pi) ** 2 * _second_difference(n) - gain
    B = np.full((n, 1), n**-0.5)
    return DelayStateSpace(A, B, B.T, Ad=gain[:, ::-1], delay=1.0, name="heated_rod")


def heat_exchanger() -> DelayStateSpace:
    """A laboratory heat exchanger under feedback, with seven delays.

    As given by W. Michiels and B. Zhou, "Computing delay Lyapunov matrices and H2 norms for
    large-scale problems" (2019).

    Returns
    -------
    DelayStateSpace
        Five states, all measured, and one input.

    Examples
    --------
    >>> heat_exchanger().delays
    (2.8, 6.5, 9.2, 13.0, 13.2, 18.0, 40.0)
    """
    A = np.zeros((5, 5))
    A[1, 0], A[1, 1], A[2, 2], A[4, 3] = 1 / 3, -2 / 3, -1 / 3, -1
    Ad = {delay: np.zeros((5, 5)) for delay in (2.8, 6.5, 9.2, 13.0, 13.2, 18.0, 40.0)}
    Ad[2.8][3, 2] = 0.0324
    Ad[6.5][0, 0] = -0.0714285714
    Ad[9.2][3, 3] = -0.04
    Ad[13.0][1, 3] = 1 / 3
    Ad[13.2][0] = [-0.01219364644, -0.05460277319, -0.1005215423, -0.1290047174, 0.00506339548]
    Ad[18.0][2, 1] = 0.313333333
    Ad[40.0][0, 1] = 0.01714285714
    B = 0.0278571429 * np.eye(5, 1)
    return DelayStateSpace(
        A, B, np.eye(5), Ad=list(Ad.values()), delay=list(Ad), name="heat_exchanger"
    )


def random_positive(n: int, *, discrete: bool = False, seed: int = 0) -> StateSpace:
    """A random stable positive system with two inputs and two outputs.

    The recipe is that of X. Li, C. Yu, H. Gao and L. Zhang, "A new approach to H-infinity model
    reduction for positive systems" (2014), Example 2.

    Parameters
    ----------
    n : int
        Number of states.
    discrete : bool
        If True, the system has sample time 1.
    seed : int
        Seed of the matrices.

    Returns
    -------
    StateSpace
        The system.

    Examples
    --------
    >>> system = random_positive(8, discrete=True)
    >>> print(f"{abs(system.poles()).max():.4f}")
    0.8333
    """
    _check_count(n, "n")
    rng = np.random.default_rng(seed)
    A, B, C, D = (abs(rng.standard_normal(shape)) for shape in ((n, n), (n, 2), (2, n), (2, 2)))
    radius = abs(np.linalg.eigvals(A)).max()  # also the rightmost eigenvalue, as A is positive
    A = A * 5 / (6 * radius) if discrete else A - 1.1 * radius * np.eye(n)
    return StateSpace(A, B, C, D, 1 if discrete else 0, name="random_positive")


def _second_difference(n: int) -> Array:
    return np.eye(n, k=-1) - 2 * np.eye(n) + np.eye(n, k=1)


def _check_count(value: int, name: str, least: int = 1) -> None:
    if not is_integer(value):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
