"""The choice of the modes to keep, and the model that they make."""

from __future__ import annotations

import numpy as np

from ...numerics.bands import Band, restrict
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization
from .general import block_diagonal_form
from .modal_form import Mode, ModeKind, states_of
from .normal import structure_form

_OFF_AXIS = 1e-12  # Undamped modes are compared as if all had this damping ratio.


class ModeSelection:
    """The modes of a plain system, ranked by the peak of each one's own gain in a band.

    Unstable modes, and rigid-body modes that show in the response, are always kept. `min_order` and
    `max_order` are the lowest and the highest order that can be reached.

    Parameters
    ----------
    model : Realization
        The system.
    band : Band
        The frequencies that count.
    whole_band : bool
        Keep every mode in the band, and none that is not required.
    exact : Band, optional
        Only stable modes at these frequencies may be kept. By default, all may.
    alpha : float, optional
        Also keep the modes whose real part, or modulus in discrete time, is at least this.
    """

    def __init__(
        self,
        model: Realization,
        band: Band,
        whole_band: bool,
        exact: Band | None = None,
        alpha: float | None = None,
    ) -> None:
        self.band, self.form = band, structure_form(model) or block_diagonal_form(model)
        modes = [
            mode
            for mode in self.form.modes
            if exact is None or mode.lies_in(exact) or mode.kind is ModeKind.UNSTABLE
        ]
        self._always = [
            mode
            for mode in modes
            if mode.kind is ModeKind.UNSTABLE
            or (mode.kind is ModeKind.RIGID and not mode.hidden)
            or (whole_band and mode.lies_in(band))
            or (alpha is not None and not mode.hidden and self._abscissa(mode) >= alpha)
        ]
        free = [mode for mode in modes if not (whole_band or mode.hidden or mode in self._always)]
        self._ranked = sorted(free, key=self._dominance, reverse=True)
        self.min_order = len(states_of(self._always))
        self.max_order = self.min_order + len(states_of(self._ranked))

    def _abscissa(self, mode: Mode) -> float:
        """Return the greatest real part of its poles, or in discrete time the greatest modulus."""
        part = self.form.part([mode])
        poles = np.linalg.eigvals(part.A)
        return float((np.abs(poles) if part.discrete else poles.real).max())

    def _dominance(self, mode: Mode) -> tuple[bool, float]:
        """Return the ranking's key: whether a mode lies in the band, and its peak gain there."""
        part, omega = self.form.part([mode]), restrict(np.array([0.0, mode.frequency]), self.band)
        s = omega[np.isfinite(omega)] * 1j + _OFF_AXIS * mode.frequency
        points = np.exp(s * part.dt) if part.discrete else s
        return mode.lies_in(self.band), gains(part.evaluate(points)).max()

    def kept(self, order: int) -> list[Mode]:
        """Return the best modes that fit in the order, sorted by frequency."""
        kept, room = list(self._always), order - self.min_order
        for mode in self._ranked:
            if len(mode.states) <= room:
                kept.append(mode)
                room -= len(mode.states)
        return sorted(kept, key=lambda mode: mode.frequency)

    def dropped(self, kept: list[Mode]) -> list[Mode]:
        """Return the modes that are not kept, except hidden ones that are not damped."""
        others = set(self.form.modes) - set(kept)
        shown = (m for m in self.form.modes if m.kind is ModeKind.DAMPED or not m.hidden)
        return [mode for mode in shown if mode in others]

    def model(self, kept: list[Mode], match_dc: bool) -> Realization:
        """Return the model of the kept modes. `match_dc` adds the others' static gain to D."""
        rest = self.form.part(self.dropped(kept) if match_dc else [])
        return self.form.model.take(states_of(kept)) + Realization.static(rest.dc_gain(), rest.dt)

    def projection(self, kept: list[Mode]) -> tuple[Array, Array]:
        """Return the matrices (left, right) that project the system on the kept modes."""
        states = states_of(kept)
        return self.form.left[states], self.form.right[:, states]
