"""The minimax engine: minimise the worst error over frequencies and plants.

The worst error is not smooth, and near an optimum many peaks and singular values tie. So each stage
minimises a p-norm of all singular values on a working set of samples, by Newton's method. Between
stages p grows, and a sweep of the whole axis renews the working set.

The exponent p is called the power. The errors computed here rest on sampling and only guide the
fit. The plant measures the final model again, so no guarantee rests on this module.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, repeat

import numpy as np

from ..numerics.frequency.response import gains
from ..numerics.realization import Array, Realization
from .constraints import Constraint
from .descent import Descent
from .optimiser.levenberg_marquardt import Watched
from .parametrisation import Parametrisation
from .target import Target, WorkingSet

SCREEN = (8.0, 32.0)
"""The powers of a quick fit, enough to rank starts."""
POLISH = (128.0, 512.0, 2048.0, 8192.0)
"""The powers that finish a fit."""

_MAX_STAGES = 4  # the most stages at one power. Peaks that are still missed wait for the next power
# If the sweep's error exceeds that on the working set by this share, the working set has misled the
# descent.
_MISLED_SHARE = 0.5
_CONVERGED_CHANGE = 2e-3  # a stage that changes the error by less than this share has converged
# A stage that gains less than this share, divided by sqrt(p), is not repeated, since the next power
# makes that gain more cheaply.
_MIN_STAGE_GAIN = 0.03
# A power that gains less than this share ends the fit, since all later ones together gain about a
# fifth as much.
_MIN_POWER_GAIN = 7e-3
_MIN_FINAL_POWER = 512.0  # below this power, the p-norm may hide a gain that the next power finds
# A peak may exceed the working set's error by this share, which a report hardly shows.
_MISSED_SHARE = 3e-4
_PEAK_SHARE = 0.4  # peaks below this share of the worst error do not reach the top within a stage
_HIGH_SHARE = 0.5  # above this share of the worst error, the flanks of a peak are sampled too
# A plant whose error is above this share of the worst is also sampled near the model's poles.
_ACTIVE_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Fit:
    """The state of a fit in progress.

    Attributes
    ----------
    current : Realization
        The model at which the descent stands. It may violate the constraints slightly.
    model : Realization or None
        The best model so far that meets every constraint.
    error : float
        The error of `model` on the sweeps, or infinity if there is none.
    history : tuple of float
        The error after each improvement.
    converged : bool
        Whether the last stage ended because it could gain no more.
    damping : float
        The Levenberg-Marquardt damping, which the next stage inherits.
    peaks : dict
        For each target, the frequencies of recent peaks. They stay in the working set.
    watched : sequence of ndarray
        For each constraint, the points at which it is imposed.
    """

    current: Realization
    model: Realization | None = None
    error: float = np.inf
    history: tuple[float, ...] = ()
    converged: bool = False
    damping: float = 0.1
    peaks: dict[int, Array] = field(default_factory=dict)
    watched: Sequence[Array] = ()

    def offer(self, model: Realization, error: float) -> Fit:
        """Return the fit with this model as its best, if it is better. It must be feasible."""
        if error < self.error:
            return replace(self, model=model, error=error, history=(*self.history, error))
        return self


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The worst error of one model over all targets, and the working set for the next stage."""

    model_set: Parametrisation
    error: float
    samples: WorkingSet
    peaks: dict[int, Array]


@dataclass(frozen=True, eq=False)
class Engine:
    """One minimax problem.

    Attributes
    ----------
    targets : sequence of Target
        The responses to fit: one, or one for each of some members of a family.
    parametrise : callable
        Makes the `Parametrisation` of the models near a given one.
    constraints : sequence of Constraint
        The conditions that the parametrisation does not enforce.
    """

    targets: Sequence[Target]
    parametrise: Callable[[Realization], Parametrisation]
    constraints: Sequence[Constraint] = ()

    def begin(self, start: Realization) -> Fit | None:
        """Measure a start, and return it as a fit. Return None if it is unstable or degenerate."""
        with np.errstate(all="ignore"):
            try:
                model_set = self.parametrise(start)
                if not model_set.admissible(model_set.theta):
                    return None
                fit = self._offer(Fit(start), model_set, model_set.theta)
                if fit.model is None:  # the nearest model that meets the constraints may do
                    descent = self._descent(fit, self._sweep(model_set, {}), SCREEN[0])
                    if (theta := descent.restored(descent.theta)) is not None:
                        fit = self._offer(fit, descent.model_set, theta)
                return fit
            except np.linalg.LinAlgError:
                return None

    def advance(
        self, fit: Fit, powers: Sequence[float], steps: int = 20, deadline: float = np.inf
    ) -> Fit:
        """Continue a fit, and return its new state.

        Parameters
        ----------
        fit : Fit
            The result of `begin`, or of an earlier call.
        powers : sequence of float
            The exponents p, in rising order. Each gets one or more stages.
        steps : int
            The greatest number of Newton steps in a stage.
        deadline : float
            The value of `time.time()` at which to stop.
        """
        with np.errstate(all="ignore"):
            try:
                sweep = self._sweep(self.parametrise(fit.current), fit.peaks)
                for power in powers:
                    before = sweep.error
                    for _ in range(_MAX_STAGES):
                        if time.time() > deadline:
                            return replace(fit, converged=False)
                        if not sweep.error:
                            return replace(fit, converged=True)
                        fit, sweep, settled = self._stage(fit, sweep, power, steps, deadline)
                        if settled:
                            break
                    moved = abs(sweep.error / before - 1)
                    convex = not fit.current.n  # a constant gain is worth its exact optimum
                    if (
                        power >= _MIN_FINAL_POWER
                        and settled
                        and moved < _MIN_POWER_GAIN
                        and not convex
                    ):
                        return replace(fit, converged=True)
            except np.linalg.LinAlgError:  # the model degenerated: the best so far stands
                return replace(fit, converged=False)
        return fit

    def _stage(
        self, fit: Fit, sweep: _Sweep, power: float, steps: int, deadline: float
    ) -> tuple[Fit, _Sweep, bool]:
        """Minimise the p-norm on one working set, and then sweep the whole axis again.

        Returns the fit, the new sweep, and whether this power needs no further stage.
        """
        descent = self._descent(fit, sweep, power)
        model_set = descent.model_set
        tolerance = max(0.01 / power, 1e-5)
        converged = descent.run(steps, tolerance, deadline)
        theta = descent.theta
        seen = gains(sweep.samples.errors(model_set.response(theta, descent.points))).max()
        current = model_set.model(theta)
        after = self._sweep(self.parametrise(current), sweep.peaks)
        if not self.constraints:
            fit = fit.offer(current, after.error)
        elif (feasible := descent.restored(theta)) is not None:
            fit = self._offer(fit, model_set, feasible)
        missed = after.error / max(seen, 1e-300) - 1
        gained = 1 - after.error / sweep.error
        if not (missed < _MISLED_SHARE or gained > 0):  # it escaped between the samples: go back
            current = fit.current
            after = self._sweep(model_set, after.peaks)
        fit = replace(
            fit,
            current=current,
            converged=converged or abs(gained) < _CONVERGED_CHANGE,
            damping=descent.damping,
            peaks=after.peaks,
            watched=[points for _, points in descent.watched],
        )
        # Along a curved valley a higher power is slower still, so a steady gain is followed now.
        stalled = converged or max(gained, descent.gained) < _MIN_STAGE_GAIN / np.sqrt(power)
        settled = missed < max(2 / power, _MISSED_SHARE) and stalled
        return fit, after, settled

    def _watched(self, fit: Fit) -> Watched:
        """Return each constraint with the points at which the next stage imposes it."""
        earlier = chain(fit.watched, repeat(np.zeros(0)))
        return [(c, c.watch(fit.current, next(earlier))) for c in self.constraints]

    def _descent(self, fit: Fit, sweep: _Sweep, power: float) -> Descent:
        watched, level = self._watched(fit), sweep.error or 1.0
        return Descent(sweep.model_set, sweep.samples, watched, level, power, fit.damping)

    def _offer(self, fit: Fit, model_set: Parametrisation, theta: Array) -> Fit:
        """Measure the model at theta, and offer it to the fit if it meets the constraints."""
        model = model_set.model(theta)
        if not all(constraint.holds(model) for constraint in self.constraints):
            return fit
        curves = self._curves(model_set, theta)
        return fit.offer(model, max(float(heights[0]) for *_, heights in curves))

    def _curves(self, model_set: Parametrisation, theta: Array) -> list[tuple[Array, ...]]:
        """Return for each target a grid, the error on it, and the peaks and their heights."""
        curves: list[tuple[Array, ...]] = []
        for i, target in enumerate(self.targets):
            view = model_set.against(i)
            curves.append(target.sweep(partial(view.sampled, theta), view.poles(theta), rounds=2))
        # NaN on the grid leaves no peak. It comes from an overflow, or from a pole on a sample.
        if not all(len(heights) and heights[0] >= 0 for *_, heights in curves):
            raise np.linalg.LinAlgError("the response of the model is not a number")
        return curves

    def _sweep(self, model_set: Parametrisation, earlier: dict[int, Array]) -> _Sweep:
        """Measure a model on the whole axis, and choose the working set for the next stage.

        The set has the high peaks, the `earlier` ones, their flanks, and frequencies near the
        model's poles.
        """
        theta = model_set.theta
        curves = self._curves(model_set, theta)
        error = max(float(heights[0]) for *_, heights in curves)
        omega, plant, peaks = [], [], {}
        for i, (target, curve) in enumerate(zip(self.targets, curves, strict=True)):
            grid, errors, tops, heights = curve
            poles = model_set.against(i).poles(theta)
            budget = max(target.min_budget, 4 * len(poles), len(theta) // 2)
            high = tops[heights > _PEAK_SHARE * error]
            peaks[i] = np.append(high, earlier.get(i, []))[: 2 * budget]
            chosen = np.append(peaks[i], _thinned(grid[errors > _HIGH_SHARE * error], budget))
            ends = _thinned(grid, 16) if heights[0] > _ACTIVE_SHARE * error else None
            omega.append(target.working_set(chosen, poles, ends))
            plant.append(target.at(omega[-1]))
        joint = np.concatenate(omega)
        starts = tuple(np.cumsum([len(part) for part in omega[:-1]], dtype=int))
        first = self.targets[0]
        samples = WorkingSet(joint, np.concatenate(plant), first.measure.at(joint), starts)
        samples = first.with_penalties(samples, partial(model_set.sampled, theta))
        return _Sweep(model_set, error, samples, peaks)


def _thinned(omega: Array, count: int) -> Array:
    """Return at most `count` of the frequencies, evenly spaced, with the first and the last."""
    if len(omega) <= count:
        return omega
    return omega[np.linspace(0, len(omega) - 1, count).round().astype(int)]
