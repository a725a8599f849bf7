"""The test of passivity: positive realness of an impedance, bounded realness of S-parameters."""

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
from ...systems.convert import realize
from ...systems.types import System
from ..ports import require_plain, require_square
from ..storage import is_plainly_passive
from ..tested import tested_system

_WHOLE_AXIS = ((0.0, np.inf),)
_DIVIDE = 0.0123  # a real part near 0 at which no pole is likely to lie


def is_passive(sys: System, form: PortForm = "impedance") -> bool:
    """Whether a system is passive. The test is exact: an eigenvalue problem replaces any grid.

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
    """Check the argument `form`."""
    if not isinstance(form, str) or form.lower() not in ("impedance", "scattering"):
        raise ValueError(
            f'form must be "impedance", which serves admittances too, or "scattering"; got {form!r}'
        )
    return form.lower() == "scattering"


def port_model(sys: Any) -> Realization:
    """The matrices of a checked system for which passivity is tested."""
    require_plain(sys, "passivity")
    require_square(sys, "a passive system has one of each for every port", "pairs")
    return realize(sys)


class PassivityTest:
    """The test of one square system.

    `fault` tells of a pole that no passive system has. `split` has scaled ports.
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
            right, left = separate(kept, schur_poles(kept.A).real >= _DIVIDE)
            for half in (right, left.mirrored()):
                image = to_continuous(half)
                self._offset = self._offset - image.D
                self._check_poles(image, self.split.noise, keep_lossy=half is right)

    def _check_poles(self, kept: Realization, noise: Noise, keep_lossy: bool = True) -> None:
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
        """The feedthrough beyond a passive one's that makes up for poles on the unit circle."""
        return self._offset / np.outer(self._scales, self._scales)

    @property
    def holds(self) -> bool:
        return self.fault is None and self.violation() is None

    def violation(self) -> str | None:
        """Where the stable part delivers energy, in words; None if nowhere."""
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
    if scattering:
        return bool(np.linalg.norm(D, 2) <= 1 + TOLERANCE)
    return is_semidefinite((D + D.T) / 2, entry_tolerance(D))
