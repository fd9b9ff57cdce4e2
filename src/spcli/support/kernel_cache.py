"""Kernels' machine code on disk, in the folder that numba chooses.

numba's own cache misses an edit to another file, trusts a damaged one, and imports its whole compiler before it
reads anything. This one takes its place on the dispatcher. That leans on numba's internals, so every failure here,
of the disk or of a numba built otherwise, ends the same way: the kernel is compiled again.
"""

import logging
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np

from spcli.support.fingerprint import digest, fingerprint

_DIGEST_BYTES = 16
_SETTINGS_THAT_CHANGE_CODE = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT")
_RUNTIME_SYMBOLS = b"NRT_"

_DAMAGED = "a file of compiled kernels in %s is damaged, so they are compiled again"
_UNWRITABLE = "cannot keep compiled kernels (%s), so every run compiles them; set NUMBA_CACHE_DIR to a folder with room"
_UNKNOWN_NUMBA = "cannot keep compiled kernels with numba %s, so every run compiles them; results are not affected"
_warned: set[str] = set()


def keep_on_disk(dispatcher: Any, function: Any) -> None:
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = KernelCache(function)
    else:
        _warn_once(_UNKNOWN_NUMBA, numba.__version__)


class KernelCache:
    """A file for each signature and processor: a checksum of the rest, the source's fingerprint, and the code."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        """The compiled kernel, or None for numba to compile it."""
        try:
            return self._load(*arguments)
        except Exception as error:
            _explain(error)
            return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        try:
            self._save(*arguments)
        except Exception as error:
            _explain(error)

    def flush(self) -> None:
        """numba calls this before it recompiles, which it does only on request."""

    @property
    def cache_path(self) -> str:
        return str(self._serialiser.locator.get_cache_path())

    @cached_property
    def _serialiser(self) -> Any:
        from numba.core.caching import CompileResultCacheImpl

        try:
            return CompileResultCacheImpl(self._function)
        except RuntimeError:
            raise OSError("no cache folder is writable") from None

    def _path(self, signature: Any, codegen: Any) -> Path:
        settings = [os.environ.get(name) for name in _SETTINGS_THAT_CHANGE_CODE]
        variant = digest([*_described(signature), codegen.magic_tuple(), sys.version_info[:2], settings])
        name = self._function.__qualname__.replace("<locals>.", "").replace("<lambda>", "lambda")
        return Path(self.cache_path) / f"{self._function.__module__.rpartition('.')[2]}.{name}.{variant.hex()}.nbc"

    def _stamp(self) -> bytes:
        return digest([fingerprint(self._function), numba.__version__, np.__version__, sys.version])

    def _load(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, stamped = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if checksum != digest([stamped]):
            _warn_once(_DAMAGED, path.parent)
            return None
        if not stamped.startswith(self._stamp()):
            return None
        if _RUNTIME_SYMBOLS in stamped:
            # This starts numba's runtime. It also imports the compiler and scipy: a fifth of a spectral run.
            context.refresh()
        return self._serialiser.rebuild(context, pickle.loads(stamped[_DIGEST_BYTES:]))

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if not self._serialiser.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        stamped = self._stamp() + dumps(self._serialiser.reduce(compiled))
        draft = path.with_name(f".{uuid.uuid4().hex}")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(digest([stamped]) + stamped)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _described(kind: Any) -> Iterator[object]:
    """A numba type's own name leaves out a named tuple's fields, whose order the machine code depends on."""
    yield from (kind, getattr(kind, "fields", ""), getattr(kind, "instance_class", ""))
    for member in kind if isinstance(kind, tuple) else getattr(kind, "types", ()):
        yield from _described(member)


def _explain(error: Exception) -> None:
    if isinstance(error, OSError):
        _warn_once(_UNWRITABLE, error.strerror or error)
    else:
        _warn_once(_UNKNOWN_NUMBA, numba.__version__)


def _warn_once(message: str, detail: object) -> None:
    if message not in _warned:
        _warned.add(message)
        logging.getLogger("spcli").warning(message, detail)
