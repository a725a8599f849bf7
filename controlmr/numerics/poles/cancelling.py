"""Find unstable or marginal poles that cancel in a difference of two systems, such as G - Gr.

A reducer keeps the unstable and marginal poles of G, so G - Gr has each of them twice, with
opposite residues. In exact arithmetic both copies are hidden modes. In floating point the copies
differ by the rounding errors of G, above all after python-control has multiplied out the
polynomials of a transfer function. If Gr is accurate, those errors are far larger than the
rounding errors of the small difference, so the rank tests of `hidden.py` cannot allow for them.

This module tests the response instead. It writes the system as E = Ek + Es, where Ek has the
paired poles, and compares Ek with the partial fractions of Es. Those do not cancel term by term,
so they still show the size of G.

The test is a judgement and no proof: a true difference below the tolerance passes too. No bound
may rest on it.
"""

from __future__ import annotations

import numpy as np

from ..realization import Array, Realization
from ..statespace.scaling import equilibrated
from .split import schur_poles, separate, to_keep, triangularised

# Rounding splits a double pole by about sqrt(eps), so one copy of a marginal pole can look stable.
# The copies count as a pair up to this share of their distance from the other poles.
_PAIR_DISTANCE = 1e-6
# Four copies, as of a double integrator, are split by about eps**(1/4).
_CLUSTER_DISTANCE = 1e-3
# Ek counts as rounding error up to this share of the partial fractions of Es...
_SHARE_OF_TERMS = 1e-11
# ...and of the gain of Es itself, since a multiple stable pole makes its partial fractions huge.
_SHARE_OF_GAIN = 1e-6


def without_cancelling_pairs(model: Realization) -> tuple[Realization, Array] | None:
    """Return the stable part and the paired poles, if every other pole is in a pair that cancels.

    The result is None if an unstable or marginal pole has no partner, or if the pairs add more than
    rounding error to the response.
    """
    scaled = equilibrated(model)
    poles, paired = schur_poles(scaled.schur[0]), to_keep(scaled, None)
    for pole in poles[paired]:
        distances = np.abs(poles - pole)
        ranked = np.sort(distances)
        if len(poles) > 2 and ranked[1] <= _PAIR_DISTANCE * ranked[2]:
            paired = paired | (distances <= ranked[1])
    if paired.all() or paired.sum() % 2 or not paired.any():
        return None
    # The radius of each pole is its distance from the stable poles. It is no more than the pole's
    # own size, unless the pole is an integrator that rounding has moved.
    pairs, sizes = poles[paired], np.abs(poles[paired] - model.discrete)
    radii = np.abs(pairs[:, None] - poles[~paired]).min(axis=1)
    radii = np.where(sizes > _CLUSTER_DISTANCE * radii, np.minimum(radii, sizes), radii)
    if (np.sort(np.abs(pairs[:, None] - pairs))[:, 1] > _CLUSTER_DISTANCE * radii).any():
        return None
    try:
        kept, stable = separate(triangularised(scaled), paired)
        rest, vectors = np.linalg.eig(stable.A)
        inputs = np.linalg.solve(vectors, stable.B)
    except (ValueError, np.linalg.LinAlgError):
        return None
    points = pairs + radii / 2 * np.exp(0.7j)  # in a direction in which no pole is likely
    residues = np.linalg.norm(stable.C @ vectors, axis=0) * np.linalg.norm(inputs, axis=1)
    terms = (residues / np.abs(points[:, None] - rest)).sum(axis=1) + np.linalg.norm(stable.D)
    gain = np.linalg.norm(stable.evaluate(np.append(points, model.discrete)), 2, (1, 2)).max()
    allowed = np.minimum(_SHARE_OF_TERMS * terms, _SHARE_OF_GAIN * gain)
    remainder = np.linalg.norm(kept.evaluate(points), 2, (1, 2))
    return (stable, pairs) if (remainder <= allowed).all() else None
