"""The cores and memory this process may use, and threads to use the cores with."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from spcli.errors import InputError
from spcli.support.blas import one_blas_thread
from spcli.support.control_groups import core_quota, memory_limit

Result = TypeVar("Result")

MAX_THREADS = 256
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def available_cores() -> int:
    """Cores this process may run on, within its container's or job's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, math.ceil(core_quota() or cores))


@cache
def memory_budget() -> int:
    """Bytes that one computation may plan to use: half of the machine's, the container's or the job's memory."""
    import psutil

    return int(min(psutil.virtual_memory().total, memory_limit() or math.inf) // 2)


def require_memory(size: float, what: str, fix: str) -> None:
    """Refuse work of `size` bytes, before allocating it, if it is over the budget."""
    if size > memory_budget():
        raise InputError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, over the limit of "
            f"{memory_budget() / 1e9:.1f} GB (half of what this machine or job has); {fix}"
        )


def thread_count() -> int:
    return _threads.get() or available_cores()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run the block on `count` threads; None keeps the current choice, by default every core."""
    if count is not None and not 1 <= count <= MAX_THREADS:
        raise InputError(f"threads: {count} is out of range; use 1 to {MAX_THREADS}")
    with _counting_on(count or _threads.get()), one_blas_thread:
        yield


@contextmanager
def _counting_on(count: int | None) -> Iterator[None]:
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child cannot use its parent's threads."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="spcli")


def in_parallel(task: Callable[[int], Result], count: int) -> list[Result]:
    """Return `[task(0), ..., task(count - 1)]`, computed on the current number of threads.

    Tasks must release the GIL to gain anything. Keep each short: an interrupt waits for those running.
    """
    if count == 1:
        return [task(0)]
    results: dict[int, Result] = {}
    waiting = iter(range(count))

    def drain() -> None:
        try:
            with _counting_on(1):
                for index in waiting:
                    results[index] = task(index)
        finally:
            # After a failure or an interrupt, leave the other threads nothing to start.
            for _ in waiting:
                pass

    others = [_pool(os.getpid()).submit(drain) for _ in range(min(thread_count(), count) - 1)]
    try:
        drain()
    finally:
        # A thread that has not woken yet has nothing left to do.
        others = [other for other in others if not other.cancel()]
        wait(others)
    for other in others:
        other.result()
    return [results[index] for index in range(count)]
