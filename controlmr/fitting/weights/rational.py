"""The algebra of weights: series connection, samples, and stable systems with a given gain.

`stable_equivalent` replaces a weight W by M W, where M is stable and nearly all-pass on the band.
If every singular value of M is within e of 1, then for any error E

    |W E| <= |M W E| / (1 - e).

- Proved: M* M = (I + Wk Wk* / level^2)^-1 for the normalised coprime factors of the part Wk of W
  that is not stable. So e is about (|Wk| / level)^2 / 2.
- Sampled: the peak of Wk that sets the level, and the check that e <= `_ACCURACY` in floating
  point. Both use a grid that resolves the poles of Wk.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...numerics.balancing.coprime import normalized_factors
from ...numerics.balancing.kept import AdditiveDecomposition
from ...numerics.bands import Band, in_band
from ...numerics.delay.sampling import dominant_poles, krylov_surrogate, response_grid
from ...numerics.frequency.grids import s_plane
from ...numerics.frequency.response import FrequencyResponse, gains
from ...numerics.poles.axis_poles import UNDAMPED, poles_with_terms
from ...numerics.poles.split import decay
from ...numerics.realization import Array, Realization
from ...numerics.statespace.perturbed import Perturbed, connect
from ...numerics.statespace.scaling import equilibrated
from ...numerics.statespace.wiring import Wiring

# The bound rests on these constants.
_ACCURACY = 5e-8  # the relative error in a weight's gain that is accepted at the samples
# A user's weight has at most this many times the gain of the stable one that replaces it. The
# factor 4 covers the frequencies between the samples, and the filter that makes a weight proper.
ALLOWANCE = 1 + 4 * _ACCURACY

# These constants tune speed or accuracy. No guarantee rests on them.
_LEVEL_RATIO = 1e4  # the level, over the peak gain in the band: it gives e = 5e-9


def in_series(parts: Sequence[Perturbed | Realization | None]) -> Perturbed:
    """Connect systems in series, given in the order in which a signal passes them.

    An entry of None is skipped, and at most one may be uncertain. The states keep that order.
    """
    chain = [Perturbed.exact(s) if isinstance(s, Realization) else s for s in parts if s]
    m, p = chain[0].nominal.m, chain[-1].nominal.p
    inputs, outputs = (sum(getattr(part.nominal, side) for part in chain) for side in "mp")
    loop = np.eye(inputs, outputs, -m)
    return connect(chain, Wiring(np.eye(inputs, m), np.eye(p, outputs, outputs - p), loop))


def weight_response(weight: Realization) -> tuple[Callable[[Array], Array], Array]:
    """Return a function that samples a well-scaled weight, and the poles that shape it.

    Poles and residues are the fastest way, but lose accuracy where the gain is low. They are used
    only if they agree with the Schur form at the frequencies of the poles.
    """
    if weight.delays:
        small = krylov_surrogate(weight)
        return small.response, dominant_poles(small)
    fast, exact = FrequencyResponse(weight, fast=True), FrequencyResponse(weight)
    omega = np.append(np.abs(s_plane(fast.poles, weight.dt)), 0.0).clip(max=weight.top_frequency)
    values = exact(omega)
    with np.errstate(all="ignore"):
        agrees = (gains(np.nan_to_num(fast(omega) - values)) <= _ACCURACY * gains(values)).all()
    return fast if agrees else exact, fast.poles


def left_factors(plant: Realization, level: float) -> Realization | None:
    """Return the normalised left coprime factors [N M] of plant / level, or None if that fails.

    They are stable, with M^-1 N = G / level and N N* + M M* = I. So V = M / level satisfies
    V* V = (G G* + level^2 I)^-1.
    """
    dual = plant.transpose().between(np.eye(plant.m), np.eye(plant.p) / level)
    try:
        factors = normalized_factors(dual)
    except (ValueError, np.linalg.LinAlgError):
        return None
    return None if factors is None else equilibrated(factors.transpose())


def split_minimal(model: Realization) -> tuple[Realization, Realization, Array]:
    """Split a system into the part that is not stable and the stable part, without hidden modes.

    The third result has the frequencies, in rad/s, of the poles that lie on the axis.
    """
    split = AdditiveDecomposition(model)
    at = np.array([pole.at for pole in poles_with_terms(split.kept, split.noise)], complex)
    undamped = at[decay(at, model.discrete) >= -UNDAMPED * np.abs(at)]
    return split.kept, split.stable, s_plane(undamped, model.dt).imag


def within_band(omega: Array, band: Band) -> Array:
    """Return those of the frequencies that lie in the band, or within rounding error of it."""
    return omega[in_band(omega, tuple((low * (1 - 1e-8), high * (1 + 1e-8)) for low, high in band))]


def stable_equivalent(
    kept: Realization, stable: Realization, band: Band | None
) -> Realization | None:
    """Return a stable output weight with the gain of kept + stable on the band, or None.

    It is M (kept + stable) = level N + M stable, for the `left_factors` of `kept` at a level far
    above its gain on the band. M mirrors the unstable poles, and moves those on the axis just off
    it.
    """
    if not kept.n:
        return stable
    omega = response_grid(kept, band)
    level = _LEVEL_RATIO * gains(kept.response(omega)).max()
    if (factors := left_factors(kept, level)) is None:
        return None
    p, m = kept.D.shape
    sizes = np.linalg.svd(factors.response(omega)[:, :, m:], compute_uv=False)
    if np.abs(sizes - 1).max() > _ACCURACY:
        return None
    feed = stable.between(np.eye(m + p, p, -m), np.eye(m))
    feed += Realization.static(level * np.eye(m + p, m), kept.dt)
    return equilibrated(in_series([feed, factors]).nominal)


def is_diagonal(weight: Realization) -> bool:
    """Return whether a weight is diagonal, by exact zeros in its value at a generic point."""
    value = weight.evaluate(1.3 + 0.7j)[0]
    return weight.p == weight.m and np.array_equal(value, np.diag(np.diag(value)))
