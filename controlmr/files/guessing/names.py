"""The roles in a model, and the sets of loose variables whose names suggest them."""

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
_RARER = "T_s Tsample T_sample Tsamp Tsampling sample_time SamplingTime SamplePeriod sample_period"
_ALIASES = {
    "Ts": (*_SAMPLE_TIMES, *_RARER.split(), "SamplingPeriod", "sampling_period"),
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
    """The names that may be part of a model, or that the user has `named`."""
    usual = {alias.lower() for role in ROLES for alias in _ALIASES.get(role, (role,))}
    usual -= set(map(str.lower, LABELS))
    is_structure = any(split_name(name)[1] in ("K", "k") for name in names) or bool(named)
    patterns = [_SUBSCRIPTED, DELAY_NAME, FEEDTHROUGH] + [DAMPING_PARAMETER] * is_structure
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
    least = min(2, max(counts.values(), default=0))
    return asked | {name for name in likely if counts[split_name(name)[0]] >= least}


def is_stated(roles: Roles) -> bool:
    """Whether the roles are no guess: they are a model object's, or those that `save` wrote."""
    return CLASS in roles or MARKERS[0] in roles


def is_sample_time(name: str) -> bool:
    """Whether the name is taken at its word. The rarer ones count only if the poles agree."""
    return split_name(name)[1].lower() in map(str.lower, _SAMPLE_TIMES)


def shape(found: Variables, name: str | None) -> tuple[int, ...]:
    return getattr(found.get(name or ""), "shape", ())


def beside(found: Variables, prefix: str) -> dict[str, str]:
    """The full name of each variable of one struct, by its own name."""
    return {split_name(name)[1]: name for name in found if split_name(name)[0] == prefix}


def prefix_of(system: Roles) -> str:
    return split_name(_main_matrix(system))[0]


def has_usual_names(system: Roles) -> bool:
    return split_name(_main_matrix(system))[1].upper() in ("A", "M")


def _main_matrix(system: Roles) -> str:
    return system.get("A") or system.get("M") or system["transfer"]


def find(found: Variables, prefix: str, role: str, lower: bool = False) -> str | None:
    """The variable with a role's usual name; of two that differ in case, the one in A's case."""
    for alias in _ALIASES.get(role, (role,)):
        names = [name for name in found if name.lower() == (prefix + alias).lower()]
        names = [name for name in names if name.startswith(prefix)]
        if names:
            exact = prefix + (alias.lower() if lower else alias)
            return exact if exact in names else names[0]
    return None


def usual(found: Variables, prefix: str, second_order: bool, lower: bool) -> Roles:
    """The variables of one struct that have the usual names."""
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
    """Whether a variable has the size of E or of D."""
    A, B, C = (shape(found, roles.get(key)) for key in "ABC")
    return is_matrix(found[name]) and shape(found, name) == (A if role == "E" else C[:1] + B[1:])


def loose_systems(found: Variables) -> list[Roles]:
    """Each set of matrices that looks like a system: A, B, ... or Af, Bf, ... or M, K, B, ..."""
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
    """The variables whose names differ from A's only in the letter at `place`."""
    case = str.lower if name[place].islower() else str.upper
    siblings = {role: name[:place] + case(role) + name[place + 1 :] for role in FIRST_ORDER}
    return {role: sibling for role, sibling in siblings.items() if sibling in found}


def _is_plausible(found: Variables, system: Roles, systems: list[Roles]) -> bool:
    """An ``a`` with no ``b`` of its own, beside a full system, is just another variable."""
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
    """The u of Bu or B_u; "" for B itself, and None for a name of another kind."""
    return own[1:].lstrip("_") if own[:1].upper() == letter else None


def feedthrough(found: Variables, roles: Roles) -> str | None:
    """The D whose subscripts are those of C and B: Du or Dyu for Bu, D21 for C2 and B1."""
    neighbours = beside(found, prefix_of(roles))
    i, o = (subscript(split_name(roles[key])[1], key) or "" for key in "BC")
    if "D" in roles and not (i or o):
        return None
    # A B or C with no subscript is that of the controls or the measurements: u and y, or 2.
    ins = [i] if i else ["", "u", "2" * o.isdigit()]
    outs = [o] if o else ["", "y", "2" * i.isdigit()]
    tails = [i] * (i == o) + [row + column for row in outs for column in ins]
    for tail in filter(None, tails):
        for own, name in neighbours.items():
            mine = subscript(own, "D") == tail and fits(found, roles, "D", name)
            if mine and not has_other_channel(neighbours, own, roles):
                return name
    return None


def has_other_channel(neighbours: dict[str, str], own: str, roles: Roles) -> bool:
    """Whether a Dw goes with a Bw or a Cw that is no part of the system."""
    return any(
        subscript(other, letter) == subscript(own, "D")
        and other[0].isupper() == own[0].isupper()
        and name not in roles.values()
        for other, name in neighbours.items()
        for letter in "BC"
    )


def damping(found: Variables, roles: Roles) -> list[str]:
    """The variables with a name such as Cd or Damp that have M's size, or cannot be read."""
    size = shape(found, roles["M"])
    return [
        name
        for own, name in beside(found, prefix_of(roles)).items()
        if _DAMPING.fullmatch(own) and name not in roles.values()
        if shape(found, name) == size or fault(found[name])
    ]
