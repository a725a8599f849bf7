"""The modal form: a realisation in which every state belongs to one mode."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.linalg import null_space

from ...numerics.bands import Band, in_band
from ...numerics.realization import Array, Realization

REPEATED = 1e-10  # Eigenvalues within this relative distance count as one.
HIDDEN = 1e-13  # A residue below this share of the largest is only rounding.


class ModeKind(Enum):
    """Where the poles of a mode lie: left of the axis, on it, at 0, or right of it."""

    DAMPED = "damped"
    UNDAMPED = "undamped"
    RIGID = "at zero frequency"
    UNSTABLE = "unstable"


@dataclass(frozen=True, eq=False)
class Mode:
    """A real pole, a complex pair or a Jordan block, as some states of a modal form.

    Attributes
    ----------
    states : ndarray
        Their indices.
    frequency : float
        The natural frequency in rad/s, which is the modulus of the poles.
    hidden : bool
        Whether no input reaches the mode, or no output sees it.
    coupled : bool
        Whether it shares damping with other modes, so that its states are no diagonal block of A.
    """

    states: Array
    frequency: float
    kind: ModeKind
    hidden: bool = False
    coupled: bool = False

    def lies_in(self, band: Band) -> bool:
        """Return whether the natural frequency lies in the band."""
        return bool(in_band(np.array(self.frequency), band))


@dataclass(frozen=True, eq=False)
class ModalForm:
    """A system in modal states, with its modes and the change of states.

    The `model` has the states `left @ x`, and x is `right` times them. Poles that rounding had
    moved from 0 are back there, and `moved` is the greatest such distance, in rad/s.
    """

    model: Realization
    modes: list[Mode]
    left: Array
    right: Array
    moved: float = 0.0

    def part(self, modes: list[Mode]) -> Realization:
        """Return the model of these modes alone, with no feedthrough."""
        model = self.model.take(states_of(modes))
        return Realization(model.A, model.B, model.C, 0 * model.D, model.dt)


def states_of(modes: list[Mode]) -> Array:
    """Return the indices of the states of these modes, in their order."""
    return np.concatenate([np.zeros(0, int), *(mode.states for mode in modes)])


def residue_basis(B: Array, C: Array) -> Array:
    """Return a basis for the states of a repeated mode, of which the outputs see the fewest.

    Any basis would diagonalise A. In this one, each state gets one term of the singular value
    decomposition of the residue C B, and the other states are hidden. So where the residue is
    semidefinite, as with colocated pairs, that of any selection of the states is too.
    """
    U, values, Vh = np.linalg.svd(C @ B, full_matrices=False)
    rank = int((values > HIDDEN * np.linalg.norm(C) * np.linalg.norm(B)).sum())
    if not rank:
        return np.eye(len(B))
    seen, rows = B @ Vh[:rank].conj().T, U[:, :rank].conj().T @ C
    unseen = null_space(rows / np.linalg.norm(rows, axis=1)[:, None])
    return np.hstack([seen / np.linalg.norm(seen, axis=0), unseen])
