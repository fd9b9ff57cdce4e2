"""Where tasks run on this machine: in processes, or in threads where none can be started."""

import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any, Protocol

from spcli.support.machine import memory_budget

# In bytes: what the engines' caches can hold, and loky's own limit.
WORKER_GROWTH, LEAST_WORKER_GROWTH = 1.2e9, 3e8


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def check(self) -> None:
        """Called now and then while tasks are awaited. Cancel those that can no longer finish, or raise."""

    def close(self) -> None:
        """Stop at once, abandoning what runs."""


class LocalPool:
    """One single-threaded process a core. loky's need no `__main__` guard in the caller's script."""

    def __init__(self, processes: int) -> None:
        self.slots = processes
        self._processes: Any = None
        self._threads: ThreadPoolExecutor | None = None
        if multiprocessing.current_process().daemon:
            self._use_threads("a daemon process may have no children")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._threads:
            return self._threads.submit(function, *arguments)
        try:
            self._processes = self._processes or _start_processes(self.slots)
            return self._processes.submit(function, *arguments)
        except BrokenExecutor:
            self.close()
        # No semaphores, no room for another process, or a task queue's own kind of daemon.
        except (OSError, NotImplementedError, AssertionError) as error:
            self.close()
            self._use_threads(str(error))
        return self.submit(function, *arguments)

    def _use_threads(self, reason: str) -> None:
        logging.getLogger("spcli").warning("cannot start processes (%s); using threads, which can be slower", reason)
        self._threads = ThreadPoolExecutor(self.slots, thread_name_prefix="spcli-task")

    def check(self) -> None:
        """loky itself fails the tasks of a worker that dies."""

    def close(self) -> None:
        if self._processes:
            self._processes.shutdown(kill_workers=True)
            self._processes = None
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)


def _start_processes(count: int) -> Any:
    from loky import ProcessPoolExecutor

    # loky renews a worker that has grown. That loses no result, but caches are slow to build again, so it gets room.
    warnings.filterwarnings("ignore", "A worker was restarted|A worker stopped", module="loky")
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    room = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(max(min(WORKER_GROWTH, memory_budget() / count), LEAST_WORKER_GROWTH))}
    return ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread | room)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C and warnings about the machine to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("spcli").setLevel(logging.ERROR)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
