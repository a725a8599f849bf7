"""Build a python-control system from the variables that were selected."""

from __future__ import annotations

from typing import Any

import numpy as np
from control import StateSpace
from scipy import sparse

from ..numerics.descriptor.mass import dense, divide
from ..numerics.realization import Array, Realization
from ..systems.conversion.convert import state_space
from ..systems.conversion.source import source_of, with_source
from ..systems.delay import DelayStateSpace
from ..systems.equations.descriptor import descriptor, require_size
from ..systems.equations.second_order import second_order
from ..systems.polytopic import PolytopicStateSpace
from ..systems.uncertain import UncertainStateSpace
from ..wording import Condition
from .dead_time import with_internal_delays, with_signal_delays
from .equations import FirstOrder, delayed_terms, first_order, structure
from .labels import labels
from .matrices import Fields
from .transfer import transfer_system

NEWEST_FORMAT = 2


def check_format(fields: Fields) -> None:
    """Raise if `save` wrote the file in a format that is newer than this release knows."""
    version = fields.number("controlmr_format") if "controlmr_format" in fields else 1
    if version not in range(1, NEWEST_FORMAT + 1):
        raise ValueError(
            f"it is in controlmr's format {version:g}, and this release reads formats up to "
            f"{NEWEST_FORMAT}. Upgrade controlmr"
        )


def is_polytope(fields: Fields) -> bool:
    """Return whether `save` wrote the file from a PolytopicStateSpace."""
    return fields.text("controlmr_class") == ["PolytopicStateSpace"]


def assemble(fields: Fields, dt: Any, mechanics: dict[str, Any], notes: list[str]) -> Any:
    """Build the dense system, with its delays, uncertainty and signal names.

    Parameters
    ----------
    fields : Fields
        The variables of the system.
    dt : float, True or None
        python-control's time base.
    mechanics : dict
        The arguments `damping` and `rigid_modes` of `load`.
    notes : list of str
        Warnings for the user are appended to it.
    """
    if is_polytope(fields):
        return _marked(with_signal_delays(_polytope(fields, dt, notes), fields), fields)
    if "transfer" in fields:
        system = transfer_system(fields.found[fields.roles["transfer"]], dt)
        states = None
    elif "M" in fields:
        arguments, D = structure(fields, mechanics["damping"], notes)
        model = second_order(**arguments, rigid_modes=mechanics["rigid_modes"])
        system = model  # which knows the matrices that it was made from
        if dt or np.any(D):
            system = state_space(Realization(model.A, model.B, model.C, model.D + D), dt)
        states = 2 * arguments["M"].shape[0] if mechanics["damping"] is None else None
    else:
        equations = first_order(fields)
        system = with_internal_delays(_first_order_system(fields, equations, dt), fields)
        states = equations.A.shape[0]
    system = with_signal_delays(system, fields)
    states = states if states == system.nstates else None
    names = labels(fields, system.ninputs, system.noutputs, states, notes)
    if "states" in names:  # Simulink's have dots, which `update_names` refuses
        system.set_states(names.pop("states"))
    system.update_names(**names)
    return _marked(system, fields)


def _marked(system: Any, fields: Fields) -> Any:
    """Mark a system from which E or M was divided out, if it no longer knows its equations.

    A report cannot then be checked against the file's matrices, so its bound names the conversion
    as a condition.
    """
    if source_of(system) is None and ("E" in fields or "M" in fields):
        return with_source(system, None, (Condition.AS_CONVERTED(),))
    return system


def _first_order_system(fields: Fields, model: FirstOrder, dt: Any) -> StateSpace:
    """Build the system E x' = A x + B u, with any delayed terms and norm-bounded uncertainty.

    With either of those, each matrix of the state equation is divided by E, which must be
    invertible.
    """
    n, (p, m) = model.A.shape[0], model.D.shape
    if sparse.issparse(model.A):
        require_size(n, sparse=False)
    keywords: dict[str, Any] = {}
    if "delay" in fields:
        keywords["delay"] = fields.numbers("delay").tolist()
    if "delay_rate" in fields and (rate := fields.number("delay_rate")):
        if "delay" not in fields:
            raise ValueError(
                "it has a delay_rate but no delayed term. Map Ad and delay in variables"
            )
        keywords["delay_rate"] = rate
    if not keywords and "M1" not in fields:
        if model.E is None:
            return state_space(Realization(dense(model.A), model.B, model.C, model.D), dt)
        return descriptor(model.E, model.A, model.B, model.C, model.D, dt=dt)

    def explicit(role: str, matrices: list[Any]) -> list[Array]:
        held = [fields.dense(role, matrix) for matrix in matrices]
        in_state_equation = role in ("A", "B", "Ad", "Bd", "M1")
        try:
            return divide(model.E, held) if in_state_equation and model.E is not None else held
        except np.linalg.LinAlgError:
            raise singular_mass(fields) from None

    sizes = {"Ad": (n, n), "Bd": (n, m), "Cd": (p, n), "Dd": (p, m)}
    for role in filter(fields.__contains__, sizes):
        keywords[role] = explicit(role, delayed_terms(fields, role, *sizes[role]))
    matrices = (*explicit("A", [model.A, model.B]), model.C, model.D)
    if "M1" not in fields:
        return DelayStateSpace(*matrices, dt=dt, **keywords)
    for role in filter(fields.__contains__, ("M1", "M2", "N1", "N3")):
        (keywords[role],) = explicit(role, [fields.matrix(role, n if role == "M1" else None)])
    for role in filter(fields.__contains__, ("N2", "N4")):
        keywords[role] = explicit(role, fields.pages(role))
    return UncertainStateSpace(*matrices, dt=dt, **keywords)


def singular_mass(fields: Fields) -> ValueError:
    """Return the error for a singular E beside delayed terms or uncertainty."""
    return ValueError(
        f"{fields.name('E')} is singular, and algebraic equations are eliminated only from a model "
        "with no delayed terms and no uncertainty. Eliminate them first"
    )


def _polytope(fields: Fields, dt: Any, notes: list[str]) -> PolytopicStateSpace:
    """Build the polytope whose vertex k is page k of the 3-D arrays A, B, C and D."""
    pages = [[fields.dense(role, page) for page in fields.pages(role)] for role in "ABCD"]
    if len({len(stack) for stack in pages}) > 1:
        raise ValueError("A, B, C and D must each hold one matrix for every vertex")
    vertices = [state_space(Realization(*vertex), dt) for vertex in zip(*pages, strict=True)]
    first = vertices[0]
    names = labels(fields, first.ninputs, first.noutputs, first.nstates, notes)
    return PolytopicStateSpace(vertices, dt=dt, **names)
