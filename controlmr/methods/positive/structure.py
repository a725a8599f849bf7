"""The test of internal positivity, which depends only on the signs of the matrices.

A system is positive if nonnegative inputs and initial states keep its states and outputs so.
"""

from __future__ import annotations

import numpy as np

from ...numerics.realization import Array, Realization, pack, unpack
from ...numerics.statespace.scaling import equilibrated
from ...systems.conversion.convert import as_system, realize, realize_family
from ...systems.polytopic import PolytopicStateSpace
from ...systems.types import System
from ...systems.uncertain import UncertainStateSpace

REMEDY = (
    "Use coordinates in which A is Metzler (in discrete time, non-negative) and B, C and D are "
    "non-negative, or use hinf_reduce, which does not keep positivity"
)
_NEGLIGIBLE = 1e-13  # a negative entry below this fraction of its matrix's largest is rounding


def is_positive(sys: System) -> bool:
    """Test whether a state-space system is positive, for every admissible uncertainty.

    In continuous time A must be Metzler (non-negative off its diagonal); in discrete time
    non-negative. All other matrices, delayed ones included, must be non-negative. Negative entries
    at rounding level, as `control.c2d` leaves them, pass. Positivity belongs to the realisation:
    another choice of states can lose it.

    Parameters
    ----------
    sys : LTI system
        A plain, delay, norm-bounded or polytopic system.

    Returns
    -------
    bool

    References
    ----------
    .. [1] L. Farina and S. Rinaldi, "Positive Linear Systems: Theory and Applications", Wiley,
       2000.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> tanks = control.ss([[-1, 0], [1, -2]], [[1], [0]], [[0, 1]], 0)
    >>> mr.is_positive(tanks), mr.is_positive(-tanks)
    (True, False)
    """
    sys = as_system(sys)
    if isinstance(sys, PolytopicStateSpace):
        return all(is_positive(vertex) for vertex in sys.vertices)
    model = _least_entries(sys) if isinstance(sys, UncertainStateSpace) else realize(sys)
    return first_negative(model) is None


def _least_entries(sys: UncertainStateSpace) -> Realization:
    """Return the system with each entry at the least value that any F gives it.

    Entry (i, j) of M F N ranges over plus and minus |row i of M| |column j of N|.
    """
    family = realize_family(sys)
    spread = np.outer(np.linalg.norm(family.M, axis=1), np.linalg.norm(family.N, axis=0))
    return unpack(pack(family.nominal) - spread, family.nominal)


def _named(model: Realization) -> dict[str, Array]:
    A, C = ("A0", "C0") if model.delays else ("A", "C")
    matrices = {A: model.A, "B": model.B, C: model.C, "D": model.D}
    for name in ("Ad", "Bd", "Cd", "Dd"):
        matrices |= {f"{name}[{i}]": M for i, M in enumerate(getattr(model, name))}
    return matrices


def clipped(model: Realization) -> Realization:
    """Return the model with every entry that positivity forbids set to zero."""
    result = unpack(np.maximum(pack(model), 0.0), model)
    if not model.discrete:
        np.fill_diagonal(result.A, np.diag(model.A))
    return result


def _deficits(model: Realization) -> list[Array]:
    """Return how negative each entry is, relative to the largest entry of its kind.

    The kinds are A, B, C and D, each with its delayed terms. D is compared only with itself, since
    neither a change of states nor sampling leaves rounding in it.
    """
    named, allowed = _named(model), _named(clipped(model))
    sizes = {
        kind: max(np.abs(M).max(initial=0.0) for name, M in named.items() if name[0] == kind)
        for kind in "ABCD"
    }
    return [(allowed[name] - M) / (sizes[name[0]] or 1.0) for name, M in named.items()]


def first_negative(model: Realization, exact: bool = False) -> str | None:
    """Return a description of the first entry that breaks positivity, or None.

    Unless `exact`, a negative entry is forgiven in two cases: if it is at rounding level in
    well-scaled states, or if it is so in the given states and still below 1e-7 in the scaled ones.
    """
    given = _deficits(model)
    if not any(deficit.any() for deficit in given):
        return None
    scaled = _deficits(equilibrated(model))
    for (name, M), in_given, in_scaled in zip(_named(model).items(), given, scaled, strict=True):
        bad = (in_scaled > 10 * _NEGLIGIBLE) & ((in_given > _NEGLIGIBLE) | (in_scaled > 1e-7))
        if len(places := np.argwhere(in_given > 0 if exact else bad)):
            i, j = places[0]
            return f"{name}[{i}, {j}] = {M[i, j]:.6g}"
    return None
