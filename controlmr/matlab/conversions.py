"""Convert a system to zeros, poles and gain or to continuous time, and split it by its poles."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control
import numpy as np
from scipy.linalg import logm

from ..numerics.frequency.grids import in_s_plane
from ..numerics.poles.split import EPS, schur_form, schur_poles, separate, split_poles
from ..numerics.realization import Array, Realization
from ..numerics.statespace.bilinear import to_continuous
from ..numerics.statespace.scaling import equilibrated
from ..systems.conversion.convert import (
    as_system,
    plain_system,
    realize,
    require_fixed,
    signals,
    state_space,
)
from .connections import adopted
from .habits import number, word


def _plain(sys: Any, function: str) -> tuple[Realization, control.StateSpace]:
    """Return the matrices and the state-space form of a system with no delay or uncertainty."""
    require_fixed(sys := as_system(sys), function)
    if getattr(sys, "delays", ()):
        raise ValueError(f"sys has delays, which {function} cannot keep: pass pade(sys, n)")
    return realize(sys), sys


def zpkdata(sys: Any, vectors: str = "v") -> tuple[Any, Any, Any]:
    """Return the zeros, poles and gain of a system.

    Parameters
    ----------
    sys : LTI system
        A system with no delays. It may be an improper transfer function.
    vectors : "v"
        MATLAB's flag. It has no effect, since a single channel always gives vectors.

    Returns
    -------
    z, p : ndarray
    k : float
        With several channels, ``z[i][j]``, ``p[i][j]`` and ``k[i][j]`` belong to output i and
        input j.

    Examples
    --------
    >>> from controlmr.matlab import tf, zpkdata
    >>> zpkdata(tf([2, 6], [1, 1]), "v")
    (array([-3.]), array([-1.]), 2.0)
    """
    word(vectors, "the second argument", ("v",))
    rows = _factors(sys)
    z, p, k = ([[entry[part] for entry in row] for row in rows] for part in range(3))
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else (z, p, np.array(k))


def _factors(sys: Any) -> list[list[tuple[Array, Array, float]]]:
    """Return the zeros, poles and gain of each channel."""
    if not isinstance(sys, control.TransferFunction):
        sys = _plain(sys, "zpkdata")[1]
    return [[_channel(sys[i, j]) for j in range(sys.ninputs)] for i in range(sys.noutputs)]


def _channel(sys: Any) -> tuple[Array, Array, float]:
    """Factor one channel. A state-space model is not multiplied out, which would lose digits."""
    if isinstance(sys, control.TransferFunction):
        num, den = sys.num_list[0][0], sys.den_list[0][0]
        return np.roots(num), np.roots(den), float(num[0] / den[0])
    scaled = state_space(equilibrated(realize(sys)), sys.dt)
    zeros, poles = (np.real_if_close(roots, 0) for roots in (scaled.zeros(), scaled.poles()))
    # Where a leading coefficient should be 0, rounding leaves zeros near infinity. They are dropped
    # as far as that changes the response by less than 1e-9, up to the fastest pole.
    zeros = zeros[np.argsort(np.abs(zeros))]
    with np.errstate(all="ignore"):
        factors = 1 - (np.abs(poles).max(initial=0.0) or np.inf) * np.exp(0.7j) / zeros[::-1]
        is_negligible = np.abs(np.cumprod(factors)[::-1] - 1) < 1e-9
    zeros = zeros[: is_negligible.argmax()] if is_negligible.any() else zeros
    # The gain follows from the response at one point. Logarithms keep the products in range.
    point = (np.median(np.abs(poles[poles != 0])) if poles.any() else 1.0) * np.exp(0.7j)
    ratio = np.exp(np.log(point - poles).sum() - np.log(point - zeros).sum())
    return zeros, poles, float((scaled(point) * ratio).real)


def factored(sys: Any, **keywords: Any) -> Any:
    """Return ``zpk(sys)`` or ``zpk("s")``: a transfer function that prints in factored form.

    A system with delays has no such form here, and is returned as it is.
    """
    if getattr(sys, "delays", ()):
        return sys
    keywords = {"display_format": "zpk"} | keywords
    if isinstance(sys, str | control.TransferFunction):
        sys = control.tf(sys)
        return adopted(control.tf(sys.num_list, sys.den_list, **signals(sys) | keywords))
    rows = _factors(sys := as_system(sys))
    num = [[k * np.atleast_1d(np.poly(z).real) for z, _, k in row] for row in rows]
    den = [[np.atleast_1d(np.poly(p).real) for _, p, _ in row] for row in rows]
    return adopted(control.tf(num, den, **signals(sys) | keywords))


def stabsep(sys: Any) -> tuple[control.StateSpace, control.StateSpace]:
    """Split a system into its stable and unstable parts, with G = Gs + Gns.

    Parameters
    ----------
    sys : LTI system
        A proper system with no delays.

    Returns
    -------
    Gs, Gns : StateSpace
        `Gs` has the stable poles and the feedthrough. `Gns` has the unstable and marginal poles.

    Examples
    --------
    >>> from controlmr.matlab import stabsep, tf
    >>> Gs, Gns = stabsep(tf(3, [1, 1, -2]))
    >>> print(f"{Gs.A.item():.1f} {Gns.A.item():.1f}")
    -2.0 1.0
    """
    model, sys = _plain(sys, "stabsep")
    unstable, stable = split_poles(model)
    return plain_system(stable, sys), plain_system(unstable, sys)


def freqsep(sys: Any, fcut: float) -> tuple[control.StateSpace, control.StateSpace]:
    """Split a system into its slow and fast parts, with G = Gs + Gf.

    Parameters
    ----------
    sys : LTI system
        A proper system with no delays.
    fcut : float
        The natural frequency that divides the poles, in rad/s.

    Returns
    -------
    Gs, Gf : StateSpace
        `Gs` has the poles up to `fcut`. `Gf` has the others and the feedthrough.

    Examples
    --------
    >>> from controlmr.matlab import freqsep, tf
    >>> Gs, Gf = freqsep(tf(100, [1, 101, 100]), 10)
    >>> print(f"{Gs.A.item():.1f} {Gf.A.item():.1f}")
    -1.0 -100.0
    """
    model, sys = _plain(sys, "freqsep")
    if not number(fcut, "fcut") > 0:
        raise ValueError(f"fcut must be a frequency above 0, in rad/s; got {fcut!r}")
    model = schur_form(model)
    omega = np.abs(in_s_plane(schur_poles(model.A), model.dt))
    is_slow = omega <= fcut * (1 + np.sqrt(EPS))
    # Rounding scatters a multiple pole, and parts that shared it would be huge and opposite.
    if omega[is_slow].max(initial=0.0) > (1 - 1e-3) * omega[~is_slow].min(initial=np.inf):
        raise ValueError(f"fcut={fcut:g} divides poles that nearly coincide: move it into a gap")
    slow, fast = separate(model, is_slow)
    return plain_system(slow, sys), plain_system(fast, sys)


def d2c(sys: Any, method: str = "zoh") -> Any:
    """Convert a discrete-time system to continuous time, which undoes `c2d`.

    Parameters
    ----------
    sys : LTI system
        A proper system with a sample time and no delays.
    method : {"zoh", "tustin"}
        "zoh" takes the matrix logarithm of [A B; 0 I], and so needs a system with no real pole at
        or below z = 0. "tustin" substitutes z = (1 + s Ts/2) / (1 - s Ts/2), and needs one with no
        pole at z = -1.

    Returns
    -------
    StateSpace, or TransferFunction if `sys` is one

    Examples
    --------
    >>> from controlmr.matlab import c2d, d2c, ss
    >>> d2c(c2d(ss(-2, 1, 1, 0), 0.1)).A.round(9)
    array([[-2.]])
    """
    method = word(method, "method", ("zoh", "tustin"))
    model, like = _plain(sys, "d2c")
    if like.dt is True or not like.dt:
        raise ValueError(f"sys must be discrete, with a stated sample time; it has dt={like.dt}")
    poles, n = np.linalg.eigvals(model.A), model.n
    if method == "tustin":
        if (np.abs(poles + 1) <= np.sqrt(EPS)).any():
            raise ValueError('sys has a pole at z = -1, which "tustin" maps to infinity')
        image, rate = to_continuous(model), 2 / model.dt
        A, B, model = rate * image.A, rate * image.B, image
    elif (np.abs(poles - poles.real.clip(max=0)) <= np.sqrt(EPS) * np.abs(poles) + EPS).any():
        raise ValueError(
            'sys has a real pole at or below z = 0, which "zoh" never gives: use "tustin"'
        )
    else:
        held = np.block([[model.A, model.B], [np.zeros((model.m, n)), np.eye(model.m)]])
        A, B = np.hsplit(logm(held)[:n].real / model.dt, [n])
    result = plain_system(replace(model, A=A, B=B), like, dt=0)
    is_ratio = isinstance(sys, control.TransferFunction)
    return factored(result, display_format=sys.display_format) if is_ratio else result
