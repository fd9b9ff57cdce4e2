"""Where tasks run: local processes, or a dask.distributed cluster."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Protocol

from spcli.errors import InputError

CONNECT_SECONDS = 15


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def close(self) -> None:
        """Stop at once, abandoning what runs."""


class LocalPool:
    """One single-threaded process a core. loky's need no `__main__` guard in the caller's script."""

    def __init__(self, processes: int) -> None:
        self.slots = processes
        self._executor = self._start()

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        # loky renews a worker that has grown by 300 MB. That is only its caches, and nothing is lost.
        warnings.filterwarnings("ignore", "A worker was restarted|A worker stopped", module="loky")
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        return ProcessPoolExecutor(self.slots, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, *arguments)
        except BrokenExecutor:
            self.close()
            self._executor = self._start()
            return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class ClusterPool:
    """Tasks carry their inputs and return their results, so workers need no shared disk."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs dask.distributed; install the extra: pip install ".[cluster]"'
            ) from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"--scheduler: no scheduler answers at {address} ({error}); check the address") from None
        self._address, self._executor = address, self._client.get_executor(pure=False)
        self._slots, self._counted = 0, -float("inf")
        if not self._client.nthreads():
            logging.getLogger("spcli").warning("the scheduler has no workers yet; waiting for one")

    @property
    def slots(self) -> int:
        """Counted again now and then, since workers come and go."""
        if time.monotonic() - self._counted > 2:
            self._slots, self._counted = max(1, sum(self._ask(self._client.nthreads).values())), time.monotonic()
        return self._slots

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._ask(lambda: self._executor.submit(function, *arguments))

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            if self._client.status == "running":
                return question()
        except (OSError, RuntimeError):
            pass
        raise InputError(f"--scheduler: lost the scheduler at {self._address}; the same command resumes")

    def close(self) -> None:
        self._client.close()
