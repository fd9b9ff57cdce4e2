"""Find where a sheet's header rows end and its rows of ages begin."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any

from spcli.errors import InputError
from spcli.reading.cells.delimited import SPACES
from spcli.reading.cells.document import Document
from spcli.reading.cells.sheet import MAX_COLUMNS, Row, Sheet
from spcli.reading.life.labels import age_in, read_label
from spcli.reading.place import Header, find_headers, one_header
from spcli.reading.populations import sex_named
from spcli.scenario.file_keys import FileKeys
from spcli.support.names import as_whole_number

_ROWS_BELOW_A_NAME = 6
_ROWS_OF_GROUPS = 3
_FEWEST_AGES_ACROSS = 3
NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\s?[%‰]?")
_FRACTION = re.compile(r"\d*[.,]\d*[1-9]\d*([eE][-+]?\d+)?")
_COUNT_OF_LIVES = re.compile(r"[1-9]\d{0,2}([.,'\s]?\d{3})+([.,]0+)?")


class Evidence(IntEnum):
    """What shows that a sheet holds a life table, from the weakest."""

    COUNT_OF_LIVES = 1
    NAMED_VALUES = 2
    COUNTING_COLUMN = 3
    NAMED_AGES = 4


@dataclass(frozen=True, eq=False)
class AgeGrid:
    sheet: Sheet
    evidence: Evidence
    above: list[Row]
    """Every row before the data."""
    headers: list[Row]
    """Those of them that name columns, from the top."""
    first: Row
    """Of the data."""
    age_column: int | None

    @property
    def header(self) -> Header | None:
        """The row that the user's keys have renamed."""
        return getattr(self.sheet, "header", None)

    @property
    def width(self) -> int:
        return max((row.width for row in self.headers), default=self.first.width)


def is_fraction(cell: str) -> bool:
    return _FRACTION.fullmatch(as_whole_number(cell)) is not None


class Rewritten(Sheet):
    """A sheet whose rows have been changed."""

    def __init__(self, sheet: Sheet, rows: list[Row], header: Header | None = None, places: Any = None) -> None:
        self.name, self.separator, self.header = sheet.name, None if places else sheet.separator, header
        self._sheet, self._rows, self._places = sheet, rows, places or {}

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def place(self, line: int) -> str:
        return self._places.get(line) or self._sheet.place(line)


def _names_ages(names: Sequence[str]) -> bool:
    return any(read_label(name).axis == "age" for name in names)


def names_ages_and_values(names: Sequence[str]) -> bool:
    return _names_ages(names) and any(read_label(name).measure for name in names)


def placed_by_keys(document: Document, keys: FileKeys) -> list[Sheet] | None:
    """The sheets as the keys cut and rename them; None if there are no such keys."""
    if not (keys.mapped or keys.ignore or keys.last_row or keys.header_row is not None):
        return None
    sheets, faults = [], []
    for header in find_headers(document, lambda names: 1 + names_ages_and_values(names), keys):
        try:
            sheets.append(_renamed(one_header([header], _names_ages)))
        except InputError as fault:
            faults.append(fault)
    if faults and not sheets:
        raise faults[0]
    return sheets


def _renamed(header: Header) -> Sheet:
    """From the end of any table above it. The header may come again, above each section."""
    line, first, last = header.row.line, header.row.filled[0], header.keys.last_row
    rows = [row for row in header.sheet.rows() if row.line <= (last or row.line) and row.line != line]
    start = max((row.line for row in rows if row.line < line and _has_values(row)), default=-1)
    rows = sorted([header.row, *(row for row in rows if row.line > start)])
    for at, row in enumerate(rows):
        if row[first] == header.row[first]:
            rows[at] = Row(row.line, [header.given.get(place) or cell for place, cell in enumerate(row.cells)])
    return Rewritten(header.sheet, rows, header)


def find_grid(readings: Sequence[Sheet]) -> AgeGrid | None:
    """The best among the ways to read one sheet."""

    def rank(grid: AgeGrid) -> tuple[int, bool, bool]:
        lines_up = not grid.headers or any(len(row.cells) == len(grid.first.cells) for row in grid.headers)
        return grid.evidence, lines_up, grid.sheet.separator != SPACES

    finders = (_under_named_ages, _with_ages_across, _beside_counting_column, _under_named_values, _lone_survivors)
    for find in finders:
        if grids := [grid for sheet in readings if (grid := find(sheet))]:
            return max(grids, key=rank)
    return None


def _head(sheet: Sheet) -> list[Row]:
    return [row for row in sheet.first_rows if row.width <= MAX_COLUMNS]


def _under_named_ages(sheet: Sheet) -> AgeGrid | None:
    head = _head(sheet)
    found: list[tuple[int, bool, int, int]] = []
    for place, row in enumerate(head):
        if found and place >= min(found)[0]:
            break
        for column in row.filled:
            label = read_label(row[column])
            if label.axis != "age" or age_in(row[column]) is not None or (label.unknown and row.width < 2):
                continue
            below = range(place + 1, len(head))[:_ROWS_BELOW_A_NAME]
            start = next((start for start in below if _starts_data(head[start], column)), None)
            if start and (sheet.separator != SPACES or len(head[start].cells) == len(row.cells)):
                found.append((start, bool(label.unknown), -place, column))
    if not found:
        return None
    start, _, negated_place, column = min(found)
    # A row of values with a bad age is data, to be refused, and no header.
    start = next((place for place in range(1 - negated_place, start) if _has_values(head[place])), start)
    return _grid(sheet, Evidence.NAMED_AGES, -negated_place, start, column)


def _has_values(row: Row) -> bool:
    numbers = (cell for cell in row.cells if is_fraction(cell) or _COUNT_OF_LIVES.fullmatch(cell))
    return any(not read_label(re.sub(r"[.,]0$|[.,]", "", cell)).year for cell in numbers)


def _starts_data(row: Row, ages: int) -> bool:
    """A band such as 1-4 counts, so that it is refused by its line and not skipped."""
    return bool(row.cells[1:] and (age_in(row[ages]) is not None or re.match(r"-?\d{1,3}(?![\d)])", row[ages])))


def _beside_counting_column(sheet: Sheet) -> AgeGrid | None:
    for start, (row, following) in enumerate(pairwise(head := _head(sheet))):
        column = row.filled[0]
        age = age_in(row[column])
        if (
            age is None
            or not any(map(NUMBER.fullmatch, row.cells[column + 1 :]))
            or age_in(following[column]) != age + 1
        ):
            continue
        main = max((place for place in range(start) if head[place].width > column + 1), default=None)
        # Under one name, 1,2 and 2,5 are decimals.
        if main is None and start and read_label(head[start - 1][0]).measure and len(row.cells) == 2:
            return None
        return _grid(sheet, Evidence.COUNTING_COLUMN, main, start, column)
    return None


def _under_named_values(sheet: Sheet) -> AgeGrid | None:
    for place, row in enumerate(head := _head(sheet)):
        for column, cell in enumerate(row.cells):
            if cell[1:] and (label := read_label(cell)).measure in ("qx", "lx", "mx") and not label.unknown:
                for start in range(place + 1, len(head))[:2]:
                    if NUMBER.fullmatch(head[start][column]):
                        nearest = start - 1 if read_label(head[start - 1][column]).measure else place
                        return _grid(sheet, Evidence.NAMED_VALUES, nearest, start, None)
    return None


def _lone_survivors(sheet: Sheet) -> AgeGrid | None:
    """A column that opens with a count of lives, such as 100000 or 100.000."""
    for start, row in enumerate(head := _head(sheet)):
        if row.text[0].isdigit():
            if row.width == 1 and _COUNT_OF_LIVES.fullmatch(row[0]):
                return AgeGrid(sheet, Evidence.COUNT_OF_LIVES, head[:start], [Row(row.line - 1, ["lx"])], row, None)
            break
    return None


def _grid(sheet: Sheet, evidence: Evidence, main: int | None, start: int, ages: int | None) -> AgeGrid:
    """`main` is the place of the row that surely names columns. Those under it do too, and those over it may."""
    head, headers, corner = _head(sheet), [], ages or 0
    if main is not None:
        groups = [row for row in head[:main][-_ROWS_OF_GROUPS:] if _names_groups(row, head[main], corner, sheet)]
        headers = [*groups, head[main], *(row for row in head[main + 1 : start] if row.width > corner + 1)]
    return AgeGrid(sheet, evidence, head[:start], headers, head[start], ages)


def _names_groups(row: Row, main: Row, corner: int, sheet: Sheet) -> bool:
    """As against a title, which its own commas or spaces have cut into cells."""
    has_gaps = len(row.filled) < row.width
    if row.width <= corner + 1 or not (has_gaps or len(row.cells) == len(main.cells)):
        return False
    said = ((sex_named(cell), read_label(cell).year, read_label(cell).measure) for cell in row.cells)
    tells_apart = any(len({*kind} - {None}) > 1 for kind in zip(*said, strict=True))
    return has_gaps or tells_apart or (sheet.separator != SPACES and read_label(row[corner]).axis is not None)


def _turned(sheet: Sheet, header: Row, corner: int) -> Sheet:
    """A sheet with a column for each age and a row for each year, on its side."""
    years = [header, *(row for row in sheet.rows() if row.line > header.line and read_label(row[corner]).year)]
    names, *ages = (Row(header.line + at - corner, [row[at] for row in years]) for at in range(corner, header.width))
    names.cells[0] = f"age, {names[0]}"
    above = [row for row in sheet.head if row.line < header.line]
    return Rewritten(sheet, [*above, names, *ages], places={row.line: f"age {row[0]}" for row in ages})


def _with_ages_across(sheet: Sheet) -> AgeGrid | None:
    for row, following in pairwise(_head(sheet)):
        corner, *others = row.filled
        counts_up = all(
            a is not None and b == a + 1 for a, b in pairwise(map(age_in, row.cells[corner + 1 : row.width]))
        )
        is_across = len(others) >= _FEWEST_AGES_ACROSS and counts_up
        if is_across and read_label(row[corner]).axis in ("year", "age") and read_label(following[corner]).year:
            return _under_named_ages(_turned(sheet, row, corner))
    return None
