"""Find the frequencies at which a system is negative imaginary.

The conditions are those of Yu and Xiong, "H-infinity model reduction for interval frequency
negative imaginary systems", Definition 1:

- no pole lies in the open right half-plane;
- j(G(jw) - G(jw)*) is positive semidefinite at each frequency w of the band that is no pole;
- each pole jw with w > 0 in the band is simple, and the residue of jG there is semidefinite;
- a pole at 0 is at most double, and the limit of s^2 G(s) there is semidefinite;
- D is symmetric.

The conditions on poles are tested on partial fractions. The second is tested between the imaginary
zeros of j(G - G*), which are eigenvalues of a pencil: see `analysis/plain/semidefinite.py`. Each
comparison allows for rounding, to first order.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...analysis.plain.semidefinite import (
    PopovFunction,
    entry_tolerance,
    is_hermitian,
    is_semidefinite,
    port_scales,
    scale_ports,
)
from ...numerics.balancing.kept import AdditiveDecomposition
from ...numerics.bands import Band
from ...numerics.poles.axis_poles import Pole, poles_with_terms
from ...numerics.realization import Array, Realization
from ...numerics.running import tick

_EDGE = 1e-9  # the relative width of the gap that a faulty pole on the axis leaves


def phase_matrices(values: Array) -> Array:
    """Return j(G - G*) for a stack of values of G."""
    return 1j * (values - values.conj().swapaxes(1, 2))


class NegativeImaginaryTest:
    """The test of one square, continuous system. The constructor examines its kept poles.

    Attributes
    ----------
    fault : str or None
        Describes a pole that rules out every band, if there is one.
    faulty : list of float
        The frequencies of the poles on the axis that no band may hold.
    symmetric : bool
        Whether D is symmetric.
    split : AdditiveDecomposition
        The stable part and the rest, with the ports scaled to similar gains.
    scaled_lossy : Realization
        The part of the kept poles that adds to j(G - G*), with the same scaling. Lossless poles add
        nothing, and are left out, since their infinite terms would have to cancel.
    """

    def __init__(self, model: Realization) -> None:
        self._scales = port_scales(model)
        self.split = split = AdditiveDecomposition(scale_ports(model, self._scales))
        tick()
        self.fault: str | None = None
        self.faulty: list[float] = []
        self.scaled_lossy = Realization.static(0 * model.D)
        if split.kept.n:
            for pole in poles_with_terms(split.kept, split.noise):
                if pole.terms:
                    self._check_pole(pole)
        self.symmetric = is_hermitian(split.stable.D, entry_tolerance(split.stable.D))

    @property
    def lossy(self) -> Realization:
        """The part `scaled_lossy`, in the system's own units."""
        return scale_ports(self.scaled_lossy, 1 / self._scales)

    def _check_pole(self, pole: Pole) -> None:
        """Record what one kept pole rules out, and what it adds to j(G - G*)."""
        terms, noise = pole.terms, pole.noise
        if pole.at.real > 0:
            self.fault = f"it has a pole in the right half-plane, at {pole.at:.6g}"
        elif pole.at == 0:
            if len(terms) > 2:
                self.fault = "its pole at 0 is more than double"
            elif len(terms) == 2 and not is_semidefinite(terms[1], noise[1]):
                self.fault = "the limit of s^2 G(s) at 0 is not positive semidefinite"
            elif not is_hermitian(1j * terms[0], noise[0]):
                self.scaled_lossy += _integrators(terms[0].real, noise[0])
        else:
            simple = len(terms) == 1 and pole.at.real == 0
            on_axis = [term / 1j ** (k + 1) for k, term in enumerate(terms)]
            if pole.at.real or not all(map(is_hermitian, on_axis, noise)):
                self.scaled_lossy += pole.part
            if pole.at.real == 0 and not (simple and is_semidefinite(1j * terms[0], noise[0])):
                self.faulty.append(pole.at.imag)

    def bands(self) -> Band:
        """Return every interval of frequencies on which all five conditions hold."""
        if self.fault or not self.symmetric:
            return ()
        model = self.split.stable + self.scaled_lossy
        popov = PopovFunction(replace(model, D=0 * model.D), 1j, uncertainty=self.split.uncertainty)
        found = list(popov.bands())
        for omega in self.faulty:
            below, above = omega * (1 - _EDGE), omega * (1 + _EDGE)
            parts = (
                part
                for low, high in found
                for part in ((low, min(high, below)), (max(low, above), high))
            )
            found = [(low, high) for low, high in parts if low < high]
        return tuple(found)


def _integrators(residue: Array, noise: Array) -> Realization:
    """Return R / s for the symmetric part R of a residue at 0, which adds 2 R / w to j(G - G*).

    Negative eigenvalues of R that lie within `noise` are set to 0.
    """
    root, eye = np.sqrt((noise + noise.T).sum(axis=1) + 1e-300), np.eye(len(residue))
    values, vectors = np.linalg.eigh((residue + residue.T) / root / root[:, None])
    values[(values < 0) & (values >= -1)] = 0
    vectors = root[:, None] * vectors
    return Realization(0 * eye, eye, vectors * values @ vectors.T / 2, 0 * eye)
