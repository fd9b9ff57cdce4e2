"""Standard output and error that may be closed, full, or a pipe that nobody reads any more."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO


class OutputError(Exception):
    """Standard output failed. Not an OSError, which the libraries in between would each handle in their own way."""

    def __init__(self, cause: OSError) -> None:
        super().__init__(cause.strerror or str(cause))
        self.reader_left = isinstance(cause, BrokenPipeError)


class _Guarded:
    """After its first failure a stream writes to nowhere, so that Python's own last flush cannot fail too."""

    def __init__(self, stream: TextIO, essential: bool) -> None:
        self._stream, self._essential = stream, essential

    def write(self, text: str) -> int:
        # Libraries write nothing to learn whether a stream takes text, and swallow any error from that.
        if text != "":
            self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._essential:
                raise OutputError(error) from None


@contextmanager
def guarded_streams() -> Iterator[None]:
    """A failure of standard output raises OutputError. One of standard error is ignored: the work goes on."""
    output, errors = sys.stdout or _refusing(), sys.stderr or _refusing()
    if isinstance(output, io.TextIOWrapper):
        output.reconfigure(errors="backslashreplace")
    sys.stdout, sys.stderr = _Guarded(output, essential=True), _Guarded(errors, essential=False)
    try:
        yield
    finally:
        sys.stderr.flush()
        sys.stdout, sys.stderr = output, errors


def _refusing() -> TextIO:
    """In place of a closed stream. It takes the free descriptor, which would otherwise go to a file of results."""
    descriptor = os.open(os.devnull, os.O_RDONLY)
    os.set_inheritable(descriptor, True)
    return os.fdopen(descriptor, "w", errors="backslashreplace")
