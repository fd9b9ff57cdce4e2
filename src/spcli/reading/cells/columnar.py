"""Tables whose columns have types: Arrow tables, pandas DataFrames and what Parquet files hold."""

import hashlib
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spcli.errors import InputError
from spcli.reading.cells.arrow import Cells, from_strings
from spcli.reading.cells.sheet import HEADER_SEARCH_ROWS, Body, Column, Limits, Row, Sheet, StoredNumber

_UUID_BYTES = 16


class ColumnarSheet(Sheet):
    """The column names are row 0, so that data rows count from 1."""

    def rows(self) -> Iterator[Row]:
        yield (header := self.head[0])
        columns = [
            [
                StoredNumber(cell) if is_number else cell
                for cell, is_number in zip(cells.to_pylist(), stored, strict=True)
            ]
            for cells, stored in self.body(header).columns
        ]
        yield from (Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1) if any(cells))

    @cached_property
    def first_rows(self) -> list[Row]:
        return [row for row in islice(self.rows(), HEADER_SEARCH_ROWS) if row.text]


class MemorySheet(ColumnarSheet):
    """A DataFrame, or anything that offers Arrow's stream interface."""

    def __init__(self, table: Any, limits: Limits) -> None:
        names, columns = _frame_columns(table) if hasattr(table, "iloc") else _arrow_columns(table)
        limits.check_cells(sum(map(len, columns)))
        self.head, self._columns = [Row(0, names)], [as_text(column) for column in columns]

    def body(self, header: Row) -> Body:
        return Body(self._columns[: header.width], np.arange(1, len(self._columns[0].cells) + 1))

    @property
    def sha256(self) -> str:
        """Of the names and the cells as text, so that it does not depend on how they are stored."""
        digest = hashlib.sha256(repr(self.head[0].cells).encode())
        for cells, _ in self._columns:
            if len(cells):
                offsets = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)
                digest.update(np.diff(offsets).tobytes())
                digest.update(memoryview(cells.buffers()[2] or b"")[offsets[0] : offsets[-1]])
        return digest.hexdigest()


def _arrow_columns(table: Any) -> tuple[list[str], list[Any]]:
    if not hasattr(table, "__arrow_c_stream__"):
        raise InputError(f"a {type(table).__name__} is not a table; give a path, a DataFrame or an Arrow table")
    table = table if isinstance(table, pa.Table) else pa.RecordBatchReader.from_stream(table).read_all()
    return table.column_names, table.columns


def _frame_columns(frame: Any) -> tuple[list[str], list[Any]]:
    if frame.ndim != 2:
        raise InputError("a Series is not a table; give a DataFrame")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    named = [*((name, frame.index.get_level_values(name)) for name in levels), *frame.items()]
    return [str(name) for name, _ in named], [_from_pandas(values) for _, values in named]


def _from_pandas(values: Any) -> Any:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):  # a column that mixes numbers, words and lists
        cells = (cell.tolist() if isinstance(cell, np.ndarray | np.generic) else cell for cell in values)
        texts = (str(list(cell) if isinstance(cell, tuple) else cell) for cell in cells)
        return from_strings(["" if absent else text for text, absent in zip(texts, values.isna(), strict=True)])


def as_text(values: Any) -> Column:
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    try:
        cells = _cast_to_text(values)
    except pa.ArrowException:
        cells = from_strings([f"<{kind}>"] * len(values))
    cells = pc.fill_null(cells, _word(""))
    return Column(cells if is_number else pc.utf8_trim_whitespace(cells), np.full(len(values), is_number))


def _word(text: str) -> Any:
    return from_strings([text])[0]


def _cast_to_text(values: Any) -> Any:
    kind = values.type
    if getattr(kind, "extension_name", None) == "arrow.uuid":
        return _bytes_as_text(values.storage)
    if pa.types.is_floating(kind):
        return _floats_as_text(values)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return _lists_as_text(values.cast(pa.list_(kind.value_type)))
    if pa.types.is_timestamp(kind):
        return pc.replace_substring_regex(_local_times(values).cast(pa.string()), r" 00:00:00(\.0+)?$", "")
    if pa.types.is_decimal(kind):  # a database pads each number to the column's scale, so that 7 is 7.0000000000
        return pc.replace_substring_regex(values.cast(pa.string()), r"^(0)E[-+]\d+$|\.0+$|(\.\d*[1-9])0+$", r"\1\2")
    try:
        return values.cast(pa.string())
    except pa.ArrowInvalid:  # bytes that are not text
        return _bytes_as_text(values)


def _local_times(values: Any) -> Any:
    """Without Arrow's own time zones, which need a database that Windows lacks."""
    zone, times = values.type.tz, values.cast(pa.timestamp(values.type.unit))
    if zone in (None, "UTC"):
        return times
    try:
        local = datetime.strptime(zone, "%z").tzinfo if zone[0] in "+-" else ZoneInfo(zone)
    except (KeyError, ValueError):
        raise InputError(f"the time zone {zone!r} is not known here; install tzdata, or export plain dates") from None
    seconds = times.cast(pa.timestamp("s"), safe=False).cast(pa.int64()).dictionary_encode()
    moments = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=each) for each in seconds.dictionary.to_pylist())
    return from_strings([f"{each.astimezone(local):%Y-%m-%d %H:%M:%S}" for each in moments]).take(seconds.indices)


def _floats_as_text(values: Any) -> Any:
    # pandas writes NaN for a missing value, and turns whole numbers into floats when one is missing.
    values = pc.if_else(pc.is_nan(values), pa.nulls(1, values.type)[0], values)
    try:
        return values.cast(pa.int64()).cast(pa.string())
    except pa.ArrowInvalid:
        return values.cast(pa.string())


def _lists_as_text(values: Any) -> Cells:
    """As a scenario would write them: [100, 50]. A missing item leaves its place empty, so that it is refused."""
    items = pa.ListArray.from_arrays(values.offsets, as_text(values.values).cells)
    cells = pc.binary_join_element_wise(_word("["), pc.binary_join(items, _word(", ")), _word("]"), _word(""))
    return pc.if_else(values.is_valid(), cells, _word(""))


def _bytes_as_text(values: Any) -> Cells:
    def spelled(raw: bytes | None) -> str:
        return "" if raw is None else str(uuid.UUID(bytes=raw)) if len(raw) == _UUID_BYTES else raw.hex()

    return from_strings([spelled(raw) for raw in values.to_pylist()])
