"""Read the names of a system and of its signals."""

from __future__ import annotations

from typing import Any

from .matrices import Fields

_SIGNALS = {"inputs": "InputName", "outputs": "OutputName", "states": "StateName"}


def labels(fields: Fields, m: int, p: int, n: int | None, notes: list[str]) -> dict[str, Any]:
    """Return the file's names as keywords for python-control.

    python-control needs names that are unique, and allows dots only in those of states. Other names
    are changed, with a warning.

    Parameters
    ----------
    fields : Fields
        The variables of the system.
    m, p : int
        The numbers of inputs and outputs.
    n : int or None
        The number of states, or None if the states are no longer those of the file.
    notes : list of str
        Warnings for the user are appended to it.
    """
    keywords: dict[str, Any] = {}
    for (keyword, role), count, letter in zip(_SIGNALS.items(), (m, p, n), "uyx", strict=True):
        stored = fields.text(role)
        if count is None or not any(stored):
            continue
        if len(stored) != count:
            notes.append(
                f"{fields.name(role)} was left out: {len(stored)} names, {count} {keyword}"
            )
            continue
        unique: dict[str, str] = {}
        for k, name in enumerate(stored):
            label = (name if keyword == "states" else name.replace(".", "_")) or f"{letter}[{k}]"
            while label in unique:
                label = f"{label}_{k}"
            unique[label] = name
        if changed := {old: new for new, old in unique.items() if old and old != new}:
            notes.append(f"{keyword} with a dot or a repeated name were renamed: {changed}")
        keywords[keyword] = list(unique)
    if name := "".join(fields.text("Name")):
        keywords["name"] = name.replace(".", "_")
    return keywords
