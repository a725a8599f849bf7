"""Articles and plurals for messages."""

from __future__ import annotations


def a_class(value: object) -> str:
    """The class of a value with its article: "a StateSpace", "an UncertainStateSpace"."""
    name = type(value).__name__
    return f"{'an' if name[0] in 'AEIOUaeiou' else 'a'} {name}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 pole" or "2 poles". The plural must be regular."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def channels(outputs: int, inputs: int) -> str:
    """Return the size of a system in words, such as "1 output and 2 inputs"."""
    return f"{counted(outputs, 'output')} and {counted(inputs, 'input')}"


def agreeing(count: int, singular: str, plural: str) -> str:
    """Return `singular` if the count is 1, and otherwise `plural`."""
    return singular if count == 1 else plural
