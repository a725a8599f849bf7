"""The constraint behind the option `fastest`: a limit on the modulus of a model's poles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.frequency.grids import rates
from ..numerics.poles.split import schur_form, schur_poles, separate
from ..numerics.realization import Array, Realization
from .blocks import Blocks
from .constraints import Constraint
from .parametrisation import Parametrisation

_AIM = 1 - 1e-4  # the fit aims at this share of the cap, so that its last correction ends inside
# The test accepts this share of the cap, since rounding can move a double pole almost that far.
_SAFE = 1 - 1e-7
_WEIGHT = 3.0  # in the penalty, a pole that is 1% too fast counts like an error that is 3% higher
_START = 0.9  # the fast poles of a start are moved to about this share of the cap


@dataclass(frozen=True)
class PoleCap(Constraint):
    """The constraint that no eigenvalue of A has a modulus above `fastest`, in rad/s.

    A discrete pole z counts as log(z) / dt. With delays, A is the undelayed matrix. The roots of
    such a model are unbounded in modulus, and it is A that limits the step of a simulation.
    """

    fastest: float
    dt: float

    def speeds(self, poles: Array) -> Array:
        """Return the modulus of each pole in the s-plane, divided by the cap."""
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
        """Use d(pole i) = (V^-1 dA V)[i, i], where V has the eigenvectors of A."""
        margins, slopes, V = self._margins(model_set, theta)
        n = len(V)
        inverse = np.linalg.pinv(V, rcond=1e-13) if n else V
        inside = np.flatnonzero((model_set.rows < n) & (model_set.columns < n))
        by_entry = np.zeros((n, len(model_set.rows)))
        moves = inverse[:, model_set.rows[inside]] * V.T[:, model_set.columns[inside]]
        by_entry[:, inside] = (slopes @ moves).real
        return _WEIGHT * level * margins, _WEIGHT * level * model_set.chain(theta, by_entry)

    def _margins(self, model_set: Parametrisation, theta: Array) -> tuple[Array, Array, Array]:
        """Return one margin for each pole, their derivatives in the poles, and the eigenvectors.

        With x = pole / cap, the margin of a single pole is -log|x|, which must not be negative. The
        best model often has a double pole at the cap, where that has no derivative. So the two
        poles of a block are constrained through symmetric functions, which are smooth there. The
        first is the mean of their two margins. The second is (1 - |x1|) (1 - |x2|) for real poles,
        and |1 + x|^2 for a complex pair, which is its continuation and is never negative.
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
        """Return the model with each uncoupled group of states slowed until it meets the cap.

        The group's rows of A (in discrete time, of A - I) and of B are multiplied by one positive
        factor. That keeps the DC gain, the feedthrough and the signs of the entries.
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
        """Return a stable plain system with each mode beyond the cap replaced by its DC gain."""
        model = schur_form(model)
        fast, slow = separate(model, self.speeds(schur_poles(model.A)) > _SAFE)
        return replace(slow, D=slow.D + fast.dc_gain()) if fast.n else slow
