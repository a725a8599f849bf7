"""Take from a report the two systems that its plots compare."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...fitting.measure import Measure
from ...numerics.realization import Array, Realization
from ...numerics.words import counted
from ...systems.conversion.convert import realize
from ...systems.frequency_data import is_sampled, samples_of
from ...systems.polytopic import PolytopicStateSpace
from ...systems.uncertain import UncertainStateSpace
from ..internals import internals
from .curves import PlottedSamples, PlottedSystem, frequency_span

_MEMBERS = 12  # of an uncertain family, beside its centre, its vertices and its worst member
_VERTICES = 32  # more are sampled, as each costs a response


@dataclass(frozen=True, eq=False)
class Comparison:
    """An original and a reduced system, with the names of their signals and the error's measure.

    `subject` begins each title if the two are not the report's own models, but closed loops.
    """

    original: PlottedSystem | PlottedSamples
    reduced: PlottedSystem
    outputs: list[str]
    inputs: list[str]
    measure: Measure
    subject: str = ""
    limits: tuple[float, float] = (0.0, np.inf)  # of the frequencies that are worth showing

    @property
    def systems(self) -> list[PlottedSystem]:
        """Those of the two that have poles and a step response, which samples have not."""
        return [each for each in (self.original, self.reduced) if isinstance(each, PlottedSystem)]

    def span(self, with_reduced: bool = True) -> tuple[float, float]:
        """Return the lowest and the highest frequency to show. Samples end at their own."""
        if isinstance(self.original, PlottedSamples):
            low, high = self.original.omega[[0, -1]]
            return (low, high) if low < high else (low / 2, high)
        span = frequency_span(self.systems if with_reduced else self.systems[:1], self.measure)
        return max(span[0], self.limits[0]), min(span[1], self.limits[1])

    def title(self, name: str) -> str:
        """Return the title for a kind of plot."""
        return f"{self.subject} {name}" if self.subject else name[0].upper() + name[1:]


def compared(report: Any) -> Comparison:
    """Return the systems to plot. A controller's report supplies its own, the closed loops."""
    if hasattr(report, "_comparison"):
        return report._comparison
    sys, small = shown_original(report), report.reduced
    original: PlottedSystem | PlottedSamples
    if is_sampled(sys):
        omega, values = samples_of(sys)
        shown = omega > 0  # a logarithmic axis has no place for 0
        original = PlottedSamples("samples", omega[shown], values[None, shown])
    else:
        name = "original" if sys is report.original else "intermediate model"
        label = f"{name}, {counted(sys.nstates, 'state')}"
        original = PlottedSystem(label, _members(sys, internals(report).worst))
    label = f"reduced, {counted(small.nstates, 'state')}"
    reduced = PlottedSystem(label, _members(small, internals(report).worst))
    return Comparison(
        original, reduced, small.output_labels, small.input_labels, internals(report).measure
    )


def shown_original(report: Any) -> Any:
    """Return the original, or for a large sparse one the intermediate model of its first stage."""
    return getattr(report, "second_stage", report).original


def _members(sys: Any, worst: Array | None) -> list[Realization]:
    """Return the nominal system and, for a family, some extreme, random and worst members.

    The choice is seeded, so that the members of a polytope and of its reduced polytope correspond.
    """
    rng = np.random.default_rng(0)
    if isinstance(sys, PolytopicStateSpace):
        count = len(sys.vertices)
        corners = np.eye(count)[rng.permutation(count)[:_VERTICES]]
        keys = [*corners, *rng.dirichlet(np.full(count, 0.5), _MEMBERS)]
    elif isinstance(sys, UncertainStateSpace):
        draws = rng.standard_normal((_MEMBERS // 2, sys.M1.shape[1], sys.N1.shape[0]))
        U, _, Vt = np.linalg.svd(draws, full_matrices=False)
        extremes = U @ Vt * (1 - 1e-12)
        if extremes[0].size == 1:  # there are only two, so the interval between them is swept
            extremes = abs(extremes) * np.linspace(1, 0, len(draws), endpoint=False)[:, None, None]
        keys = [*extremes, *-extremes]
    else:
        return [realize(sys)]
    keys += [] if worst is None else [worst]
    return [realize(member) for member in (sys.nominal, *map(sys.at, keys))]
