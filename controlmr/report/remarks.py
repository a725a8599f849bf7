"""What a small norm does not tell: faults of a model that would show on a plot."""

from __future__ import annotations

import numpy as np

from ..numerics.frequency.grids import s_plane
from ..numerics.frequency.response import gains
from ..numerics.realization import Array, Realization
from ..numerics.statespace.scaling import equilibrated
from ..systems.convert import realize
from ..systems.frequency_data import is_sampled
from ..wording import Fact, Finding
from .internals import internals
from .report import Report

_BELOW_THE_PLOT = 1e-4  # of the peak gain: a Bode plot seldom spans more than 80 dB
_VISIBLE = 0.05  # of a level: less is hardly seen on a step response, and not at all in dB
_FAR_FASTER = 10.0  # a decade, which a fixed step chosen for the plant no longer resolves
_NEARLY_STEADY = 1e-7  # of the slowest pole: where the DC gain is read, clear of integrators
_USELESS = 0.5  # a relative error at which the gain can be 6 dB off
_CLOSED_FORMS = ("truncate", "matchdc", "hankel")


def remarks(report: Report) -> tuple[Fact, ...]:
    """A finding, with the figure and the remedy, on each such fault where the error counts."""
    is_share = internals(report).measure.is_share and internals(report).measure.p != 2
    too_low = (Finding.ORDER_TOO_LOW(),) * (is_share and report.error > _USELESS)
    if is_sampled(report.original):  # its plant has the other findings, as they need a surrogate
        return too_low
    plant, model = realize(report.original), equilibrated(realize(report.reduced))
    rates = _rates(model)
    own = rates[rates > _NEARLY_STEADY * rates.max(initial=0.0)]
    steady = _NEARLY_STEADY * own.min() if len(own) else 0.0
    try:
        full, small = plant.response(steady)[0], model.response(steady)[0]
        peak = gains(model.response(np.append(own * (1 + 1e-6), np.inf))).max()
    except np.linalg.LinAlgError:
        return ()
    closed = report.method in _CLOSED_FORMS
    elsewhere = ' with method="auto"' * (report.method == "paper")
    at_dc, at_top = internals(report).measure.counts(np.array([0.0, model.top_frequency]))
    found = []
    direct, own_direct = (system.at_zero_delay().D for system in (model, plant))
    if at_top and _differs(direct, own_direct, peak):
        remedy = 'method="truncate"' if closed else f"keep_feedthrough=True{elsewhere}"
        kind = Finding.FEEDTHROUGH if own_direct.any() else Finding.JUMP
        sizes = {"own": _size(direct), "plant": _size(own_direct)}
        found.append(kind(**sizes, continuous=not model.discrete, remedy=remedy))
    if at_dc and _differs(small, full, peak):
        remedy = 'method="matchdc"' if closed else f"match_dc=True{elsewhere}"
        dc = _size(full) if _size(full) > _BELOW_THE_PLOT**1.5 * peak else 0.0
        found.append(Finding.DC_GAIN(gap=_size(small - full), plant=dc, remedy=remedy))
    if (fastest := _outrun(plant, rates.max(initial=0.0))) is not None:
        cap, fitted = float(f"{2 * fastest:.2g}"), report.method == "auto"
        found.append(Finding.FAST_POLE(own=rates.max(), plant=fastest, cap=cap, fitted=fitted))
    return (*found, *too_low)


def _size(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2))


def _differs(matrix: Array, reference: Array, peak: float) -> bool:
    return _size(matrix - reference) > max(_VISIBLE * _size(reference), _BELOW_THE_PLOT * peak)


def _rates(model: Realization) -> Array:
    return np.abs(s_plane(np.linalg.eigvals(model.A), model.dt))


def _outrun(plant: Realization, rate: float) -> float | None:
    """The speed of a continuous plant's fastest pole, if this rate is far beyond it."""
    if plant.discrete or not plant.n:
        return None
    # The trace of A^2 gives a speed that some pole reaches, and mostly spares the eigenvalues.
    if rate <= _FAR_FASTER * np.sqrt(abs(np.sum(plant.A * plant.A.T)) / plant.n):
        return None
    fastest = max([_rates(plant).max(), *(1 / delay for delay in plant.delays if delay)])
    return float(fastest) if rate > _FAR_FASTER * fastest else None
