"""Every sentence of a report or of a norm's details, and the data that it is made from.

A report holds `Fact` objects. A fact has a kind, which is a member of one of the enumerations here,
and the figures that fill its format string: `Condition.BAND(band=band)` is one. Other modules test
for a kind, and never parse a sentence. Facts are printed in the order in which their kinds stand
in this file.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from string import Formatter
from typing import Any, NamedTuple

import numpy as np

from .numerics.bands import describe_band
from .numerics.delay.dead_time import DeadTimes
from .numerics.realization import Array
from .numerics.words import agreeing

_MAX_LISTED = 6  # a longer list of poles or time constants tells a reader nothing


class Phrase(Enum):
    """A kind of fact. Its value is a format string, and a call with the figures gives the fact."""

    def __call__(self, **values: Any) -> Fact:
        return Fact(self, values)


@dataclass(frozen=True, eq=False, repr=False)
class Fact:
    """One statement of a report, as a kind and its figures. `str` gives it in English."""

    kind: Phrase
    values: Mapping[str, Any]

    def __str__(self) -> str:
        return _Formatter().format(self.kind.value, **self.values)

    def __repr__(self) -> str:
        return repr(str(self))


Facts = tuple[Fact, ...]


class Condition(Phrase):
    """What the bound holds for."""

    CHANGE_OF_T = "the change of T"
    CLOSED_LOOP = "the closed loop's norm"
    COPRIME_FACTORS = "the {side} coprime factors"
    WEIGHTED = "the error weighted at the {output:?output/}{both:? and the /}{input:?input/}"
    RELATIVE = "{weighted:?and/the error} relative to {reference} with eps = {eps:.6g}"
    UNSTABLE_SYSTEM = "an unstable system"
    FEEDTHROUGH = "a continuous-time system with feedthrough"
    CONSTANT_F = "every constant F"
    VARYING_F = "every F, constant or varying in time"
    CONSTANT_PARAMETERS = "every member, at constant parameters"
    DELAYS = "{delays:delays}"
    CONSTANT_DELAYS = "every delay that is constant{count:?/, each on its own}"
    VARYING_DELAYS = "every delay that varies at a rate up to {rate:g}{count:?/, each on its own}"
    DELAYS_FOLLOW = "if the reduced model's delay changes with the plant's"
    BAND = "{band:band}"
    MOVED_POLES = "with the poles at 0 that rounding had moved by up to {moved:.2g} rad/s"
    CLEAR_OF_POLES = "except within {gap:.2g} rad/s of a kept pole on the axis"
    SAMPLES = "the {count} samples from {span:band}, and no other frequency"
    TRAPEZOIDAL = "integrated by the trapezoidal rule"
    PER_SAMPLE = "as the root mean square over them"
    VARYING_PARAMETERS = "parameters that are constant or vary in time"
    PARAMETERS_FOLLOW = "if the reduced model's follow the plant's"
    RMS_OUTPUT = "and if they vary, the norm is the RMS output under white noise"
    HIDDEN_POLES = "taking the hidden poles to cancel exactly"
    SINGULAR_MASS = "taking E to be singular where it is so to within rounding"
    AS_CONVERTED = "taking the conversion of sys to state space as exact"
    SYMMETRIC_PARTS = "with M and K replaced by their symmetric parts"
    FIXED_SUPPORTS = "taking the supports that a penalty in K holds as fixed"
    RIGID_AT_ZERO = "where {assumption}"
    ANY_DEAD_TIMES = "inside any dead times that both models share"
    SAME_DEAD_TIMES = "inside the dead times that both models share"


class NoBound(Phrase):
    """Why there is no bound. The first of these is given."""

    CONTRADICTED = "direct solves on the matrices of sys contradict the one that was found"
    UNSTABLE = "the model is unstable"
    BELOW_VALUE = "the one that was found contradicts the measured value"
    CANCELLING_PAIRS = "poles that are not stable cancel only to within rounding"
    UNSETTLED = "the level-set test did not settle"
    LONG_DELAYS = "the delays are too long for the system's speed"
    QUADRATURE = "the value comes from quadrature"
    SHAPED_BY_DELAYS = (
        "the delays shape the plant's gain up to too high a frequency, so pass a band that ends, "
        "or a larger eps as relative"
    )
    VARYING_H2 = "a delay that varies leaves no H2 norm, so the value is that at constant delay"
    RATE_TOO_LARGE = "the system is too large for the LMI that covers delay_rate"
    RATE_INFEASIBLE = "the LMI for delays that vary at a rate up to {rate:g} has no solution"
    UNDECIDED_F = "no destabilising F was found, but stability could not be proved for every F"
    SMALL_GAIN = "the scaled small-gain test gave none"
    MANY_STATES = "with more than {most} states, the value is the worst of a search"
    UNDECIDED_POLYTOPE = (
        "no unstable member was found, but stability could not be proved for the whole polytope"
    )
    LARGE_POLYTOPE = (
        "the polytope has too many states and directions for the LMI and for subdivision"
    )
    UNSTABLE_ENCLOSURE = "the polytope that encloses the loops is not stable"
    UNDAMPED_MODE = (
        "an undamped mode at {omega:.6g} rad/s is left out, so the error is infinite. Pass a band"
    )
    UNDAMPED_MOTION = (
        "a motion that the damping does not reach is left out, so the error is infinite. "
        "Pass a band"
    )
    PROJECTION = "the projection's error is not known"
    UNPROVED_STAGE = "the error of the first stage is only an estimate, since {cause}"
    ESTIMATED_STAGE = "the error of the first stage is only an estimate"


class Slack(Phrase):
    """Why a bound may lie well above the error."""

    LONG_DELAYS = "the delays are long for the system's speed, or the error is near rounding"
    SMALL_GAIN = (
        "the small-gain test is not exact for a real "
        "{scalar:?scalar F, whose interval was halved in vain/matrix F}, or a worse F was not found"
    )
    SECOND_ORDER = "the terms of second order in F are bounded by the small-gain theorem"
    CONSERVATIVE = "the LMI is conservative, and subdivision did no better"
    OUT_OF_WORK = "the subdivision of weights and frequencies ran out of work"
    SURROGATE = "it was proved on a surrogate of {states} states, whose own error adds {error:.3g}"
    PHASE_IGNORED = "at high frequency it adds the gains of plant and model, whatever their phases"
    LMI = "it comes from an LMI, which is only sufficient and may cover more than was measured"
    FAMILY = "the error is the worst that a search found, and the bound covers every member"
    FIRST_STAGE = "the bound of the first stage adds {bound:.3g}"
    ROUNDING = "it includes what rounding can add, which is as large as so small an error"


class Reference(Phrase):
    """What a relative error is divided by."""

    PLANT = "the plant's gain"
    NOMINAL = "the gain of the nominal plant"
    FULL_LOOP = "the full loop's gain"


class Stage(Phrase):
    """The method of a first stage, and why it has no bound."""

    GALERKIN = "Galerkin projection on a rational Krylov space"
    TRUNCATION = "balanced truncation"
    INTERPOLATION = "rational interpolation"
    ELIMINATION = "elimination"
    MODES = "{count} modes, all those in {band:band},"
    WITH_RIGID_MODES = "{modes} of which {assumption},"

    NOT_DISSIPATIVE = "{failure}"
    RESIDUALS = "the residuals of a projection on {count} vectors stay too large"
    MODES_FALL_SHORT = "the modes that were computed do not follow the structure"
    COUPLED = (
        "the damping or an unsymmetric K couples the modes that were not computed to the others"
    )
    UNLIMITED = "the damping does not limit the peaks of the modes that were not computed"


class Tested(Phrase):
    """What the reduced model was tested to be."""

    STABLE = "stable"
    STABLE_BUT_KEPT = "stable apart from the poles kept"
    UNSTABLE = "unstable"
    COPRIME = "the quotient of stable factors"
    LOOP_STABLE = "the loop is internally stable"
    LOOP_UNPROVED = "no member was found whose loop is unstable, but there is no proof"
    POSITIVE = "stable and positive"
    ALSO_NEGATIVE_IMAGINARY = "negative imaginary"
    NEGATIVE_IMAGINARY = "negative imaginary at {band:band}"
    PASSIVE = "passive at all frequencies, as {scattering:?a scattering matrix/an impedance}"
    PROCESS = "with {parameters:process}"
    DEAD_TIMES = "with {times:times}"


class FloorClass(Phrase):
    """The models that the floor holds for."""

    MODEL = "model of this order"
    FIXED_MODEL = "fixed model of this order"
    POLYTOPE = "polytope of this order"
    SAME_KEPT = "with the same kept poles"
    SAME_DEAD_TIMES = "inside the same dead times"
    AS_CONVERTED = "fitted to the state-space form of sys"


class Finding(Phrase):
    """What else a reader of the figures should know."""

    MEASURE = "the figures are those of {measure:facts}"
    COPRIME = (
        "hsv, error and bound are those of the {normalized:?normalized/contractive} coprime "
        "factors, not of the plant"
    )
    MODES = "{count} {count:?mode is/modes are} kept, from {span:band}"
    KEPT_POLES = "poles kept as they are: {count}; the error is that of the rest"
    HIDDEN_POLES = (
        "poles of sys that no input reaches or no output sees are left out: {poles:poles}"
    )
    HIDDEN_GROWTH = "a hidden pole is unstable, so states of sys grow without showing"
    FAST_POLES_LEFT_OUT = (
        "the state-space form of sys leaves out very fast poles of its equations, so the figures "
        "hold only up to {top:.3g} rad/s: above that the error can reach {change:.3g} or more"
    )
    CONVERSION = "the conversion of sys to state space changed its response by about {change:.2g}"
    RIGID_MODES = "{count} of the modes {count:?is/are} rigid, at 0 rad/s"
    HIDDEN_RIGID_MODES = "rigid-body modes that no input reaches or no output sees are left out"
    COUPLED_MODES = (
        "damping couples the modes: the undamped shapes are kept, so the poles are up to "
        "{percent:.2g}% from those of sys"
    )
    RESPONSE_GAP = "error is the gap between the two frequency responses"
    MODIFIED_GRAMIANS = (
        "Enns' model of this order is unstable, so this one is from the stability-preserving "
        "Gramians of Varga and Anderson"
    )

    OTHER_START = "the start gave no solution, so 'gbt' was used"
    FIRST_STEP_FAILED = "the solver failed on the first step: this is the start 'gbt' itself"
    STEP_FAILED = "the solver failed in a step, which ended the iteration"
    SYNTHESIS_FAILED = (
        "the solver failed on the synthesis: this is a truncation, certified by an LMI"
    )
    NO_STEP_IMPROVED = "no step improved on the start: this is the start, certified by an LMI"
    LMI_DESIGN = "this is the LMI design: the best model at constant delay had a far worse bound"

    LOOSE = "the bound is {ratio:.3g} times the error: {cause}"

    FIRST_STAGE = "first stage: {method} to {states} states, error about {error:.2g}"
    SECOND_STAGE = "second stage: at most {bound:.5g} from that model ({covers})"
    AGAINST_FIRST_STAGE = "error is measured against the model of the first stage"
    MISSED_INSTABILITY = (
        "sys is not stable, and the reduced model lacks an unstable or marginal pole of sys that "
        "barely shows in the frequency response: states of sys may grow where the model's do not"
    )
    UNPROVED_STABILITY = (
        "sys may have unstable poles that the reduced model lacks: none was found, but there is "
        "no proof"
    )

    SAMPLES_AMPLIFY = (
        "the data is not passive at {count} of {total} samples: its gain exceeds 1 by up to "
        "{excess:.3g}, at {omega:.6g} rad/s, so no passive model comes nearer than that"
    )
    SAMPLES_DELIVER = (
        "the data is not passive at {count} of {total} samples: its real part falls to "
        "-{excess:.3g}, at {omega:.6g} rad/s, so no passive model comes nearer than that"
    )
    SAMPLES_LEAD = (
        "the data is not negative imaginary at {count} of {total} samples: its imaginary part "
        "reaches {excess:.3g}, at {omega:.6g} rad/s, so no such model comes nearer than that"
    )
    NO_PHASE = (
        "every sample is real, as magnitudes are, and no stable model changes its gain without a "
        "phase: pass the complex response"
    )
    UNSTABLE_SAMPLES = (
        "only a model with unstable poles fits these samples well: if the plant is unstable, fit a "
        "stable closed loop; if the data has the convention exp(-jwt), conjugate it; if "
        "de-embedding has left a negative delay, multiply the data by exp(-jwT) to put it back"
    )
    FIT_FAILED = "the fit failed: its error is {share:.0%} of that of a model whose gain is 0"
    ORDER_NEEDED = (
        "an error of {share:.0%} would take about {order} states, or more. A long delay takes "
        "many: divide it out of the data, or pass a narrower band"
    )
    UNEVEN_WEIGHTS = (
        "{count} of the {total} samples together carry {share:.0%} of the weight, since each "
        "counts by the width that it covers: per_sample=True lets all count the same"
    )
    AT_SAMPLES = "over the samples, the error has an RMS of {error:.3g} and a peak of {worst:.3g}"
    AT_THE_NOISE = (
        "the error has reached the noise: its RMS over the samples is {error:.3g}, and that of the "
        "noise about {noise:.2g}, so a higher order would mostly fit noise"
    )
    PEAK_BETWEEN = (
        "the model has a peak of {own:.3g} at {omega:.6g} rad/s, between two samples of at most "
        "{plant:.3g}, that the data does not support: lower the order, or measure there"
    )
    PEAK_BEYOND = (
        "the model has a peak of {own:.3g} at {omega:frequency}, outside the samples, which reach "
        "only {plant:.3g}: the data does not support that value, so do "
        "not rely on the model there"
    )
    ZERO_FEEDTHROUGH = (
        "keep_feedthrough made the model strictly proper, although the samples do not roll off"
    )

    FEEDTHROUGH = (
        "the model has a feedthrough of {own:.3g} where sys has {plant:.3g}: {remedy} prevents that"
    )
    JUMP = (
        "the model has a feedthrough of {own:.3g} where sys has 0, so its step response jumps"
        "{continuous:? and it does not roll off/}: {remedy} prevents that"
    )
    DC_GAIN = (
        "the DC gain is off by {gap:.3g}, where that of sys is {plant:.3g}: {remedy} prevents that"
    )
    FAST_POLE = (
        "the model has a pole at {own:.3g} rad/s, where the fastest of sys is at {plant:.3g}: "
        'fastest={cap:g}{fitted:?/ in hinf_reduce, method "auto",} prevents that'
    )
    ORDER_TOO_LOW = (
        "the relative error is above a half, so the order is too low for this eps: raise the "
        "order, or pass a larger number as relative"
    )

    INTEGRAL_ACTION = (
        "{count} of the controller's poles {count:?gives/give} integral action, and "
        "{count:?is/are} kept"
    )
    BEYOND_ALPHA = "{count} of the controller's poles {count:?is/are} kept for alpha"
    SENSITIVITY_PEAK = "the peak of S has grown from {before:.3g} to {after:.3g}: see plot()"
    SLOW_LOOP = (
        "the loop's slowest pole decays at {after:.3g} rad/s, against {before:.3g} before, so "
        "disturbances may die out slowly: a higher order may prevent that"
    )
    FAST_CONTROLLER = (
        "the controller has a pole at {after:.3g} rad/s, where the full one had none beyond "
        "{before:.3g}: fastest={cap:.2g} prevents that"
    )
    NOISY_CONTROLLER = (
        "the controller's gain at high frequency is {after:.3g}, against {before:.3g} before, "
        "which passes noise to the actuators: keep_feedthrough=True prevents that"
    )
    UNSTABLE_CONTROLLER = "the controller is unstable by itself, as the full one was not"

    NO_SHARPER_FLOOR = "no sharper floor was found"


_SAYS_MORE_THAN_STABLE = (
    Tested.UNSTABLE,
    Tested.COPRIME,
    Tested.POSITIVE,
    Tested.NEGATIVE_IMAGINARY,
    Tested.PASSIVE,
)


def in_words(facts: Sequence[Fact], bounded: bool) -> dict[str, Any]:
    """Return a report's text fields: `covers`, `structure`, `floor_class` and `notes`.

    If the report is `bounded`, `covers` lists the conditions of the bound. Otherwise it gives the
    first reason why there is none.
    """

    def texts(kinds: type[Phrase]) -> list[str]:
        return [*dict.fromkeys(str(fact) for kind in kinds for fact in facts if fact.kind is kind)]

    if any(fact.kind in _SAYS_MORE_THAN_STABLE for fact in facts):
        facts = [fact for fact in facts if fact.kind not in (Tested.STABLE, Tested.STABLE_BUT_KEPT)]
    reasons = [f"no bound: {reason}" for reason in texts(NoBound)]
    return {
        "covers": ", ".join(texts(Condition) if bounded else reasons[:1]),
        "structure": ", ".join(texts(Tested)),
        "floor_class": " ".join(texts(FloorClass)),
        "notes": tuple(texts(Finding)),
    }


class ProcessParameters(NamedTuple):
    """A model with dead time, in the terms of process control. The roots are in s or z."""

    gain: Array
    integrating: bool
    poles: Array
    zeros: Array
    times: DeadTimes
    dt: float


class _Formatter(Formatter):
    """Adds formats for bands, poles and the like, and "?one/other" for 1 or True."""

    def format_field(self, value: Any, spec: str) -> str:
        if spec.startswith("?"):
            return agreeing(value, *spec[1:].split("/"))
        own: dict[str, Callable[[Any], str]] = {
            "band": describe_band,
            "delays": _delays,
            "facts": lambda facts: ", ".join(map(str, facts)),
            "frequency": lambda w: f"{w:.6g} rad/s" if w < np.inf else "infinite frequency",
            "poles": _poles,
            "times": lambda pair: describe_times(*pair),
            "process": _process,
        }
        return own[spec](value) if spec in own else format(value, spec)


def _delays(delays: Sequence[float]) -> str:
    return f"{agreeing(len(delays), 'delay', 'delays')} {', '.join(f'{d:g}' for d in delays)}"


def _poles(poles: Array) -> str:
    largest = np.real_if_close(poles[np.argsort(-np.abs(poles))][:_MAX_LISTED])
    listed = ", ".join(f"{pole:.4g}" for pole in largest)
    return f"{listed}, ..." if len(poles) > _MAX_LISTED else listed


def describe_times(times: DeadTimes, dt: float) -> str:
    """Return a text such as "dead time 2", or "input dead times (1, 3)"."""
    if len(times.inputs) == len(times.outputs) == 1:
        sides = [("dead time", times.inputs + times.outputs)]
    else:
        sides = [("input dead time", times.inputs), ("output dead time", times.outputs)]
    unit = " samples" if dt else ""
    named = [_listed(name, lags) + unit for name, lags in sides if lags.any()]
    return " and ".join(named) or "dead time 0"


def _process(model: ProcessParameters) -> str:
    """Describe a process model by its gain, its time constants and its dead times."""
    parts = [f"{'integrating gain' if model.integrating else 'gain'} {_matrix(model.gain)}"]
    if len(model.poles) <= _MAX_LISTED:
        parts += _factors(model.poles, model.dt, "time constant", "pole")
        parts += _factors(model.zeros, model.dt, "lead time constant", "zero")
    return ", ".join([*parts, describe_times(model.times, model.dt)])


def _factors(roots: Array, dt: float, constant: str, root: str) -> list[str]:
    """Describe a real root by the T of (T s + 1), and a pair by its frequency and damping."""
    roots, texts = roots[roots.imag >= 0].astype(complex), []
    if dt:
        ringing = (roots.imag == 0) & (roots.real <= 0)  # no root in continuous time is like these
        texts = [f"a {root} at z = {z:.4g}" for z in roots[ringing].real]
        roots = np.log(roots[~ringing]) / dt
    texts += [f"a {root} at s = 0"] * int((roots == 0).sum())
    constants = sorted(-1 / roots[(roots.imag == 0) & (roots != 0)].real, key=abs, reverse=True)
    pairs = [
        f"a pair of {root}s at {abs(s):.4g} rad/s with damping {-s.real / abs(s):.3g}"
        for s in roots[roots.imag != 0]
    ]
    return [_listed(constant, constants), *pairs, *texts] if constants else pairs + texts


def _listed(name: str, values: Iterable[float]) -> str:
    texts = [f"{value:.4g}" for value in values]
    return f"{name} {texts[0]}" if len(texts) == 1 else f"{name}s ({', '.join(texts)})"


def _matrix(gain: Array) -> str:
    rows = "; ".join(" ".join(f"{entry:.4g}" for entry in row) for row in gain)
    return rows if gain.size == 1 else f"[{rows}]"
