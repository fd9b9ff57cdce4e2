"""Finished tasks, on disk. SQLite makes each write whole or absent, whatever kills the process."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from spcli.errors import InputError
from spcli.scenario.loading import input_files
from spcli.scenario.schema import Scenario
from spcli.storage.files import prepare_folder
from spcli.storage.outputs import LOCK_NAME, STORE_NAME, WORKING_FILES, protect_inputs


class Outcome(NamedTuple):
    result: bytes = b""
    error: str | None = None


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def get(self, key: bytes) -> Outcome | None:
        row = self._connection.execute("SELECT result, error FROM finished WHERE key = ?", (key,)).fetchone()
        return Outcome(*row) if row else None

    def put(self, key: bytes, outcome: Outcome) -> None:
        self._connection.execute("INSERT OR REPLACE INTO finished VALUES (?, ?, ?)", (key, *outcome))


def store_folder(output: str | os.PathLike[str] | None, scenario: Scenario, policies: object = None) -> Path | None:
    """A function's `output`, once it is known that a store there changes no input."""
    if output is None:
        return None
    protect_inputs(input_files(scenario, policies), Path(output), WORKING_FILES)
    return Path(output)


@contextmanager
def open_store(folder: Path | None) -> Iterator[Store]:
    """The folder's store, locked against other runs; with no folder, one that lasts as long as the block."""
    if folder is None:
        with closing(_connect("")) as connection:
            yield Store(connection)
        return
    lock = FileLock(prepare_folder(folder) / LOCK_NAME)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            "another run is using this folder; wait for it, or choose another --output", source=str(folder)
        ) from None
    try:
        with closing(_connect_or_restart(folder / STORE_NAME)) as connection:
            yield Store(connection)
    except sqlite3.Error as error:
        fix = "make room" if isinstance(error, sqlite3.OperationalError) else f"delete {STORE_NAME}"
        raise InputError(
            f"cannot keep results here ({error}); {fix}, and the same command resumes", source=str(folder)
        ) from None
    finally:
        lock.release()


def _connect_or_restart(path: Path) -> sqlite3.Connection:
    try:
        return _connect(path)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        logging.getLogger("spcli").warning("%s is damaged, so earlier work is done again", path)
        path.unlink()
        return _connect(path)


def _connect(path: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None)
    try:
        # An exclusive lock lets the write-ahead log do without shared memory, which network disks lack.
        connection.executescript(
            """
            PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
            CREATE TABLE IF NOT EXISTS finished (key BLOB PRIMARY KEY, result BLOB, error TEXT);
            CREATE INDEX IF NOT EXISTS failures ON finished (key) WHERE error IS NOT NULL;
            DELETE FROM finished WHERE error IS NOT NULL;  -- the cause may have gone, so try again
            """
        )
    except sqlite3.Error:
        connection.close()
        raise
    return connection
