"""Issue our warnings at the user's line, and filter those of dependencies in one thread only."""

from __future__ import annotations

import inspect
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DisagreementWarning(UserWarning):
    """Two figures contradict each other beyond rounding, which is a bug in controlmr."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's code that led here."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class _ThisThread:
    """A stand-in for a warning filter's regular expression that matches by thread.

    It matches every message of the thread that made it, until `thread` is set to None.
    """

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: str) -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def filtered(action: str = "ignore", category: type[Warning] = Warning) -> Iterator[None]:
    """Apply an action to this thread's warnings.

    `warnings.catch_warnings` swaps the whole list of filters, so two threads can leave one behind
    for good. This adds one entry and removes it, and a stray copy of the entry matches nothing.
    """
    scope, filters = _ThisThread(), warnings.filters
    entry: Any = (action, scope, category, None, 0)
    filters.insert(0, entry)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        scope.thread = None
        with suppress(ValueError):
            filters.remove(entry)  # type: ignore[attr-defined]
