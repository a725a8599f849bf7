"""Test passivity: positive realness of an impedance, or bounded realness of S-parameters.

A square G is positive real if and only if (Anderson and Vongpanitlerd, "Network Analysis and
Synthesis", 1973)

- it has no pole in the open right half-plane;
- each pole on the axis is simple, with a Hermitian, positive semidefinite residue;
- G(jw) + G(jw)* is positive semidefinite at every other frequency.

The system is split into a stable part and the rest. The first two conditions are tested on the
partial fractions of the rest. The third is tested between the imaginary zeros of G + G*, which are
eigenvalues of a pencil: see `analysis/plain/semidefinite.py`. A discrete system is first mapped to
a continuous one by the bilinear transform, which keeps the property.

A scattering matrix is bounded real if it is stable and its H-infinity norm is at most 1.

Each comparison allows for rounding, to first order, so that a lossless system passes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.plain import hinf_norm
from ...analysis.plain.semidefinite import (
    ROUNDINGS,
    TOLERANCE,
    PopovFunction,
    entry_tolerance,
    is_hermitian,
    is_semidefinite,
    port_scales,
    scale_ports,
    uncovered,
)
from ...numerics.balancing.kept import AdditiveDecomposition
from ...numerics.bands import describe_band
from ...numerics.poles.axis_poles import poles_with_terms
from ...numerics.poles.hidden import Noise
from ...numerics.poles.split import EPS, schur_poles, separate, triangularised
from ...numerics.realization import Array, Realization
from ...numerics.running import progress_bar, tick
from ...numerics.statespace.bilinear import to_continuous, unwarp
from ...pipeline.keywords import PortForm
from ...systems.conversion.convert import realize
from ...systems.types import System
from ..ports.checks import require_plain, require_square
from ..ports.storage import is_plainly_passive
from ..ports.tested import tested_system

_WHOLE_AXIS = ((0.0, np.inf),)
_HALF_PLANE_EDGE = 0.0123  # splits the unit circle, where no pole is likely to lie


def is_passive(sys: System, form: PortForm = "impedance") -> bool:
    """Test whether a system is passive (positive real, or bounded real), with no frequency grid.

    An impedance, or an admittance, is passive if it is positive real: G + G* is positive
    semidefinite at every frequency, no pole is unstable, and each pole on the axis is simple, with
    a semidefinite residue. A scattering matrix is passive if it is stable, with no gain above 1.
    A violation below 1e-10 of the gain counts as rounding, so lossless systems pass. The answer
    does not depend on the unit of time, nor for an impedance on the units of any port.

    Parameters
    ----------
    sys : LTI system
        Plain and square, continuous or discrete. It need not be minimal, and D may be 0. It may
        have up to 4000 states. The time grows with their cube, to about a minute at 1200, and a
        long test shows a progress bar. A circuit from `descriptor`, and a symmetric or
        port-Hamiltonian model with a diagonal energy matrix, need no eigenvalues and are quick.
    form : {"impedance", "scattering"}
        What the system stands for.

    Returns
    -------
    bool

    References
    ----------
    .. [1] J. C. Willems, "Dissipative dynamical systems, part II: linear systems with quadratic
       supply rates", Arch. Rational Mech. Anal. 45, 352-393, 1972.
       https://doi.org/10.1007/BF00276494

    Examples
    --------
    >>> import control, controlmr as mr
    >>> s = control.tf("s")
    >>> mr.is_passive(s / (s**2 + 1)), mr.is_passive(1 / (s + 1) ** 2)
    (True, False)
    >>> mr.is_passive(1 / (s + 1) ** 2, "scattering")
    True
    """
    scattering = is_scattering(form)
    model = port_model(sys := tested_system(sys, "passive_reduce"))
    if not scattering and is_plainly_passive(sys):
        return True
    with progress_bar(None, "testing"):
        return PassivityTest(model, scattering).holds


def is_scattering(form: Any) -> bool:
    """Check the argument `form`, and return whether it names a scattering matrix."""
    if not isinstance(form, str) or form.lower() not in ("impedance", "scattering"):
        raise ValueError(
            f'form must be "impedance", which covers admittances too, or "scattering"; got {form!r}'
        )
    return form.lower() == "scattering"


def port_model(sys: Any) -> Realization:
    """Return the matrices of a checked system. Raise unless it is plain and square."""
    require_plain(sys, "passivity")
    require_square(sys, "a passive system has one of each for every port", "pairs")
    return realize(sys)


class PassivityTest:
    """The test of one square system. The constructor examines the poles that are not stable.

    Attributes
    ----------
    fault : str or None
        Describes a pole that no passive system has, if there is one.
    split : AdditiveDecomposition
        The stable part and the rest. For an impedance, the ports are scaled to similar gains.
    """

    def __init__(self, model: Realization, scattering: bool) -> None:
        self._scales = np.ones(model.m) if scattering else port_scales(model)
        self.split = AdditiveDecomposition(scale_ports(model, self._scales))
        tick()
        self.scattering = scattering
        self.fault: str | None = None
        self._offset, self._lossy = 0 * model.D, Realization.static(0 * model.D)
        kept = self.split.kept
        if not kept.n:
            return
        if scattering:
            self.fault = "it is not stable"
        elif not kept.discrete:
            self._check_poles(kept, self.split.noise)
        else:
            # The bilinear map has no image for a pole at -1, so the left half is turned round.
            kept = triangularised(kept)
            right, left = separate(kept, schur_poles(kept.A).real >= _HALF_PLANE_EDGE)
            for half in (right, left.mirrored()):
                image = to_continuous(half)
                self._offset = self._offset - image.D
                self._check_poles(image, self.split.noise, keep_lossy=half is right)

    def _check_poles(self, kept: Realization, noise: Noise, keep_lossy: bool = True) -> None:
        """Set `fault` if one of these continuous poles is unstable, multiple or has a bad residue.

        An undamped pole with a Hermitian residue adds nothing to G + G*. A pole that is slightly
        damped, but too slightly to count as stable, does. With `keep_lossy`, those are collected
        for `violation`.
        """
        for pole in poles_with_terms(kept, noise):
            if not pole.terms:
                continue
            residue, allowed = pole.terms[0], pole.noise[0]
            damped = np.trace(pole.part.A) < -noise.A * pole.part.n
            if pole.at.real > 0:
                self.fault = "it is not stable"
            elif not (pole.at.real and keep_lossy):
                if pole.at.imag and keep_lossy and not is_hermitian(residue, allowed):
                    # A damping ratio that is lost in rounding can turn a residue by its root.
                    damped, turn = True, np.sqrt(ROUNDINGS * noise.A / pole.at.imag)
                    skew = np.abs(residue - residue.conj().T) <= 2 * turn * np.abs(residue).max()
                    residue = np.where(skew, (residue + residue.conj().T) / 2, residue)
                if len(pole.terms) > 1 or not is_semidefinite(residue, allowed):
                    self.fault = "an undamped pole is multiple, or its residue is not semidefinite"
            if keep_lossy and (damped or pole.at.real < 0):
                self._lossy += replace(pole.part, D=0 * kept.D)

    @property
    def offset(self) -> Array:
        """The feedthrough that a passive system needs for its poles on the unit circle.

        For example, 1 / (z - 1) has the real part -1/2 there, so it needs 1/2.
        """
        return self._offset / np.outer(self._scales, self._scales)

    @property
    def holds(self) -> bool:
        """Whether the system is passive."""
        return self.fault is None and self.violation() is None

    def violation(self) -> str | None:
        """Return in words where the frequency response delivers energy; None if nowhere."""
        stable = self.split.stable
        if self.scattering:
            peak = hinf_norm(stable)
            rounding = (peak.bound or 0.0) - peak.value * (1 + 1e-7)
            if peak.bound is not None and peak.value <= 1 + TOLERANCE + rounding:
                return None
            return f"its gain reaches {peak.value:.9g} at {peak.omega:.6g} rad/s"
        image = to_continuous(replace(stable, D=stable.D - self._offset))
        noise = 0.0
        if stable.discrete:  # its value at the Nyquist frequency is often 0 but for rounding
            terms = np.abs(stable.C) @ np.abs(image.B) + np.abs(stable.D) + np.abs(self._offset)
            noise = ROUNDINGS * EPS * float(np.linalg.norm(terms))

        def uncertainty(omega: Array) -> Array:
            return self.split.uncertainty(unwarp(omega, stable.dt))

        popov = PopovFunction(image + self._lossy, 1.0, noise, uncertainty)
        gaps = uncovered(_WHOLE_AXIS, popov.bands())
        if not gaps and not has_passive_feedthrough(image.D + noise * np.eye(image.m), False):
            return "its feedthrough is not passive"
        band = tuple((low, high) for low, high in unwarp(np.array(gaps), stable.dt))
        return f"it delivers energy at {describe_band(band)}" if gaps else None


def has_passive_feedthrough(D: Array, scattering: bool) -> bool:
    """Return whether the constant gain D is passive, to rounding error."""
    if scattering:
        return bool(np.linalg.norm(D, 2) <= 1 + TOLERANCE)
    return is_semidefinite((D + D.T) / 2, entry_tolerance(D))
