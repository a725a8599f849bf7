"""The class `DelayStateSpace`, and its base, which it shares with the norm-bounded systems.

python-control's functions read the attributes A and C, and know nothing of delays. So those two
raise if there is a delay, and the undelayed matrices are called A0 and C0.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4

import control
import numpy as np

from ..numerics.delay import rational
from ..numerics.delay.dead_time import factor_dead_time
from ..numerics.delay.limits import is_singular, limit
from ..numerics.delay.roots import LARGEST_EIGENPROBLEM, characteristic_roots
from ..numerics.realization import Array, Realization
from ..numerics.scalars import is_integer
from ..numerics.statespace.perturbed import Perturbed, connect
from ..numerics.statespace.wiring import Wiring
from ..numerics.words import a_class
from .conversion import matrices
from .conversion.convert import delays_inputs, is_uncertain, plain_system, realize, realize_family
from .operators import StructuredStateSpace
from .sampling import sampled
from .types import MatrixLike
from .watch import watched

_OMITTED: Any = type("Omitted", (), {"__repr__": lambda _: "None"})()  # unlike None, no zero matrix


class DelayAccessError(TypeError, AttributeError):
    """Raised when code that knows nothing of delays reads A or C, and would ignore the delays."""


def delay_keywords(model: Realization, delay_rate: float) -> dict[str, Any]:
    """Return the constructors' keywords for the delayed terms of a realisation."""
    if not model.delays:
        return {}
    terms = {"Ad": model.Ad, "Bd": model.Bd, "Cd": model.Cd, "Dd": model.Dd}
    delays = tuple(map(int, model.delays)) if model.discrete else model.delays
    return {k: M for k, M in terms.items() if M} | {"delay": delays, "delay_rate": delay_rate}


class DelayedSystem(StructuredStateSpace):
    """The base of `DelayStateSpace` and `UncertainStateSpace`. It may have no delay.

    Each delay has a random identity, which copies and reduced models inherit. An interconnection
    takes two delays for one only if they share it, since equal delays that vary in time may vary
    apart.
    """

    A0: Array
    C0: Array
    Ad: tuple[Array, ...] = ()
    Bd: tuple[Array, ...] = ()
    Cd: tuple[Array, ...] = ()
    Dd: tuple[Array, ...] = ()
    delays: tuple[float, ...] = ()
    delay_rate = 0.0
    _identities: tuple[int, ...] = ()  # tell equal delays apart, and follow them through copies
    _denominator: tuple[str, Realization] | None = None  # see `coprime_balred`

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any,
        terms: dict[str, Any],
        delay: Any,
        delay_rate: Any,
        kw: dict[str, Any],
    ) -> None:
        A = np.atleast_2d(matrices.real_array(A, "A"))
        n = len(A) if A.size else 0
        D = matrices.real_array(D, "D")
        p, m = (None, None) if n else matrices.gain_shape(D, terms["Dd"])
        A = matrices.matrix(A, "A", n, n)
        B, C = matrices.matrix(B, "B", n, m), matrices.matrix(C, "C", p, n)
        D = matrices.matrix(D, "D", len(C), B.shape[1])
        kw = {"dt": control.config.defaults["control.default_dt"], **kw}
        super().__init__(A, B, C, D, **{**kw, "remove_useless_states": False})
        if delay is not None:
            self.delays = matrices.delays(delay, bool(self.dt))
            self._identities = tuple(uuid4().int for _ in self.delays)
            for (name, term), M in zip(terms.items(), (A, B, C, D), strict=True):
                setattr(self, name, matrices.per_delay(term, name, len(self.delays), *M.shape))
        elif given := [name for name, term in terms.items() if term is not None]:
            raise ValueError(f"{given[0]} is given without delay: pass the delay too")
        self.delay_rate = matrices.rate(delay_rate, bool(self.dt), bool(self.delays))

    def _checked(self, name: str, value: Any) -> Any:
        if name in ("Ad", "Bd", "Cd", "Dd", "N2", "N4", "delays") and not self.delays:
            raise ValueError(f"this system has no delay: build a new one, with {name} and delay")
        if name in ("Ad", "Bd", "Cd", "Dd", "N2", "N4"):
            return matrices.per_delay(value, name, len(self.delays), *getattr(self, name)[0].shape)
        if name == "delay":
            raise AttributeError("the attribute is .delays, with one entry for each delay")
        if name == "delays":
            if len(value := matrices.delays(value, bool(self.dt))) != len(self.delays):
                raise ValueError(
                    f"delays must keep its length, {len(self.delays)}: one for each Ad"
                )
        elif name == "delay_rate":
            value = matrices.rate(value, bool(self.dt), bool(self.delays))
        elif name == "dt" and self.delays and bool(value) != bool(self.dt):
            raise ValueError("delays count samples in discrete time only: build a new system")
        return super()._checked(f"{name}0" if name in ("A", "C") else name, value)

    def _undelayed(self, name: str) -> Array:
        """Return A0 or C0 in place of A or C. Raise if there is a delay."""
        if self.delays:
            raise DelayAccessError(
                f"this system has a delay, which code that reads .{name} would ignore. Use "
                f".{name}0 for the undelayed matrix, .pade(n) for a plain approximation, or the "
                "functions of controlmr (mr.norm, mr.step_response, mr.feedback and others). To "
                "combine it with a transfer function K, write control.ss(K)"
            )
        return getattr(self, f"{name}0")

    A = property(
        lambda self: self._undelayed("A"),
        lambda self, value: setattr(self, "A0", value),
        doc="Raises if there is a delay: use `A0`.",
    )
    C = property(
        lambda self: self._undelayed("C"),
        lambda self, value: setattr(self, "C0", value),
        doc="Raises if there is a delay: use `C0`.",
    )
    # python-control takes a system without states for the constant D, and never asks for A.
    D = watched("D", lambda self, _: self.nstates or self._undelayed("A"))

    def _perturbed(self) -> Perturbed:
        """Return the matrices as a family with norm-bounded uncertainty, which here is none."""
        return Perturbed.exact(realize(self))

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_denominator": self._denominator, "_identities": self._identities}
        return *super().__reduce__(), state

    def _arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.A0, self.B, self.C0, self.D), delay_keywords(realize(self), self.delay_rate)

    def _connect(
        self, operands: Sequence[control.StateSpace], wiring: Wiring, **keywords: Any
    ) -> Any:
        if any(
            isinstance(part, StructuredStateSpace) and not isinstance(part, DelayedSystem)
            for part in operands
        ):
            raise TypeError(
                f"no class holds both {a_class(self)} and a polytope: combine it with each "
                "of the polytope's .vertices, or with its .nominal"
            )
        delayed = [part for part in operands if getattr(part, "delays", ())]
        if len({part.delay_rate for part in delayed}) > 1:
            raise ValueError("the two systems differ in delay_rate: give them the same")
        if any(bool(part.dt) != bool(keywords["dt"]) for part in delayed):
            raise ValueError("a delay system with dt=None is continuous: give it the other's dt")
        rate = delayed[0].delay_rate if delayed else 0.0
        owner = next((part for part in operands if is_uncertain(part)), self)
        keys = list(dict.fromkeys(key for part in delayed for key in _delay_keys(part)))
        parts = [realize_family(part) for part in operands]
        if not rate and any(map(delays_inputs, delayed)):
            # No bound lets these delays differ, and their sums would multiply without need.
            joined = connect([part.merged() for part in parts], wiring).merged()
            return owner._holding(joined, rate, **keywords)
        for i, (part, sys) in enumerate(zip(parts, operands, strict=True)):
            places = [keys.index(key) for key in _delay_keys(sys)]
            parts[i] = part.with_lft(part.lft().placed(places, [d for _, d in keys]))
        joined = connect(parts, wiring)
        if len(joined.nominal.delays) > len(keys):
            raise ValueError(
                "the connection puts two delays in series, and delays that vary in time do not "
                "add up to one of the same delay_rate: build the systems with delay_rate=0, or "
                "put a lag between the two delays"
            )
        result = owner._holding(joined, rate, **keywords)
        result._identities = tuple(identity for identity, _ in keys)
        return result

    def _mapped(self, change: Callable[[Realization, int, int], Realization | None]) -> Any:
        family = self._perturbed()
        if (wide := change(family.lft(), *self.shape)) is None:
            return None
        if self.delay_rate and (np.any(self.Cd) or delays_inputs(self)):
            raise ValueError(
                "an improper factor would differentiate a delay that varies in time: give the "
                "factor a roll-off, or build the system with delay_rate=0"
            )
        p, m = wide.p - family.shape[1], wide.m - family.shape[0]
        changed = Perturbed.from_lft(wide, p, m)
        if any(M[:, m:].any() for M in (*wide.Bd, *wide.Dd)) or wide.D[p:, m:].any():
            raise ValueError(
                "the product with an improper factor is not affine in one F: give the factor a "
                "roll-off, or use .nominal or .at(F)"
            )
        result = self._holding(changed, self.delay_rate, dt=self.dt)
        if wide.delays:
            result._identities = self._identities + result._identities[len(self.delays) :]
        return result

    @staticmethod
    def _holding(family: Perturbed, delay_rate: float, **keywords: Any) -> Any:
        """Return the system of the simplest class that can hold these matrices."""
        model = family.nominal
        A, B, C, D = model.A, model.B, model.C, model.D
        if not model.delays:
            return control.StateSpace(A, B, C, D, remove_useless_states=False, **keywords)
        return DelayStateSpace(A, B, C, D, **keywords | delay_keywords(model, delay_rate))

    def __str__(self) -> str:
        arguments, keywords = self._arguments()
        named = dict(zip(("A0", "B", "C0", "D") if self.delays else "ABCD", arguments, strict=True))
        for name, value in keywords.items():
            if isinstance(value, tuple) and name != "delay":
                named |= {f"{name}[{i}]": M for i, M in enumerate(value) if M.any()}
            else:
                named[name] = value
        lines = (
            f"{name} = " + str(M).replace("\n", "\n" + " " * (len(name) + 3))
            for name, M in named.items()
        )
        return "\n\n".join([control.InputOutputSystem.__str__(self), *lines])

    def horner(self, x: Any, warn_infinite: bool = True) -> Array:
        """Evaluate the transfer matrix with the exact delays, with shape (outputs, inputs, len(x)).

        Parameters
        ----------
        x : complex or array_like
            Values of s, or of z.
        warn_infinite : bool
            Warn if one of them is a pole.
        """
        if not self.delays:
            return super().horner(x, warn_infinite)
        points = np.atleast_1d(np.asarray(x, complex))
        if points.ndim > 1:
            raise ValueError("x must be a number or a one-dimensional list")
        values = _evaluate(realize(self), points)
        if warn_infinite and np.isinf(values).any():
            warnings.warn("singular matrix in frequency response", RuntimeWarning, stacklevel=2)
        return np.moveaxis(values, 0, -1)

    def poles(self) -> Array:
        """Return the rightmost roots of the characteristic equation, with every unstable one.

        A continuous system with a delay in a loop has infinitely many. In discrete time, all are
        returned.
        """
        if not self.delays:
            return super().poles()
        return characteristic_roots(realize(self), thorough=True)

    def zeros(self) -> Array:
        """Return the zeros of least modulus. In continuous time there can be infinitely many."""
        if not self.delays:
            return super().zeros()
        model = realize(self).merged()
        if factors := factor_dead_time(model):  # a dead time moves no zero
            return plain_system(factors[0], self).zeros()
        if model.discrete:
            return plain_system(rational.lifted(model, LARGEST_EIGENPROBLEM), self).zeros()
        # Inside this radius the Pade approximant of this order is exact to about 1e-9.
        order = int(
            np.clip(300 // sum(len(G) + 1 for _, G in rational.delayed_signals(model)), 1, 12)
        )
        zeros = plain_system(rational.pade(model, order), self).zeros()
        radius = 0.65 * order * 1e-9 ** (1 / (2 * order + 1)) * 2
        return zeros[np.abs(zeros) * max(model.delays) < radius]

    def _pade_order(self, n: Any) -> int:
        """Check the argument `n` of `pade`."""
        if n is None and self.dt:
            return 0
        if not is_integer(n) or int(n) < 0:
            raise ValueError(
                f"n, the order of the Pade approximant, must be 0, 1, 2 ...; got {n!r}"
            )
        return int(n)


def _evaluate(model: Realization, points: Array) -> Array:
    """Evaluate the transfer matrix. At a characteristic root, return its limit."""
    steady = complex(model.discrete)
    if steady not in points or not is_singular(model, steady):
        with suppress(np.linalg.LinAlgError):
            return model.evaluate(points)
    if len(points) == 1:
        return limit(model, points[0])[None]
    return np.concatenate([_evaluate(model, half) for half in np.array_split(points, 2)])


def _delay_keys(sys: Any) -> list[tuple[int, float]]:
    """Return the identity and the length of each delay."""
    return list(zip(getattr(sys, "_identities", ()), getattr(sys, "delays", ()), strict=True))


class DelayStateSpace(DelayedSystem):
    """A state-space system with time delays in its states, inputs or outputs.

    Its equations are [x'; y] = [A B; C D] [x; u](t) + sum [Ad_i Bd_i; Cd_i Dd_i] [x; u](t - d_i).

    Frequency responses, their plots and the operators use the exact delays. Reading ``.A`` or
    ``.C`` raises, so that no function of python-control can silently ignore the delays: use the
    functions of `controlmr`, or `pade`. `controlmr.delayed` builds one from a system and its
    dead times.

    Parameters
    ----------
    A, B, C, D : array_like
        The undelayed matrices.
    Ad, Bd, Cd, Dd : array_like, or a list with one for each delay, optional
        The matrices of the delayed states and inputs. They default to zero.
    delay : float or sequence of float
        In the unit of time; in discrete time, a whole number of samples.
    delay_rate : float
        A bound below 1 on how fast each delay changes, ``|d'(t)|``. Above 0, a `bound` covers
        every delay of that rate, each on its own, if the delays of a reduced model change with
        them. Responses and errors are those at `delay`.
    **kw
        `dt`, `name`, `inputs`, `outputs` and `states`, as for `control.StateSpace`.

    Attributes
    ----------
    A0, C0 : ndarray
    Ad, Bd, Cd, Dd, delays : tuple
    delay_rate : float

    Examples
    --------
    >>> import controlmr as mr
    >>> lag = mr.DelayStateSpace(0, 1, 1, Ad=-1, delay=1)
    >>> float(lag.dcgain()), lag.poles()[0].round(4)
    (1.0, np.complex128(-0.3181+1.3372j))
    """

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike = 0,
        *,
        Ad: MatrixLike | None = _OMITTED,
        Bd: MatrixLike | None = None,
        Cd: MatrixLike | None = None,
        Dd: MatrixLike | None = None,
        delay: MatrixLike,
        delay_rate: float = 0.0,
        **kw: Any,
    ) -> None:
        if delay is None:
            raise TypeError("delay must be a number or a sequence of numbers; got None")
        terms = {"Ad": None if Ad is _OMITTED else Ad, "Bd": Bd, "Cd": Cd, "Dd": Dd}
        if Ad is _OMITTED and all(term is None for term in terms.values()):
            raise TypeError(
                "nothing is delayed: pass Ad, Bd, Cd or Dd, or for a dead time use "
                "controlmr.delayed(sys, input_delay=...)"
            )
        super().__init__(A, B, C, D, terms, delay, delay_rate, kw)
        self._is_built = True

    def sample(
        self,
        Ts: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        **kwargs: Any,
    ) -> control.StateSpace:
        """Convert the system to discrete time. Its dead time becomes a delay of whole samples.

        Parameters
        ----------
        Ts : float
            The sample time.
        method : str
            "zoh" is exact at the sampling instants: a fraction of a sample adds a state. Any other
            method of `control.c2d` rounds the dead time to whole samples, and warns if it changes.
        alpha, prewarp_frequency, name, copy_names, **kwargs
            As for `control.StateSpace.sample`.

        Returns
        -------
        DelayStateSpace
            A StateSpace if no whole sample of delay is left.

        Raises
        ------
        TypeError
            If a delay lies inside a loop, or varies in time.

        Examples
        --------
        >>> import control, controlmr as mr
        >>> plant = mr.delayed(control.tf(2, [5, 1]), 1.3).sample(0.5)
        >>> plant.delays, plant.nstates
        ((2,), 2)
        """
        if self.delay_rate:
            raise TypeError(
                "sys has a delay that varies in time, and a discrete delay is constant: build it "
                "with delay_rate=0"
            )
        model = sampled(realize(self), Ts, method, alpha=alpha, prewarp_frequency=prewarp_frequency)
        result = self._holding(Perturbed.exact(model), 0.0, dt=Ts)
        if copy_names:
            labels = {"inputs": self.input_labels, "outputs": self.output_labels}
            result.update_names(name=f"{self.name}$sampled", **labels)
        result.update_names(**kwargs | ({} if name is None else {"name": name}))
        return result

    def pade(self, n: int | None = None) -> control.StateSpace:
        """Replace each delay by a Pade approximant, and return the plain system.

        Parameters
        ----------
        n : int
            The order of the approximants. Each delay adds n states for each delayed signal. In
            discrete time it is not needed: the past samples become states, which is exact.

        Returns
        -------
        StateSpace
        """
        return plain_system(rational.pade(realize(self), self._pade_order(n)), self)
