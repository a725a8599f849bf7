"""What a report says of the samples themselves, and of the model where there are none."""

from __future__ import annotations

import numpy as np

from ...fitting.target import Response
from ...numerics.frequency.grids import pole_grid
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array
from ...wording import Fact, Finding
from .surrogate import HEADROOM, RationalSurrogate
from .target import SampledTarget
from .vector_fitting import white_part

_ROUNDING = 1e-9  # of the gain: a violation or a noise that the digits of a file can cause
_AT_THE_NOISE = 1.4  # times the noise: the model's own error is then no greater than that
_FEWEST = 30  # samples from which their noise can be told from their shape
_CLEARLY = 1.25  # times what the fit allows: a peak that is worth a note
_VISIBLE = 1e-4  # of the peak gain: a Bode plot seldom spans more than 80 dB


def activity(omega: Array, values: Array, scattering: bool) -> list[Fact]:
    """A finding if square samples are not passive."""
    if scattering:
        excess, kind = gains(values) - 1, Finding.SAMPLES_AMPLIFY
    else:
        excess, kind = -_least_real_part(values), Finding.SAMPLES_DELIVER
    return _worst(kind, omega, values, excess)


def phase_lead(omega: Array, values: Array) -> list[Fact]:
    """A finding if square samples are not negative imaginary."""
    return _worst(Finding.SAMPLES_LEAD, omega, values, -_least_real_part(1j * values))


def _least_real_part(values: Array) -> Array:
    return np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0] / 2


def _worst(kind: Finding, omega: Array, values: Array, excess: Array) -> list[Fact]:
    count = int((excess > _ROUNDING * gains(values)).sum())
    figures = {"total": len(omega), "excess": excess.max(), "omega": omega[excess.argmax()]}
    return [kind(count=count, **figures)] * bool(count)


def of_model(
    surrogate: RationalSurrogate, target: SampledTarget, core: FrequencyResponse, response: Response
) -> list[Fact]:
    """The findings on a model, given the samplers of its rational part and of all of it."""
    measure, gaps, facts = target.measure, target.gaps, []
    misfit = measure.factors(response(target.grid) - target.values)
    scatter, size = (
        np.linalg.norm(each) / np.sqrt(len(each))
        for each in (misfit, measure.factors(target.values))
    )
    noise = min(surrogate.noise, white_part(misfit))
    if len(misfit) >= _FEWEST and _ROUNDING * size < scatter <= _AT_THE_NOISE * noise:
        facts.append(Finding.AT_THE_NOISE(error=scatter, noise=noise))
    elif measure.p == 2:  # that norm grows with the unit of frequency, so it tells little
        facts.append(Finding.AT_SAMPLES(error=scatter, worst=gains(misfit).max()))
    if not target.values.imag.any() and np.ptp(target.values.real, axis=0).any():
        facts.append(Finding.NO_PHASE())
    elif surrogate.seems_unstable:
        facts.append(Finding.UNSTABLE_SAMPLES())

    omega = np.union1d(gaps.probes(core.poles), pole_grid(core.poles, measure.dt, fineness=0.2))
    omega = omega[~gaps.is_sample(omega)]
    heights, piece = gains(core(omega)), gaps.piece(omega)
    peak, beyond = gains(surrogate.all_values).max(), heights * gaps.open[piece]
    if beyond.max(initial=0.0) > _CLEARLY * HEADROOM * peak:
        facts.append(
            Finding.PEAK_BEYOND(own=beyond.max(), omega=omega[beyond.argmax()], plant=peak)
        )
    own = gains(target.values)
    beside = np.maximum(np.append(own, 0.0), np.append(0.0, own))[piece]
    ratios = target.strays(response, omega, measure.size_of(misfit).max())[1]
    ratios *= ~gaps.open[piece] & (heights > beside)
    if ratios.max(initial=0.0) > _CLEARLY:
        k = ratios.argmax()
        facts.append(Finding.PEAK_BETWEEN(own=heights[k], omega=omega[k], plant=beside[k]))

    direct = np.linalg.norm(core.model.D, 2)
    if direct > _VISIBLE * peak and measure.counts_infinity and surrogate.rolls_off:
        facts.append(Finding.JUMP(own=direct, continuous=True, remedy="keep_feedthrough=True"))
    return facts
