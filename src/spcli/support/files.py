"""Read a file's bytes within a limit, and tell when it has changed."""

import hashlib
import os
import stat
import time
from pathlib import Path
from typing import NamedTuple

from spcli.errors import InputError

# Some file systems keep times to two seconds, so a second write that soon can leave them unchanged.
_CLOCK_GRAIN_SECONDS = 2.0


class Version(NamedTuple):
    """A file as it is now: a cache key that changes when the file does."""

    path: str
    fingerprint: tuple[object, ...]


def size_in_words(size: int) -> str:
    return f"{size / 10**6:,.4g} MB" if size < 10**9 else f"{size / 10**9:,.4g} GB"


def anchored(path: str, folder: Path) -> Path:
    """`path` from `folder`. Backslashes separate folders on every system, unless a file is really so named."""
    written = (folder / path).absolute()
    if "\\" not in path or os.path.exists(written):  # noqa: PTH110 (Path.exists raises on impossible names)
        return written
    return (folder / path.replace("\\", "/")).absolute()


def read_bytes(path: Path, max_bytes: int, fix: str = "check the path") -> bytes:
    too_large = f"larger than the limit of {size_in_words(max_bytes)}; check that it is the right file, or trim it"
    try:
        status = path.stat()
        if status.st_size > max_bytes:
            raise InputError(too_large, source=str(path))
        with path.open("rb") as stream:
            content = stream.read(status.st_size if stat.S_ISREG(status.st_mode) else max_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); {fix}", source=str(path)) from None
    if len(content) > max_bytes:
        raise InputError(too_large, source=str(path))
    return content


def current_version(path: Path, max_bytes: int) -> Version | None:
    """None if `path` is not a regular file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    just_written = abs(time.time() - status.st_mtime) < _CLOCK_GRAIN_SECONDS
    digest = hashlib.sha256(read_bytes(path, max_bytes)).digest() if just_written else None
    return Version(str(path), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, digest))
