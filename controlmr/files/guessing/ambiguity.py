"""Warn of unused variables that may belong to the model, and complete half-stored matrices."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...numerics.descriptor.mass import dense
from ..matrices import Fields, mirrored
from ..variables import fault, is_matrix, split_name
from . import names

_CHECKED_SIZE = 2000  # rows up to which a mirrored matrix is tested for definiteness
_INDEFINITE = 1e-6  # of the largest eigenvalue: more than the printed digits of an export explain


def unused_variables(fields: Fields, decided: Collection[str], damped: bool) -> list[str]:
    """Return a warning for each unused variable whose name and size suggest a part of the model.

    `decided` has the roles that the user has named, which need no warning. `damped` says that the
    user has passed `damping`.
    """
    found, roles = fields.found, fields.roles
    if names.is_stated(roles):
        return []
    neighbours = names.beside(found, names.prefix_of(roles))
    settled = {*roles, *decided}
    terms = {r: neighbours[r] for r in ("Ad", "Bd", "Cd", "Dd") if r in neighbours.keys() - settled}
    terms = {role: name for role, name in terms.items() if name not in roles.values()}
    notes = []
    for own, name in neighbours.items():
        reason = fault(found[name])
        if reason and "D" not in settled and names.FEEDTHROUGH.fullmatch(own) and "A" in roles:
            notes.append(f"{name} may be the feedthrough, and was left out: {reason}")
        if name in roles.values() or not _is_nonzero(found[name]):
            continue
        if names.DELAY_NAME.fullmatch(own) and not settled & {"delay", *names.SIGNAL_DELAYS}:
            if np.prod(found[name].shape) <= np.prod(_channels(fields)):
                notes.append(
                    f"{name} was left out. If it is a dead time, pass variables={{'InputDelay': "
                    f"{name!r}}}, or 'OutputDelay'; "
                    + (f"if it delays other terms, {terms | {'delay': name}}; " if terms else "")
                    + "if neither, {'delay': None}"
                )
        elif own in terms and "delay" in roles:
            notes.append(
                f"{name} was left out. Add {own!r}: {name!r} to variables if it is a delayed term, "
                f"and {own!r}: None if it is not"
            )
        elif "M" in roles:
            if own == "structural_damping" and "D" not in decided:
                notes.append(
                    "its structural damping was left out, since no state-space model has it. To "
                    "settle it, name the viscous damping or None as 'D' in variables"
                )
            elif names.DAMPING_PARAMETER.fullmatch(own) and not (damped or settled & {"D", "E"}):
                notes.append(
                    f"{name} was left out, so the model is undamped. Pass damping=<a ratio, "
                    "Rayleigh's pair or a matrix>, or variables={'D': None} if that is right"
                )
        elif "D" not in settled and _may_be_feedthrough(fields, neighbours, own):
            notes.append(
                f"{name} was left out. Pass variables={{'D': {name!r}}} if it is the feedthrough, "
                "and variables={'D': None} if it is not"
            )
    own = split_name(roles.get("D", ""))[1]
    if "A" in roles and "D" not in decided and own and _is_nonzero(found[roles["D"]]):
        named = all(names.subscript(split_name(roles[k])[1], k) is not None for k in "BC")
        if named and names.has_other_channel(neighbours, own, roles):
            notes.append(
                f"{roles['D']} was taken as the feedthrough, but may go with another B or C. Pass "
                f"variables with 'D': {roles['D']!r} or 'D': None"
            )
    return notes


def _is_nonzero(value: Any) -> bool:
    return is_matrix(value) and bool((value.data if sparse.issparse(value) else value).any())


def _channels(fields: Fields) -> tuple[int, ...]:
    """Return the numbers of outputs and inputs."""
    output = fields.roles.get("C") or fields.roles["Cv"]
    return names.shape(fields.found, output)[:1] + names.shape(fields.found, fields.roles["B"])[1:]


def _may_be_feedthrough(fields: Fields, neighbours: dict[str, str], own: str) -> bool:
    """Return whether an unused variable has the name and the size of a feedthrough.

    With one input and one output any number has that size, so the name must be more telling.
    """
    pattern = r"D_?([0-9]{2}|mat\w*|ss|sys)" if np.prod(_channels(fields)) == 1 else r"D\w+"
    channels = re.fullmatch(r"D_?([0-9])([0-9])", own)
    if channels and any(k + i in neighbours for k, i in zip("CB", channels.groups(), strict=True)):
        return False
    return bool(
        re.fullmatch(pattern, own)
        and names.fits(fields.found, fields.roles, "D", neighbours[own])
        and not names.has_other_channel(neighbours, own, fields.roles)
    )


def with_both_triangles(fields: Fields, notes: list[str]) -> Fields:
    """Mirror M, K and the damping if only one triangle of each is stored, with a warning.

    Finite-element programs export symmetric matrices in that way. A triangular A and E may be meant
    as they stand, so they get only the warning.
    """
    if names.is_stated(fields.roles):
        return fields
    if "A" in fields:
        stored = [fields.square(role) for role in "AE"] if "E" in fields else []
        if stored and all(sparse.issparse(M) and _is_triangle(M) for M in stored):
            notes.append(
                "A and E are both triangular, and were read as they are. If each is half of a "
                "symmetric matrix, complete it as A + A' - diag(diag(A))"
            )
        return fields
    n = fields.square("M").shape[0]
    dampings = [role for role in "ED" if role in fields and fields.matrix(role).shape == (n, n)]
    roles = ["M", "K", *dampings[:1]]
    stored = [fields.matrix(role, n, n) for role in roles]
    halves = {role: M for role, M in zip(roles, stored, strict=True) if _is_triangle(M)}
    if not halves.keys() & {"M", "K"} or not all(
        _is_triangle(M) or _is_symmetric(M) for M in stored[:2]
    ):
        return fields
    whole = {role: mirrored(M) for role, M in halves.items()}
    listed = " and ".join(fields.roles[role] for role in halves)
    # With a diagonal M, a triangular K can also be a chain in which each mass follows the last.
    # `second_order` refuses that, and names the remedies.
    if "M" not in halves and _is_indefinite(whole["K"]):
        return fields
    notes.append(
        f"only one triangle of {listed} is stored, so it was mirrored to a symmetric matrix"
    )
    return replace(fields, found=fields.found | {fields.roles[r]: M for r, M in whole.items()})


def _is_triangle(matrix: Any) -> bool:
    """Return whether a matrix is triangular and not diagonal."""
    matrix = sparse.coo_array(matrix)
    sides = sparse.triu(matrix, 1), sparse.tril(matrix, -1)
    return sum(bool(side.data.any()) for side in sides) == 1


def _is_symmetric(matrix: Any) -> bool:
    return bool(abs(matrix - matrix.T).max() <= _INDEFINITE * abs(matrix).max())


def _is_indefinite(matrix: Any) -> bool:
    """Return whether a symmetric matrix has a clearly negative eigenvalue; False if it is large."""
    if matrix.shape[0] > _CHECKED_SIZE:
        return False
    values = np.linalg.eigvalsh(dense(matrix))
    return bool(values[0] < -_INDEFINITE * values[-1])
