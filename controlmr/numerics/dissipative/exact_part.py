"""The poles at 0 and the feedthrough of a dissipative system, which a projection keeps as they are.

With the notation of `pencil.py`, let X = Z (-Z'A Z)^-1 Z'B be the states at infinite frequency, and
S = N (N'E N)^-1 N'B the rate at which the insulated bodies fill. Let Y and T be those of the dual
system. Put r = B + A X - E S and d = C' + A'Y - E'T. If E X = E'Y = 0, then whatever S and T are,

    G(s) = C X + Y'r + (C S + Y'A S + T'r) / s + T'A S / s^2 + (d + A'T / s)' K^-1 (r + A S / s).

In exact arithmetic Y'r, T'r, A S and A'T vanish, which leaves G = C X + C S / s + d'K^-1 r. The
last term is the `rest`: it is stable and strictly proper. In discrete time, read z - 1 for s, and
A - E for A.

In floating point, the other terms are bounded here, to first order in the rounding errors. They
include what the rounding of the user's own entries has left of A N, so the bound speaks of the
matrices as they were given. Some of the terms grow without limit as s nears 0, and so the bound
holds only outside a gap around that point.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..poles.split import EPS
from ..realization import Array, Realization
from ..structures.accurate_product import AccurateProduct
from .definite import terms_per_row
from .pencil import Dissipative, cayley

# These constants tune speed or accuracy. No guarantee rests on them.
HIDDEN_SHARE = 1e-9  # of its terms: a larger residue of a pole at 0 is never taken for rounding


@dataclass(frozen=True, eq=False)
class ExactPart:
    """The decomposition G = `kept` + `rest`, and bounds on what rounding has left of it.

    Attributes
    ----------
    kept : Realization
        The feedthrough, and a minimal realisation of the poles at 0.
    rest : Dissipative
        The system with r and d' in place of B and C.
    feedthrough_error : float
        A bound on the error of the feedthrough.
    load_error : float
        A bound on the effect of the errors in r and d. It falls above the system's `corner`.
    pole_errors : (float, float)
        e1 and e2, for which the other errors are at most e1 / |s| + e2 / |s|^2.
    """

    kept: Realization
    rest: Dissipative
    feedthrough_error: float = 0.0
    load_error: float = 0.0
    pole_errors: tuple[float, float] = (0.0, 0.0)

    def pole_error(self, omega: float) -> float:
        """Bound the error that comes from the poles at 0, at this frequency and all above it."""
        dt = self.rest.dt
        distance = 2 * np.sin(omega * dt / 2) if dt else omega
        return float(self.pole_errors[0] / distance + self.pole_errors[1] / distance**2)


def exact_part(system: Dissipative) -> ExactPart:
    """Split the feedthrough and the poles at 0 off a system, as the module's docstring says."""
    B, C, N = system.B, system.C, system.integrators[0]
    if not (N.size or system.massless.shape[1]):
        return ExactPart(Realization.static(np.zeros((len(C), B.shape[1])), system.dt), system)
    right, left = _Ports(system), _Ports(system.dual)
    X, S, Y, T = right.instant, right.rate, left.instant, left.rate
    gain, long_sum = system.resolvent_gain, system.n * EPS

    D = C @ X
    D_error = np.count_nonzero(X, axis=0) * EPS * (abs(C) @ abs(X))
    D_error += abs(Y.T @ right.load) + abs(Y.T) @ right.load_error
    noise = np.where(abs(D) <= D_error, D, 0.0)  # a feedthrough of 0 must stay so, for an H2 norm

    # A rounding of A moves N, and so a residue, by this share. A smaller residue is left out.
    tolerance = min(HIDDEN_SHARE, 16 * EPS / system.dissipation.least)
    kept = minimal_integrators(C, N, right.modal_rows, B, tolerance, system.dt)
    residue_error = abs(C @ S - kept.C @ kept.B) + long_sum * abs(C) @ abs(S)
    residue_error += abs(T.T @ right.load) + abs(Y.T @ right.drift)
    residue_error += abs(T.T) @ (right.load_error + long_sum * abs(right.load))
    coupling = left.drift_norm * right.load_norm + left.load_norm * right.drift_norm
    moved = abs(T.T @ right.drift) + abs(T.T) @ right.drift_error

    loads = _norm(left.load_error) * right.load_norm + left.load_norm * _norm(right.load_error)
    loads, rest = system.stretch * loads, replace(system, B=right.load, C=left.load.T)
    if (product := left.load_norm * right.load_norm) <= loads:  # the rest is rounding alone
        loads, rest = loads + product, replace(rest, B=0 * B)
    pole_errors = _norm(residue_error) + gain * coupling, _norm(moved)
    kept = replace(kept, D=D - noise)
    return ExactPart(kept, rest, _norm(D_error + abs(noise)), gain * loads, pole_errors)


class _Ports:
    """The inputs' side of the decomposition, or for the dual system that of the outputs.

    `instant` is X, `rate` is S = N `modal_rows` B, `load` is r, and `drift` is A S. Each error
    bounds the rounding entry by entry, and each norm is that of Q^-1.
    """

    def __init__(self, system: Dissipative) -> None:
        E, A, B, Z, N = system.E, system.A, system.B, system.massless, system.integrators[0]
        self.modal_rows = np.linalg.solve(N.T @ (E @ N), N.T)
        self.instant = X = system.instant_states(B)
        self.rate = S = N @ (self.modal_rows @ B)
        load = B + A @ X - E @ S
        # What rounding leaves in the algebraic equations is removed, and counted as an error.
        leftover = Z @ ((Z.T @ load) / (Z**2).sum(axis=0)[:, None])
        self.load, terms = load - leftover, terms_per_row(abs(A) + abs(E)) + 2
        self.load_error = abs(leftover) + terms * EPS * (abs(B) + abs(A) @ abs(X) + abs(E) @ abs(S))
        self.load_norm = _norm(system.whiten(self.load))

        Ac = cayley(E, A, system.dt)[1]
        self.drift = AccurateProduct(Ac) @ S
        self.drift_error = system.n * EPS * abs(self.drift)  # this allows for a sum over it too
        if system.dt:  # A - E was rounded
            self.drift_error += EPS / 2 * (abs(Ac) @ abs(S))
        self.drift_norm = _norm(system.whiten(self.drift)) + system.stretch * _norm(
            self.drift_error
        )


def minimal_integrators(
    C: Array, N: Array, modal_rows: Array, B: Array, tolerance: float, dt: float
) -> Realization:
    """Return a minimal realisation of R / s, or of R / (z - 1), with R = C N modal_rows B.

    Parameters
    ----------
    C, B : ndarray
        The output and input matrices.
    N, modal_rows : ndarray
        The right null vectors as columns, and the left ones L as the rows of (L'E N)^-1 L'.
    tolerance : float
        A singular value of R below this share of the terms that sum to R counts as 0. Its pole is
        one that no input reaches or no output sees.
    dt : float
        The sample time, or 0.
    """
    terms = (abs(C) @ abs(N)) @ (abs(modal_rows) @ abs(B))
    rows = terms.max(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    columns = (terms / rows).max(axis=0).clip(min=np.finfo(float).tiny)
    U, values, Vt = np.linalg.svd((C @ N) @ (modal_rows @ B) / rows / columns)
    rank = int((values[: N.shape[1]] > tolerance).sum())
    B, C = Vt[:rank] * columns, rows * U[:, :rank] * values[:rank]
    A = np.eye(rank) if dt else np.zeros((rank, rank))
    return Realization(A, B, C, np.zeros(terms.shape), dt)


def _norm(matrix: Array) -> float:
    """Return the largest singular value, from the small Gram matrix of the columns."""
    return float(np.sqrt(np.linalg.norm(matrix.T @ matrix, 2)))
