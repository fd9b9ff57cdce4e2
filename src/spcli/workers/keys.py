"""Name a task by everything that its result depends on, so that a stale result is never found."""

import dataclasses
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from spcli.version import __version__

KEY_BYTES = 16


@cache
def build_digest() -> bytes:
    """The package's version and its source: two builds of one version can differ."""
    digest = hashlib.blake2b(__version__.encode(), digest_size=KEY_BYTES)
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.digest()


def task_key(*inputs: object) -> bytes:
    """Inputs are resolved values, so a changed file changes the key through the numbers read from it."""
    digest = hashlib.blake2b(build_digest(), digest_size=KEY_BYTES)
    for part in _parts(inputs):
        digest.update(len(part).to_bytes(8) + part)
    return digest.digest()


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif dataclasses.is_dataclass(value):
        yield from _parts([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, list | tuple):
        yield b"%d items" % len(value)
        for item in value:
            yield from _parts(item)
    else:
        yield repr(value).encode(errors="backslashreplace")
