"""Removal of the unstable hidden modes of a system with delays or norm-bounded uncertainty.

If a subspace is invariant under A and every Ad, and C and every Cd vanish on it, then no output
sees the modes in it, whatever the delays are. By duality the same holds for modes that no input
reaches. `find_deflation` finds such a subspace to a tolerance, so a bound that is computed
afterwards names the removal among its conditions.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..poles.common_hidden import find_deflation
from ..poles.split import decay
from ..realization import Array, Realization
from ..statespace.perturbed import Perturbed
from ..statespace.scaling import equilibrate
from .roots import characteristic_roots

# A root this near to the axis, relative to its size or to 1 / delay, counts as lying on it.
# Newton's method places a root no more accurately.
_MARGINAL = 1e-9


def without_hidden_modes(family: Perturbed) -> tuple[Perturbed, Array]:
    """Return the family without the unstable or marginal modes that every F hides, and their poles.

    Each member keeps its transfer matrix, at any delays. A family that has no such modes is
    returned unchanged.
    """
    removed = [np.zeros(0, complex)]
    while family.nominal.n and (step := _deflated(family)):
        family = step[0]
        removed.append(step[1])
    return family, np.concatenate(removed)


def _deflated(family: Perturbed) -> tuple[Perturbed, Array] | None:
    """Remove one hidden subspace with a mode that is not stable; None if none is found.

    A subspace is hidden for every F in two cases. Either z does not see it, so that F has no effect
    on it. Or it contains every direction that w drives, so that F cannot lead out of it. Each case
    has a dual, for modes that no input reaches.
    """
    nominal, n, lft = family.nominal, family.nominal.n, family.with_balanced_loop().lft()
    scale, unit = equilibrate(lft), np.eye(*family.shape)
    cases: list[tuple[bool, Realization, Array | None]] = [
        (dual, nominal, None) for dual in (False, True)
    ]
    p, m = nominal.D.shape
    members = () if family.is_exact else (nominal, family.at(unit), family.at(-unit))
    for member in members:
        if not lft.D[:p, m:].any():
            cases.append((False, member, lft.B[:, m:]))
        if not any(term.D[p:].any() for term in (lft, *lft.terms)):
            rows = np.vstack([term.C[p:] for term in (lft, *lft.terms)])
            cases.append((True, member, rows.T))
    for dual, member, loop in cases:
        observed = lft if loop is None else nominal
        # Unstable roots show as unstable eigenvalues of A + z Ad, for some |z| <= 1.
        for z in (1.0, 0.0, -1.0) if nominal.delays else (0.0,):
            frozen = replace(member.undelayed, A=member.A + z * sum(member.Ad, np.zeros((n, n))))
            found = find_deflation([observed.undelayed, *observed.terms], frozen, scale, dual, loop)
            if found is None:
                continue
            block = member.project(*found.hidden)
            delayed = any(Ad.any() for Ad in block.Ad)
            poles = _unstable_roots(block) if delayed else found.hidden_poles(member, scale)
            if (decay(poles, nominal.discrete) <= _MARGINAL * nominal.discrete).any():
                return family.with_lft(found.apply(family.lft())), poles
    return None


def _unstable_roots(model: Realization) -> Array:
    """Return the characteristic roots that are not stable, or none if they are too many to find."""
    try:
        roots = characteristic_roots(model)
    except ValueError:
        return np.zeros(0, complex)
    margin = _MARGINAL * (1.0 if model.discrete else np.abs(roots) + 1 / (max(model.delays) or 1.0))
    if not model.discrete:
        roots = np.where(np.abs(roots.real) <= margin, 1j * roots.imag, roots)
    return roots[decay(roots, model.discrete) <= margin]
