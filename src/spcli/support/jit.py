"""The one way kernels are compiled.

Kernels release the GIL and are spread over cores by `spcli.support.machine.in_parallel`, not by `prange`: that is
safe after a fork and under a caller's own threads, and it compiles faster.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from spcli.support.fingerprint import closure_fingerprint
from spcli.support.kernel_cache import keep_on_disk
from spcli.support.linking import OwnCopies

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also assume that nothing is infinite, which breaks sentinels and isfinite.
FASTMATH = {"contract", "reassoc", "nsz", "arcp"}


def _without_runtime() -> dict[str, bool]:
    """Without numba's runtime a kernel cannot allocate, and is spared counting references to its arrays.

    The option is private. On a numba that lacks it kernels are slower, and give the same results.
    """
    try:
        from numba.core.compiler import Flags
        from numba.core.registry import cpu_target

        cpu_target.options.parse_as_flags(flags := Flags(), {"_nrt": False})
        return {"_nrt": False} if flags.nrt is False else {}
    except Exception:
        return {}


_OPTIONS = {"fastmath": FASTMATH, "error_model": "numpy", **_without_runtime()}


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the machine code on disk. A kernel fills its caller's buffers."""
    dispatcher = numba.njit(**_prepared(function, nogil=True, pipeline_class=OwnCopies))(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        keep_on_disk(dispatcher, function)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """A helper that only kernels call."""
    return cast(Function, register_jitable(**_prepared(function))(function))


def inlined(function: Function) -> Function:
    """A subroutine that is always compiled into its callers."""
    return cast(Function, register_jitable(**_prepared(function, forceinline=True))(function))


def _prepared(function: Any, **own: object) -> dict[str, Any]:
    """The function's options. They are also noted on it, where its fingerprint finds them."""
    if function.__closure__:
        # Machine code is linked by name, so the functions that one factory makes must not share one.
        function.__qualname__ += f"_{closure_fingerprint(function).hex()}"
    function.jit_options = _OPTIONS | own
    return dict(function.jit_options)


@cache
def _announce_compiling() -> None:
    logging.getLogger("spcli").info("Compiling the numerical kernels; later runs start at once.")


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__.startswith("spcli."):
            _announce_compiling()

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())
