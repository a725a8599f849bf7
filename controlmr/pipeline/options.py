"""Each option that reducers share: its default, its check and its text, in one place."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from numbers import Integral
from typing import Any, TypeVar, cast

import control
import numpy as np

from ..numerics.bands import Band, parse_band
from ..numerics.scalars import is_real
from ..numerics.words import channels
from ..systems.convert import as_system, sample_time

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """`check(value, name, sys)` gives the checked value. A default of None is not checked."""

    name: str
    default: Any
    kind: str
    text: str
    check: Callable[[Any, str, Any], Any] | None = None

    def checked(self, value: Any, sys: Any) -> Any:
        if self.check is None or (value is None and self.default is None):
            return value
        return self.check(value, self.name, sys)

    @property
    def entry(self) -> str:
        """Its part of a numpydoc list of parameters."""
        text = textwrap.fill(self.text, 96, initial_indent="    ", subsequent_indent="    ")
        return f"{self.name} : {self.kind}\n{text}\n"


def flag(value: Any, name: str, sys: Any = None) -> bool:
    """Check an argument that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def whole_number(value: Any, name: str) -> int:
    """Check an integer argument. A float passes if it is whole, as MATLAB's numbers are floats."""
    if not is_real(value):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    if not (isinstance(value, Integral) or float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number; got {value!r}")
    return int(float(value)) if not isinstance(value, Integral) else int(value)


def positive(value: Any, name: str, sys: Any = None) -> float:
    """Check a number above 0, which may be infinite."""
    if not is_real(value):
        raise TypeError(f"{name} must be a positive number; got {value!r}")
    if not float(value) > 0:
        raise ValueError(f"{name} must be a positive number; got {value!r}")
    return float(value)


def _finite(value: Any, name: str, sys: Any) -> float:
    if np.isinf(number := positive(value, name)):
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}")
    return number


def _alpha(alpha: Any, name: str, sys: Any) -> float:
    if not is_real(alpha):
        raise TypeError(f"alpha must be a real number; got {alpha!r}")
    value, discrete = float(alpha), bool(sample_time(sys))
    if discrete and not 0 <= value <= 1:
        raise ValueError(f"alpha bounds the modulus of a discrete pole: use 0 to 1, not {alpha}")
    if not discrete and not -np.inf < value <= 0:
        raise ValueError(f"alpha bounds the real part of a pole: use 0 or less, not {alpha}")
    return value


def _band(band: Any, name: str, sys: Any) -> Band | None:
    return parse_band(band, sample_time(sys))


def _init(init: Any, name: str, sys: Any) -> control.StateSpace:
    if isinstance(init, str):
        raise ValueError(f"init must be a reduced model to start from; got {init!r}")
    init = as_system(init, name)
    if (init.noutputs, init.ninputs) != (sys.noutputs, sys.ninputs):
        raise ValueError(
            f"init has {channels(init.noutputs, init.ninputs)}: it must have those of "
            f"sys, {sys.noutputs} and {sys.ninputs}"
        )
    if init.nstates and sample_time(init) != sample_time(sys):
        raise ValueError(f"init has dt={init.dt}: it must have the time base of sys, dt={sys.dt}")
    return init


def _seed(value: Any, name: str, sys: Any) -> int:
    if (seed := whole_number(value, name)) < 0:
        raise ValueError(f"seed must not be negative; got {value}")
    return seed


def _n_jobs(value: Any, name: str, sys: Any) -> int:
    if not (count := whole_number(value, name)):
        raise ValueError("n_jobs must not be 0: pass a number of workers, or -1 for one a core")
    return count


def _norm(norm: Any, name: str, sys: Any) -> float:
    if isinstance(norm, str) and norm.lower() == "inf":
        return np.inf
    if not is_real(norm) or norm not in (2, np.inf):
        raise ValueError(f'norm must be "inf" or 2; got {norm!r}')
    return float(norm)


def _solver(solver: Any, name: str, sys: Any) -> str:
    if not isinstance(solver, str):
        raise TypeError(f'solver must be the name of a CVXPY solver, as "CLARABEL"; got {solver!r}')
    return solver


BASIC = (
    Option(
        "orders",
        None,
        "int or sequence of int",
        "The number of states to keep. A sequence gives a list of models.",
    ),
    Option(
        "tol",
        None,
        "float, optional",
        "In place of `orders`: find the lowest order whose error bound is at most this.",
        _finite,
    ),
    Option(
        "full_output",
        False,
        "bool",
        "Also return a `Report`, with the measured error and its bound.",
        flag,
    ),
)
"""What every reducer takes."""

ALPHA = Option(
    "alpha",
    None,
    "float, optional",
    "Also keep the poles of a plain system whose real part (in discrete time, modulus) is at least "
    "this.",
    _alpha,
)

BAND = Option(
    "band",
    None,
    "(low, high) or list of such pairs, optional",
    "Count the error only at these frequencies, in rad/s. `high` may be ``inf``.",
    _band,
)

MEASURE = (
    BAND,
    Option(
        "output_weight",
        None,
        "LTI system or array_like, optional",
        "Wo in the error Wo (G - Gr) Wi: a system, a matrix, or a scale for each output. A "
        "single-channel weight applies to each. Only its gain matters, so it may be unstable.",
    ),
    Option("input_weight", None, "LTI system or array_like, optional", "Wi, in the same way."),
    Option(
        "relative",
        False,
        "bool or float",
        "Count the error relative to the plant's gain at each frequency. A number is the gain "
        "below which the error counts as absolute; True chooses it, and the report states it.",
    ),
)
"""What counts as error. `Measure.of` checks the weights, which depend on the band."""

SEARCH = (
    Option(
        "keep_feedthrough",
        False,
        "bool",
        "Keep D as it is, so that a strictly proper model stays so.",
        flag,
    ),
    Option(
        "match_dc",
        False,
        "bool",
        "Keep the DC gain: of the stable part if poles are kept, and of the nominal member of an "
        "uncertain system.",
        flag,
    ),
    Option(
        "fastest",
        None,
        "float, optional",
        "No pole of the reduced model is faster than this, in rad/s, apart from those kept. A "
        "discrete pole z counts as log(z) / dt. With delays, it caps the eigenvalues of the "
        "undelayed matrix A.",
        _finite,
    ),
    Option(
        "init",
        None,
        "LTI system, optional",
        "A reduced model to start from, beside the usual starts.",
        _init,
    ),
    Option(
        "time_limit",
        None,
        "float, optional",
        "Stop improving after so many seconds, and return the best certified model so far, marked "
        "as not converged. Preparing and certifying always run to their end.",
        positive,
    ),
    Option(
        "progress",
        None,
        "bool, optional",
        "Show a progress bar. By default, only on long runs in a terminal or a notebook.",
        flag,
    ),
    Option(
        "seed",
        0,
        "int",
        "The seed of the random starts. The same call gives the same model.",
        _seed,
    ),
    Option(
        "n_jobs",
        1,
        "int",
        "The number of joblib workers for starts and orders; -1 for one a core.",
        _n_jobs,
    ),
)
"""What every fitted method takes."""

SOLVER = Option("solver", "CLARABEL", "str", "The CVXPY solver for LMIs.", _solver)

NORM = Option(
    "norm",
    "inf",
    '"inf" or 2',
    "Minimise the H-infinity error, or the H2 error. In continuous time the latter keeps D, unless "
    "a band ends or a weight rolls off; it is never above the H2 error of the H-infinity model.",
    _norm,
)

PER_SAMPLE = Option(
    "per_sample",
    False,
    "bool",
    "In a least-squares fit to samples, give each sample the same weight.",
    flag,
)

SHARED = {o.name: o for o in (*BASIC, NORM, PER_SAMPLE, ALPHA, *MEASURE, *SEARCH, SOLVER)}


def takes(*options: Option, **lacks: str) -> Callable[[Function], Function]:
    """Give a reducer these options and the `BASIC` ones, in its signature and its docstring.

    The function ends in ``**options``, which receives those that it does not name itself. An entry
    in its own docstring replaces the shared text. `lacks` has, for an option that other reducers
    take, why this one cannot.
    """
    known = {option.name: option for option in (*BASIC, *options)}

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
            for name, option in known.items()
            if name not in signature.parameters
        ]
        signature = signature.replace(parameters=[*own, *added])

        @wraps(function)
        def reducer(*args: Any, **keywords: Any) -> Any:
            for name in sorted(keywords.keys() - signature.parameters.keys()):
                reason = lacks.get(name, f"it takes {', '.join(signature.parameters)}")
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}: {reason}"
                )
            return function(*args, **keywords, samples=False)

        reducer.__signature__ = signature  # type: ignore[attr-defined]
        if text := inspect.getdoc(function):  # python -OO drops docstrings
            reducer.__doc__ = _documented(text, signature, known)
        return cast(Function, reducer)

    return decorate


def _documented(text: str, signature: inspect.Signature, known: dict[str, Option]) -> str:
    """The docstring with an entry for every parameter, in the order of the signature."""
    head, listed, tail = re.split(r"(?<=Parameters\n-{10}\n)((?:.+\n)+)", text, maxsplit=1)
    entries = {name: option.entry for name, option in known.items()}
    entries |= {entry.split()[0]: entry for entry in re.findall(r"\S.*\n(?: .*\n)+", listed)}
    return head + "".join(entries[name] for name in signature.parameters) + tail


Check = Callable[[Any, str, Any], Any]
"""`check(value, name, sys)` returns the value in its standard form, or raises an error."""


def _optional(check: Check) -> Check:
    return lambda value, name, sys: None if value is None else check(value, name, sys)


def _unchecked(value: Any, name: str, sys: Any) -> Any:
    """Leave the check to `Measure.of`, since what a weight may be depends on the band."""
    return value


CHECKS: dict[str, Check] = {
    "tol": _optional(_finite),
    "full_output": flag,
    "norm": _norm,
    "per_sample": flag,
    "alpha": _optional(_alpha),
    "band": _optional(_band),
    "output_weight": _unchecked,
    "input_weight": _unchecked,
    "relative": _unchecked,
    "keep_feedthrough": flag,
    "match_dc": flag,
    "fastest": _optional(_finite),
    "init": _optional(_init),
    "time_limit": _optional(positive),
    "progress": _optional(flag),
    "seed": _seed,
    "n_jobs": _n_jobs,
    "solver": _solver,
}
"""The check of each shared option."""

MEASURE_OPTIONS = {"band": None, "output_weight": None, "input_weight": None, "relative": False}
"""The options that define the error, with their values for a reducer that does not take them."""


def shared_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the shared options among a reducer's arguments, which it passes as `locals()`."""
    return {name: value for name, value in arguments.items() if name in CHECKS}
