"""How long computations run: parallel workers, BLAS threads and the progress bar."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0  # unless the user asked for a bar, it appears only after this long
_blas_lock = threading.Lock()
_bar: ContextVar[Any] = ContextVar("bar", default=None)
_in_a_worker: ContextVar[bool] = ContextVar("in_a_worker", default=False)


@cache
def _pools() -> ThreadpoolController:
    """Return the BLAS libraries that are loaded. Finding them is slow, so it is done once."""
    return ThreadpoolController().select(user_api="blas")


def process_wide(
    setting: Callable[[], AbstractContextManager[Any]],
) -> Callable[[], AbstractContextManager[None]]:
    """Make a context manager that changes a setting of the whole process safe to use in threads.

    Two overlapping uses of a plain context manager each restore the value that they found, so the
    one that ends last can leave the changed value behind. The decorated one counts its users: the
    first to enter makes the change, and the last to leave undoes it.
    """
    lock, undo, users = threading.Lock(), ExitStack(), 0

    @wraps(setting)
    @contextmanager
    def counted() -> Iterator[None]:
        nonlocal users
        with lock:
            if users == 0:
                undo.enter_context(setting())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if users == 0:
                    undo.close()

    return counted


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one BLAS thread, which is faster on small matrices and gives every worker the same bits.

    A call changes and restores only the libraries that it finds with more than one thread. So
    calls that overlap in threads never restore each other's limit of 1. The one that ends last may
    finish with the user's own number of threads.

    `process_wide` cannot be used here: threadpoolctl 3.8 lets only the thread that limited OpenBLAS
    restore it, and with OpenMP each thread has a limit of its own.
    """
    with ExitStack() as undo:
        with _blas_lock:
            threaded = [pool["filepath"] for pool in _pools().info() if pool["num_threads"] != 1]
            undo.enter_context(_pools().select(filepath=threaded).limit(limits=1))
        yield


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int
) -> list[Result]:
    """Return `function(item)` for each item, computed here or by `n_jobs` joblib workers.

    A call from inside a worker starts no further workers. Each item is a step of the progress bar.
    """
    if n_jobs == 1 or len(items) < 2 or _in_a_worker.get():
        results: Iterator[Result] = map(function, items)
    else:
        tasks = (joblib.delayed(_in_worker)(function, item) for item in items)
        results = iter(joblib.Parallel(n_jobs=n_jobs)(tasks))
    if (bar := _bar.get()) is None:
        return list(results)
    bar.total += len(items)
    done = []
    for result in results:
        done.append(result)
        bar.update()
    return done


def _in_worker(function: Callable[[Item], Result], item: Item) -> Result:
    token = _in_a_worker.set(True)
    try:
        with one_thread():
            return function(item)
    finally:
        _in_a_worker.reset(token)


def tick(figure: float | None = None) -> None:
    """Refresh the progress bar, if there is one, and show `figure` as the error so far."""
    if (bar := _bar.get()) is not None:
        if figure is not None:
            bar.set_postfix_str(f"error {figure:.4g}", refresh=False)
        bar.update(0)


@contextmanager
def progress_bar(wanted: bool | None, label: str = "reducing") -> Iterator[None]:
    """Show a progress bar while the block runs, unless one is shown already.

    If `wanted` is None, it appears only on a long run in a terminal or a notebook.
    """
    if wanted is False or _bar.get() is not None or not (wanted or _is_watched()):
        yield
        return
    from tqdm import tqdm

    layout = "{desc} {bar:20} {n}/{total} steps, {elapsed}{postfix}"
    delay = 0 if wanted else _QUIET_SECONDS
    with tqdm(desc=label, total=0, bar_format=layout, delay=delay, leave=False, miniters=0) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def _is_watched() -> bool:
    """Return whether the output goes to a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
