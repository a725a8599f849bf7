"""Compute norms, margins and bandwidth, with MATLAB's order of arguments and results."""

from __future__ import annotations

from numbers import Real
from typing import Any

import control
import numpy as np

from ..analysis import norms
from ..analysis.margin import crossovers
from ..analysis.margin import margin as loop_margin
from ..numerics.poles.split import EPS
from ..numerics.realization import Array
from ..numerics.warning import warn
from ..systems.conversion.convert import is_uncertain
from ..systems.conversion.matrices import real_array
from ..systems.improper import is_improper
from .connections import unmultiplied

_FINEST_PROOF = 1e-6  # relative: a bound lies about this far above a norm, however exact that is


def margin(*args: Any) -> tuple[float, float, float, float]:
    """Compute the gain and phase margins of a loop, with exact delays. Nothing is drawn.

    Write ``Gm, Pm, Wcg, Wcp = margin(L)``, or ``Gm, Pm, *_ = margin(L)``.

    Parameters
    ----------
    *args
        The open loop; or its magnitudes, phases in degrees, and frequencies. An uncertain loop
        gives its nominal margins, with a warning.

    Returns
    -------
    Gm, Pm, Wcg, Wcp : float
        The gain margin as a factor, the phase margin in degrees, and their frequencies in rad/s.

    Examples
    --------
    >>> from controlmr.matlab import margin, tf
    >>> Gm, Pm, Wcg, Wcp = margin(tf(1, [1, 0], "InputDelay", 1))
    >>> print(f"{Gm:.3f} {Pm:.1f}")
    1.571 32.7
    """
    if len(args) == 1 and isinstance(args[0], list | tuple | np.ndarray):
        args = tuple(args[0])
    if len(args) == 3:
        names = ("mag", "phase", "omega")
        mag, phase, omega = (real_array(*pair).ravel() for pair in zip(args, names, strict=True))
        if not len(mag) == len(phase) == len(omega):
            raise ValueError("mag, phase and omega must have one length: margins need one channel")
        if _looks_like_radians(mag, phase, omega):
            warn(
                "the phase seems to be in radians, as bode returns it, and margin reads degrees: "
                "write margin(mag, phase * 180 / pi, omega), or margin(L)"
            )
        return loop_margin(control.frd(mag * np.exp(1j * np.radians(phase)), omega))
    if len(args) != 1:
        raise ValueError(f"pass a loop, or mag, phase and omega; got {len(args)} arguments")
    (loop,) = args
    if is_uncertain(loop):
        warn(
            "the loop is uncertain, and these are its nominal margins: other members may have "
            "less. To ask about all of them, write isstable(feedback(L, 1))"
        )
        loop = loop.nominal
    return loop_margin(control.tf(loop, 1) if isinstance(loop, Real) else loop)


def _looks_like_radians(mag: Array, phase: Array, omega: Array) -> bool:
    """Return whether the phase is far too small to be in degrees.

    By Bode's gain-phase relation, a slope of 10 dB a decade goes with about 45 degrees. So the
    phase is judged where the gain is at least that steep, or everywhere if it never is.
    """
    with np.errstate(all="ignore"):
        is_steep = np.abs(np.diff(np.log(mag)) / np.diff(np.log(omega))) > 0.5
    sizes = np.abs(phase[1:][is_steep] if is_steep.any() else phase)
    return bool(sizes.any() and np.median(sizes) < (15 if is_steep.any() else np.pi))


def bandwidth(sys: control.LTI, dbdrop: float = -3) -> float:
    """Compute the bandwidth: the first frequency at which the gain is 3 dB below its DC value.

    Parameters
    ----------
    sys : LTI system
        With one input and one output, plain or with delays. An uncertain one counts as its nominal.
    dbdrop : float
        The drop in decibels, as a negative number.

    Returns
    -------
    float
        In rad/s. It is infinite if the gain never drops so far, and NaN if the DC gain is infinite.

    Examples
    --------
    >>> from controlmr.matlab import bandwidth, c2d, tf
    >>> round(bandwidth(c2d(tf(1, [1, 1]), 0.01)), 3)
    0.998
    """
    if not isinstance(sys, control.LTI) or not sys.issiso():
        raise TypeError("sys must be a system with one input and one output: pass sys[i, j]")
    if not isinstance(dbdrop, Real) or not dbdrop < 0:
        raise ValueError(f"dbdrop must be a negative number of decibels; got {dbdrop!r}")
    sys = sys.nominal if is_uncertain(sys) else sys
    level = abs(sys.dcgain()) * 10 ** (dbdrop / 20)
    if not 0 < level < np.inf:
        return np.inf if level == 0 else np.nan
    found = crossovers(1 / sys * level if is_improper(sys) else sys * (1 / level)).gain
    return float(min((omega for omega, _ in found), default=np.inf))


def norm(sys: Any, p: Any = 2, tol: float | None = None, *, return_fpeak: bool = False) -> Any:
    """Compute the H2 or H-infinity norm. Unlike MATLAB's, both are infinite if `sys` is unstable.

    Write ``n = norm(G, inf)``, or ``n, fpeak = norm(G, inf, return_fpeak=True)``.

    Parameters
    ----------
    sys : LTI system
        A plain, delay or uncertain system.
    p : 2, inf or "inf"
        Which norm.
    tol : float, optional
        The relative accuracy that you need. The computation is always as accurate as it can be,
        so `tol` only checks the result against its guaranteed bound, down to 1e-6. If that check
        fails, an uncertain system raises an error and any other gives a warning.
    return_fpeak : bool
        Also return the frequency of the peak, as ``[n, fpeak] = norm(sys, inf)`` does.

    Returns
    -------
    n : float
    fpeak : float
        With `return_fpeak`, in rad/s.

    Examples
    --------
    >>> from controlmr.matlab import inf, norm, tf
    >>> print("%.3f at %.3f rad/s" % norm(tf(1, [1, 1, 1]), inf, return_fpeak=True))
    1.155 at 0.707 rad/s
    """
    if tol is not None and not (isinstance(tol, Real) and tol > 0):
        raise ValueError(f"tol must be a relative accuracy above 0; got {tol!r}")
    if return_fpeak and p == 2:
        raise ValueError("the H2 norm has no peak frequency: pass p=inf with return_fpeak")
    value, gain = norms.norm(unmultiplied(sys), p, full_output=True)
    bound = np.inf if gain.bound is None else gain.bound
    if tol is not None and (tol < EPS or bound > value * (1 + max(tol, _FINEST_PROOF))):
        message = f"tol={tol:g} cannot be proved: the norm lies between {value:.9g} and {bound:.9g}"
        if tol < EPS or is_uncertain(sys):
            raise ValueError(f"{message}. Pass a larger tol, or none")
        warn(message)
    return (value, gain.omega) if return_fpeak else value
