"""Find the state of a reduced model whose free response is nearest to that of the original.

The free responses are C exp(A t) x0 and Cr exp(Ar t) z. The energy of their difference is a
quadratic form in (x0, z), whose matrix is the observability Gramian of the two systems side by
side. So the best z solves a linear least-squares problem.

The poles that are not stable have no such Gramian. Their responses must agree exactly, which they
do if they agree backwards in time. There they decay, once a little damping is added, so the same
least-squares problem finds that part of z.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.balancing.gramians import gramian_factors
from ..numerics.balancing.kept import AdditiveDecomposition
from ..numerics.realization import Array, Realization
from ..numerics.statespace.scaling import equilibrate
from ..systems.conversion.convert import is_uncertain, realize
from ..systems.conversion.matrices import real_array
from ..systems.equations.sparse import is_pymor

_MATCHED = 1e-5  # of the response of the kept poles: a larger gap is more than rounding
_SCATTER = 1e-4  # of the kept block's size: how far rounding can move a triple pole from 0
_AT_ZERO = 1e-8  # of the fastest pole: the same for a pole at 0 beside much faster ones


def nearest_state(original: Any, reduced: Any, x0: Any) -> Array:
    """Return the z that minimises the energy of the difference between the free responses.

    The map is linear, so the columns of a matrix x0, such as an observer gain, are mapped one by
    one.
    """
    full, small = _autonomous(original), _autonomous(reduced)
    states = real_array(x0, "x0")
    if states.ndim > 2 or len(np.atleast_1d(states)) != full.n:
        raise ValueError(
            f"x0 has shape {states.shape}: it must be a state of report.original, with {full.n} "
            "entries, or a matrix with such columns"
        )
    columns = states.reshape(full.n, states.shape[1] if states.ndim == 2 else 1)
    z = np.zeros((small.n, columns.shape[1]))
    if columns.any():
        z = _nearest(_started_from(full, columns), _started_from(small, np.eye(small.n)))
    return z if states.ndim == 2 else z[:, 0]


def _autonomous(sys: Any) -> Realization:
    """Return the matrices of a system. Raise unless one state vector fixes its free response."""
    if is_pymor(sys):
        raise TypeError(
            "initial_state needs the Gramians of a dense model, and report.original is a large "
            "sparse one: reduce a dense model, or add x0 to B as one more input before reducing"
        )
    if is_uncertain(sys):
        raise TypeError(
            "the models are uncertain, and each member has its own nearest state: reduce "
            "report.original.nominal, or add x0 to B as one more input before reducing"
        )
    model = realize(sys)
    if any(term.any() for term in (*model.Ad, *model.Cd)):
        raise TypeError(
            "the free response of a system with delayed states or outputs depends on its whole "
            "past, not on one state: reduce its .pade(n), or its part without the dead time"
        )
    return model.undelayed


def _started_from(model: Realization, states: Array) -> Realization:
    """Return the system whose impulse responses are the free responses from these states."""
    return replace(model, B=states, D=np.zeros((model.p, states.shape[1])))


def _nearest(full: Realization, small: Realization) -> Array:
    """Match the kept and the stable parts separately. The columns of `full.B` are the states x0."""
    theirs, ours = AdditiveDecomposition(full), AdditiveDecomposition(small)
    decaying, _ = _least_squares(theirs.stable, ours.stable)
    lasting = np.zeros((ours.kept.n, full.m))
    if theirs.kept.n:
        rate = _reversal_rate(theirs, ours)
        lasting, gap = _least_squares(_reversed(theirs.kept, rate), _reversed(ours.kept, rate))
        if gap > _MATCHED:
            raise ValueError(
                "x0 excites an unstable or marginal pole that the reduced model does not have as "
                "it is, so the two responses part for good: use balred or hinf_reduce, which keep "
                "such poles if an input reaches them"
            )
    return ours.coordinates[1] @ np.vstack([lasting, decaying])


def _least_squares(full: Realization, small: Realization) -> tuple[Array, float]:
    """Return the nearest states of a stable model, and the relative difference that remains.

    The energy of the difference is |Lo' [x; -z]|^2, where Lo Lo' is the observability Gramian of
    the sum of the two systems.
    """
    if not (full.n and small.n):
        return np.zeros((small.n, full.m)), float(full.n > 0)
    both = full + replace(small, B=np.ones((small.n, full.m)), D=full.D)
    scale = equilibrate(both)
    observability = gramian_factors(both.scale_states(scale))[1].T / scale
    wanted, offered = observability[:, : full.n] @ full.B, observability[:, full.n :]
    sizes = np.linalg.norm(offered, axis=0)
    sizes[sizes == 0] = 1.0
    z = np.linalg.lstsq(offered / sizes, wanted)[0] / sizes[:, None]
    size = np.linalg.norm(wanted)
    return z, float(np.linalg.norm(offered @ z - wanted) / size) if size else 0.0


def _reversal_rate(theirs: AdditiveDecomposition, ours: AdditiveDecomposition) -> float:
    """Return the damping for `_reversed`: below every pole, above the rounding of those at 0."""
    discrete = theirs.kept.discrete
    parts = (theirs.kept, ours.kept, theirs.stable, ours.stable)
    poles = [np.linalg.eigvals(part.A) - discrete for part in parts]
    block = float(np.linalg.norm(theirs.kept.A - discrete * np.eye(theirs.kept.n)))
    sizes = np.abs(np.concatenate(poles))
    sizes = sizes[sizes > max(_SCATTER * block, _AT_ZERO * max(sizes.max(), discrete))]
    kept = np.concatenate(poles[:2])
    inside = 1 - np.abs(kept + 1) if discrete else -kept.real
    slowest = sizes.min() if len(sizes) else block + (block < _AT_ZERO)
    return float(min(slowest, 1.0 if discrete else np.inf) / 10 + 2 * max(inside.max(), 0.0))


def _reversed(kept: Realization, rate: float) -> Realization:
    """Return the kept part backwards in time and damped by `rate`, which makes it stable."""
    if kept.discrete:
        return replace(kept, A=np.linalg.inv(kept.A) * np.exp(-rate))
    return replace(kept, A=-kept.A - rate * np.eye(kept.n))
