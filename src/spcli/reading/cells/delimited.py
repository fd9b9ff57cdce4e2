"""CSV and other text tables."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from statistics import mode
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spcli.errors import InputError
from spcli.reading.cells.arrow import Cells, is_blank
from spcli.reading.cells.sheet import (
    HEADER_SEARCH_ROWS,
    MAX_COLUMNS,
    Body,
    Column,
    Limits,
    Row,
    Sheet,
    gathered,
    stacked,
)

SPACES = " "
ONE_COLUMN = "\x1f"
SEPARATORS = (ONE_COLUMN, ",", ";", "\t", "|")


class Delimited(Sheet):
    """UTF-8 text with line feeds, split at one separator."""

    separator: str

    def __init__(self, content: bytes, separator: str, limits: Limits, lines: Sequence[int] = ()) -> None:
        self._content, self.separator, self._limits, self._lines = content, separator, limits, lines
        self.fault: InputError | None = None
        """What ended the search for a header early."""
        self.head = []
        try:
            self.head.extend(islice(self.rows(), HEADER_SEARCH_ROWS))
        except InputError as error:
            self.fault = error

    def rows(self) -> Iterator[Row]:
        return self._rows(io.TextIOWrapper(io.BytesIO(self._content), "utf-8", newline="\n"))

    def _rows(self, lines: Iterable[str], start: int = 1) -> Iterator[Row]:
        records = enumerate(map(_words, lines), start) if self.separator == SPACES else self._records(lines, start)
        for line, record in records:
            cells = list(map(str.strip, record))
            # A Markdown fence comes along when a table is copied from a page.
            if any(cells) and not (len(cells) == 1 and cells[0].startswith("```")):
                yield Row(line, cells)

    def place(self, line: int) -> str:
        return f"line {self._lines[line - 1] if self._lines else line}"

    def body(self, header: Row) -> Body:
        usual = max(header.width, mode([len(row.cells) for row in self.head if row.line > header.line] or [0]))
        below = (row for row in self.rows() if row.line > header.line)
        return self._by_arrow(header, usual) or self._checked(below, header, usual)

    def _records(self, lines: Iterable[str], start: int) -> Iterator[tuple[int, list[str]]]:
        consumed: list[str] = []

        def remembered() -> Iterator[str]:
            for line in lines:
                consumed.append(line)
                yield line

        try:
            for cells in csv.reader(remembered(), delimiter=self.separator, skipinitialspace=True):
                apart = [line.rstrip("\n").split(self.separator) for line in consumed] if consumed[1:] else []
                if apart and all(len(each) == len(cells) > 2 for each in apart):
                    # Each line is a whole row, so the quotes that seem to join them are ditto or inch marks.
                    yield from enumerate(apart, start)
                else:
                    if apart:  # a stray quote would swallow the lines that follow it
                        next(csv.reader(consumed, delimiter=self.separator, skipinitialspace=True, strict=True))
                    yield start, cells
                start += len(consumed)
                consumed.clear()
        except csv.Error:
            raise InputError(f"line {start}: a quote is not closed, or a cell is far too long; repair it") from None

    def _checked(self, rows: Iterable[Row], header: Row, usual: int) -> Body:
        width, ragged = header.width, {}

        def noted(row: Row) -> Row:
            length = len(row.cells)
            if length not in (usual, len(header.cells)) or (length > width and any(row.cells[width:])):
                ragged[row.line] = length
            return row

        return replace(gathered(map(noted, rows), width, self._limits), ragged=ragged)

    def _by_arrow(self, header: Row, usual: int) -> Body | None:
        """Arrow's parser, ten times as fast, if each line is one row and most have the usual length."""
        content, first = self._content, next((row.line for row in self.head if row.line > header.line), None)
        if first is None or self.separator == SPACES or not 1 < usual <= MAX_COLUMNS:
            return None
        if b'"' in content and any(f'{before} "'.encode() in content for before in (self.separator, "\n", " ")):
            return None  # Arrow takes a quote after a space for a letter
        start = 0
        for _ in range(first - 1):
            start = content.index(b"\n", start) + 1
        count = content.count(b"\n", start) + (not content.endswith(b"\n"))
        self._limits.check_cells(count * header.width)
        parsed = _parsed(pa.py_buffer(content).slice(start), self.separator, usual)
        if parsed is None:
            return None
        columns, skipped = parsed
        if len(columns[0]) + len(skipped) != count or not all(is_blank(c).all() for c in columns[header.width :]):
            return None
        lines = np.delete(np.arange(first, first + count), list(skipped))
        regular = [Column(cells, np.zeros(len(lines), bool)) for cells in columns[: header.width]]
        if not skipped:
            return Body(regular, lines)
        odd_rows = (row for place, text in skipped.items() for row in self._rows([text], first + place))
        odd = self._checked(odd_rows, header, usual)
        lines = np.append(lines, odd.lines)
        order = np.argsort(lines, kind="stable")
        return Body([column.only(order) for column in stacked([regular, odd.columns])], lines[order], odd.ragged)


def _parsed(content: Any, separator: str, width: int) -> tuple[list[Cells], dict[int, str]] | None:
    """The columns of the rows that have `width` cells, and the text of each other row by its position."""
    names, skipped = [str(place) for place in range(width)], {}

    def skip(row: Any) -> str:
        skipped[row.number - 1] = row.text
        return "skip"

    try:
        chunked = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=True, invalid_row_handler=skip
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        ).columns
    except pa.ArrowInvalid:
        return None
    return [pc.utf8_trim_whitespace(chunked.pop(0).combine_chunks()) for _ in names], skipped


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
