"""The matrices of a system with norm-bounded uncertainty, and their interconnection."""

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
    """The systems pack(nominal) + M F N with F'F <= I.

    M = [M1; M2], and N = [N1 N3 N2_1 N2_2 ... N4_1 N4_2 ...], with N4 if the nominal has Bd.
    """

    nominal: Realization
    M: Array
    N: Array

    @classmethod
    def exact(cls, model: Realization) -> Perturbed:
        """A system without uncertainty: F has no rows and no columns."""
        rows, columns = pack(model).shape
        return cls(model, np.zeros((rows, 0)), np.zeros((0, columns)))

    @classmethod
    def from_lft(cls, lft: Realization, p: int, m: int) -> Perturbed:
        """The inverse of `lft`."""
        n, M = lft.n, np.vstack([lft.B[:, m:], lft.D[:p, m:]])
        without_w = lft.between(np.eye(lft.p), np.eye(lft.m, m))
        return cls(without_w.between(np.eye(p, lft.p), np.eye(m)), M, pack(without_w)[n + p :])

    @property
    def shape(self) -> tuple[int, int]:
        """The size of F."""
        return self.M.shape[1], self.N.shape[0]

    @property
    def is_exact(self) -> bool:
        return not (self.M.any() and self.N.any())

    def at(self, F: Array) -> Realization:
        return unpack(pack(self.nominal) + self.M @ F @ self.N, self.nominal)

    def lft(self) -> Realization:
        """The plant of the linear fractional transformation, from (u, w) to (y, z); w = F z."""
        model, (i, j) = self.nominal, self.shape
        with_z = model.between(np.eye(model.p + j, model.p), np.eye(model.m))
        with_z = unpack(np.vstack([pack(model), self.N]), with_z)
        lft = with_z.between(np.eye(with_z.p), np.eye(model.m, model.m + i))
        M = np.pad(self.M, ((0, j), (model.m, 0)))
        return replace(lft, B=lft.B + M[: model.n], D=lft.D + M[model.n :])

    def with_lft(self, lft: Realization) -> Perturbed:
        """The family of a transformed `lft()`."""
        return Perturbed.from_lft(lft, self.nominal.p, self.nominal.m)

    def with_balanced_loop(self) -> Perturbed:
        """The same family, with the loop through F weighted like the inputs and outputs."""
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
        """The same family in well-scaled states."""
        lft = self.lft().scale_states(equilibrate(self.nominal))
        return self.with_lft(lft).with_balanced_loop()

    def in_units(self, units: Units) -> Perturbed:
        """The family in these units. The loop through F keeps its gain."""
        scaled, root = self.with_lft(units.apply(self.lft())), np.sqrt(units.gain)
        return Perturbed(scaled.nominal, root * scaled.M, root * scaled.N).with_balanced_loop()

    def __sub__(self, model: Realization) -> Perturbed:
        """The error against a fixed model, whose states come last."""
        i, j = self.shape
        padded = model.between(np.eye(model.p + j, model.p), np.eye(model.m, model.m + i))
        return self.with_lft(self.lft() - padded)

    def merged(self) -> Perturbed:
        """The same family at constant delays, as for `Realization.merged`."""
        return self.with_lft(self.lft().merged())


@dataclass(frozen=True)
class DScaling:
    """Weights for the LFT from (u, w) to (y, z), for the small-gain test of a `level` of gain.

    y and u, of which there are `channels`, are divided by the root of the level. z is multiplied by
    `d`, and w divided by it. If the result has gain at most 1, no F gives a gain above the level.
    """

    channels: tuple[int, int]
    level: float
    d: float = 1.0

    def _weights(self, outputs: int, inputs: int) -> tuple[Array, Array]:
        (p, m), root = self.channels, self.level**-0.5
        rows = np.where(np.arange(outputs) < p, root, self.d)
        return rows, np.where(np.arange(inputs) < m, root, 1 / self.d)

    def system(self, lft: Realization) -> Realization:
        return lft.between(*map(np.diag, self._weights(lft.p, lft.m)))

    def samples(self, H: Array) -> Array:
        rows, columns = self._weights(*H.shape[1:])
        return rows[:, None] * H * columns


def connect(parts: Sequence[Perturbed], wiring: Wiring) -> Perturbed:
    """Stack and wire systems, of which at most one is uncertain."""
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
