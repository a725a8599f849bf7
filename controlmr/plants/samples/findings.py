"""The notes of a report on a fit to samples: on the data, the error, and unsupported peaks."""

from __future__ import annotations

import numpy as np

from ...fitting.target import Response
from ...numerics.frequency.grids import pole_grid
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.realization import Array
from ...wording import Fact, Finding
from .loewner import loewner_floors
from .surrogate import HEADROOM, RationalSurrogate
from .target import SampledTarget
from .vector_fitting import white_part

_FILE_DIGITS = 1e-9  # of the gain: a violation or a noise that the digits of a file can cause
_AT_THE_NOISE = 1.4  # times the noise: the model's own error is then no greater than that
_FEWEST = 30  # samples from which their noise can be told from their shape
_FAILED, _USEFUL = 0.25, 0.1  # of the error of a model of 0: a fit that failed, and one of some use
_WEIGHTLESS = 0.01  # of all the weight: samples that together have less hardly count
_CLEARLY = 1.25  # times what the fit allows: a peak that is worth a note
_VISIBLE = 1e-4  # of the peak gain: a Bode plot seldom spans more than 80 dB


def activity(omega: Array, values: Array, scattering: bool) -> list[Fact]:
    """Return a finding if square samples are not passive."""
    if scattering:
        return _violation(Finding.SAMPLES_AMPLIFY, omega, values, gains(values) - 1)
    return _violation(Finding.SAMPLES_DELIVER, omega, values, -_least_real_part(values))


def phase_lead(omega: Array, values: Array) -> list[Fact]:
    """Return a finding if square samples are not negative imaginary."""
    return _violation(Finding.SAMPLES_LEAD, omega, values, -_least_real_part(1j * values))


def _least_real_part(values: Array) -> Array:
    return np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0] / 2


def _violation(kind: Finding, omega: Array, values: Array, excess: Array) -> list[Fact]:
    count = int((excess > _FILE_DIGITS * gains(values)).sum())
    figures = {"total": len(omega), "excess": excess.max(), "omega": omega[excess.argmax()]}
    return [kind(count=count, **figures)] if count else []


def on_error(surrogate: RationalSurrogate, misfit: Array, order: int) -> list[Fact]:
    """Return what limits a model of this order, given its weighted errors at the samples.

    The error has reached the noise if its RMS is within 1.4 times the white part of what the best
    vector fit leaves. Otherwise the fit has failed if it is above a quarter of the error of a model
    of 0. The order that it would take is the first whose Loewner floor is below a tenth of that.
    """
    measure, values, facts = surrogate.measure, surrogate.values, []
    weighted = measure.factors(values)
    scatter, size = (np.linalg.norm(each) / np.sqrt(len(each)) for each in (misfit, weighted))
    error, of_zero = (measure.total(measure.size_of(each)) for each in (misfit, weighted))
    noise = min(surrogate.noise, white_part(misfit))
    if len(misfit) >= _FEWEST and _FILE_DIGITS * size < scatter <= _AT_THE_NOISE * noise:
        facts.append(Finding.AT_THE_NOISE(error=scatter, noise=noise))
    elif measure.p == 2:  # that norm grows with the unit of frequency, so it tells little
        facts.append(Finding.AT_SAMPLES(error=scatter, worst=gains(misfit).max()))
    if not values.imag.any() and np.ptp(values.real, axis=0).any():
        facts.append(Finding.NO_PHASE())
    elif surrogate.seems_unstable(order):
        facts.append(Finding.UNSTABLE_SAMPLES())
    if error > _FAILED * of_zero > 0 and scatter > _AT_THE_NOISE * noise:
        facts.append(Finding.FIT_FAILED(share=error / of_zero))
        needed = (loewner_floors(values, measure) > _USEFUL * gains(weighted).max()).sum()
        if needed > order and not surrogate.times.inputs.any():
            facts.append(Finding.ORDER_NEEDED(share=_USEFUL, order=needed))
    light = (np.sort(measure.widths).cumsum() < _WEIGHTLESS * measure.widths.sum()).sum()
    if measure.p == 2 and 2 * light > len(values) and not measure.has_weights:
        facts.append(Finding.UNEVEN_WEIGHTS(count=light, total=len(values), share=_WEIGHTLESS))
    return facts


def on_model(
    surrogate: RationalSurrogate, target: SampledTarget, core: FrequencyResponse, response: Response
) -> list[Fact]:
    """Return the findings on a model: those of `on_error`, and any peak where no sample is.

    Parameters
    ----------
    surrogate : RationalSurrogate
    target : SampledTarget
        The samples, with the envelope for the model's order.
    core : FrequencyResponse
        The model without its dead times.
    response : callable
        The response of the whole model.
    """
    measure, gaps, peak = target.measure, target.gaps, surrogate.peak
    misfit = measure.factors(response(target.grid) - target.values)
    facts = on_error(surrogate, misfit, core.model.n)

    omega = np.union1d(gaps.probes(core.poles), pole_grid(core.poles, measure.dt, fineness=0.2))
    omega = omega[~gaps.is_sample(omega)]
    heights, piece = gains(core(omega)), gaps.piece(omega)
    beyond = heights * gaps.open[piece]
    if (top := beyond.max(initial=0.0)) > _CLEARLY * HEADROOM * peak:
        facts.append(Finding.PEAK_BEYOND(own=top, omega=omega[beyond.argmax()], plant=peak))
    own = gains(target.values)
    beside = np.maximum(np.append(own, 0.0), np.append(0.0, own))[piece]
    error = max(measure.size_of(misfit).max(), _FILE_DIGITS * peak * measure.amplification)
    ratios = target.strays(response, omega, error)[1]
    ratios *= ~gaps.open[piece] & (heights > beside)
    if ratios.max(initial=0.0) > _CLEARLY:
        k = ratios.argmax()
        facts.append(Finding.PEAK_BETWEEN(own=heights[k], omega=omega[k], plant=beside[k]))

    direct = np.linalg.norm(core.model.D, 2)
    if direct > _VISIBLE * peak and measure.counts_infinity and surrogate.rolls_off:
        facts.append(Finding.JUMP(own=direct, continuous=True, remedy="keep_feedthrough=True"))
    return facts
