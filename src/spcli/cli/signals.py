"""End on a request to terminate as on Ctrl-C: workers are stopped, and locks and drafts are cleared."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def orderly_signals() -> Iterator[None]:
    """A signal that the caller has set aside, as `nohup` does, stays so."""
    may_handle = threading.current_thread() is threading.main_thread()
    taken = [number for number in _REQUESTS if may_handle and signal.getsignal(number) is signal.SIG_DFL]
    ending = False

    def end(number: int, _: object) -> None:
        # `timeout` signals the command and then its whole group; the second must not cut the clearing up short.
        nonlocal ending
        if not ending:
            ending = True
            raise SystemExit(128 + number)

    for number in taken:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in () if ending else taken:
            signal.signal(number, signal.SIG_DFL)
