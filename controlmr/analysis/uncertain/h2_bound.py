"""The worst H2 norm of a norm-bounded family, with a guaranteed bound for every constant F.

All members must be stable. Let H be the LFT from (u, w) to (y, z), which w = F z closes with
|F| <= 1. A member's response is the sum of three terms:

    H11  +  H12 F H21  +  H12 F H22 F (I - H22 F)^-1 H21.
    nominal   linear      rest

The band is cut into the panels of `delay.h2_bound`, which enclose H. The squared norm of a member
is at most the sum of these parts:

- On a panel where |H22| < 1, the linear term is at most |H12| |H21|, and the rest at most that
  times |H22| / (1 - |H22|). Minkowski's inequality gives (nominal + linear + rest)^2 for the H2
  norms of the three over the panel.
- That lets F differ from panel to panel. But the squared norm of the first two terms, summed over
  the panels, is one quadratic function of the real F, which the S-procedure bounds on the unit
  ball. If that is below the sum of the (nominal + linear)^2, the difference is subtracted.
- On the panels where H22 is not small, |G|_F^2 is at most min(p, m) times the square of the bound
  of `small_gain` on the peak gain.
- Above the last panel, the roll-off of the four blocks of H bounds the tail.

The rest is of second order in F. So the range of a scalar F is halved until the rest hardly
matters. Without delays, a scalar F is first tried as a polytope.

- Proved: all four parts, including the rise of each norm between the nodes of a panel.
- First order and sampled: the rounding allowance in the remainder of each panel.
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

# The bound rests on these constants.
# Each Gauss node stands for a cell of [-1, 1] as wide as its weight. These are the edges of the
# cells.
_EDGES = np.append(-1.0, np.cumsum(WEIGHTS) - 1)
# The distance from each node to the farther edge of its cell.
_RADII = np.maximum(np.abs(NODES - _EDGES[:-1]), np.abs(_EDGES[1:] - NODES))[None]

# These constants tune speed or accuracy. No guarantee rests on them.
_GAP = 1e-2  # the fraction that coarse panels, or a wide range of a scalar F, may add to a bound
_MAX_HALVINGS = 12  # of a scalar F, once the bound is finite: each covers the whole axis twice
_MAX_STATES = 120  # above this order, the dense solves of the bound take minutes
_SMALL_LOOP_GAIN = 0.9  # the |H22| above which the bound on the peak gain is used instead
_MAX_ENTRIES = 900  # of F, for the S-procedure, whose matrix has that many rows


def worst_h2(family: Perturbed, band: Band | None) -> Gain:
    """Return the largest H2 norm found among the members. Its bound is for that member alone."""
    if family.is_exact:
        return h2_gain(family.nominal, band)
    F = worst_h2_perturbation(family, band)
    return replace(h2_gain(family.at(F), band), worst=F)


def with_h2_bound(
    gain: Gain, family: Perturbed, band: Band | None, solver: str | None = None
) -> Gain:
    """Add to an H2 norm a bound for every member, or the reason why there is none.

    Parameters
    ----------
    gain : Gain
        A result of `worst_h2`.
    family : Perturbed
        The family, whose members must all be stable.
    band : Band or None
        The frequencies that count.
    solver : str, optional
        The LMI solver that a scalar F without delays may use, as a polytope.
    """
    if family.is_exact or np.isinf(gain.value):
        return gain
    facts = Condition.CONSTANT_F(), *scope(family.nominal, band)
    family, is_scalar = family.merged().equilibrated(), family.shape == (1, 1)
    if is_scalar and not family.nominal.delays:
        found = bounded_on(as_segment(family), gain, 2, band, solver)
        gain = replace(gain, value=found.value, worst=found.worst)
        if found.bound is not None:
            return replace(gain, bound=found.bound, facts=facts, looseness=found.looseness)
    if family.nominal.n > _MAX_STATES:
        return gain.unbounded(NoBound.MANY_STATES(most=_MAX_STATES))
    with np.errstate(all="ignore"):
        bound = (_by_halving if is_scalar else _ball_bound)(family, band, gain.value)
    if np.isinf(bound):
        return gain.unbounded(NoBound.SMALL_GAIN())
    return replace(gain.with_bound(bound * ALLOWANCE, facts), looseness=Slack.SECOND_ORDER())


def _by_halving(family: Perturbed, band: Band | None, value: float) -> float:
    """Bound the H2 norm for a scalar F, by halving the piece with the highest bound."""
    pieces = [(_ball_bound(family, band, value), family)]
    for count in range(4 * _MAX_HALVINGS):
        bound = pieces[-1][0]
        if bound <= (1 + 2 * _GAP) * value or (count >= _MAX_HALVINGS and bound < np.inf):
            break
        for half in halves(pieces.pop()[1]):
            pieces.append((_ball_bound(half.with_balanced_loop(), band, value), half))
        pieces.sort(key=lambda piece: piece[0])
    return pieces[-1][0]


@dataclass(frozen=True, eq=False)
class _Terms:
    """Bounds on the H2 norms, over one panel, of the three terms of a member's response.

    The first two are those of the enclosing polynomials, and `rest` includes the remainder of the
    enclosure. `min_rest` is what `rest` would be on very short panels, and only guides the
    splitting.
    """

    nominal: float
    linear: float
    rest: float
    min_rest: float

    @property
    def total(self) -> float:
        """A bound on the squared norm of any member over the panel."""
        return (self.nominal + self.linear + self.rest) ** 2


def _blocks(panel: Panel, p: int, m: int) -> list[Panel]:
    """Return the enclosures of H11, H12, H21 and H22, for p outputs y and m inputs u."""
    rows, columns = ((slice(k), slice(k, None)) for k in (p, m))
    return [panel.part(row, column) for row in rows for column in columns]


def _sizes(panel: Panel) -> tuple[Array, Array]:
    """Return the spectral and the Frobenius norm of a block at each node, and their rise.

    The rise bounds how much either norm can grow within the node's cell, by Taylor's theorem with
    the slope and a bound on the second derivative. The norms of the terms of a Neumann series are
    added, which covers all phases.
    """
    values, k = panel.values, np.arange(panel.polynomials.shape[1])
    spectral = gains(values.reshape(-1, *values.shape[2:])).reshape(values.shape[:2])
    curvature = np.linalg.norm(panel.polynomials, axis=(2, 3)) @ (k * (k - 1))
    slope = np.linalg.norm(panel.derivative(1), axis=(2, 3))
    rise = slope * _RADII + curvature[:, None] * _RADII**2 / 2
    return np.stack([spectral, np.linalg.norm(values, axis=(2, 3))]).sum(axis=1), rise.sum(axis=0)


def _terms(panel: Panel, p: int, m: int) -> _Terms | None:
    """Bound the three terms on one panel, or return None if H22 is not small there.

    |X F Y|_F is at most |X| |Y|_F and at most |X|_F |Y|, and the smaller is used. The integrals are
    upper Riemann sums over the cells. A panel with a Neumann series takes no part in the
    S-procedure, so its linear term is counted in the rest.
    """
    nominal, *others = _blocks(panel, p, m)
    sizes, is_taylor = [_sizes(block) for block in others], len(panel.lags) == 1

    def norms(rise: float, remainder: float) -> tuple[float, float]:
        out, into, loop = (size + rise * slope for size, slope in sizes)
        linear = (out * into[::-1]).min(axis=0)
        whole = ((out + remainder) * (into + remainder)[::-1]).min(axis=0)
        rest = whole / np.maximum(1 - loop[0] - remainder, 0.0) - linear + remainder
        first, second = (np.sqrt(panel.share * WEIGHTS @ x**2 / 2) for x in (linear, rest))
        return float(first), float(second) if second < np.inf else np.inf

    if is_taylor and sizes[2][0][0].max() - panel.remainder > _SMALL_LOOP_GAIN:
        return None
    linear, rest = norms(1.0, panel.remainder)
    if is_taylor:
        return _Terms(nominal.norm, linear, rest, min(rest, norms(0.0, unavoidable(panel))[1]))
    return _Terms(nominal.norm, 0.0, linear + rest, np.sqrt(panel.share) * unavoidable(panel))


def _ball_bound(family: Perturbed, band: Band | None, value: float) -> float:
    """Bound the H2 norm for every F with |F| <= 1; infinite if that fails.

    `value` is the largest norm known, and sets the accuracy that is needed.
    """
    lft, (p, m) = family.lft(), family.nominal.D.shape
    rows, columns = np.split(np.eye(lft.p), [p]), np.split(np.eye(lft.m), [m], axis=1)
    d, c, radius = np.array([roll_off(lft.between(a, b)) for a in rows for b in columns]).T
    terms = cache(lambda panel: _terms(panel, p, m))

    def excess(panel: Panel) -> float:
        parts = terms(panel)
        return 0.0 if parts is None else parts.total - replace(parts, rest=parts.min_rest).total

    def tail(omega: float) -> float:
        """Bound the squared norm of any member above `omega`.

        Without a feedthrough, the bound on the gain times (w - radius) does not rise with w. So the
        integral of its square is at most gain^2 (omega - radius).
        """
        if omega <= radius[0] or d[0] or d[1] * d[2]:
            return np.inf
        nominal, out, into, loop = d + c / (omega - radius[0])
        gain = nominal + out * into / (1 - loop) if loop < 1 else np.inf
        return float(gain**2 * (omega - radius[0]) / np.pi)

    if not (found := panels(lft, band, value, _GAP, excess, tail)):
        return np.inf
    large_loop, energy = [panel for panel in found[0] if terms(panel) is None], found[1]
    if large_loop:
        bands = parse_band([(panel.low, panel.high) for panel in large_loop], lft.dt)
        share = min(p, m) * sum(panel.share for panel in large_loop)
        harmless = value * np.sqrt(_GAP / share)
        if family.shape == (1, 1) or (peak := gain_bound(family, bands, harmless)) is None:
            return np.inf
        energy += share * peak**2
    small_loop = {panel: parts for panel in found[0] if (parts := terms(panel))}
    energy += sum(parts.total for parts in small_loop.values())
    joint = {panel: parts for panel, parts in small_loop.items() if parts.linear}
    if joint and np.prod(family.shape) <= _MAX_ENTRIES:  # F is the same on every panel
        apart = sum((parts.nominal + parts.linear) ** 2 for parts in joint.values())
        energy -= max(apart - _affine_bound(list(joint), p, m), 0.0)
    return float(np.sqrt(energy))


def _affine_bound(taylor: list[Panel], p: int, m: int) -> float:
    """Bound the squared H2 norm of H11 + H12 F H21 over these panels, for every real F.

    The norm is |H11|^2 + 2 g'f + f'Q f, where f lists the rows of F. The Gauss rule is exact for
    the polynomials in g and Q.
    """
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
    """Bound f'Q f + 2 g'f, where f lists the rows of an F with F F' <= I, and Q >= 0.

    This is the S-procedure. If kron(S, I) > Q, then S > 0, and so f' kron(S,
    I) f = trace(S F F') <= trace(S). Completing the square gives the bound

        trace(S) + g' (kron(S, I) - Q)^-1 g.

    The S that are tried are the Lagrange multiplier of the best local maximum found, plus multiples
    of I that are large enough for that condition.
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
    shifts = (size or 1e-300) * np.geomspace(1e-10, 10, 200) - values[0]
    inverse = (1 / (values + shifts[:, None])) @ (g.ravel() @ vectors) ** 2
    return float(np.trace(S) + (len(g) * shifts + inverse).min())
