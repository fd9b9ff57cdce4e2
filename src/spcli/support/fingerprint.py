"""A digest of everything that a kernel's machine code is made from.

numba freezes the constants that a kernel reads, and compiles in the functions that it calls. So the digest follows
the live objects that the code names, however they were imported. An edit to anything else leaves it unchanged.
"""

import enum
import hashlib
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def fingerprint(function: Any) -> bytes:
    return digest(_Walk(function).parts(function))


def closure_fingerprint(function: Any) -> bytes:
    """Of the values that a factory has bound so far."""
    return digest(_Walk(function).parts(_bound_values(function)))


def digest(parts: Iterable[object]) -> bytes:
    total = hashlib.blake2b(digest_size=16)
    for part in parts:
        data = part if isinstance(part, bytes) else str(part).encode(errors="backslashreplace")
        total.update(len(data).to_bytes(8) + data)
    return total.digest()


class _Walk:
    """Goes into the kernel's own package and this one. What libraries define is known by its name."""

    def __init__(self, root: Any) -> None:
        self._packages = {_package(root.__module__), _package(__name__)}
        self._seen: dict[object, int] = {}

    def parts(self, value: Any, attributes: tuple[str, ...] = ()) -> Iterator[object]:
        """`attributes` are the names that the code may look up on the value."""
        if hasattr(value, "__wrapped__"):  # another kernel, or an intrinsic
            yield from self.parts(value.__wrapped__)
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_names, value.co_varnames, value.co_argcount)
            yield from self.parts(value.co_consts)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if _package(value.__name__) in self._packages and self._is_new((value, attributes)):
                yield from self._named(vars(value), attributes)
        elif isinstance(value, type):
            yield from (value.__module__, value.__qualname__, getattr(value, "_fields", ()))
            yield from self.parts(getattr(value, "_field_defaults", None))
            yield [(member.name, member.value) for member in value] if issubclass(value, enum.Enum) else ""
        elif isinstance(value, np.ndarray):
            yield from (value.dtype, value.shape, value.strides, value.tobytes())
        elif isinstance(value, tuple | list | dict):
            yield from (len(value), getattr(value, "_fields", ()))
            for item in value.items() if isinstance(value, dict) else value:
                yield from self.parts(item)
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        else:
            yield _ADDRESS.sub("", repr(value))

    def _function(self, function: FunctionType) -> Iterator[object]:
        yield from (function.__module__, function.__qualname__)
        if _package(function.__module__) not in self._packages:
            return
        if not self._is_new(function):
            yield self._seen[function]
            return
        options = getattr(function, "jit_options", None)
        yield from self.parts((function.__code__, function.__defaults__, function.__kwdefaults__, options))
        names = _names(function.__code__)
        for value in _bound_values(function):
            yield from self.parts(value, names)
        yield from self._named(function.__globals__, names)
        module = sys.modules.get(function.__module__)
        if module and self._is_new(module) and _extends_numba(module):
            # What it registers, such as an operator, reaches a kernel without being named there.
            yield Path(module.__file__ or "").read_bytes()
            yield from self._named(vars(module), tuple(name for name in vars(module) if not name.startswith("__")))

    def _named(self, namespace: dict[str, Any], names: tuple[str, ...]) -> Iterator[object]:
        for name in names:
            if name in namespace:
                yield name
                yield from self.parts(namespace[name], names)

    def _is_new(self, key: object) -> bool:
        count = len(self._seen)
        return self._seen.setdefault(key, count) == count


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return tuple(dict.fromkeys((*code.co_names, *inner)))


def _bound_values(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # the factory binds it later
            values.append(None)
    return values


def _extends_numba(module: ModuleType) -> bool:
    homes = (
        value.__name__ if isinstance(value, ModuleType) else value.__module__
        for value in vars(module).values()
        if isinstance(value, ModuleType | FunctionType)
    )
    return any(_package(home) == "numba" for home in homes)
