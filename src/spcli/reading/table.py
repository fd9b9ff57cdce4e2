"""The tolerant table reader: CSV and other text, workbooks, Parquet, and tables in memory."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Protocol, Self, TypeAlias

import numpy as np

from spcli.errors import InputError, blaming
from spcli.reading.arrow import Cells, is_blank, taken, to_numpy
from spcli.reading.dates import DateOrder, parse_dates
from spcli.reading.document import Document, Header
from spcli.reading.names import listed, normalised, quoted
from spcli.reading.numbers import DecimalMark, Numbers, Settle, marks_shown, never_thousands, parse_numbers
from spcli.reading.sheet import Column
from spcli.support.arrays import Bools, Ints

DEFAULT_MAX_BYTES = 50_000_000
_ROWS_SEARCHED_FOR_A_MARK = 10_000


class ArrowStream(Protocol):
    """A pandas or Polars DataFrame, or an Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableSource: TypeAlias = str | os.PathLike[str] | ArrowStream


@dataclass(frozen=True, eq=False)
class Table:
    """The rows below a header, without the blank ones. A column is given by normalised name, or by position."""

    path: str
    sha256: str
    notes: tuple[str, ...]
    header: Header
    lines: Ints
    """Each row's line in a text file, row in a worksheet, or row from 1 in a Parquet file."""
    columns: tuple[Column, ...]
    ragged_lines: dict[int, int]

    @classmethod
    def below(cls, header: Header, document: Document) -> Self:
        with blaming(document.path):
            body = header.sheet.body(header.row)
        table = cls(
            document.path, document.sha256, document.notes, header, body.lines, tuple(body.columns), body.ragged
        )
        blank = ~table.ragged
        for column in body.columns:
            blank &= is_blank(column.cells)
        return table.only(~blank) if blank.any() else table

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> tuple[str, ...]:
        """Normalised, in the file's order; "" for a column with no name."""
        return self.header.names

    @property
    def ragged(self) -> Bools:
        """Rows with too many or too few cells. They are kept, but their cells may be in the wrong columns."""
        return np.isin(self.lines, list(self.ragged_lines))

    def ragged_reason(self, row: int) -> str:
        count, width = self.ragged_lines[int(self.lines[row])], len(self.names)
        fix = "quote any cell that holds the separator" if count > width else "add the missing cells"
        return f"{count} cell{'s' * (count != 1)} where the header has {width}; {fix}"

    def place(self, row: int) -> str:
        """Where a row is, in words: "line 7", or "sheet 'Data', row 7"."""
        return self.header.sheet.place(int(self.lines[row]))

    def only(self, rows: Bools | Ints) -> Self:
        columns = tuple(Column(taken(cells, rows), stored[rows]) for cells, stored in self.columns)
        return replace(self, lines=self.lines[rows], columns=columns)

    def position(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        places = [place for place, name in enumerate(self.names) if name == column]
        if not places:
            raise InputError(f"no column {column}; add it (there are {listed(self.names, 16)})", source=self.path)
        if len(places) > 1:
            raise InputError(
                f"columns {places[0] + 1} and {places[1] + 1} are both called {column}; rename or remove one",
                source=self.path,
            )
        return places[0]

    def cells(self, column: str | int) -> Cells:
        """The text as written, less surrounding spaces, as an Arrow array; an empty cell is ""."""
        return self.columns[self.position(column)].cells

    def text(self, column: str | int) -> list[str]:
        return self.cells(column).to_pylist()

    def numbers(
        self,
        column: str | int,
        *,
        decimal_mark: DecimalMark | None = None,
        small: bool = False,
        fix: str = "write such numbers with no thousands separator, and with other than three decimals",
    ) -> Numbers:
        """A bad cell is flagged, not raised. Only 1.234 or 1,234 with nothing to settle it is an error, naming `fix`.

        It is settled by `decimal_mark`, the rest of the column, `small` (the values cannot reach a thousand),
        the other columns, or a comma as the file's separator.
        """
        place = self.position(column)
        settle = never_thousands if small else self._by_other_columns(place, fix)
        return column_numbers(self.columns[place], settle, decimal_mark)

    def dates(self, column: str | int, order: DateOrder | None, fix: str) -> tuple[list[date | None], Ints]:
        """The date of each distinct cell, None where it is not one, and each row's position among them."""
        encoded = self.cells(column).dictionary_encode()
        with blaming(self.path):
            days = parse_dates(encoded.dictionary.to_pylist(), order, fix, self.header.sheet.counts_from_1904, True)
        return list(days.values()), to_numpy(encoded.indices).astype(np.int64)

    def _by_other_columns(self, place: int, fix: str) -> Settle:
        def settle(cell: str) -> DecimalMark:
            shown: set[DecimalMark] = set()
            for cells, stored in self.columns:
                shown |= marks_shown(taken(cells, ~stored[:_ROWS_SEARCHED_FOR_A_MARK]))
            if len(shown) == 1:
                return shown.pop()
            if not shown and self.header.sheet.separator == "," and "." in cell:
                return "."
            row = next((row for row, text in enumerate(self.text(place)) if text.startswith(cell)), 0)
            raise InputError(
                f"{self.place(row)}, column {self.header.labels[place]}: {quoted(cell)} could be "
                f"{cell.replace(',', '').replace('.', '')} or {cell.replace(',', '.')}; {fix}",
                source=self.path,
            )

        return settle


def column_numbers(column: Column, settle: Settle, decimal_mark: DecimalMark | None) -> Numbers:
    """A cell that its file stores as a number has a decimal point, whatever the text around it has."""
    cells, stored = column
    if not stored.any():
        return parse_numbers(cells, settle, decimal_mark)
    numbers = parse_numbers(cells, settle, ".")
    if not stored.all():
        numbers.values[~stored] = parse_numbers(taken(cells, ~stored), settle, decimal_mark).values
    return numbers


def read_table(
    path: TableSource,
    *,
    header_hint: Collection[str],
    sheet: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
    sheet_key: str = "--sheet",
) -> Table:
    """The table under the row that has most of the normalised names in `header_hint`.

    A workbook must have one sheet with such a row, unless `sheet` picks one; messages call that setting `sheet_key`.
    """
    document, hints = Document(Path(path) if isinstance(path, str | os.PathLike) else path, max_bytes), set(header_hint)
    headers = document.headers(lambda names: len(hints.intersection(names)), sheet, sheet_key)
    if not headers:
        raise document.no_header(f"a column named {' or '.join(list(header_hint)[:4])}; add one")
    if len(headers) > 1:
        choices = listed(repr(header.sheet.name) for header in headers)
        raise InputError(f"several sheets hold a table ({choices}); choose one with {sheet_key}", source=document.path)
    table = Table.below(headers[0], document)
    for name in filter(None, table.names):
        table.position(name)
    return replace(table, notes=table.notes + _total_notes(table))


def _total_notes(table: Table) -> tuple[str, ...]:
    last = [normalised(column.cells[-1].as_py()) for column in table.columns] if len(table) else []
    if {"total", "totals", "grand_total", "sum", "totale"}.isdisjoint(last):
        return ()
    return (f"{table.path}, {table.place(len(table) - 1)}: this looks like a row of totals; if it is, remove it",)
