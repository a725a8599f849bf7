"""The plant of modal truncation: a plain system in modal form, and the report on its models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import control
import numpy as np

from ...analysis.gain import Gain
from ...analysis.plain import is_stable
from ...fitting.request import Request
from ...numerics.bands import Band, in_band, intervals
from ...numerics.frequency.response import gains
from ...numerics.realization import Array, Realization, pack
from ...numerics.statespace.scaling import equilibrated
from ...plants.plant import CorePlant, Member, Proposal
from ...plants.tighten import sharper_floor, tightened
from ...report.report import Report
from ...systems.conversion.convert import realize, require_fixed
from ...systems.operators import StructuredStateSpace
from ...wording import Fact, Finding, Tested
from ..ifni.structure import is_ifni
from .error import TruncationError
from .modal_form import ModeKind, states_of
from .selection import ModeSelection

_TESTED = 200  # Up to this order the model is tested for being negative imaginary, at cubic cost.
_CLEARLY = 1.01  # With an error of this many times tol at a sample, no bound can meet tol.
_SAME = 1e-12  # Two computations of one mode differ by at most this share, through rounding.


class ModalPlant(CorePlant):
    """A plain system that measures the models which keep some of its modes.

    Unlike a `PlainPlant`, it lets a model lack undamped poles that lie outside the band. `exact`
    holds the frequencies at which the modes of `sys` may be kept, and None means all. A request
    whose `tol` is infinite asks for every mode in the band.
    """

    def __init__(self, sys: control.StateSpace, request: Request, exact: Band | None = None):
        require_fixed(sys, "modal_reduce", needs="modes")
        if isinstance(sys, StructuredStateSpace):
            raise TypeError(
                "sys has delays that are no dead times, and so infinitely many modes: pass "
                "sys.pade(n), or reduce it with hinf_reduce"
            )
        super().__init__(sys, request)
        model, whole_band = realize(sys), request.tol == np.inf
        band = intervals(self.measure.band, model.top_frequency)
        self.selection = selection = ModeSelection(model, band, whole_band, exact, request.alpha)
        self.kept, self.max_order = (
            selection.form.part(selection.kept(selection.min_order)),
            selection.max_order,
        )
        self._is_intermediate = exact is not None
        self._error = TruncationError(model, selection, self.measure)

    def error(self, model: Realization, members: Sequence[Member] = ()) -> Gain:
        """Return the error of the model of its order. Any other model raises ValueError."""
        modes = self.selection.kept(model.n)
        own, expected = pack(model), pack(self.selection.model(modes, self.request.match_dc))
        if own.shape != expected.shape or not np.allclose(own, expected, rtol=_SAME, atol=0):
            raise ValueError("the reduced model no longer holds the modes of the original")
        return self._error.of(modes, model)

    def clearly_misses_tol(self, model: Realization) -> bool:
        """Return whether a few samples show an error above `tol`, which spares a large search.

        Only the intermediate model of a first stage is screened so, as it may have 400 modes.
        """
        if (tol := self.request.tol or np.inf) == np.inf or not self._is_intermediate:
            return False
        omega, values = self._screen
        errors = gains(values - model.response(omega))
        return bool(errors.max(initial=0.0) > _CLEARLY * tol)

    @cached_property
    def _screen(self) -> tuple[Array, Array]:
        """Frequencies in the band, spread over the modes and beside them, and the response."""
        rates = [mode.frequency for mode in self.selection.form.modes if mode.frequency] or [1.0]
        omega = np.geomspace(min(rates) / np.pi, np.pi * max(rates), 24)
        omega = omega[in_band(omega, self.selection.band)]
        return omega, self.selection.form.model.response(omega)

    def facts(self, proposal: Proposal) -> list[Fact]:
        """Return what the report says of the model: its structure, and which modes it has."""
        model, form = proposal.model, self.selection.form
        kept, reduced = self.selection.kept(model.n), self.system(model)
        testable = model.m == model.p and not model.discrete and model.n <= _TESTED
        facts = [Tested.STABLE() if is_stable(model) else Tested.STABLE_BUT_KEPT()]
        if testable and is_ifni(reduced):
            facts.append(Tested.ALSO_NEGATIVE_IMAGINARY())
        if kept:
            span = ((kept[0].frequency, kept[-1].frequency),)
            facts.append(Finding.MODES(count=len(kept), span=span))
        if marginal := len(states_of([mode for mode in kept if mode.kind is not ModeKind.DAMPED])):
            facts.append(Finding.KEPT_POLES(count=marginal))
        if rigid := sum(mode.kind is ModeKind.RIGID for mode in kept):
            facts.append(Finding.RIGID_MODES(count=rigid))
        if any(mode.kind is ModeKind.RIGID and mode not in kept for mode in form.modes):
            facts.append(Finding.HIDDEN_RIGID_MODES())
        if any(mode.coupled for mode in kept):
            own, true = (np.linalg.eigvals(each.A) for each in (form.part(kept), form.model))
            moved = (np.abs(own - true[:, None]).min(axis=0) / np.abs(own).clip(1e-300)).max()
            facts.append(Finding.COUPLED_MODES(percent=100 * moved))
        return facts

    def proved_floor(self, report: Report) -> float:
        """Return the floor that the certificate of `Report.tighten` proves."""
        return sharper_floor(*self._split(report), report)

    def tightened(self, report: Report) -> Report:
        """Return the report with the floor of `Report.tighten`."""
        return tightened(*self._split(report), report)

    def _split(self, report: Report) -> tuple[Realization, Realization]:
        """Return the system and the model, both without the kept modes that are not damped.

        Undamped modes that the model lacks stay in the system.
        """
        form, kept = self.selection.form, self.selection.kept(report.order)
        free = [mode for mode in kept if mode.kind is ModeKind.DAMPED]
        plant = replace(form.part(free + self.selection.dropped(kept)), D=form.model.D)
        return equilibrated(plant), equilibrated(replace(form.part(free), D=report.reduced.D))
