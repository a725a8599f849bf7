"""The choice of the method that takes a large sparse system to one of intermediate order.

A structure gets the modal stage, and a dissipative system the Galerkin stage. Both have a bound.
Where neither applies, or its result is too coarse, the methods that only estimate their error are
tried in turn: rational interpolation, balanced truncation with low-rank Gramians, and for a small
descriptor system the elimination of its algebraic equations. Their estimates rest on sampling.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...fitting.request import Request
from ...numerics.bands import intervals
from ...numerics.descriptor.mass import dense, is_invertible
from ...numerics.descriptor.pencil import explicit_form
from ...numerics.dissipative.pencil import NotDissipative, cayley
from ...numerics.poles.split import split_poles
from ...numerics.realization import Array, Realization
from ...numerics.running import tick
from ...numerics.structures.normal_modes import ModalDamping
from ...systems.equations.sparse import (
    SparseSystem,
    improper,
    operator,
    quiet_pymor,
    require_regular,
    solve,
)
from ...wording import Stage
from .galerkin_stage import galerkin_stage, without_parasitics
from .integrators import split_integrators
from .interpolation import distance_to_poles, interpolate, proper_model
from .modal_stage import against_structure, modal_stage
from .stage import AIM, MOST_STATES, FirstStage, SampledResponse, StageClock, measured
from .structure import Structure
from .unstable_poles import UnstablePoles

Method = Callable[[], FirstStage]

# These constants tune speed or accuracy. No guarantee rests on them.
_USELESS = 0.1  # of the peak gain: an error with which a first stage is refused
_ADI_STEPS = 200  # the most, each with a sparse factorisation
_SWEEP = 12  # frequencies, spread over the system's rates, at which the error is measured
_ELIMINATED = 1000  # states up to which algebraic equations are eliminated, as in a dense model
_LOWEST = 1e-6  # of the highest frequency: the lowest sample, where 0 may be a pole
_NEAR_ZERO = 0.01  # of the slowest other pole: the lowest sample, beside poles at 0
_MANY_STATES = 20_000  # from which ADI takes too long to be tried for mere extra digits
_DECADES = 7  # above the fastest rate, in which a proper response must begin to settle
_OVERLAP = 0.05  # a damping ratio from which modes overlap, so that rational functions follow them


def first_stage(sys: SparseSystem, request: Request, clock: StageClock | None = None) -> FirstStage:
    """Return the intermediate model of the first method that is accurate, or else of the best.

    The methods with a bound come first: the modes of a structure, or the Galerkin projection of a
    dissipative system. Once the `clock` has run out, no further method is begun.
    """
    clock = clock or StageClock.until(request.deadline)
    stages: list[FirstStage] = []
    if (structure := Structure.of(sys)) is not None:
        if structure.modal == ModalDamping():
            raise ValueError(
                "sys is a structure without damping, so that every mode would have to be kept: "
                "pass damping= to controlmr.load or controlmr.second_order, or use modal_reduce"
            )
        stages.append(stage := modal_stage(structure, request))
        enough = stage.accurate or (stage.suffices and sys.nstates > _MANY_STATES)
        if enough or not _modes_overlap(structure, stage) or clock.expired():
            return stage
        unproved = stage.unproved or Stage.MODES_FALL_SHORT()
    else:
        try:
            stages.append(stage := galerkin_stage(sys, request, clock))
            if stage.suffices or (stage.bound is not None and clock.expired()):
                return stage
            unproved = Stage.RESIDUALS(count=stage.model.n)
            stages += without_parasitics(sys, request, clock, stage.samples)
        except NotDissipative as failure:
            unproved = Stage.NOT_DISSIPATIVE(failure=str(failure))
    unstable = None if stages else UnstablePoles(sys)  # a dissipative system has none
    with quiet_pymor():
        for method in _methods(sys, intervals(request.measure.band, np.inf)[-1][1], clock):
            try:
                stage = method()
            except (np.linalg.LinAlgError, RuntimeError, ValueError):
                continue  # as when ADI diverges on an unstable system
            if structure is not None:
                stage = against_structure(structure, stage)
            elif unstable and stage.method.kind is not Stage.ELIMINATION:  # that keeps every pole
                stage = replace(stage, facts=unstable.findings(stage.model))
            stages.append(stage)
            if stage.accurate and not stage.lacks_unstable_pole:
                stages = [each for each in stages if not each.lacks_unstable_pole]
                break
            if clock.expired():
                break
    usable = [s for s in stages if s.share <= _USELESS or s.exact or clock.ran_out]
    if not usable:
        raise ValueError(
            f"no model of up to {MOST_STATES} states was found that follows sys, which may have "
            "too many lightly damped modes: pass a band, or a narrower one; or if sys is a "
            "structure, build it with controlmr.second_order"
        )
    best = min(usable, key=lambda stage: stage.error)
    return best if best.bound is not None else replace(best, unproved=unproved)


def _modes_overlap(structure: Structure, stage: FirstStage) -> bool:
    """Return whether the modes that were left out are damped enough for other methods to follow."""
    assert stage.exact is not None
    high = stage.exact[-1][1]
    if structure.sys.ratio or high == np.inf or not np.linalg.eigvals(stage.model.A).all():
        return False
    return structure.modal is None or structure.modal.lower_envelope(high)[1] >= 2 * _OVERLAP


def _methods(sys: SparseSystem, top: float, clock: StageClock) -> Iterator[Method]:
    """Yield the methods that estimate their error up to `top`, the most promising first."""
    integrates, is_small = not is_invertible(sys.pencil(0.0)), sys.nstates <= _ELIMINATED
    if sys.algebraic:
        require_regular(sys.E, sys.A)
        if is_small and (top == np.inf or sys.dt or integrates):
            stage = _eliminated(sys, np.inf if sys.dt else top, integrates)
            yield lambda: stage
            return
    if integrates:
        yield _with_integrators(sys, top, clock)
        return
    if top < np.inf:
        samples = _sweep(sys, top)
        yield partial(interpolate, sys, samples, clock)
        if sys.algebraic and is_small:
            yield lambda: measured(
                proper_model(*sys.project(), samples), samples, Stage.ELIMINATION()
            )
    if not sys.algebraic or top == np.inf or sys.dt:
        whole_axis = _sweep(sys, np.inf)
        methods: list[Method] = [partial(interpolate, sys, whole_axis, clock)]
        if not (sys.delays or sys.algebraic):  # ADI is the better, but it cannot be interrupted
            methods.insert(1 if clock.has_limit else 0, partial(_truncate, sys, whole_axis))
        yield from methods


def _with_integrators(sys: SparseSystem, top: float, clock: StageClock) -> Method:
    """Return the method that keeps the poles at 0 as they are, and interpolates the rest."""
    if (found := split_integrators(sys)) is None:
        if sys.nstates <= _ELIMINATED and not sys.delays:
            return partial(_eliminated, sys, np.inf if sys.dt else top, True)
        raise ValueError(
            f"sys has a pole at {int(sys.dt > 0)} together with delays, or a repeated one with a "
            "Jordan block, which the sparse route cannot split off: add a small loss to the model, "
            "or pass it as a dense StateSpace"
        )
    kept, rest, slowest = found
    samples = _sweep(rest, top, slowest)

    def method() -> FirstStage:
        stage = interpolate(rest, samples, clock)
        if stage.share > _USELESS and not clock.ran_out:
            raise ValueError("the rest was not followed")  # the integrators' gain would hide that
        omega, values = stage.samples.omega, stage.samples.values
        whole = SampledResponse(omega, values + kept.response(omega), sys.response, samples.span)
        return replace(stage, model=kept + stage.model, samples=whole)

    return method


def _eliminated(sys: SparseSystem, top: float, integrates: bool) -> FirstStage:
    """Return the dense explicit form as the first stage. It may have poles anywhere.

    `top` is the highest frequency that counts, and `integrates` says that there is a pole at 0.
    """
    found = explicit_form(*sys.project())
    if found.polynomial and top == np.inf:
        raise improper(len(found.polynomial), sys.dt)
    rates = np.abs(np.linalg.eigvals(found.model.A))
    highest = np.pi / sys.dt if sys.dt else min(top, 3 * rates.max(initial=0.0) or 1.0)
    omega = np.geomspace(_LOWEST * highest, highest, _SWEEP)
    if top == np.inf and not sys.dt and sys.fastest_rate > highest:  # a pole may have been dropped
        omega = np.append(omega, np.geomspace(highest, 100 * sys.fastest_rate, _SWEEP)[1:])
    lowest = omega[0] if integrates else 0.0
    samples = SampledResponse(omega, sys.response(omega), sys.response, (lowest, top))
    return measured(found.proper_up_to(top), samples, Stage.ELIMINATION())


def _sweep(sys: SparseSystem, top: float, slowest: float | None = None) -> SampledResponse:
    """Sample the response at 0, and from below the slowest rate of the system up to its fastest.

    Where poles at 0 were split off, the `slowest` other rate is given, and a frequency well below
    it takes the place of 0.
    """
    start = 0.0 if slowest is None else _NEAR_ZERO * min(slowest, top)
    if slowest is None:
        slowest = distance_to_poles(sys, float(sys.dt > 0)) / (sys.dt or 1.0)
    if not np.isfinite(slowest):  # every equation is algebraic, so any frequency will do
        slowest = 1.0
    fastest = top
    if top == np.inf:
        fastest = max(sys.fastest_rate, 10 * slowest)
        if sys.algebraic:
            fastest = _asymptotic_frequency(sys, fastest)
        if sys.dt:
            fastest = np.pi / sys.dt
    lowest = min(slowest, fastest if top == np.inf else top / 10) / 3
    omega = np.append(start, np.geomspace(lowest, fastest, _SWEEP))
    return SampledResponse(omega, sys.response(omega), sys.response, (start, top))


def _asymptotic_frequency(sys: SparseSystem, fastest: float) -> float:
    """Return a frequency at which the response nears its limit, or refuse an improper system.

    The transfer matrix is evaluated at real points a decade apart. A proper one changes less and
    less from one to the next, and a term s^k makes the change grow by 10^k.
    """
    values: list[Array] = []
    changes = [0.0]
    for point in 1.37 * fastest * 10.0 ** np.arange(_DECADES + 1):
        values.append(sys.C @ solve(operator(sys.pencil_at(point)), sys.B))
        if len(values) > 1:
            changes.append(float(np.linalg.norm(values[-1] - values[-2])))
            if changes[-1] <= max(changes[-2] / 3, AIM * float(np.linalg.norm(values[-1]))):
                return point
    raise improper(max(1, round(np.log10(changes[-1] / changes[-2]))), sys.dt)


def _truncate(sys: SparseSystem, samples: SampledResponse) -> FirstStage:
    """Return the balanced truncation of a stable system, by pyMOR, from low-rank Gramians.

    The estimate of its error is the larger of the sampled error and twice the sum of the discarded
    Hankel singular values. That sum is no bound here, since the Gramians are approximate.
    """
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    method = Stage.TRUNCATION()
    if not (sys.B.any() and sys.C.any()):
        return FirstStage(sys.frame, 0.0, samples, method)
    factors = {"c_lr": _gramian_factor(sys, False), "o_lr": _gramian_factor(sys, True)}
    A, B, C, E = map(operator, (sys.A, sys.B, sys.C, sys.E))
    full = LTIModel(A, B, C, E=E, sampling_time=sys.dt, presets=factors)
    hsv = full.hsv()
    order = min(int((hsv > 0.1 * AIM * hsv[0]).sum()), MOST_STATES, sys.nstates - 1)
    if not order:
        return measured(sys.frame, samples, method)
    A, B, C = BTReductor(full).reduce(order, projection="sr").to_matrices()[:3]
    model = Realization(dense(A), dense(B), dense(C), sys.D, sys.dt)
    # Inexact Gramians can leave weak unstable states. If they are not weak, the samples will tell.
    stage = measured(split_poles(model)[1], samples, method)
    if not stage.accurate:
        return replace(stage, error=max(stage.error, 2 * float(hsv[stage.model.n :].sum())))
    # ADI approaches the Gramians from below, so no singular value exceeds the true one. They are
    # therefore floors.
    return replace(stage, error=max(stage.error, 2 * float(hsv[order:].sum())), floors=hsv)


def _gramian_factor(sys: SparseSystem, observability: bool) -> object:
    """Return a low-rank factor of the controllability or observability Gramian, by ADI.

    A discrete system has the Gramians of its Cayley transform, with B and C times sqrt(2).
    """
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    E, A = map(operator, cayley(sys.E, sys.A, sys.dt))
    sides = (sys.C.T if observability else sys.B) * (np.sqrt(2) if sys.dt else 1.0)
    sides = A.source.from_numpy(sides[:, sides.any(axis=0)])
    equation = LyapunovEquation(A, E, sides, observability)
    factor = equation.solve_lr(ADILyapunovSolver(adi_tol=1e-12, adi_maxiter=_ADI_STEPS))
    tick()
    return factor
