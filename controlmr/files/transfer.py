"""Build the system of a stored transfer matrix."""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any

import control
import numpy as np

from ..systems.conversion.convert import as_system, plain_system
from ..systems.conversion.source import with_source
from ..systems.conversion.transfer import realize_factors, without_repeats
from ..systems.improper import is_improper
from ..wording import Condition
from .variables import Transfer


def transfer_system(transfer: Transfer, dt: Any) -> Any:
    """Return a StateSpace, or a TransferFunction if the model is improper."""
    pairs = [[_polynomials(*entry) for entry in row] for row in transfer.rows]
    whole = control.tf(*([[pair[k] for pair in row] for row in pairs] for k in (0, 1)), dt)
    if is_improper(whole):
        return whole
    if len(transfer.rows[0][0]) == 2:
        return as_system(whole, "the model")
    # Polynomials of high degree lose the poles, so each entry is realised from its factors.
    p, m = whole.shape
    parts = [
        realize_factors(zeros, poles, gain, float(dt or 0), "the model").between(
            np.eye(p)[:, [i]], np.eye(m)[[j]]
        )
        for i, row in enumerate(transfer.rows)
        for j, (zeros, poles, gain) in enumerate(row)
    ]
    model = reduce(add, parts)
    minimal = without_repeats(model) if parts[1:] and model.n else model
    system = plain_system(minimal, whole)
    return system if minimal is model else with_source(system, None, (Condition.AS_CONVERTED(),))


def _polynomials(*entry: Any) -> tuple[Any, ...]:
    """Return the real numerator and denominator of (num, den) or of (zeros, poles, gain)."""
    if len(entry) == 3:
        zeros, poles, gain = entry
        entry = gain * np.poly(zeros), np.poly(poles)
    polynomials = [np.real_if_close(np.atleast_1d(part), 1e4) for part in entry]
    if not all(np.isrealobj(part) and np.isfinite(part).all() for part in polynomials):
        raise ValueError("the model has coefficients that are complex, NaN or inf")
    return tuple(np.trim_zeros(part, "f") if part.any() else np.zeros(1) for part in polynomials)
