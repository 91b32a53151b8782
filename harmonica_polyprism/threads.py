"""
Threads, progress and Ctrl-C for all engines.

Kernels are serial and release the GIL, and Python threads share the work out. So no loop has a
parallel twin, and concurrent calls are safe whichever threading layer Numba has.
"""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
Advance = Callable[[float], None]

_MOST_THREADS = 1024
_TASKS_PER_THREAD_AND_ROUND = 16
_SILENT: AbstractContextManager[Advance] = nullcontext(lambda fraction: None)
_worker = threading.local()


def thread_count(parallel: bool) -> int:
    """How many threads to use: as for Harmonica, ``numba.set_num_threads`` decides."""
    return int(numba.get_num_threads()) if parallel else 1


def progress(show: bool, description: str) -> AbstractContextManager[Advance]:
    """Give a function that any thread calls with the fraction of the work it has just done."""
    return _progress_bar(description) if show else _SILENT


@contextmanager
def _progress_bar(description: str) -> Iterator[Advance]:
    from tqdm.auto import tqdm

    layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
    lock = threading.Lock()
    with tqdm(total=1.0, desc=description, bar_format=layout) as bar:

        def advance(fraction: float) -> None:
            with lock:
                bar.update(min(fraction, 1.0 - bar.n))

        yield advance
        advance(1.0)


@contextmanager
def iterations(show: bool, units: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the misfit at the start, and after each iteration."""
    from tqdm.auto import tqdm

    layout, numbers = "{desc} [{elapsed}]", itertools.count()
    with tqdm(desc="iteration 0", bar_format=layout, disable=not show) as bar:
        yield lambda misfit: bar.set_description_str(
            f"iteration {next(numbers)}, misfit {misfit:.3g} {units}"
        )


def part_of(advance: Advance, share: float) -> Advance:
    """Report the progress of a part of the work."""
    return lambda fraction: advance(share * fraction)


def run_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> list[Result]:
    """
    Call ``function`` on each task and return the results in order.

    An error or Ctrl-C drops the tasks that have not started, so keep each well under a second,
    or call `stop_if_abandoned` within it.
    """
    if threads <= 1 or len(tasks) <= 1:
        return [function(task) for task in tasks]
    abandoned, waiting = threading.Event(), iter(enumerate(tasks))
    results: list[Any] = [None] * len(tasks)
    errors: list[BaseException] = []

    def work() -> None:
        before, _worker.abandoned = getattr(_worker, "abandoned", None), abandoned
        try:
            for n, task in waiting:
                stop_if_abandoned()
                results[n] = function(task)
        except BaseException as error:
            errors.append(error)
            abandoned.set()
        finally:
            _worker.abandoned = before

    # The caller works too, so a short sum never waits for another thread to wake.
    helpers: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # Python is shutting down, or can start no more threads.
            helpers += (_pool().submit(work) for _ in range(min(threads, len(tasks)) - 1))
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        abandoned.set()
        wait([helper for helper in helpers if not helper.cancel()])
        raise
    if errors:
        raise next((error for error in errors if not isinstance(error, Exception)), errors[0])
    return results


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Threads are started when none is idle, and kept for the next call."""
    return ThreadPoolExecutor(_MOST_THREADS, "polyprism")


if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_rounds(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """As `run_tasks`, some at a time, so that memory does not grow with their number."""
    waiting = iter(tasks)
    while batch := list(itertools.islice(waiting, threads * _TASKS_PER_THREAD_AND_ROUND)):
        yield from run_tasks(function, batch, threads)


def stop_if_abandoned() -> None:
    """End a long task of `run_tasks` once nobody waits for its result."""
    abandoned = getattr(_worker, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


class _SerialBlas:
    """
    Keep BLAS on one thread while any of our calls runs, in whichever threads they start and end.

    Its products here are small, and its idle threads would spin on the cores that ours need. On
    some processors its round-off also depends on how many threads share a product.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _blas().limit(limits=1)
                _release_blas()
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()
                _release_blas()


@functools.cache
def _blas() -> ThreadpoolController:
    """The BLAS of NumPy and that of SciPy, which importing this package has loaded."""
    return ThreadpoolController().select(user_api="blas")


def _release_blas() -> None:
    """
    Let any thread set the next limit.

    Recent versions of threadpoolctl give OpenBLAS to the thread that sets a limit, and silently
    ignore all others until that thread leaves a ``with`` block. This block changes no limit.
    """
    with _blas().limit(limits=None):
        pass


serial_blas = _SerialBlas()
