"""The class `PolytopicStateSpace`: systems in the convex hull of some vertices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from ..numerics.polytopic.polytope import Polytope
from ..numerics.realization import Realization, pack
from ..numerics.statespace.perturbed import Perturbed, connect
from ..numerics.statespace.wiring import Wiring
from ..numerics.warning import warn
from .conversion.convert import realize, signal_names, state_space
from .conversion.matrices import member_count
from .delay import DelayedSystem
from .intervals import check_vertices, corners
from .operators import StructuredStateSpace
from .types import DenseSystem
from .watch import warn_if_dropped, watched


class PolytopicStateSpace(StructuredStateSpace):
    """A system with polytopic uncertainty: [A B; C D] is any convex combination of its vertices.

    python-control's functions see the centre, and warn if they build another system from it.
    Operators with a fixed system give a polytope again. `controlmr.norm`, `controlmr.is_stable`
    and the reducers cover every member, at constant weights. A change to A, B, C or D reaches
    every vertex, and may touch only the entries that they share.

    Parameters
    ----------
    vertices : sequence of StateSpace or of (A, B, C, D)
        From 1 to 256 systems of one size and time base, in common state coordinates. A SISO
        transfer function stands for its companion form, so that its coefficients are combined.
    **kw
        `dt`, `name`, `inputs`, `outputs` and `states`, as for `control.StateSpace`. The time base
        and the signal names default to those of the vertices.

    Attributes
    ----------
    vertices : tuple of StateSpace
    nominal : StateSpace
        The centre: the member with equal weights.

    Examples
    --------
    >>> import control, controlmr as mr
    >>> lag = mr.PolytopicStateSpace([control.ss(-1, 1, 1, 0), control.ss(-3, 1, 1, 0)])
    >>> lag.nominal.A, lag.at([0.75, 0.25]).A
    (array([[-2.]]), array([[-1.5]]))
    """

    def __init__(self, vertices: Iterable[DenseSystem], **kw: Any) -> None:
        systems, dt = check_vertices(vertices)
        wanted = kw.pop("dt", 0 if dt is None else dt)
        try:
            dt = control.common_timebase(wanted, dt)
        except ValueError:
            raise ValueError(
                f"dt is {wanted!r}, and the vertices have dt={dt}: leave dt out, or sample them"
            ) from None
        matrices = Polytope.of(map(realize, systems))
        centre = matrices.centre
        kw = signal_names(systems[0], states=True) | kw | {"remove_useless_states": False}
        super().__init__(centre.A, centre.B, centre.C, centre.D, dt, **kw)
        self._stored, self._is_built = matrices, True

    A, dt, nstates = (watched(name, warn_if_dropped) for name in ("A", "dt", "nstates"))

    def _checked(self, name: str, value: Any) -> Any:
        value = super()._checked(name, value)
        if name in ("A", "B", "C", "D"):
            self._following(replace(realize(self), **{name: value}))
        return value

    @property
    def _matrices(self) -> Polytope:
        return self._following(realize(self))

    def _following(self, centre: Realization) -> Polytope:
        """Return the vertices, after applying to each the changes that were made to the centre.

        A user may assign to an entry of A, B, C or D. That is an error if the vertices differ in
        it.
        """
        stored = self._stored
        changed = pack(centre) != pack(stored.centre)
        if (changed & pack(stored.varying)).any():
            raise ValueError(
                "an entry that differs between the vertices cannot be changed at the centre: "
                "change each of .vertices, and build a new PolytopicStateSpace from them"
            )
        if not changed.any() and centre.dt == stored.dt:
            return stored
        return Polytope(np.where(changed, pack(centre), stored.K), stored.n, centre.dt)

    @classmethod
    def from_intervals(
        cls, function: Callable[..., Any], intervals: Mapping[str, Any], **kw: Any
    ) -> PolytopicStateSpace:
        """Build a polytope from parameters in intervals, with a vertex at each corner of their box.

        It holds the whole family if the matrices are affine in each parameter while the others
        are fixed (multi-affine). If a few inner points show that they are not, it warns.

        Parameters
        ----------
        function : callable
            Takes the parameters as keywords, and returns a system or (A, B, C, D).
        intervals : dict
            ``(low, high)`` for each parameter. The last one varies fastest among the vertices.
        **kw
            As for the constructor.

        Returns
        -------
        PolytopicStateSpace

        Examples
        --------
        >>> import control, controlmr as mr
        >>> def spring(k, c):
        ...     return control.ss([[0, 1], [-k, -c]], [[0], [1]], [[1, 0]], 0)
        >>> family = mr.PolytopicStateSpace.from_intervals(spring, {"k": (1, 2), "c": (0.1, 0.2)})
        >>> len(family.vertices)
        4
        """
        vertices, enclosed = corners(function, intervals)
        if not enclosed:
            warn(
                "function is not multi-affine in its parameters, so the polytope of its corners "
                "need not enclose the family: use parameters that enter affinely, such as 1/m in "
                "place of m"
            )
        return cls(vertices, **kw)

    @property
    def vertices(self) -> tuple[control.StateSpace, ...]:
        """The vertices, as plain systems."""
        return tuple(map(self._plain, self._matrices.vertices))

    @property
    def nominal(self) -> control.StateSpace:
        """The centre, as a plain system."""
        return self._plain(self._matrices.centre)

    def at(self, weights: ArrayLike) -> control.StateSpace:
        """Return the member of the polytope that has these weights of the vertices.

        Parameters
        ----------
        weights : array_like
            One for each vertex. They are not negative, and their sum is 1.

        Returns
        -------
        StateSpace
        """
        count = len(self._matrices)
        form = f"weights must be {count} numbers that are not negative and sum to 1"
        shares = np.atleast_1d(weights)
        if shares.dtype.kind not in "iuf":
            raise TypeError(f"{form}; got {weights!r}")
        if shares.shape != (count,) or not (shares.min() >= -1e-9 and abs(shares.sum() - 1) < 1e-6):
            raise ValueError(f"{form}; got {weights!r}")
        shares = shares.astype(float).clip(min=0)
        return self._plain(self._matrices.at(shares / shares.sum()))

    def random(self, k: int = 1, seed: int | None = 0) -> list[control.StateSpace]:
        """Return members at random weights.

        Parameters
        ----------
        k : int
            How many.
        seed : int or None
            The same seed gives the same members.

        Returns
        -------
        list of StateSpace
        """
        count = len(self._matrices)
        rng = np.random.default_rng(seed)
        return [self.at(w) for w in rng.dirichlet(np.full(count, 2 / count), member_count(k))]

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return ([(v.A, v.B, v.C, v.D) for v in self._matrices.vertices],), {}

    def __str__(self) -> str:
        return f"{super().__str__()}\n\n(the centre of {len(self._matrices)} vertices)"

    def _connect(
        self, operands: Sequence[control.StateSpace], wiring: Wiring, **keywords: Any
    ) -> Any:
        if any(isinstance(part, DelayedSystem) for part in operands):
            raise TypeError(
                "no class holds both a polytope and a delay or norm-bounded uncertainty: combine "
                "the other system with each of the polytope's .vertices, or with its .nominal"
            )
        if any(isinstance(part, PolytopicStateSpace) and part is not self for part in operands):
            raise ValueError(
                "it is not known whether the two polytopes share their weights: combine their "
                ".vertices as you mean it, and build a PolytopicStateSpace from the results"
            )

        def wired(member: Realization) -> Realization:
            parts = [member if part is self else realize(part) for part in operands]
            return connect([Perturbed.exact(part) for part in parts], wiring).nominal

        return self._affine_image(wired, **keywords)

    def _mapped(self, change: Callable[[Realization, int, int], Realization | None]) -> Any:
        members = (*self._matrices.vertices, self._matrices.centre)
        if any(change(member, *self.shape) is None for member in members):
            return None
        return self._affine_image(lambda member: change(member, *self.shape), dt=self.dt)

    def _affine_image(self, change: Callable[[Realization], Any], **keywords: Any) -> Any:
        """Return the polytope of the changed vertices. Raise unless `change` is affine on this one.

        Only then are the changed members the members of the result. It is tested at one random
        member.
        """
        result, q = self._matrices.map(change), len(self._matrices)
        weights = np.random.default_rng(0).dirichlet(np.ones(q))
        gap = np.abs(pack(change(self._matrices.at(weights))) - pack(result.at(weights)))
        if (gap > 1e-9 * np.abs(result.K).max(axis=0) + 1e-15 * np.abs(result.K).max()).any():
            raise ValueError(
                "the connection multiplies matrices that both vary, so its members do not form a "
                "polytope: use a strictly proper controller, or connect .nominal or .at(weights)"
            )
        return PolytopicStateSpace([(v.A, v.B, v.C, v.D) for v in result.vertices], **keywords)

    def _plain(self, model: Realization) -> control.StateSpace:
        return state_space(model, **self._names())


def realize_polytope(sys: control.StateSpace) -> Polytope:
    """Return the vertex matrices of a polytope. A plain system has a single vertex."""
    return sys._matrices if isinstance(sys, PolytopicStateSpace) else Polytope.of([realize(sys)])
