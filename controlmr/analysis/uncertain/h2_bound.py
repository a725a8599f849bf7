"""The worst H2 norm of a norm-bounded family, with a guaranteed bound for every constant F.

Let H map (u, w) to (y, z), with w = F z. A member's response is

    H11 + H12 F H21 + H12 F H22 F (I - H22 F)^-1 H21.

The squared norm of the first two terms is a quadratic function of F, which the S-procedure bounds
on the unit ball. The last term is bounded at each frequency, by the small-gain theorem. It is of
second order, so the interval of a scalar F is halved until it no longer matters. For a matrix F,
the bands where H22 is not small are covered by the bound on the peak gain.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import polar

from ...numerics.bands import Band, parse_band
from ...numerics.frequency.response import gains
from ...numerics.realization import Array
from ...numerics.statespace.perturbed import Perturbed
from ...wording import Condition, NoBound, Slack
from ..delay.h2_bound import (
    ALLOWANCE,
    NODES,
    WEIGHTS,
    Panel,
    h2_gain,
    panels,
    roll_off,
    unavoidable,
)
from ..gain import Gain, scope
from .scalar import as_segment, bounded_on, halves
from .small_gain import gain_bound
from .worst_perturbation import trial_values, worst_h2_perturbation

_GAP = 1e-2  # of a bound: what coarse panels, or a wide interval of a scalar F, may add
_MOST_HALVINGS = 12  # of a scalar F, once the bound is finite: each covers the whole axis twice
_MOST_STATES = 120  # beyond them, the dense solves of the small-gain bound take minutes
_SMALL = 0.9  # the gain of H22 up to which the small-gain bound is worth having
_MOST_ENTRIES = 900  # of F, for the S-procedure, whose matrix has so many rows
_EDGES = np.append(-1.0, np.cumsum(WEIGHTS) - 1)  # of cells as wide as the weights
_RADII = np.maximum(np.abs(NODES - _EDGES[:-1]), np.abs(_EDGES[1:] - NODES))[None]


def worst_h2(family: Perturbed, band: Band | None) -> Gain:
    """The greatest H2 norm found among the members. Any bound is that member's alone."""
    if family.is_exact:
        return h2_gain(family.nominal, band)
    F = worst_h2_perturbation(family, band)
    return replace(h2_gain(family.at(F), band), worst=F)


def with_h2_bound(
    gain: Gain, family: Perturbed, band: Band | None, solver: str | None = None
) -> Gain:
    """A result of `worst_h2` with a bound for all members, which must be stable."""
    if family.is_exact or np.isinf(gain.value):
        return gain
    facts = Condition.CONSTANT_F(), *scope(family.nominal, band)
    family, is_scalar = family.merged().equilibrated(), family.shape == (1, 1)
    if is_scalar and not family.nominal.delays:
        found = bounded_on(as_segment(family), gain, 2, band, solver)
        gain = replace(gain, value=found.value, worst=found.worst)
        if found.bound is not None:
            return replace(gain, bound=found.bound, facts=facts, looseness=found.looseness)
    if family.nominal.n > _MOST_STATES:
        return gain.unbounded(NoBound.MANY_STATES(most=_MOST_STATES))
    with np.errstate(all="ignore"):
        bound = (_by_halving if is_scalar else _ball_bound)(family, band, gain.value)
    if np.isinf(bound):
        return gain.unbounded(NoBound.SMALL_GAIN())
    return replace(gain.with_bound(bound * ALLOWANCE, facts), looseness=Slack.SECOND_ORDER())


def _by_halving(family: Perturbed, band: Band | None, value: float) -> float:
    """Branch and bound over the interval of a scalar F."""
    pieces = [(_ball_bound(family, band, value), family)]
    for count in range(4 * _MOST_HALVINGS):
        bound = pieces[-1][0]
        if bound <= (1 + 2 * _GAP) * value or (count >= _MOST_HALVINGS and bound < np.inf):
            break
        for half in halves(pieces.pop()[1]):
            pieces.append((_ball_bound(half.with_balanced_loop(), band, value), half))
        pieces.sort(key=lambda piece: piece[0])
    return pieces[-1][0]


@dataclass(frozen=True, eq=False)
class _Terms:
    """Bounds on the H2 norms, over one panel, of the three terms of a member's response.

    `rest` includes what the enclosures miss, and would be `least` on the shortest panels.
    """

    nominal: float
    linear: float
    rest: float
    least: float

    @property
    def total(self) -> float:
        return (self.nominal + self.linear + self.rest) ** 2


def _blocks(panel: Panel, p: int, m: int) -> list[Panel]:
    rows, columns = ((slice(k), slice(k, None)) for k in (p, m))
    return [panel.part(row, column) for row in rows for column in columns]


def _sizes(panel: Panel) -> tuple[Array, Array]:
    """The spectral and Frobenius norms at each node, and how much they can rise in its cell."""
    values, k = panel.values, np.arange(panel.polynomials.shape[1])
    spectral = gains(values.reshape(-1, *values.shape[2:])).reshape(values.shape[:2])
    bend = np.linalg.norm(panel.polynomials, axis=(2, 3)) @ (k * (k - 1))
    rise = np.linalg.norm(panel.derivative(1), axis=(2, 3)) * _RADII + bend[:, None] * _RADII**2 / 2
    return np.stack([spectral, np.linalg.norm(values, axis=(2, 3))]).sum(axis=1), rise.sum(axis=0)


def _terms(panel: Panel, p: int, m: int) -> _Terms | None:
    """None where the loop through F is not small."""
    nominal, *others = _blocks(panel, p, m)
    sizes, is_taylor = [_sizes(block) for block in others], len(panel.lags) == 1

    def norms(rise: float, remainder: float) -> tuple[float, float]:
        out, into, loop = (size + rise * slope for size, slope in sizes)
        linear = (out * into[::-1]).min(axis=0)
        whole = ((out + remainder) * (into + remainder)[::-1]).min(axis=0)
        rest = whole / np.maximum(1 - loop[0] - remainder, 0.0) - linear + remainder
        first, second = (np.sqrt(panel.share * WEIGHTS @ x**2 / 2) for x in (linear, rest))
        return float(first), float(second) if second < np.inf else np.inf

    if is_taylor and sizes[2][0][0].max() - panel.remainder > _SMALL:
        return None
    linear, rest = norms(1.0, panel.remainder)
    if is_taylor:
        return _Terms(nominal.norm, linear, rest, min(rest, norms(0.0, unavoidable(panel))[1]))
    return _Terms(nominal.norm, 0.0, linear + rest, np.sqrt(panel.share) * unavoidable(panel))


def _ball_bound(family: Perturbed, band: Band | None, value: float) -> float:
    """A bound for every F of norm up to 1; infinite if there is none."""
    wide, (p, m) = family.lft(), family.nominal.D.shape
    rows, columns = np.split(np.eye(wide.p), [p]), np.split(np.eye(wide.m), [m], axis=1)
    d, c, radius = np.array([roll_off(wide.between(a, b)) for a in rows for b in columns]).T
    terms = cache(lambda panel: _terms(panel, p, m))

    def excess(panel: Panel) -> float:
        own = terms(panel)
        return 0.0 if own is None else own.total - replace(own, rest=own.least).total

    def tail(omega: float) -> float:
        """Without feedthrough, gain times (w - radius) does not rise with w."""
        if omega <= radius[0] or d[0] or d[1] * d[2]:
            return np.inf
        nominal, out, into, loop = d + c / (omega - radius[0])
        gain = nominal + out * into / (1 - loop) if loop < 1 else np.inf
        return float(gain**2 * (omega - radius[0]) / np.pi)

    if not (found := panels(wide, band, value, _GAP, excess, tail)):
        return np.inf
    hard, energy = [panel for panel in found[0] if terms(panel) is None], found[1]
    if hard:
        bands = parse_band([(panel.low, panel.high) for panel in hard], wide.dt)
        share = min(p, m) * sum(panel.share for panel in hard)
        harmless = value * np.sqrt(_GAP / share)
        if family.shape == (1, 1) or (peak := gain_bound(family, bands, harmless)) is None:
            return np.inf
        energy += share * peak**2
    easy = {panel: own for panel in found[0] if (own := terms(panel))}
    energy += sum(own.total for own in easy.values())
    joint = {panel: own for panel, own in easy.items() if own.linear}
    if joint and np.prod(family.shape) <= _MOST_ENTRIES:  # one real F serves every frequency
        apart = sum((own.nominal + own.linear) ** 2 for own in joint.values())
        energy -= max(apart - _affine_bound(list(joint), p, m), 0.0)
    return float(np.sqrt(energy))


def _affine_bound(taylor: list[Panel], p: int, m: int) -> float:
    """A bound on the squared norm of H11 + H12 F H21 over these panels."""
    H = np.concatenate([panel.values[0] for panel in taylor])
    weights = np.concatenate([panel.share * WEIGHTS / 2 for panel in taylor])
    if H.shape[2] - m > H.shape[1] - p:  # the transpose has an F with fewer rows
        H, p, m = H.swapaxes(1, 2), m, p
    H11, H12, H21 = H[:, :p, :m], H[:, :p, m:], H[:, p:, :m]
    left, right = H12.conj().swapaxes(1, 2), H21.conj().swapaxes(1, 2)
    g = np.tensordot(weights, left @ H11 @ right, 1).real
    Q = np.tensordot(weights[:, None, None] * (left @ H12), H21 @ right, (0, 0)).real
    Q = Q.transpose(0, 3, 1, 2).reshape(g.size, g.size)
    return float(weights @ np.linalg.norm(H11, axis=(1, 2)) ** 2) + quadratic_bound(Q, g)


def quadratic_bound(Q: Array, g: Array) -> float:
    """A bound on f'Q f + 2 g'f, where f lists the rows of an F with F F' <= I, and Q >= 0.

    For any S >= 0 with kron(S, I) > Q, it is at most trace(S) + g'(kron(S, I) - Q)^-1 g. The S
    that are tried are the Lagrange multiplier of the best local maximum, plus multiples of I.
    """
    maxima = []
    for F in trial_values(g.shape, 6):
        for _ in range(50):  # the function is convex, so each of these steps goes up
            slope = g + (Q @ F.ravel()).reshape(g.shape)
            F = polar(slope)[0]
        maxima.append((np.vdot(slope + g, F), slope @ F.T))
    S = max(maxima, key=lambda maximum: maximum[0])[1]
    values, vectors = np.linalg.eigh(np.kron(S + S.T, np.eye(g.shape[1])) / 2 - Q)
    size = np.linalg.norm(Q) + np.linalg.norm(g)
    least = max(-values[0], -np.linalg.eigvalsh(S + S.T)[0] / 2)
    shifts = least + (size or 1e-300) * np.geomspace(1e-10, 10, 200)
    inverse = (1 / (values + shifts[:, None])) @ (g.ravel() @ vectors) ** 2
    return float(np.trace(S) + (len(g) * shifts + inverse).min())
