"""Check the arguments that all reducers share, and collect them in a `Request`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import control
import numpy as np

from ..fitting.measure import Measure
from ..fitting.request import Request
from ..numerics.words import counted
from ..plants.plant import HIGHEST_RATIONAL
from ..plants.samples.measure import SampledMeasure
from ..plants.samples.plant import most_states
from ..systems.conversion.convert import as_system, is_uncertain
from ..systems.equations.sparse import DENSE_LIMIT, SparseSystem, from_pymor, is_pymor
from ..systems.frequency_data import from_network, is_sampled
from .options import CHECKS, MEASURE_OPTIONS, whole_number

_ANY_ORDER = 100_000  # for samples. Their own limit depends on the band, and is checked later


def parse(
    sys: Any,
    orders: Any,
    method: Any = "auto",
    methods: Sequence[str] = ("auto",),
    *,
    name: str = "sys",
    highest: int | None = None,
    p: float = np.inf,
    tol_is_level: bool = False,
    samples: bool = True,
    **options: Any,
) -> tuple[Any, Request]:
    """Check the arguments of a reducer, and return the converted system and the request.

    Parameters
    ----------
    sys, orders, method
        As the user passed them.
    methods : sequence of str
        The values of `method` that this reducer takes.
    name : str
        What error messages call the system.
    highest : int, optional
        The greatest order allowed. By default it is the order of the system.
    p : float
        The norm of the error, 2 or infinity, for a reducer that has no option `norm`.
    tol_is_level : bool
        Whether `tol` may be given together with `orders`, as the error that the method must reach.
    samples : bool
        Whether the system may be a sampled frequency response. Every form can be fitted to samples,
        but a method that needs states passes False.
    **options
        Any of the options in `options.CHECKS`.
    """
    began = time.time()
    sys = checked_system(sys, name, samples)
    method = method.lower() if isinstance(method, str) else method
    if not isinstance(method, str) or method not in methods:
        raise ValueError(f"method must be one of {', '.join(map(repr, methods))}; got {method!r}")
    if orders is None and options.get("tol") is None:
        raise ValueError("pass orders (the number of states to keep) or tol (the largest error)")
    if orders is not None and options.get("tol") is not None and not tol_is_level:
        raise ValueError("orders and tol were both given: pass one of them")
    if sampled := is_sampled(sys):
        highest = _ANY_ORDER
        _require_fit(method, name)
    wanted, many = (None, False) if orders is None else _orders(orders, sys, highest, name)
    values = {key: CHECKS[key](value, key, sys) for key, value in options.items()}
    if values.get("norm") == 2 and method != "auto":
        raise ValueError(f'the LMIs of method={method!r} cannot handle norm=2: use method="auto"')
    p = values.pop("norm", p)
    if values.get("per_sample"):
        _require_least_squares(sampled, p, name)
    asked = {key: values.pop(key, default) for key, default in MEASURE_OPTIONS.items()}
    measure = _sampled_measure(sys, wanted, p, asked) if sampled else _measure(sys, p, asked)
    if method in ("lmi", "paper") and (measure.is_weighted or values.get("fastest")):
        cause = "a weighted or relative error" if measure.is_weighted else "fastest"
        raise ValueError(f'the LMIs of method={method!r} cannot handle {cause}: use method="auto"')
    deadline = began + (values.pop("time_limit", None) or np.inf)
    request = Request(wanted, many, method, measure, deadline=deadline, **values)
    if request.init is not None and wanted is not None and request.init.nstates not in wanted:
        raise ValueError(
            f"init has {counted(request.init.nstates, 'state')}: it must have one of the orders "
            f"{wanted}"
        )
    return sys, request


def _require_fit(method: str, name: str) -> None:
    if method != "auto":
        raise ValueError(
            f"the LMIs of method={method!r} are made of the matrices A, B, C and D, and {name} has "
            'only samples of a frequency response: use method="auto"'
        )


def _require_least_squares(sampled: bool, p: float, name: str) -> None:
    if not sampled:
        raise ValueError(
            f"per_sample=True weights the samples of a frequency response, and {name} is a model: "
            f"leave it out, or fit control.frd({name}, omega)"
        )
    if p != 2:
        raise ValueError(
            "per_sample=True weights a least-squares fit, and the H-infinity error already counts "
            "each sample alike: leave it out, or pass norm=2"
        )


def _measure(sys: Any, p: float, asked: dict[str, Any]) -> Measure:
    """Return the measure for a system that has matrices. A sampled weight is refused."""
    if name := next((name for name, value in asked.items() if is_sampled(value)), None):
        raise TypeError(
            f"{name} is a sampled frequency response, and the error of a model must be bounded "
            "between the samples too: pass the weight as a system, or sample the plant with "
            f"control.frd(sys, {name}.omega) and fit that"
        )
    return Measure.of(sys, p, **asked)


def _sampled_measure(
    sys: Any, orders: Sequence[int] | None, p: float, asked: dict[str, Any]
) -> Measure:
    """Return the measure for samples. An order that they cannot determine is refused."""
    measure = SampledMeasure.of(sys, p, **asked)
    if orders and max(orders) > (most := most_states(measure, sys.shape)):
        raise ValueError(
            f"orders is {max(orders)}, but {counted(len(measure.omega), 'sample')}"
            f"{' in the band' if measure.band else ''} can determine no more than "
            f"{counted(most, 'state')}: lower the order, or pass more samples"
        )
    return measure


def checked_system(sys: Any, name: str = "sys", samples: bool = False) -> Any:
    """Convert a system to a StateSpace that is small enough for dense methods, or a sparse one.

    With `samples`, a sampled frequency response is accepted too. `name` is for error messages.
    """
    sys = from_network(sys)
    if is_sampled(sys):
        if samples:
            return sys
        raise TypeError(
            f"{name} is a sampled frequency response. This function needs states: Gramians, modes "
            "and coprime factors depend on the response at every frequency, which samples do not "
            "determine. Fit a model to them with hinf_reduce or h2_reduce"
        )
    sys = from_pymor(sys) if is_pymor(sys) else as_system(sys, name)
    if not isinstance(sys, SparseSystem):
        require_dense_size(sys, name)
    return sys


def tested_name(sys: Any) -> str:
    """Return how a warning should refer to the system whose structure was tested."""
    if isinstance(sys, SparseSystem):
        return "the intermediate model of sys, perhaps only through the first stage's error,"
    if getattr(sys, "delays", ()):
        return "sys, by a Pade approximation of its delays,"
    return "sys.nominal" if is_uncertain(sys) else "sys"


def highest_order(sys: Any) -> int | None:
    """Return the greatest order allowed for a model without the system's delays.

    Such a model needs states to approximate the delays, so it may have more than the system. For a
    system without delays the result is None, which `parse` takes for the system's own order.
    """
    return max(sys.nstates, HIGHEST_RATIONAL) if getattr(sys, "delays", ()) else None


def require_dense_size(sys: control.StateSpace, name: str = "sys") -> None:
    """Refuse a dense system that has too many states for dense algorithms."""
    if sys.nstates > DENSE_LIMIT:
        raise ValueError(
            f"{name} has {sys.nstates} states, and a dense model may have at most {DENSE_LIMIT}: "
            "pass a reducer a sparse pyMOR model, such as controlmr.load(path, sparse=True) "
            "returns (it needs the 'large' extra)"
        )


def _orders(orders: Any, sys: Any, highest: int | None, name: str) -> tuple[tuple[int, ...], bool]:
    """Return the checked orders as a tuple, and whether the user gave a sequence of them."""
    n, limit = (sys.nstates, f", the order of {name}") if highest is None else (highest, "")
    if isinstance(orders, np.ndarray):
        orders = orders.tolist()
    many = isinstance(orders, list | tuple | range)
    if isinstance(orders, range):  # a range may be too long to list
        orders = [*orders[: n + 1], *orders[n + 1 :][-1:]]
    wanted = tuple(whole_number(order, "orders") for order in (orders if many else [orders]))
    if not wanted:
        raise ValueError("orders is empty: pass an order, or a sequence of at least one")
    for order in wanted:
        if not 0 <= order <= n:
            raise ValueError(f"orders must be from 0 to {n}{limit}; got {order}")
    return wanted, many
