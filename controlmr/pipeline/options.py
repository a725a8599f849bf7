"""The checks of the options that reducers share.

A reducer's signature gives the type and default of each option, and its docstring the text. A test
keeps these the same from one reducer to the next.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import control
import numpy as np

from ..numerics.bands import Band, parse_band
from ..numerics.scalars import is_real
from ..numerics.words import channels
from ..systems.conversion.convert import as_system, sample_time

Check = Callable[[Any, str, Any], Any]
"""`check(value, name, sys)` returns the value in its standard form, or raises an error."""


def flag(value: Any, name: str, sys: Any = None) -> bool:
    """Check an argument that must be True or False."""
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
    """Check an argument that must be a number above 0. It may be infinite."""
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
        raise ValueError("n_jobs must not be 0: pass a number of workers, or -1 for one per core")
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


def _optional(check: Check) -> Check:
    """Return a check that also accepts None."""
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
