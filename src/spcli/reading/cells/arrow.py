"""Move columns between Python, numpy and Arrow. pyarrow's own converters import pandas, which takes a second."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spcli.support.arrays import Bools, Ints

Cells: TypeAlias = Any
"""An Arrow array of strings, with no nulls."""


def from_strings(texts: Sequence[str]) -> Cells:
    joined = "".join(texts)
    sizes = map(len, texts if joined.isascii() else (text.encode(errors="replace") for text in texts))
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(sizes, np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def to_numpy(array: Any) -> NDArray[Any]:
    """A read-only view of numbers that have no nulls."""
    dtype = np.dtype(str(array.type))
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def to_mask(flags: Any) -> Bools:
    return to_numpy(flags.cast(pa.uint8())).astype(bool)


def matching(cells: Cells, pattern: str) -> Bools:
    return to_mask(pc.match_substring_regex(cells, pattern))


def is_blank(cells: Cells) -> Bools:
    return to_numpy(pc.binary_length(cells)) == 0


def taken(array: Any, rows: NDArray[Any]) -> Any:
    """`array[rows]`, for indices or a mask."""
    indices = np.ascontiguousarray(np.flatnonzero(rows) if rows.dtype == bool else rows, np.int64)
    return array.take(pa.Array.from_buffers(pa.int64(), len(indices), [None, pa.py_buffer(indices)]))


def distinct(cells: Cells) -> tuple[Cells, Ints]:
    """The distinct texts, and each row's position among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary, to_numpy(encoded.indices).astype(np.int64)
