"""What every file format comes down to: numbered rows of text, and the columns below a header."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spcli.errors import InputError
from spcli.reading.cells.arrow import Cells, from_strings
from spcli.support.arrays import Bools, Ints

HEADER_SEARCH_ROWS = 100
MAX_COLUMNS = 5000
_CELLS_PER_BATCH = 20_000
# A percent sign in quotes or brackets, escaped, or used for padding (_%) or filling does not multiply by 100.
_DECORATION = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')


class StoredNumber(str):
    """The text of a cell that its file stores as a number, so that its point is surely a decimal point."""


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Up to the last cell that holds anything."""
        return next((place for place in range(len(self.cells), 0, -1) if self.cells[place - 1].strip()), 0)

    @property
    def text(self) -> str:
        return " ".join(" ".join(self.cells).split())


class Column(NamedTuple):
    cells: Cells
    stored_number: Bools


@dataclass(frozen=True, eq=False)
class Body:
    columns: list[Column]
    lines: Ints
    ragged: dict[int, int] = field(default_factory=dict)
    """The number of cells on each line that does not match the header."""


class Limits(NamedTuple):
    """Compressed formats can hide far more than their size, so what they unpack to is limited as well."""

    max_bytes: int

    @property
    def unpacked_bytes(self) -> int:
        return 2 * self.max_bytes

    def check_cells(self, count: int) -> None:
        if count > self.max_bytes // 2:
            raise InputError(f"more than the limit of {self.max_bytes // 2:,} cells; remove unused rows and columns")


class Sheet(ABC):
    _limits: Limits
    name: str | None = None
    separator: str | None = None
    """None unless this is a text file."""
    is_concealed = False
    """A very hidden worksheet, which the user cannot see in a spreadsheet."""
    counts_from_1904 = False
    """A workbook's setting: the day that date serials count from."""

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Every row that is not blank."""

    def body(self, header: Row) -> Body:
        """A column for each cell of `header` up to its last name, from the rows below it."""
        return gathered((row for row in self.rows() if row.line > header.line), header.width, self._limits, True)

    @cached_property
    def head(self) -> list[Row]:
        """The rows among which the header is."""
        return list(islice(self.rows(), HEADER_SEARCH_ROWS))

    @property
    def first_rows(self) -> list[Row]:
        """As `head`, but with rows of data even where the header is known in advance."""
        return self.head

    def place(self, line: int) -> str:
        return f"sheet {self.name!r}, row {line}" if self.name else f"row {line}"


def gathered(rows: Iterable[Row], width: int, limits: Limits, has_numbers: bool = False) -> Body:
    """Rows cut or padded to `width` and turned into columns, a batch at a time to keep memory low."""
    texts: list[list[Cells]] = [[from_strings([])] for _ in range(width)]
    stored = [bytearray() for _ in range(width)]
    lines, count, remaining = [np.empty(0, np.int64)], 0, iter(rows)
    while batch := list(islice(remaining, max(_CELLS_PER_BATCH // width, 200))):
        limits.check_cells(width * (count := count + len(batch)))
        lines.append(np.array([row.line for row in batch], np.int64))
        even = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in batch]
        for place, column in enumerate(zip(*even, strict=True)):
            texts[place].append(from_strings(column))
            stored[place].extend((type(cell) is StoredNumber for cell in column) if has_numbers else bytes(len(batch)))
    columns = [
        Column(pc.utf8_trim_whitespace(pa.concat_arrays(parts)), np.frombuffer(flags, bool))
        for parts, flags in zip(texts, stored, strict=True)
    ]
    return Body(columns, np.concatenate(lines))


def ragged_reason(count: int, width: int) -> str:
    fix = "quote any cell that holds the separator" if count > width else "add the missing cells"
    return f"{count} cell{'s' * (count != 1)} where the header has {width}; {fix}"


def cell_text(value: object, number_format: str) -> str:
    """A spreadsheet's stored value as the text that its cell shows."""
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return StoredNumber(_writer(number_format)(value))


@cache
def _writer(number_format: str) -> Callable[[float], str]:
    if "%" in _DECORATION.sub("", number_format):
        return lambda value: f"{Decimal(repr(value)).scaleb(2):f}%"
    # An identifier shown as 00042 is stored as 42.
    digits = len(number_format) if set(number_format) == {"0"} else 1
    return lambda value: f"{int(value):0{digits}d}" if value % 1 == 0 and abs(value) < 1e18 else repr(value)


@contextmanager
def refusing_damage(problem: str) -> Iterator[None]:
    """The libraries that open workbooks and Parquet files let through whatever their parsers raise."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(problem.replace("{}", type(error).__name__)) from None
