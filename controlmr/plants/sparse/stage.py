"""What a first stage gives: an intermediate model, and what is known of its error."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.bands import Band
from ...numerics.frequency.grids import s_plane
from ...numerics.frequency.response import gains, sampler
from ...numerics.realization import Array, Realization
from ...wording import Fact, Facts, Finding

MOST_STATES = 400
AIM = 1e-9  # the error that the first stage aims for, as a share of the peak gain
ACCURATE = 1e-6  # with a share above this, the next method is tried as well
_TIME_SHARE = 0.6  # of a time limit: what the first stage may take
_RESONANCES = 8  # the intermediate model's sharpest peaks, at which it is measured too


@dataclass
class StageClock:
    """Ends a first stage at a deadline, in a way that `Report.verify` can repeat on any machine.

    A method asks `expired` before each of its steps. Once the `deadline` has passed, `max_steps`
    records how many were taken. `has_limit` says that the call had a time limit.
    """

    deadline: float = np.inf
    has_limit: bool = False
    max_steps: float = np.inf
    steps: int = 0

    @classmethod
    def until(cls, deadline: float) -> StageClock:
        """Return a clock that leaves a share of a call's time to the second stage."""
        now = time.time()
        return cls(now + _TIME_SHARE * (deadline - now), deadline < np.inf)

    def expired(self, reserve: float = 0.0) -> bool:
        """Return whether no more than `reserve` seconds are left, and otherwise count a step."""
        if self.steps >= self.max_steps or time.time() + reserve >= self.deadline:
            self.max_steps = self.steps
            return True
        self.steps += 1
        return False

    @property
    def ran_out(self) -> bool:
        """Whether a step was refused."""
        return self.steps >= self.max_steps

    def rewound(self) -> StageClock:
        """Return a clock that allows the same steps, however long they take."""
        return replace(self, deadline=np.inf, steps=0)


@dataclass(frozen=True, eq=False)
class SampledResponse:
    """The large system's response at the few frequencies that we can afford.

    `source` gives more of them, at frequencies within `span`.
    """

    omega: Array
    values: Array
    source: Callable[[Array], Array]
    span: tuple[float, float] = (0.0, np.inf)

    def including(self, omega: Array) -> SampledResponse:
        """With samples at these frequencies too, or as near to them as `span` allows."""
        if not len(fresh := np.setdiff1d(np.clip(omega, *self.span), self.omega)):
            return self
        values = np.vstack([self.values, self.source(fresh)])
        return replace(self, omega=np.append(self.omega, fresh), values=values)

    def errors(self, model: Realization) -> Array:
        return gains(self.values - sampler(model)(self.omega))


@dataclass(frozen=True, eq=False)
class FirstStage:
    """An intermediate model, and an estimate of its H-infinity error where the error counts.

    `bound` and `h2_bound` are guaranteed for the unweighted error in the band of the request.
    `floors` are proved not to exceed the Hankel singular values of the large system. A structure's
    stage has the structure's own modes at the frequencies `exact`.
    `tolerable` is the share of the final error that `error` may be without a warning, and
    `suffices` says that it is expected to stay within that. Without a `bound`, `unproved` says
    which condition for one failed.

    A free structure's figures speak of it with the rigid-body modes at 0, as `assumption` says.
    The response of the matrices as they are stored is larger than that by `rigid_shift`.
    """

    model: Realization
    error: float
    samples: SampledResponse
    method: Fact
    floors: Array | None = None
    bound: float | None = None
    exact: Band | None = None
    tolerable: float = 0.01
    suffices: bool = False
    unproved: Fact | None = None
    h2_bound: float | None = None
    assumption: str = ""
    rigid_shift: Realization | None = None
    gap: float = 0.0
    facts: Facts = ()

    @property
    def share(self) -> float:
        """The error relative to the gain, or to the states' share of it if that is less."""
        values = self.samples.values
        peak = gains(values).max()
        least = 0.0
        if not self.model.n:  # the states' share is rounding, or proved to be no more
            least = ACCURATE * peak if self.bound is None else peak
        gain = float(np.clip(gains(values - self.model.D).max(), least, peak))
        return self.error / gain if gain else float(self.error > 0)

    @property
    def accurate(self) -> bool:
        return self.share <= ACCURATE

    @property
    def lacks_unstable_pole(self) -> bool:
        """Whether the large system is known to have an unstable pole that the model lacks."""
        return any(fact.kind is Finding.MISSED_INSTABILITY for fact in self.facts)


def measured(model: Realization, samples: SampledResponse, method: Fact) -> FirstStage:
    """Compare a model with the system, also at the model's own resonances."""
    poles = s_plane(np.linalg.eigvals(model.A), model.dt)
    sharp = poles[(poles.imag > 2 * abs(poles.real)) & (poles.imag <= samples.span[1])].imag
    if len(sharp):
        heights = gains(sampler(model)(sharp) - model.D)
        ranked = sharp[np.argsort(-heights)]
        picks = np.linspace(0, len(ranked) - 1, _RESONANCES).astype(int)  # the weak ones too
        samples = samples.including(ranked[picks])
    return FirstStage(model, float(samples.errors(model).max()), samples, method)
