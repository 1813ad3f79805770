"""Run work in threads that can be told to stop.

Python handles a signal only in the main thread, and only between kernels. So long work runs in
other threads while the main one waits. If the wait is interrupted, a flag tells the work to stop.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from solvers.base.arrays import BoolArray

Answer = TypeVar("Answer")
WAKE_SECONDS = 0.1  # Not every system ends a wait when a signal comes.


class _ThisThread(threading.local):
    stop: BoolArray = np.zeros(1, np.bool_)  # Never set, unless `in_threads` runs the thread.


this_thread = _ThisThread()


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def in_threads(jobs: Sequence[Callable[[], Answer]], threads: int) -> list[Answer]:
    """Return the answers in order. An error or an interrupt stops the jobs that are left."""
    stop = np.zeros(1, np.bool_)
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(this_thread, "stop", stop))
    try:
        futures = [pool.submit(copy_context().run, job) for job in jobs]
        return [_awaited(future) for future in futures]
    finally:
        stop[0] = True
        pool.shutdown(wait=False, cancel_futures=True)


def _awaited(future: Future[Answer]) -> Answer:
    while not future.done():
        wait([future], WAKE_SECONDS)
    return future.result()


def leave_if_stopped() -> None:
    """End a job of `in_threads` whose answer is no longer wanted. Call it in every long loop."""
    if this_thread.stop[0]:
        raise CancelledError
