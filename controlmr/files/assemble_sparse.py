"""Build a sparse pyMOR model from the variables that were selected."""

from __future__ import annotations

from typing import Any

from control import StateSpace
from scipy import sparse

from ..numerics.descriptor.mass import is_invertible
from ..systems.conversion.convert import realize
from ..systems.equations.descriptor import descriptor
from ..systems.equations.second_order import second_order
from ..systems.equations.sparse import operator, require_pymor
from .assemble import assemble, is_polytope, singular_mass
from .dead_time import has_signal_delays
from .equations import FirstOrder, delayed_terms, first_order, structure
from .labels import labels
from .matrices import Fields

_NOT_HELD = (
    "a pyMOR model holds no uncertainty, dead time, Cd or delay_rate. Leave out sparse=True, or "
    "leave that part out with variables"
)


def assemble_sparse(fields: Fields, dt: Any, mechanics: dict[str, Any], notes: list[str]) -> Any:
    """Build the pyMOR model, and refuse any part of the file that such a model cannot hold.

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
    terms = [role for role in ("delay_rate", "Bd", "Cd", "Dd") if role in fields]
    if "M1" in fields or is_polytope(fields) or has_signal_delays(fields):
        raise ValueError(_NOT_HELD)
    if any(abs(page).sum() for role in terms for page in fields.pages(role)):
        raise ValueError(_NOT_HELD)
    require_pymor("sparse=True")
    if "M" in fields:
        arguments, D = structure(fields, mechanics["damping"], notes)
        model = second_order(**arguments, rigid_modes=mechanics["rigid_modes"], sparse=True)
        model = model.with_(D=operator(D) if D.any() else None, sampling_time=float(dt or 0))
    elif "transfer" in fields or "InternalDelay" in fields:
        model = _from_dense(assemble(fields, dt, mechanics, []), dt)
    else:
        equations = first_order(fields)
        Ad = delayed_terms(fields, "Ad", *equations.A.shape)
        if Ad and equations.E is not None and not is_invertible(equations.E):
            raise singular_mass(fields)
        model = _model(equations, Ad, fields.numbers("delay").tolist() if Ad else [], dt)
    names = labels(fields, model.dim_input, model.dim_output, None, [])
    default = {"inputs": "u[0]", "outputs": "y[0]"}
    if any(names.get(key, [first])[0] != first for key, first in default.items()):
        notes.append("its signal names were left out, since a pyMOR model has none")
    return model.with_(name=names["name"]) if "name" in names else model


def _from_dense(system: Any, dt: Any) -> Any:
    """Convert a system that had to be built dense, such as a transfer function, to pyMOR."""
    if not isinstance(system, StateSpace):
        raise ValueError("it is an improper transfer function. Leave out sparse=True")
    model = realize(system)
    if model.delays_inputs or any(Cd.any() for Cd in model.Cd):
        raise ValueError(_NOT_HELD)
    equations = FirstOrder(None, model.A, model.B, model.C, model.D)
    return _model(equations, list(model.Ad), list(model.delays), dt)


def _model(model: FirstOrder, Ad: list[Any], delays: list[float], dt: Any) -> Any:
    """Return pyMOR's model of E x' = A x + sum Ad[k] x(t - delays[k]) + B u, y = C x + D u."""
    if not model.A.shape[0]:
        raise ValueError("a pyMOR model needs at least one state. Leave out sparse=True")
    plain = descriptor(model.E, model.A, model.B, model.C, model.D, dt=dt, sparse=True)
    if not Ad:
        return plain
    if dt:
        raise ValueError("pyMOR's delay models are continuous in time. Leave out sparse=True")
    if not all(delays):
        raise ValueError("a pyMOR model needs delays above 0. Add that term to A")
    from pymor.models.iosys import LinearDelayModel

    terms = tuple(operator(sparse.csc_array(term)) for term in Ad)
    return LinearDelayModel(plain.A, terms, tuple(delays), plain.B, plain.C, plain.D, plain.E)
