"""Parquet files, alone or as a folder of parts."""

import hashlib
from bisect import bisect_left
from itertools import accumulate
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spcli.errors import InputError, blaming
from spcli.reading.cells.arrow import from_strings, taken
from spcli.reading.cells.columnar import ColumnarSheet, as_text
from spcli.reading.cells.sheet import Body, Column, Limits, Row
from spcli.support.files import read_bytes, size_in_words
from spcli.support.names import listed

MAX_PARTS = 10_000
_DAMAGED = "this Parquet file is damaged or cut short; write it again"
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# These keep superseded files beside the current ones, so reading them all would count rows twice.
_TABLE_LOGS = ("_delta_log", ".hoodie")


class ParquetSheet(ColumnarSheet):
    def __init__(self, content: bytes, limits: Limits) -> None:
        try:
            self._file = pq.ParquetFile(pa.BufferReader(content))
            self.head = [Row(0, self._file.schema_arrow.names)]
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(_DAMAGED) from None
        metadata = self._file.metadata
        self.row_count: int = metadata.num_rows
        self.unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        _check_size(self.row_count * metadata.num_columns, self.unpacked, limits)

    def body(self, header: Row) -> Body:
        try:
            stored = self._file.read(use_threads=False).columns[: header.width]
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(_DAMAGED) from None
        return Body([as_text(stored.pop(0)) for _ in range(header.width)], np.arange(1, self.row_count + 1))


class ParquetFolder(ColumnarSheet):
    """The parts in order of name. A subfolder called `product=GMDB` gives its rows that column."""

    def __init__(self, folder: Path, limits: Limits) -> None:
        self._folder, self._names = folder, _part_names(folder, limits)
        self._parts, digest = [], hashlib.sha256()
        for name in self._names:
            content = read_bytes(folder / name, limits.max_bytes)
            digest.update(name.as_posix().encode(errors="replace") + hashlib.sha256(content).digest())
            if not content.startswith(b"PAR1"):
                raise InputError(f"{name} is not a Parquet file; move it out of the folder, or name one file to read")
            with blaming(str(folder / name)):
                self._parts.append(ParquetSheet(content, limits))
        self.sha256 = digest.hexdigest()
        self._ends = list(accumulate(part.row_count for part in self._parts))
        first, *others = (
            [*part.head[0].cells, *(key for key in _partitions(name) if key not in part.head[0].cells)]
            for name, part in zip(self._names, self._parts, strict=True)
        )
        for name, columns in zip(self._names[1:], others, strict=True):
            if unshared := sorted(set(first) ^ set(columns)):
                raise InputError(
                    f"{name} and {self._names[0]} differ in the columns {listed(unshared)}; "
                    "keep only the parts of one table in the folder"
                )
        self.head = [Row(0, first)]
        _check_size(self._ends[-1] * len(first), sum(part.unpacked for part in self._parts), limits)

    def body(self, header: Row) -> Body:
        parts = [self._columns(name, part) for name, part in zip(self._names, self._parts, strict=True)]
        columns = []
        for label in header.cells[: header.width]:
            cells, stored = zip(*(part[label] for part in parts), strict=True)
            columns.append(Column(pa.concat_arrays(cells), np.concatenate(stored)))
        return Body(columns, np.arange(1, self._ends[-1] + 1))

    def place(self, line: int) -> str:
        part = bisect_left(self._ends, line)
        return f"{self._names[part]}, row {line - self._ends[part] + self._parts[part].row_count}"

    def _columns(self, name: Path, part: ParquetSheet) -> dict[str, Column]:
        every_row, no_numbers = np.zeros(part.row_count, np.int64), np.zeros(part.row_count, bool)
        columns = {
            key: Column(taken(from_strings([text]), every_row), no_numbers) for key, text in _partitions(name).items()
        }
        with blaming(str(self._folder / name)):
            return columns | dict(zip(part.head[0].cells, part.body(part.head[0]).columns, strict=False))


def _part_names(folder: Path, limits: Limits) -> list[Path]:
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
    return sorted(names)


def _partitions(name: Path) -> dict[str, str]:
    pairs = (step.split("=", 1) for step in name.parts[:-1] if "=" in step)
    return {unquote(key): "" if text == _NO_PARTITION else unquote(text) for key, text in pairs}


def _check_size(cells: int, unpacked: int, limits: Limits) -> None:
    limits.check_cells(cells)
    if unpacked > limits.unpacked_bytes:
        raise InputError(f"unpacks to more than the limit of {size_in_words(limits.unpacked_bytes)}; trim it")
