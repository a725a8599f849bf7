"""Check the user's plant and controller, and form their `Loop`."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from ...fitting.measure import PEAK, Measure
from ...numerics.frequency.grids import rates
from ...numerics.realization import Realization
from ...numerics.scalars import is_real
from ...numerics.statespace.wiring import stacked
from ...numerics.words import channels, counted
from ...pipeline.arguments import checked_system
from ...pipeline.options import CHECKS, whole_number
from ...systems.build import build
from ...systems.conversion.convert import is_uncertain, realize, realize_family
from ...systems.polytopic import PolytopicStateSpace, realize_polytope
from ...wording import Reference
from .connections import closed, tracking
from .coordinates import with_fast_poles_apart
from .families import PerturbedLoop, PolytopeLoop
from .loop import Loop

_UNMOVED = 1e-6  # a closed-loop pole within this relative distance of an open-loop one is that pole


@dataclass(frozen=True, eq=False)
class Interconnection:
    """The user's plant, and how a controller is connected to it.

    With `nmeas` and `ncon` it is a generalised plant, and u = K y. Without them, u = K (r + sign
    y).
    """

    plant: Any
    nmeas: int | None
    ncon: int | None
    sign: float

    @classmethod
    def of(cls, plant: Any, controller: Any, nmeas: Any, ncon: Any, sign: Any) -> Interconnection:
        """Check the arguments of `controller_reduce`, and return their interconnection.

        Parameters
        ----------
        plant : LTI system
            The plant, as the user gave it.
        controller : StateSpace
            The full controller, already checked.
        nmeas, ncon : int or None
            The numbers of measurements and control inputs of a generalised plant.
        sign : {-1, 1}
            The sign of the feedback round an ordinary plant.
        """
        plant = checked_system(plant, "plant")
        _require_supported(plant, controller)
        if not is_real(sign) or sign not in (-1, 1):
            raise ValueError(f"sign must be -1 for negative feedback or 1; got {sign!r}")
        if (nmeas is None) != (ncon is None):
            raise ValueError("pass both nmeas and ncon for a generalised plant, or neither")
        (p, m), (nu, ny) = plant.shape, controller.shape
        sizes = f"controller has {counted(ny, 'input')} and {counted(nu, 'output')}"
        if nmeas is None:
            if (ny, nu) != (p, m):
                hint = f"for a generalised plant, pass nmeas={ny} and ncon={nu}"
                raise ValueError(
                    f"{sizes}, and plant has {channels(p, m)}: "
                    + (hint if ny < p and nu < m else "they must match")
                )
            return cls(plant, None, None, float(sign))
        nmeas, ncon = whole_number(nmeas, "nmeas"), whole_number(ncon, "ncon")
        if (nmeas, ncon) != (ny, nu):
            raise ValueError(
                f"{sizes}, so nmeas must be {ny} and ncon {nu}; got {nmeas} and {ncon}"
            )
        if nmeas >= p or ncon >= m:
            raise ValueError(
                f"plant has {channels(p, m)}, so nmeas={nmeas} and ncon={ncon} leave "
                "no closed loop to measure: pass a generalised plant, or leave both out"
            )
        return cls(plant, nmeas, ncon, 1.0)

    def loop(self, controller: control.StateSpace, measure: Measure = PEAK) -> Loop:
        """Return the `Loop` of the kind that suits the plant, with this as the full controller."""
        plant, change = self.plant, self.nmeas is None
        dt = _common_time(plant, controller)
        K = with_fast_poles_apart(replace(realize(controller), dt=dt))
        if isinstance(plant, PolytopicStateSpace):
            polytope = replace(realize_polytope(plant).equilibrated(), dt=dt)
            if change:
                polytope = polytope.map(lambda vertex: tracking(vertex, self.sign))
            return PolytopeLoop(polytope, K, change, measure)
        family = realize_family(plant).merged().equilibrated()
        family = replace(family, nominal=replace(family.nominal, dt=dt))
        if family.is_exact:
            model = family.nominal
            return Loop(tracking(model, self.sign) if change else model, K, change, measure)
        return PerturbedLoop(tracking(family, self.sign) if change else family, K, change, measure)

    def stable_loop(self, controller: control.StateSpace, options: dict[str, Any]) -> Loop:
        """Return the loop with the measure that `options` define. Raise if it is unstable."""
        loop = self.loop(controller)
        loop.require_analysable(loop.controller)
        if (failure := loop.stability(loop.controller)[1]) is not None:
            raise ValueError(
                f"controller does not stabilise {loop.describe(failure.worst)}: "
                + self._remedy(loop, failure.worst)
            )
        return self.loop(controller, _measure(closed(loop.plant, loop.controller), options))

    def _remedy(self, loop: Loop, member: Any) -> str:
        """Return the likely cause of an unstable loop, or a remedy, for the error message."""
        try:
            if loop.stability(-loop.controller)[1] is None:
                if self.nmeas is None:
                    return f"it would with sign={-self.sign:g}"
                return "-controller would, as the loop of a generalised plant is u = K y"
        except ValueError:  # the other loop is not well posed
            pass
        if member is not None and loop.is_stable(loop.first_members()[0], loop.controller):
            return "make the uncertainty smaller, or pass plant.nominal"
        plant = loop.at(member)
        poles = loop.poles(plant, loop.controller)
        pole = poles[poles.real.argmax()]
        own = rates(np.linalg.eigvals(stacked(plant, loop.controller).A), plant.dt)
        shown = np.exp(pole * plant.dt) if plant.discrete else pole
        text = f"the loop has a pole at {np.real_if_close(np.round(shown, 12))[()] + 0:.4g}"
        if not np.isclose(own, pole, rtol=_UNMOVED, atol=_UNMOVED * np.median(np.abs(own))).any():
            return text
        if self.nmeas is None:
            return f"{text}, which it does not move: take out any factor that cancels that pole"
        return (
            f"{text}, which it does not move. If that is the pole of a weight, damp it, as in "
            "1 / (s + 1e-4) for 1 / s"
        )


def _require_supported(plant: Any, controller: Any) -> None:
    for name, sys in (("plant", plant), ("controller", controller)):
        if not isinstance(sys, control.StateSpace):
            raise TypeError(
                f"{name} is a large sparse model, and controller_reduce needs a dense one: reduce "
                "it first, with hinf_reduce and a small tol"
            )
    if is_uncertain(controller) or realize(controller).delays:
        raise TypeError(
            "controller has delays or uncertainty, and must be a plain system: move a dead time "
            "into the plant, or pass controller.pade(n) or controller.nominal"
        )
    if getattr(plant, "delay_rate", 0):
        raise ValueError(
            "plant has delays that vary in time, and the loop's stability can be proved only at "
            "constant ones: build it with delay_rate=0"
        )


def _common_time(plant: Any, controller: Any) -> float:
    try:
        return float(control.common_timebase(plant.dt, controller.dt) or 0)
    except ValueError:
        raise ValueError(
            f"plant has dt={plant.dt} and controller has dt={controller.dt}: give them one time "
            "base, with .sample(dt)"
        ) from None


def _measure(loop: Realization, options: dict[str, Any]) -> Measure:
    """Return the measure of the closed loop's error, from the user's band and weights.

    The shared checks call their system sys, so their messages are reworded.
    """
    like = control.ss([], [], [], loop.D, loop.dt)
    try:
        band = CHECKS["band"](options["band"], "band", like)
        measure = Measure.of(like, np.inf, **options | {"band": band})
        return replace(measure, reference=Reference.FULL_LOOP()).about(build(loop, like))
    except ValueError as error:
        raise ValueError(re.sub(r"\bsys\b", "the closed loop", str(error))) from None
