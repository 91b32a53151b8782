"""
Threads, progress and Ctrl-C for all engines.

Kernels are serial and release the GIL, and Python threads share the work out. So no loop has a
parallel twin, and concurrent calls are safe whichever threading layer Numba has.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numba

Task = TypeVar("Task")
Result = TypeVar("Result")
Advance = Callable[[float], None]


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


def run_tasks(
    function: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> list[Result]:
    """
    Call ``function`` on each task and return the results in order.

    An error or Ctrl-C drops the tasks that have not started, so keep each well under a second.
    """
    if threads <= 1 or len(tasks) <= 1:
        return [function(task) for task in tasks]
    pool = ThreadPoolExecutor(min(threads, len(tasks)), thread_name_prefix="polyprism")
    try:
        return list(pool.map(function, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
