"""Recognise the parts of a model by the names that people give them.

A role is the part that a variable plays, such as "A", "Ts" or "InputName". A loose variable is one
that is not inside a model object, so only its name and size suggest its role. A full name such as
"plant.Bu" has the prefix "plant." and the own name "Bu", whose subscript is "u".
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection

from ..variables import CLASS, Roles, Unusable, Variables, fault, is_matrix, split_name

FIRST_ORDER = ("A", "B", "C", "D", "E")
SECOND_ORDER = ("M", "K", "B", "C", "Cv", "D", "E")
DELAY = ("Ad", "Cd", "delay", "delay_rate")
DEAD_TIME = ("Bd", "Dd")
UNCERTAINTY = ("M1", "M2", "N1", "N2", "N3", "N4")
SIGNAL_DELAYS = ("InputDelay", "OutputDelay", "ioDelay")
LABELS = ("InputName", "OutputName", "StateName", "Name", "TimeUnit")
MARKERS = ("controlmr_format", "controlmr_class")
SHARED = ("Ts", *SIGNAL_DELAYS, *LABELS)
ROLES = tuple(dict.fromkeys(FIRST_ORDER + SECOND_ORDER + DELAY + DEAD_TIME + UNCERTAINTY + SHARED))

_SAMPLE_TIMES = ("Ts", "dt", "SampleTime", "sampling_time")
_RARER_TIMES = (
    "T_s Tsample T_sample Tsamp Tsampling sample_time SamplingTime SamplePeriod sample_period"
)
_ALIASES = {
    "Ts": (*_SAMPLE_TIMES, *_RARER_TIMES.split(), "SamplingPeriod", "sampling_period"),
    "delay": ("delay", "delays", "tau"),
    "B": ("B", "Bu", "B_u"),
    "C": ("C", "Cp", "Cy", "C_y"),
    "InputDelay": ("InputDelay", "input_delay"),
    "OutputDelay": ("OutputDelay", "output_delay"),
    "ioDelay": ("ioDelay", "io_delay"),
}
_DAMPING = re.compile(r"(?i)c_?d|[cd]?_?damp\w*")
DAMPING_PARAMETER = re.compile(r"(?i)zeta|xi|alpha_?[mr]?|beta_?[kr]?|\w*damp\w*")
DELAY_NAME = re.compile(r"(?i)tau|((time|transport|internal)_?)?delays?|dead_?time|t_?delay")
FEEDTHROUGH = re.compile(r"D_?(\w{1,2}|mat\w*|sys|feed\w*)")
_SUBSCRIPTED = re.compile(r"[ABCD]_?[a-z0-9]{2}|(?i:[ABCD]_?\w|mass)|ABCD|nx")


def needed(names: Collection[str], named: Collection[str]) -> set[str]:
    """Return the names that may be part of a model, with those that the user has `named`.

    In a folder, only the files with these names are read.
    """
    usual = {alias.lower() for role in ROLES for alias in _ALIASES.get(role, (role,))}
    usual -= set(map(str.lower, LABELS))
    is_structure = any(split_name(name)[1] in ("K", "k") for name in names) or bool(named)
    patterns = [_SUBSCRIPTED, DELAY_NAME, FEEDTHROUGH]
    if is_structure:
        patterns.append(DAMPING_PARAMETER)
    asked = {name for name in names if name in named or split_name(name)[1] in named}
    likely = set(asked)
    for name in names:
        own = split_name(name)[1]
        if own.lower() in usual or any(pattern.fullmatch(own) for pattern in patterns):
            likely.add(name)
        for letter in re.finditer("[Aa]", own):
            siblings = _siblings(names, name, len(name) - len(own) + letter.start())
            likely.update(siblings.values() if "B" in siblings else ())
    # Beside a set of matrices, a lone run_a.csv is no part of a model.
    counts = Counter(split_name(name)[0] for name in likely)
    min_count = min(2, max(counts.values(), default=0))
    return asked | {name for name in likely if counts[split_name(name)[0]] >= min_count}


def is_stated(roles: Roles) -> bool:
    """Return whether the roles are certain, as those of a model object or of a saved system."""
    return CLASS in roles or MARKERS[0] in roles


def is_sample_time(name: str) -> bool:
    """Return whether a name always means the sample time. Rarer ones count if the poles agree."""
    return split_name(name)[1].lower() in map(str.lower, _SAMPLE_TIMES)


def shape(found: Variables, name: str | None) -> tuple[int, ...]:
    """Return the shape of a variable, or () if it is absent or is no array."""
    return getattr(found.get(name or ""), "shape", ())


def beside(found: Variables, prefix: str) -> dict[str, str]:
    """Return the variables with this prefix, as a dict from their own names to their full names."""
    return {split_name(name)[1]: name for name in found if split_name(name)[0] == prefix}


def prefix_of(system: Roles) -> str:
    """Return the prefix of the struct that holds the system, or "" if there is none."""
    return split_name(_main_matrix(system))[0]


def has_usual_names(system: Roles) -> bool:
    """Return whether the main matrix is called A or M, in either case, with no subscript."""
    return split_name(_main_matrix(system))[1].upper() in ("A", "M")


def _main_matrix(system: Roles) -> str:
    return system.get("A") or system.get("M") or system["transfer"]


def find(found: Variables, prefix: str, role: str, lower: bool = False) -> str | None:
    """Return the variable that has one of a role's usual names, in any case, or None.

    Parameters
    ----------
    found : dict
        The file's variables.
    prefix : str
        The struct to look in.
    role : str
        The role to fill.
    lower : bool
        Whether the model's A is in lower case. Of two names that differ only in case, the one in
        the case of A is taken.
    """
    for alias in _ALIASES.get(role, (role,)):
        names = [name for name in found if name.lower() == (prefix + alias).lower()]
        names = [name for name in names if name.startswith(prefix)]
        if names:
            exact = prefix + (alias.lower() if lower else alias)
            return exact if exact in names else names[0]
    return None


def usual(found: Variables, prefix: str, second_order: bool, lower: bool) -> Roles:
    """Return the roles of those variables of one struct that have the usual names.

    Parameters
    ----------
    found : dict
        The file's variables.
    prefix : str
        The struct to look in.
    second_order : bool
        Whether to look for M and K in place of A.
    lower : bool
        Whether the model's A or M is in lower case.
    """
    found = {name: found[name] for name in beside(found, prefix).values()}
    roles = (SECOND_ORDER if second_order else FIRST_ORDER) + SHARED + MARKERS
    if prefix + MARKERS[0] in found:
        roles += DELAY + DEAD_TIME + UNCERTAINTY
    named = {role: name for role in roles if (name := find(found, prefix, role, lower))}
    # Beside A, B and C, a lower-case d or e of the wrong size is a disturbance or an error signal.
    for role in {"D", "E"} & named.keys():
        if split_name(named[role])[1].islower() != lower and not fits(
            found, named, role, named[role]
        ):
            del named[role]
    for role in set(LABELS) & named.keys():
        value = found[named[role]]
        if is_matrix(value) or (isinstance(value, Unusable) and not value.needs_extra):
            del named[role]
    return named


def fits(found: Variables, roles: Roles, role: str, name: str) -> bool:
    """Return whether a variable has the size that E or D must have.

    Parameters
    ----------
    found : dict
        The file's variables.
    roles : dict
        The system, whose A, B and C give the sizes.
    role : str
        "E" or "D".
    name : str
        The variable to test.
    """
    A, B, C = (shape(found, roles.get(key)) for key in "ABC")
    return is_matrix(found[name]) and shape(found, name) == (A if role == "E" else C[:1] + B[1:])


def loose_systems(found: Variables) -> list[Roles]:
    """Return each set of loose matrices that looks like a system.

    Such a set is A, B, ...; or has a common subscript, as Af, Bf, ...; or is M, K, B, ... If there
    is none, a lone A is returned, so that the error can say what it lacks.
    """
    systems = []
    for name, value in found.items():
        prefix, own = split_name(name)
        if own in ("A", "a"):
            systems.append(usual(found, prefix, False, own == "a") | {"A": name})
        elif prefix + MARKERS[0] in found:  # in our own files, Ad and Bd are delayed terms
            continue
        elif is_matrix(value) and len(set(value.shape[:2])) == 1:
            for letter in re.finditer("[Aa]", own):
                siblings = _siblings(found, name, len(prefix) + letter.start())
                if "B" in siblings and shape(found, siblings["B"])[:1] == value.shape[:1]:
                    systems.append(siblings)
                    break
    lone = [system for system in systems if split_name(system["A"])[1] == "A"]
    systems = [system for system in systems if _is_plausible(found, system, systems)]
    taken = {prefix_of(system) for system in systems if has_usual_names(system)}
    for name in found:
        prefix, own = split_name(name)
        if own in ("M", "m") and prefix not in taken:
            system = usual(found, prefix, True, own == "m")
            if "K" in system and system["M"] == name:
                systems.append(system)
    return systems or lone


def _siblings(found: Collection[str], name: str, place: int) -> Roles:
    """Return the roles of the variables whose names differ from A's only at `place`."""
    case = str.lower if name[place].islower() else str.upper
    siblings = {role: name[:place] + case(role) + name[place + 1 :] for role in FIRST_ORDER}
    return {role: sibling for role, sibling in siblings.items() if sibling in found}


def _is_plausible(found: Variables, system: Roles, systems: list[Roles]) -> bool:
    """Return False for an ``a`` with no ``b`` and ``c`` that stands beside another system."""
    if not has_usual_names(system):
        return True
    own = _siblings(found, system["A"], len(system["A"]) - 1)
    if {"B", "C"} <= own.keys():
        return True
    alternatives = [other for other in systems if other is not system and has_usual_names(other)]
    second_order = all(find(found, prefix_of(system), role) for role in "MK")
    return "B" in system and not (
        any(prefix_of(other) == prefix_of(system) for other in alternatives)
        or (second_order and "B" not in own)
    )


def subscript(own: str, letter: str) -> str | None:
    """Return the u of Bu or B_u, "" for B itself, and None for a name with another letter."""
    return own[1:].lstrip("_") if own[:1].upper() == letter else None


def feedthrough(found: Variables, roles: Roles) -> str | None:
    """Return the D that has the subscripts of C and B: Du or Dyu for Bu, D21 for C2 and B1."""
    neighbours = beside(found, prefix_of(roles))
    i, o = (subscript(split_name(roles[key])[1], key) or "" for key in "BC")
    if "D" in roles and not (i or o):
        return None
    # A B or C with no subscript is that of the controls or the measurements: u and y, or 2.
    ins = [i] if i else ["", "u", "2" if o.isdigit() else ""]
    outs = [o] if o else ["", "y", "2" if i.isdigit() else ""]
    tails = [i if i == o else ""] + [row + column for row in outs for column in ins]
    for tail in filter(None, tails):
        for own, name in neighbours.items():
            matches = subscript(own, "D") == tail and fits(found, roles, "D", name)
            if matches and not has_other_channel(neighbours, own, roles):
                return name
    return None


def has_other_channel(neighbours: dict[str, str], own: str, roles: Roles) -> bool:
    """Return whether a matrix such as Dw goes with a Bw or a Cw that the system does not use."""
    return any(
        subscript(other, letter) == subscript(own, "D")
        and other[0].isupper() == own[0].isupper()
        and name not in roles.values()
        for other, name in neighbours.items()
        for letter in "BC"
    )


def damping(found: Variables, roles: Roles) -> list[str]:
    """Return the variables with names such as Cd or Damp that have M's size or cannot be read."""
    size = shape(found, roles["M"])
    return [
        name
        for own, name in beside(found, prefix_of(roles)).items()
        if _DAMPING.fullmatch(own) and name not in roles.values()
        if shape(found, name) == size or fault(found[name])
    ]
