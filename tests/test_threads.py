"""BLAS is serial within our calls and as it was after them, whichever threads make them."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from harmonica_polyprism.threads import serial_blas


def blas_threads():
    """Of the libraries whose limit holds for the whole process."""
    return {i["num_threads"] for i in threadpool_info() if i.get("threading_layer") == "pthreads"}


def threads_within():
    with serial_blas:
        return blas_threads()


@pytest.fixture
def other_thread():
    """Run a function in a thread that stays alive, as Dask's do. BLAS starts on three threads."""
    if not blas_threads():
        pytest.skip("BLAS has a limit for each thread here")
    with ThreadPoolExecutor(1) as setter:
        original = setter.submit(threadpool_limits, 3, "blas").result()
    assert blas_threads() == {3}
    with ThreadPoolExecutor(1) as pool:
        yield lambda function: pool.submit(function).result()
    with ThreadPoolExecutor(1) as setter:
        setter.submit(original.restore_original_limits).result()


def test_threads_take_turns(other_thread):
    assert [threads_within(), other_thread(threads_within), threads_within()] == [{1}] * 3
    assert blas_threads() == {3}


def test_the_last_call_to_end_restores_the_limit(other_thread):
    with serial_blas:
        other_thread(serial_blas.__enter__)
    during = blas_threads()
    other_thread(serial_blas.__exit__)
    assert (during, blas_threads()) == ({1}, {3})
