"""The scaled states and units in which an LMI is solved.

SDP solvers need data of size about 1. So the LMI is posed for G(f s) / g in the states T x, with a
frequency f and a gain g. If that system has a gain of at most gamma, G has a gain of at most g
gamma. This is exact for any invertible T, apart from the rounding of the transformation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from ..numerics.realization import Array, Realization
from ..numerics.statespace.perturbed import Perturbed
from ..numerics.statespace.scaling import Units

# The bound rests on these constants.
# A level is multiplied by this, for the rounding of the change of states and units. It is a fixed
# allowance, as large as the solver's smallest margin, and is not derived from the condition of T.
_SCALING_ALLOWANCE = 1 + 1e-7


@dataclass(frozen=True, eq=False)
class ScaledCoordinates:
    """The states T x and the `units` of an LMI. A certificate stores both for its recheck."""

    T: Array
    units: Units

    @classmethod
    def of(cls, v: SimpleNamespace) -> ScaledCoordinates:
        """Read the coordinates from the values of a certificate."""
        if not (v.units > 0).all():
            raise ValueError("units must be positive")
        return cls(v.T, Units(*map(float, v.units)))

    @property
    def entries(self) -> dict[str, Array]:
        """The values under which a certificate stores these coordinates."""
        return {"T": self.T, "units": np.array([self.units.frequency, self.units.gain])}

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.T)

    def model(self, model: Realization) -> Realization:
        """Return the system in these states and units."""
        return self.units.apply(model).project(self.T, self.inverse)

    def family(self, family: Perturbed) -> Perturbed:
        """Return the norm-bounded family in these states and units."""
        wide = family.in_units(self.units).lft()
        return family.with_lft(wide.project(self.T, self.inverse)).with_balanced_loop()

    def level(self, gain: float) -> float:
        """Convert a bound on the gain of the scaled system to the user's units, rounding it up."""
        return float(gain) * self.units.gain * _SCALING_ALLOWANCE
