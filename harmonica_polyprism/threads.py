"""
Threads, progress and Ctrl-C for all engines.

Kernels are serial and release the GIL, and Python threads share the work out. So no loop has a
parallel twin, and concurrent calls are safe whichever threading layer Numba has.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numba
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
Advance = Callable[[float], None]

_worker = threading.local()


def thread_count(parallel: bool) -> int:
    """How many threads to use: as for Harmonica, ``numba.set_num_threads`` decides."""
    return int(numba.get_num_threads()) if parallel else 1


@contextmanager
def progress(show: bool, description: str) -> Iterator[Advance]:
    """Give a function that any thread calls with the fraction of the work it has just done."""
    if not show:
        yield lambda fraction: None
        return
    from tqdm.auto import tqdm

    layout = "{l_bar}{bar}| [{elapsed}<{remaining}]"
    lock = threading.Lock()
    with tqdm(total=1.0, desc=description, bar_format=layout) as bar:

        def advance(fraction: float) -> None:
            with lock:
                bar.update(min(fraction, 1.0 - bar.n))

        yield advance
        advance(1.0)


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
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        min(threads, len(tasks)), "polyprism", setattr, (_worker, "abandoned", abandoned)
    )
    try:
        return list(pool.map(function, tasks))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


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
