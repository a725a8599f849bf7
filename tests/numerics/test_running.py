import threading
from contextlib import contextmanager

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from controlmr.numerics.running import one_thread, process_wide


def overlap(manager, look):
    """Enter here, enter in a second thread, leave here, leave there: what `look` saw on the way."""
    entered, may_leave = threading.Event(), threading.Event()

    def second_call():
        with manager():
            entered.set()
            may_leave.wait(60)

    second = threading.Thread(target=second_call)
    with manager():
        second.start()
        entered.wait(60)
        seen = [look()]
    seen.append(look())
    may_leave.set()
    second.join()
    return [*seen, look()]


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_calls_that_overlap_in_threads_restore_the_number_of_blas_threads():
    with threadpool_limits(2):
        if (before := blas_threads()) <= {1}:
            pytest.skip("this BLAS has no threads")
        during, _, after = overlap(one_thread, blas_threads)
    assert (during, after) == ({1}, before)


def test_an_exception_restores_the_number_of_blas_threads():
    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyError), one_thread():
            raise KeyError
        assert blas_threads() == before


def test_a_process_wide_setting_holds_until_its_last_user_leaves():
    state = {"level": "loud"}

    @process_wide
    @contextmanager
    def quiet():
        before, state["level"] = state["level"], "quiet"
        yield
        state["level"] = before

    assert overlap(quiet, lambda: state["level"]) == ["quiet", "quiet", "loud"]
