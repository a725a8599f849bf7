"""The examples of the five papers behind controlmr."""

from __future__ import annotations

import numpy as np
from control import StateSpace

from ..numerics.realization import Array
from ..systems.delay import DelayStateSpace
from ..systems.polytopic import PolytopicStateSpace
from ..systems.uncertain import UncertainStateSpace


def xu_example() -> UncertainStateSpace:
    """A system with a delay of 1.6 and norm-bounded uncertainty.

    From S. Xu, J. Lam, S. Huang and C. Yang, "H-infinity model reduction for linear time-delay
    systems: continuous-time case" (2001), Section 4.

    Returns
    -------
    UncertainStateSpace
        Six states, three inputs and two outputs. Its ``nominal`` is the system without
        uncertainty.

    Examples
    --------
    >>> xu_example().nominal.delays
    (1.6,)
    """
    A = [
        [-11, 1, 1, 1, 0, 0],
        [1, -10, -2, 1, 0.3, 0],
        [-1, 0, -7, 1, 0, 1],
        [0, 1, 0, -4, 0, 0.5],
        [0, 0.5, 0, 0, -3, 0],
        [1, 0, -1, 0, 0, -10],
    ]
    Ad = [
        [1, 0.5, 0, 1, 0, -1],
        [0, -1, 2, 0, 0.1, 0],
        [0.5, -1, 1, 0.2, 0, 0.2],
        [1, 0, 0, 1, 0, -1],
        [-0.5, 0, 0.2, 0, -1, 0],
        [1, 0, -1, 0, 0, -1],
    ]
    return UncertainStateSpace(
        A,
        [[1, 0, 1], [0, 1, 2], [0, 2, 1], [-1, 0, 1], [1, 0, 1], [2, 0, 1]],
        [[1, 0, 1, 0, 0, 1], [0, 0, 1, 1, 0, 0]],
        [[1, 0, 1], [0, 1, 1]],
        Ad=Ad,
        Cd=[[0, 0.3, 1, 1, -1, 0], [1, 0, 0, 1, -1, 1]],
        delay=1.6,
        M1=[[0.1], [0], [0.1], [0.1], [0.1], [0.1]],
        M2=[[0], [0.1]],
        N1=[[0.1, 0, 0.1, 0.1, 0, 0.1]],
        N2=[[0.1, 0.1, 0, 0, 0.1, 0.2]],
        name="xu_example",
    )


def yoo_example() -> DelayStateSpace:
    """An unstable plant with a slowly varying delay.

    From S.-H. Yoo, "A fractional model reduction for linear systems with state delay" (2004),
    Section V.

    Returns
    -------
    DelayStateSpace
        Four states, with a delay of 1 whose rate of change is at most 0.1.

    Examples
    --------
    >>> yoo_example().delay_rate
    0.1
    """
    A = np.eye(4, k=1)
    A[3] = [1, -2, -1, -3]
    Ad = 0.1 * np.eye(4, k=1)
    Ad[3] = [0, 0.1, 0, 0.1]
    B, C = np.eye(4, 1, k=-3), np.eye(1, 4)
    return DelayStateSpace(A, B, C, Ad=Ad, delay=1.0, delay_rate=0.1, name="yoo_example")


def li_example() -> StateSpace:
    """A network of six compartments: a positive system.

    From X. Li, C. Yu, H. Gao and L. Zhang, "A new approach to H-infinity model reduction for
    positive systems" (2014), Example 1.

    Returns
    -------
    StateSpace
        Six states, two inputs and two outputs.

    Examples
    --------
    >>> li_example().nstates
    6
    """
    A = [
        [-1.5, 0.6, 1.0, 0, 0, 0],
        [0.3, -1.9, 0.2, 0, 0, 0],
        [0.2, 0.5, -2.7, 1, 0, 0],
        [0, 0, 0.5, -3, 0.6, 0.5],
        [0, 0, 0, 0.4, -1.6, 0.3],
        [0, 0, 0, 0.6, 0.5, -1.6],
    ]
    return StateSpace(A, np.eye(6, 2), np.eye(2, 6), 0, name="li_example")


def sallen_key() -> StateSpace:
    """A fifth-order Sallen-Key filter, negative imaginary up to 0.6923 rad/s.

    From L. Yu and J. Xiong, "H-infinity model reduction for interval frequency negative imaginary
    systems" (2019), Section IV-A. The paper rounds the end of the band up to 0.7.

    Returns
    -------
    StateSpace
        The filter ``2 / ((s^3 + 4 s^2 + 4 s + 1) (s^2 + 2 s + 1))``.

    Examples
    --------
    >>> print(f"{sallen_key().dcgain():.1f}")
    2.0
    """
    return _companion([2], np.polymul([1, 4, 4, 1], [1, 2, 1]), "sallen_key")


def piezo_tube() -> StateSpace:
    """A piezoelectric tube scanner, negative imaginary from 6500 to 9500 rad/s.

    From L. Yu and J. Xiong, "H-infinity model reduction for interval frequency negative imaginary
    systems" (2019), Section IV-B.

    Returns
    -------
    StateSpace
        Six states; voltage in, displacement out.

    Examples
    --------
    >>> bool(piezo_tube()(8000j).imag < 0)
    True
    """
    A = [
        [-498.07, -6156.1, 519.03, 283.81, -1091.7, -796.8],
        [5623.9, -8.762, -376.93, 752.44, -989.36, -863.58],
        [-554.96, 34.261, -466.65, 5998.3, 849.04, -1578.9],
        [-192.83, -798.48, -6500.9, -89.24, 378.8, -661.32],
        [-311.39, 109.74, 85.414, 163.26, -1350.9, -51.35],
        [-220.68, -129.77, -440.52, -422.72, 14.29, -1843.3],
    ]
    B = [[8.3647], [1.5217], [-6.4335], [-7.1282], [-16.034], [0.029016]]
    C = [[-18.296, -15.838, -33.085, -16.047, 6.5911, -59.707]]
    return StateSpace(A, B, C, 0, name="piezo_tube")


def rlc_ladder() -> StateSpace:
    """A ladder of three capacitors and two inductors, negative imaginary above 1.63 rad/s.

    From L. Yu and J. Xiong, "H-infinity model reduction for interval frequency negative imaginary
    systems" (2019), Section IV-C.

    Returns
    -------
    StateSpace
        Five states; voltage in, charge of the first capacitor out.

    Examples
    --------
    >>> print(f"{rlc_ladder().dcgain():.1f}")
    0.5
    """
    A = np.eye(5, k=-1) - np.eye(5, k=1) - np.diag([2, 0, 0, 0, 2])
    return StateSpace(A, 2 * np.eye(5, 1), np.eye(1, 5), 0, name="rlc_ladder")


def trofino_polytope() -> PolytopicStateSpace:
    """A system with two parameters that are known only to lie in intervals.

    From A. Trofino and D. F. Coutinho's paper on robust order reduction (2004), Example 6.2.

    Returns
    -------
    PolytopicStateSpace
        Four vertices, each with four states, three inputs and three outputs.

    Examples
    --------
    >>> len(trofino_polytope().vertices)
    4
    """

    def plant(a33: float, b12: float) -> StateSpace:
        A = [[-2, 3, -1, 1], [0, -1, 1, 0], [0, 0, a33, 12], [0, 0, 0, -4]]
        B = [[-2.5, b12, -1.2], [1.3, -1, 1], [1.6, 2, 0], [-3.4, 0.1, 2]]
        C = [[-2.5, 1.3, 1.6, -3.4], [0, -1, 2, 0.1], [-1.2, 1, 0, 2]]
        return StateSpace(A, B, C, 0)

    vertices = [plant(a33, b12) for a33 in (-3.5, -2.5) for b12 in (-0.5, 0.5)]
    return PolytopicStateSpace(vertices, name="trofino_polytope")


def trofino_h2_example() -> StateSpace:
    """A sixth-order system that is hard to approximate at order 1 in the H2 norm.

    From A. Trofino and D. F. Coutinho's paper on robust order reduction (2004), Example 6.3.

    Returns
    -------
    StateSpace
        The system, in the paper's coordinates.

    Examples
    --------
    >>> print(f"{trofino_h2_example().dcgain():.1f}")
    1.0
    """
    denominator = [1, 3.4, 4.45, 2.8, 0.85, 0.114, 0.007]
    return _companion([0.014, 0.007], denominator, "trofino_h2_example")


def _companion(numerator: list[float], monic: Array | list[float], name: str) -> StateSpace:
    """A strictly proper transfer function, with each state the derivative of the one before.

    `systems.conversion.transfer.companion` has the states in the opposite order.
    """
    n = len(monic) - 1
    A, C = np.eye(n, k=1), np.zeros((1, n))
    A[-1] = -np.asarray(monic)[:0:-1]
    C[0, : len(numerator)] = numerator[::-1]
    return StateSpace(A, np.eye(n, 1, k=1 - n), C, 0, name=name)
