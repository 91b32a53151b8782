"""
Threads and Ctrl-C for all engines.

Kernels are serial and release the GIL, and Python threads share the work out. So no loop has a
parallel twin, and concurrent calls are safe whichever threading layer Numba has.
"""

import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
Lock = TypeVar("Lock")
Advance = Callable[[float], None]

_MOST_THREADS = 1024
_TASKS_PER_THREAD_AND_ROUND = 16
_worker = threading.local()


def held_during_fork(lock: Lock) -> Lock:
    """
    Make a fork wait for a lock, so that no child inherits it from a thread that it does not have.

    Every lock that outlives a call needs this. Its holder must not wait for another such lock.
    """
    held: Any = lock
    _at_fork(before=held.acquire, after_in_parent=held.release, after_in_child=held.release)
    return lock


def _at_fork(**actions: Callable[[], Any]) -> None:
    if hasattr(os, "register_at_fork"):  # Windows has no fork.
        os.register_at_fork(**actions)


def _unlock_cached_properties() -> None:
    """In Python 3.11, all instances share a lock while one computes a cached property."""
    modules = [m for name, m in sys.modules.items() if name.startswith(f"{__package__}.") and m]
    for owner in {v for module in modules for v in vars(module).values() if isinstance(v, type)}:
        for member in vars(owner).values():
            if isinstance(member, functools.cached_property) and "lock" in vars(member):
                vars(member)["lock"] = threading.RLock()


if sys.version_info < (3, 12):
    _at_fork(after_in_child=_unlock_cached_properties)
# Numba takes locks of its own each time it is asked for the number of threads.
_counting = held_during_fork(threading.RLock())


def thread_count(parallel: bool) -> int:
    """How many threads to use: as for Harmonica, ``numba.set_num_threads`` decides."""
    with _counting:
        return int(numba.get_num_threads()) if parallel else 1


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


_at_fork(after_in_child=_pool.cache_clear)  # A child has none of its parent's threads.


def in_rounds(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    threads: int,
    each: int = _TASKS_PER_THREAD_AND_ROUND,
) -> Iterator[Result]:
    """As `run_tasks`, ``each`` for a thread at a time, so that memory stays bounded."""
    waiting = iter(tasks)
    while batch := list(itertools.islice(waiting, threads * each)):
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
        self._lock = held_during_fork(threading.RLock())
        self._users: list[int] = []  # The thread of each call that runs.
        _at_fork(after_in_child=self._forget_other_threads)

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1)
                _release_blas()
            self._users.append(threading.get_ident())

    def __exit__(self, *error: object) -> None:
        with self._lock:
            this = threading.get_ident()
            self._users.remove(this if this in self._users else self._users[-1])
            self._restore_if_unused()

    def _forget_other_threads(self) -> None:
        """In a child, the calls of the parent's other threads never end."""
        if self._users:
            self._users = [user for user in self._users if user == threading.get_ident()]
            self._restore_if_unused()

    def _restore_if_unused(self) -> None:
        if not self._users:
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
