"""The first stage for a large structure: its modes where they count, plus residual vectors.

The intermediate model is made in three steps.

1. The modes are computed. For a finite band, these are all the modes in it and a little beyond
   (`_in_band`). Otherwise they are the lowest, doubled in number while the rest matters
   (`_on_axis`). The rigid-body modes are put at 0.
2. Residual vectors are added for all the other modes (`_vectors`). If damping couples the modes,
   the vectors are extended until the complex modes converge.
3. The error is estimated and, if damping couples no modes, bounded by `modal_bound.py`
   (`_stage`, `_stage_on_axis`). That module states the inequalities.

One factorisation is shared by the modes and the residual vectors. A Sturm count takes another,
whose factors are not stored. A band high in the spectrum takes one more, and so does each high
shift.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...fitting.request import Request
from ...numerics.bands import Band, describe_band, in_band, intervals
from ...numerics.frequency.response import gains, sampler
from ...numerics.poles.split import EPS
from ...numerics.realization import Array, Realization
from ...numerics.structures.normal_modes import rigid_shift
from ...numerics.structures.rigid_body import energy_terms, rigid_body_modes
from ...numerics.structures.sparse_modes import SPARE_MODES, NormalModes, ShiftInvert
from ...numerics.warning import warn
from ...systems.equations.second_order import require_frequencies
from ...wording import Finding, Stage
from .complex_modes import converged_vectors, misses_whirl
from .modal_bound import bound_in_band, bound_on_axis, neglected_coupling
from .modal_resonances import ResonanceSearch
from .residual_vectors import ChebyshevKrylov, ComputedModes, ResidualVectors
from .stage import ACCURATE, FirstStage, SampledResponse
from .structure import Structure

# These constants tune speed or accuracy. No guarantee rests on them.
_FEWEST, _FEWEST_IN_BAND = 40, 14  # The modes that are computed at first.
_WORK = 1e7  # Their number is doubled until it exceeds this over the degrees of freedom,
_MOST = 200  # or until it exceeds this, since the second stage is dense.
_WORK_IN_BAND, _MOST_IN_BAND = 3e7, 600  # The same limits, where a band decides the number.
_AIM = 0.1  # The stage aims for this share of the error that is tolerable.
# Modes are computed beyond a band by the first affordable share of its width.
_MARGINS = (0.4, 0.1)
# The residual vectors have converged up to this share of the last mode's frequency.
_TRUSTED = 0.85
_RESOLVED = 0.6  # The complex modes are made to converge up to this share of it.
_TALL = 2.0  # A resonance above the computed modes joins the model at this many times the estimate.
_RESONANCES = 3  # Direct solves at this many resonances measure what the modes neglect.
_ACCURATE_IN_BAND = 1e-4  # With an error below this share of the gain, no other method is tried.
# The high shifts, in units of minus the last mode's squared frequency. A modal ratio's damping goes
# with sqrt(v), which no polynomial in one inverse follows far. Each gains a digit in the bound.
_HIGH_SHIFTS = (1e2, 1e4, 1e6, 1e8)


def modal_stage(structure: Structure, request: Request, tolerable: float = 0.1) -> FirstStage:
    """Return the intermediate model of a structure, for the band and the orders of a request.

    `tolerable` is the share of the final error that the stage's estimate may reach without a
    warning. It is larger than for other stages, since this estimate is usually far on the safe
    side. A value of 1 or more says that the second stage is a modal truncation.
    """
    span = intervals(request.measure.band, np.inf)
    expected = partial(_expected_in_band, request=request, truncates=tolerable >= 1)
    try:
        if (stage := _in_band(structure, (span[0][0], span[-1][1]), expected)) is not None:
            return replace(stage, tolerable=tolerable, suffices=stage.share <= _ACCURATE_IN_BAND)
        if request.tol == np.inf:
            raise ValueError(
                f"band holds too many modes of sys to compute them all ({describe_band(span)}): "
                "pass a narrower band, or orders"
            )
        return _on_axis(structure, request, tolerable)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"the modes of sys could not be computed ({error}): check that M is semidefinite, and "
            "that every motion has mass or stiffness"
        ) from None


def against_structure(structure: Structure, stage: FirstStage) -> FirstStage:
    """Measure another method's stage again, by the refined solves of the structure.

    That method saw only the rounded damping matrix, and plain solves lose digits on a fine mesh.
    """
    omega = stage.samples.omega
    samples = SampledResponse(
        omega, structure.response(omega), structure.response, stage.samples.span
    )
    if (error := float(samples.errors(stage.model).max())) > 2 * stage.error:
        stage = replace(stage, floors=None)
    return replace(stage, samples=samples, error=max(stage.error, error))


def _on_axis(structure: Structure, request: Request, tolerable: float) -> FirstStage:
    """Return the stage for the whole axis, from as many of the lowest modes as matter."""
    problem, count, modes = structure.problem, max(_FEWEST, max(request.orders or [0])), None
    while True:
        modes, edge = problem.lowest(count, modes)
        computed = _up_to(structure, modes, edge)
        count *= 2
        last = count > min(_MOST, _WORK / len(structure.B)) or computed.highest == np.inf
        if (found := _vectors(computed, (0.0, np.inf))) is None:
            if last:
                raise ValueError(
                    "sys spins so fast that its whirl modes were not found: pass a band"
                )
            continue
        (_, vectors, exact), allowed = found, tolerable * _expected_error(computed, request)
        if last or _without_peaks(vectors)[1] <= _AIM * allowed:
            stage = _stage_on_axis(vectors, exact, request, truncates=tolerable >= 1)
            return replace(stage, tolerable=tolerable, suffices=stage.error <= allowed)


def _in_band(
    structure: Structure, band: tuple[float, float], expected: Callable[[ComputedModes], float]
) -> FirstStage | None:
    """Return the stage from the modes in a band and a little beyond, or None if they are too many.

    `expected` guesses the error of the final model. If the bound is not well below that, and the
    damping is a ratio, the stage is made again with the high shifts.
    """
    problem, (bottom, top) = structure.problem, band
    if problem.is_small and len(problem.every_mode) <= _MOST:
        return _stage(_up_to(structure, problem.every_mode, np.inf), band)
    if top == np.inf:
        return None
    count = _FEWEST_IN_BAND + (structure.rigid_modes or 0)
    if problem.solver.tree is None:  # a Sturm count is then cheap, and spares a second Lanczos run
        below = problem.count((top + _MARGINS[0] * (top - bottom)) ** 2)
        count = max(count, below + 1 - SPARE_MODES) if below <= 2 * _FEWEST else count
    lowest, edge = problem.lowest(count)
    if not structure.is_reciprocal:
        bottom = 0.0  # spin moves modes into a band from far below it, and from far above
    while (computed := _around(structure, lowest, edge, bottom, top)) is not None:
        if (stage := _stage(computed, band)) is not None:
            coarse = structure.sys.ratio and (stage.bound or 0.0) > _AIM * expected(computed)
            return _stage(computed, band, sharp=True) if coarse else stage
        top = 1.5 * computed.highest
    return None


def _around(
    structure: Structure, lowest: NormalModes, edge: float, bottom: float, top: float
) -> ComputedModes | None:
    """Return the `lowest` modes together with those around a band, or None if they are too many.

    `edge` is a squared frequency in a gap after the lowest modes, and the band runs from `bottom`
    to `top`. If many modes lie between the two, they are skipped and left to the residual vectors.
    """
    problem, most = structure.problem, min(_MOST_IN_BAND, _WORK_IN_BAND / len(structure.B))
    for margin in _MARGINS:
        low = max(bottom - margin * (top - bottom), 0.0) ** 2
        high = max((top + margin * (top - bottom)) ** 2, edge)
        count = problem.count(high) if high < np.inf else len(lowest)
        skipped = problem.count(low) if low > edge and count > 2 * _FEWEST else 0
        if skipped <= _FEWEST and count <= most:
            return _up_to(structure, lowest, high)
        if skipped > _FEWEST and count - skipped <= most:
            lowest, _, edge = problem.between(-np.inf, edge, problem.base, lowest)
            inverse = problem.inverse((low + high) / 2 * (1 + np.sqrt(EPS)))
            window, low, high = problem.between(low, high, inverse)
            exact = ((0.0, edge**0.5), (low**0.5, high**0.5))
            return _computed(structure, lowest + window, exact, inverse)
    return None


def _up_to(structure: Structure, known: NormalModes, edge: float) -> ComputedModes:
    """Return all modes below the squared frequency `edge`, of which some are `known`."""
    if edge <= 0:
        raise np.linalg.LinAlgError(
            f"K has over {len(known) // 2} eigenvalues that are not positive"
        )
    problem = structure.problem
    modes, _, edge = problem.between(-np.inf, edge, problem.base, known)
    return _computed(structure, modes, ((0.0, edge**0.5),))


def _computed(
    structure: Structure, modes: NormalModes, exact: Band, *inverses: ShiftInvert
) -> ComputedModes:
    """Return the modes with the rigid ones put at 0, and warn if K cannot resolve the next."""
    K = structure.problem.K
    rigid = rigid_body_modes(K, modes.values, modes.shapes, structure.rigid_modes, exact[0][1] ** 2)
    modes = replace(modes, values=np.where(rigid.mask, 0.0, modes.values))
    if structure.sys.ratio:
        require_frequencies(modes.values)
    slowest = modes[~rigid.mask][:1]
    if (EPS * energy_terms(K, slowest.shapes) > np.abs(slowest.values)).any():
        warn(
            "K is so badly conditioned that the rounding of its entries can move its first mode "
            "far. The result is that of K as it is stored: use a coarser mesh"
        )
    return ComputedModes(structure, modes, rigid, exact, (structure.problem.base, *inverses))


def _vectors(
    computed: ComputedModes, band: tuple[float, float], sharp: bool = False
) -> tuple[ChebyshevKrylov, ResidualVectors, Band] | None:
    """Return the Krylov space, its residual vectors, and where the model has the true poles.

    The result is None if a rotor has a whirl mode that these modes do not give. `sharp` adds the
    high shifts.
    """
    structure, high, exact = computed.structure, computed.highest, computed.exact
    krylov = ChebyshevKrylov(computed, [-(high**2) * times for times in _HIGH_SHIFTS if sharp])
    covered = band[1] < high
    if structure.modal is not None:
        lagging = covered and structure.modal.beta > 0
        return krylov, ResidualVectors.of(computed, krylov.basis(), token_mass=lagging), exact
    last = high if high < np.inf else 3 * np.sqrt(np.abs(computed.modes.values).max() or 1.0)
    top = max(band[1] if covered else 0.0, _RESOLVED * last)
    vectors = converged_vectors(computed, krylov.basis(), exact[-1][0] and band[0], top)
    if structure.is_reciprocal or high == np.inf:
        return krylov, vectors, exact
    return None if misses_whirl(vectors, top) else (krylov, vectors, ((0.0, top),))


def _stage(
    computed: ComputedModes, band: tuple[float, float], sharp: bool = False
) -> FirstStage | None:
    """Return the stage for a band in which every mode was computed, or None as `_vectors` does."""
    if (found := _vectors(computed, band, sharp)) is None:
        return None
    (krylov, vectors, exact), error, bound = found, 0.0, None
    if computed.structure.modal is not None and band[1] < computed.highest:
        error, bound = bound_in_band(krylov, vectors, band)
    elif computed.structure.modal is not None:
        bound = bound_on_axis(vectors, band)
    return _measured(vectors, vectors.whole(), band, exact, error, bound)


def _without_peaks(vectors: ResidualVectors) -> tuple[ResidualVectors, float]:
    """Return the vectors for use on the whole axis, and an estimate of their error.

    It takes the modes that were not computed to peak no higher than the last third that were.
    """
    computed, structure = vectors.computed, vectors.computed.structure
    if computed.highest == np.inf:
        return vectors, 0.0
    vectors = vectors.well_damped() if structure.is_reciprocal else vectors
    peaks = structure.peaks(computed.modes)
    return vectors, peaks[2 * len(peaks) // 3 :].max() + vectors.peak()


def _stage_on_axis(
    vectors: ResidualVectors, exact: Band, request: Request, truncates: bool
) -> FirstStage:
    """Return the stage for the whole axis, measured at the tall resonances above its modes too.

    A resonance that stands well above the estimate joins the model, unless the second stage
    `truncates`, and so can keep nothing but computed modes.
    """
    computed, structure, axis = vectors.computed, vectors.computed.structure, (0.0, np.inf)
    (damped, error), search = _without_peaks(vectors), ResonanceSearch(vectors)
    search.run(
        intervals(request.measure.band, np.inf), max(error, _expected_error(computed, request))
    )
    modes = search.vectors.as_modes
    tall = search.sampled().any(axis=1) & (structure.peaks(modes) > _TALL * error)
    if tall.any() and structure.is_reciprocal and not truncates:
        damped, error = _without_peaks(search.vectors.only(~tall))
        damped = damped.with_resonances(modes := modes[tall])
        flanks = np.sqrt(modes.values) + np.outer([-0.5, 0.5], structure.losses(modes))
        for omega in flanks.ravel():
            search.sample(omega)
    bound = None if structure.modal is None else bound_on_axis(damped, axis)
    stage = _measured(vectors, damped.whole(), axis, exact, error, bound)
    values = np.vstack([stage.samples.values, search.values])
    samples = replace(
        stage.samples, omega=np.append(stage.samples.omega, search.omega), values=values
    )
    if (missed := float(samples.errors(stage.model).max())) > stage.error:
        stage = replace(stage, error=stage.error + missed)
    return replace(stage, samples=samples)


def _measured(
    vectors: ResidualVectors,
    model: Realization,
    band: tuple[float, float],
    exact: Band,
    error: float,
    bound: float | None,
) -> FirstStage:
    """Return the stage of a model, given its estimate and bound against the idealised structure.

    `vectors` have their own damping. What the idealisation neglects is added to both figures,
    except that putting the rigid-body modes at 0 is stated as a condition.
    """
    computed, structure = vectors.computed, vectors.computed.structure
    if structure.modal is None:
        samples, neglected = _samples(computed, structure.response, band), np.inf
    else:
        samples = _samples(computed, vectors.response, band)
        neglected = neglected_coupling(vectors, band)
        if neglected > ACCURATE * gains(samples.values).max() and not structure.sys.ratio:
            samples = _solved_samples(computed, band)
    rounding = EPS * len(computed.modes) * gains(samples.values).max()
    if structure.sys.ratio and neglected < np.inf:  # no direct solve can measure it
        error += neglected
    error = float(max(error, samples.errors(model).max(), rounding))
    bound = None if bound is None or neglected == np.inf else bound + neglected
    method = Stage.MODES(count=len(computed.modes), band=computed.exact)
    cause = Stage.COUPLED() if neglected == np.inf else Stage.UNLIMITED()
    unproved = cause if bound is None else None
    stage = FirstStage(model, error, samples, method, bound=bound, exact=exact, unproved=unproved)
    if computed.highest < np.inf and structure.may_gain_energy:
        stage = replace(stage, facts=(Finding.UNPROVED_STABILITY(),))
    if not computed.rigid.mask.any():
        return stage
    assumption, shift = computed.rigid.describe(), _rigid_shift(computed)
    method = Stage.WITH_RIGID_MODES(modes=method, assumption=assumption)
    return replace(stage, method=method, assumption=assumption, rigid_shift=shift)


def _rigid_shift(computed: ComputedModes) -> Realization:
    """Return the response that is lost by putting the rigid-body modes at 0."""
    structure, rigid = computed.structure, computed.rigid
    shapes = computed.modes.shapes[:, rigid.mask]
    return rigid_shift(rigid, shapes, structure.ports(shapes), structure.modal, structure.D)


def _samples(
    computed: ComputedModes, source: Callable[[Array], Array], band: tuple[float, float]
) -> SampledResponse:
    """Return a few samples from `source`, which can give more up to near the last mode."""
    high, values = computed.highest, computed.modes.values
    slowest = np.sqrt(values[values > 0].min()) if values.max() > 0 else min(high, 1.0)
    top = band[1] if band[1] < high or high == np.inf else _TRUSTED * high
    bottom = max(band[0], min(slowest, top) / 100 if computed.rigid.mask.any() else 0.0)
    omega = np.linspace(bottom, top if top < np.inf else np.pi * slowest, 3)
    return SampledResponse(omega, source(omega), source, (bottom, top))


def _solved_samples(computed: ComputedModes, band: tuple[float, float]) -> SampledResponse:
    """Return samples by direct solves, also at the tallest resonances, where damping shows most."""
    structure, modes = computed.structure, computed.modes[computed.modes.values > 0]
    shift, peaks = sampler(_rigid_shift(computed)), structure.peaks(modes)
    tallest = np.sqrt(modes.values[np.argsort(-peaks)][np.isinf(peaks).sum() :])
    samples = _samples(computed, lambda omega: structure.response(omega) - shift(omega), band)
    return samples.including(tallest[in_band(tallest, (band,))][:_RESONANCES])


def _expected_error(computed: ComputedModes, request: Request) -> float:
    """Guess the error of the final model: half the peak of the strongest mode that must go."""
    if request.orders is None:
        return request.tol or 0.0
    peaks = np.sort(computed.structure.peaks(computed.modes))[::-1]
    return float(peaks[max(request.orders) // 2 :][:1].sum() / 2)


def _expected_in_band(computed: ComputedModes, request: Request, truncates: bool) -> float:
    """Return a low guess at the final model's error in a band, or 0 where it may be very small.

    A truncation misses how the modes above the band vary over it. A fit can follow that, so its
    error is small unless its order is too low for the resonances in the band.
    """
    structure, modes, span = computed.structure, computed.modes, request.measure.band
    assert span is not None
    if truncates:
        above = modes[modes.values > span[-1][1] ** 2]
        b, c, cv = structure.participations(above.shapes)
        low, high = (1 / (above.values - edge**2) for edge in span[-1])
        return float((b * (c + span[-1][1] * cv) * (high - low)).max(initial=0.0) / 2)
    if request.measure.is_weighted:
        return 0.0
    inside = modes[in_band(np.sqrt(np.abs(modes.values)), span)]
    return _AIM * _expected_error(replace(computed, modes=inside), request)
