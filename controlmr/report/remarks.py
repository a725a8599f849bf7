"""Notes on faults of a model that a small norm does not reveal, but that a plot would.

A model gets a note if it has

- a feedthrough, or a DC gain, that is off by more than 5% and by more than 1e-4 of the peak gain;
- a pole more than ten times as fast as the plant's fastest;
- a relative error above a half.
"""

from __future__ import annotations

import numpy as np

from ..numerics.frequency.grids import s_plane
from ..numerics.frequency.response import gains
from ..numerics.realization import Array, Realization
from ..numerics.statespace.scaling import equilibrated
from ..systems.conversion.convert import realize
from ..systems.frequency_data import is_sampled
from ..wording import Fact, Finding
from .internals import internals
from .report import Report

_BELOW_THE_PLOT = 1e-4  # of the peak gain: a Bode plot seldom spans more than 80 dB
_VISIBLE = 0.05  # of a level: less is hardly seen on a step response, and not at all in dB
_FAR_FASTER = 10.0  # a decade, which a fixed step chosen for the plant no longer resolves
_NEARLY_STEADY = 1e-7  # of the slowest pole: where the DC gain is read, clear of integrators
_LARGE_RELATIVE_ERROR = 0.5  # a relative error at which the gain can be 6 dB off
_CLOSED_FORMS = ("truncate", "matchdc", "hankel")


def remarks(report: Report) -> tuple[Fact, ...]:
    """Return a finding for each such fault, with its figure and the option that prevents it.

    The DC gain and the feedthrough are judged only if their frequencies lie in the band.
    """
    is_purely_relative = (
        internals(report).measure.is_purely_relative and internals(report).measure.p != 2
    )
    too_low: tuple[Fact, ...] = ()
    if is_purely_relative and report.error > _LARGE_RELATIVE_ERROR:
        too_low = (Finding.ORDER_TOO_LOW(),)
    if is_sampled(report.original):  # its plant has the other findings, as they need a surrogate
        return too_low
    plant, model = realize(report.original), equilibrated(realize(report.reduced))
    rates = _pole_speeds(model)
    own = rates[rates > _NEARLY_STEADY * rates.max(initial=0.0)]
    steady = _NEARLY_STEADY * own.min() if len(own) else 0.0
    try:
        full, small = plant.response(steady)[0], model.response(steady)[0]
        peak = gains(model.response(np.append(own * (1 + 1e-6), np.inf))).max()
    except np.linalg.LinAlgError:
        return ()
    is_closed_form = report.method in _CLOSED_FORMS
    change_method = ' with method="auto"' if report.method == "paper" else ""
    at_dc, at_top = internals(report).measure.counts(np.array([0.0, model.top_frequency]))
    found = []
    direct, own_direct = (system.at_zero_delay().D for system in (model, plant))
    if at_top and _differs(direct, own_direct, peak):
        remedy = 'method="truncate"' if is_closed_form else f"keep_feedthrough=True{change_method}"
        if report.method == "modal":
            remedy = "leaving out match_dc"
        kind = Finding.FEEDTHROUGH if own_direct.any() else Finding.JUMP
        sizes = {"own": _norm(direct), "plant": _norm(own_direct)}
        found.append(kind(**sizes, continuous=not model.discrete, remedy=remedy))
    if at_dc and _differs(small, full, peak):
        remedy = 'method="matchdc"' if is_closed_form else f"match_dc=True{change_method}"
        dc = _norm(full) if _norm(full) > _BELOW_THE_PLOT**1.5 * peak else 0.0
        found.append(Finding.DC_GAIN(gap=_norm(small - full), plant=dc, remedy=remedy))
    if (fastest := _plant_speed_if_exceeded(plant, rates.max(initial=0.0))) is not None:
        cap, fitted = float(f"{2 * fastest:.2g}"), report.method == "auto"
        found.append(Finding.FAST_POLE(own=rates.max(), plant=fastest, cap=cap, fitted=fitted))
    return (*found, *too_low)


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2))


def _differs(matrix: Array, reference: Array, peak: float) -> bool:
    """Return whether a gain differs from its reference by enough to show on a plot."""
    return _norm(matrix - reference) > max(_VISIBLE * _norm(reference), _BELOW_THE_PLOT * peak)


def _pole_speeds(model: Realization) -> Array:
    """Return the moduli of the poles in rad/s. A discrete pole z counts as log(z) / dt."""
    return np.abs(s_plane(np.linalg.eigvals(model.A), model.dt))


def _plant_speed_if_exceeded(plant: Realization, rate: float) -> float | None:
    """Return the modulus of a continuous plant's fastest pole if `rate` is far above; or None."""
    if plant.discrete or not plant.n:
        return None
    # The trace of A^2 gives a speed that some pole reaches, and mostly spares the eigenvalues.
    if rate <= _FAR_FASTER * np.sqrt(abs(np.sum(plant.A * plant.A.T)) / plant.n):
        return None
    fastest = max([_pole_speeds(plant).max(), *(1 / delay for delay in plant.delays if delay)])
    return float(fastest) if rate > _FAR_FASTER * fastest else None
