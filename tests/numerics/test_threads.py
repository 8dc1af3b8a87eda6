"""The thread pool that the exact solvers share."""

import threading

import pytest

from sklearn_shape.numerics._threads import MIN_THREADED_SIZE, Threads


@pytest.mark.parametrize("n_jobs", [None, 3, -1])
def test_batches_cover_the_range_in_order_on_any_number_of_threads(n_jobs):
    with Threads(n_jobs) as threads:
        batches = threads.run(lambda *given: given, "a", count=10, batch=4)
    assert batches == [("a", 0, 4), ("a", 4, 8), ("a", 8, 10)]


def test_only_large_work_leaves_the_calling_thread_and_no_thread_outlives_the_pool():
    def where(_):
        return threading.current_thread()

    with Threads() as threads:
        (small,) = threads.map(where, [0], MIN_THREADED_SIZE - 1)
        (large,) = threads.map(where, [0], MIN_THREADED_SIZE)
    assert small is threading.current_thread()
    assert not large.is_alive()


def test_an_error_reaches_the_caller_and_cancels_the_rest():
    threads = Threads(2)
    with pytest.raises(ZeroDivisionError), threads:
        threads.run(lambda begin, end: 1 / begin, count=4, batch=1)
    assert threads.cancelled[0]


@pytest.mark.parametrize("n_jobs", [0, 1.5, True, "2"])
def test_a_bad_number_of_threads_is_refused(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be"):
        Threads(n_jobs)
