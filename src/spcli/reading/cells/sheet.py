"""What every file format comes down to: numbered rows of text, and the columns below a header."""

import re
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spcli.errors import InputError
from spcli.reading.cells.arrow import Cells, from_strings, taken
from spcli.support.arrays import Bools, Ints

HEADER_SEARCH_ROWS = 100
MAX_COLUMNS = 5000
_CELLS_PER_BATCH = 20_000
# A percent sign in quotes or brackets, escaped, or used for padding (_%) or filling does not multiply by 100.
_DECORATION = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')


class StoredNumber(str):
    """The text of a cell that its file stores as a number, so that its point is surely a decimal point."""


@dataclass(order=True)
class Row:
    line: int
    cells: list[str]
    """Without the spaces around them."""

    def __getitem__(self, column: int) -> str:
        """Empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""

    @cached_property
    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if cell]

    @property
    def width(self) -> int:
        """Up to the last cell that holds anything."""
        return self.filled[-1] + 1 if self.filled else 0

    @property
    def text(self) -> str:
        return " ".join(" ".join(self.cells).split())


class Column(NamedTuple):
    cells: Cells
    stored_number: Bools

    def only(self, rows: Bools | Ints) -> "Column":
        return Column(taken(self.cells, rows), self.stored_number[rows])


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
    batches, lines, remaining = [[column_from([])] * width], array("q"), iter(rows)
    while batch := list(islice(remaining, max(_CELLS_PER_BATCH // width, 200))):
        lines.extend(row.line for row in batch)
        limits.check_cells(width * len(lines))
        even = [row.cells if len(row.cells) == width else (row.cells + [""] * width)[:width] for row in batch]
        batches.append([column_from(cells, has_numbers) for cells in zip(*even, strict=True)])
    return Body(stacked(batches), np.array(lines))


def column_from(cells: Sequence[str], has_numbers: bool = True) -> Column:
    stored = bytes(type(cell) is StoredNumber for cell in cells) if has_numbers else bytes(len(cells))
    return Column(from_strings(cells), np.frombuffer(stored, bool))


def stacked(parts: Sequence[Sequence[Column]]) -> list[Column]:
    """The columns of several parts of one table, each below the last."""
    joined = (zip(*pieces, strict=True) for pieces in zip(*parts, strict=True))
    return [Column(pa.concat_arrays(cells), np.concatenate(stored)) for cells, stored in joined]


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
        return str(value).strip()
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
