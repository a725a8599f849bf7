"""The matrices of a system with norm-bounded uncertainty, and their interconnection.

The family is also a linear fractional transformation (LFT): a fixed system H from (u, w) to (y, z),
closed by w = F z. The member with a given F has the response

    H11 + H12 F (I - H22 F)^-1 H21.

H has no feedthrough from w to z, so the state-space matrices are affine in F. The source is Zhou,
Doyle and Glover, "Robust and Optimal Control".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..realization import Array, Realization, pack, unpack
from .scaling import Units, equilibrate
from .wiring import Wiring, stacked, wired


@dataclass(frozen=True, eq=False)
class Perturbed:
    """The family of systems whose matrices are pack(nominal) + M F N, for real F with F'F <= I.

    In the names of `UncertainStateSpace`, M = [M1; M2] and N = [N1 N3 N2_1 N2_2 ... N4_1 N4_2 ...].
    The blocks N4 are present if the nominal system has delayed inputs.
    """

    nominal: Realization
    M: Array
    N: Array

    @classmethod
    def exact(cls, model: Realization) -> Perturbed:
        """Return the family whose only member is `model`. Its F has no rows and no columns."""
        rows, columns = pack(model).shape
        return cls(model, np.zeros((rows, 0)), np.zeros((0, columns)))

    @classmethod
    def from_lft(cls, lft: Realization, p: int, m: int) -> Perturbed:
        """Return the family of an LFT whose first `p` outputs are y and first `m` inputs are u."""
        n, M = lft.n, np.vstack([lft.B[:, m:], lft.D[:p, m:]])
        without_w = lft.between(np.eye(lft.p), np.eye(lft.m, m))
        return cls(without_w.between(np.eye(p, lft.p), np.eye(m)), M, pack(without_w)[n + p :])

    @property
    def shape(self) -> tuple[int, int]:
        """The size of F."""
        return self.M.shape[1], self.N.shape[0]

    @property
    def is_exact(self) -> bool:
        """Whether F has no effect, so that all members are the nominal system."""
        return not (self.M.any() and self.N.any())

    def at(self, F: Array) -> Realization:
        """Return the member with this F."""
        return unpack(pack(self.nominal) + self.M @ F @ self.N, self.nominal)

    def lft(self) -> Realization:
        """Return the system H from (u, w) to (y, z), which w = F z closes."""
        model, (i, j) = self.nominal, self.shape
        with_z = model.between(np.eye(model.p + j, model.p), np.eye(model.m))
        with_z = unpack(np.vstack([pack(model), self.N]), with_z)
        lft = with_z.between(np.eye(with_z.p), np.eye(model.m, model.m + i))
        M = np.pad(self.M, ((0, j), (model.m, 0)))
        return replace(lft, B=lft.B + M[: model.n], D=lft.D + M[model.n :])

    def with_lft(self, lft: Realization) -> Perturbed:
        """Return the family of another LFT that has the same numbers of inputs u and outputs y."""
        return Perturbed.from_lft(lft, self.nominal.p, self.nominal.m)

    def with_balanced_loop(self) -> Perturbed:
        """Return the same family with M c and N / c, such that |M1| / |N1| equals |B| / |C|."""
        model, n = self.nominal, self.nominal.n
        into, out = np.linalg.norm(self.M[:n]), np.linalg.norm(self.N[:, :n])
        B, C = np.linalg.norm(model.B), np.linalg.norm(model.C)
        if into and out and B and C:
            scale = np.sqrt(out / into) * np.sqrt(B / C)
        elif self.is_exact:
            scale = 1.0
        else:
            scale = np.sqrt(np.linalg.norm(self.N) / np.linalg.norm(self.M))
        return Perturbed(model, self.M * scale, self.N / scale)

    def equilibrated(self) -> Perturbed:
        """Return the same family in well-scaled states."""
        lft = self.lft().scale_states(equilibrate(self.nominal))
        return self.with_lft(lft).with_balanced_loop()

    def in_units(self, units: Units) -> Perturbed:
        """Return the family in these units of time and gain. H22 keeps its gain."""
        scaled, root = self.with_lft(units.apply(self.lft())), np.sqrt(units.gain)
        return Perturbed(scaled.nominal, root * scaled.M, root * scaled.N).with_balanced_loop()

    def __sub__(self, model: Realization) -> Perturbed:
        """Return the family of errors against a fixed model, whose states come last."""
        i, j = self.shape
        padded = model.between(np.eye(model.p + j, model.p), np.eye(model.m, model.m + i))
        return self.with_lft(self.lft() - padded)

    def merged(self) -> Perturbed:
        """Return the same family with equal delays combined, as `Realization.merged` does."""
        return self.with_lft(self.lft().merged())


@dataclass(frozen=True)
class DScaling:
    """The scaling of an LFT H for the small-gain test of a level of gain.

    The scaled system is diag(level^-1/2 I, d I) H diag(level^-1/2 I, I / d). If its gain at a
    frequency is below 1, then every member has a gain below `level` there. For if w = F z, then
    |w| <= |z|, and |y|^2 / level + d^2 |z|^2 < level |u|^2 + d^2 |w|^2 gives |y| < level |u|.

    Attributes
    ----------
    channels : (int, int)
        The numbers of outputs y and of inputs u.
    level : float
        The gain to be proved. Infinity removes u and y, and leaves a test of H22 alone.
    d : float
        Any positive number.
    """

    channels: tuple[int, int]
    level: float
    d: float = 1.0

    def _weights(self, outputs: int, inputs: int) -> tuple[Array, Array]:
        (p, m), root = self.channels, self.level**-0.5
        rows = np.where(np.arange(outputs) < p, root, self.d)
        return rows, np.where(np.arange(inputs) < m, root, 1 / self.d)

    def system(self, lft: Realization) -> Realization:
        """Return the scaled system."""
        return lft.between(*map(np.diag, self._weights(lft.p, lft.m)))

    def samples(self, H: Array) -> Array:
        """Return a stack of samples of H, scaled."""
        rows, columns = self._weights(*H.shape[1:])
        return rows[:, None] * H * columns


def connect(parts: Sequence[Perturbed], wiring: Wiring) -> Perturbed:
    """Interconnect systems, of which at most one is uncertain, by a static `wiring`.

    The signals w and z pass through unconnected. Raises ValueError if the matrices of the result
    would not be affine in one F.
    """
    if sum(0 not in part.shape for part in parts) > 1:
        raise ValueError(
            "the result would hold two independent uncertainties, or one twice, which one F cannot "
            "express: combine the .nominal of one, or build the joint M and N yourself"
        )
    whole = reduce(stacked, [part.lft() for part in parts])
    is_w = np.concatenate([np.arange(p.nominal.m + p.shape[0]) >= p.nominal.m for p in parts])
    is_z = np.concatenate([np.arange(p.nominal.p + p.shape[1]) >= p.nominal.p for p in parts])
    inputs, outputs = np.eye(whole.m), np.eye(whole.p)
    U, Y = inputs[:, ~is_w], outputs[~is_z]
    feed = np.hstack([U @ wiring.feed, inputs[:, is_w]])
    read = np.vstack([wiring.read @ Y, outputs[is_z]])
    loop = None if wiring.loop is None else U @ wiring.loop @ Y
    lft = wired(whole, Wiring(feed, read, loop))
    p, m = len(wiring.read), wiring.feed.shape[1]
    rounding = 1e-13 * np.linalg.norm(whole.D[is_z]) * np.linalg.norm(whole.D[:, is_w])
    if max(np.linalg.norm(D[p:, m:]) for D in (lft.D, *lft.Dd)) > rounding:
        raise ValueError(
            "the loop passes through an uncertain feedthrough, so the result is not affine in F: "
            "close it with a strictly proper system, or on .nominal or .at(F)"
        )
    if any(M[:, m:].any() for M in (*lft.Bd, *lft.Dd)):
        raise ValueError(
            "a dead time follows an uncertain output (M2), so F would act at two times, which one "
            "F cannot express: put the dead time at the input, or use .nominal or .at(F)"
        )
    return Perturbed.from_lft(lft, p, m)
