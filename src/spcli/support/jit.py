"""The one way kernels are compiled.

Kernels release the GIL and are spread over cores by `spcli.support.machine.in_parallel`, not by `prange`: that is
safe after a fork and under a caller's own threads, and it compiles faster.
"""

import logging
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also assume that nothing is infinite, which breaks sentinels and isfinite.
FASTMATH = {"contract", "reassoc", "nsz", "arcp"}

_log = logging.getLogger("spcli")


# Without numba's runtime a kernel cannot allocate, and does not count references to its arrays.
_OPTIONS = {"fastmath": FASTMATH, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the machine code on disk. A kernel fills its caller's buffers."""
    # numba's cache misses a change in a callee's file, but it does file code under the function's name.
    function.__qualname__ += f"_{_source_digest(function.__module__):08x}"
    try:
        return cast(Function, _loading_quickly(numba.njit(cache=True, nogil=True, **_OPTIONS)(function)))
    except RuntimeError:
        _warn_uncached()
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _loading_quickly(dispatcher: Any) -> Any:
    """Before it reads its cache numba imports its whole compiler, and scipy: a fifth of a spectral run.

    Kernels without numba's runtime need none of that. On a numba whose cache is built otherwise, nothing changes.
    """
    cache = getattr(dispatcher, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload
    return dispatcher


def subroutine(function: Function) -> Function:
    """A helper that only kernels call."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A subroutine that is always compiled into its callers."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


@cache
def _source_digest(module: str) -> int:
    """A checksum of a module that holds compiled code, and of all such modules that it imports from."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    if b"from spcli.support.jit import" not in source and b"from numba" not in source:
        return 0
    imported = re.findall(rb"^from (spcli\.[\w.]+) import", source, re.MULTILINE)
    return zlib.crc32(source + repr([_source_digest(name.decode()) for name in imported]).encode())


@cache
def _warn_uncached() -> None:
    _log.warning("no writable cache folder, so every run compiles again; set NUMBA_CACHE_DIR to one")


@cache
def _announce_compiling() -> None:
    _log.info("Compiling the numerical kernels; later runs start at once.")


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith("spcli."):
            _announce_compiling()

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())
