"""Tasks on a dask.distributed cluster. Only workers that have shown the same build of spcli get any."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from pickle import loads
from typing import Any

from spcli.errors import InputError
from spcli.workers.keys import build_digest

TIMEOUT_VARIABLE = "SPCLI_SCHEDULER_TIMEOUT"
DEFAULT_TIMEOUT = 60.0
# How long the scheduler itself may take over its first answer.
CONNECT_SECONDS = 15.0
# Workers come and go, so they are listed again this often.
LISTING_SECONDS = 0.5
# Above dask's default of 0, so that a busy worker says what it runs before it takes other work.
PROBE_PRIORITY = 100

_log = logging.getLogger("spcli")
# These print a traceback when the scheduler goes or a task is cancelled. The pool reports that itself, in a line.
_CLIENT_LOGS = logging.getLogger("distributed.client"), logging.getLogger("tornado.application")


class ClusterPool:
    """Tasks carry their inputs and return their results, so workers need no shared disk."""

    def __init__(self, address: str, timeout: float | None = None) -> None:
        """Give up once there has been no usable worker, or no answer, for `timeout` seconds."""
        self._address, self._timeout = address, _checked_timeout(timeout)
        self._client = _connect(address)
        self._usable: dict[str, int] = {}
        self._refused: dict[str, str] = {}
        self._probes: dict[str, Future[Any]] = {}
        self._allowed: dict[Future[Any], frozenset[str]] = {}
        self._listed = -math.inf
        for log in _CLIENT_LOGS:
            log.addFilter(self._is_no_error)

    @property
    def slots(self) -> int:
        return max(1, sum(self._usable.values()))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self.check()
        future = self._send(function, arguments, workers=list(self._usable))
        self._allowed[future] = frozenset(self._usable)
        return future

    def check(self) -> None:
        if time.monotonic() - self._listed > LISTING_SECONDS:
            self._list_workers()
        if not self._usable:
            self._await_worker()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=min(self._timeout, CONNECT_SECONDS))
        for log in _CLIENT_LOGS:
            log.removeFilter(self._is_no_error)

    def _is_no_error(self, record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    def _list_workers(self) -> dict[str, int]:
        with self._asking():
            present: dict[str, int] = self._client.nthreads(callback_timeout=max(self._timeout, 1.0))
        self._listed = time.monotonic()
        self._usable = {worker: present[worker] for worker in self._usable if worker in present}
        self._refused = {worker: reason for worker, reason in self._refused.items() if worker in present}
        for worker in self._probes.keys() - present.keys():
            self._probes.pop(worker).cancel()
        for worker in present.keys() - self._usable.keys() - self._refused.keys():
            if worker not in self._probes:
                self._probes[worker] = self._send(_working_build, (), [worker], PROBE_PRIORITY)
            elif self._probes[worker].done():
                if reason := _refusal(self._probes.pop(worker)):
                    self._refused[worker] = reason
                    _log.warning("the worker at %s %s, so it gets no tasks", worker, reason)
                else:
                    self._usable[worker] = present[worker]
        self._allowed = {future: workers for future, workers in self._allowed.items() if not future.done()}
        for future, workers in self._allowed.items():
            if workers.isdisjoint(self._usable):
                future.cancel()
        return present

    def _await_worker(self) -> None:
        deadline = time.monotonic() + self._timeout
        # A cluster that scales itself starts workers only for a task that any of them may take.
        demand = self._send(int, ())
        if not self._list_workers():
            _log.warning("the scheduler has no workers; waiting up to %g s for one", self._timeout)
        while not self._usable:
            if time.monotonic() > deadline:
                raise InputError(
                    f"--scheduler: gave up after {self._timeout:g} s, as {self._cause()}, or raise "
                    "--scheduler-timeout; finished work is kept, and the same command resumes"
                )
            time.sleep(LISTING_SECONDS / 5)
            self._list_workers()
        demand.cancel()

    def _cause(self) -> str:
        if self._probes:
            return f"no worker of {self._address} has answered; free one"
        if self._refused:
            reasons = " or ".join(dict.fromkeys(self._refused.values()))
            return f"each worker of {self._address} {reasons}; install this build on them"
        return f"{self._address} has no workers; start one"

    def _send(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        workers: list[str] | None = None,
        priority: int = 0,
    ) -> Future[Any]:
        """As bytes, which the scheduler passes on unread. A worker that cannot read them fails the task, and lives."""
        from cloudpickle import dumps
        from dask import annotate

        with self._asking(), annotate(priority=priority):
            executor = self._client.get_executor(pure=False, workers=workers)
            return executor.submit(loads, dumps(_Call(function, arguments)))

    @contextmanager
    def _asking(self) -> Iterator[None]:
        lost = InputError(f"--scheduler: lost the scheduler at {self._address}; the same command resumes")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except (OSError, RuntimeError, CancelledError):
            raise lost from None


class _Call:
    """Unpickling one makes the call."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return self._call


def _working_build() -> bytes:
    """Runs on a worker, and fails there if the libraries that tasks need are missing."""
    import spcli.pricing
    import spcli.support.jit  # noqa: F401

    return build_digest()


def _refusal(probe: Future[bytes]) -> str | None:
    other_build = "has another build of spcli"
    try:
        return None if probe.result() == build_digest() else other_build
    except Exception as error:
        lacks_our_code = isinstance(error, AttributeError) or "'spcli." in str(error)
        return other_build if lacks_our_code else f"cannot run spcli ({type(error).__name__}: {error})"


def _checked_timeout(given: float | None) -> float:
    name = TIMEOUT_VARIABLE if given is None else "--scheduler-timeout"
    stated = (os.environ.get(TIMEOUT_VARIABLE) or DEFAULT_TIMEOUT) if given is None else given
    with suppress(ValueError):
        if 0 < float(stated) < math.inf:
            return float(stated)
    raise InputError(f"{name}: {stated!r} is not a time; give seconds above 0, such as 600")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs dask.distributed; install the extra: pip install ".[cluster]"') from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler: no scheduler answers at {address} ({error}); check the address") from None
