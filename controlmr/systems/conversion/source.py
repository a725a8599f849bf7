"""What a StateSpace was converted from, and how much the conversion changed its response.

`descriptor` divides by E or eliminates algebraic equations, and a transfer function is realised
and made minimal. Each such step rounds, and some decide a rank, which can drop a very fast pole.
So the result keeps its `Source`, against which reports are checked: see `report/conversion.py`.

The change is sampled, not proved, and twice its largest sample is added to `report.bound`. The
samples lie on a logarithmic grid over the poles, at the least damped resonances, ever nearer to the
poles on the axis, and far beyond the fastest pole.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import control
import numpy as np

from ...numerics.descriptor.accurate import accurate_values, polynomial_values
from ...numerics.descriptor.pencil import ExplicitForm
from ...numerics.frequency.grids import rates
from ...numerics.frequency.response import gains
from ...numerics.poles.split import EPS, schur_poles, to_keep
from ...numerics.realization import Array, Realization
from ...numerics.statespace.scaling import equilibrated
from ...numerics.warning import warn
from ...wording import Facts

System = TypeVar("System")

# The bound rests on these constants.
_SUM_ROUNDINGS = 4 * EPS  # of the terms of a value: the evaluation's own error, which is no change
_TOWARDS_AXIS = np.logspace(-13, -1, 7)  # offsets from a pole on the axis, over the slowest rate
_BEYOND_POLES = np.append(np.logspace(2, 10, 9), np.logspace(12, 24, 5))  # over the fastest rate

# These constants tune speed or accuracy. No guarantee rests on them.
_WORK = 2e9  # n^3 times the number of resonances that are sampled
_FEWEST_RESONANCES, _MOST_RESONANCES = 6, 60
_VISIBLE = 1e-4  # of the peak gain: a change that dropped poles make, and that calls for a warning
_ON_AXIS = 1e-6  # the damping ratio below which a pole that is not stable counts as on the axis
_AT_ZERO = 1e-3  # of the slowest stable pole: a slower one that is not stable counts as at 0


class Equations(NamedTuple):
    """E x' = A x + B u, y = C x + D u, with the last four matrices in `model`.

    `ratio` is the modal damping ratio of a structure, which no matrix holds.
    """

    E: Array
    model: Realization
    ratio: float = 0.0


class Factors(NamedTuple):
    """The transfer function gain (s - z1) (s - z2) ... / ((s - p1) (s - p2) ...)."""

    zeros: Array
    poles: Array
    gain: float

    def evaluate(self, points: Array) -> Array:
        """Return the values, with shape (len(points), 1, 1). Quotients are taken first."""
        s, count = points[:, None], len(self.zeros)
        paired = np.prod((s - self.zeros) / (s - self.poles[:count]), axis=1)
        return (self.gain * paired * np.prod(1 / (s - self.poles[count:]), axis=1))[:, None, None]


class Change(NamedTuple):
    """The effect of a conversion, at the frequencies `omega`.

    Attributes
    ----------
    values, difference : ndarray
        The response of the converted system, and what the source's response exceeds it by.
    distance : ndarray
        From 0 or from the nearest pole on the axis, in rad/s.
    slowest, fastest : float
        The range of the poles that are not at 0, in rad/s.
    """

    omega: Array
    values: Array
    difference: Array
    distance: Array
    slowest: float
    fastest: float


@dataclass(frozen=True, eq=False)
class Source:
    """What a system was made from. The arguments of `with_source` explain the fields."""

    given: Equations | Factors | control.TransferFunction | None
    converted: Realization
    conditions: Facts = ()
    shift: Realization | None = None

    @cached_property
    def change(self) -> Change | None:
        """The sampled effect of the conversion; None if `given` cannot be evaluated."""
        given, model = self.given, self.converted
        if given is None or getattr(given, "ratio", None):
            return None
        axis, resonances, slowest, fastest = _landmarks(model)
        decades = np.log10(fastest / slowest) + 2
        near_axis = np.add.outer(axis, slowest * np.append(-_TOWARDS_AXIS, _TOWARDS_AXIS))
        grids: list[Any] = [
            [0.0],
            np.geomspace(slowest / 10, 10 * fastest, int(2 * decades) + 1),
            resonances,
        ]
        # Only equations can hide poles that are faster than those of the model.
        beyond = _BEYOND_POLES if isinstance(given, Equations) else _BEYOND_POLES[:2]
        grids += [near_axis.ravel(), 10 ** np.ceil(np.log10(fastest)) * beyond]
        omega = np.unique(np.concatenate(grids).clip(0, model.top_frequency))
        points = model.points(omega) + 0j
        with np.errstate(all="ignore"):
            values, terms = accurate_values(np.eye(model.n), model, points)
            true, true_terms = self.evaluate(points)
            difference = true - values
            is_noise = abs(difference) <= _SUM_ROUNDINGS * (terms + true_terms)
            # A sample that falls on a pole has no value. Its neighbours show what happens there.
            difference[is_noise | ~np.isfinite(difference)] = 0
        distance = abs(omega[:, None] - axis).min(axis=1)
        return Change(omega, values, difference, distance, slowest, fastest)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Evaluate what was given, less the `shift`, at these values of s or z."""
        values, terms = _given_values(self.given, points)
        if self.shift is None:
            return values, terms
        shift, shift_terms = accurate_values(np.eye(self.shift.n), self.shift, points)
        return values - shift, terms + shift_terms

    def accurate_up_to(self, share: float) -> float:
        """Return the frequency up to which the change stays below this share of the peak gain.

        Only frequencies well above the model's poles are searched, where dropped poles show.
        """
        if (change := self.change) is None:
            return np.inf
        is_beyond = change.omega > 10 * change.fastest
        peak = gains(change.values[(change.distance >= change.slowest / 10) & ~is_beyond]).max()
        fails = is_beyond & (gains(change.difference) > share * peak)
        return float(change.omega[fails.argmax() - 1]) if fails.any() else np.inf


def with_source(
    sys: System, given: Any, conditions: Facts = (), shift: Realization | None = None
) -> System:
    """Record on a new system what it was made from, and return that system.

    Parameters
    ----------
    sys : StateSpace
        The result of the conversion. It must be plain, unless `given` is None.
    given : Equations, Factors, TransferFunction or None
        What the user gave. With None, or with a modal damping ratio, the change is not measured.
    conditions : tuple of Fact
        Simplifications that are not counted in the bound, and which `covers` must therefore name.
    shift : Realization, optional
        The part of the response of `given` that those simplifications remove.
    """
    sys._source = Source(given, _copy_of(sys), conditions, shift)  # type: ignore[attr-defined]
    return sys


def with_equations(sys: System, E: Array, model: Realization, found: ExplicitForm) -> System:
    """Record the equations of which `sys` is the explicit form, and warn if it lacks fast poles.

    Parameters
    ----------
    sys : StateSpace
        The result of the conversion, which is returned.
    E, model : ndarray and Realization
        The equations E x' = A x + B u, y = C x + D u, as they were given.
    found : ExplicitForm
        What `explicit_form` made of them.
    """
    if np.array_equal(E, np.eye(len(E))):
        return with_source(sys, None)
    source = source_of(with_source(sys, Equations(E, model)))
    if source and found.drops_poles and (top := source.accurate_up_to(_VISIBLE)) < np.inf:
        warn(
            "the equations have poles so much faster than the others that they were left out, as "
            f"of a parasitic element: the state-space model holds only up to about {top:.2g} rad/s"
        )
    return sys


def source_of(sys: Any) -> Source | None:
    """Return the source of a system; None if it has none, or if its matrices were changed since."""
    source = getattr(sys, "_source", None)
    if source is None:
        return None
    now, then = _copy_of(sys), source.converted
    same = now.dt == then.dt and all(
        np.array_equal(getattr(now, M), getattr(then, M)) for M in "ABCD"
    )
    return source if same else None


def _copy_of(sys: Any) -> Realization:
    A, C = (sys.A0, sys.C0) if hasattr(sys, "A0") else (sys.A, sys.C)
    A, B, C, D = (np.array(M, float) for M in (A, sys.B, C, sys.D))
    return Realization(A, B, C, D, float(sys.dt or 0))


def _landmarks(model: Realization) -> tuple[Array, Array, float, float]:
    """Return the frequencies on the axis, the resonances, and the range of the poles, in rad/s."""
    scaled = equilibrated(model)
    own, is_kept = schur_poles(scaled.schur[0]), to_keep(scaled, None)
    poles = rates(np.where(abs(own) < EPS, EPS, own) if model.discrete else own, model.dt)
    stable = abs(poles[~is_kept])
    reference = stable.min() if len(stable) else abs(poles).max(initial=0.0)
    is_moving = abs(poles) > _AT_ZERO * reference
    sizes = abs(poles[is_moving]) if is_moving.any() else np.array([1 / (model.dt or 1)])
    is_complex = is_moving & (poles.imag > abs(poles.real))
    upper, is_kept = poles[is_complex], is_kept[is_complex]
    is_undamped = is_kept & (abs(upper.real) <= _ON_AXIS * upper.imag)
    count = int(np.clip(_WORK / max(model.n, 1) ** 3, _FEWEST_RESONANCES, _MOST_RESONANCES))
    damped = upper[~is_undamped]
    resonances = damped[np.argsort(abs(damped.real))[:count]].imag
    axis = np.append(0.0, np.sort(upper[is_undamped].imag)[: count // 3])
    return axis, resonances, min(float(sizes.min()), model.top_frequency), float(sizes.max())


def _given_values(given: Any, points: Array) -> tuple[Array, Array]:
    """Evaluate any source. The result is that of `accurate_values`."""
    if isinstance(given, Equations):
        return accurate_values(given.E, given.model, points)
    if isinstance(given, Factors):
        values = given.evaluate(points)
        return values, len(given.poles) * abs(values)
    values = np.empty((len(points), *given.shape), complex)
    for i, j in np.ndindex(given.shape):
        top, bottom = (polynomial_values(p[i][j], points) for p in (given.num_list, given.den_list))
        values[:, i, j] = top / bottom
    return values, abs(values)
