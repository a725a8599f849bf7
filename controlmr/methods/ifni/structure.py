"""The public tests of the negative-imaginary property. `phase.py` has the method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, overload

import numpy as np

from ...analysis.plain.semidefinite import uncovered
from ...lmi.certificate import Certificate, NoSolution
from ...numerics.balancing.gramians import balance
from ...numerics.bands import Band, intervals, parse_band
from ...numerics.realization import Realization
from ...numerics.running import progress_bar
from ...numerics.statespace.scaling import Units
from ...systems.conversion.convert import realize
from ...systems.types import BandLike, No, System, Yes
from ..ports.checks import require_plain, require_square
from ..ports.storage import is_plainly_negative_imaginary
from ..ports.tested import tested_system
from .phase import NegativeImaginaryTest
from .yu import phase_certificate

_CERTIFIED_STATES = 40  # beyond which the LMI takes minutes


def square_model(sys: Any) -> Realization:
    """Return the matrices of a checked system. Raise unless it is plain, square and continuous."""
    require_plain(sys, "negative-imaginary")
    if sys.dt:
        raise ValueError(
            "sys is discrete, and the negative-imaginary property is defined here for continuous "
            "time: pass the continuous model, or reduce it with hinf_reduce"
        )
    require_square(sys, "a negative-imaginary system is square", "colocated pairs")
    return realize(sys)


def ni_bands(sys: System) -> list[tuple[float, float]]:
    """Find the frequency intervals on which a system is negative imaginary.

    The ends are found by an eigenvalue problem, so no narrow interval is missed.

    Parameters
    ----------
    sys : LTI system
        Square and continuous. It need not be minimal. Its size is limited as for `is_passive`.

    Returns
    -------
    list of (low, high)
        In rad/s; `high` may be ``inf``. Empty if the system has a pole in the right half-plane,
        a forbidden pole at 0, or a feedthrough that is not symmetric.

    References
    ----------
    .. [1] L. Yu and J. Xiong, "H-infinity model reduction for interval frequency negative imaginary
       systems", IEEE Trans. Circuits Syst. I, 2019. https://doi.org/10.1109/TCSI.2018.2877268

    Examples
    --------
    >>> import controlmr as mr
    >>> low, high = mr.ni_bands(mr.gallery.sallen_key())[0]
    >>> low, round(high, 3)
    (0.0, 0.692)
    """
    model = square_model(sys := tested_system(sys, "ifni_reduce"))
    if is_plainly_negative_imaginary(sys):
        return [(0.0, np.inf)]
    with progress_bar(None, "testing"):
        return [(float(low), float(high)) for low, high in NegativeImaginaryTest(model).bands()]


@overload
def is_ifni(sys: System, band: BandLike | None = ..., *, full_output: No = ...) -> bool: ...
@overload
def is_ifni(
    sys: System, band: BandLike | None = ..., *, full_output: Yes
) -> tuple[bool, Certificate | None]: ...
@overload
def is_ifni(sys: System, band: BandLike | None = ..., *, full_output: bool) -> Any: ...
def is_ifni(sys: System, band: BandLike | None = (0, np.inf), *, full_output: bool = False) -> Any:
    """Test whether a system is negative imaginary on a band (Yu and Xiong, Definition 1).

    No pole is in the right half-plane; j(G - G*) is positive semidefinite on the band, which for
    one channel is Im G <= 0; each pole on the axis in the band is simple, with a semidefinite
    residue of jG; a pole at 0 is at most double, with s^2 G semidefinite there; and D is symmetric.

    Parameters
    ----------
    sys : LTI system
        Square and continuous. It need not be minimal. Its size is limited as for `is_passive`.
    band : (low, high) or list of such pairs
        In rad/s. By default all frequencies: the ordinary negative-imaginary property.
    full_output : bool
        Also return a certificate.

    Returns
    -------
    holds : bool
    certificate : mapping or None
        With `full_output`: P and Q of the paper's Lemma 1 for each interval, in scaled units,
        with a ``verify()`` method. None if the property fails, if the system has more than 40
        states, or if the solver finds none. The answer does not depend on it.

    References
    ----------
    .. [1] L. Yu and J. Xiong, "H-infinity model reduction for interval frequency negative imaginary
       systems", IEEE Trans. Circuits Syst. I, 2019. https://doi.org/10.1109/TCSI.2018.2877268
    .. [2] A. Lanzon and I. R. Petersen, "Stability robustness of a feedback interconnection of
       systems with negative imaginary frequency response", IEEE Trans. Autom. Control 53,
       1042-1046, 2008.

    Examples
    --------
    >>> import controlmr as mr
    >>> circuit = mr.gallery.sallen_key()
    >>> mr.is_ifni(circuit, (0, 0.69)), mr.is_ifni(circuit, (0, 0.7))
    (True, False)
    """
    model = square_model(sys := tested_system(sys, "ifni_reduce"))
    span = intervals(parse_band(band), np.inf)
    holds = not uncovered(span, tuple(ni_bands(sys)))
    return (holds, _certificate(model, span) if holds else None) if full_output else holds


def _certificate(model: Realization, band: Band) -> Certificate | None:
    """Solve the LMI of the paper's Lemma 1 for a balanced realisation, or return None."""
    phase = NegativeImaginaryTest(model)
    if phase.split.stable.n > _CERTIFIED_STATES:
        return None
    balanced = balance(phase.split.stable)
    units = Units.of(balanced.model, 2 * float(balanced.hsv[:1].sum()))
    model = units.apply(replace(balanced.model + phase.scaled_lossy, D=0 * phase.split.stable.D))
    try:
        return phase_certificate(model, units.band(band) or band) if model.n else None
    except NoSolution:
        return None
