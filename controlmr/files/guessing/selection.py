"""Decide which variables of a file make up the system, or explain why that is unclear."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..matrices import MAX_ROWS
from ..variables import (
    CLASS,
    Roles,
    Unusable,
    Variables,
    is_empty,
    is_matrix,
    objects,
    outside,
    split_name,
)
from . import names
from .choice import SUPPLIED
from .names import DELAY, MARKERS, has_usual_names, prefix_of

_PRINTED_DIGITS = 1e-6  # the relative error that the printed digits of an export can explain
_LAPLACE_VARIABLES = {(name, kind) for name in "sz" for kind in ("tf", "zpk")}
_LAST_RESORT = ("frd", "idproc")  # the classes that are taken only if the file has no other model


@dataclass(frozen=True)
class _Candidate:
    """One of the models in a file.

    `kind` is its class, or "" for loose matrices. `members` has its roles, or those of each model
    of an array. `argument` is what the user passes to `load` to select it. If the model cannot be
    read, `members` is empty and `argument` says why.
    """

    name: str
    kind: str
    members: list[Roles]
    argument: str


def select(
    found: Variables, given: Roles, decided: Collection[str], dt: Any, notes: list[str]
) -> list[Roles]:
    """Return the roles of the system that the user means, or of each system of an array.

    Parameters
    ----------
    found : dict
        The file's variables.
    given : dict
        The roles to which the user has assigned a variable.
    decided : collection of str
        All the roles that the user has named. Those that are not in `given` were set to None, and
        are left out.
    dt : float, True or None
        The argument of `load`.
    notes : list of str
        Warnings for the user are appended to it.
    """
    models = objects(found)
    loose = outside(found, models)
    systems = names.loose_systems({k: v for k, v in loose.items() if k not in _added(given)})
    systems = [system for system in systems if system.get("A", "") != given.get("Ad")]
    main = given.get("A") or given.get("M") or given.get("K")
    if main is None:
        members = _the_one_model(found, _candidates(found, models, systems, given), given, notes)
    else:
        inside = [roles for model in models.values() for roles in model if roles.get("A") == main]
        members = inside or [_completed(loose, main, given, systems)]
    selected = []
    for roles in members:
        roles = roles | given
        if CLASS not in roles:
            roles = _with_feedthrough_or_damping(found, roles, decided)
            roles = _without_shared_time(roles, decided, systems, dt)
            roles = _with_delays(found, roles, decided, systems)
        roles = {role: name for role, name in roles.items() if role in given or role not in decided}
        if MARKERS[0] not in roles:
            roles = {role: name for role, name in roles.items() if not _absent(found, name, role)}
        _check_complete(roles)
        _check_damping(found, roles, decided)
        _check_mass(found, roles, decided, notes)
        selected.append(roles)
    return selected


def _added(given: Roles) -> set[str]:
    """Return the variables that are not the file's own: the user's arrays, and transposes."""
    return {name for name in given.values() if name.startswith(SUPPLIED) or name.endswith("'")}


def _candidates(
    found: Variables, models: dict[str, list[Roles]], systems: list[Roles], given: Roles
) -> list[_Candidate]:
    """List the file's model objects, readable or not, and its sets of loose matrices."""
    candidates = [
        _Candidate(name, found[model[0][CLASS]][0], model, f"variables={name!r}")
        for name, model in models.items()
    ]
    # Many workspaces hold s = tf('s'), which is not the model unless it is the only one.
    candidates = [c for c in candidates if (c.name, c.kind) not in _LAPLACE_VARIABLES] or candidates
    candidates += [
        _Candidate(name, value.model, [], value.reason)
        for name, value in found.items()
        if isinstance(value, Unusable) and value.model and not (given and systems)
    ]
    if candidates:  # beside an object, a few letters that make no whole system are parameters
        systems = [system for system in systems if not _missing(system | given)]
    return candidates + [
        _Candidate(system.get("A") or system["M"], "", [system], _argument(system, systems))
        for system in systems
    ]


def _the_one_model(
    found: Variables, candidates: list[_Candidate], given: Roles, notes: list[str]
) -> list[Roles]:
    """Choose the file's one model among the candidates, or raise and list the choices.

    A workspace often holds controllers and weights beside the plant, so a single state-space model
    is preferred to objects of other classes. An ss object with dead time is not preferred, since
    that is how MATLAB stores the closed loop of a transfer function with dead time.
    """
    prefixes = {split_name(name)[0] for name in given.values() if not name.startswith(SUPPLIED)}
    named = [c for c in candidates if c.members and prefix_of(c.members[0]) in prefixes]
    candidates = named or candidates
    first = [c for c in candidates if c.kind in ("", "ss") and not _has_dead_time(found, c)]
    readable = [c for c in candidates if c.members]
    preferred = [c for c in readable if c.kind not in _LAST_RESORT] or readable
    alternatives = first if len(first) == 1 else candidates if first else preferred or candidates
    if not alternatives:
        raise ValueError(
            "it has no system, which needs A, B and C, or M, K, B and C. If they have other names, "
            "pass variables={'A': <name>, 'B': <name>, 'C': <name>}"
        )
    if len(alternatives) > 1 and readable:
        choices = " or ".join(c.argument for c in readable[:8])
        raise ValueError(f"it holds {len(candidates)} systems. Pass {choices}")
    chosen = alternatives[0]
    if not chosen.members:
        error = ImportError if found[chosen.name].needs_extra else ValueError
        raise error(f"{chosen.name} is {chosen.argument}")
    if not chosen.kind and not has_usual_names(chosen.members[0]):
        others = "".join(f" or {c.argument}" for c in readable[:8] if c is not chosen)
        raise ValueError(
            f"its matrices have unusual names. If these are right, pass {chosen.argument}{others}"
        )
    if passed := [f"{c.name} ({c.kind})" for c in candidates if c is not chosen]:
        notes.append(
            f"it also holds {', '.join(passed[:8])}. To load one of those, pass its name as "
            f"variables; to load this model with no warning, pass {chosen.argument}"
        )
    return chosen.members


def _has_dead_time(found: Variables, candidate: _Candidate) -> bool:
    """Return whether a model object delays a signal, also by an internal delay on an input."""
    if not (candidate.kind and candidate.members):
        return False
    value = {role: found[name] for role, name in candidate.members[0].items()}
    loops = np.size(value.get("InternalDelay", []))
    return any(np.any(value.get(role, 0)) for role in names.SIGNAL_DELAYS) or bool(
        loops and abs(value["D"][-loops:]).sum()
    )


def _argument(system: Roles, systems: list[Roles]) -> str:
    """Return the argument of `load` that selects this system, as text for a message."""
    prefix = prefix_of(system)
    alone = sum(prefix_of(other).startswith(prefix) for other in systems) == 1
    if prefix and alone and has_usual_names(system):
        return f"variables={prefix[:-1]!r}"
    wanted = names.FIRST_ORDER + names.SECOND_ORDER
    return f"variables={ {role: name for role, name in system.items() if role in wanted}!r}"


def _completed(found: Variables, main: str, given: Roles, systems: list[Roles]) -> Roles:
    """Return the roles of the variables that go with the A, M or K that the user has named."""
    prefix, own = split_name(main)
    roles = names.usual(found, prefix, "A" not in given, len(own) == 1 and own.islower())
    if "A" in given and len(own) > 1:
        siblings = next((system for system in systems if system.get("A") == main), {})
        other = any(prefix_of(system) == prefix and has_usual_names(system) for system in systems)
        if other and "B" in siblings:
            # E goes with the other A and B; D goes with C, which the two may share.
            own_output = "C" in siblings or given.get("C", roles.get("C")) != roles.get("C")
            for role in ("E", "D") if own_output else ("E",):
                roles.pop(role, None)
        roles |= siblings
    roles = {role: name for role, name in roles.items() if name not in given.values()}
    if not (roles | given).keys() & {"A", "M"}:
        _check_complete(roles | given)
    return roles


def _with_feedthrough_or_damping(found: Variables, roles: Roles, decided: Collection[str]) -> Roles:
    """Add a feedthrough or a damping matrix that has a name such as Du or Damp."""
    if "D" in decided:
        return roles
    if "A" in roles:
        name = names.feedthrough(found, roles) if {"B", "C"} <= roles.keys() else None
        return roles | {"D": name} if name else roles
    is_damped = names.shape(found, roles.get("D")) == names.shape(found, roles["M"])
    if is_damped or "E" in roles or "E" in decided or not (dampings := names.damping(found, roles)):
        return roles
    if len(dampings) > 1:
        raise ValueError(
            f"{' or '.join(dampings)} may be the damping. Pass variables={{'D': {dampings[0]!r}}}, "
            "or another of them"
        )
    return roles | {"E": dampings[0]}


def _without_shared_time(
    roles: Roles, decided: Collection[str], systems: list[Roles], dt: Any
) -> Roles:
    """Deal with a sample time that lies beside several systems, and may be any one's.

    If the user has passed `dt`, the stored one is left out. Otherwise a name such as Ts raises.
    """
    shared = sum(prefix_of(system) == prefix_of(roles) for system in systems) > 1
    if "Ts" in decided or "Ts" not in roles or not shared:
        return roles
    if dt is None and names.is_sample_time(roles["Ts"]):
        raise ValueError(
            f"the sample time {roles['Ts']} may belong to another of its systems. Pass dt=0 "
            "for continuous time, or dt=<sample time>"
        )
    return roles if dt is None else {role: name for role, name in roles.items() if role != "Ts"}


def _with_delays(
    found: Variables, roles: Roles, decided: Collection[str], systems: list[Roles]
) -> Roles:
    """Add Ad, Cd and their delays, unless Ad is the A of a discretised copy."""
    near = {
        role: names.find(found, prefix_of(roles), role) for role in DELAY if role not in decided
    }
    extra = {role: name for role, name in near.items() if name and name not in roles.values()}
    if any(system.get("A") == extra.get("Ad", "") for system in systems):
        del extra["Ad"]
    merged = extra | roles
    present = {role for role, name in merged.items() if not _absent(found, name, role)}
    terms = present & {"Ad", *names.DEAD_TIME}
    if not terms:
        return roles
    if "delay" not in present:
        raise ValueError(
            f"{merged[min(terms)]} may be a delayed term, but no delay is stored with it. Pass "
            f"variables={{'delay': <name>}} if it is, or variables={{{min(terms)!r}: None}} if it "
            "is not"
        )
    return merged if "Ad" in terms else roles | {"delay": merged["delay"]}


def _absent(found: Variables, name: str, role: str) -> bool:
    """Return whether a variable is the [] that stands for an absent matrix in MATLAB.

    An empty A, B or C belongs to a static gain, and an empty Ts means dt=None.
    """
    return role not in ("A", "B", "C", "Ts") and is_empty(found[name])


def _missing(roles: Roles) -> list[str]:
    """Return the roles that the model needs and lacks."""
    if "transfer" in roles:
        return []
    needed = ["A", "B"] if "A" in roles else ["M", "K", "B"]
    needed += [] if "Cv" in roles else ["C"]
    needed += ["delay"] if roles.keys() & {"Ad", "Cd", *names.DEAD_TIME} else []
    needed += ["M1", "N1"] if roles.keys() & set(names.UNCERTAINTY) else []
    return [role for role in needed if role not in roles]


def _check_complete(roles: Roles) -> None:
    """Raise if the roles contradict each other, or if one that the model needs is missing."""
    if "A" in roles and roles.keys() & {"M", "K", "Cv"}:
        raise ValueError("variables mixes a first-order model (A) with a second-order one (M, K)")
    if "transfer" in roles and roles.keys() - {CLASS, "transfer", *names.SHARED}:
        raise ValueError("variables names matrices, and the model is a transfer function")
    if "delay" in roles and not roles.keys() & {"Ad", "Cd", *names.DEAD_TIME}:
        raise ValueError(
            f"it has no Ad for {roles['delay']} to delay. For a dead time, pass "
            f"variables={{'InputDelay': {roles['delay']!r}}}, or 'OutputDelay'"
        )
    if missing := _missing(roles):
        example = ", ".join(f"{role!r}: <name>" for role in missing)
        hint = """; {'C': "B'"} takes the transpose of B""" if "C" in missing else ""
        hint += ". controlmr.second_order takes M, K, B and C as arrays" if "M" in roles else ""
        hint += ", and controlmr.dof_rows gives a node's row" if "M" in roles else ""
        raise ValueError(
            f"it has no {' and no '.join(missing)}. Pass variables={{{example}}}, with another of "
            f"the file's names or with an array in its place{hint}"
        )


def _check_damping(found: Variables, roles: Roles, decided: Collection[str]) -> None:
    """Raise if a square C beside M and K may be the damping matrix or the output matrix."""
    if "M" not in roles or roles.keys() & {"D", "E"}:
        return
    name = names.find(found, prefix_of(roles), "C") or ""
    is_square = name and names.shape(found, name) == names.shape(found, roles["M"])
    if is_square and not ("D" in decided or ("C" in decided and roles.get("C") == name)):
        raise ValueError(
            f"{name} may be the damping or the output matrix. Pass variables={{'D': "
            f"{name!r}, 'C': <output matrix>}} or variables={{'C': {name!r}}}"
        )


def _check_mass(found: Variables, roles: Roles, decided: Collection[str], notes: list[str]) -> None:
    """Raise or warn if an unused M may be the mass matrix of M x' = A x + B u.

    Many exports call that matrix M and not E. Nothing is said if M is the identity. Nor is it if a
    K beside it shows that A is already divided by M, or that M is not symmetric.
    """
    if "A" not in roles or "E" in roles or names.is_stated(roles) or {"E", "M"} & set(decided):
        return
    size = names.shape(found, roles["A"])

    def matrix(name: str | None) -> Any:
        value = found.get(name or "", [])
        fits = is_matrix(value) and value.shape == size and name not in roles.values()
        return sparse.coo_array(value.astype(complex)) if fits else None

    prefix = prefix_of(roles)
    candidates = (names.find(found, prefix, word) for word in ("M", "mass"))
    name = next((name for name in candidates if names.shape(found, name) == size), None)
    if len(size) != 2 or not 0 < size[0] == size[1] <= MAX_ROWS or (M := matrix(name)) is None:
        return
    if not (M - sparse.eye_array(size[0])).count_nonzero() or not is_matrix(found[roles["A"]]):
        return
    if (K := matrix(names.find(found, prefix, "K"))) is not None:
        # With M x' = -K x, A is either -K or already divided by M, which is symmetric.
        divided = abs(M @ found[roles["A"]] + K).max() <= _PRINTED_DIGITS * abs(K).max()
        if divided or abs(M - M.T).max() > _PRINTED_DIGITS * abs(M).max():
            return
    question = (
        f"{name} has the size of A, and may be the mass matrix of M x' = A x + B u. Pass "
        f"variables with 'E': {name!r} if it is, and 'E': None if it is not"
    )
    if size[0] > 1 and "A" not in decided:
        raise ValueError(question)
    notes.append(f"{name} was left out. {question}")
