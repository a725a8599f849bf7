"""The option `fastest`: a cap on the speed of a fitted model's poles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.frequency.grids import rates
from ..numerics.poles.split import schur_form, schur_poles, separate
from ..numerics.realization import Array, Realization
from .blocks import Blocks
from .constraints import Constraint
from .parametrisation import Parametrisation

_AIM = 1 - 1e-4  # of the cap, so that the last correction of a fit ends inside it
_SAFE = 1 - 1e-7  # of the cap: rounding can move a double pole almost this far
_WEIGHT = 3.0  # a pole 1% too fast then counts like an error 3% higher
_START = 0.9  # of the cap: where a start's fast poles are put


@dataclass(frozen=True)
class PoleCap(Constraint):
    """No eigenvalue of A has an s-plane modulus above `fastest`.

    With delays, A is the undelayed matrix: the roots of such a model have no bounded modulus, and
    it is A that limits the step of a simulation.
    """

    fastest: float
    dt: float

    def speeds(self, poles: Array) -> Array:
        """The speed of each pole, over the cap."""
        return np.abs(rates(poles, self.dt)) / self.fastest

    def holds(self, model: Realization) -> bool:
        return bool((self.speeds(np.linalg.eigvals(model.A)) <= _SAFE).all())

    def values(
        self, model_set: Parametrisation, theta: Array, points: Array, level: float
    ) -> Array:
        return _WEIGHT * level * self._margins(model_set, theta)[0]

    def linearise(
        self, model_set: Parametrisation, theta: Array, points: Array, level: float
    ) -> tuple[Array, Array]:
        margins, slopes, V = self._margins(model_set, theta)
        n = len(V)
        inverse = np.linalg.pinv(V, rcond=1e-13) if n else V
        inside = np.flatnonzero((model_set.rows < n) & (model_set.columns < n))
        by_entry = np.zeros((n, len(model_set.rows)))
        moves = inverse[:, model_set.rows[inside]] * V.T[:, model_set.columns[inside]]
        by_entry[:, inside] = (slopes @ moves).real
        return _WEIGHT * level * margins, _WEIGHT * level * model_set.chain(theta, by_entry)

    def _margins(self, model_set: Parametrisation, theta: Array) -> tuple[Array, Array, Array]:
        """A value for each pole that must not be negative, its slopes in the poles, and the modes.

        The best model often has a double pole at the cap, where a pole's speed has no derivative.
        So the two poles of a block are judged by symmetric functions, which are smooth there.
        """
        poles, V, _ = model_set.modes(theta)
        partner = model_set.partners
        own = np.arange(len(poles))
        scale = _AIM * self.fastest
        if not self.dt:
            x, dx = poles / scale, np.full(len(poles), 1 / scale)
        elif model_set.inner(theta).discrete:
            x, dx = rates(poles, self.dt) / scale, 1 / (poles * self.dt * scale)
        else:  # the poles are those of the bilinear image
            x = rates((1 + poles) / (1 - poles), self.dt) / scale
            dx = 2 / ((1 - poles**2) * self.dt * scale)
        speed, growth = np.maximum(np.abs(x), 1e-100), np.nan_to_num(dx / x)
        margins, slopes = -np.log(speed), np.diag(-growth)
        i, j = own[own < partner], partner[own < partner]
        margins[i] = (margins[i] + margins[j]) / 2
        slopes[i, i], slopes[i, j] = -growth[i] / 2, -growth[j] / 2
        real, room, fall = poles[i].imag == 0, 1 - speed, -speed * growth
        margins[j] = np.where(real, room[i] * room[j], np.abs(1 + x[i]) ** 2)
        slopes[j, i] = np.where(real, room[j] * fall[i], 2 * (1 + x[i]).conj() * dx[i])
        slopes[j, j] = np.where(real, room[i] * fall[j], 0.0)
        alone = own[own == partner]  # a solver may list these in any order
        order = own.copy()
        order[alone] = alone[np.argsort(margins[alone], kind="stable")]
        return margins[order], slopes[order], V

    def slowed(self, model: Realization) -> Realization:
        """The model with each uncoupled group of states slowed down until it meets the cap.

        That keeps the DC gain, the feedthrough and the signs of the entries.
        """
        eye = model.discrete * np.eye(model.n)
        time_scale = np.ones((model.n, 1))
        for group in np.unique(Blocks(model.A != 0).coupled, axis=0):
            eigenvalues = np.linalg.eigvals((model.A - eye)[group][:, group])
            while (
                worst := self.speeds(time_scale[group][0] * eigenvalues + model.discrete).max()
            ) > _SAFE:
                time_scale[group] *= max(_START / worst, 0.5)
        scaled = model.mapped(A=lambda A: time_scale * A, B=lambda B: time_scale * B)
        return replace(scaled, A=eye + time_scale * (model.A - eye))

    def slow_part(self, model: Realization) -> Realization:
        """A stable, plain system with its modes beyond the cap at their steady state."""
        model = schur_form(model)
        fast, slow = separate(model, self.speeds(schur_poles(model.A)) > _SAFE)
        return replace(slow, D=slow.D + fast.dc_gain()) if fast.n else slow
