"""What a first stage returns: an intermediate model, and what is known of its error."""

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

# These constants tune speed or accuracy. No guarantee rests on them.
MOST_STATES = 400  # of an intermediate model whose error is estimated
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
    """The large system's frequency response at a few frequencies, each of which costs a sparse LU.

    Attributes
    ----------
    omega, values : ndarray
        The frequencies in rad/s, and the response, with shape (len(omega), p, m).
    source : callable
        Returns the response at further frequencies.
    span : (float, float)
        The range in which `source` may be asked. It starts above 0 if 0 is a pole.
    """

    omega: Array
    values: Array
    source: Callable[[Array], Array]
    span: tuple[float, float] = (0.0, np.inf)

    def including(self, omega: Array) -> SampledResponse:
        """Return these samples and those at `omega`, which is clipped to `span`."""
        if not len(fresh := np.setdiff1d(np.clip(omega, *self.span), self.omega)):
            return self
        values = np.vstack([self.values, self.source(fresh)])
        return replace(self, omega=np.append(self.omega, fresh), values=values)

    def errors(self, model: Realization) -> Array:
        """Return the largest singular value of a model's error at each sample."""
        return gains(self.values - sampler(model)(self.omega))


@dataclass(frozen=True, eq=False)
class FirstStage:
    """An intermediate model of a large system, and what is known of the error between the two.

    All errors are unweighted, and count in the band of the request only.

    Attributes
    ----------
    model : Realization
        The intermediate model.
    error : float
        An estimate of the H-infinity norm of the error, or a bound on it.
    samples : SampledResponse
        The large system's response, against which the final model is measured.
    method : Fact
        The name of the method, for the report.
    floors : ndarray or None
        For each order, an H-infinity error that no model of the large system can beat.
    bound, h2_bound : float or None
        Guaranteed bounds on the H-infinity and H2 norms of the error.
    exact : Band or None
        For a structure, the frequencies at which the model has the structure's own modes.
    tolerable : float
        The share of the final error that `error` may be without a warning.
    suffices : bool
        Whether `error` is expected to be too small to limit the result.
    unproved : Fact or None
        Without a `bound`, the condition for one that failed.
    assumption : str
        For a free structure, the words that say which modes were put at 0. The figures speak of the
        structure with its rigid-body modes there.
    rigid_shift : Realization or None
        The response of the matrices as they are stored, less the response with those modes at 0.
    gap : float
        The distance from a pole at 0, in rad/s, within which the bounds do not hold.
    facts : tuple of Fact
        Further conditions of the bounds, and notes for the report.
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
        """The error over the peak gain, or over the peak of G - D if that is smaller."""
        values = self.samples.values
        peak = gains(values).max()
        min_gain = 0.0
        if not self.model.n:  # the states' share is rounding, or proved to be no more
            min_gain = ACCURATE * peak if self.bound is None else peak
        gain = float(np.clip(gains(values - self.model.D).max(), min_gain, peak))
        return self.error / gain if gain else float(self.error > 0)

    @property
    def accurate(self) -> bool:
        """Whether the error is so small that no other method is worth trying."""
        return self.share <= ACCURATE

    @property
    def lacks_unstable_pole(self) -> bool:
        """Whether the large system is known to have an unstable pole that the model lacks."""
        return any(fact.kind is Finding.MISSED_INSTABILITY for fact in self.facts)


def measured(model: Realization, samples: SampledResponse, method: Fact) -> FirstStage:
    """Return the stage of a model, with its largest error at the samples as the estimate.

    Samples are added at some of the model's own resonances, where the error is likely to peak.
    """
    poles = s_plane(np.linalg.eigvals(model.A), model.dt)
    sharp = poles[(poles.imag > 2 * abs(poles.real)) & (poles.imag <= samples.span[1])].imag
    if len(sharp):
        heights = gains(sampler(model)(sharp) - model.D)
        ranked = sharp[np.argsort(-heights)]
        picks = np.linspace(0, len(ranked) - 1, _RESONANCES).astype(int)  # the weak ones too
        samples = samples.including(ranked[picks])
    return FirstStage(model, float(samples.errors(model).max()), samples, method)
