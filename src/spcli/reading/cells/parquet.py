"""Parquet files, alone or as a folder of parts."""

import hashlib
from bisect import bisect_left
from itertools import accumulate
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spcli.errors import InputError
from spcli.reading.cells.arrow import from_strings, taken
from spcli.reading.cells.columnar import ColumnarSheet, as_text
from spcli.reading.cells.sheet import Body, Column, Limits, Row, refusing_damage, stacked
from spcli.support.files import read_bytes, size_in_words
from spcli.support.names import listed

MAX_PARTS = 10_000
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# These keep superseded files beside the current ones, so reading them all would count rows twice.
_TABLE_LOGS = ("_delta_log", ".hoodie")


class ParquetSheet(ColumnarSheet):
    """A file, or a folder's parts in order of name. A subfolder called `product=GMDB` gives its rows that column."""

    def __init__(self, contents: dict[Path, bytes], limits: Limits) -> None:
        self._parts, digest = {}, hashlib.sha256()
        for name, content in contents.items():
            if not content.startswith(b"PAR1"):
                raise InputError(f"{name} is not a Parquet file; move it out of the folder, or name one file to read")
            with refusing_damage(_damaged(name)):
                self._parts[name] = pq.ParquetFile(pa.BufferReader(content))
            if name.name:
                digest.update(name.as_posix().encode(errors="replace") + hashlib.sha256(content).digest())
        self.sha256, self._names = digest.hexdigest(), list(contents)
        self._starts = [0, *accumulate(part.metadata.num_rows for part in self._parts.values())]
        first, *others = map(self._labels, contents)
        for name, labels in zip(self._names[1:], others, strict=True):
            if unshared := listed(sorted(set(first) ^ set(labels))):
                fix = "keep only the parts of one table in the folder"
                raise InputError(f"{name} and {self._names[0]} differ in the columns {unshared}; {fix}")
        self.head = [Row(0, first)]
        limits.check_cells(self._starts[-1] * len(first))
        groups = (part.metadata.row_group(at) for part in self._parts.values() for at in range(part.num_row_groups))
        if sum(group.total_byte_size for group in groups) > limits.unpacked_bytes:
            raise InputError(f"unpacks to more than the limit of {size_in_words(limits.unpacked_bytes)}; trim it")

    def body(self, header: Row) -> Body:
        parts = [self._columns(name)[: header.width] for name in self._names]
        return Body(stacked(parts) if parts[1:] else parts[0], np.arange(1, self._starts[-1] + 1))

    def place(self, line: int) -> str:
        part = max(bisect_left(self._starts, line) - 1, 0)
        return f"{self._names[part]}, " * bool(self._names[part].name) + f"row {line - self._starts[part]}"

    def _labels(self, name: Path) -> list[str]:
        own = self._parts[name].schema_arrow.names
        return [*own, *(key for key in _partitions(name) if key not in own)]

    def _columns(self, name: Path) -> list[Column]:
        """In the order of the first part's."""
        labels, every_row = self._labels(name), np.zeros(self._parts[name].metadata.num_rows, np.int64)
        with refusing_damage(_damaged(name)):
            stored = self._parts[name].read(use_threads=False).columns
        stored += [taken(from_strings([_partitions(name)[key]]), every_row) for key in labels[len(stored) :]]
        columns = [as_text(stored.pop(0)) for _ in labels]
        return columns if labels == self.head[0].cells else [columns[labels.index(key)] for key in self.head[0].cells]


def _damaged(name: Path) -> str:
    return f"{name}: " * bool(name.name) + "this Parquet file is damaged or cut short; write it again"


def parts_of(folder: Path, limits: Limits) -> dict[Path, bytes]:
    """Writers mark their own bookkeeping with a leading dot or underscore."""
    if any((folder / log).exists() for log in _TABLE_LOGS):
        raise InputError("this Delta or Hudi table keeps old rows beside new ones; export it as plain Parquet")
    names, size = [], 0
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        if path.is_file() and not any(step.startswith((".", "_")) for step in name.parts):
            names.append(name)
            if len(names) > MAX_PARTS or (size := size + path.stat().st_size) > limits.max_bytes:
                raise InputError(
                    f"this folder holds more than the limit of {MAX_PARTS:,} files or "
                    f"{size_in_words(limits.max_bytes)}; check that it is the right one, or name one file to read"
                )
    if not names:
        raise InputError("this folder holds no files; name a file, or a folder of Parquet files")
    return {name: read_bytes(folder / name, limits.max_bytes) for name in sorted(names)}


def _partitions(name: Path) -> dict[str, str]:
    pairs = (step.split("=", 1) for step in name.parts[:-1] if "=" in step)
    return {unquote(key): "" if text == _NO_PARTITION else unquote(text) for key, text in pairs}
