"""The error of a modal truncation, and its bound.

The system G and the model Gr share poles that may lie on the axis, so G - Gr has no norm as it
stands. With an exact modal form it would equal Gd, the sum of the dropped modes less any static
gain that the model took over. The computed form is inexact, and so the triangle inequality is used:

    |G - Gr| <= |Gd| + |G - Gr - Gd|.

The first term is bounded by the level-set test, which is a proof. The second rests on sampling. It
is largest at the resonances, where an error in a pole is magnified most. So G and Gr are solved for
directly at the least damped resonances, at the ends of the band and at the peak of Gd. The bound
adds twice the largest value seen, and the first-order rounding error of those solves. The reported
error is the largest |G - Gr| at the same frequencies.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...analysis.gain import Gain
from ...fitting.measure import Measure
from ...numerics.bands import in_band, restrict
from ...numerics.frequency.grids import s_plane
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.poles.split import split_poles
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...wording import Condition, NoBound
from .direct import DirectResponse
from .modal_form import Mode, ModeKind
from .selection import ModeSelection

# The bound rests on these constants.
# The factor on the sampled |G - Gr - Gd|, for the frequencies between samples.
_BETWEEN_SAMPLES = 2
_SAME = 1e-7  # Two computations of the undamped part that agree to this share are taken to cancel.

# These constants tune speed or accuracy. No guarantee rests on them.
_CLEAR = 1e-3  # The responses are compared no nearer than this share to an undamped pole.
_PROBING = 1e8  # The resonances that are sampled are this many, over the cube of the unknowns,
_FEWEST_PROBES = 24  # but at least this many.

_ON_AXIS = (ModeKind.UNDAMPED, ModeKind.RIGID)


class TruncationError:
    """Measures the models of a `selection` against the `system` whose modes it holds."""

    def __init__(self, system: Realization, selection: ModeSelection, measure: Measure) -> None:
        self._response, self.selection, self.measure = DirectResponse(system), selection, measure

    def of(self, kept: list[Mode], reduced: Realization) -> Gain:
        """Return the error of the model `reduced`, which has the modes `kept`.

        It is infinite if a dropped mode in the band is not damped. Modes that damping couples are
        no separate terms of the response. Their share of Gd is the model of all of them less that
        of the kept ones, and the poles of those two on the axis must cancel.
        """
        form, dropped = self.selection.form, self.selection.dropped(kept)
        for mode in dropped:
            if mode.kind is not ModeKind.DAMPED and mode.lies_in(self.selection.band):
                return Gain(np.inf, None, (NoBound.UNDAMPED_MODE(omega=mode.frequency),))
        rest = form.part([mode for mode in dropped if not mode.coupled])
        if any(mode.coupled for mode in dropped):
            (on_axis, whole), (also_on_axis, part) = (
                split_poles(form.part([mode for mode in modes if mode.coupled]))
                for modes in (form.modes, kept)
            )
            if not _same_response(on_axis, also_on_axis, dropped[0].frequency):
                return Gain(np.inf, None, (NoBound.UNDAMPED_MOTION(),))
            rest = rest + whole - part
        rest = equilibrated(replace(rest, D=form.model.D - reduced.D))
        return self._against_system(self.measure.gain(rest), rest, reduced)

    def _against_system(self, gain: Gain, rest: Realization, reduced: Realization) -> Gain:
        """Turn the `gain` of Gd, called `rest`, into the error and the bound of G - Gr."""
        peak = self._clear_of_axis_poles(np.array([gain.omega or 0.0]))
        at_peak = peak, *self._response(peak)
        omega, values, roundings = map(np.concatenate, zip(self._resonances, at_peak, strict=True))
        errors = values - DirectResponse(reduced)(omega)[0]
        sizes = self.measure.gains(errors, omega)
        if len(peak) or sizes.max(initial=0.0) > gain.value:
            gain = replace(gain, value=float(sizes.max()), omega=float(omega[sizes.argmax()]))
        if gain.bound is None:
            return gain
        distances = gains(errors - FrequencyResponse(rest, refined=True)(omega))
        slack = float((_BETWEEN_SAMPLES * distances + roundings).max(initial=0.0))
        gain, moved = replace(gain, bound=gain.bound + slack), self.selection.form.moved
        return gain.noting(Condition.MOVED_POLES(moved=moved)) if moved else gain

    @cached_property
    def _resonances(self) -> tuple[Array, Array, Array]:
        """The band's ends and its sharpest resonances, with G and its rounding error there."""
        band, model = self.selection.band, self.selection.form.model
        poles = s_plane(np.linalg.eigvals(model.A), model.dt)
        poles = poles[(poles.imag > 0) & in_band(poles.imag, band)]
        count = max(_FEWEST_PROBES, int(_PROBING / (1 + self._response.size) ** 3))
        omega = restrict(np.append(0.0, poles[np.argsort(np.abs(poles.real))[:count]].imag), band)
        omega = self._clear_of_axis_poles(omega)
        return omega, *self._response(omega)

    def _clear_of_axis_poles(self, omega: Array) -> Array:
        """Return the frequencies that are not next to a pole on the axis, where G - Gr is noise."""
        modes = self.selection.form.modes
        axis = np.array([mode.frequency for mode in modes if mode.kind in _ON_AXIS])
        slowest = min((mode.frequency for mode in modes if mode.frequency), default=1.0)
        clearance = np.where(axis > 0, _CLEAR * axis, slowest / 10)
        return omega[(np.abs(omega[:, None] - axis) > clearance).all(axis=1)]


def _same_response(first: Realization, second: Realization, frequency: float) -> bool:
    """Return whether two systems agree at three points off the axis, around this frequency."""
    points: Array = np.exp(1j) * (frequency or 1.0) * np.array([0.1, 1.0, 10.0])
    values = first.evaluate(points)
    return bool((gains(values - second.evaluate(points)) <= _SAME * gains(values)).all())
