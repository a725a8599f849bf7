"""The form of a rational model with dead times at its inputs and outputs.

The dead times are either given, or fitted together with the matrices. In discrete time a fitted
dead time must be a whole number of samples. It is first fitted as a real number, then rounded, and
then varied by one sample at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...fitting.constraints import Constraint
from ...fitting.engine import SCREEN, Engine
from ...fitting.exchange import assembled, modes_of
from ...fitting.least_squares import Integrand
from ...fitting.modal import Modal, PoleRange
from ...fitting.parametrisation import Parametrisation
from ...fitting.pole_cap import PoleCap
from ...fitting.target import Target
from ...numerics.balancing.gramians import balance
from ...numerics.balancing.truncation import hankel_approximant
from ...numerics.bands import intervals
from ...numerics.delay.dead_time import DeadTimes, factor_dead_time
from ...numerics.delay.rational import approximated
from ...numerics.frequency.response import gains
from ...numerics.poles.split import split_poles
from ...numerics.realization import Array, Realization
from ...pipeline.form import Form, Models, without_kept
from ...plants.dead_time.response import process_response
from ...plants.fitted import FittedPlant
from ...plants.plant import Member
from ...systems.conversion.convert import realize
from ...wording import Fact, ProcessParameters, Tested
from ..balanced.starts import balanced_starts, stable_starts
from .parametrisation import DelayedInterpolation, FixedParts, WithInputDelays, with_lags
from .starts import StepRise, advanced
from .zeros import finite_zeros, without_lead

# A start's dead time ends where the step response reaches one of these shares of the error that a
# model without dead time has. The best one lies near a tenth, and further down at higher orders.
_LEVELS = (1e-3, 0.02, 0.1, 0.3, 0.8)
# Values of omega times a dead time: thirty periods of its ripple, with about a dozen samples in
# each.
_RIPPLE = np.arange(400) * 0.47
_SAME_ERROR = 1.001  # a model with one zero fewer is preferred if its error is within this factor
# A dead time that a start lacks is replaced by a Pade approximation whose order exceeds the model's
# by this.
_PADE_ORDER = 10


class WithDeadTime(Form):
    """Models that are a stable rational system, plus the kept poles, inside dead times.

    During the search a model is represented by its stable part with the input dead times attached,
    as `with_lags` makes it. `whole` adds the kept poles and the output dead times.

    Parameters
    ----------
    plant : FittedPlant
        Its `process` describes it as `own.around(kept + guide)`, exactly or approximately.
    fitted : bool
        Whether a dead time is fitted for each input.
    keep_delay : bool
        If they are not fitted: whether the model has the plant's dead times, or none.

    Attributes
    ----------
    guide : Realization
        The stable rational part of the plant.
    own : DeadTimes
        The plant's dead times. If they are fitted, the part that all outputs share is counted at
        the inputs.
    given : DeadTimes or None
        The model's dead times, or None if they are fitted.
    outputs : ndarray
        The model's dead times at its outputs, which are never fitted.
    drift : ndarray
        The gain K of the plant's kept integrators K / s.
    is_exact : bool
        Whether `guide` with the plant's dead times is a model of this form that has no error.
    whole_samples : bool
        Whether dead times are fitted in discrete time.
    """

    highest_for_tol = 30

    def __init__(self, plant: FittedPlant, fitted: bool, keep_delay: bool = False) -> None:
        super().__init__(plant)
        (self.guide, own), self.kept = plant.process(), plant.kept
        none = DeadTimes(0 * own.inputs, 0 * own.outputs)
        self.given = given = None if fitted else own if keep_delay else none
        self.drift, self.is_exact = 0 * self.guide.D, False
        if plant.drift is not None:
            if given is not own and not plant.movable:
                raise ValueError(
                    "sys has poles to keep (unstable, undamped, double integrators, or beyond "
                    "alpha), and with another dead time their error would be infinite. Leave out "
                    "dead_time, keep_delay and alpha to keep its dead time, or reduce sys.pade(n)"
                )
            self.drift, self.is_exact = plant.drift, given is not none
        if self.is_exact:
            self.max_order = self.kept.n + self.guide.n
        common = own.outputs.min() if fitted else 0.0
        self.own = DeadTimes(own.inputs + common, own.outputs - common)
        self.outputs = (given or self.own).outputs
        self.whole_samples = fitted and self.guide.discrete
        self._rippled: dict[Target, Target] = {}

    def exact(self) -> Realization | None:
        return with_lags(self.guide, self.own.inputs) if self.is_exact else None

    def targets(self, members: Sequence[Member], order: int = 0) -> list[Target]:
        """Return the plant's targets, on grids that also resolve the ripple of the dead times."""
        targets = [self.plant.target(member, order) for member in members]
        for target in set(targets) - set(self._rippled):
            self._rippled[target] = self._with_ripple(target)
        return [self._rippled[target] for target in targets]

    def given_start(self) -> Realization | None:
        if self.request.init is None:
            return None
        if (found := factor_dead_time(realize(self.request.init))) is None:
            raise ValueError("init has delays that are no dead times: pass a model without them")
        core, times = found
        lags = self.given.inputs if self.given else times.inputs + times.outputs.min()
        return with_lags(without_kept(core, self.plant), lags)

    @cached_property
    def rise(self) -> StepRise:
        """The step response of the plant's rational part, from which dead times are guessed."""
        return StepRise(self.guide, self.drift)

    @cached_property
    def fixed(self) -> FixedParts:
        """The parts of a model that the fit does not vary."""
        extra = 0.0 if self.given else self.rise.until(np.inf, 0.95)
        return FixedParts(self.outputs, self.drift, self.own.inputs + extra)

    def _with_ripple(self, target: Target) -> Target:
        """Refine a target for the ripple that a mismatch of the dead times causes in the error."""
        if self.given:
            gap = (self.own.inputs - self.given.inputs).max()
            gap += (self.own.outputs - self.outputs).max()
        else:
            gap = 1.5 * self.rise.until(self.size, 0.5).max()
        if not gap:
            return target
        if isinstance(target, Integrand):
            return target.with_delay(gap)
        lows = [low for low, _ in intervals(self.measure.band, np.inf)]
        return target.including(np.add.outer(lows, _RIPPLE / gap / (self.guide.dt or 1.0)))

    @cached_property
    def hankel_values(self) -> Array:
        """The Hankel singular values of the plant's rational part, followed by a zero."""
        return np.append(balance(self.guide).hsv, 0.0)

    @cached_property
    def size(self) -> float:
        """An estimate of the peak gain of the plant's rational part."""
        return float(2 * self.hankel_values[0] + np.abs(self.guide.D).max())

    @cached_property
    def keeps_feedthrough(self) -> bool:
        """Whether D is fixed. With a fitted dead time, a strictly proper plant keeps D = 0."""
        return self.plant.keeps_feedthrough or not (self.given or self.guide.D.any())

    def feedthrough(self, lags: Array) -> Array:
        """Return the D to keep: the plant's, in the channels where these dead times are its own."""
        if self.guide.discrete and not self.given:
            return self.guide.D
        return self.guide.D * np.outer(self.outputs == self.own.outputs, lags == self.own.inputs)

    def _parametrise(self, moving: bool, start: Realization) -> WithInputDelays:
        """Return the models near a start. With `moving`, their input dead times vary too."""
        core = start.at_zero_delay()
        # In continuous time, two jumps at different instants add up, however close these are.
        free = np.full(core.m, moving) & (core.discrete | ~core.D.any(axis=0))
        keep = self.keeps_feedthrough or bool(free.any())
        poles = np.linalg.eigvals(self.guide.A)
        if self.own.inputs.any() or self.own.outputs.any():
            rate = 1 / (self.own.inputs.max() + self.own.outputs.max())
            poles = np.append(poles, np.exp(-rate) if core.discrete else -rate)
        modal = Modal(core, PoleRange.around(poles, core.discrete), keep_feedthrough=keep)
        return WithInputDelays(modal, np.array(start.delays), self.fixed, free)

    def parametrisation(self) -> Callable[[Realization], Parametrisation]:
        return partial(self._parametrise, self.given is None and not self.whole_samples)

    def constraints(self) -> list[Constraint]:
        discrete, (nominal,) = self.guide.discrete, self.targets([None])
        constraints: list[Constraint] = []
        size = max(self.size, float(gains(nominal.values).max()))
        if self.request.match_dc:
            value = self.plant.dc_gain()
            constraints.append(DelayedInterpolation(float(discrete), value, size, self.fixed))
        if discrete and self.keeps_feedthrough:
            value = self.feedthrough((self.given or self.own).inputs)
            constraints.append(DelayedInterpolation(np.inf, value, size, self.fixed))
        return constraints

    def engine(self, order: int, members: Sequence[Member]) -> Engine:
        return replace(super().engine(order, members), targets=self.targets(members, order))

    def starts(
        self, order: int, rng: np.random.Generator, members: Sequence[Member], guides: Models
    ) -> list[Realization]:
        starts = [s for lags in self._trial_lags(order) for s in self._reductions(lags, order, rng)]
        starts = [*map(self.tidy, [*starts, *guides])]
        return starts + self._rounded(order, members, starts) if self.whole_samples else starts

    def _trial_lags(self, order: int) -> Array:
        """Return the input dead times of the starts, one set in each row."""
        if self.given:
            return self.given.inputs[None]
        error = self.hankel_values[min(order, self.guide.n)]
        extra = np.array([self.rise.until(level * error, 0.5) for level in (0.0, *_LEVELS)])
        steady = extra * ~self.guide.D.any(axis=0)
        extra = steady if self.plant.keeps_feedthrough else np.vstack([steady, extra])
        return self.own.inputs + np.unique(extra, axis=0)

    def _reductions(self, lags: Array, order: int, rng: np.random.Generator) -> list[Realization]:
        """Return starts with these input dead times.

        Each reduces the plant with those dead times taken off. Where one is longer than the
        plant's, the beginning of the impulse response is cut off. Where it is shorter, the
        remainder is replaced by a Pade approximation.
        """
        rest = DeadTimes((self.own.inputs - lags).clip(0), self.own.outputs - self.outputs)
        plant = advanced(self.guide, (lags - self.own.inputs).clip(0))
        if imitates := rest.inputs.any() or rest.outputs.any():
            rational = approximated(rest.around(self.kept + plant), order + _PADE_ORDER)
            plant = split_poles(rational)[1]
        balanced = balance(plant)
        starts = balanced_starts(balanced, order, rng)
        if imitates:
            hankel = partial(hankel_approximant, balanced.model, balanced.hsv, order)
            starts += stable_starts([hankel], order, rng)
        if not self.measure.is_uniform and balanced.model.n:
            factors = self.measure.weighted_factors(balanced.model)
            starts += balanced_starts(balance(balanced.model, factors), order, rng)
        if not self.given:
            starts = [replace(start, D=self.feedthrough(lags)) for start in starts]
        return [with_lags(start, lags) for start in starts]

    def _rounded(
        self, order: int, members: Sequence[Member], starts: list[Realization]
    ) -> list[Realization]:
        """Fit real-valued dead times, and return starts with them rounded to whole samples."""
        engine = replace(self.engine(order, members), parametrise=partial(self._parametrise, True))
        deadline = self.request.deadline
        begun = [fit for fit in map(engine.begin, starts) if fit is not None]
        fits = [engine.advance(fit, SCREEN, deadline=deadline) for fit in begun]
        best = min(fits, key=lambda fit: fit.error).model if fits else None
        if best is None:
            return []
        whole = np.unique([rule(best.delays) for rule in (np.floor, np.round, np.ceil)], axis=0)
        return [with_lags(best.at_zero_delay(), lags) for lags in whole]

    def worth_varying(self, order: int, over_floor: float) -> bool:
        return self.whole_samples

    def variations(self, model: Realization, rng: np.random.Generator) -> list[Realization]:
        """Return copies of the model with the dead time of one input changed by one sample."""
        moved = model.delays + np.vstack([np.eye(model.m), -np.eye(model.m)])
        return [with_lags(model.at_zero_delay(), lags) for lags in moved if lags.min() >= 0]

    def slowed(self, start: Realization, cap: PoleCap) -> Realization:
        core = start.at_zero_delay()
        modal = assembled(modes_of(core), core.n, core)
        return with_lags(cap.slowed(modal), np.array(start.delays))

    def tidy(self, model: Realization) -> Realization:
        """Set a kept D exactly, and trade a zero for a shorter dead time if the error allows."""
        core, lags = model.at_zero_delay(), np.array(model.delays)
        if self.keeps_feedthrough:
            core = replace(core, D=self.feedthrough(lags))
        model = with_lags(core, lags)
        may_drop_lead = self.given is None and self.measure.p != 2  # as judged by the peak error
        if may_drop_lead and (found := without_lead(self.kept, core)) and found[1] <= lags[0]:
            simpler = with_lags(found[0], lags - found[1])
            if self._on_grid(simpler) <= _SAME_ERROR * self._on_grid(model):
                return simpler
        return model

    def _on_grid(self, model: Realization) -> float:
        """Return the worst error of a model on the targets' own grids."""
        core, times = self.parts(model)
        errors = (
            (t.values - process_response(core.response, times, self.drift, t.dt, t.grid), t.grid)
            for t in self.targets(self.plant.members(model.n))
        )
        return max(float(self.measure.gains(*error).max()) for error in errors)

    def parts(self, model: Realization) -> tuple[Realization, DeadTimes]:
        """Split a model of the search into its stable rational part and all its dead times."""
        return model.at_zero_delay(), DeadTimes(np.array(model.delays), self.outputs)

    def whole(self, model: Realization) -> Realization:
        stable, times = self.parts(model)
        return times.around(self.plant.whole(stable))

    def facts(self, model: Realization) -> list[Fact]:
        """Return the dead times for the report and, if fitted, the gain and the time constants."""
        (stable, times), kept = self.parts(model), self.kept
        if self.given is not None:
            delayed = times.inputs.any() or times.outputs.any()
            return [Tested.DEAD_TIMES(times=(times, stable.dt))] if delayed else []
        gain = kept.C @ kept.B / (stable.dt or 1.0) if kept.n else stable.dc_gain()
        roots = np.linalg.eigvals(stable.A), finite_zeros(kept, stable)
        parameters = ProcessParameters(gain, kept.n > 0, *roots, times, stable.dt)
        return [Tested.PROCESS(parameters=parameters)]
