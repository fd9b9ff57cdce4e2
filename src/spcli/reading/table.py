"""The rows below a header, as text and as numbers, and those of them that the user's keys select."""

import os
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, Self, TypeAlias

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.arrow import Cells, distinct, is_blank, matching, taken
from spcli.reading.cells.document import Document
from spcli.reading.cells.numbers import DecimalMark, Numbers, column_numbers, marks_shown, never_thousands
from spcli.reading.cells.sheet import Column, ragged_reason
from spcli.reading.place import Header
from spcli.reading.words import means
from spcli.scenario.file_keys import FileKeys
from spcli.support.arrays import Bools, Ints
from spcli.support.names import as_key, as_whole_number, listed, normalised, quoted

_ROWS_SEARCHED_FOR_A_MARK = 10_000
_MOST_PROBLEMS_SHOWN = 5
# "Source: ..." or a sentence, but not "about 0.5", which is a bad cell.
_PROSE = re.compile(r"(?!\d)\S*:|(?!\d)\S+\s+[^\d\s]")


class ArrowStream(Protocol):
    """A pandas or Polars DataFrame, or an Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableSource: TypeAlias = str | os.PathLike[str] | ArrowStream


@dataclass(eq=False)
class Table:
    """Without blank rows. A column is given by normalised name, or by position."""

    path: str
    sha256: str
    encoding: str | None
    notes: tuple[str, ...]
    header: Header
    lines: Ints
    """Each row's line in a text file, row in a worksheet, or row from 1 in a Parquet file."""
    columns: list[Column]
    ragged_lines: dict[int, int]
    left_out: int = 0
    """The rows that the key `where` did not select."""
    footnotes: tuple[str, ...] = ()

    @classmethod
    def below(cls, header: Header, document: Document) -> Self:
        body = header.sheet.body(header.row)
        origin = document.path, document.sha256, document.encoding, document.notes
        table = cls(*origin, header, body.lines, body.columns, body.ragged)
        blank = ~table.ragged
        for column in body.columns:
            blank &= is_blank(column.cells)
        table.keep(~blank & (table.lines <= (table.keys.last_row or np.inf)))
        table.select()
        return table

    @property
    def keys(self) -> FileKeys:
        return self.header.keys

    @property
    def labels(self) -> tuple[str, ...]:
        return self.header.labels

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

    def ragged_reason(self, row: int | np.intp) -> str:
        return ragged_reason(self.ragged_lines[int(self.lines[row])], len(self.names))

    def place(self, row: int | np.intp, column: int | None = None) -> str:
        """Where a row or a cell is, in words: "line 7", or "sheet 'Data', row 7, column Fund"."""
        place = self.header.sheet.place(int(self.lines[row]))
        return place if column is None else f"{place}, column {self.labels[column]}"

    def note(self, *notes: str) -> None:
        self.notes += notes

    def keep(self, rows: Bools) -> None:
        if not rows.all():
            self.lines, self.columns = self.lines[rows], [column.only(rows) for column in self.columns]

    def select(self) -> None:
        """Keep the rows that `where` names, with a note that counts the others. A ragged row stays, to be reported."""
        keep, dropped, where = np.ones(len(self), bool), [], self.keys.name("where")
        for key, name, wanted in self.keys.selection:
            is_ours = not self.header.called(name) and normalised(name) in self.names
            cells, codes = self.distinct(normalised(name) if is_ours else self.header.column(key, name))
            chosen = chosen_cells(key, cells, wanted)
            keep &= np.array([cell in chosen for cell in cells])[codes]
            if others := listed(quoted(cell) for cell in cells if cell not in chosen):
                dropped.append(f"{name} {others}")
        if not keep.any() and len(self):
            raise InputError(f"{where}: no row has all of these cells; correct the key")
        self.left_out = int(np.sum(~keep & ~self.ragged))
        if self.left_out:
            self.note(f"{where} leaves out {self.left_out:,} of {len(self):,} rows: {'; '.join(dropped)}")
            self.keep(keep | self.ragged)

    def cells(self, column: str | int) -> Cells:
        """The text as written, less surrounding spaces, as an Arrow array; an empty cell is ""."""
        return self.columns[column if isinstance(column, int) else self.names.index(column)].cells

    def text(self, column: str | int) -> list[str]:
        return self.cells(column).to_pylist()

    def distinct(self, column: str | int) -> tuple[list[str], Ints]:
        """The distinct texts, and each row's position among them."""
        texts, codes = distinct(self.cells(column))
        return texts.to_pylist(), codes

    def matching(self, column: str | int, pattern: str) -> Bools:
        return matching(self.cells(column), pattern)

    def numbers(self, column: str | int, small: bool = False) -> Numbers:
        """A bad cell is flagged, not raised. Only 1.234 or 1,234 with nothing to settle it is an error.

        It is settled by `decimal_mark`, the rest of the column, `small` (the values cannot reach a thousand),
        the other columns, or a comma as the file's separator.
        """
        place = column if isinstance(column, int) else self.names.index(column)
        settle = never_thousands if small else partial(self.settled, place=place)
        return column_numbers(self.columns[place], settle, self.keys.decimal_mark)

    def settled(self, cell: str, place: int | None = None) -> DecimalMark:
        """The decimal mark of a cell that could have either, in the column at `place` or in the header."""
        if len(shown := set[DecimalMark]().union(*map(marks_shown, self.samples_of_text()))) == 1:
            return shown.pop()
        if not shown and "." in cell and self.header.sheet.separator in (",", None if place is None else ","):
            return "."
        where, advice = self.header.place, self.keys.advice("decimal_mark", [".", ","])
        if place is not None:
            row = next((row for row, text in enumerate(self.text(place)) if text.startswith(cell)), 0)
            where = self.place(row, place)
        readings = f"{cell.replace(',', '').replace('.', '')} or {cell.replace(',', '.')}"
        raise InputError(f"{where}: {quoted(cell)} could be {readings}; {advice}", source=self.path)

    def samples_of_text(self) -> list[Cells]:
        """The first cells of each column that are not stored as numbers."""
        return [taken(cells, ~stored[:_ROWS_SEARCHED_FOR_A_MARK]) for cells, stored in self.columns]


def chosen_cells(key: str, cells: Sequence[str], wanted: Iterable[str]) -> set[str]:
    """Those of a column's distinct cells that `where` names: exactly, or else whatever their case or zeros."""
    chosen = set()
    for text in wanted:
        alike = as_whole_number(text).casefold()
        chosen |= {text} if text in cells else {cell for cell in cells if as_whole_number(cell).casefold() == alike}
    if not chosen:
        raise InputError(f"{key}: no row has {listed(map(repr, wanted))}; use one of {listed(map(quoted, cells), 16)}")
    return chosen


def stacking_advice(items: Sequence[Hashable], columns: Iterable[tuple[str, list[str]]], keys: FileKeys) -> str | None:
    """For `items` that come again, such as ages: the column, of those given by name, that tells their rows apart."""
    for name, cells in columns:
        choices = list(dict.fromkeys(cells))
        if 1 < len(choices) <= len(cells) / 2 and len(set(zip(items, cells, strict=True))) >= 1.5 * len(set(items)):
            return table_for_each(name, choices, keys)
    return None


def table_for_each(name: str, choices: list[str], keys: FileKeys) -> str:
    usual = next((at for at, cell in enumerate(choices) if means("unshocked", normalised(cell))), 0)
    return f"the file holds a table for each {name}; {keys.advice(f'where.{as_key(name)}', choices, example=usual)}"


def is_footnote(cells: list[str], ragged: bool) -> bool:
    first, *others = [cell for cell in cells if cell] or [""]
    return bool(_PROSE.match(first)) and (ragged or not others or ":" in first)


def footnote_note(place: str, file_name: str, cells: list[str]) -> str:
    return f"the text from {place} of {file_name} on ({quoted(next(filter(None, cells)))}) is taken for footnotes"


def refuse(problems: Iterable[str]) -> None:
    found = list(problems)
    if (more := len(found) - _MOST_PROBLEMS_SHOWN) > 0:
        found = [*found[:_MOST_PROBLEMS_SHOWN], f"and {more} more like these"]
    if found:
        raise InputError(*found)
