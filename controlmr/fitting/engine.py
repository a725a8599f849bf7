"""The minimax engine: minimise the worst error over frequencies and plants.

The worst error is not smooth, and near an optimum many peaks and singular values tie. So each
stage minimises a p-norm of all singular values on a working set of samples, by Newton's method.
Between stages p grows, and a sweep of the whole axis renews the working set.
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

_STAGES = 4  # at one power; a working set that still misses peaks then waits for the next power
_ESCAPED = 0.5  # an error this share above what the samples show means that they no longer guide
_STILL = 2e-3  # a stage that changes the error by less than this share has converged
_WORTH_A_STAGE = 0.03  # over the root of the power: a smaller gain is had more cheaply at the next
_WORTH_A_POWER = 7e-3  # the powers still to come gain a fifth of what the last one did
_SHARP = 512.0  # below this power the soft maximum may hide a gain that the next one finds
_MISSED = 3e-4  # of the error, that may always hide between samples: below what a report shows
_PEAK_SHARE = 0.4  # of the worst error: lower peaks do not rise to the top within a stage
_HIGH_SHARE = 0.5  # of the worst error: above it the flanks of the peaks are sampled too
_ACTIVE_SHARE = 0.8  # of the worst error: a plant this near it is sampled at the model's poles too


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit in progress.

    `model` is the best so far that meets every constraint, and `error` its worst error on the
    sweeps; before there is one they are None and infinity. `current` is where the descent stands.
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
        """This fit with a new valid model, if that is better."""
        if error < self.error:
            return replace(self, model=model, error=error, history=(*self.history, error))
        return self


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The error of one model against every target, and the working set that it suggests."""

    model_set: Parametrisation
    error: float
    samples: WorkingSet
    peaks: dict[int, Array]


@dataclass(frozen=True, eq=False)
class Engine:
    """One minimax problem: the plants, the set of models, and the constraints on it."""

    targets: Sequence[Target]
    parametrise: Callable[[Realization], Parametrisation]
    constraints: Sequence[Constraint] = ()

    def begin(self, start: Realization) -> Fit | None:
        """Measure a start. None if it is not stable."""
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
        """Run one or more stages at each power, of at most `steps` Newton steps each."""
        with np.errstate(all="ignore"):
            try:
                sweep = self._sweep(self.parametrise(fit.current), fit.peaks)
                for power in powers:
                    before = sweep.error
                    for _ in range(_STAGES):
                        if time.time() > deadline:
                            return replace(fit, converged=False)
                        if not sweep.error:
                            return replace(fit, converged=True)
                        fit, sweep, settled = self._stage(fit, sweep, power, steps, deadline)
                        if settled:
                            break
                    moved = abs(sweep.error / before - 1)
                    convex = not fit.current.n  # a constant gain is worth its exact optimum
                    if power >= _SHARP and settled and moved < _WORTH_A_POWER and not convex:
                        return replace(fit, converged=True)
            except np.linalg.LinAlgError:  # the model degenerated: the best so far stands
                return replace(fit, converged=False)
        return fit

    def _stage(
        self, fit: Fit, sweep: _Sweep, power: float, steps: int, deadline: float
    ) -> tuple[Fit, _Sweep, bool]:
        """Descend on one working set. The flag says that this power needs no further stage."""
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
        if not (missed < _ESCAPED or gained > 0):  # it escaped between the samples: go back
            current = fit.current
            after = self._sweep(model_set, after.peaks)
        fit = replace(
            fit,
            current=current,
            converged=converged or abs(gained) < _STILL,
            damping=descent.damping,
            peaks=after.peaks,
            watched=[points for _, points in descent.watched],
        )
        # Along a curved valley a higher power is slower still, so a steady gain is followed now.
        stalled = converged or max(gained, descent.gained) < _WORTH_A_STAGE / np.sqrt(power)
        settled = missed < max(2 / power, _MISSED) and stalled
        return fit, after, settled

    def _watched(self, fit: Fit) -> Watched:
        earlier = chain(fit.watched, repeat(np.zeros(0)))
        return [(c, c.watch(fit.current, next(earlier))) for c in self.constraints]

    def _descent(self, fit: Fit, sweep: _Sweep, power: float) -> Descent:
        watched, level = self._watched(fit), sweep.error or 1.0
        return Descent(sweep.model_set, sweep.samples, watched, level, power, fit.damping)

    def _offer(self, fit: Fit, model_set: Parametrisation, theta: Array) -> Fit:
        model = model_set.model(theta)
        if not all(constraint.holds(model) for constraint in self.constraints):
            return fit
        curves = self._curves(model_set, theta)
        return fit.offer(model, max(float(heights[0]) for *_, heights in curves))

    def _curves(self, model_set: Parametrisation, theta: Array) -> list[tuple[Array, ...]]:
        """For each target: a grid, the error on it, its peaks and their heights."""
        curves: list[tuple[Array, ...]] = []
        for i, target in enumerate(self.targets):
            view = model_set.against(i)
            curves.append(target.sweep(partial(view.sampled, theta), view.poles(theta), rounds=2))
        # NaN on the grid leaves no peak. It comes from an overflow, or from a pole on a sample.
        if not all(len(heights) and heights[0] >= 0 for *_, heights in curves):
            raise np.linalg.LinAlgError("the response of the model is not a number")
        return curves

    def _sweep(self, model_set: Parametrisation, earlier: dict[int, Array]) -> _Sweep:
        theta = model_set.theta
        curves = self._curves(model_set, theta)
        error = max(float(heights[0]) for *_, heights in curves)
        omega, plant, peaks = [], [], {}
        for i, (target, curve) in enumerate(zip(self.targets, curves, strict=True)):
            grid, errors, tops, heights = curve
            poles = model_set.against(i).poles(theta)
            budget = max(target.least_budget, 4 * len(poles), len(theta) // 2)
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
        samples = first.priced(samples, partial(model_set.sampled, theta))
        return _Sweep(model_set, error, samples, peaks)


def _thinned(omega: Array, count: int) -> Array:
    """At most so many of the frequencies, evenly spread, with the first and the last."""
    if len(omega) <= count:
        return omega
    return omega[np.linspace(0, len(omega) - 1, count).round().astype(int)]
