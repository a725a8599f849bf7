"""The report of a reduction: what was achieved, and what is guaranteed.

A `Report` is immutable data. Plants make one with `new_report`, and later steps change it with
`amended`. Both derive its text from facts, so that the words and the figures cannot part.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from html import escape
from typing import Any, Protocol

import control

from ..analysis.gain import Gain
from ..numerics.bands import Band
from ..numerics.realization import Array
from ..numerics.running import one_thread
from ..systems.conversion.convert import is_uncertain, sample_time
from ..systems.frequency_data import is_sampled
from ..systems.types import MatrixLike
from ..wording import Fact, Phrase, in_words
from .conversion import conversion_allowance
from .direct import Ball, solved
from .initial_state import nearest_state
from .internals import Internals
from .plots import plot_report
from .spot_check import spot_check

_BOUND_TOLERANCE = 1e-3  # relative: by which two proofs of one bound may differ
_ERROR_TOLERANCE = 1e-2  # relative: by which two searches for the worst error may differ


class Certifier(Protocol):
    """What a report needs to check itself again. `pipeline/certifier.py` implements it.

    It holds no system: it builds the plant anew from the report's original.
    """

    def recheck(self, report: Report) -> tuple[Gain, float]:
        """Return the error with its provable bound, and the provable floor or 0, measured anew.

        It needs no SDP solver. It raises ValueError if the model has lost its structure.
        """

    def tighten(self, report: Report) -> Report:
        """Return the result of `Report.tighten`."""

    def behind(self, make: Callable[..., Any]) -> Certifier:
        """Return the certifier for an intermediate model, whose plant `make` builds."""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The result of one reduction. Reducers return it with ``full_output=True``.

    Norms are never squared. Poles that were kept as they are do not enter the error.

    Attributes
    ----------
    error : float
        The worst error measured. It is attained, so the true error is at least this.
    bound : float or None
        A guaranteed upper bound on the error, or None where none could be established.
    covers : str
        What `bound` holds for, or why there is none.
    lower_bound : float or None
        An error that no model in `floor_class` can beat.
    hsv : ndarray or None
        The Hankel singular values of the original; ``inf`` for each pole that was kept.
    order : int
        The number of states of the reduced model.
    method : str
        The `method` argument.
    converged : bool
        False if the time limit or an iteration limit ended the search.
    history : tuple of float
        The best error, or for an LMI iteration the bound, after each improvement.
    certificate : mapping or None
        The matrices behind a bound that comes from an LMI.
    original, reduced : StateSpace
        The two models. The original may be a FrequencyResponseData.
    norm : str
        "H-infinity" or "H2".
    band : tuple of (low, high) or None
        The frequencies that count, in rad/s; None for all.
    structure : str
        What the reduced model was tested to be, such as "stable" or "positive".
    notes : tuple of str
        What else a reader of the figures should know.
    factors : tuple or None
        From `coprime_balred`: the factors (N, M) of the original and of the reduced model.
    floor_class : str
        The models that `lower_bound` holds for.
    projection : (ndarray, ndarray) or None
        Where the model is a projection, (left, right): its state is ``left @ x``, and x is about
        ``right`` times its state.
    peak_omega : float or None
        The frequency, in rad/s, at which an H-infinity `error` is attained. It may be ``inf``.
    worst_member : StateSpace or None
        The member of an uncertain system that attains `error`.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> small, report = mr.hinf_reduce(control.tf(1, [1, 3, 3, 1]), 2, full_output=True)
    >>> report.lower_bound <= report.error <= report.bound, report.verify()
    (True, True)
    """

    error: float
    bound: float | None
    covers: str
    lower_bound: float | None
    hsv: Array | None
    order: int
    method: str
    converged: bool
    history: tuple[float, ...]
    certificate: Any
    original: Any
    reduced: Any
    _internals: Internals
    norm: str = "H-infinity"
    band: Band | None = None
    structure: str = "stable"
    notes: tuple[str, ...] = ()
    factors: Any = None
    floor_class: str = "model of this order"
    projection: tuple[Array, Array] | None = None

    @property
    def peak_omega(self) -> float | None:
        """The frequency, in rad/s, at which an H-infinity `error` is attained; else None."""
        omega = self._internals.peak_omega
        if omega is None or self._internals.measure.p == 2:
            return None
        return float(max(omega, self._internals.gap))  # the bound leaves out the gap round s = 0

    @property
    def worst_member(self) -> control.StateSpace | None:
        """The member of an uncertain system that attains `error`; None for a fixed system."""
        family = getattr(self, "plant", self.original)  # a controller is judged with its plant
        if not is_uncertain(family):
            return None
        worst = self._internals.worst
        return family.nominal if worst is None else family.at(worst)

    def verify(self) -> bool:
        """Recheck the structure and every figure, with no search for a model.

        It works from `original`, `reduced` and the matrices of the `certificate` alone.

        Returns
        -------
        bool
            True. Anything that does not hold raises ValueError.
        """
        self._check_models()
        if self.certificate is not None:
            self.certificate.verify()
        with one_thread():
            fresh, floor = self._internals.certifier.recheck(self)
            direct = spot_check(self)
            slack = conversion_allowance(self).slack
        bound = None if fresh.bound is None else fresh.bound + slack
        fresh = replace(fresh, value=max(fresh.value, direct.error), bound=bound)
        self._check_bound(fresh)
        self._check_error(fresh, slack)
        self._check_floor(fresh, floor)
        if direct.fault:
            raise ValueError(direct.fault)
        return True

    def _direct_errors(self, points: Array, solve: Any = solved) -> Ball:
        """Return the unweighted error at values of s or z, by direct solves on the user's data.

        `solve` evaluates one system. For coprime factors, the error is that of [N; M] or [N, M].
        """
        worst, shift = self._internals.worst, self._internals.rigid_shift
        plant, model = (solve(sys, points, worst) for sys in (self.original, self.reduced))
        if shift is not None:
            plant = plant - solved(shift, points)
        if self.factors is None:
            return plant - model
        # Each numerator is formed anew, from its denominator and the system itself.
        M, Mr = (solve(pair[1], points) for pair in self.factors)
        side = self._internals.side
        if side == "right":
            return (plant @ M - model @ Mr).joined(M - Mr, axis=1)
        return (M @ plant - Mr @ model).joined(M - Mr, axis=2)

    def _check_models(self) -> None:
        """Raise unless the two models and `order` fit each other."""
        if self.order != self.reduced.nstates:
            raise ValueError(f"order is {self.order}, but the model has {self.reduced.nstates}")
        if isinstance(self.original, control.LTI) and (
            self.original.shape != self.reduced.shape
            or sample_time(self.original) != sample_time(self.reduced)
        ):
            raise ValueError("the two models differ in their inputs, outputs or time base")

    def _check_bound(self, fresh: Gain) -> None:
        """Raise unless `bound` is at least the measured error, and at least what can be proved."""
        if self.bound is None:
            return
        noise = 0.0 if fresh.bound is None else min(fresh.bound - fresh.value, 1e-3 * fresh.value)
        if not (fresh.value <= self.bound + noise and self.error <= self.bound):
            measured = max(fresh.value, self.error)
            raise ValueError(f"the error reaches {measured:.6g}, above bound {self.bound:.6g}")
        if fresh.bound is None or fresh.bound > self.bound * (1 + _BOUND_TOLERANCE):
            raise ValueError(f"bound {self.bound:.6g} is below what can be proved, {fresh.bound}")

    def _rounding(self, fresh: Gain) -> float:
        """Return the rounding allowance in a fresh bound, which its error may be off by too.

        For a family or an LMI, the distance from the error to the bound is no rounding, so it is 0.
        """
        fixed = fresh.worst is None and self.certificate is None and fresh.bound is not None
        return (fresh.bound or 0.0) - fresh.value if fixed else 0.0

    def _check_error(self, fresh: Gain, slack: float) -> None:
        """Raise unless `error` agrees with a fresh measurement, within a conversion's `slack`."""
        noise = max(self._rounding(fresh), slack)
        low, high = (
            fresh.value * (1 - _ERROR_TOLERANCE) - noise,
            fresh.value * (1 + _ERROR_TOLERANCE) + noise,
        )
        if not (low <= self.error <= high or self.error == fresh.value):
            raise ValueError(f"error is {self.error:.6g}, but the models give {fresh.value:.6g}")

    def _check_floor(self, fresh: Gain, proved: float) -> None:
        """Raise unless `lower_bound` is at most the `proved` floor, and this model's bound."""
        if not self.lower_bound:
            return
        if fresh.bound is not None and self.lower_bound > fresh.bound * (1 + 1e-6):
            raise ValueError(f"lower_bound {self.lower_bound:.6g} is above the error of the model")
        if not self.lower_bound <= proved * (1 + 1e-6):
            raise ValueError(
                f"lower_bound {self.lower_bound:.6g} is above what can be proved, {proved}"
            )

    def tighten(self) -> Report:
        """Compute a sharper lower bound on the error of any model of this order.

        The floor comes from a convex relaxation. It applies to the H-infinity error of a plain
        system, with any band, weights or relative error, and takes seconds. It is sharpest with
        one input or one output. `verify` rechecks its certificate.

        Returns
        -------
        Report
            This one with a higher `lower_bound`, or with a note that none was found.
        """
        with one_thread():
            return self._internals.certifier.tighten(self)

    def initial_state(self, x0: MatrixLike) -> Array:
        """Map an initial state of the original to the best one of the reduced model.

        The free response from the result is the nearest, in energy, to the original's from x0.

        Weights and bands do not enter. The response of the poles that were kept is matched exactly.

        Parameters
        ----------
        x0 : array_like
            A state of `original`, or a matrix with such columns, as an observer gain is.

        Returns
        -------
        ndarray
        """
        if is_sampled(self.original):
            raise ValueError("the original is a sampled frequency response, which has no state x0")
        return nearest_state(self.original, self.reduced, x0)

    def plot(self, ax: Any = None, *, kind: str = "error") -> control.ControlPlot:
        """Plot the reduced model beside the original.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, optional
            Where to draw: one for everything, or one for each panel. By default a new figure.
        kind : {"error", "bode", "step", "poles"}
            The gains, and the error against its bound; magnitude and phase; the step responses; or
            the poles, with those that were kept and dropped.

        Returns
        -------
        control.ControlPlot
        """
        return plot_report(self, ax, kind)

    def _rows(self) -> list[tuple[str, str]]:
        """Return the label and the text of each printed line."""
        bound = "none" if self.bound is None else f"{self.bound:.5g}"
        rows = [("error", f"{self.error:.5g}"), ("bound", bound), ("covers", self.covers)]
        if self.lower_bound is not None:
            rows.append(("floor", f"{self.lower_bound:.5g} (no {self.floor_class} does better)"))
        rows.append(("model", self.structure))
        rows.append(("converged", "yes" if self.converged else "no"))
        if self.certificate is not None:
            rows.append(("certificate", ", ".join(self.certificate)))
        return rows + [("note", note) for note in self.notes]

    @property
    def _states(self) -> int:
        """The number of states of the original; 0 for samples."""
        return getattr(self.original, "nstates", None) or getattr(self.original, "order", 0)

    def _title(self) -> str:
        if is_sampled(self.original):
            return f"{self.norm} fit of order {self.order} to {len(self.original.omega)} samples"
        sizes = f"from {self._states} to {self.order} states"
        return f"{self.norm} reduction {sizes}, method {self.method!r}"

    def __repr__(self) -> str:
        return "\n".join([self._title(), *(f"  {key:<12}{text}" for key, text in self._rows())])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = (cell("th", key) + cell("td", escape(text)) for key, text in self._rows())
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{escape(self._title())}</caption>{body}</table>"


def new_report(*facts: Fact, **values: Any) -> Report:
    """Return a report that is worded from these facts.

    The `values` are fields of `Report` or of `Internals`, by name.
    """
    hidden, shown = _split_fields(values)
    words = in_words(facts, values["bound"] is not None)
    return Report(**shown, **words, _internals=Internals(facts=facts, **hidden))


def amended(
    report: Report,
    *facts: Fact,
    without: tuple[Phrase | type[Phrase], ...] = (),
    kind: type[Report] | None = None,
    **changes: Any,
) -> Report:
    """Return a copy of a report with more facts and changed fields, and word it anew.

    Parameters
    ----------
    report : Report
    *facts : Fact
        The facts to add.
    without : tuple
        The kinds of fact to drop, or whole enumerations of them.
    kind : type, optional
        A subclass of `Report` for the copy.
    **changes
        New values for fields of the report or of its `Internals`, by name.
    """
    old, (hidden, shown) = report._internals, _split_fields(changes)
    kept = (f for f in old.facts if f.kind not in without and type(f.kind) not in without)
    new = replace(old, facts=(*kept, *facts), **hidden)
    values = {field.name: getattr(report, field.name) for field in fields(report)} | shown
    values |= in_words(new.facts, values["bound"] is not None) | {"_internals": new}
    return (kind or type(report))(**values)


def _split_fields(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the values that are fields of `Internals`, and the others."""
    hidden = {f.name: values[f.name] for f in fields(Internals) if f.name in values}
    return hidden, {name: value for name, value in values.items() if name not in hidden}
