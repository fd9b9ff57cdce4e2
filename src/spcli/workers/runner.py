"""Run tasks that are not finished yet, and keep each result as it comes."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from spcli.errors import InputError
from spcli.support.machine import thread_count, using_threads
from spcli.support.progress import Progress
from spcli.workers.cluster import ClusterPool
from spcli.workers.keys import build_digest
from spcli.workers.pools import LocalPool, Pool
from spcli.workers.store import Outcome, Store, open_store

# A task whose worker dies is tried again, alone, this many times.
RETRIES = 2
# Starting processes takes about as long as this many quick tasks.
FEW_TASKS = 4
# While tasks run, the pool is asked this often whether they still can.
CHECK_SECONDS = 1.0


class Task(NamedTuple):
    key: bytes
    function: Callable[..., bytes]
    """Importable by name, so that a worker can find it."""
    arguments: tuple[Any, ...]


def attempt(task: Task) -> Outcome:
    """One task's failure is its own: the others go on."""
    try:
        return Outcome(task.function(*task.arguments))
    except InputError as error:
        return Outcome(error="; ".join(error.problems))
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")


def _attempt_on_worker(digest: bytes, *task: Any) -> Outcome:
    if digest != build_digest():
        return Outcome(error="spcli was changed or upgraded during the run; run the command again")
    with using_threads(1):
        return attempt(Task(*task))


class Runner:
    def __init__(self, store: Store, scheduler: str | None, progress: Progress, timeout: float | None = None) -> None:
        self.store, self._progress = store, progress
        self._pool: Pool | None = ClusterPool(scheduler, timeout) if scheduler else None
        self._label, self._total, self._done = "", 0, 0
        self._computed = 0

    def expect(self, label: str, total: int) -> None:
        """Say how many tasks the coming calls of `run` hold in all."""
        self._label, self._total, self._done = label, total, 0

    def run(self, tasks: Iterable[Task]) -> None:
        """Afterwards the store has an outcome for every task. They are taken a few at a time."""
        running: dict[Future[Outcome], Task] = {}
        for task in tasks:
            if self.store.get(task.key):
                self._done += 1
            elif pool := self._pool_for_next():
                while len(running) >= 2 * pool.slots:
                    self._collect(pool, running)
                running[pool.submit(_attempt_on_worker, build_digest(), *task)] = task
            else:
                self._keep(task, attempt(task))
        while running and self._pool:
            self._collect(self._pool, running)

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def _pool_for_next(self) -> Pool | None:
        """The first task runs here, which compiles the kernels once for every worker."""
        worthwhile = self._computed and thread_count() > 1 and self._total - self._done > FEW_TASKS
        if self._pool is None and worthwhile:
            self._pool = LocalPool(min(thread_count(), self._total - self._done))
        return self._pool

    def _collect(self, pool: Pool, running: dict[Future[Outcome], Task]) -> None:
        """Keep what finishes next. After a loss, wait for the others too, so that each lost task is retried alone."""
        lost: list[Task] = []
        while running:
            for future in _next_finished(pool, list(running)):
                task = running.pop(future)
                if _failure(future):
                    lost.append(task)
                else:
                    self._keep(task, future.result())
            if not lost:
                return
        for task in lost:
            self._keep(task, self._retry(pool, task))

    def _retry(self, pool: Pool, task: Task) -> Outcome:
        for _ in range(RETRIES):
            (future,) = _next_finished(pool, [pool.submit(_attempt_on_worker, build_digest(), *task)])
            if not (reason := _failure(future)):
                return future.result()
        return Outcome(error=f"its worker kept failing ({reason}), perhaps for lack of memory")

    def _keep(self, task: Task, outcome: Outcome) -> None:
        self.store.put(task.key, outcome)
        self._done, self._computed = self._done + 1, self._computed + 1
        self._progress(self._label, self._done, self._total)


def _next_finished(pool: Pool, futures: list[Future[Outcome]]) -> list[Future[Outcome]]:
    while not (finished := [future for future in futures if future.done()]):
        if not wait(futures, CHECK_SECONDS, FIRST_COMPLETED).done:
            pool.check()
    return finished


def _failure(future: Future[Outcome]) -> str | None:
    if future.cancelled():
        return "it left the cluster"
    return type(future.exception()).__name__ if future.exception() else None


@contextmanager
def open_runner(
    folder: Path | None, scheduler: str | None, progress: Progress, scheduler_timeout: float | None = None
) -> Iterator[Runner]:
    """Results are kept in `folder`, from where a later run takes them up; with None they are not kept."""
    with open_store(folder) as store:
        runner = Runner(store, scheduler, progress, scheduler_timeout)
        try:
            yield runner
        finally:
            runner.close()
