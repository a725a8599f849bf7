"""The class `UncertainStateSpace`: systems with norm-bounded uncertainty, and perhaps delays."""

from __future__ import annotations

from typing import Any

import control
import numpy as np

from ..numerics.delay import rational
from ..numerics.realization import Array, Realization
from ..numerics.statespace.perturbed import Perturbed
from .build import build
from .conversion import matrices
from .conversion.convert import delays_inputs, realize, signals
from .delay import DelayedSystem, delay_keywords
from .types import MatrixLike
from .watch import warn_if_dropped, watched


class UncertainStateSpace(DelayedSystem):
    """A state-space system with real, norm-bounded uncertainty in its matrices.

    The matrices change by [dA dAd dB dBd; dC dCd dD dDd] = [M1; M2] F [N1 N2 N3 N4], for any real F
    with F'F <= I.

    `controlmr.norm`, `controlmr.is_stable` and `controlmr.hinf_reduce` cover every constant F; a
    bound from an LMI also an F that varies in time. Operators keep the uncertainty or raise.
    Without a delay, python-control's functions see the nominal system, and warn if they build
    another from it. With one, the rules of `DelayStateSpace` apply to the nominal system.

    Parameters
    ----------
    A, B, C, D : array_like
        The nominal matrices.
    M1, M2 : array_like
        How F enters the state and the output equations. `M2` defaults to zero.
    N1, N2, N3, N4 : array_like
        What F sees of the states, the delayed states, the inputs and the delayed inputs. `N2` and
        `N4` have one matrix for each delay. All but `N1` default to zero.
    Ad, Bd, Cd, Dd, delay, delay_rate : optional
        As for `DelayStateSpace`.
    **kw
        `dt`, `name`, `inputs`, `outputs` and `states`, as for `control.StateSpace`.

    Attributes
    ----------
    nominal : StateSpace or DelayStateSpace
        The system at F = 0.
    A0, C0, M1, M2, N1, N3 : ndarray
    Ad, Bd, Cd, Dd, N2, N4, delays : tuple

    Examples
    --------
    >>> import controlmr as mr
    >>> lag = mr.UncertainStateSpace(-2, 1, 1, M1=1, N1=0.5)
    >>> lag.nominal.A, lag.at(1).A
    (array([[-2.]]), array([[-1.5]]))
    """

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike = 0,
        *,
        M1: MatrixLike,
        N1: MatrixLike,
        M2: MatrixLike | None = None,
        N2: MatrixLike | None = None,
        N3: MatrixLike | None = None,
        N4: MatrixLike | None = None,
        Ad: MatrixLike | None = None,
        Bd: MatrixLike | None = None,
        Cd: MatrixLike | None = None,
        Dd: MatrixLike | None = None,
        delay: MatrixLike | None = None,
        delay_rate: float = 0.0,
        **kw: Any,
    ) -> None:
        terms = {"Ad": Ad, "Bd": Bd, "Cd": Cd, "Dd": Dd}
        super().__init__(A, B, C, D, terms, delay, delay_rate, kw)
        n = self.nstates
        self.M1, self.N1 = matrices.matrix(M1, "M1", n, None), matrices.matrix(N1, "N1", None, n)
        i, j = self.M1.shape[1], len(self.N1)
        if not (i and j):
            raise ValueError("M1 or N1 is empty, so there is no F: use a class without uncertainty")
        self.M2 = matrices.matrix(M2, "M2", self.noutputs, i)
        self.N3 = matrices.matrix(N3, "N3", j, self.ninputs)
        self.N2, self.N4 = self._delayed(N2, "N2", n), self._delayed(N4, "N4", self.ninputs)
        self._is_built = True

    dt, nstates = watched("dt", warn_if_dropped), watched("nstates", warn_if_dropped)
    A = watched("A0", warn_if_dropped, lambda sys: sys._undelayed("A"))

    def _delayed(self, value: Any, name: str, columns: int) -> tuple[Array, ...]:
        """Check N2 or N4, and return one matrix for each delay."""
        if self.delays:
            return matrices.per_delay(value, name, len(self.delays), len(self.N1), columns)
        if value is not None and np.any(matrices.real_array(value, name)):
            raise ValueError(
                f"{name} acts on delayed signals, and there is no delay: pass delay too"
            )
        return ()

    def _perturbed(self) -> Perturbed:
        N4 = self.N4 if delays_inputs(self) else ()
        M, N = np.vstack([self.M1, self.M2]), np.hstack([self.N1, self.N3, *self.N2, *N4])
        return Perturbed(realize(self), M, N)

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        arguments, keywords = super()._arguments()
        names = ["M1", "M2", "N1", "N2", "N3"] if self.delays else ["M1", "M2", "N1", "N3"]
        if delays_inputs(self):
            names.append("N4")
        return arguments, keywords | {name: getattr(self, name) for name in names}

    @staticmethod
    def _holding(family: Perturbed, delay_rate: float, **keywords: Any) -> Any:
        model, n = family.nominal, family.nominal.n
        p, wide = model.p, family.lft()
        keywords |= {"M1": family.M[:n], "M2": family.M[n:], "N1": wide.C[p:]}
        keywords |= {"N2": [Cd[p:] for Cd in wide.Cd] or None, "N3": wide.D[p:, : model.m]}
        keywords |= {"N4": [Dd[p:, : model.m] for Dd in wide.Dd] or None}
        keywords |= delay_keywords(model, delay_rate)
        return UncertainStateSpace(model.A, model.B, model.C, model.D, **keywords)

    def _member(self, model: Realization) -> control.StateSpace:
        """Return a fixed system with this one's time base and names."""
        return build(model, self, **self._names())

    @property
    def nominal(self) -> control.StateSpace:
        """The system at F = 0."""
        return self._member(realize(self))

    def at(self, F: MatrixLike) -> control.StateSpace:
        """Return the member of the family that has this value of F.

        Parameters
        ----------
        F : array_like
            With as many rows as `M1` has columns, as many columns as `N1` has rows, and no
            singular value above 1. A number stands for that multiple of the identity.

        Returns
        -------
        StateSpace or DelayStateSpace
        """
        family = self._perturbed()
        F = matrices.real_array(F, "F")
        F = matrices.matrix(F * np.eye(*family.shape) if F.ndim == 0 else F, "F", *family.shape)
        if (size := np.linalg.norm(F, 2)) > 1 + 1e-9:
            raise ValueError(f"F has a singular value of {size:.6g}: scale it so that F'F <= I")
        return self._member(family.at(F))

    def random(self, k: int = 1, seed: int | None = 0) -> list[control.StateSpace]:
        """Return members at random values of F, most of them near the boundary F'F = I.

        Parameters
        ----------
        k : int
            How many.
        seed : int or None
            The same seed gives the same members.

        Returns
        -------
        list of StateSpace or DelayStateSpace
        """
        k = matrices.member_count(k)
        rng = np.random.default_rng(seed)
        shape = self._perturbed().shape
        U, sigma, Vt = np.linalg.svd(rng.standard_normal((k, *shape)), full_matrices=False)
        sigma = rng.random(sigma.shape) ** (1 / (shape[0] * shape[1]))
        return [self.at(F) for F in U * sigma[:, None] @ Vt]

    def pade(self, n: int | None = None) -> UncertainStateSpace:
        """Replace each delay by a Pade approximant, and keep the uncertainty.

        Parameters
        ----------
        n : int
            The order of the approximants. In discrete time it is not needed: the result is exact.

        Returns
        -------
        UncertainStateSpace
            python-control's functions see its nominal system.
        """
        family = self._perturbed()
        wide = rational.pade(family.lft(), self._pade_order(n))
        return self._holding(family.with_lft(wide), 0.0, **signals(self))
