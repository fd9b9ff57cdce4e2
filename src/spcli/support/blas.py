"""Hold BLAS to one thread while spcli computes. The engines bring their own threads; BLAS's would spin against them."""

import os
import sys
import threading
from functools import lru_cache
from typing import Any

_VARIABLE = "OPENBLAS_NUM_THREADS"


class _OneThread:
    """BLAS's setting is the whole process's, so the first caller in sets it and the last one out puts it back."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._counts: dict[str, int] = {}
        self._variable: str | None = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                libraries = _libraries(len(sys.modules))
                self._counts = {library.filepath: library.num_threads for library in libraries}
                for library in libraries:
                    library.set_num_threads(1)
                # scipy has a BLAS of its own, which may be loaded later and then reads this.
                self._variable, os.environ[_VARIABLE] = os.environ.get(_VARIABLE), "1"
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if self._callers:
                return
            if self._variable is None:
                os.environ.pop(_VARIABLE, None)
            else:
                os.environ[_VARIABLE] = self._variable
            usual = max(self._counts.values(), default=1)
            for library in _libraries(len(sys.modules)):
                library.set_num_threads(self._counts.get(library.filepath, usual))


@lru_cache(maxsize=1)
def _libraries(imported_modules: int) -> list[Any]:
    """The search takes milliseconds, and only an import can change its answer."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


one_blas_thread = _OneThread()
