"""Stability of a plain system, from its poles and their rounding errors."""

from __future__ import annotations

from ...numerics.poles.split import clearly_stable
from ...numerics.realization import Realization
from ...numerics.statespace.scaling import equilibrated


def is_stable(model: Realization) -> bool:
    """Return whether every pole is stable by more than its rounding error."""
    return model.is_finite() and has_stable_poles(equilibrated(model))


def has_stable_poles(scaled: Realization) -> bool:
    """Return the answer of `is_stable` for a system that is already finite and well scaled."""
    return bool(clearly_stable(scaled).all())
