"""Parquet files."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spcli.errors import InputError
from spcli.reading.arrow import from_strings
from spcli.reading.files import size_in_words
from spcli.reading.sheet import Body, Column, Limits, Row, Sheet

_DAMAGED = "this Parquet file is damaged or cut short; write it again"


class ParquetSheet(Sheet):
    """The column names are row 0, so that data rows count from 1."""

    def __init__(self, content: bytes, limits: Limits) -> None:
        try:
            self._file = pq.ParquetFile(pa.BufferReader(content))
            self.head = [Row(0, self._file.schema_arrow.names)]
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(_DAMAGED) from None
        metadata = self._file.metadata
        limits.check_cells(metadata.num_rows * metadata.num_columns)
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        if unpacked > limits.unpacked_bytes:
            raise InputError(f"unpacks to more than the limit of {size_in_words(limits.unpacked_bytes)}; trim it")

    def rows(self) -> Iterator[Row]:
        yield (header := self.head[0])
        columns = [column.cells.to_pylist() for column in self.body(header).columns]
        yield from (Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1))

    def body(self, header: Row) -> Body:
        try:
            stored = self._file.read(use_threads=False).columns[: header.width]
        except (pa.ArrowException, OSError, ValueError):
            raise InputError(_DAMAGED) from None
        columns = [_as_text(stored.pop(0).combine_chunks()) for _ in range(header.width)]
        return Body(columns, np.arange(1, len(columns[0].cells) + 1))


def _as_text(values: Any) -> Column:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    try:
        cells = _floats_as_text(values) if pa.types.is_floating(kind) else values.cast(pa.string())
    except pa.ArrowException:
        cells = from_strings([f"<{kind}>"] * len(values))
    cells = pc.fill_null(cells, from_strings([""])[0])
    return Column(cells if is_number else pc.utf8_trim_whitespace(cells), np.full(len(values), is_number))


def _floats_as_text(values: Any) -> Any:
    # pandas writes NaN for a missing value, and turns whole numbers into floats when one is missing.
    values = pc.if_else(pc.is_nan(values), pa.nulls(1, values.type)[0], values)
    try:
        return values.cast(pa.int64()).cast(pa.string())
    except pa.ArrowInvalid:
        return values.cast(pa.string())
